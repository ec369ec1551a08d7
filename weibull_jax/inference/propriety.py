"""Whether the posterior can be normalised, from how it behaves at the edges."""

import math

import jax
import jax.numpy as jnp

from weibull_jax.inference.evidence import Evidence, profile
from weibull_jax.inference.status import Cause, has_value, when, worst
from weibull_jax.model.priors import Independent, PowerPrior, Prior
from weibull_jax.numerics.node import Real

_NEGLIGIBLE = math.log(1e-13)
_PLATEAU_STARTS = 7.0  # this far below the MLE's log shape


def propriety(evidence: Evidence, prior: Prior) -> tuple[Real, Real]:
    """Return a cause, and the least log shape to integrate from.

    A posterior that is improper only through a negligible plateau at small shapes is cut off there.
    """
    if isinstance(prior, Independent) and not evidence.known_shape:
        return worst(evidence.bad_data, _outgrown(evidence, prior)), -jnp.inf
    if not isinstance(prior, PowerPrior):
        return evidence.bad_data, -jnp.inf
    evidence, prior = jax.lax.stop_gradient((evidence, prior))
    sample, (power, a) = evidence.sample, prior.powers()
    cause = worst(
        evidence.bad_data,
        when(sample.failures + a <= 0, Cause.TOO_FEW_FAILURES),
        when(~jnp.asarray(sample.exposed), Cause.IMPROPER),
    )
    if evidence.known_shape:
        return cause, -jnp.inf

    # At large shapes the log marginal of the log shape grows like slope * shape + exponent * log(shape).
    slope, exponent = sample.failure_lead - a * sample.centre, sample.exact + power
    within = sample.failed_within
    if within is not None:
        exponent += (sample.exact == 0) & ((within.end > 0) | (within.weight == 0)).all()
    cause = worst(cause, when((slope > 0) | ((slope == 0) & (exponent >= 0)), Cause.IMPROPER_AT_LARGE_SHAPE))

    # At small shapes it is exponent * log(shape). Each failure adds 1, unless it is left-censored.
    if sample.is_plain:
        return worst(cause, when(sample.exact + power <= 0, Cause.TOO_FEW_FAILURES)), -jnp.inf
    placed = sample.exact + (0 if within is None else (within.weight * (within.length < jnp.inf)).sum())
    survived = sample.survived
    from_new = (
        True if survived.length is None else ((survived.length == jnp.inf) & (survived.weight > 0)).any()
    )
    decays = jnp.where(from_new, placed + power, power - a) > 0
    floor = evidence.maximum.log_shape - _PLATEAU_STARTS
    plateau = profile(sample, jnp.exp(floor), floor) - evidence.log_likelihood
    plateau += jnp.where(from_new, placed, 0.0) * _PLATEAU_STARTS
    negligible = has_value(evidence.cause) & (plateau < _NEGLIGIBLE)
    few = when(sample.failures + power <= 0, Cause.TOO_FEW_FAILURES)
    cause = worst(cause, jnp.where(decays | negligible, 0, worst(few, Cause.IMPROPER_AT_SMALL_SHAPE.value)))
    return cause, jnp.where(decays, -jnp.inf, floor)


def _outgrown(evidence: Evidence, prior: Independent) -> Real:
    """Failures tied at the greatest age make the likelihood grow like a power of the shape, without end."""
    assert prior.shape is not None
    sample = evidence.sample
    if prior.is_in_theta:  # theta = age^shape runs into the prior's own tails, unless the age is 1
        power = jnp.where(sample.centre == 0, sample.exact, 0.0)
    else:
        low, high = prior.level_bounds(1.0, sample.centre)
        power = jnp.where((low <= 0) & (high >= 0), sample.exact - 1, 0.0)
    return when(
        (sample.failure_lead == 0) & (power >= prior.shape.tail_power()), Cause.IMPROPER_AT_LARGE_SHAPE
    )
