"""The answer that opens a study's output: which estimator wins overall, for each target.

One measure judges each target: the study's first risk, such as the MSE, or else its coverage, bias or spread.
A `Contest` holds the result as text: a table of the estimators' standings over all the cells (standings.py),
and a verdict in words (verdict.py). A *mark* is a letter beside an estimator whose figures need caution.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from weibull_jax.numerics.digits import MISSING
from weibull_jax.report.footnotes import CARRIED, MANY_FAILURES, set_aside
from weibull_jax.report.labelled import Labelled
from weibull_jax.report.ranking import ERROR_BAR, UNRANKED, ranked
from weibull_jax.report.standings import standings
from weibull_jax.report.verdict import share, verdict

# A measure in neither list is a risk. The first list judges a study that has no risk. Those in the second
# say too little on their own.
_SECOND_CHOICE = ("coverage", "bias", "variance", "sd")
_NEVER_JUDGE = (*UNRANKED, "width", "approximation_error")
_MARKS = {
    "missing": ("M", "no value in some cells. It ranks last there, and its other figures leave them out."),
    "fails_often": (
        "F",
        f"failed in over {MANY_FAILURES:.0%} of some cell's replications. It is judged on the rest, "
        "which may be the easier samples.",
    ),
    "carried": (
        CARRIED,
        "in some cells a few replications carry the measure, which may be far larger in truth.",
    ),
}


@dataclass(frozen=True)
class Contest:
    """One target's standings as text. Each line starts with an estimator; there may be no lines."""

    title: str
    verdict: str
    header: list[str]
    lines: list[list[str]]


@dataclass(frozen=True)
class Overview:
    contests: list[Contest]
    notes: list[str]


def overview(results: Labelled, level: float) -> Overview:
    """Return a contest for each target, or none if there is a single estimator."""
    if len(results.labels("estimator")) < 2:
        return Overview([], [])
    reference, role = _reference(results)
    contests, notes = [], []
    for target, rows in results.rows.groupby("target", observed=True):
        measure = _judging_measure(rows)
        if measure is None:
            why = "no measure of risk, coverage, bias or spread has a value"
            contests.append(Contest(f"Overall, for {target}", f"There is no ranking: {why}.", [], []))
            continue
        judged = ranked(replace(results, rows=rows[rows["measure"] == measure]), level).rows
        table = standings(judged, reference)
        title = f"Overall, by {measure} of {target}"
        title += {"bias": " (nearest 0)", "coverage": f" (nearest {level:g})"}.get(measure, "")
        words = verdict(judged, table) if len(table) > 1 else "Only one estimator has this measure."
        if left_out := judged["cell"].nunique() - table["cells"].iloc[0]:
            words += f" Cells left out, because no estimator has a value: {left_out:,}."
        columns = _columns(table, measure)
        lines = [list(line) for line in zip(*columns.values(), strict=True)]
        contests.append(Contest(title, words, list(columns), lines))
        notes += _notes(table, measure, level, reference, role)
    return Overview(contests, [*dict.fromkeys(notes), *set_aside(results.rows)])


def _judging_measure(rows: pd.DataFrame) -> str | None:
    measures = rows.loc[np.isfinite(rows["value"]), "measure"].unique().sort_values()
    return min(
        (name for name in measures if name not in _NEVER_JUDGE), key=_SECOND_CHOICE.__contains__, default=None
    )


def _reference(results: Labelled) -> tuple[str, str]:
    """Return the estimator that ratios are taken to, and why it is that one."""
    if results.baseline is not None:
        return results.baseline, "the baseline"
    mles = results.where(results.rows["method"].str.fullmatch(r"MLE([ (].*)?")).labels("estimator")
    if len(mles) == 1:
        return mles[0], "the only MLE, as there is no baseline"
    return results.labels("estimator")[0], "the first estimator, as there is no baseline"


def _columns(table: pd.DataFrame, measure: str) -> dict[str, list[str]]:
    columns = {
        "estimator": list(table.index),
        "mean rank": [f"{rank:.2f}" for rank in table["rank"]],
        "best or tied": [
            f"{top:,} of {cells:,}" for top, cells in zip(table["top"], table["cells"], strict=True)
        ],
    }
    # A bias or a gap in coverage may be nothing but noise, so a ratio of two means nothing.
    if measure == "coverage":
        columns["mean gap"] = [MISSING if np.isnan(gap) else f"{gap:.3f}" for gap in table["distance"]]
    elif measure != "bias":
        columns["ratio"] = [MISSING if np.isnan(r) else f"{r:#.3g}".rstrip(".") for r in table["ratio"]]
    for key in ("failed", "warned"):
        columns[key] = [share(part) for part in (table[key] / table["replications"]).fillna(0.0)]
    marks = ["".join(mark for key, (mark, _) in _MARKS.items() if each[key]) for _, each in table.iterrows()]
    return columns | ({"marks": marks} if any(marks) else {})


def _notes(table: pd.DataFrame, measure: str, level: float, reference: str, role: str) -> list[str]:
    notes = [
        f"Ranks are within each cell, and 1 is best. Tied is within {ERROR_BAR} Monte Carlo standard errors "
        "of the best. Failed and warned are shares of all replications."
    ]
    if measure == "coverage":
        notes.append(f"Mean gap: the distance of the coverage from {level:g}, averaged over the cells.")
    elif measure != "bias":
        notes.append(
            f"Ratio: to {reference} ({role}), as a geometric mean over the cells. Below 1 is better."
        )
        if reference in table.index and table.loc[reference, list(_MARKS)].any():
            notes.append(f"Where {reference} is marked, the same caution holds for every ratio.")
    return notes + [f"{mark}: {meaning}" for key, (mark, meaning) in _MARKS.items() if table[key].any()]
