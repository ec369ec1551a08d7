"""Answers that need a target's distribution function: quantiles, intervals and probabilities.

Each stage rebuilds that function from the rule's `nodes` and from the two parts that `Rule.sources` gave: the
sample's own `source`, and a `context` that all samples share. `z` is a value of the target's link, usually
its logarithm. Predictions are here too, though they use only the weighted nodes.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.decision.search import SCORES
from weibull_jax.inference.answers import Estimate, Interval, Probability, overflow
from weibull_jax.inference.prediction import predicted
from weibull_jax.inference.quadrature.checked import Checked, checked, reachable
from weibull_jax.inference.quadrature.expectations import GradientExpectation, SubsetExpectation, values_at
from weibull_jax.inference.questions import AskPrediction
from weibull_jax.model.status import Cause, Codes, cause_if, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import with_derivatives_of
from weibull_jax.numerics.pytrees import Mask, OneOf, Real
from weibull_jax.runtime.stages import light_stage, may_be_differentiated, stage


class _Quantile(NamedTuple):
    """A quantile as a link `z` and as the target's own `value`, with its relative error."""

    z: Real
    value: Real
    error: Real
    cause: Codes


def _quantile_at(distribution: Any, z: Real) -> _Quantile:
    target = distribution.target
    cause = overflow(target, target.from_link(distribution.centre))
    return _Quantile(z, target.from_link(z), distribution.error(z), cause)


@stage
def quantile(nodes: Any, source: Any, *, context: Any, target: Target, probability: Real) -> _Quantile:
    distribution = nodes.distribution(source, context, target)
    return _quantile_at(distribution, distribution.quantile(probability))


@stage
def shortest(nodes: Any, source: Any, *, context: Any, target: Target, level: Real) -> list[_Quantile]:
    distribution = nodes.distribution(source, context, target)
    ends = jax.vmap(lambda z: _quantile_at(distribution, z))(distribution.shortest(level))
    return [jax.tree.map(lambda leaf, i=i: leaf[i], ends) for i in range(2)]


@light_stage
def interval_between(
    error: Real, cause: Codes, lower: _Quantile, upper: _Quantile, *, tolerance: Real
) -> Checked:
    is_fine = jnp.maximum(lower.error, upper.error) <= reachable(tolerance)
    interval = Interval.of(
        worst(cause, lower.cause, cause_if(~is_fine, Cause.COARSE_RULE)), lower.value, upper.value
    )
    return checked(interval, cause, error, tolerance, is_fine)


@stage
def pinball_risk(
    nodes: Any,
    source: Any,
    found: _Quantile,
    *,
    context: Any,
    target: Target,
    loss: BaseLoss,
    tolerance: Real,
) -> tuple[Real, Mask]:
    """Return the expected quantile loss at a quantile, or NaN, and whether no larger rule would do better."""
    grid, points, below = nodes.distribution(source, context, target).split(found.z)
    values, tolerance = values_at(lambda: points, grid, nodes.cause, OneOf.of(target)), reachable(tolerance)
    factor = loss(0.0, 1.0) * (1 - below) - loss(1.0, 0.0) * below
    expectation, estimate = SubsetExpectation(grid, values, tolerance), jax.lax.stop_gradient(found.value)
    risks = expectation.expect(lambda g: (g - estimate) * jax.lax.stop_gradient(factor))
    settled = grid.settle(risks, 0.0, tolerance)
    risk = risks[settled.subset]
    # The checks cannot follow a cut between nodes, so they judge the same integrand without it.
    coarse = SubsetExpectation(grid, values._with(is_smooth=False), tolerance)
    whole = grid.settle(coarse.expect(lambda g: g - estimate), risk, tolerance)
    is_fine = ~whole.is_steady | (whole.error * (0.1 if grid.is_trapezoid else 1.0) <= tolerance)
    if may_be_differentiated():
        twin = GradientExpectation(grid, values, settled.subset, None).expect(
            lambda g: (g - found.value) * factor
        )
        risk = with_derivatives_of(risk, twin)
    risk = jnp.where(values.spread == 0, 0.0, risk)
    return jnp.where(settled.is_steady & is_fine, risk, jnp.nan), is_fine | ~settled.is_steady


@light_stage
def quantile_estimate(
    error: Real, cause: Codes, found: _Quantile, slopes: Any, *, tolerance: Real, risk: bool
) -> Checked:
    least, risk_is_final = slopes or (jnp.nan, True)
    is_fine = found.error <= reachable(tolerance)
    own = worst(cause, found.cause, cause_if(~is_fine, Cause.COARSE_RULE))
    estimate = Estimate.of(
        own, found.value, least, error=found.error * jnp.abs(jax.lax.stop_gradient(found.value))
    )
    return checked(estimate.trimmed(risk), cause, error, tolerance, is_fine & risk_is_final)


@stage
def probability_below(
    nodes: Any, source: Any, cause: Codes, *, context: Any, target: Target, value: Real, tolerance: Real
) -> Checked:
    distribution, z = nodes.distribution(source, context, target), target.to_link(value)
    is_plain = jnp.isinf(z) | distribution.certain
    inside, has_atom = jnp.where(is_plain, distribution.centre, z), False
    if target.roughness.is_rough:  # it may be flat at the value, and then that mass counts
        margin = by_precision(1e-14, 1e-6) * (jnp.abs(inside) + jnp.abs(distribution.centre))
        below, upto = jax.vmap(distribution.probability)(inside + margin * np.array([-1.0, 1.0]))
        inside, has_atom = inside + margin, upto - below > reachable(tolerance)
    probability, error = distribution.checked_probability(inside)
    error = jnp.where(has_atom, jnp.maximum(error, 0.01), error)
    slack = 1e-14 * (1 + jnp.abs(distribution.centre))
    probability = jnp.where(is_plain, z >= distribution.centre - slack, jnp.clip(probability, 0.0, 1.0))
    error = jax.lax.stop_gradient(jnp.where(is_plain, 0.0, error))
    is_fine = error <= reachable(tolerance)
    is_rough = has_atom | target.roughness.jump
    own = worst(cause, cause_if(~is_fine, Cause.COARSE_RULE), cause_if(is_rough, Cause.JUMPING_TARGET))
    return checked(Probability.of(own, probability, error=error), cause, nodes.error, tolerance, is_fine)


@stage
def quantile_table(nodes: Any, source: Any, *, context: Any, target: Target) -> tuple[Real, Real]:
    """Return the link's quantiles at `SCORES`, and the greatest error among the middle ones."""
    distribution = nodes.distribution(source, context, target)
    batch = None if nodes.error is None else len(SCORES)
    links = jax.lax.map(distribution.quantile, ndtr(jnp.asarray(SCORES, float)), batch_size=batch)
    return links, jax.vmap(distribution.error)(links[len(SCORES) // 2 + np.array([-5, 0, 5])]).max()


@stage
def prediction_interval(nodes: Any, *, question: AskPrediction, tolerance: Real) -> Checked:
    grid, tolerance = nodes.grid, reachable(tolerance)
    weights = jnp.where(grid.holds(len(grid.totals) - 1), grid.weights, 0.0)

    def error(chances: Real) -> Real:
        return grid.settle(grid.sums(grid.weights * chances) / grid.totals, 0.0, tolerance).error

    ends, errors = predicted(question, nodes.points, weights, error)
    is_fine = errors.max() <= tolerance
    interval = Interval.of(worst(nodes.cause, cause_if(~is_fine, Cause.COARSE_RULE)), *ends)
    return checked(interval, nodes.cause, nodes.error, tolerance, is_fine)
