"""Which estimator is best in each cell, and which cannot be told from it.

A *contest* is the rows of one cell, target and measure. A row's *score* is its value or, for bias and
coverage, its distance from the ideal, with `side` -1 if it lies below. The least score is *best*, and a row
within Monte Carlo error of that is *tied*. Between the baseline and another estimator, the error is that of
their paired difference, which allows for their shared samples.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from weibull_jax.errors import InputError
from weibull_jax.report.columns import FEW_CARRY
from weibull_jax.report.labelled import Labelled

# Ties and error bars span this many Monte Carlo standard errors, whatever the level of the study's intervals.
ERROR_BAR = 1.96
UNRANKED = ("mean", "posterior_risk")
CONTEST = ["cell", "target", "measure"]
_NEAREST_TO_IDEAL = ("bias", "coverage", "approximation_error")


def ranked(results: Labelled, level: float) -> Labelled:
    """Add the columns `score` and `side`, and the boolean ones `best`, `tied` and `few_carry`."""
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, not {level}.")
    rows = results.rows.reset_index(drop=True)
    rows["few_carry"] = rows["note"].isin([note for note in results.labels("note") if FEW_CARRY in note])
    offset = rows["value"] - np.where(rows["measure"] == "coverage", level, 0.0)
    rows["side"] = np.where(rows["measure"].isin(_NEAREST_TO_IDEAL) & (offset < 0), -1.0, 1.0)
    rows["score"] = offset * rows["side"]

    contest = rows.groupby(CONTEST, observed=True).ngroup()
    has_rival = rows["value"].notna().groupby(contest).transform("sum") > 1
    eligible = has_rival & np.isfinite(rows["score"]) & ~rows["few_carry"] & ~rows["measure"].isin(UNRANKED)
    winners = rows["score"][eligible].groupby(contest[eligible]).idxmin()
    compared = ["score", "side", "mcse", "difference", "difference_mcse", "is_baseline"]
    winner = rows[compared].iloc[contest.map(winners).fillna(0).astype(int)].reset_index(drop=True)

    rows["best"] = eligible & np.isclose(rows["score"], winner["score"], rtol=1e-12, atol=0)
    rows["tied"] = eligible & ~rows["best"] & _within_error(rows, winner)
    return replace(results, rows=rows)


def clearly_worse(rows: pd.DataFrame, others: pd.DataFrame) -> pd.Series:
    """Say of each ranked row whether it is worse than its counterpart, by more than Monte Carlo error."""
    gap, error = _gap(rows, others)
    return (gap > ERROR_BAR * error) & ~np.isclose(rows["score"], others["score"], rtol=1e-9, atol=0)


def _within_error(rows: pd.DataFrame, winner: pd.DataFrame) -> pd.Series:
    gap, error = _gap(rows, winner)
    return gap <= ERROR_BAR * error


def _gap(rows: pd.DataFrame, winner: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Return how far each row is behind, and the standard error of that."""
    same_side = rows["side"] == winner["side"]
    # On opposite sides of the ideal, shared samples widen the gap's error, up to the sum of the two.
    error = np.hypot(rows["mcse"], winner["mcse"]).where(same_side, rows["mcse"] + winner["mcse"])
    difference = rows["difference"].where(winner["is_baseline"], -winner["difference"])
    paired_error = rows["difference_mcse"].where(winner["is_baseline"], winner["difference_mcse"])
    paired = (rows["is_baseline"] != winner["is_baseline"]) & same_side & (difference + paired_error).notna()
    gap = (difference * rows["side"]).where(paired, rows["score"] - winner["score"])
    return gap, paired_error.where(paired, error)
