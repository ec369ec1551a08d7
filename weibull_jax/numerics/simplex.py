"""Nelder and Mead's search for a maximum. It needs no derivatives, so it can end on a corner."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.derivatives import Coordinates, Field
from weibull_jax.numerics.pytrees import Mask, Real, Whole, choose

_MOST_STEPS, _RESTARTS = 400, 3
_MOVES = np.array([2.0, 1.0, 0.5, -0.5])[:, None]  # to expand, to reflect, and to contract outside and inside


class _Simplex(NamedTuple):
    """The simplex's corners and f at each, from the highest to the lowest."""

    points: Real
    values: Real
    steps: Whole


def simplex_maximum(f: Field, start: Coordinates, units: Coordinates) -> tuple[Coordinates, Real, Mask]:
    """Return the highest point found, its value, and whether the simplex closed in on it.

    A simplex can collapse along a crease, so it is opened out again a few times.
    """
    size = len(start)

    def heights(points: Real) -> Real:
        return jnp.nan_to_num(jax.vmap(f)(points), nan=-jnp.inf, neginf=-jnp.inf)

    def is_open(old: _Simplex) -> Mask:
        return jnp.abs((old.points - old.points[0]) / units).max() > by_precision(1e-8, 1e-4)

    def step(old: _Simplex) -> _Simplex:
        centre = old.points[:-1].mean(0)
        tried = centre + floats(_MOVES) * (centre - old.points[-1])
        # On the first step the corners are only measured. Later, they are there in case all must shrink.
        shrunk = jnp.where(old.steps == 0, old.points, 0.5 * (old.points + old.points[0]))
        found, of_shrunk = jnp.split(heights(jnp.concatenate([tried, shrunk])), [len(_MOVES)])
        onward = jnp.where((found[1] > old.values[0]) & (found[0] > found[1]), 0, 1)
        move = jnp.where(found[1] > old.values[-2], onward, jnp.where(found[1] > old.values[-1], 2, 3))
        is_taken = (old.steps > 0) & ((move < 2) | (found[move] > jnp.maximum(found[1], old.values[-1])))
        moved = old.points.at[-1].set(tried[move]), old.values.at[-1].set(found[move])
        points, values = choose(is_taken, moved, (shrunk, of_shrunk))
        order = jnp.argsort(-values)
        return _Simplex(points[order], values[order], old.steps + 1)

    def opened(turn: Whole, old: _Simplex) -> _Simplex:
        offsets = floats(np.eye(size + 1, size, -1)) * units * jnp.where(turn % 2, -0.1, 0.2)
        first = _Simplex(old.points[0] + offsets, old.values, jnp.int32(0))
        return jax.lax.while_loop(lambda s: is_open(s) & (s.steps < _MOST_STEPS * size), step, first)

    begin = _Simplex(start + jnp.zeros((size + 1, 1)), jnp.zeros(size + 1), jnp.int32(0))
    end = jax.lax.fori_loop(0, _RESTARTS, opened, begin)
    return end.points[0], end.values[0], ~is_open(end) & jnp.isfinite(end.values[0])
