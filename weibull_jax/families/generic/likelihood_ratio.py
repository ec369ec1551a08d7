"""Likelihood-ratio bounds for any family, by pulling the maximum along the target's profile.

The maximum of log L - (link - c)^2 / 2, with the link in suitable units, lies on the profile for every c.
So one search over c, each of whose steps is an ordinary climb, finds where the profile has fallen enough.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from weibull_jax.families.generic.contour import extreme_points
from weibull_jax.families.generic.maximum import RowMaximum
from weibull_jax.inference.delta_method import covariance_steps, first_order_only, link_se
from weibull_jax.model.status import has_value
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.derivatives import Coordinates
from weibull_jax.numerics.maximise import climb, remaining_gain
from weibull_jax.numerics.pytrees import Real, choose

_STIFFNESS = 10.0  # of the pull, against the likelihood's own curvature
_MOST_PULLS = 30
_FURTHEST, _FURTHEST_LOG = 1e4, 60.0  # in standard errors, and in a logarithm: beyond them an end is open


class _Pull(NamedTuple):
    """Distances are in standard errors. The pull is towards `goal`, and `x` is where it last led."""

    goal: Real
    low: Real
    high: Real
    x: Coordinates
    reached: Real
    force: Real
    steps: Real
    is_closed: Real
    is_open: Real


def likelihood_ratio_bounds(likelihood: RowMaximum, target: Target, drop: Real) -> Real:
    still, aim, depth = jax.lax.stop_gradient((likelihood, target, drop))
    transform, score = still.transform, jnp.sqrt(2 * depth)
    steps = covariance_steps(still)
    centre, se = aim.link(transform.base), link_se(transform, steps, aim)
    furthest = jnp.where(aim.may_be_zero, _FURTHEST, jnp.minimum(_FURTHEST, _FURTHEST_LOG / se))
    hopeless = ~(has_value(still.cause) & (se > 0) & jnp.isfinite(centre))
    witnesses = jax.vmap(lambda x: aim.link(transform.point(tuple(x))))(extreme_points(still, steps, depth))

    def end(side: Real) -> Real:
        def distance(x: Coordinates) -> Real:
            return side * (aim.link(transform.point(x)) - centre) / se

        def pull(s: _Pull) -> _Pull:
            top = climb(
                lambda x: still(transform.point(x)) - 0.5 * _STIFFNESS * (distance(x) - s.goal) ** 2, s.x, 60
            )
            reached = distance(top.x)
            force = _STIFFNESS * (s.goal - reached)
            fall = still.log_likelihood - still(transform.point(top.x))
            root, is_inside = jnp.sqrt(2 * jnp.maximum(fall, 1e-12)), fall < depth
            low, high = jnp.where(is_inside, s.goal, s.low), jnp.where(is_inside, s.high, s.goal)
            newton = reached + (score - root) * root / force + force * score / root / _STIFFNESS
            is_safe = (newton > low) & (newton < jnp.minimum(high, 3 * s.goal))
            goal = jnp.where(is_safe, newton, jnp.minimum(0.5 * (low + high), 3 * s.goal))
            # The other parameters may run onto a plateau, where the profile is still what it is.
            is_top = top.found | (remaining_gain(top.jet) < 1e-6)
            is_closed = is_top & (jnp.abs(root - score) < by_precision(1e-5, 1e-2))
            is_open = is_inside & (s.goal > furthest) & (fall > -1e-6)
            # A mean turns infinite at finite parameters, which a pull can only near. So look just past it.
            past = transform.point(
                tuple(x + 0.01 * (x - x0) for x, x0 in zip(top.x, transform.origin, strict=True))
            )
            beyond = side * aim.link(past)
            is_infinite = (beyond == jnp.inf) & (still.log_likelihood - still(past) < depth)
            is_open, reached = is_open | is_infinite, jnp.where(is_infinite, s.goal, reached)
            pulls = jnp.where((fall < -1e-6) | (high - low < 1e-9), _MOST_PULLS, s.steps + 1)
            x = choose(is_inside | is_top, top.x, s.x)
            after = _Pull(goal, low, high, x, reached / s.goal, force, pulls, is_closed, is_open)
            # On its way to the other end a climb may overshoot and stick there. A gentler pull keeps clear.
            gentler = s._replace(goal=0.5 * (s.low + s.goal), steps=s.steps + 1)
            return choose(~is_top & (beyond == -jnp.inf), gentler, after)

        zero, no = jnp.zeros_like(se), jnp.asarray(False)
        begin = _Pull(
            score * (1 + 1 / _STIFFNESS) + zero,
            zero,
            zero + jnp.inf,
            transform.origin,
            zero,
            zero,
            jnp.int32(0),
            no,
            no,
        )
        found = jax.lax.while_loop(
            lambda s: ~(s.is_closed | s.is_open | hopeless) & (s.steps < _MOST_PULLS), pull, begin
        )
        # One of Newton's steps along the profile, which also carries the derivative.
        point = likelihood.transform.point(first_order_only(found.x, target.link(likelihood.maximum) + drop))
        excess = likelihood(point) - likelihood.log_likelihood + drop
        link = target.link(point) + side * se * excess / jnp.where(found.is_closed, found.force, jnp.inf)
        open_end = jnp.where(found.reached > 0.5, side * jnp.inf, link)  # or else the target's own limit
        link = jnp.where(found.is_closed, link, jnp.where(found.is_open, open_end, jnp.nan))
        # The search is local, and a mean may leap to infinity elsewhere within the region.
        seen = jnp.nanmax(side * witnesses)
        is_passed = seen > side * link + by_precision(1e-3, 5e-2) * se
        link = jnp.where(seen == jnp.inf, side * jnp.inf, jnp.where(is_passed, jnp.nan, link))
        return jnp.where(se == 0, target.link(likelihood.maximum), link)

    return jax.vmap(end)(floats([-1.0, 1.0]))
