"""How far each approximation lies from the exact estimate, and where that is near enough."""

import numpy as np
import pandas as pd

from experiments.shared.page import pivot

LARGEST_ERROR = 0.1  # as a share of the exact estimate's own error
MOST_DOUBTS = 0.02  # the share of samples that fail or get a warning
_CASE = ["n", "censoring", "prior", "loss", "target"]


def judged(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each approximate estimator, cell and target in which the exact estimate is sound."""
    mae = frame.query("measure == 'mae'")
    mae = mae.assign(doubts=(mae["failed"] + mae["warned"]) / (mae["used"] + mae["failed"]))
    exact = mae.query(f"method == 'exact' and doubts <= {MOST_DOUBTS}")
    rows = (
        frame.query("measure == 'approximation_error' and method not in ('MLE', 'exact')")
        .merge(exact[[*_CASE, "value"]].rename(columns={"value": "exact_error"}))
        .merge(mae[[*_CASE, "method", "doubts"]])
    )
    # A method that gave no value at all is as far off as can be.
    rows["error"] = (rows["value"] / rows["exact_error"]).fillna(np.inf)
    return rows.assign(trusted=(rows["error"] <= LARGEST_ERROR) & (rows["doubts"] <= MOST_DOUBTS))


def failures_needed(rows: pd.DataFrame) -> float:
    """Return the fewest failures from which every case is trusted, or infinity."""
    doubted = rows.loc[~rows["trusted"], "failures"]
    enough = rows.loc[rows["failures"] > (doubted.max() if len(doubted) else 0), "failures"]
    return enough.min() if len(enough) else np.inf


def needs_table(rows: pd.DataFrame) -> str:
    needs = pd.DataFrame(
        [
            (method, prior.removesuffix("()"), loss.removesuffix("()"), failures_needed(some))
            for (method, prior, loss), some in rows.groupby(["method", "prior", "loss"], sort=False)
        ],
        columns=["method", "prior", "loss", "failures"],
    )
    needs["text"] = [f"{count:.0f}" if count < np.inf else "never" for count in needs["failures"]]
    return pivot(needs, ["prior", "loss"], "method", "text")
