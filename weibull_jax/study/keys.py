"""Checks on the keys and lists of a study, from a file or from Python."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from weibull_jax.errors import InputError, suggestion


def table(
    given: Any, allowed: Sequence[str], required: Sequence[str] = (), elsewhere: Iterable[str] = ()
) -> dict[str, Any]:
    """Return a table once its keys are known to be right. Keys `elsewhere` belong at the top of the file."""
    if not isinstance(given, Mapping):
        raise InputError(f"expected a table with keys such as {', '.join(allowed[:3])}, not {given!r}.")
    for key in given:
        if key not in allowed:
            advice = (
                "Move it to the top, above the first [table]."
                if key in elsewhere
                else suggestion(str(key), allowed)
            )
            raise InputError(f"unknown key {key!r}. {advice}")
    for key in required:
        if key not in given:
            raise InputError(f"the key {key!r} is missing.")
    return dict(given)


def listed(given: Any) -> list[Any]:
    """Return a list that is not empty. One value stands for a list of one."""
    if getattr(given, "ndim", 0) == 1:
        given = np.asarray(given).tolist()
    values = list(given) if isinstance(given, list | tuple | range) else [given]
    if not values:
        raise InputError("the list is empty.")
    return values


def distinct(labels: Iterable[Any]) -> None:
    seen = set()
    for label in labels:
        if label in seen:
            # A function's label is its bare name, and every built-in word has a capital.
            is_function = re.search(r"(^|\(|, )[a-z_]\w*($|[,)])", str(label))
            advice = " Give each function its own name, with def." if is_function else ""
            raise InputError(f"{label} appears twice, so its rows could not be told apart.{advice}")
        seen.add(label)
