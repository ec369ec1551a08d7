"""Forward derivatives of functions of a few scalars.

Points are tuples of scalars, not small arrays: under `vmap` the batch is then the only axis, and
every operation vectorises.
"""

import operator
from collections.abc import Callable
from functools import reduce
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.numerics.pytrees import Real

T = TypeVar("T")
Coordinates = tuple[Real, ...]
Field = Callable[[Coordinates], Real]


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


def along(f: Field, *directions: Coordinates) -> Field:
    """Return the derivative of f along each of the directions in turn."""
    if not directions:
        return f
    inner = along(f, *directions[1:])
    return lambda x: jax.jvp(inner, (x,), (directions[0],))[1]


def axes(x: Coordinates) -> list[Coordinates]:
    """Return the unit vectors at x."""
    return [tuple(jnp.full_like(x[0], i == j) for j in range(len(x))) for i in range(len(x))]


def hessian(f: Field, x: Coordinates) -> tuple[Real, ...]:
    """Return the second derivatives on and above the diagonal, row by row: (f_00, f_01, f_11)."""
    units = axes(x)
    return tuple(along(f, a, b)(x) for i, a in enumerate(units) for b in units[i:])


def as_rows(curvature: tuple[Real, ...]) -> list[list[Real]]:
    """Return a `hessian` as a full matrix."""
    size = int((2 * len(curvature)) ** 0.5)
    parts = dict(zip(combinations_with_replacement(range(size), 2), curvature, strict=True))
    return [[parts[min(i, j), max(i, j)] for j in range(size)] for i in range(size)]


def covariance_columns(curvature: tuple[Real, ...], forced: bool = False) -> list[Coordinates]:
    """Return the columns of the lower Cholesky factor of the covariance, the inverse of minus a `hessian`.

    They are NaN unless it is negative definite. If `forced`, each pivot takes the sign that it should have.
    """
    *rest, last = as_rows(curvature)
    pivot = jnp.maximum(jnp.abs(last[-1]), 1e-30) if forced else -last[-1]
    conditional_sd = jax.lax.rsqrt(pivot)
    if not rest:
        return [(conditional_sd,)]
    # Regress the last coordinate on the others, and factor their profile Hessian.
    slopes = tuple(mixed / pivot for mixed in last[:-1])
    profile = tuple(row[j] + slopes[j] * row[-1] for i, row in enumerate(rest) for j in range(i, len(rest)))
    columns = [(*column, dot(slopes, column)) for column in covariance_columns(profile, forced)]
    return [*columns, (*[jnp.zeros_like(conditional_sd)] * len(rest), conditional_sd)]


def log_width(columns: list[Coordinates]) -> Real:
    """Return the log of the root of a covariance's determinant, from its `covariance_columns`."""
    return sum(jnp.log(column[i]) for i, column in enumerate(columns))


def dot(a: Coordinates, b: Coordinates) -> Real:
    return reduce(operator.add, map(operator.mul, a, b))


def moved(x: Coordinates, direction: Coordinates, distance: Real) -> Coordinates:
    return tuple(a + distance * b for a, b in zip(x, direction, strict=True))


class Jet(NamedTuple):
    """A function's value, gradient and `hessian` at one point."""

    value: Real
    gradient: Coordinates
    curvature: tuple[Real, ...]

    @classmethod
    def of(cls, f: Field, x: Coordinates) -> "Jet":
        units = axes(x)
        parts = [
            (a is b, jax.jvp(lambda x, a=a: jax.jvp(f, (x,), (a,)), (x,), (b,)))
            for i, a in enumerate(units)
            for b in units[i:]
        ]
        gradient = tuple(slope for is_diagonal, ((_, slope), _) in parts if is_diagonal)
        return cls(
            parts[0][1][0][0], gradient, tuple(second_derivative for _, (_, (_, second_derivative)) in parts)
        )

    @classmethod
    def stacked(cls, f: Field, x: Coordinates) -> "Jet":
        """The same, from one copy of f and not one for each pair of axes. A large f compiles far sooner."""
        if len(x) == 1:
            return cls.of(f, x)
        first, second = np.triu_indices(len(x))

        def along_pair(a: Coordinates, b: Coordinates) -> Any:
            return jax.jvp(lambda x: jax.jvp(f, (x,), (a,)), (x,), (b,))

        a, b = (
            tuple(jnp.asarray(index == i, part.dtype) for i, part in enumerate(x))
            for index in (first, second)
        )
        (value, slopes), (_, second_derivatives) = jax.vmap(along_pair, out_axes=((None, 0), (0, 0)))(a, b)
        return cls(
            value, tuple(slopes[i] for i in np.flatnonzero(first == second)), tuple(second_derivatives)
        )

    def through(self, f: Callable[[Real], Real]) -> "Jet":
        """Return the jet of f of this function, by the chain rule."""
        (value, slope), (_, second_derivative) = with_slope(lambda y: with_slope(f, y), self.value)
        products = [a * b for i, a in enumerate(self.gradient) for b in self.gradient[i:]]
        curvature = tuple(
            slope * own + second_derivative * both for own, both in zip(self.curvature, products, strict=True)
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
    def of(cls, f: Field, x: Coordinates) -> "Cubic":
        units, second, third = axes(x), {}, []
        for i, j, k in combinations_with_replacement(range(len(x)), 3):
            second[i, j], value = jax.jvp(along(f, units[i], units[j]), (x,), (units[k],))
            third.append(value)
        return cls(tuple(second.values()), tuple(third))

    def along(self, a: Coordinates, b: Coordinates, c: Coordinates) -> Real:
        """Return the third derivative along three directions."""
        values = dict(zip(combinations_with_replacement(range(len(a)), 3), self.third, strict=True))
        indices = product(range(len(a)), repeat=3)
        return sum(values[tuple(sorted((i, j, k)))] * (a[i] * b[j] * c[k]) for i, j, k in indices)  # type: ignore[index]
