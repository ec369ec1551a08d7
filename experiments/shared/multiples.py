"""Exact risks of the estimators w·T of theta. The shape is known, and T = Σ t^shape is Gamma(n, theta)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammainc


def multipliers(frame: pd.DataFrame) -> pd.Series:
    """Return w for each row: the MLE, or ExtendedJeffreys(c) under squared error or RelativeLinex(a)."""
    n = frame["n"]
    c = _argument(frame["prior"], "ExtendedJeffreys").fillna(0.5)
    a = _argument(frame["loss"], "RelativeLinex")
    bayes = (-np.expm1(-a / (n + 2 * c)) / a).fillna(1 / (n + 2 * c - 2))
    return bayes.where(frame["prior"] != "", 1 / n)


def relative_mse(n: Any, w: Any) -> Any:
    """Return the MSE over theta²."""
    return n * w**2 + (n * w - 1) ** 2


def mpe(n: Any, w: Any) -> Any:
    return n * w - 1 + 2 * (gammainc(n, 1 / w) - n * w * gammainc(n + 1, 1 / w))


def with_formula(frame: pd.DataFrame) -> pd.DataFrame:
    """Add `w`, the measure's exact value `formula`, and the simulation's z-score `z` against it."""
    n, theta, w = frame["n"], frame["theta"], multipliers(frame)
    by_measure = {"mean": n * w * theta, "mse": relative_mse(n, w) * theta**2, "mpe": mpe(n, w)}
    formula = np.select([frame["measure"] == name for name in by_measure], list(by_measure.values()), np.nan)
    return frame.assign(w=w, formula=formula, z=(frame["value"] - formula) / frame["mcse"])


def _argument(labels: pd.Series, name: str) -> pd.Series:
    return labels.str.extract(rf"^{name}\((.+)\)$")[0].astype(float)
