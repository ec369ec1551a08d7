"""The maximum of a smooth function of a few variables, by Newton's method with backtracking."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import (
    Coordinates,
    Field,
    Jet,
    along,
    axes,
    covariance_columns,
    dot,
    moved,
)
from weibull_jax.numerics.pytrees import Real, choose

_MAX_STEPS = 100
_FIRST_RADIUS = 2.0
_MOST_FLAT_STEPS = 5


class Climb(NamedTuple):
    """The state of the search. `trial` is the point to look at next, at most `radius` from `best`."""

    trial: Coordinates
    best: Coordinates
    best_value: Real
    radius: Real
    steps: Real
    flat_steps: Real
    found: Real
    done: Real

    @classmethod
    def start(cls, x: Coordinates, hopeless: Real = False) -> "Climb":
        low, radius = jnp.full_like(x[0], -jnp.inf), jnp.full_like(x[0], _FIRST_RADIUS)
        return cls(x, x, low, radius, jnp.int32(0), jnp.int32(0), jnp.asarray(False), jnp.asarray(hopeless))

    def improves(self, jet: Jet) -> Real:
        # Near the top a gain is below the rounding of f, so Newton's own measure decides.
        rounding = by_precision(1e-13, 1e-5) * (1 + jnp.abs(jet.value))
        return jnp.isfinite(jet.value + sum(jet.curvature)) & (jet.value >= self.best_value - rounding)

    def advance(self, jet: Jet, most_steps: int = _MAX_STEPS, roughly: bool = False) -> "Climb":
        """Take in the function's jet at `trial`. Once `found`, `trial` is the maximiser."""
        newton, gain, is_concave = _newton_step(jet)
        better, length = self.improves(jet), sum(jnp.abs(part) for part in newton)
        onward = moved(self.trial, newton, jnp.minimum(1.0, self.radius / length))
        wider = jnp.where(length > self.radius, 2 * self.radius, self.radius)
        halfway = tuple(0.5 * (a + b) for a, b in zip(self.best, self.trial, strict=True))
        narrower = jnp.maximum(sum(jnp.abs(a - b) for a, b in zip(self.best, halfway, strict=True)), 0.05)
        trial, best, best_value, radius = choose(
            better, (onward, self.trial, jet.value, wider), (halfway, self.best, self.best_value, narrower)
        )
        is_flat = gain < by_precision(1e-8, 1e-5)  # the step then squares it
        flat_steps = jnp.where(better & ~is_flat, 0, self.flat_steps + (better | (self.flat_steps > 0)))
        if roughly:
            found = better & is_concave & (gain < 0.05)
        else:  # on a plateau the gain dies away, but the steps do not
            is_short = length < by_precision(1e-3, 2e-2) + 1e-7 * sum(jnp.abs(part) for part in best)
            found = better & is_concave & is_flat & is_short & (self.steps > 0)
        done = (
            found
            | (self.steps + 1 >= most_steps)
            | (flat_steps >= _MOST_FLAT_STEPS)
            | (best_value == -jnp.inf)
        )
        after = Climb(trial, best, best_value, radius, self.steps + 1, flat_steps, found, done)
        return choose(self.done, self, after)


class Optimum(NamedTuple):
    """Where a search ended, the function's jet at its last good point, and whether that is a maximum."""

    x: Coordinates
    jet: Jet
    found: Real


def climb(
    f: Field,
    start: Coordinates,
    most_steps: int = _MAX_STEPS,
    *,
    roughly: bool = False,
    hopeless: Real = False,
    jet: Any = None,
) -> Optimum:
    """Search from a point. `roughly` stops within a fraction of a standard deviation. Not differentiable."""

    def step(state: tuple[Climb, Jet]) -> tuple[Climb, Jet]:
        search = state[0]
        here = Jet.stacked(f, search.trial) if jet is None else jet(search.trial)
        return search.advance(here, most_steps, roughly), choose(search.improves(here), here, state[1])

    zero, size = jnp.zeros_like(start[0]), len(start)
    unseen = Jet(zero - jnp.inf, (zero,) * size, (zero,) * (size * (size + 1) // 2))
    end, last = jax.lax.while_loop(lambda state: ~state[0].done, step, (Climb.start(start, hopeless), unseen))
    return Optimum(choose(end.found, end.trial, end.best), last, end.found)


def maximise(f: Field, start: Coordinates) -> tuple[Coordinates, Real]:
    """Return the maximiser, with its implicit derivatives, and whether it was found."""

    def solve(_: Any, x: Coordinates) -> tuple[Coordinates, Real]:
        end = climb(f, x)
        return end.x, end.found.astype(x[0].dtype)

    mode, found = jax.lax.custom_root(_gradient(f), start, solve, _solve_linear, has_aux=True)
    return mode, found > 0


def stationary(f: Field, x: Coordinates) -> Coordinates:
    """Return x, a maximiser of f that was found without derivatives, with those that f implies."""
    return jax.lax.custom_root(_gradient(f), x, lambda _, start: start, _solve_linear)


def remaining_gain(jet: Jet) -> Real:
    """Return the squared distance to the top, in standard deviations."""
    return _newton_step(jet)[1]


def _gradient(f: Field) -> Any:
    return lambda x: tuple(along(f, axis)(x) for axis in axes(x))


def _newton_step(jet: Jet) -> tuple[Coordinates, Real, Real]:
    """Return a step uphill, the squared distance to the top in standard deviations, and if f is concave."""
    move, gain = tuple(jnp.zeros_like(part) for part in jet.gradient), 0.0
    for column in covariance_columns(jet.curvature, forced=True):
        slope = dot(jet.gradient, column)
        move, gain = moved(move, column, slope), gain + slope**2
    return (
        move,
        gain,
        jnp.isfinite(sum(column[i] for i, column in enumerate(covariance_columns(jet.curvature)))),
    )


def _solve_linear(linear: Any, y: Coordinates) -> Coordinates:
    """Solve H x = y for a negative definite H. Where it is not, the answer is 0 and spoils no gradient."""
    rows = [linear(axis) for axis in axes(y)]
    columns = covariance_columns(tuple(row[j] for i, row in enumerate(rows) for j in range(i, len(y))))
    x = tuple(jnp.zeros_like(part) for part in y)
    for column in columns:
        column = tuple(jnp.where(jnp.isfinite(part), part, 0.0) for part in column)
        x = moved(x, column, -dot(y, column))
    return x
