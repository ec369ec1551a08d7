"""Checks on the numbers that users pass, and helpers for code that may be traced.

A value is *traced* when JAX stands a placeholder in for it, as under `jit`, `vmap` or `grad`. It then has a
shape but no number to check. A float32 study traces the same code in single precision, so constants and
tolerances go through `floats` and `by_precision`.
"""

import numbers
from itertools import repeat
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError, suggestion
from weibull_jax.numerics.pytrees import Real

_DOMAINS: dict[str, tuple[Any, str]] = {
    "finite": (np.isfinite, "a finite number"),
    "positive": (lambda x: np.isfinite(x) & (x > 0), "a positive number"),
    "nonnegative": (lambda x: np.isfinite(x) & (x >= 0), "zero or a positive number"),
    "nonzero": (lambda x: np.isfinite(x) & (x != 0), "a number other than 0"),
    "probability": (lambda x: (x > 0) & (x < 1), "between 0 and 1, both excluded"),
    "share": (lambda x: (x >= 0) & (x < 1), "at least 0 and below 1"),
}


def is_traced(*values: Any) -> bool:
    """Say whether any leaf is abstract, as under `jit`, `vmap` or `grad`."""
    return any(map(isinstance, jax.tree_util.tree_leaves(values), repeat(jax.core.Tracer)))


def real(value: Any, name: str, domain: str = "finite") -> Real:
    """Return `value` as a float, or an array of floats, once it is known to lie in `domain`."""
    if is_traced(value):
        return jnp.asarray(value)
    holds, wanted = _DOMAINS[domain]
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiu" or not np.all(holds(array)):
        raise InputError(f"{name} must be {wanted}, not {value!r}.")
    if isinstance(value, jax.Array):
        return value  # keeps its dtype, so that float32 is caught where it is used
    return float(array) if array.ndim == 0 else array.astype(np.float64)


def number(value: Any, name: str, domain: str = "finite") -> float:
    """Return `value` as a plain float in `domain`."""
    if is_traced(value) or np.ndim(real(value, name, domain)):
        raise InputError(f"{name} must be one plain number, not {value!r}.")
    return float(value)


def whole(value: Any, name: str, low: int, high: int) -> int:
    """Return `value` as an int from `low` to `high`."""
    if is_traced(value):
        raise InputError(
            f"{name} is a whole number, so it cannot be differentiated, batched or traced. "
            "Pass a plain int, and loop over the values to compare."
        )
    if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    count = int(value)  # type: ignore[call-overload]
    if not low <= count <= high:
        limit = f"at least {low:,}" if count < low else f"at most {high:,}"
        raise InputError(f"{name} must be {limit}, not {count:,}.")
    return count


def one_of(value: object, name: str, choices: tuple[str, ...]) -> str:
    """Return an option's value in lower case, once it is known to be among the choices."""
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggestion(str(value), choices)}")
    return value.lower()


def floats(constant: Any) -> Real:
    """Return a constant array in the precision being traced.

    Without this, JAX would keep a shared NumPy array in the precision in which it first met it.
    """
    return jnp.asarray(constant, float)


def by_precision(double: float, single: float) -> float:
    """Choose a constant for the precision being traced. Only a float32 study traces in single."""
    return double if jax.config.jax_enable_x64 else single  # type: ignore[attr-defined]
