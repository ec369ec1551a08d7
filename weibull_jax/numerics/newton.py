"""Newton's method for a maximum, as a state that takes in the function's derivatives one point at a time.

A `Search` names a `trial` point, and `advance` takes the derivatives there and names the next. A trial that
is lower than the best point so far is pulled back towards it. The *gain* is twice the rise that Newton's
step predicts, so it says how far away the maximum still is.

The search never sees the function. So one step serves every likelihood, posterior, profile and
criterion with the same number of coordinates. `inference/search.py` drives it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import (
    Coordinates,
    Derivatives,
    Field,
    conjugate_directions,
    covariance_steps,
    holding,
    times,
    total,
    with_gradient,
)
from weibull_jax.numerics.elementary import computed_once
from weibull_jax.numerics.pytrees import Mask, Real, Whole, choose

ROUGHLY = 0.05  # a `gain` that stops within a quarter of a standard deviation
_FIRST_RADIUS = 2.0
_MOST_FLAT_STEPS = 5


class Course(NamedTuple):
    """What a search is told at its start.

    Attributes:
        held: The coordinates that stay as they are.
        releases: Whether to let those go once the others are at their best.
        has_unit: The coordinates that may be in a unit of time, so that a long step is one that is long
            beside their own size. The others are like logarithms, in which a step of 2 is long.
        enough: A gain at which to stop.
        most_steps: When to give up.
    """

    held: Mask
    releases: Mask
    has_unit: Mask
    enough: Real
    most_steps: Whole


class Search(NamedTuple):
    """The state of one search.

    Attributes:
        trial: The point to look at next.
        best: The highest point so far.
        at_best: The function's derivatives there.
        gain: The squared distance from `best` to the top, in standard deviations.
        radius: The longest step to trust.
        stride: The multiple of Newton's step to take. It grows on an exponential slope, where plain steps
            would all be 1 long.
        flat_steps: How many steps in a row have had nothing left to gain.
        is_walled: Whether the function stops being finite just beyond `best`.
        found: Whether `best` is a maximum, and not only where the search stopped.
    """

    trial: Coordinates
    best: Coordinates
    at_best: Derivatives
    gain: Real
    radius: Real
    stride: Real
    steps: Whole
    flat_steps: Whole
    is_walled: Mask
    found: Mask
    done: Mask
    course: Course

    @classmethod
    def at(
        cls,
        x: Coordinates,
        *,
        has_unit: Mask = False,
        held: Mask = False,
        releases: Mask = False,
        enough: Real = 1e-20,
        most_steps: Whole = 100,
        skip: Mask = False,
    ) -> "Search":
        """Start from x or, if `skip`, be done at once."""
        zero, no, masks = jnp.zeros((), x.dtype), jnp.asarray(False), jnp.zeros(len(x), bool)
        unseen = Derivatives(zero - jnp.inf, jnp.zeros_like(x), -jnp.eye(len(x), dtype=x.dtype))
        course = Course(masks | held, no | releases, masks | has_unit, zero + enough, jnp.int32(most_steps))
        gain, radius, count = zero + jnp.inf, zero + _FIRST_RADIUS, jnp.int32(0)
        return cls(x, x, unseen, gain, radius, zero + 1, count, count, no, no, no | skip, course)

    @property
    def top(self) -> Coordinates:
        """The best guess at the maximum: one more step, where the search stopped early."""
        return jnp.where(self.found[..., None], self.trial, self.best)

    @property
    def is_at_wall(self) -> Mask:
        """Whether it stopped, still climbing, where the function ceases to be finite."""
        return self.is_walled & ~self.found & (self.gain > 1e-3) & (self.at_best.value > -jnp.inf)

    def looking_first_at(self, trial: Coordinates) -> "Search":
        """Return a new search that tries this point first, and backs towards its start if need be."""
        return self._replace(trial=trial, at_best=self.at_best._replace(value=jnp.finfo(trial.dtype).min))

    def advance(self, here: Derivatives) -> "Search":
        """Take in the function's derivatives at `trial`."""
        course = self.course
        unit = 1 + jnp.where(course.has_unit, jnp.abs(self.trial), 0.0)
        is_finite = jnp.isfinite(here.value + total(total(here.hessian)))
        # Near the top a rise is below the function's rounding, so the gain decides instead.
        rounding = by_precision(1e-13, 1e-5) * (1 + jnp.abs(here.value))
        is_better = computed_once(is_finite & (here.value >= self.at_best.value - rounding))

        # The next trial is a step `onward` if this one was better, and otherwise part of the way `back`.
        move, gain, is_concave = _newton_step(here, course.held, unit * self.radius)
        length, last_length = total(jnp.abs(move) / unit), total(jnp.abs(self.trial - self.best) / unit)
        is_creeping = (
            is_concave & (gain > 100) & (self.steps > 0) & (length * self.stride > 0.8 * last_length)
        )
        stride = jnp.where(is_better & is_creeping, 2 * self.stride, 1.0)
        reach = jnp.minimum(stride, self.radius / length)
        wider = jnp.where(stride * length > 0.9 * self.radius, 2 * self.radius, self.radius)
        onward = self.trial + reach * move, self.trial, here, gain, wider
        shorter = self.best + 0.4 * (self.trial - self.best)
        back = shorter, self.best, self.at_best, self.gain, jnp.maximum(0.4 * last_length, 0.05)

        is_flat = gain < by_precision(1e-8, 1e-5)  # the next step squares it
        flat_steps = jnp.where(is_better & ~is_flat, 0, self.flat_steps + (is_better | (self.flat_steps > 0)))
        # On a plateau the gain dies away, but the steps do not.
        is_short = (length < by_precision(1e-3, 2e-2)) | (course.enough >= ROUGHLY)
        is_near = (gain < course.enough) | (is_flat & (self.flat_steps > 0))
        # Where rounding hides even the last small rise, the point before it is as good.
        is_top = computed_once(
            is_finite & is_concave & is_short & is_near & (is_better | (self.flat_steps > 0))
        )
        trial, best, at_best, gain, radius = choose(is_better | is_top, onward, back)

        is_released = course.releases & (is_top | (flat_steps > 0) | (is_better & (gain < 1e-3)))
        is_stuck = ~is_better & (last_length < by_precision(1e-13, 1e-6))
        is_over = is_top | is_stuck | (flat_steps >= _MOST_FLAT_STEPS) | (at_best.value == -jnp.inf)
        after = Search(
            trial,
            best,
            at_best,
            gain,
            radius,
            jnp.maximum(jnp.where(is_better, reach, 1.0), 1.0),
            self.steps + 1,
            jnp.where(is_released, 0, flat_steps),
            ~is_finite | (self.is_walled & (last_length < 1e-2)),
            is_top & ~is_released,
            (is_over & ~is_released) | (self.steps + 1 >= course.most_steps),
            course._replace(held=course.held & ~is_released, releases=course.releases & ~is_released),
        )
        return choose(self.done, self, after)


def _newton_step(here: Derivatives, held: Mask, reach: Real) -> tuple[Coordinates, Real, Mask]:
    """Return a step uphill, the `gain`, and whether it is Newton's own step on a concave function.

    A curvature is raised where it has the wrong sign, or would carry some coordinate beyond its `reach`.
    So one flat direction does not keep the others from their best.
    """
    gradient = jnp.where(held, 0.0, here.gradient)

    def pivot(curvature: Real, row: Real) -> Real:
        least = jnp.abs(total(gradient * row)) * total(jnp.abs(row) / reach)
        return jnp.maximum(jnp.maximum(jnp.abs(curvature), least), by_precision(1e-200, 1e-30))

    rows, curvatures, used = conjugate_directions(holding(here.hessian, held), pivot)
    slopes = times(rows, gradient)
    return times(rows.T, slopes / used), total(slopes**2 / used), (curvatures == used).all()


def stationary(f: Field, x: Coordinates) -> Coordinates:
    """Return x, a maximum of f, with the derivatives that follow from f's gradient being 0 there.

    So `jax.grad` can pass through a maximum without passing through the search that found it.
    """

    def solve(linear: Field, y: Coordinates) -> Coordinates:
        # Where the Hessian is not negative definite, the answer is 0 and spoils no gradient.
        steps = covariance_steps(jax.vmap(linear)(jnp.eye(len(y), dtype=y.dtype)))
        steps = jnp.where(jnp.isfinite(steps), steps, 0.0)
        return -times(steps.T, times(steps, y))

    return jax.lax.custom_root(lambda x: with_gradient(f, x)[1], x, lambda _, start: start, solve)
