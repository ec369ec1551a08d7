"""How each estimator fares across all the cells, on one measure of one target.

Its *standing* is its mean rank over the cells, the number in which it is best or tied, the geometric mean of
its score's ratio to a reference estimator's, and its counts of failed and warned replications. Scores and
ties come from ranking.py.
"""

import numpy as np
import pandas as pd

from weibull_jax.report.footnotes import MANY_FAILURES
from weibull_jax.report.ranking import clearly_worse


def standings(rows: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Return a row for each estimator, from ranked rows, best mean rank first.

    `cells` counts those in which any estimator has a value. `ratio` is to the reference estimator.
    """
    rows = rows.assign(score=rows["score"].where(np.isfinite(rows["score"])))
    scores = rows.pivot(index="cell", columns="estimator", values="score").dropna(how="all")
    scores.columns = scores.columns.astype(str)
    replications = rows["used"] + rows["failed"]
    alone = rows["score"].notna() & (rows.groupby("cell")["score"].transform("count") == 1)
    table = (
        rows.assign(
            top=rows["best"] | rows["tied"] | (alone & ~rows["few_carry"]),
            replications=replications,
            worst_failure=(rows["failed"] / replications).fillna(0.0),
        )
        .groupby(rows["estimator"].astype(str), sort=False)
        .agg(
            top=("top", "sum"),
            valued=("score", "count"),
            distance=("score", "mean"),
            carried=("few_carry", "sum"),
            failed=("failed", "sum"),
            warned=("warned", "sum"),
            replications=("replications", "sum"),
            worst_failure=("worst_failure", "max"),
        )
    )
    table["cells"] = len(scores)
    table["missing"] = len(scores) - table["valued"]
    table["fails_often"] = table["worst_failure"] > MANY_FAILURES
    # With no value an estimator comes last, or skipping the hard cells would pay.
    table["rank"] = scores.map(_without_rounding_noise).rank(axis=1, na_option="bottom").mean()
    if reference in scores:
        with np.errstate(divide="ignore", invalid="ignore"):
            divisor = scores[reference].where(scores[reference] > 0)
            table["ratio"] = np.exp(np.log(scores.div(divisor, axis=0)).mean())
        if (scores < 0).any(axis=None):  # a user's loss may be negative
            table["ratio"] = np.nan
    else:
        table["ratio"] = np.nan
    return table.sort_values(["rank", "ratio"], kind="stable")


def head_to_head(rows: pd.DataFrame, leader: str) -> pd.DataFrame:
    """Count the cells in which each estimator is clearly `behind` the leader, and clearly `ahead`."""
    rows = rows.reset_index(drop=True)
    leading = rows[rows["estimator"] == leader].set_index("cell").reindex(rows["cell"]).reset_index()
    leading["is_baseline"] = leading["is_baseline"].eq(True)
    has_value, leader_has_value = np.isfinite(rows["score"]), np.isfinite(leading["score"])
    counts = pd.DataFrame(
        {
            "behind": clearly_worse(rows, leading) | (leader_has_value & ~has_value),
            "ahead": clearly_worse(leading, rows) | (has_value & ~leader_has_value),
        }
    )
    return counts.groupby(rows["estimator"].astype(str)).sum()


def _without_rounding_noise(score: float) -> float:
    """One estimate reached in two ways differs in its last bits, and must share a rank."""
    return float(f"{score:.10g}")
