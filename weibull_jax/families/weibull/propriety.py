"""Whether a Weibull's posterior is proper, from how it behaves at the edges.

Under an improper prior it can fail in three ways. With too few failures, the integral over the scale
diverges. With no failure before the greatest age, the likelihood does not fall as the shape grows. And under
late entry or left censoring, the likelihood can level off on a *plateau* as the shape nears 0. The result is
a cause: a status code, which is 0 if the posterior is proper.
"""

import math

import jax
import jax.numpy as jnp

from weibull_jax.families.weibull.maximum import WeibullMaximum, profile
from weibull_jax.families.weibull.priors import IndependentInIntercept, PowerPrior, ShapePower, in_intercept
from weibull_jax.model.distributions import Flat
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Cause, Codes, cause_if, has_value, worst
from weibull_jax.numerics.pytrees import Real

_NEGLIGIBLE = math.log(1e-13)
_PLATEAU_STARTS = 7.0  # this far below the MLE's log shape


def propriety(likelihood: WeibullMaximum, prior: Prior) -> tuple[Codes, Real]:
    """Return a cause, and the least log shape to integrate from.

    A posterior that is improper only through a negligible plateau at small shapes is cut off there.
    """
    prior = in_intercept(prior)
    if isinstance(prior, IndependentInIntercept) and isinstance(prior.second, Flat):
        lacking = cause_if(likelihood.sample.failures == 0, Cause.TOO_FEW_FAILURES)
        lacking = worst(lacking, cause_if(~jnp.asarray(likelihood.sample.exposed), Cause.IMPROPER))
        return worst(
            likelihood.bad_data, lacking, 0 if likelihood.known_shape else _outgrown(likelihood, prior)
        ), -jnp.inf
    if (
        isinstance(prior, IndependentInIntercept)
        and isinstance(prior.shape, Flat)
        and not likelihood.known_shape
    ):
        prior = ShapePower(0.0)  # a proper prior for the other parameter does no worse than a flat one
    if isinstance(prior, IndependentInIntercept) and not likelihood.known_shape:
        return worst(likelihood.bad_data, _outgrown(likelihood, prior)), -jnp.inf
    if not isinstance(prior, PowerPrior):
        return likelihood.bad_data, -jnp.inf
    likelihood, prior = jax.lax.stop_gradient((likelihood, prior))
    sample, (power, a) = likelihood.sample, prior.powers()
    cause = worst(
        likelihood.bad_data,
        cause_if(sample.failures + a <= 0, Cause.TOO_FEW_FAILURES),
        cause_if(~jnp.asarray(sample.exposed), Cause.IMPROPER),
    )
    if likelihood.known_shape:
        return cause, -jnp.inf

    # At large shapes the log marginal of the log shape grows like slope * shape + exponent * log(shape).
    slope, exponent = sample.failure_lead - a * sample.log_age, sample.exact + power
    within = sample.failed_within
    if within is not None:
        exponent += (sample.exact == 0) & ((within.end > 0) | (within.weight == 0)).all()
    cause = worst(
        cause, cause_if((slope > 0) | ((slope == 0) & (exponent >= 0)), Cause.IMPROPER_AT_LARGE_SHAPE)
    )

    # At small shapes it is exponent * log(shape). Each failure adds 1, unless it is left-censored.
    if sample.is_plain:
        return worst(cause, cause_if(sample.exact + power <= 0, Cause.TOO_FEW_FAILURES)), -jnp.inf
    # The failures that are not left-censored.
    placed = sample.exact + (0 if within is None else (within.weight * (within.length < jnp.inf)).sum())
    survived = sample.survived
    from_new = (
        True if survived.length is None else ((survived.length == jnp.inf) & (survived.weight > 0)).any()
    )
    decays = jnp.where(from_new, placed + power, power - a) > 0
    floor = likelihood.maximum.log_shape - _PLATEAU_STARTS
    plateau = profile(sample, jnp.exp(floor), floor) - likelihood.log_likelihood
    plateau += jnp.where(from_new, placed, 0.0) * _PLATEAU_STARTS
    negligible = has_value(likelihood.cause) & (plateau < _NEGLIGIBLE)
    few = cause_if(sample.failures + power <= 0, Cause.TOO_FEW_FAILURES)
    cause = worst(cause, jnp.where(decays | negligible, 0, worst(few, Cause.IMPROPER_AT_SMALL_SHAPE.value)))
    return cause, jnp.where(decays, -jnp.inf, floor)


def _outgrown(likelihood: WeibullMaximum, prior: IndependentInIntercept) -> Codes:
    """Return a cause if the likelihood outgrows the tail of the shape's prior.

    Failures tied at the greatest age make the likelihood grow like a power of the shape, without end.
    """
    assert prior.shape is not None
    sample = likelihood.sample
    if prior.is_in_theta:  # theta = age^shape runs into the prior's own tails, unless the age is 1
        power = jnp.where(sample.log_age == 0, sample.exact, 0.0)
    else:
        low, high = prior.intercept_bounds(1.0, sample.log_age)
        power = jnp.where((low <= 0) & (high >= 0), sample.exact - 1, 0.0)
    return cause_if(
        (sample.failure_lead == 0) & (power >= prior.shape.tail_power()), Cause.IMPROPER_AT_LARGE_SHAPE
    )
