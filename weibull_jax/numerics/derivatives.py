"""Forward derivatives of functions of a few scalars.

Points are tuples of scalars, not small arrays: under `vmap` the batch is then the only axis, and
every operation vectorises.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from weibull_jax.numerics.node import Real

Point = tuple[Real, ...]
Field = Callable[[Point], Real]


def derivative(f: Callable[[Real], Real]) -> Callable[[Real], Real]:
    """Return f', element by element."""
    return lambda x: with_slope(f, x)[1]


def with_slope(f: Callable[[Real], Real], x: Real) -> tuple[Real, Real]:
    """Return f(x) and f'(x)."""
    x = jnp.asarray(x)
    return jax.jvp(f, (x,), (jnp.ones_like(x),))


@jax.custom_jvp
def with_derivatives_of(value: Real, twin: Real) -> Real:
    """Return `value`, differentiated as `twin` is. Compiled code computes the twin only for a derivative."""
    return value


@with_derivatives_of.defjvp
def _follow_twin(primals: tuple[Real, Real], tangents: tuple[Real, Real]) -> tuple[Real, Real]:
    return with_derivatives_of(*primals), tangents[1]


def along(f: Field, *directions: Point) -> Field:
    """Return the derivative of f along each of the directions in turn."""
    if not directions:
        return f
    inner = along(f, *directions[1:])
    return lambda x: jax.jvp(inner, (x,), (directions[0],))[1]


def axes(x: Point) -> list[Point]:
    """Return the unit vectors at x."""
    return [tuple(jnp.full_like(x[0], i == j) for j in range(len(x))) for i in range(len(x))]


def hessian(f: Field, x: Point) -> tuple[Real, ...]:
    """Return (f_00,) in one dimension and (f_00, f_01, f_11) in two."""
    units = axes(x)
    return tuple(along(f, a, b)(x) for i, a in enumerate(units) for b in units[i:])


def principal_steps(curvature: tuple[Real, ...]) -> list[Point]:
    """Return vectors d whose outer products d d' sum to the inverse of minus a Hessian."""
    if len(curvature) == 1:
        return [(jax.lax.rsqrt(-curvature[0]),)]
    first, mixed, second = curvature
    tilt = -mixed / second
    step = jax.lax.rsqrt(-(first + tilt * mixed))
    return [(step, tilt * step), (jnp.zeros_like(step), jax.lax.rsqrt(-second))]


def moved(x: Point, direction: Point, distance: Real) -> Point:
    return tuple(a + distance * b for a, b in zip(x, direction, strict=True))
