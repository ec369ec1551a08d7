"""Smooth maps from the real line onto the values that a parameter may take.

Searches and integrals work in a *coordinate* x, which may be any real number. `value(x)` is the parameter,
and `log_slope(x)` is the log of the map's Jacobian.

A `Constraint` leaves out its ends, which lie at infinite x. A `Fold` reaches an end and turns back there, so
a maximum on that end is an ordinary maximum in x, and needs no search of its own.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.pytrees import Mask, Module, Real, static


class Constraint(Module):
    """The open interval from `low` to `high`. An end that is None is infinite."""

    low: Real = None
    high: Real = None

    @property
    def is_free(self) -> bool:
        return self.low is None and self.high is None

    @property
    def open(self) -> "Constraint":
        """The map onto the same values that leaves out the ends."""
        return self

    def value(self, x: Real) -> Real:
        if self.low is None:
            return x if self.high is None else self.high - jnp.exp(-x)
        return self.low + (jnp.exp(x) if self.high is None else (self.high - self.low) * jax.nn.sigmoid(x))

    def log_value(self, x: Real) -> Real:
        """Return the log of `value`, which must be positive, without passing through an overflow."""
        if self.high is not None:
            return jnp.log(self.value(x))
        return jnp.where(self.low == 0, x, jnp.log(self.value(jnp.where(self.low == 0, 0.0, x))))

    def coordinate(self, value: Real) -> Real:
        """Undo `value`. The result is infinite at an end and beyond it."""
        if self.is_free:
            return value
        over = 0.0 if self.low is None else jnp.log(jnp.maximum(value - self.low, 0.0))
        return over - (0.0 if self.high is None else jnp.log(jnp.maximum(self.high - value, 0.0)))

    def log_slope(self, x: Real) -> Real:
        if self.low is None:
            return 0 * x if self.high is None else -x
        if self.high is None:
            return x
        return jnp.log(self.high - self.low) + jax.nn.log_sigmoid(x) + jax.nn.log_sigmoid(-x)

    def holds(self, value: Real) -> Mask:
        over = True if self.low is None else value >= self.low
        return jnp.isfinite(value) & over & (True if self.high is None else value <= self.high)

    def within(self, other: "Constraint") -> "Constraint":
        """Return the values that both allow."""

        def tighter(pick: Callable[[Real, Real], Real], a: Real, b: Real) -> Real:
            return b if a is None else a if b is None else pick(a, b)

        return Constraint(
            tighter(jnp.maximum, self.low, other.low), tighter(jnp.minimum, self.high, other.high)
        )


class Positive(Constraint):
    """The commonest constraint, in a form that holds no numbers and so compiles to the least code."""

    low: Real = static(default=0.0)

    def log_value(self, x: Real) -> Real:
        return x

    def within(self, other: Constraint) -> Constraint:
        is_looser = other.high is None and isinstance(other.low, float | None) and not other.low
        return self if is_looser else super().within(other)


class Scaled(Constraint):
    """Any real number, measured in a `unit` in which a change of 1 is large, as it is in a logarithm."""

    unit: Real = 1.0

    def value(self, x: Real) -> Real:
        return self.unit * x

    def coordinate(self, value: Real) -> Real:
        return value / self.unit

    def log_slope(self, x: Real) -> Real:
        return jnp.log(self.unit) + 0 * x

    def within(self, other: Constraint) -> Constraint:
        return self if other.is_free else other


class Fold(Constraint):
    """An interval that holds the ends that are `closed`. The first of those lies at x = 0.

    With both closed, the other lies at pi / 2. With an infinite end, x = 1 is about a `unit` from the first.
    """

    unit: Real = None
    closed: tuple[bool, bool] = static(default=(True, True))

    @property
    def open(self) -> Constraint:
        return Constraint(self.low, self.high)

    def value(self, x: Real) -> Real:
        near, far, side = self._ends
        if far is None:
            return near + side * self.unit * jnp.sinh(x) ** 2
        if all(self.closed):
            return jnp.where(jnp.sin(x) ** 2 == 1, far, near + (far - near) * jnp.sin(x) ** 2)
        return jnp.where(
            jnp.abs(x) < 1, near + (far - near) * jnp.tanh(x) ** 2, far + (near - far) / jnp.cosh(x) ** 2
        )

    def log_value(self, x: Real) -> Real:
        return jnp.log(self.value(x))

    def coordinate(self, value: Real) -> Real:
        near, far, side = self._ends
        if far is None:
            return jnp.arcsinh(jnp.sqrt(jnp.maximum(side * (value - near), 0.0) / self.unit))
        root = jnp.sqrt(jnp.clip((value - near) / (far - near), 0.0, 1.0))
        return jnp.arcsin(root) if all(self.closed) else jnp.arctanh(root)

    def log_slope(self, x: Real) -> Real:
        return jnp.log(jnp.abs(with_slope(self.value, x)[1]))

    def nearest_end(self, x: Real) -> Real:
        """Return the coordinate of the nearest closed end."""
        return 0.5 * math.pi * jnp.round(x / (0.5 * math.pi)) if all(self.closed) else 0 * x

    @property
    def _ends(self) -> tuple[Real, Real, int]:
        """The end at x = 0, the other end, and the way from one to the other."""
        return (self.low, self.high, 1) if self.closed[0] else (self.high, self.low, -1)
