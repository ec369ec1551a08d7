"""An integration rule's answer, with whether it is *settled*.

A settled answer is one that no larger rule would improve. It may have met the tolerance, or have failed in a
way that more nodes cannot mend, as when the posterior is improper. An answer that is not settled passes to
the next rule. The two questions that have no target and need only sums are answered here too.
"""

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
    """The answer to `AskTotal`: the log of the posterior's normalising constant."""

    cause: Codes
    log_total: Real


class Means(NamedTuple):
    """The answer to `AskMeans`: a Weibull's posterior means of the intercept and the log shape."""

    cause: Codes
    means: Real


def reachable(tolerance: Real) -> Real:
    """Return the tolerance, loosened in single precision to what that can reach."""
    return jnp.maximum(tolerance, by_precision(0.0, 2e-3))


def checked(answer: Any, posterior_cause: Codes, error: Real, tolerance: Real, is_final: Mask) -> Checked:
    """Mark an answer as settled if it `is_final` and the total mass is accurate, or if there is no posterior.

    `error` is that of the total mass. It is None under the last rule, all of whose answers are settled.
    """
    if error is None:
        return Checked(answer, jnp.asarray(True))
    no_posterior = posterior_cause >= Cause.UNKNOWN_TAIL.value
    return Checked(answer, no_posterior | (is_final & (error <= reachable(tolerance))))


@stage
def coarse_total(cause: Codes, error: Real, *, tolerance: Real, shortfall: int) -> Codes:
    """Add the cause `shortfall` if the total mass misses the tolerance."""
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
