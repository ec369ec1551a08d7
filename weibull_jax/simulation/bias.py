"""Refuse a gradient that would miss a jump."""

import jax
import jax.numpy as jnp

from weibull_jax.errors import InputError
from weibull_jax.numerics.node import Real


def held_fixed(value: Real, reason: str) -> Real:
    """Return `value`. A derivative in anything that it depends on is refused, with the reason."""

    @jax.custom_jvp
    def held(value: Real) -> Real:
        return value

    @held.defjvp
    def refuse(primals: Real, tangents: Real) -> Real:
        raise InputError(reason)

    return held(jnp.asarray(value))
