"""The maximum of a smooth function of one or two variables. Its derivatives are implicit."""

from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import Field, Point, along, axes, hessian, moved, principal_steps
from weibull_jax.numerics.node import Real

_MAX_STEPS = 100
_LONGEST_STEP = 2.0


def maximise(f: Field, start: Point) -> tuple[Point, Real]:
    """Return the maximiser by Newton's method with backtracking, and whether it converged."""

    def gradient(x: Point) -> Point:
        return tuple(along(f, axis)(x) for axis in axes(x))

    def solve(_: Any, x: Point) -> tuple[Point, Real]:
        def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
            best, height, move, count, _ = state
            trial = moved(best, move, 1.0)
            value = f(trial)
            newton, gain = _newton_step(gradient(trial), hessian(f, trial))
            # Near the top a gain is below the rounding of f, so Newton's own measure decides.
            rounding = by_precision(1e-13, 1e-5) * (1 + jnp.abs(value))
            better = jnp.isfinite(value) & (value >= height - rounding)
            halved = tuple(0.5 * part for part in move)
            best, height, move = jax.tree.map(
                lambda a, b: jnp.where(better, a, b), (trial, value, newton), (best, height, halved)
            )
            return best, height, move, count + 1, better & (gain < by_precision(1e-13, 1e-5))

        rest = tuple(jnp.zeros_like(part) for part in x)
        begin: tuple[Any, ...] = (x, jnp.full_like(x[0], -jnp.inf), rest, 0, False)
        best, _, move, _, found = jax.lax.while_loop(lambda s: ~s[4] & (s[3] < _MAX_STEPS), step, begin)
        return moved(best, move, 1.0), found.astype(x[0].dtype)

    mode, found = jax.lax.custom_root(gradient, start, solve, _solve_linear, has_aux=True)
    return mode, found > 0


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
