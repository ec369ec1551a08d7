"""Measures as ratios to the baseline's, with errors that allow for the shared samples."""

from dataclasses import replace

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.report.labelled import Labelled
from weibull_jax.report.ranking import CONTEST

_MOSTLY = 0.9


def ratios(results: Labelled) -> Labelled:
    """Replace the value and error of ranked rows by those of the ratio."""
    if results.baseline is None:
        raise InputError(
            "A ratio needs a baseline: set baseline = true for one estimator, and keep its rows."
        )
    rows = results.rows
    inherited = ["failed", "warned", "few_carry"]
    baseline = rows.loc[rows["is_baseline"], [*CONTEST, "value", "mcse", "used", *inherited]]
    rows = rows.merge(baseline, on=CONTEST, how="left", suffixes=("", "_baseline"))
    divisor = rows["value_baseline"].where(rows["value_baseline"] != 0)
    ratio = rows["value"] / divisor
    own, other, paired = ((rows[key] / divisor) ** 2 for key in ("mcse", "mcse_baseline", "difference_mcse"))
    # The delta method, with the covariance that the error of the paired difference implies.
    variance = ratio * paired + (1 - ratio) * own + ratio * (ratio - 1) * other
    # Failures, or rows from another run, leave the three errors on different samples. A few can make that
    # sum negative; with many, it is safer to take the two values as independent.
    shared = rows["paired"] >= _MOSTLY * np.maximum(rows["used"], rows["used_baseline"])
    variance = variance.where(variance >= 0, paired).where(shared, own + ratio**2 * other)
    rows["value"], rows["mcse"] = ratio, np.sqrt(variance.mask(rows["is_baseline"]))
    for key in inherited:
        rows[key] = np.fmax(rows[key].astype(float), rows[f"{key}_baseline"].astype(float))
    return replace(results, rows=rows)
