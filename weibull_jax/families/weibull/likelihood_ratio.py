"""A Weibull's likelihood-ratio interval: the least and greatest value of a target within a contour.

The *contour* is the curve on which the log-likelihood lies a given `drop` below its maximum. The profile
likelihood gives its two *tips*, the least and the greatest shape. At each shape between them it has a lower
and an upper intercept. An angle runs once round the contour, and the target's *link*, its value mapped onto
the real line, is minimised and maximised over that angle.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.weibull.maximum import WeibullMaximum, best_intercept, profile
from weibull_jax.families.weibull.power_sums import LikelihoodGivenShape
from weibull_jax.inference.delta_method import first_order_only
from weibull_jax.model.status import has_value
from weibull_jax.model.targets import Shape, Target
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import derivative
from weibull_jax.numerics.pytrees import Mask, Real
from weibull_jax.numerics.roots import find_root

_LOG_SHAPE_REACH = 30.0


def likelihood_ratio_bounds(likelihood: WeibullMaximum, target: Target, drop: Real) -> Real:
    """Return the target's link at both ends of the region within `drop` of the greatest log-likelihood."""
    sample, best, sides = likelihood.sample, likelihood.maximum, jnp.array([-1.0, 1.0])
    floor = jnp.where(has_value(likelihood.cause), likelihood.log_likelihood - drop, jnp.nan)
    failures = jnp.where(sample.failures > 0, sample.failures, 1.0)

    def intercept_on_contour(given_shape: LikelihoodGivenShape, side: Real) -> Real:
        top = best_intercept(given_shape)
        greatest = given_shape.log_likelihood(top)
        depth = jnp.maximum(greatest - floor, 1e-14 * drop)
        if given_shape.weights is None:
            return top + _gamma_contour(depth / failures, side)
        step = side * jax.lax.stop_gradient(jnp.sqrt(2 * depth / failures))

        def excess(x: Real) -> Real:
            return (greatest - given_shape.log_likelihood(top + step * jnp.exp(x))) / depth - 1

        x, _ = find_root(excess, reach=12.0, tolerance=by_precision(1e-8, 1e-3), unit_slope=True)
        return top + step * jnp.exp(x)

    def shape_on_contour(side: Real) -> tuple[Real, Mask]:
        unit = jax.lax.stop_gradient(jnp.sqrt(1.5 * drop / failures))

        def log_shape(x: Real) -> Real:
            return best.log_shape + side * jnp.minimum(unit * jnp.exp(x), _LOG_SHAPE_REACH)

        def excess(x: Real) -> Real:
            fall = likelihood.log_likelihood - profile(sample, jnp.exp(log_shape(x)), log_shape(x))
            return 0.5 * jnp.log(jnp.maximum(fall, 1e-30) / drop) + 0 * floor

        x, found = find_root(excess, reach=15.0, tolerance=by_precision(1e-7, 1e-3), unit_slope=True)
        return log_shape(x), found

    if likelihood.known_shape:
        known = LikelihoodGivenShape.of(sample, best.shape, best.log_shape)
        ends = jax.vmap(lambda side: intercept_on_contour(known, side))(sides)
        if target.linear_in_intercept:
            return jnp.sort(jnp.broadcast_to(target.link(known.at(ends)), (2,)))
    else:
        ends, closed = jax.vmap(shape_on_contour)(sides)
        if isinstance(target, Shape):
            return jnp.where(closed, ends, sides * jnp.inf) + 0 * floor

    def link_at(angle: Real) -> Real:
        between = 0.5 * (ends[0] + ends[1]) + 0.5 * (ends[1] - ends[0]) * jnp.cos(angle)
        if likelihood.known_shape:
            return target.link(known.at(between))
        given_shape = LikelihoodGivenShape.of(sample, jnp.exp(between), between)
        return target.link(
            given_shape.at(intercept_on_contour(given_shape, jnp.where(jnp.sin(angle) < 0, -1.0, 1.0)))
        )

    lower, upper = _extremes(link_at, 4 if target.linear_in_intercept else 32)
    inside = target.link(best)  # a user's target may peak within the contour
    return jnp.stack([jnp.minimum(lower, inside), jnp.maximum(upper, inside)])


def _extremes(f: Callable[[Real], Real], looks: int) -> Real:
    """Return the least and greatest value of a function of an angle.

    The searches start from its values at `looks` evenly spaced angles. Four are enough if it is like a
    cosine.
    """
    angles = jnp.asarray(2 * math.pi / looks * (np.arange(looks) + 0.5), float)
    values = jax.lax.stop_gradient(jax.vmap(f)(angles))

    def extreme(side: Real) -> Real:
        start = angles[jnp.argmax(side * values)]
        if looks == 4:
            start = jnp.arctan2(side * values @ jnp.sin(angles), side * values @ jnp.cos(angles))
            start = jnp.sign(start + 1e-9) * jnp.clip(jnp.abs(start), 0.02, math.pi - 0.02)  # off the tips
        stride, size = math.pi / looks, values.max() - values.min()

        def fall(x: Real) -> Real:
            slope = side * derivative(f)(start + stride * x)
            return -slope * 2 / (stride * jnp.where(size > 0, size, 1.0))

        x, _ = find_root(fall, reach=2.0 * looks, tolerance=by_precision(3e-5, 1e-2), unit_slope=True)
        return f(first_order_only(start + stride * x, x))

    return jax.vmap(extreme)(jnp.array([-1.0, 1.0]))


def _gamma_contour(depth: Real, side: Real) -> Real:
    """Solve exp(x) - 1 - x = depth on one side of 0: the log-likelihood's drop for each failure."""
    w = side * jnp.sqrt(2 * depth)
    far = jnp.where(side < 0, -1 - depth, jnp.log1p(depth + jnp.log1p(depth)))
    series = w - w**2 / 6 + w**3 / 36
    x = jnp.where(depth < 2, series, far)
    for _ in range(3):
        slope = jnp.expm1(x)
        x -= (slope - x - depth) / slope
    return jnp.where(depth < 1e-7, series, x)
