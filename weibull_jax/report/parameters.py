"""The true parameters of the cells, as axes of tables and plots.

A parameter that a cell's family lacks has an empty label. A Weibull's *size* may be its scale, theta or rate,
and the results hold more than one of them. Only one can be an axis, so this file works out which the grid was
given in.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from weibull_jax.numerics.digits import distinct
from weibull_jax.report.columns import BASELINE_COLUMNS, RESULT_COLUMNS

WEIBULL = "Weibull"
# Three ways to give a Weibull's size. One of them is an axis; the others are kept, to stand in on request.
SIZES = ("scale", "theta", "rate")
_KEPT = "kept {}"
# A parameter may share its name with a column that the report adds for its own use.
_WORKING_COLUMNS = (
    *("cell", "estimator", "repeat", "is_baseline", "is_weibull", "set_aside", "groups"),
    *("best", "tied", "few_carry", "side", "score"),
)


def numbers(frame: pd.DataFrame, key: str) -> np.ndarray:
    if key not in frame:
        return np.full(len(frame), np.nan)
    return pd.to_numeric(frame[key], errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def number_labels(values: np.ndarray) -> pd.Categorical:
    codes, found = pd.factorize(values, sort=True)
    return pd.Categorical.from_codes(np.where(codes < 0, len(found), codes), [*distinct(found), ""])


def add_parameters(rows: pd.DataFrame, frame: pd.DataFrame) -> list[str]:
    """Add a column of labels for each parameter to rows that have `family`, and return their keys."""
    values = {
        f"parameter {name}" if name in _WORKING_COLUMNS else name: numbers(frame, name)
        for name in ("shape", *SIZES, *_new_parameters(frame))
    }
    rows["is_weibull"] = weibull = _is_weibull(rows["family"], values)
    by_rate = weibull & ~np.isnan(values["rate"])
    with np.errstate(all="ignore"):
        values["rate"] = np.where(weibull & ~by_rate, 1 / values["theta"], values["rate"])
    given = min(("scale", "theta"), key=lambda key: _clutter(values[key][weibull & ~by_rate]))
    for key, column in values.items():
        rows[key] = number_labels(column)
    for key in SIZES:
        rows[_KEPT.format(key)] = rows[key]
        is_axis = ~weibull | np.where(by_rate, key == "rate", key == given)
        rows[key] = rows[key].where(is_axis, "")
    return list(values)


def with_sizes(rows: pd.DataFrame, asked: Sequence[str]) -> pd.DataFrame:
    """Label the Weibull cells by these of scale, theta and rate, whichever the grid was given in."""
    return rows.assign(
        **{key: rows[_KEPT.format(key)].where(~rows["is_weibull"] | (key in asked), "") for key in SIZES}
    )


def _new_parameters(frame: pd.DataFrame) -> list[str]:
    names = list(frame.columns)
    if "family" not in names or "fitted_family" not in names:
        return []
    between = names[names.index("family") + 1 : names.index("fitted_family")]
    return [name for name in between if name not in (*RESULT_COLUMNS, *BASELINE_COLUMNS, "assumes")]


def _is_weibull(family: pd.Series, values: dict[str, np.ndarray]) -> np.ndarray:
    """A renamed Weibull is known by its theta, which is scale^shape in every cell."""
    with np.errstate(all="ignore"):
        follows = np.isclose(values["theta"], values["scale"] ** values["shape"], rtol=1e-9, atol=0)
    always = pd.Series(follows, family.index).groupby(family, observed=True).transform("all")
    return (always | (family == WEIBULL)).to_numpy()


def _clutter(values: np.ndarray) -> tuple[bool, int, int]:
    """Score how untidy these values are. The size that the grid was given in has fewer, or rounder ones."""
    labels = distinct(pd.unique(values))
    return bool({"inf", "0", "nan"} & set(labels)), len(labels), sum(map(len, labels))
