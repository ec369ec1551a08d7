"""Comparisons with a study's baseline on the same samples, and their Monte Carlo errors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from experiments.shared.verdicts import ERROR_BAR


def with_ratios(frame: pd.DataFrame, cell: list[str]) -> pd.DataFrame:
    """Add `ratio`, of each value to the baseline's in its cell, and `ratio_mcse`.

    The errors of two values and of their difference give their covariance, and the delta method does the
    rest. That needs both values to come from the same replications.
    """
    if frame["failed"].any():
        raise ValueError("some replications failed, so the estimators are not judged on the same samples.")
    keys = [*cell, "target", "measure"]
    baseline = frame[frame["paired"].isna()].set_index(keys)[["value", "mcse"]]
    both = frame.join(baseline.add_suffix("_baseline"), on=keys)
    ratio = both["value"] / both["value_baseline"]
    own, other, gap = (both[name].fillna(0.0) ** 2 for name in ("mcse", "mcse_baseline", "difference_mcse"))
    variance = own + ratio**2 * other - ratio * (own + other - gap)
    return frame.assign(
        ratio=ratio, ratio_mcse=np.sqrt(variance.clip(lower=0)) / both["value_baseline"].abs()
    )


def low(rows: Any, column: str = "value") -> Any:
    """Return the lower end of the 95% error bar."""
    return rows[column] - ERROR_BAR * _error(rows, column)


def high(rows: Any, column: str = "value") -> Any:
    return rows[column] + ERROR_BAR * _error(rows, column)


def plus_minus(row: Mapping[str, Any], column: str = "value", percent: bool = False) -> str:
    """Write a value and its standard error, down to the error's first digit (its second, after a 1)."""
    value, error = (x * (100 if percent else 1) for x in (row[column], _error(row, column)))
    places = min(max(-math.floor(math.log10(error / 2)), 0), 5) if error > 1e-7 else 0
    text = f"{value:z.{places}f} ± {error:.{places}f}".replace("-", "−")
    return text + "%" * percent


def _error(rows: Any, column: str) -> Any:
    return rows["mcse" if column == "value" else f"{column}_mcse"]
