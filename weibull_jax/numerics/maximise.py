"""The maximum of a smooth function of one or two variables. Its derivatives are implicit."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import Field, Jet, Point, along, axes, moved, principal_steps
from weibull_jax.numerics.node import Real

_MAX_STEPS = 100
_LONGEST_STEP = 2.0


class Climb(NamedTuple):
    """The state of Newton's method with backtracking. `trial` is the point to look at next."""

    trial: Point
    best: Point
    height: Real
    steps: Real
    found: Real
    done: Real

    @classmethod
    def start(cls, x: Point, hopeless: Real = False) -> "Climb":
        return cls(
            x, x, jnp.full_like(x[0], -jnp.inf), jnp.int32(0), jnp.asarray(False), jnp.asarray(hopeless)
        )

    def advance(self, jet: Jet) -> "Climb":
        """Take in the function's jet at `trial`. Once `found`, `trial` is the maximiser."""
        newton, gain = _newton_step(jet.gradient, jet.curvature)
        # Near the top a gain is below the rounding of f, so Newton's own measure decides.
        rounding = by_precision(1e-13, 1e-5) * (1 + jnp.abs(jet.value))
        better = jnp.isfinite(jet.value) & (jet.value >= self.height - rounding)
        halfway = tuple(0.5 * (a + b) for a, b in zip(self.best, self.trial, strict=True))
        trial, best, height = _choose(
            better, (moved(self.trial, newton, 1.0), self.trial, jet.value), (halfway, self.best, self.height)
        )
        found = better & (gain < by_precision(1e-8, 1e-5)) & (self.steps > 0)  # the step then squares it
        done = found | (self.steps + 1 >= _MAX_STEPS)
        return _choose(self.done, self, Climb(trial, best, height, self.steps + 1, found, done))


def maximise(f: Field, start: Point) -> tuple[Point, Real]:
    """Return the maximiser, and whether it was found."""

    def gradient(x: Point) -> Point:
        return tuple(along(f, axis)(x) for axis in axes(x))

    def solve(_: Any, x: Point) -> tuple[Point, Real]:
        end = jax.lax.while_loop(lambda s: ~s.done, lambda s: s.advance(Jet.of(f, s.trial)), Climb.start(x))
        return end.trial, end.found.astype(x[0].dtype)

    mode, found = jax.lax.custom_root(gradient, start, solve, _solve_linear, has_aux=True)
    return mode, found > 0


def _choose(condition: Real, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, other)


def _newton_step(gradient: Point, curvature: tuple[Real, ...]) -> tuple[Point, Real]:
    """Return a step uphill, and the squared distance to the top in standard deviations."""
    move, gain = tuple(jnp.zeros_like(part) for part in gradient), 0.0
    for direction in principal_steps(curvature):
        slope = sum(a * b for a, b in zip(gradient, direction, strict=True))
        move, gain = moved(move, direction, slope), gain + slope**2
    concave = jnp.isfinite(gain)
    diagonal = (curvature[0], curvature[-1])
    move = tuple(
        jnp.where(concave, part, slope / (jnp.abs(bend) + 1e-3))
        for part, slope, bend in zip(move, gradient, diagonal, strict=False)
    )
    shrink = jnp.minimum(1.0, _LONGEST_STEP / sum(jnp.abs(part) for part in move))
    return tuple(shrink * part for part in move), jnp.where(concave, gain, jnp.inf)


def _solve_linear(linear: Any, y: Point) -> Point:
    columns = [linear(axis) for axis in axes(y)]
    if len(y) == 1:
        return (y[0] / columns[0][0],)
    (a, c), (b, d) = columns
    determinant = a * d - b * c
    return (d * y[0] - b * y[1]) / determinant, (a * y[1] - c * y[0]) / determinant
