"""How many of the printed cells reproduce, and where the printed tables contradict each other."""

import pandas as pd

from experiments.shared.page import out_of, table
from experiments.shared.printed import compared
from experiments.shared.verdicts import tally

THEIR_REPLICATIONS = 10_000
_NAMES = {"mean": "mean", "mse": "MSE", "mae": "MAE"}


def compare(printed: pd.DataFrame, ours: pd.DataFrame, shrunk: bool) -> pd.DataFrame:
    """Compare every cell but the hazard at shape 0.5, whose error has no finite mean."""
    comparable = printed.query("not (target == 'Hazard(t)' and shape == 0.5)")
    return compared(comparable, ours, THEIR_REPLICATIONS, shrunk=shrunk)


def by_table(described: pd.DataFrame, misdrawn: pd.DataFrame) -> str:
    rows = []
    for number, cells in described.groupby("table"):
        first, other = cells.iloc[0], misdrawn.loc[misdrawn["table"] == number, "reproduces"]
        rows.append(
            (
                f"{number}: {_NAMES[first['measure']]} of {first['target'].partition('(')[0].lower()}",
                out_of(tally(cells["reproduces"])),
                out_of(tally(cells.loc[cells["method"] == "MLE", "reproduces"])),
                f"{(cells['printed'] / cells['value'] - 1).abs().median():.0%}",
                out_of(tally(other)) if len(other) else "",
            )
        )
    return table(["table", "reproduce", "of the MLE's", "median gap", "with scale theta"], rows)


def impossible_means(printed: pd.DataFrame, target: str) -> tuple[int, int]:
    """Count the printed means that lie further from the truth than the printed mean absolute error."""
    keys = ["n", "shape", "theta", "method", "prior"]
    cells = printed[printed["target"] == target].pivot(index=keys, columns="measure", values="printed")
    truth = cells.index.get_level_values(target.removesuffix("()").lower())
    return tally((cells["mean"] - truth).abs() > cells["mae"])
