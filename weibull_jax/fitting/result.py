"""The result of a fit."""

import json
import math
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
from weibull_jax.fitting.goodness import Check, check_fit
from weibull_jax.fitting.groups import Groups
from weibull_jax.fitting.request import Request
from weibull_jax.fitting.summary import Block, Heading, as_html, as_text, estimate_tables
from weibull_jax.runtime.threads import side_by_side

_MOST_GROUPS_SHOWN = 20
_TOO_MANY_GROUPS = (
    f"Only the first {_MOST_GROUPS_SHOWN} groups are shown; --format csv (in Python, .frame) has them all. "
    "With so many groups the check of fit is not done."
)


class Fit:
    """What `fit` returns. Print it, or leave it last in a notebook cell, for the summary.

    Attributes:
        frame: A row for each estimate: group, method, prior, loss, target, estimate, se, risk, lower,
            upper and status. A number that does not exist or does not apply is NaN.
        account: How the data were read.
    """

    def __init__(self, reading: Reading, request: Request, grouped: bool) -> None:
        self._request, self._grouped, self._time_unit = request, grouped, reading.time_unit
        self._groups = Groups(reading.data, reading.group_names, reading.group_index)
        self._estimation = Estimation(self._groups, request.known_shape)
        self._table = self._estimation.table(request)
        self.frame: pd.DataFrame = self._table[COLUMNS].copy()
        self.account: list[str] = reading.account

    @cached_property
    def groups(self) -> pd.DataFrame:
        """A row for each group: group, units, failures, log_likelihood, and p_value of the check of fit."""
        p_values = [check.p_value for check in self._checks] or np.nan
        return self._counts().assign(p_value=p_values)

    @property
    def warnings(self) -> list[str]:
        """Every doubt about the estimates, and what to do about it."""
        checked = sum(not check.obstacle for check in self._checks)
        misfits = [
            (f"{name}: " if self._grouped else "") + findings.check_verdict(check, checked)
            for name, check in zip(self._groups.names, self._checks, strict=False)
            if not check.obstacle and findings.is_alarm(check, checked)
        ]
        return [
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

    def plot(self, kind: str = "probability", path: Any = None, *, ax: Any = None) -> Any:
        """Draw all groups in one plot, and return its matplotlib figure.

        Args:
            kind: "probability" (Weibull paper), "survival", "hazard" or "posterior".
            path: A .png, .svg or .pdf file to write.
            ax: Axes to draw on. "posterior" takes two, for shape and scale, or one for the shape alone.
        """
        from weibull_jax.fitting.plots import plot

        with jax.enable_x64(True):
            return plot(self._estimation, self._request, self._time_unit, kind, path, ax)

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
        return counts.assign(log_likelihood=self._estimation.maxima["log_likelihood"])

    @cached_property
    def _checks(self) -> list[Check]:
        if len(self._groups) > _MOST_GROUPS_SHOWN:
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
        checked = sum(not check.obstacle for check in self._checks)
        for group, name in enumerate(self._groups.names[:_MOST_GROUPS_SHOWN]):
            rows = self._table[self._table["index"] == group]
            if self._grouped:
                units, failures = self._groups.units[group], self._groups.failures[group]
                blocks.append(Heading(f"{name}: {counted(units, 'unit')}, {counted(failures, 'failure')}"))
            notes = findings.shape_meaning(rows, self._request)
            for check in self._checks[group : group + 1]:
                if not check.obstacle and findings.is_alarm(check, checked):
                    notes = [f"{note} That holds only if a Weibull fits: see the warning." for note in notes]
                else:
                    notes.append(findings.check_verdict(check, checked))
            blocks += [*estimate_tables(rows, self._request.level), notes]
        if not self._checks:
            blocks.append([_TOO_MANY_GROUPS])
        return [*blocks, [f"Warning: {warning}" for warning in self.warnings]]


def _for_json(value: Any) -> Any:
    missing = not math.isfinite(value) if isinstance(value, float) else value == ""
    return None if missing else value
