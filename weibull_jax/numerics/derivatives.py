"""Forward derivatives, and the covariance that a Hessian implies.

Coordinates are one array, with an element for each free parameter. A function is traced once for all of its
partial derivatives, so the code to compile does not grow with the number of parameters.

Forward mode is used throughout, because it ignores the branch that a `jnp.where` does not take. Reverse mode
would turn a NaN there into a NaN gradient, and users' functions are full of such branches.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.numerics.pytrees import Mask, Real, Whole

T = TypeVar("T")
Coordinates = Any  # an array; or at many points, a sequence of arrays that broadcast together
Field = Callable[[Coordinates], Real]  # a function of the coordinates, such as a log-likelihood


def derivative(f: Callable[[Real], Real]) -> Callable[[Real], Real]:
    """Return f', element by element."""
    return lambda x: with_slope(f, x)[1]


def with_slope(f: Callable[[Real], Real], x: Real) -> tuple[Real, Real]:
    """Return f(x) and f'(x)."""
    x = jnp.asarray(x)
    return jax.jvp(f, (x,), (jnp.ones_like(x),))


def with_gradient(f: Field, x: Coordinates) -> tuple[Any, Any]:
    """Return f(x), and its partial derivatives along a new first axis."""
    axes = jnp.eye(len(x), dtype=x.dtype)
    return jax.vmap(lambda axis: jax.jvp(f, (x,), (axis,)), out_axes=(None, 0))(axes)


class Derivatives(NamedTuple):
    """A function's value and derivatives at one point. The `third` are None unless they were asked for."""

    value: Real
    gradient: Real
    hessian: Real
    third: Real = None

    @classmethod
    def of(cls, f: Field, x: Coordinates, order: int = 2) -> "Derivatives":
        """Return the derivatives of f at x, up to order 2 or 3. If f returns an array, its axes come last."""
        if order == 3:
            lower, slopes = with_gradient(lambda x: cls.of(f, x), x)
            return lower._replace(third=slopes.hessian)
        (value, gradient), (_, hessian) = with_gradient(lambda x: with_gradient(f, x), x)
        return cls(value, gradient, hessian)

    @classmethod
    def by_scalars(cls, f: Field, x: Coordinates, order: int = 2) -> "Derivatives":
        """Do as `of` does, but trace a scalar copy of f for each distinct derivative of the highest order.

        The batch is then the only axis, so a CPU vectorises all of it. That suits a Weibull's short formulas.
        """
        size, found = len(x), {}

        def along(f: Field, axis: int) -> Field:
            return lambda x: jax.jvp(lambda part: f((*x[:axis], part, *x[axis + 1 :])), (x[axis],), (one,))

        one = jnp.ones_like(x[0])
        for axes in combinations_with_replacement(range(size), order):
            nested = f
            for axis in axes:
                nested = along(nested, axis)
            # The nested pairs of value and slope hold a derivative for every subset of these axes.
            parts = jax.tree.leaves(nested(tuple(x)))
            for taken, part in zip(product((0, 1), repeat=order), parts, strict=True):
                subset = tuple(axis for axis, is_taken in zip(axes, taken[::-1], strict=True) if is_taken)
                found[subset] = part

        def tensor(rank: int) -> Real:
            parts = [found[tuple(sorted(axes))] for axes in product(range(size), repeat=rank)]
            return jnp.stack(parts).reshape((size,) * rank)

        return cls(found[()], *map(tensor, range(1, order + 1)))

    def through(self, f: Callable[[Real], Real]) -> "Derivatives":
        """Return the first two derivatives of f of this function, by the chain rule."""
        (value, slope), (_, bend) = with_slope(lambda y: with_slope(f, y), self.value)
        hessian = slope * self.hessian + bend * self.gradient[:, None] * self.gradient
        return Derivatives(value, slope * self.gradient, hessian)

    def plus(self, other: "Derivatives") -> "Derivatives":
        return jax.tree.map(jnp.add, self, other)


def total(array: Real, axis: int = 0) -> Real:
    """Sum over an axis of coordinates. A few are added by hand, which fuses with the code around."""
    if array.shape[axis] > 3:
        return array.sum(axis)
    first, *others = jnp.unstack(array, axis=axis)
    return sum(others, first)


def times(matrix: Real, vector: Real) -> Real:
    """Return a small matrix times a vector. In a batch, XLA's own product would make a call for each."""
    return total(matrix * vector, -1)


def conjugate_directions(hessian: Real, pivot: Callable[[Real, Real], Real]) -> tuple[Real, Real, Real]:
    """Split a quadratic into independent parts, by eliminating its coordinates from the last to the first.

    Row i of the first result moves coordinate i by 1, holds the earlier ones, and keeps the later ones at
    their best. The second result is how fast the function curves down along each row. The third is what
    `pivot(curvature, row)` made of that, and was used in its place.
    """
    size, index = len(hessian), np.arange(len(hessian))

    def eliminate(turn: Whole, state: tuple[Real, ...]) -> tuple[Real, ...]:
        (matrix, rows, found, used), last = state, size - 1 - turn
        curvature = matrix[last, last]
        chosen = pivot(curvature, rows[last])
        slopes = jnp.where(index < last, matrix[last] / chosen, 0.0)[:, None]
        found, used = jnp.where(index == last, curvature, found), jnp.where(index == last, chosen, used)
        return matrix - slopes * matrix[last], rows - slopes * rows[last], found, used

    zeros = jnp.zeros(size, hessian.dtype)
    state: tuple[Real, ...] = -hessian, jnp.eye(size, dtype=hessian.dtype), zeros, zeros
    if size > 3:
        return jax.lax.fori_loop(0, size, eliminate, state)[1:]
    for turn in range(size):
        state = eliminate(turn, state)
    return state[1:]  # type: ignore[return-value]


def covariance_steps(hessian: Real, forced: bool = False) -> Real:
    """Return rows whose outer products sum to the covariance, the inverse of minus a Hessian.

    Each is a step of one standard deviation, independent of the others. They are NaN unless the Hessian is
    negative definite. If `forced`, each curvature takes the sign that it should have.
    """
    rows, _, curvatures = conjugate_directions(
        hessian, lambda curvature, _: jnp.maximum(jnp.abs(curvature), 1e-30) if forced else curvature
    )
    return rows * jax.lax.rsqrt(curvatures)[:, None]


def holding(hessian: Real, held: Mask) -> Real:
    """Return the Hessian with each `held` coordinate made independent of the rest, with variance 1."""
    return jnp.where(held | held[:, None], -jnp.eye(len(held), dtype=hessian.dtype), hessian)


def log_width(steps: Real) -> Real:
    """Return the log of the root of a covariance's determinant, from its `covariance_steps`."""
    return sum(jnp.log(steps[..., i, i]) for i in range(steps.shape[-1]))


@jax.custom_jvp
def with_derivatives_of(value: Real, twin: Real) -> Real:
    """Return `value`, differentiated as `twin` is. Compiled code computes the twin only for a derivative."""
    return value


@with_derivatives_of.defjvp
def _follow_twin(primals: tuple[Real, Real], tangents: tuple[Real, Real]) -> tuple[Real, Real]:
    return with_derivatives_of(*primals), tangents[1]


def without_gradient(tree: T, refusal: str) -> T:
    """Return `tree`. Differentiating it raises an `InputError` with this message."""

    def refuse(primals: Any, tangents: Any) -> Any:
        raise InputError(refusal)

    same = jax.custom_jvp(lambda tree: tree)
    same.defjvp(refuse)
    return same(tree)
