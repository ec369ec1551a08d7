"""Prepare what users pass for compiled code: numbers become float64, and functions are traced afresh."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.tracing.user_function import frozen

T = TypeVar("T")


def as_float64(tree: T) -> T:
    """Return `tree` with float64 leaves, and users' functions as they are now. Every input passes here."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise RuntimeError(
            'weibull_jax needs float64: call jax.config.update("jax_enable_x64", True) at start-up.'
        )

    def convert(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array):
            return np.asarray(leaf, np.float64)
        if jnp.issubdtype(leaf.dtype, jnp.floating) and leaf.dtype != jnp.float64:
            raise TypeError(f"Got {leaf.dtype} input: recreate it in float64, or cast it explicitly.")
        return leaf.astype(jnp.float64)

    return frozen(jax.tree.map(convert, tree))


def single_numbers(tree: T) -> T:
    """Return `tree` in float64, once it is known to hold no array where one number is meant."""
    for path, leaf in jax.tree.leaves_with_path(tree):
        name = (
            getattr(path[-1], "name", getattr(path[-1], "key", "each argument")) if path else "each argument"
        )
        # A plan's `times` is the one field that holds a list.
        if np.ndim(leaf) > (name == "times"):
            raise InputError(f"{name} must be one number here, not a list of them. Use jax.vmap for several.")
    return as_float64(tree)
