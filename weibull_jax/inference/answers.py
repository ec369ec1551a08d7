"""Point estimates and intervals."""

import jax.numpy as jnp

from weibull_jax.inference.status import Cause, Outcome, if_valued, when, worst
from weibull_jax.model.targets import Target, Theta
from weibull_jax.numerics.node import Real


class Estimate(Outcome):
    """An estimate of one target. What does not exist or does not apply is NaN.

    Attributes:
        value: The estimate.
        risk: The posterior expected loss at the estimate; NaN if it is infinite or tail-sensitive.
        se: The MLE's standard error, from the observed information.
        error: The numerical error of `value`: of the integration rule, or of the Monte Carlo average.
    """

    value: Real
    risk: Real
    se: Real
    error: Real

    @classmethod
    def of(
        cls, cause: Real, value: Real, risk: Real = jnp.nan, *, se: Real = jnp.nan, error: Real = jnp.nan
    ) -> "Estimate":
        cause = worst(cause, when(~jnp.isfinite(value), Cause.NO_MINIMUM))
        risk = jnp.where(jnp.isfinite(risk), risk, jnp.nan)
        return cls(cause, *(if_valued(cause, part) for part in (value, risk, se, error)))

    def __repr__(self) -> str:
        return self._describe("value", "risk")


class Interval(Outcome):
    """A confidence or credible interval for one target."""

    lower: Real
    upper: Real

    @classmethod
    def of(cls, cause: Real, lower: Real, upper: Real) -> "Interval":
        cause = worst(cause, when(jnp.isnan(lower) | jnp.isnan(upper), Cause.NO_MINIMUM))
        return cls(cause, if_valued(cause, lower), if_valued(cause, upper))

    def __repr__(self) -> str:
        return self._describe("lower", "upper")


def overflow(target: Target, value: Real) -> Real:
    """Return the cause for a target that floating point cannot hold."""
    lost = ~jnp.isfinite(value)
    return when(lost | (value == 0) if isinstance(target, Theta) else lost, Cause.OVERFLOW)
