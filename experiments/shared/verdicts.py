"""Verdicts on a paper's conclusions, from the cases in which each was checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

HOLDS, IN_PART, FAILS = "holds", "holds in part", "does not hold"
UNDECIDED = "not decided"
CELL = ["n", "shape", "scale", "censoring"]
ERROR_BAR = 1.96


@dataclass(frozen=True)
class Conclusion:
    """A claim in our words. Each case is true, false, or NaN where the simulation cannot tell."""

    claim: str
    cases: Any
    evidence: str

    @property
    def counts(self) -> tuple[int, int, int]:
        """The cases for, against and too close to call."""
        cases = np.asarray(self.cases, dtype=float)
        return int((cases == 1).sum()), int((cases == 0).sum()), int(np.isnan(cases).sum())

    @property
    def verdict(self) -> str:
        held, failed, close = self.counts
        if held:
            return IN_PART if failed or close else HOLDS
        return FAILS if failed else UNDECIDED


class Findings(NamedTuple):
    """What an experiment found: its line on the index, and what the tests assert."""

    title: str
    summary: str
    cells: dict[str, tuple[int, int]]  # for each way of reading the paper: cells that reproduce, of how many
    conclusions: dict[str, Conclusion]


def claim(text: str, *conditions: Any) -> str:
    """Return a sentence of our own for a page, if every condition holds in every case."""
    for place, cases in enumerate(conditions, 1):
        if not (np.size(cases) and np.all(np.asarray(cases))):
            raise ValueError(f"the results do not bear out condition {place} of the claim: {text}")
    return text


def tally(cases: Any) -> tuple[int, int]:
    return int(np.sum(np.asarray(cases))), int(np.size(cases))


def ratios(frame: pd.DataFrame) -> pd.DataFrame:
    """Add `ratio`, to the MLE on the same samples. The MLE must be the study's baseline."""
    baseline = frame["value"].where(frame["method"] == "MLE")
    baseline = baseline.groupby([frame[key] for key in (*CELL, "target", "measure")]).transform("first")
    return frame.assign(ratio=1 + frame["difference"].fillna(0.0) / baseline)


def is_least(frame: pd.DataFrame, claimed: str, within: Sequence[str] = ()) -> pd.Series:
    """Say, for each cell and measure, whether an estimator that meets the query `claimed` beats all others.

    The answer is NaN where the gap is within its error, which comes from paired differences to the baseline.
    """

    def decide(rows: pd.DataFrame) -> float:
        best, rival = (
            rows[rows["claimed"] == side].nsmallest(1, "difference").iloc[0] for side in (True, False)
        )
        lead = rival["difference"] - best["difference"]
        error = np.hypot(rival["difference_mcse"], best["difference_mcse"])
        return float(lead > 0) if abs(lead) > ERROR_BAR * error else np.nan

    frame = frame.assign(claimed=frame.eval(claimed)).fillna({"difference": 0.0, "difference_mcse": 0.0})
    groups = frame.groupby([*CELL, "target", "measure", *within])
    return pd.Series([decide(rows) for _, rows in groups], dtype=float)


def falls_along(frame: pd.DataFrame, axis: str, column: str = "value") -> pd.Series:
    """Say, for each series of two or more values along a grid axis, whether it falls at every step."""
    keys = [key for key in (*CELL, "method", "prior", "loss", "target", "measure") if key != axis]
    series = [values for _, values in frame.sort_values(axis).groupby(keys)[column] if len(values) > 1]
    # Values that differ only by rounding are equal.
    return pd.Series([(np.diff(values) < -1e-9 * values.abs().max()).all() for values in series], dtype=bool)
