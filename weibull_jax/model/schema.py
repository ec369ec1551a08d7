"""What a sample holds beside its ages: covariates, and the modes of its failures.

Compiled code takes only numbers. So a column of words, a *factor*, is held as each word's place among the
column's *levels* in sorted order. Modes are held in the same way, with -1 for none.
"""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from weibull_jax.errors import InputError, suggestion
from weibull_jax.numerics.pytrees import Real

NO_MODE = -1.0


class Schema(NamedTuple):
    """`columns` pairs each covariate with its levels, of which a numeric one has none.

    A sample `is_masked` if the mode of some failure may be unknown.
    """

    columns: tuple[tuple[str, tuple[str, ...]], ...] = ()
    modes: tuple[str, ...] = ()
    is_masked: bool = False

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        return dict(self.columns)

    def code(self, name: str, value: Any) -> Real:
        """Return a covariate's value as compiled code takes it, or refuse it."""
        levels = self.levels.get(name, ())
        if isinstance(value, str) and value in levels:
            return float(levels.index(value))
        if levels:
            shown = f" {value!r}" if isinstance(value, str) else " that is a number"
            raise InputError(f"{name} has no level{shown}. {suggestion(str(value), levels)}")
        if isinstance(value, str):
            raise InputError(f"{name} is a number, so it cannot be {value!r}.")
        return value


def as_word(value: Any) -> str | None:
    """Return a level or a mode as text, so that 1, 1.0 and "1" are one. None stands for a missing one."""
    if value is None or str(value).strip() in ("", "nan", "<NA>", "NaT"):
        return None
    is_whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0
    return str(int(value)) if is_whole else str(value)  # type: ignore[call-overload]


def coded(values: Iterable[Any]) -> tuple[tuple[str, ...], np.ndarray]:
    """Return a column's levels, and each row's place among them: NaN where it has no word."""
    values = list(values)
    words = {value: as_word(value) for value in set(values)}
    levels = tuple(sorted({word for word in words.values() if word is not None}))
    places = {value: levels.index(word) for value, word in words.items() if word is not None}
    return levels, np.array([places.get(value, np.nan) for value in values], float)


def keyed(covariates: Mapping[str, Real]) -> dict[str, Real]:
    """Return covariates as they travel beside the parameters, where a coefficient may have the same name."""
    return {covariate_key(name): value for name, value in covariates.items()}


def covariate_key(name: str) -> str:
    return f"at {name}"


def covariates_in(values: Mapping[str, Real]) -> dict[str, Real]:
    return {key: value for key, value in values.items() if key.startswith("at ")}
