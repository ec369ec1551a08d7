"""What a fit says of one group, in plain words: the answer first, and then the tables behind it.

The *lead* is the first method that gave an estimate. All that is here beyond the fit's own table is asked of
it, and only once someone reads the summary.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from weibull_jax.estimators.user import FunctionMethod
from weibull_jax.families.compound import CompetingRisks, Mixture
from weibull_jax.families.generic.point import FamilyPoint
from weibull_jax.families.regression import Regression
from weibull_jax.files.cells import counted
from weibull_jax.fitting import findings
from weibull_jax.fitting.choices import is_limited
from weibull_jax.fitting.conditions import Condition, rows_under, tested, typical, under
from weibull_jax.fitting.distribution import log_cumulative_hazard, mode_shares
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.ratio_tests import RatioTest, ratio_tests
from weibull_jax.fitting.request import Procedure, Request
from weibull_jax.fitting.summary import Block, SummaryTable, table_of
from weibull_jax.fitting.wording import (
    Words,
    in_one_cell,
    joined,
    p_value,
    percent,
    rounded,
    sentence,
    spoken,
)
from weibull_jax.model.conditional import At, Conditional, Ratio
from weibull_jax.model.point import Point
from weibull_jax.model.targets import Parameter, Quantile, Shape, Target
from weibull_jax.numerics.pytrees import Real, static

_SHARES = 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9
_B10, _MEDIAN = Quantile(0.1), Quantile(0.5)
_NEAR_RIVAL = 2.0  # in log-likelihood


class _B10Without(Conditional):
    """B10 life, if one mode were designed out."""

    mode: str = static()

    def resolved_in(self, space: Any) -> Target:
        return self

    def link(self, point: Any) -> Real:
        return _B10.link(FamilyPoint(CompetingRisks.without(point.family, self.mode), point.values))


class Answer:
    def __init__(
        self, estimation: Estimation, request: Request, group: int, table: pd.DataFrame, words: Words
    ) -> None:
        self._estimation, self._request, self._group, self._words = estimation, request, group, words
        self._family, self._rows = request.family, estimation.groups.rows(group)
        self._lead, self._table = _lead(request, table)
        self._places = request.conditions if self._family.covariates else ({},)

    @cached_property
    def opening(self) -> list[str]:
        """The answer's sentences."""
        if self._lead is None:
            return ["These data give no estimate. The warnings say why, and what to do."]
        return [*self._lives(), *self._trends(), *self._effects(), *self._modes(), *self._parts()]

    @cached_property
    def sections(self) -> dict[str, list[Block]]:
        if not self._gives_distribution:
            return {}
        return {
            "Percentiles": list(self._percentiles()),
            "Effects": [*self._ratio_tables(), *self._test_table()],
            "Failure modes": self._mode_tables(),
        }

    @cached_property
    def warnings(self) -> list[str]:
        """What is at fault where a likelihood has no maximum, and any doubt about a mixture's."""
        if not self._family.is_described and not self._family.has_like_parts:
            return []
        if np.isnan(self._estimation.log_likelihood[self._group]):
            return self._without_failures()
        if self._family.modes and not self._rows.modes:
            return [
                "No failure has a mode, so only the shape of the whole curve tells the modes apart. Give --mode COLUMN."
            ]
        fall = (
            float(self._estimation.likelihood(self._group).peak.rival_fall)
            if self._family.has_like_parts
            else np.inf
        )  # type: ignore[attr-defined]
        doubt = (
            f"Another split into parts fits nearly as well: its log-likelihood is lower by only {fall:.2g}."
        )
        return [doubt] if fall < _NEAR_RIVAL else []

    def _without_failures(self) -> list[str]:
        conditions = [{name: word} for name, words in self._family.schema.columns for word in words]
        conditions = conditions or tested(self._rows, self._family)  # type: ignore[assignment]
        modes = [{"mode": mode} for mode in self._family.modes]
        empty = [each for each in modes if self._failures(each) == 0]
        empty = empty or [
            {**at, **mode}
            for at in conditions
            for mode in modes or [{}]
            if self._failures({**at, **mode}) == 0
        ]
        names = [
            f"from {each.get('mode')} " * ("mode" in each)
            + f"at {self._words.condition(each)}" * (set(each) != {"mode"})
            for each in empty
        ]
        return (
            [f"No unit failed {joined(name.strip() for name in names)}."]
            if names and self._rows.failures
            else []
        )

    @property
    def _gives_distribution(self) -> bool:
        return self._lead is not None and not isinstance(self._lead.method, FunctionMethod)

    def _ask(self, targets: Sequence[Target]) -> pd.DataFrame:
        assert self._lead is not None
        missing = [target for target in targets if repr(target) not in self._table.index]
        if missing:
            found = self._estimation.table(self._request.asking([self._lead], missing), only=self._group)
            self._table = pd.concat([self._table, found.set_index("target")])
        return self._table[~self._table.index.duplicated()].loc[list(map(repr, targets))]

    def _said(self, target: Target) -> str | None:
        row = self._ask([target]).iloc[0]
        return (
            None if np.isnan(row["estimate"]) else self._words.with_bounds(row, self._words.unit_of(target))
        )

    def _failures(self, condition: Condition) -> float:
        rows = rows_under(self._rows, condition)
        return np.nan if rows is None else rows.failures

    @cached_property
    def _maximum(self) -> Point | None:
        fit = self._estimation.about_maximum(self._group)
        return None if fit is None else fit.base

    # The answer's sentences.

    def _lives(self) -> list[str]:
        targets = [each for each in self._request.targets if each.reads is None]
        chosen = [each for each in targets if each.form == _B10] or targets[:4]
        if not chosen and not self._family.is_described and not is_limited(self._family):
            chosen = list(self._request.targets[:3])
        found = []
        for target in chosen:
            name, row = self._words.name(target), self._ask([target]).iloc[0]
            name = name if name.startswith("B") and isinstance(target.form, Quantile) else f"the {name}"
            if self._lead in self._request.zero_failure_rules and not np.isnan(row["lower"]):
                bound = f"{spoken(row['lower'])[0]} {self._words.unit_of(target)}".strip()
                found.append(
                    sentence(
                        f"no unit has failed. With {percent(0.5 + self._words.level / 2)} confidence, {name} is at least {bound}"
                    )
                )
            elif said := self._said(target):
                found.append(sentence(f"{name} is {said}"))
        if not self._places:
            found.append(
                f"For lives, say where they are wanted: --at {','.join(f'{name}=...' for name in self._family.covariates)}"
            )
        return found

    def _trends(self) -> list[str]:
        family, level = self._family, self._words.level
        if not self._gives_distribution:
            return []
        if not self._words.is_age:
            says = family.shape_sets_trend and "shape" in family.space(tuple(self._request.known)).free
            return [
                "The larger the shape, the less the values scatter. 63.2% of them lie below the scale."
            ] * says
        found = []
        for mode in family.modes or [""]:
            own = family.alone(mode) if mode else family
            name = own.outer_name("shape") if mode and own.base else "shape"  # type: ignore[attr-defined]
            if own.shape_sets_trend and name in self._request.space.free:
                row = self._ask([Parameter(name) if mode else Shape()]).iloc[0]
                found += [] if np.isnan(row["lower"]) else [findings.trend(row, level, mode)]
        return found

    def _effects(self) -> list[str]:
        family, found = self._family, []
        if not self._gives_distribution:
            return []
        for name, slope in (
            family.slopes(family.predictors[0]).items() if isinstance(family, Regression) else ()
        ):
            factor, *others = slope
            is_alone = (
                sum(factor.column == each.column for term in family.predictors[0].terms for each in term) == 1
            )  # type: ignore[attr-defined]
            if not others and is_alone and factor.power == 1 and name not in self._request.known:
                if factor.function == "arrhenius":
                    found.append(
                        f"The activation energy is {self._words.with_bounds(self._ask([Parameter(name)]).iloc[0], 'eV')}."
                    )
                elif factor.function == "log":
                    found.append(
                        f"{'Life goes' if self._words.is_age else 'The values go'} as {factor.column} to the power {self._said(Parameter(name))}."
                    )
        for test in self._tests:
            found += self._verdict(test)
        return found + [
            each for condition in self._request.conditions for each in self._beyond_data(condition)
        ]

    def _verdict(self, test: RatioTest) -> list[str]:
        if np.isnan(test.p_value):
            return []
        is_clear, p, life = (
            bool(test.p_value < 1 - self._words.level),
            p_value(test.p_value),
            "life" if self._words.is_age else "size",
        )
        if test.shared:
            advice = f"Let it vary: --family '{test.fuller}'."
            return [
                f"The {test.shared} differs too ({p}), so one ratio does not hold at every percentile. {advice}"
            ] * is_clear
        if test.term not in self._rows.levels:
            return [f"The data show no clear effect of {test.term} ({p})."] * (not is_clear)
        levels = self._rows.levels[test.term]
        verdict = f"differ in {life}" if is_clear else f"show no clear difference in {life}"
        found = [f"The groups {joined(levels)} {verdict} ({p})."]
        for ratio in self._ratios(test.term)[:3]:
            first, second = (each.condition.values[test.term] for each in (ratio.first, ratio.second))
            if said := self._said(ratio):
                found.append(f"The {self._words.name(_MEDIAN)} of {first} is {said} times that of {second}.")
        return found

    def _beyond_data(self, condition: Condition) -> list[str]:
        found = []
        for name in (name for name in condition if name not in self._rows.levels and self._rows.failures):
            seen = (self._rows.covariates or {})[name][self._rows.event == 1]
            low, high, use = seen.min(), seen.max(), condition[name]
            if (gap := max(low - use, use - high)) > 0:
                span = " to ".join(self._words.setting(name, end) for end in (low, high))
                share = f", by {gap / (high - low):.2g} times that range" if high > low else ""
                found.append(
                    f"The level {self._words.condition({name: use})} lies beyond those at which units failed ({span})"
                    f"{share}. The bounds take it that the model's law, and the way of failing, hold so far."
                )
        return found

    def _modes(self) -> list[str]:
        if (
            len(self._family.modes) < 2
            or self._maximum is None
            or not self._places
            or not self._gives_distribution
        ):
            return []
        point: Any = self._maximum.given(self._places[0])
        ages = self._span(point)
        leader = mode_shares(point, ages[:-1], ages[1:]).argmax(0)
        turns = np.flatnonzero(np.diff(leader)) + 1
        names = [point.modes[place] for place in leader[[0, *turns]]]
        until = [f" until about {spoken(ages[turn])[0]} {self._words.unit}".rstrip() for turn in turns]
        course = ", then ".join(name + end for name, end in zip(names, [*until, ""], strict=True))
        where = f" at {self._words.condition(self._places[0])}" * bool(self._places[0])
        found = [f"The commonest mode{where} is {course}{' throughout' * (not until)}."]
        lives = self._ask(self._removals(self._places[0]))["estimate"].to_numpy()
        if not np.isnan(lives).all():
            best = int(np.nanargmax(lives))
            said = self._words.with_bounds(
                self._ask(self._removals(self._places[0])).iloc[best], self._words.unit
            )
            found.append(
                f"Removing {point.modes[best]} would gain most, if modes are independent: B10 life would be {said}."
            )
        return found

    def _span(self, point: Point) -> np.ndarray:
        """Return close ages over the span of the data or, under covariates, over the bulk of the lives."""
        seen = np.append(self._rows.time, [] if self._rows.upper is None else self._rows.upper)
        seen = seen[(seen > 0) & (seen < np.inf)]
        if not self._family.covariates:
            return np.geomspace(seen.min(), seen.max(), 2000)
        ages = np.geomspace(seen.min() / 1e6, seen.max() * 1e9, 400)
        inside = ages[np.abs(log_cumulative_hazard(point, ages) + 2) < 3]
        return np.geomspace(*(inside[[0, -1]] if len(inside) else ages[[0, -1]]), 2000)

    def _parts(self) -> list[str]:
        if (
            is_limited(self._family)
            and self._gives_distribution
            and (said := self._said(Parameter("fraction")))
        ):
            return [f"The fraction of units that can ever fail is {said}."]
        note = "A mixture's likelihood is unbounded, as a part closes in on a few failures. This is its highest maximum that is no such spike."
        return [note] * isinstance(self._family, Mixture)

    # The tables.

    def _percentiles(self) -> list[Block]:
        if is_limited(self._family) or self._lead in self._request.zero_failure_rules:
            return []
        names = [self._words.name(Quantile(share)) for share in _SHARES]
        if len(self._places) == 1:
            targets = [under(Quantile(share), self._places[0]) for share in _SHARES]
            where = f" at {self._words.condition(self._places[0])}" * bool(self._places[0])
            return [table_of(f"Percentiles{where}", self._ask(targets), targets, self._words, names)]
        columns = [["", "units", "failures", *names]]
        for place in self._places:
            rows, found = (
                rows_under(self._rows, place),
                self._ask([under(Quantile(share), place) for share in _SHARES]),
            )
            counts = ["-", "-"] if rows is None else [f"{rows.units:,.12g}", f"{rows.failures:,.12g}"]
            cells = [in_one_cell(row) for row in found.to_dict("records")]
            columns.append([self._words.condition(place), *counts, *cells])
        title = f"Percentiles{f' in {self._words.unit}' * bool(self._words.unit)}, with {percent(self._words.level)} bounds"
        sides = [[columns[0], *columns[first : first + 3]] for first in range(1, len(columns), 3)]
        return [SummaryTable(title, [list(row) for row in zip(*side, strict=True)]) for side in sides]

    def _ratios(self, factor: str) -> list[Ratio]:
        """Return each level's median life over the first level's, with the rest as in the first use."""
        first, *others = self._rows.levels[factor]
        rest = self._places[0] if self._places else typical(self._rows, self._family)
        return [Ratio(_MEDIAN, **{**rest, factor: [level, first]}) for level in others]

    def _ratio_tables(self) -> list[Block]:
        blocks: list[Block] = []
        for factor in (name for name in self._family.covariates if name in self._rows.levels):
            ratios = self._ratios(factor)
            names = [
                " over ".join(each.condition.values[factor] for each in (x.first, x.second)) for x in ratios
            ]
            blocks.append(
                table_of(
                    f"Ratios of {self._words.name(_MEDIAN)}, by {factor}",
                    self._ask(ratios),
                    ratios,
                    self._words,
                    names,
                )
            )
        is_stressed = any(name not in self._rows.levels for name in self._family.covariates)
        for use in self._request.conditions[:3] if is_stressed else ():
            levels = [each for each in tested(self._rows, self._family) if each != use]
            factors = [Ratio(_MEDIAN, **{name: [use[name], each[name]] for name in use}) for each in levels]
            if factors:
                title = f"Acceleration factors: the {self._words.name(_MEDIAN)} at {self._words.condition(use)}, over that at"
                blocks.append(
                    table_of(
                        title,
                        self._ask(factors),
                        factors,
                        self._words,
                        list(map(self._words.condition, levels)),
                    )
                )
        return blocks

    @cached_property
    def _tests(self) -> list[RatioTest]:
        return [] if self._maximum is None else ratio_tests(self._estimation, self._request, self._group)

    def _test_table(self) -> list[Block]:
        def p(value: float) -> str:
            return "-" if np.isnan(value) else f"{value:.2g}" if value >= 1e-6 else "< 1e-06"

        rows = [
            [
                f"a common {each.shared}" if each.shared else f"no effect of {each.term}",
                rounded(each.statistic, 4),
                str(each.freedom),
                p(each.large_sample_p),
                p(each.p_value),
            ]
            for each in self._tests
        ]
        header = [
            "",
            "chi-square",
            "df",
            "p in large samples",
            f"p with {counted(self._rows.failures, 'failure')}",
        ]
        return [SummaryTable("Likelihood-ratio tests", [header, *rows])] if rows else []

    def _removals(self, place: Condition) -> list[Target]:
        modes = self._family.modes
        if len(modes) == 2:  # the other is then alone, which is quicker
            return [At(_B10, **place, mode=other) for other in modes[::-1]]
        return [under(_B10Without(mode), place) for mode in modes]

    def _mode_tables(self) -> list[Block]:
        blocks: list[Block] = []
        for place in self._places[:3] if len(self._family.modes) > 1 else ():
            alone = self._ask([At(_B10, **place, mode=mode) for mode in self._family.modes]).to_dict(
                "records"
            )
            without = self._ask(self._removals(place)).to_dict("records")
            rows = [
                [
                    mode,
                    f"{self._failures({'mode': mode}):,.12g}".replace("nan", "-"),
                    in_one_cell(own),
                    in_one_cell(rest),
                ]
                for mode, own, rest in zip(self._family.modes, alone, without, strict=True)
            ]
            where = f" at {self._words.condition(place)}" * bool(place) + f" in {self._words.unit}" * bool(
                self._words.unit
            )
            header = ["mode", "failures", "if it acted alone", "if it were removed"]
            blocks.append(
                SummaryTable(f"B10 life{where}, with {percent(self._words.level)} bounds", [header, *rows])
            )
        return blocks


def _lead(request: Request, table: pd.DataFrame) -> tuple[Procedure | None, pd.DataFrame]:
    """Return the first method, prior and loss that gave an estimate, and its rows by target."""
    for rule in request.all_rules:
        labels = ["" if term is None else repr(term) for term in (rule.method, rule.prior, rule.losses[0])]
        rows = table[(table[["method", "prior", "loss"]] == labels).all(axis=1)]
        if rows["estimate"].notna().any():
            return Procedure(rule.method, rule.prior, rule.losses[:1]), rows.set_index("target")
    return None, table
