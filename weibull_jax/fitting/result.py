"""The result of a fit."""

import json
import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from weibull_jax.files.cells import counted
from weibull_jax.files.csv_output import csv_text
from weibull_jax.files.reader import Reading
from weibull_jax.fitting import findings
from weibull_jax.fitting.estimates import COLUMNS, Estimation
from weibull_jax.fitting.forecast import forecast_table
from weibull_jax.fitting.goodness import Check, check_fit
from weibull_jax.fitting.groups import Groups
from weibull_jax.fitting.page import fit_page
from weibull_jax.fitting.plot_choices import KINDS, MOST_GROUPS
from weibull_jax.fitting.request import Request
from weibull_jax.fitting.summary import Block, Heading, as_html, as_text, estimate_tables, forecast_blocks
from weibull_jax.runtime.threads import side_by_side

_TOO_MANY_GROUPS = (
    f"Only the first {MOST_GROUPS} groups are shown; --format csv (in Python, .frame) has them all. "
    "With so many groups the check of fit is not done."
)


class Fit:
    """What `fit` returns. Print it, or leave it last in a notebook cell, for the summary.

    Attributes:
        frame: A row for each estimate: group, method, prior, loss, target, estimate, se, risk, lower,
            upper and status. A number that does not exist or does not apply is NaN. A forecast is a
            row with the method "Forecast".
        account: How the data were read.
    """

    def __init__(self, reading: Reading, request: Request, grouped: bool) -> None:
        self._request, self._grouped, self._reading = request, grouped, reading
        self._groups = Groups(reading.data, reading.group_names, reading.group_index)
        self._estimation = Estimation(self._groups, request.known_shape)
        self._table = self._estimation.table(request)
        self._forecasts = forecast_table(self._estimation, request) if request.horizons else None
        rows = self._table
        if self._forecasts is not None:
            rows = pd.concat([rows, self._forecasts]).sort_values("index", kind="stable", ignore_index=True)
        self.frame: pd.DataFrame = rows[COLUMNS].copy()
        self.account: list[str] = reading.account

    @cached_property
    def groups(self) -> pd.DataFrame:
        """A row for each group: group, units, failures, log_likelihood, aicc, and the check's p_value."""
        p_values = [check.p_value for check in self._checks] or np.nan
        return self._counts().assign(p_value=p_values)

    @property
    def warnings(self) -> list[str]:
        """Every doubt about the estimates, and what to do about it."""
        checked = sum(not check.obstacle for check in self._checks)
        misfits = [
            (f"{name}: " if self._grouped else "")
            + findings.check_verdict(check, checked, self._reading.is_age)
            for name, check in zip(self._groups.names, self._checks, strict=False)
            if not check.obstacle and findings.is_alarm(check, checked)
        ]
        return [
            *self._reading.warnings,
            *misfits,
            *findings.status_warnings(self._table, self._grouped),
            *findings.few_failure_advice(self._groups, self._table, self._request, self._grouped),
        ]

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

        document = {"fits": records(self._counts()), "estimates": records(self.frame)}
        return json.dumps(document, indent=2, allow_nan=False) + "\n"

    def to_html(self) -> str:
        """Return one page that needs no other file: the reading, estimates, check of fit and plots."""
        sections: dict[str, list[Block]] = {"Warnings": [self.warnings], "Reading": [self.account]}
        for heading, parts in self._shown_groups(repeat_alarms=True):
            for name, blocks in parts.items():
                sections.setdefault(name, []).extend([*heading, *blocks])
        sections["Estimates"].append(self._notes())
        if len(self._groups) > MOST_GROUPS:
            sections["Reading"].append([f"{_TOO_MANY_GROUPS} Nor are plots drawn."])
            return fit_page(self._reading.name, sections, {})
        has_posterior = (self._table["prior"].ne("") & self._table["estimate"].notna()).any()
        kinds = [kind for kind in KINDS if kind != "posterior" or has_posterior]
        return fit_page(self._reading.name, sections, {f"The {kind} plot": self.plot(kind) for kind in kinds})

    def plot(self, kind: str = "probability", path: Any = None, *, ax: Any = None) -> Any:
        """Draw all groups in one plot, and return its matplotlib figure.

        Args:
            kind: "probability" (Weibull paper), "survival", "hazard" or "posterior".
            path: A .png, .svg or .pdf file to write.
            ax: Axes to draw on. "posterior" takes two, for shape and scale, or one for the shape alone.
        """
        from weibull_jax.fitting.plots import plot

        with jax.enable_x64(True):
            return plot(self._estimation, self._request, self._reading, kind, path, ax)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def _counts(self) -> pd.DataFrame:
        def whole(counts: np.ndarray) -> np.ndarray:
            return counts if np.any(counts % 1) or counts.max() > 2**53 else counts.astype(np.int64)

        groups = self._groups
        counts = pd.DataFrame(
            {"group": groups.names, "units": whole(groups.units), "failures": whole(groups.failures)}
        )
        log_likelihood = self._estimation.maxima["log_likelihood"]
        free = 2 if self._request.known_shape is None else 1
        spare = np.where(groups.units > free + 1, groups.units - free - 1, np.nan)
        aicc = 2 * free * groups.units / spare - 2 * log_likelihood
        return counts.assign(log_likelihood=log_likelihood, aicc=aicc)

    @cached_property
    def _checks(self) -> list[Check]:
        if len(self._groups) > MOST_GROUPS:
            return []
        known_shape, seed = self._request.known_shape is not None, self._request.seed
        maxima = self._estimation.maxima[["shape", "log_scale"]].to_numpy()
        return side_by_side(
            [
                partial(check_fit, self._groups.rows(group), shape, log_scale, known_shape, seed)
                for group, (shape, log_scale) in enumerate(maxima)
            ]
        )

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [self.account]
        for heading, sections in self._shown_groups(repeat_alarms=False):
            blocks += [*heading, *(block for section in sections.values() for block in section)]
        if not self._checks:
            blocks.append([_TOO_MANY_GROUPS])
        return [*blocks, self._notes(), [f"Warning: {warning}" for warning in self.warnings]]

    def _notes(self) -> list[str]:
        return findings.infinite_moments(self._table, self._request)

    def _shown_groups(self, repeat_alarms: bool) -> Iterator[tuple[list[Block], dict[str, list[Block]]]]:
        """Yield each group's heading, if it needs one, and what each section says of it."""
        unit, is_age, level = self._reading.time_unit, self._reading.is_age, self._request.level
        checked = sum(not check.obstacle for check in self._checks)
        for group, fit in enumerate(self._counts().head(MOST_GROUPS).to_dict("records")):
            rows = self._table[self._table["index"] == group]
            notes, verdict = findings.shape_meaning(rows, self._request, is_age), []
            for check in self._checks[group : group + 1]:
                is_alarm = not check.obstacle and findings.is_alarm(check, checked)
                if is_alarm:
                    notes = [f"{note} That holds only if a Weibull fits: see the warning." for note in notes]
                if repeat_alarms or not is_alarm:
                    verdict = [findings.check_verdict(check, checked, is_age)]
            sections: dict[str, list[Block]] = {
                "Estimates": [*estimate_tables(rows, level, unit, is_age), notes],
                "Check of fit": [findings.likelihood_line(fit["log_likelihood"], fit["aicc"]) + verdict],
            }
            if self._forecasts is not None:
                forecasts = self._forecasts[self._forecasts["index"] == group]
                sections["Forecast"] = forecast_blocks(forecasts, level, unit)
            title = f"{fit['group']}: {counted(fit['units'], 'unit')}, {counted(fit['failures'], 'failure')}"
            yield [Heading(title)] if self._grouped else [], sections


def _for_json(value: Any) -> Any:
    missing = not math.isfinite(value) if isinstance(value, float) else value == ""
    return None if missing else value
