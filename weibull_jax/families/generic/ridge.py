"""Following a log density's ridge away from its mode, until the density has died away.

At each value of the first coordinate the others are at their conditional mode, so the path may curve.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.derivatives import Coordinates, Field, covariance_columns, log_width, moved
from weibull_jax.numerics.maximise import climb
from weibull_jax.numerics.pytrees import Real, choose

_MOST_NEWTON_STEPS = 8


class Path(NamedTuple):
    """Straight pieces, of these `lengths` in the first coordinate and these `slopes` in the others.

    `fall` is that of the first coordinate's log marginal at `end`, by Laplace's method. `is_walled` says that
    the density stopped being finite just beyond.
    """

    lengths: Real
    slopes: Coordinates
    reach: Real
    fall: Real
    end: Coordinates
    is_walled: Real

    def offsets(self, distance: Real) -> Coordinates:
        """Return how far the other coordinates have moved at this distance along the path."""
        covered = jnp.clip(distance - (jnp.cumsum(self.lengths) - self.lengths), 0.0, self.lengths)
        return tuple((slope * covered).sum() for slope in self.slopes)


class _Walk(NamedTuple):
    path: Path
    top: Real
    slope: Coordinates
    step: Real
    turn: Real
    done: Real


def follow(
    f: Field, mode: Coordinates, direction: Coordinates, depth: float, pieces: int, tries: int, strict: bool
) -> Path:
    """Walk from the mode. `direction` is a first step of one standard deviation along the ridge.

    It aims at this many `pieces`. If `strict`, a step counts only if the conditional mode was found there.
    """
    sd, side, goal = jnp.abs(direction[0]), jnp.sign(direction[0]), math.sqrt(2 * depth)

    def on_ridge(x: Coordinates) -> tuple[Coordinates, Real, Real]:
        if len(x) == 1:
            return x, f(x), jnp.asarray(True)
        end = climb(lambda rest: f((x[0], *rest)), x[1:], _MOST_NEWTON_STEPS, roughly=True)
        width = log_width(covariance_columns(end.jet.curvature, forced=True)) if strict else 0.0
        return (x[0], *end.x), end.jet.value + width, end.found | (not strict)

    def step(s: _Walk) -> _Walk:
        path, is_first = s.path, s.turn == 0
        length = jnp.where(is_first, 0.0, s.step)
        x, log_density, found = on_ridge(moved(path.end, (side, *s.slope), length))
        top = jnp.where(is_first, log_density, jnp.fmax(s.top, jnp.where(found, log_density, -jnp.inf)))
        before, after = (jnp.sqrt(2 * jnp.maximum(fall, 0.0)) for fall in (path.fall, top - log_density))
        is_good = jnp.isfinite(log_density) & found & (after < before + 3 * goal / pieces + 1)
        slope = tuple((a - b) / s.step for a, b in zip(x[1:], path.end[1:], strict=True))
        is_turn, is_deep = np.arange(tries) == s.turn, after >= goal
        share = jnp.where(is_deep, (goal - before) / (after - before), 1.0)
        longer = Path(
            jnp.where(is_turn, length, path.lengths),
            tuple(jnp.where(is_turn, new, old) for new, old in zip(slope, path.slopes, strict=True)),
            path.reach + share * length,
            0.5 * after**2,
            x,
            jnp.asarray(False),
        )
        aim = jnp.minimum(goal / pieces, 1.1 * (goal - after) + 0.2)
        growth = jnp.clip(aim / jnp.maximum(after - before, 1e-9), 0.3, 2.5)
        onward = choose(is_first, (path, s.slope, s.step), (longer, slope, s.step * growth))
        shorter = (
            path._replace(is_walled=found & ~(after < before + goal) | ~jnp.isfinite(log_density)),
            s.slope,
            0.3 * s.step,
        )
        path, slope, stride = choose(is_good | is_first, onward, shorter)
        done = (is_good & is_deep) | ~(stride > 1e-3 * sd) | ~jnp.isfinite(top)
        return _Walk(path, top, slope, stride, s.turn + 1, done)

    zero, pieces_so_far = jnp.zeros_like(sd), jnp.zeros(tries, sd.dtype)
    begin = Path(pieces_so_far, (pieces_so_far,) * (len(mode) - 1), zero, zero, mode, jnp.asarray(False))
    slope = tuple(part / sd for part in direction[1:])
    first = _Walk(begin, zero, slope, sd * goal / pieces, jnp.int32(0), jnp.asarray(False))
    return jax.lax.while_loop(lambda s: ~s.done & (s.turn < tries), step, first).path
