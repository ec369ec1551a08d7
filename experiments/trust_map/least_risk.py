"""Which estimator has the least risk in each cell."""

import numpy as np
import pandas as pd

from experiments.shared.page import pivot
from experiments.shared.verdicts import ratios
from experiments.trust_map.trust import MOST_DOUBTS

# Each is finite with two failures or more. The shape's MSE is not, with fewer than four.
RISKS = {"Shape()": "GeneralEntropy(-1.0)", "Survival(0.25)": "mse"}


def rankable(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep the risks that can be compared: with few failed replications, and not carried by a few."""
    rows = ratios(frame[frame["measure"] == frame["target"].map(RISKS)])
    sound = rows["failed"] <= MOST_DOUBTS * (rows["used"] + rows["failed"])
    sound &= rows["ratio"].notna() & ~rows["note"].str.contains("a few replications carry")
    mle = (
        rows["value"]
        .where(rows["method"] == "MLE")
        .groupby([rows[key] for key in ("n", "censoring", "target")])
    )
    return rows.assign(ratio_error=rows["difference_mcse"].fillna(0.0) / mle.transform("first"))[sound]


def winners(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the best row of each cell and target. `tied` counts the others within error of it."""
    best = []
    for _, some in rows.groupby(["target", "n", "censored"]):
        first = some.loc[some["ratio"].idxmin()]
        within = some["ratio"] - first["ratio"] <= 1.96 * np.hypot(some["ratio_error"], first["ratio_error"])
        best.append({**first, "tied": within.sum() - 1})
    return pd.DataFrame(best)


def winners_table(best: pd.DataFrame) -> str:
    def entry(row: pd.Series) -> str:
        name = "MLE" if row["method"] == "MLE" else f"{row['prior']}, {row['loss']}".replace("()", "")
        error = f" ± {row['ratio_error']:.3f}" if row["method"] != "MLE" else ""
        return f"**{row['ratio']:.3f}**{error}, {row['tied']} tied<br>{name}"

    best = best.assign(text=best.apply(entry, axis=1), column=best["censored"].map("{:.0%} censored".format))
    return pivot(best.sort_values(["censored", "n"]), ["n"], "column", "text")
