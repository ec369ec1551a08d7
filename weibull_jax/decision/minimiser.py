"""The estimate that minimises a smooth expected loss, found as a zero of its slope.

That serves a convex loss with no formula for its estimate. For rough losses, see `search.py`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from weibull_jax.numerics.derivatives import derivative
from weibull_jax.numerics.pytrees import Mask, Real
from weibull_jax.numerics.roots import find_root

LossFunction = Callable[[Real, Real], Real]


class BayesEstimate(NamedTuple):
    """The estimate that minimises the expected loss (NaN if none does), and that minimum.

    `convex` is false if the expected loss was seen not to curve upwards, so that the minimum may be false.
    """

    value: Real
    risk: Real
    convex: Mask = True


def minimise_expected_loss(
    loss: LossFunction, expect: Callable[[Callable[[Real], Real]], Real], middle: Real, spread: Real
) -> BayesEstimate:
    """Walk downhill from the middle of the posterior to a zero of the expected loss's slope."""
    centre, spread = jax.lax.stop_gradient((middle, spread))
    estimate_at = search_scale(loss, centre, spread)

    def risk(estimate: Real) -> Real:
        return expect(lambda g: loss(estimate, g))

    slope = derivative(risk)
    z, found = find_root(lambda z: slope(estimate_at(z)))
    certain = spread == 0
    value = jnp.where(certain, middle, jnp.where(found, estimate_at(z), jnp.nan))
    curvature = jax.vmap(derivative(slope))(jax.lax.stop_gradient(jnp.stack([centre, value])))
    least = risk(value)
    # An expected loss that overflows has a slope of 0, which would pass for a minimum.
    value = jnp.where(jnp.isnan(least) & ~certain, jnp.nan, value)
    return BayesEstimate(value, least, certain | (curvature > 0).all())


def search_scale(loss: LossFunction, centre: Real, spread: Real) -> Callable[[Real], Real]:
    """Map the real line to estimates, in steps of `spread`.

    A loss such as d^2 / estimate has a pole at 0 and false minima beyond it. For those the map
    is exponential, and keeps the centre's sign.
    """
    near_zero = 1e-3 * centre
    pole = ~jnp.isfinite(loss(0 * centre, centre)) & jnp.isfinite(loss(near_zero, centre))
    keeps_sign = (pole | jnp.isnan(loss(-near_zero, centre))) & (centre != 0)
    rate = jnp.where(keeps_sign, jnp.clip(spread / centre, -1.0, 1.0), 0.0)
    return lambda z: jnp.where(keeps_sign, centre * jnp.exp(rate * z), centre + spread * z)
