"""How much of a full product a grid fills. A union of products may fill little of it."""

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
