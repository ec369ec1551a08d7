"""A paper's printed cells, and whether a simulation reproduces them."""

from decimal import Decimal

import numpy as np
import pandas as pd

from experiments.shared.workspace import EXPERIMENTS

STANDARD_ERRORS = 3
RULE = (
    f"A cell reproduces if it lies within {STANDARD_ERRORS} standard errors of ours, plus its rounding. "
    "The error combines our own with what the paper's stated number of replications would give."
)
_KEYS = ("n", "shape", "scale", "theta", "method", "prior", "loss", "target", "measure")


def read_printed(name: str) -> pd.DataFrame:
    """Return a paper's cells. `last_digit` is the unit of each one's last printed digit."""
    path = EXPERIMENTS / name / "printed.csv"
    cells = pd.read_csv(path, comment="#", dtype={"printed": str}, keep_default_na=False)
    cells["last_digit"] = [10.0 ** int(Decimal(text).as_tuple().exponent) for text in cells["printed"]]
    return cells.astype({key: float for key in ("shape", "scale", "theta", "printed") if key in cells})


def beside(printed: pd.DataFrame, ours: pd.DataFrame) -> pd.DataFrame:
    """Join each printed cell to our row for it. Cells that we have no row for are left out."""
    return printed.merge(ours, on=[key for key in _KEYS if key in printed], validate="many_to_one")


def compared(
    printed: pd.DataFrame, ours: pd.DataFrame, their_replications: int, *, shrunk: bool
) -> pd.DataFrame:
    """Add `reproduces`, by RULE, to the printed cells. Only a `shrunk` study may lack rows for some."""
    cells = beside(printed, ours)
    if len(cells) < len(printed) and not shrunk:
        raise ValueError(f"{len(printed) - len(cells)} printed cells have no row in the results.")
    error = cells["mcse"] * np.sqrt(1 + cells["used"] / their_replications)
    gap = (cells["printed"] - cells["value"]).abs()
    return cells.assign(reproduces=gap <= STANDARD_ERRORS * error + cells["last_digit"] / 2)
