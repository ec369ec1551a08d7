"""Follow a log density's ridge away from its mode, until the density has died away.

A *walk* moves one coordinate in strides. After each, a search puts the other coordinates back at their best,
so the path may curve. The points reached are its *knots*. The *height* at a knot is the log marginal density
of the moved coordinate, by Laplace's method, and its *fall* is how far that lies below the highest so far.
Ridges place the nested rule's nodes, and show whether a posterior is proper.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from weibull_jax.inference.search import Objective, advance
from weibull_jax.numerics.derivatives import Coordinates, covariance_steps, holding, log_width, times, total
from weibull_jax.numerics.newton import Search
from weibull_jax.numerics.pytrees import Mask, Real, Whole, choose
from weibull_jax.runtime.batches import repeat_each
from weibull_jax.runtime.stages import stage

DEPTH = 62.0  # the fall of the height at which a walk ends
_KNOTS, _MOST_STRIDES, _NEWTON_STEPS = 32, 64, 8
_PIECES = 5  # the strides that a walk down a normal density should take
_NEAR = 0.5  # a search stops at this squared distance from the ridge, in sds, and takes one last step


class Ridge(NamedTuple):
    """The knots of one walk, in arrays of a fixed length. Unused places repeat the last knot.

    Attributes:
        distances: How far the moved coordinate has gone.
        heights: The height at each knot.
        x: Its coordinates.
        slopes: The derivatives of `x` with respect to the distance.
        sds: The standard deviation of the last coordinate, given the others.
        is_walled: Whether the density stops being finite, or drops abruptly, just beyond the last knot.
    """

    distances: Real
    heights: Real
    x: Real
    slopes: Real
    sds: Real
    is_walled: Mask

    @property
    def falls(self) -> Real:
        return jax.lax.cummax(self.heights) - self.heights

    def reach(self, depth: float) -> Real:
        """Return the distance at which the height has fallen so far, or else that of the last knot."""
        roots = jnp.sqrt(self.falls)
        after = jnp.where(roots[-1] ** 2 >= depth, jnp.argmax(roots**2 >= depth), _KNOTS - 1)
        share = (math.sqrt(depth) - roots[after - 1]) / (roots[after] - roots[after - 1])
        gap = self.distances[after] - self.distances[after - 1]
        return self.distances[after - 1] + jnp.where(share < 1, jnp.maximum(share, 0.0), 1.0) * gap

    def at(self, distances: Real) -> tuple[Real, Real]:
        """Return the points and sds at these distances: on cubics between the knots, then on a line."""
        after = jnp.clip((distances[:, None] > self.distances).sum(1), 1, _KNOTS - 1)
        (start, x0, slope0, sd0), (end, x1, slope1, sd1) = (
            (self.distances[i, None], self.x[i], self.slopes[i], self.sds[i]) for i in (after - 1, after)
        )
        gap, beyond = end - start, jnp.maximum(distances[:, None] - end, 0.0)
        u = jnp.where(gap > 0, jnp.minimum((distances[:, None] - start) / gap, 1.0), 1.0)
        bend = u * (1 - u) * ((1 - u) * (gap * slope0 - x1 + x0) - u * (gap * slope1 - x1 + x0))
        return x0 + u * (x1 - x0) + bend + beyond * slope1, sd0 * jnp.exp(u[:, 0] * jnp.log(sd1 / sd0))


class Walk(NamedTuple):
    """The state of one walk.

    Attributes:
        ridge: The knots so far.
        search: The search for the next.
        direction: 1 or -1 in the moved coordinate, and 0 in the rest.
        is_strict: Whether a knot needs its search to find a maximum. A density with corners may have none.
        top: The greatest height so far.
        stride: The length of the present stride.
        shortest: The stride at which to give up.
        knots: The number of knots.
        strides: The number of strides, with those that failed.
    """

    ridge: Ridge
    search: Search
    direction: Real
    is_strict: Mask
    top: Real
    stride: Real
    shortest: Real
    knots: Whole
    strides: Whole
    done: Mask

    @classmethod
    def starting(
        cls,
        x: Coordinates,
        direction: Real,
        held: Mask,
        has_unit: Mask,
        is_strict: bool,
        skip: Mask,
        finds_summit: bool = False,
    ) -> "Walk":
        """Start at x or, if it `finds_summit`, where a search leads from x. `held` coordinates never move."""
        zero, column, no = jnp.zeros_like(x[0]), jnp.zeros(_KNOTS, x.dtype), jnp.asarray(False)
        ridge = Ridge(column, column, column[:, None] + x, column[:, None] + direction, column + 1, no)
        search = Search.at(
            x,
            has_unit=has_unit,
            held=held | ((direction != 0) & (not finds_summit)),
            enough=_NEAR,
            most_steps=30,
        )
        count = jnp.int32(0)
        return cls(
            ridge, search, direction, no | is_strict, zero - jnp.inf, zero, zero, count, count, no | skip
        )


def follow(objective: Objective, own: Any, walks: Walk) -> Ridge:
    """Return the ridges of several walks of one sample, which lie along a first axis."""
    return repeat_each(Partial(_step, objective), own, walks).ridge


def _step(objective: Objective, own: Any, walk: Walk) -> Walk:
    return _stride(walk, advance(walk.search, objective(own, walk.search.trial)))


@stage
def _stride(walk: Walk, search: Search) -> Walk:
    """Once a search has ended, make its point a knot and stride on, or else try a shorter stride."""
    ridge, hessian, is_first = walk.ridge, search.at_best.hessian, walk.knots == 0
    held = search.course.held | (walk.direction != 0)
    steps = covariance_steps(holding(hessian, held), forced=True)
    height = search.at_best.value + jnp.where(search.found, 0.5 * search.gain, 0.0)
    height += jnp.where(walk.is_strict, log_width(steps), 0.0)
    found = search.found | ~walk.is_strict
    top = jnp.fmax(walk.top, jnp.where(found | is_first, height, -jnp.inf))

    # Under a normal density, sqrt(2 * fall) is the distance in sds. So strides aim at even steps of that.
    goal = math.sqrt(2 * DEPTH)
    before, after = (
        jnp.sqrt(2 * jnp.maximum(fall, 0.0)) for fall in (walk.top - ridge.heights[-1], top - height)
    )
    is_good = jnp.isfinite(height) & (is_first | (found & (after < before + 3 * goal / _PIECES + 1)))

    x, last_x, last_slope = search.top, ridge.x[-1], ridge.slopes[-1]
    lean = times(steps.T, times(steps, jnp.where(held, 0.0, times(hessian, walk.direction))))
    secant = jnp.where(is_first, walk.direction, (x - last_x) / walk.stride)
    slope = jnp.where(search.found, walk.direction + lean, secant)
    # Where a search stopped at a wall, the curvature says little of the spread.
    sd, inner_sd = (
        jax.lax.rsqrt(jnp.abs(c)) for c in (total(slope * times(hessian, slope)), hessian[-1, -1])
    )
    is_peak = search.found & (total(slope * times(hessian, slope)) < 0)
    size = 1 + total(jnp.where(search.course.has_unit, jnp.abs(x * walk.direction), 0.0))
    sd = jnp.minimum(sd, jnp.where(is_peak & walk.is_strict, 10.0, 1.0) * size)
    inner_sd = jnp.where(search.found, inner_sd, jnp.minimum(inner_sd, 1 + jnp.abs(x[-1])))

    knot = ridge.distances[-1] + walk.stride, height, x, slope, inner_sd
    is_new = np.arange(_KNOTS) >= walk.knots
    columns = (
        jnp.where(is_new.reshape(-1, *[1] * new.ndim), new, old)
        for new, old in zip(knot, ridge, strict=False)
    )
    aim = jnp.minimum(goal / _PIECES, 1.1 * (goal - after) + 0.2)
    # A long search means that the ridge bends, and a cubic must still be able to follow it between knots.
    growth = jnp.clip(aim / jnp.maximum(after - before, 1e-9), 0.3, jnp.where(search.steps > 4, 1.0, 2.5))
    onward = (
        Ridge._make([*columns, jnp.asarray(False)]),
        jnp.where(is_first, sd * goal / _PIECES, walk.stride * growth),
    )
    is_walled = ~jnp.isfinite(height) | (found & ~(after < before + goal))
    ridge, stride = choose(is_good, onward, (ridge._replace(is_walled=is_walled), 0.3 * walk.stride))

    bend = jnp.where(is_good & ~is_first & search.found, (slope - last_slope) / walk.stride, 0.0)
    guess = ridge.x[-1] + stride * (ridge.slopes[-1] + 0.5 * stride * bend)
    again = Search.at(
        guess, has_unit=search.course.has_unit, held=held, enough=_NEAR, most_steps=_NEWTON_STEPS
    )
    shortest, knots = jnp.where(is_first, 1e-3 * sd, walk.shortest), walk.knots + is_good
    done = (
        (is_good & (after >= goal))
        | ~(stride > shortest)
        | (knots == _KNOTS)
        | (walk.strides >= _MOST_STRIDES)
    )
    strode = Walk(
        ridge,
        again,
        walk.direction,
        walk.is_strict,
        top,
        stride,
        shortest,
        knots,
        walk.strides + 1,
        done | (knots == 0),
    )
    return choose(walk.done, walk, choose(search.done, strode, walk._replace(search=search)))
