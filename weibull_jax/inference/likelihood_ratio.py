"""The least and greatest value of a target on a contour of the likelihood."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.evidence import Evidence, best_level, profile
from weibull_jax.inference.status import has_value
from weibull_jax.model.likelihood import Section
from weibull_jax.model.targets import Shape, Target
from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.node import Real
from weibull_jax.numerics.roots import find_root

_SIDES = np.array([-1.0, 1.0])
_ZOOMS = 6
_FAN = np.arange(8) - 3.5
_LOG_SHAPE_REACH = 30.0


def likelihood_ratio_bounds(evidence: Evidence, target: Target, drop: Real) -> Real:
    """Return the target's link at both ends of the region within `drop` of the greatest log-likelihood."""
    sample, best = evidence.sample, evidence.maximum
    floor = jnp.where(has_value(evidence.cause), evidence.log_likelihood - drop, jnp.nan)
    unit = jax.lax.stop_gradient(jnp.sqrt(2 * drop / jnp.maximum(sample.failures, 1.0)))

    def link_on_contour(section: Section, side: Real) -> Real:
        top = best_level(section)
        height = section.log_likelihood(top)
        depth = jnp.maximum(height - floor, 1e-12 * drop)
        step = side * jax.lax.stop_gradient(unit * jnp.sqrt(depth / drop))

        def excess(x: Real) -> Real:
            return (height - section.log_likelihood(top + step * jnp.exp(x))) / depth - 1

        x, _ = find_root(excess, reach=12.0, tolerance=by_precision(1e-8, 1e-3), unit_slope=True)
        return target.link(section.at(top + step * jnp.exp(x)))

    if evidence.known_shape:
        section = Section.of(sample, best.shape, best.log_shape)
        return jnp.sort(jax.vmap(lambda side: link_on_contour(section, side))(floats(_SIDES)))

    def shape_bound(side: Real) -> Real:
        def log_shape(x: Real) -> Real:
            return best.log_shape + side * jnp.minimum(unit * jnp.exp(x), _LOG_SHAPE_REACH)

        def excess(x: Real) -> Real:
            return (floor - profile(sample, jnp.exp(log_shape(x)), log_shape(x))) / (2 * drop)

        x, found = find_root(excess, reach=15.0, tolerance=by_precision(1e-9, 1e-3), unit_slope=True)
        return log_shape(x), found

    ends, closed = jax.vmap(shape_bound)(floats(_SIDES))
    if isinstance(target, Shape):
        return jnp.where(closed, ends, floats(_SIDES) * jnp.inf) + 0 * floor

    def link_at(angle: Real) -> Real:
        log_shape = 0.5 * (ends[0] + ends[1]) + 0.5 * (ends[1] - ends[0]) * jnp.cos(angle)
        section = Section.of(sample, jnp.exp(log_shape), log_shape)
        return link_on_contour(section, jnp.where(jnp.sin(angle) < 0, -1.0, 1.0))

    def extreme(side: Real) -> Real:
        def zoom(turn: Real, state: tuple[Real, Real]) -> tuple[Real, Real]:
            spacing = math.pi / 4 / 3.5**turn
            angles = state[0] + spacing * floats(_FAN)
            values = side * jax.vmap(link_at)(angles)
            # At the extreme the angle's own derivative adds nothing.
            return jax.lax.stop_gradient(angles[jnp.argmax(values)]), _summit(values)

        return side * jax.lax.fori_loop(0, _ZOOMS, zoom, (jnp.zeros(()), jnp.zeros(())))[1]

    return jax.vmap(extreme)(floats(_SIDES))


def _summit(values: Real) -> Real:
    """Return the top of the parabola through the greatest value and its neighbours."""
    best = jnp.argmax(values)  # the derivative of `max` is 0/0 if the compiler recomputes the values
    index = jnp.clip(best, 1, values.size - 2)
    before, middle, after = values[index - 1], values[index], values[index + 1]
    bend = 2 * middle - before - after
    curved = (bend > 0) & (middle >= jnp.maximum(before, after)) & (bend < jnp.inf)
    return jnp.where(
        curved, middle + (after - before) ** 2 / (8 * jnp.where(curved, bend, 1.0)), values[best]
    )
