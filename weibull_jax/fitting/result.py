"""The result of a fit."""

import json
import math
from collections.abc import Iterator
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
from weibull_jax.fitting.estimates import COLUMNS
from weibull_jax.fitting.family_fit import FamilyFit
from weibull_jax.fitting.groups import Groups
from weibull_jax.fitting.page import fit_page
from weibull_jax.fitting.plot_choices import KINDS, MOST_GROUPS
from weibull_jax.fitting.ranking import ranked, ranking_blocks
from weibull_jax.fitting.summary import Block, Heading, as_html, as_text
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
        self._grouped, self._reading = grouped, reading
        self._groups = Groups(reading.data, reading.group_names, reading.group_index)
        requests, self._left_out = choices.requests(self._groups)
        self._fits = side_by_side(
            [partial(FamilyFit, self._groups, request, reading) for request in requests]
        )
        self._is_default_alone = len(requests) == 1 and requests[0].is_of_default_family
        self.frame: pd.DataFrame = _by_group([part for fit in self._fits for part in fit.rows])[
            COLUMNS
        ].copy()
        self.account: list[str] = reading.account

    @cached_property
    def groups(self) -> pd.DataFrame:
        """A row for each group and family.

        The columns are group, units, failures, log_likelihood, aicc, the check's p_value, bic and family.
        """
        scores = [
            fit.scores.assign(p_value=[check.p_value for check in fit.checks] or np.nan) for fit in self._fits
        ]
        return _by_group(scores)[[*_SCORES[:-2], "p_value", *_SCORES[-2:]]]

    @property
    def warnings(self) -> list[str]:
        """Every doubt about the estimates, and what to do about it."""
        own = (self._named(fit, fit.warnings(self._grouped)) for fit in self._fits)
        return [*self._reading.warnings, *(warning for each in own for warning in each)]

    def summary(self) -> str:
        """Return how the data were read, the estimates, what they mean, and the warnings."""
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

    def to_html(self) -> str:
        """Return one page that needs no other file: the reading, estimates, check of fit and plots."""
        sections: dict[str, list[Block]] = {"Warnings": [self.warnings], "Reading": [self.account]}
        for heading, parts in self._shown_groups(repeat_alarms=True):
            for name in dict.fromkeys(name for _, own in parts for name in own):
                blocks = [block for minor, own in parts if name in own for block in (*minor, *own[name])]
                sections.setdefault(name, []).extend([*heading, *blocks])
        sections["Estimates"].append(self._notes())
        names = [fit.name.removesuffix("()") for fit in self._fits]
        title = f"{listed(names)} fit{'s' * (len(names) > 1)}"
        title += f" of {self._reading.name}" if self._reading.name else ""
        if len(self._groups) > MOST_GROUPS:
            sections["Reading"].append([f"{_TOO_MANY_GROUPS} Nor are plots drawn."])
            return fit_page(title, sections, {})
        has_posterior = any(
            (fit.table["prior"].ne("") & fit.table["estimate"].notna()).any() for fit in self._fits
        )
        kinds = [kind for kind in KINDS if kind != "posterior" or has_posterior]
        return fit_page(title, sections, {f"The {kind} plot": self.plot(kind) for kind in kinds})

    def plot(self, kind: str = "probability", path: Any = None, *, ax: Any = None) -> Any:
        """Draw all groups and families in one plot, and return its matplotlib figure.

        Args:
            kind: "probability", "survival", "hazard" or "posterior".
            path: A .png, .svg or .pdf file to write.
            ax: Axes to draw on. "posterior" takes one for each of its panels, or fewer for the first ones.
        """
        from weibull_jax.fitting.plots import plot

        with jax.enable_x64(True):
            return plot(self._fits, self._reading, kind, path, ax)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [self.account]
        for heading, parts in self._shown_groups(repeat_alarms=False):
            blocks += heading
            for minor, sections in parts:
                blocks += [*minor, *(block for section in sections.values() for block in section)]
        if len(self._groups) > MOST_GROUPS:
            blocks.append([_TOO_MANY_GROUPS])
        return [*blocks, self._notes(), [f"Warning: {warning}" for warning in self.warnings]]

    def _notes(self) -> list[str]:
        return [
            *self._left_out,
            *findings.resampling(self._groups, self._fits[0].request),
            *(note for fit in self._fits for note in self._named(fit, fit.notes())),
        ]

    def _named(self, fit: FamilyFit, remarks: list[str]) -> list[str]:
        return [f"{fit.name}: {remark}" for remark in remarks] if len(self._fits) > 1 else remarks

    def _shown_groups(self, repeat_alarms: bool) -> Iterator[tuple[list[Block], list[_Part]]]:
        """Yield each group's heading, if it needs one, and its parts: any ranking, then each family."""
        for group in range(min(len(self._groups), MOST_GROUPS)):
            scores = pd.DataFrame(
                [{**fit.scores.iloc[group], "is_alarm": fit.is_alarm(group)} for fit in self._fits]
            )
            parts: list[_Part] = [([], {"Ranking": ranking_blocks(scores)})] if len(scores) > 1 else []
            for fit in (self._fits[position] for position in ranked(scores).index):
                minor: list[Block] = [] if self._is_default_alone else [Heading(fit.name, is_minor=True)]
                parts.append((minor, fit.sections(group, repeat_alarms)))
            name, units, failures = scores[["group", "units", "failures"]].iloc[0]
            title = f"{name}: {counted(units, 'unit')}, {counted(failures, 'failure')}"
            yield [Heading(title)] if self._grouped else [], parts


def _by_group(tables: list[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    return pd.concat(filled or tables).sort_values("index", kind="stable", ignore_index=True)


def _for_json(value: Any) -> Any:
    missing = not math.isfinite(value) if isinstance(value, float) else value == ""
    return None if missing else value
