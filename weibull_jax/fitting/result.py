"""`Fit`, the result of a fit: every family's estimates, gathered into frames, a summary, a page and plots."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from weibull_jax.files.cells import counted, listed
from weibull_jax.files.csv_output import csv_text
from weibull_jax.files.reader import Reading
from weibull_jax.fitting import findings
from weibull_jax.fitting.choices import Choices
from weibull_jax.fitting.distances import NAMES
from weibull_jax.fitting.estimates import COLUMNS
from weibull_jax.fitting.family_fit import FamilyFit
from weibull_jax.fitting.groups import Groups
from weibull_jax.fitting.page import fit_page
from weibull_jax.fitting.plot_choices import MOST_GROUPS
from weibull_jax.fitting.ranking import ranked, ranking_blocks
from weibull_jax.fitting.summary import (
    Block,
    Heading,
    SummaryTable,
    as_html,
    as_latex,
    as_text,
    estimate_tables,
)
from weibull_jax.runtime.lanes import current_device
from weibull_jax.runtime.threads import side_by_side

_TOO_MANY_GROUPS = (
    f"Only the first {MOST_GROUPS} groups are shown; --format csv (in Python, .frame) has them all. "
    "With so many groups the check of fit is not done."
)
_SCORES = ["group", "units", "failures", "log_likelihood", "aicc", "bic", "family"]
_Part = tuple[list[Block], dict[str, list[Block]]]  # a heading, if any, and what each section says under it


class Fit:
    """What `fit` returns. Print it, or leave it last in a notebook cell, for the summary.

    Attributes:
        frame: A row for each estimate: group, method, prior, loss, target, estimate, se, risk, lower,
            upper, status and family. A number that does not exist or does not apply is NaN. A forecast
            is a row with the method "Forecast".
        account: How the data were read.

    Example:
        >>> fit = wj.fit([12.0, 25.0, 31.0, 44.0, 58.0], method="MLE", target="Shape")
        >>> print(fit.frame[["target", "estimate", "status"]].round(3))
            target  estimate status
        0  Shape()     2.325     ok
    """

    def __init__(self, reading: Reading, choices: Choices, grouped: bool) -> None:
        self._grouped, self._reading, self._device = grouped, reading, current_device()
        self._groups = Groups(reading.data, reading.group_names, reading.group_index)
        requests, self._left_out = choices.requests(self._groups)
        self._fits = side_by_side(
            [partial(FamilyFit, self._groups, request, reading) for request in requests]
        )
        # With the default methods, the closing note names the family.
        self._is_default_alone = len(requests) == 1 and (
            requests[0].is_of_default_family or requests[0].has_default_estimators
        )
        self.frame: pd.DataFrame = _by_group([part for fit in self._fits for part in fit.rows])[
            COLUMNS
        ].copy()
        self.account: list[str] = reading.account

    @cached_property
    def groups(self) -> pd.DataFrame:
        """A row for each group and family.

        The columns are group, units, failures, log_likelihood, aicc, the check's p_value, bic and family.
        """
        with self._computing():
            scores = [
                fit.scores.assign(p_value=[check.p_value for check in fit.checks] or np.nan)
                for fit in self._fits
            ]
        return _by_group(scores)[[*_SCORES[:-2], "p_value", *_SCORES[-2:]]]

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """A paper's table, with a row for each group and family.

        The columns are group, family, log_likelihood, aic, aicc, bic and hqic. Then come the
        Kolmogorov-Smirnov, Cramer-von Mises and Anderson-Darling statistics, ks, cvm and ad, and their
        bootstrap p-values, as ks_p.
        Those need like units with exact or right-censored times.
        """
        with self._computing():
            scores = pd.concat(
                [self._scores(group, True) for group in range(len(self._groups))], ignore_index=True
            )
        return scores[
            [
                "group",
                "family",
                "log_likelihood",
                "aic",
                "aicc",
                "bic",
                "hqic",
                *NAMES,
                *(f"{x}_p" for x in NAMES),
            ]
        ]

    @property
    def warnings(self) -> list[str]:
        """Every doubt about the estimates, and what to do about it."""
        with self._computing():
            own = [self._named(fit, fit.warnings(self._grouped)) for fit in self._fits]
        return [*self._reading.warnings, *(warning for each in own for warning in each)]

    def summary(self) -> str:
        """Return the answer in plain words, how the data were read, the tables and the warnings."""
        return as_text(self._blocks())

    def to_csv(self) -> str:
        """Return `frame` as CSV at full precision."""
        return csv_text(self.frame)

    def to_json(self) -> str:
        """Return {"fits": [...], "estimates": [...]}. What is missing or infinite is null."""

        def records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
            return [{name: _for_json(x) for name, x in row.items()} for row in frame.to_dict("records")]

        scores = _by_group([fit.scores for fit in self._fits])[_SCORES]
        document = {"fits": records(scores), "estimates": records(self.frame)}
        return json.dumps(document, indent=2, allow_nan=False) + "\n"

    def to_latex(self) -> str:
        """Return a paper's tables for each group: estimates, criteria, and distances with p-values."""
        tables: list[Block] = []
        with self._computing():
            for group, name in enumerate(self._groups.names[:MOST_GROUPS]):
                own: list[Block] = [
                    table._replace(title=f"{fit.name}. {table.title}")
                    for fit in self._fits
                    for table in estimate_tables(
                        fit.table[fit.table["index"] == group], fit.request, fit.words
                    )
                ]
                own += ranking_blocks(self._scores(group, True))
                tables += [
                    x._replace(title=f"{name}: " * self._grouped + x.title)
                    for x in own
                    if isinstance(x, SummaryTable)
                ]
        return "\n".join(
            as_latex(table) for table in tables if isinstance(table, SummaryTable) and table.rows
        )

    def to_html(self) -> str:
        """Return one page that needs no other file: the answer, the plots and the tables."""
        with self._computing():
            sections: dict[str, list[Block]] = {
                "Answer": [self._opening()],
                "Warnings": [self.warnings],
                "Plot": [],
            }
            for heading, parts in self._shown_groups(is_page=True):
                for name in dict.fromkeys(name for _, own in parts for name in own):
                    blocks = [
                        block for minor, own in parts if own.get(name) for block in (*minor, *own[name])
                    ]
                    sections.setdefault(name, []).extend([*heading, *blocks] if blocks else [])
            sections |= {"More plots": [], "Reading": [self.account], "Methods": [self._notes()]}
        names = [fit.name.removesuffix("()") for fit in self._fits]
        is_plain = all(name.isidentifier() for name in names)
        title = f"{listed(names)} fit{'s' * (len(names) > 1)}" if is_plain else "Life analysis"
        title += f" of {self._reading.name}" if self._reading.name else ""
        if len(self._groups) > MOST_GROUPS:
            sections["Reading"].append([f"{_TOO_MANY_GROUPS} Nor are plots drawn."])
            return fit_page(title, sections, {})
        from weibull_jax.fitting.plots import kinds_for_page

        first, *others = ((f"The {kind} plot", self.plot(kind)) for kind in kinds_for_page(self._fits))
        return fit_page(title, sections, {"Plot": dict([first]), "More plots": dict(others)})

    def plot(self, kind: str = "probability", path: Any = None, *, ax: Any = None) -> Any:
        """Draw all groups and families in one plot, and return its matplotlib figure.

        Args:
            kind: "probability", "survival", "hazard", "posterior", "density" or "p-p". Under covariates, also
                "life-stress" or "residuals".
            path: A .png, .svg or .pdf file to write.
            ax: Axes to draw on. "posterior" takes one for each of its panels, or fewer for the first ones.
        """
        from weibull_jax.fitting.plots import plot

        with self._computing():
            return plot(self._fits, self._reading, kind, path, ax)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    @contextmanager
    def _computing(self) -> Iterator[None]:
        """Much is computed only when it is first asked for, which may be long after the fit."""
        with jax.enable_x64(True), jax.default_device(self._device):
            yield

    def _blocks(self) -> list[Block]:
        with self._computing():
            blocks: list[Block] = [self._opening(), self.account]
            for heading, parts in self._shown_groups(is_page=False):
                blocks += heading
                for minor, sections in parts:
                    blocks += [*minor, *(block for section in sections.values() for block in section)]
            if len(self._groups) > MOST_GROUPS:
                blocks.append([_TOO_MANY_GROUPS])
            return [*blocks, [f"Warning: {warning}" for warning in self.warnings], self._notes()]

    def _best(self, group: int) -> FamilyFit:
        return self._fits[
            ranked(pd.DataFrame([fit.scores.iloc[group] for fit in self._fits]).reset_index()).index[0]
        ]

    def _opening(self) -> list[str]:
        """Return a paragraph for each group, from its best family."""
        paragraphs = []
        for group, name in enumerate(self._groups.names[:MOST_GROUPS]):
            best = self._best(group)
            choice = [f"These figures are from {best.name}, the best of {len(self._fits)} families by AICc."]
            has_choice = len(self._fits) > 1 and not np.isnan(best.scores["aicc"][group])
            paragraphs.append(
                f"{name}: " * self._grouped + " ".join(best.opening(group) + choice * has_choice)
            )
        count = len(self.warnings)
        return paragraphs + [
            f"Read the {'warning' if count == 1 else f'{count} warnings'} below first."
        ] * bool(count)

    def _notes(self) -> list[str]:
        return [
            *self._left_out,
            *findings.resampling(self._groups, self._fits[0].request),
            *(note for fit in self._fits for note in self._named(fit, fit.notes())),
            *(note for fit in self._fits for note in findings.methods_note(fit.request, fit.table)),
        ]

    def _named(self, fit: FamilyFit, remarks: list[str]) -> list[str]:
        return [f"{fit.name}: {remark}" for remark in remarks] if len(self._fits) > 1 else remarks

    def _scores(self, group: int, with_p_values: bool) -> pd.DataFrame:
        distances = side_by_side([partial(fit.distances, group, with_p_values) for fit in self._fits])
        return pd.DataFrame(
            [
                {**fit.scores.iloc[group], "is_alarm": fit.is_alarm(group), **own}
                for fit, own in zip(self._fits, distances, strict=True)
            ]
        )

    def _shown_groups(self, is_page: bool) -> Iterator[tuple[list[Block], list[_Part]]]:
        """Yield each group's heading, if it needs one, and its parts: any ranking, then each family."""
        for group in range(min(len(self._groups), MOST_GROUPS)):
            parts: list[_Part] = []
            order = [0]
            if len(self._fits) > 1:
                scores = self._scores(group, with_p_values=is_page)
                parts, order = [([], {"Ranking": ranking_blocks(scores)})], list(ranked(scores).index)
            for fit in (self._fits[position] for position in order):
                minor: list[Block] = [] if self._is_default_alone else [Heading(fit.name, is_minor=True)]
                parts.append((minor, fit.sections(group, is_page, in_full=fit is self._fits[order[0]])))
            name, units, failures = self._fits[0].scores[["group", "units", "failures"]].iloc[group]
            title = f"{name}: {counted(units, 'unit')}, {counted(failures, 'failure')}"
            yield [Heading(title)] if self._grouped else [], parts


def _by_group(tables: list[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    return pd.concat(filled or tables).sort_values("index", kind="stable", ignore_index=True)


def _for_json(value: Any) -> Any:
    missing = not math.isfinite(value) if isinstance(value, float) else value == ""
    return None if missing else value
