"""The answers that methods return: point estimates, probabilities and intervals.

Each carries a `cause`, the status code that says why it is doubtful or missing. Methods build them with `of`,
which puts NaN in place of every number where the cause leaves no value.
"""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from weibull_jax.model.point import Point
from weibull_jax.model.status import Cause, Codes, Outcome, cause_if, if_valued, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.pytrees import Real

_NO_RISK = (
    "The estimate stands, but no risk is given: the posterior expected loss is infinite, or depends on a far "
    "tail that cannot be integrated to the tolerance. The risk needs a higher moment than the estimate does."
)


class Estimate(Outcome):
    """An estimate of one target. What does not exist or does not apply is NaN.

    Attributes:
        value: The estimate.
        risk: The posterior expected loss at the estimate; NaN if it is infinite or tail-sensitive.
        se: The MLE's standard error, from the observed information.
        error: The numerical error of `value`: of the integration rule, or of the Monte Carlo average.

    Example:
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]))
        >>> estimate = fit.estimate(wj.Scale())
        >>> print(f"{estimate.value:.1f} with standard error {estimate.se:.1f}", estimate.status)
        38.5 with standard error 7.8 ok
    """

    value: Real
    risk: Real
    se: Real
    error: Real

    @classmethod
    def of(
        cls, cause: Codes, value: Real, risk: Real = jnp.nan, *, se: Real = jnp.nan, error: Real = jnp.nan
    ) -> Self:
        cause = worst(cause, cause_if(~jnp.isfinite(value), Cause.NO_MINIMUM))
        risk = jnp.where(jnp.isfinite(risk), risk, jnp.nan)
        return cls(cause, *(if_valued(cause, part) for part in (value, risk, se, error)))

    def trimmed(self, risk: bool) -> "Estimate":
        """Drop all but the value if no risk was asked for, since each array that is returned costs time."""
        return self if risk else Estimate(self.cause, self.value, None, None, None)

    @property
    def message(self) -> Any:
        """Why the status is not "ok" and what to do, or why there is no risk. Not available inside `jit`."""
        lacks_risk = (np.asarray(self.cause) == 0) & np.isnan(self.risk) & np.isnan(self.se)
        return np.where(lacks_risk, _NO_RISK, self._text(2)).astype(object)[()]

    def __repr__(self) -> str:
        return self._describe("value", "risk")


class PlainEstimate(Estimate):
    """A number that has no risk: a posterior probability, or an estimate that uses no posterior."""

    @property
    def message(self) -> Any:
        return self._text(2)

    def __repr__(self) -> str:
        return self._describe("value")


class Probability(PlainEstimate):
    """A posterior probability, as `value`, with its numerical `error`."""


class Interval(Outcome):
    """A confidence, credible or prediction interval. If `status` leaves it no value, both ends are NaN.

    Attributes:
        lower: The lower end.
        upper: The upper end, which may be infinite.

    Example:
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]))
        >>> bounds = fit.interval(wj.Shape(), level=0.9)
        >>> print(f"{bounds.lower:.2f} to {bounds.upper:.2f}", bounds.status)
        1.17 to 3.95 ok
    """

    lower: Real
    upper: Real

    @classmethod
    def of(cls, cause: Codes, lower: Real, upper: Real) -> "Interval":
        cause = worst(cause, cause_if(jnp.isnan(lower) | jnp.isnan(upper), Cause.NO_MINIMUM))
        return cls(cause, if_valued(cause, lower), if_valued(cause, upper))

    def __repr__(self) -> str:
        return self._describe("lower", "upper")


def overflow(target: Target, value: Real) -> Codes:
    """Return the cause for a target that floating point cannot hold."""
    return cause_if(target.overflows(value), Cause.OVERFLOW)


def named_draws(cause: Codes, points: Point) -> dict[str, Real]:
    """Return the draws of each parameter, by name. They are NaN where the cause leaves no value."""
    return {name: if_valued(cause, values) for name, values in points.named().items()}
