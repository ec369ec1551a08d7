"""An answer of a rule, with whether it stands or needs a larger rule."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from weibull_jax.model.status import Cause, Codes, cause_if, has_value, worst
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.pytrees import Mask, Real
from weibull_jax.runtime.stages import stage


class Checked(NamedTuple):
    """An answer, and whether it stands. If not, a larger rule may do better."""

    answer: Any
    settled: Mask


class Total(NamedTuple):
    cause: Codes
    log_total: Real


class Means(NamedTuple):
    cause: Codes
    means: Real


def reachable(tolerance: Real) -> Real:
    return jnp.maximum(tolerance, by_precision(0.0, 2e-3))


def checked(answer: Any, posterior_cause: Codes, error: Real, tolerance: Real, is_final: Mask) -> Checked:
    """An answer stands if it is final and the total mass is accurate, or if there is no posterior."""
    if error is None:
        return Checked(answer, jnp.asarray(True))
    no_posterior = posterior_cause >= Cause.UNKNOWN_TAIL.value
    return Checked(answer, no_posterior | (is_final & (error <= reachable(tolerance))))


@stage
def coarse_total(cause: Codes, error: Real, *, tolerance: Real, shortfall: int) -> Codes:
    return worst(cause, cause_if(~(error <= reachable(tolerance)), Cause(shortfall)))


@stage
def total_mass(cause: Codes, error: Real, log_total: Real, *, tolerance: Real) -> Checked:
    return checked(
        Total(cause, jnp.where(has_value(cause), log_total, jnp.nan)), cause, error, tolerance, True
    )


@stage
def coordinate_means(nodes: Any, *, tolerance: Real) -> Checked:
    weights, points = nodes.grid.weights, nodes.points
    sums = [
        jnp.where(weights > 0, weights * each, 0.0).sum() for each in (points.intercept, points.log_shape)
    ]
    return checked(
        Means(nodes.cause, jnp.stack(sums) / weights.sum()), nodes.cause, nodes.error, tolerance, True
    )
