"""A user's family of two parameters."""

import jax.numpy as jnp
from jax import Array


def burr(t: Array, c: Array, k: Array) -> Array:
    return -k * jnp.log1p(t**c)
