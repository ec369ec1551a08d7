"""Tell which rows of the results belong to one estimator, and name it by what sets it apart.

The results have no column for the estimator, only for its *parts*: method, prior, loss, known shape and other
assumptions. The known shape is stored as a number, so an estimator that is told each cell's true shape must
be told from one that fixes the shape at a value that happens to be true in some cells.
"""

import numpy as np
import pandas as pd

from weibull_jax.numerics.digits import distinct
from weibull_jax.report.columns import ESTIMATOR_COLUMNS

SHAPE_ESTIMATED = "shape estimated"
SHAPE_KNOWN = "shape known"
OWN_FAMILY = "own family"
ASSUMING = "assuming "
UNSAID = ("", SHAPE_ESTIMATED, OWN_FAMILY)
# "repeat" numbers the estimators that share every label, such as two functions of one name.
ESTIMATOR_PARTS = (*ESTIMATOR_COLUMNS, "assumes", "repeat")
_OTHER_PARTS = ["method", "prior", "loss", "assumes"]  # of an estimator, beside its known shape


def shape_knowledge(rows: pd.DataFrame, shape: np.ndarray, known_shape: np.ndarray) -> pd.Categorical:
    """Label each row's shape as estimated, known (each cell's own), or fixed at one number in all cells."""
    fixed_codes, fixed_values = pd.factorize(known_shape, sort=True)
    matches = known_shape == shape
    fixed = (fixed_codes >= 0) & ~matches
    if fixed.any():
        fixed |= _fixed_at_the_true_shape(rows.assign(fixed_at=fixed_codes, fixed=fixed), matches)
    labels = [SHAPE_ESTIMATED, SHAPE_KNOWN, *(f"shape fixed at {text}" for text in distinct(fixed_values))]
    codes = np.where(fixed, fixed_codes + 2, matches.astype(int))
    return pd.Categorical.from_codes(codes, labels).remove_unused_categories()


def _fixed_at_the_true_shape(rows: pd.DataFrame, matches: np.ndarray) -> np.ndarray:
    """Find the rows where a shape that is fixed in other cells happens to be the cell's own."""
    rows["fixed_baseline"] = rows["fixed"] & rows["is_baseline"]
    same_estimator = rows.groupby([*_OTHER_PARTS, "fixed_at"], observed=True)
    rows["other_role"] = rows["is_baseline"] != same_estimator["fixed_baseline"].transform("any")
    candidates = rows[matches & same_estimator["fixed"].transform("any")]
    # A study with both kinds has two such rows, equal but for which of them is the baseline.
    chosen = candidates.sort_values("other_role", kind="stable").drop_duplicates(
        ["cell", *_OTHER_PARTS, "target", "measure"]
    )
    return rows.index.isin(chosen.index)


def telling_parts(estimators: pd.DataFrame) -> list[str]:
    """Return the parts in which the estimators (one a row) differ, or the method if there are none."""
    parts = list(ESTIMATOR_PARTS)
    for part in reversed(ESTIMATOR_PARTS):
        others = [other for other in parts if other != part]
        shared = len(set(estimators[part]) - {""}) <= 1
        if part == "method" and "assumes" in parts:
            continue  # an assumption alone does not read as a name
        if others and shared and not estimators.duplicated(others).any():
            parts = others
    return parts


def joined_names(table: pd.DataFrame, parts: list[str]) -> list[str]:
    """Name each row by the given parts, leaving out what goes without saying."""
    return [
        ", ".join(label for label in labels if label not in UNSAID) or labels[-1] or "none"
        for labels in table[parts].itertuples(index=False)
    ]
