"""Smooth maps from the real line onto the values that a parameter may take."""

import jax
import jax.numpy as jnp

from weibull_jax.numerics.pytrees import Module, Real


class Constraint(Module):
    """The open interval from `low` to `high`. An end that is None is infinite."""

    low: Real = None
    high: Real = None

    @property
    def is_free(self) -> bool:
        return self.low is None and self.high is None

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

    def holds(self, value: Real) -> Real:
        over = True if self.low is None else value >= self.low
        return jnp.isfinite(value) & over & (True if self.high is None else value <= self.high)

    def within(self, other: "Constraint") -> "Constraint":
        """Return the values that both allow."""

        def tighter(pick: Real, a: Real, b: Real) -> Real:
            return b if a is None else a if b is None else pick(a, b)

        return Constraint(
            tighter(jnp.maximum, self.low, other.low), tighter(jnp.minimum, self.high, other.high)
        )
