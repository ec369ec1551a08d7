"""Forward derivatives of functions of a few scalars.

Points are tuples of scalars, not small arrays: under `vmap` the batch is then the only axis, and
every operation vectorises.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from weibull_jax.errors import InputError
from weibull_jax.numerics.node import Real

T = TypeVar("T")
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


class Jet(NamedTuple):
    """A function's value, gradient and `hessian` at one point."""

    value: Real
    gradient: Point
    curvature: tuple[Real, ...]

    @classmethod
    def of(cls, f: Field, x: Point) -> "Jet":
        units = axes(x)
        parts = [
            (a is b, jax.jvp(lambda x, a=a: jax.jvp(f, (x,), (a,)), (x,), (b,)))
            for i, a in enumerate(units)
            for b in units[i:]
        ]
        gradient = tuple(slope for is_diagonal, ((_, slope), _) in parts if is_diagonal)
        return cls(parts[0][1][0][0], gradient, tuple(bend for _, (_, (_, bend)) in parts))

    def through(self, f: Callable[[Real], Real]) -> "Jet":
        """Return the jet of f of this function, by the chain rule."""
        (value, slope), (_, bend) = with_slope(lambda y: with_slope(f, y), self.value)
        products = [a * b for i, a in enumerate(self.gradient) for b in self.gradient[i:]]
        curvature = tuple(
            slope * own + bend * both for own, both in zip(self.curvature, products, strict=True)
        )
        return Jet(value, tuple(slope * part for part in self.gradient), curvature)


def without_gradient(tree: T, refusal: str) -> T:
    """Return `tree`. Differentiating it raises an `InputError` with this message."""

    def refuse(primals: Any, tangents: Any) -> Any:
        raise InputError(refusal)

    same = jax.custom_jvp(lambda tree: tree)
    same.defjvp(refuse)
    return same(tree)


class Cubic(NamedTuple):
    """A function's second and third derivatives at one point, each once, in order of their indices."""

    second: tuple[Real, ...]
    third: tuple[Real, ...]

    @classmethod
    def of(cls, f: Field, x: Point) -> "Cubic":
        units, second, third = axes(x), {}, []
        for i, j, k in combinations_with_replacement(range(len(x)), 3):
            second[i, j], value = jax.jvp(along(f, units[i], units[j]), (x,), (units[k],))
            third.append(value)
        return cls(tuple(second.values()), tuple(third))

    def along(self, a: Point, b: Point, c: Point) -> Real:
        """Return the third derivative along three directions."""
        values = dict(zip(combinations_with_replacement(range(len(a)), 3), self.third, strict=True))
        indices = product(range(len(a)), repeat=3)
        return sum(values[tuple(sorted((i, j, k)))] * (a[i] * b[j] * c[k]) for i, j, k in indices)  # type: ignore[index]
