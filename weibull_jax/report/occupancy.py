"""Which combinations of its axes a study's grid holds.

One table of a grid holds them all. A union of tables may hold few, as when each n has its own censoring
schemes. Tables and plots ask here, so as to avoid empty entries and lines of one point.
"""

from collections.abc import Sequence

import pandas as pd

_MOSTLY = 0.75


def combinations(cells: pd.DataFrame, keys: Sequence[str]) -> int:
    return len(cells[list(keys)].drop_duplicates()) if keys else 1


def crossed(cells: pd.DataFrame, some: Sequence[str], others: Sequence[str]) -> bool:
    """Say whether a table with some keys down the side and the others across would be mostly full."""
    places = combinations(cells, some) * combinations(cells, others)
    return combinations(cells, [*some, *others]) > _MOSTLY * places


def determines(cells: pd.DataFrame, key: str, other: str) -> bool:
    """Say whether each value of the key goes with one value of the other."""
    return combinations(cells, [key, other]) == combinations(cells, [key])
