"""The tables behind one group's answer: percentiles, the effects of covariates, and failure modes."""

from collections.abc import Iterator, Mapping

import numpy as np

from weibull_jax.files.cells import counted
from weibull_jax.fitting.choices import is_limited
from weibull_jax.fitting.conditions import rows_under, tested, under
from weibull_jax.fitting.lead import B10, MEDIAN, Lead
from weibull_jax.fitting.summary import Block, SummaryTable, table_of
from weibull_jax.fitting.wording import in_one_cell, rounded
from weibull_jax.model.conditional import At, Ratio
from weibull_jax.model.targets import Quantile, Target

_PERCENTILES = tuple(Quantile(share) for share in (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9))
_SIDE_BY_SIDE = 3  # conditions in one table
_MOST_USES = 3  # that get their own acceleration factors, and their own table of modes


def sections(lead: Lead) -> dict[str, list[Block]]:
    if not lead.gives_distribution:
        return {}
    return {
        "Percentiles": [] if is_limited(lead.family) or lead.only_bounds else [*_percentiles(lead)],
        "Effects": [*_level_ratios(lead), *_acceleration_factors(lead), *_tests(lead)],
        "Failure modes": [*_modes(lead)] if len(lead.family.modes) > 1 else [],
    }


def _table(lead: Lead, title: str, named: Mapping[str, Target]) -> SummaryTable:
    targets = list(named.values())
    return table_of(title, lead.estimates(targets), targets, lead.words, list(named))


def _cells(lead: Lead, targets: list[Target]) -> list[str]:
    return [in_one_cell(row) for row in lead.estimates(targets).to_dict("records")]


def _count(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:,.12g}"


def _percentiles(lead: Lead) -> Iterator[SummaryTable]:
    words, names = lead.words, list(map(lead.words.name, _PERCENTILES))
    if len(lead.places) == 1:
        (place,) = lead.places
        named = {name: under(each, place) for name, each in zip(names, _PERCENTILES, strict=True)}
        yield _table(lead, f"Percentiles{words.where(place)}", named)
        return
    for first in range(0, len(lead.places), _SIDE_BY_SIDE):
        columns = [["", "units", "failures", *names]]
        for place in lead.places[first : first + _SIDE_BY_SIDE]:
            rows = rows_under(lead.rows, place)
            counts = (np.nan, np.nan) if rows is None else (rows.units, rows.failures)
            lives = _cells(lead, [under(each, place) for each in _PERCENTILES])
            columns.append([words.condition(place), *map(_count, counts), *lives])
        yield SummaryTable.of_columns(f"Percentiles{words.unit_and_level}", columns)


def _level_ratios(lead: Lead) -> Iterator[SummaryTable]:
    for factor in (name for name in lead.family.covariates if name in lead.rows.levels):
        named = {" over ".join(pair): ratio for pair, ratio in lead.level_ratios(factor).items()}
        yield _table(lead, f"Ratios of {lead.words.name(MEDIAN)}, by {factor}", named)


def _acceleration_factors(lead: Lead) -> Iterator[SummaryTable]:
    if all(name in lead.rows.levels for name in lead.family.covariates):
        return
    words = lead.words
    for use in lead.request.conditions[:_MOST_USES]:
        named = {
            words.condition(level): Ratio(MEDIAN, **{name: [use[name], level[name]] for name in use})
            for level in tested(lead.rows, lead.family)
            if level != use
        }
        if named:
            title = f"Acceleration factors: the {words.name(MEDIAN)}{words.where(use)}, over that at"
            yield _table(lead, title, named)


def _tests(lead: Lead) -> Iterator[SummaryTable]:
    def p(value: float) -> str:
        return "-" if np.isnan(value) else f"{value:.2g}" if value >= 1e-6 else "< 1e-06"

    rows = [
        ["", "chi-square", "df", "p in large samples", f"p with {counted(lead.rows.failures, 'failure')}"]
    ]
    for test in lead.tests:
        name = f"a common {test.shared}" if test.shared else f"no effect of {test.term}"
        rows.append(
            [name, rounded(test.statistic, 4), str(test.freedom), p(test.large_sample_p), p(test.p_value)]
        )
    if lead.tests:
        yield SummaryTable("Likelihood-ratio tests", rows)


def _modes(lead: Lead) -> Iterator[SummaryTable]:
    modes = lead.family.modes
    for place in lead.places[:_MOST_USES]:
        columns = [
            ["mode", *modes],
            ["failures", *(_count(lead.failures({"mode": mode})) for mode in modes)],
            ["if it acted alone", *_cells(lead, [At(B10, **place, mode=mode) for mode in modes])],
            ["if it were removed", *_cells(lead, lead.removals(place))],
        ]
        yield SummaryTable.of_columns(
            f"B10 life{lead.words.where(place)}{lead.words.unit_and_level}", columns
        )
