"""The Bayes estimate under a loss, from a rule's nodes, with its checks.

Under a *smooth* loss, the estimate is computed on each of the grid's subsets of nodes, and their agreement
shows its error and whether the tail moves it (see `grid.py`). A *rough* loss has jumps, corners or concave
parts, which sums over fixed nodes cannot follow. Its expectation is minimised over a table of the target's
quantiles instead, and the nodes only check the tail.
"""

from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.decision.search import minimise_over_quantiles
from weibull_jax.decision.user_loss import Loss
from weibull_jax.inference.answers import Estimate
from weibull_jax.inference.quadrature.checked import Checked, checked, reachable
from weibull_jax.inference.quadrature.expectations import GradientExpectation, SubsetExpectation, Values
from weibull_jax.inference.quadrature.grid import WeightGrid
from weibull_jax.model.status import Cause, cause_if, worst
from weibull_jax.numerics.derivatives import derivative, with_derivatives_of, without_gradient
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.stages import may_be_differentiated, stage

ROUGH_TOLERANCE = 1e-5  # the least that a loss with jumps, corners or several minima is held to


@stage
def smooth_estimate(
    error: Real, grid: WeightGrid, target: Values, *, loss: BaseLoss, tolerance: Real, risk: bool
) -> Checked:
    """Return the estimate under a smooth loss. `error` is that of the posterior's total mass."""
    tolerance = reachable(tolerance)
    values, risks, converged = jax.lax.stop_gradient(loss).bayes_estimate(
        SubsetExpectation(grid, target, tolerance)
    )
    found = grid.settle(values, target.size, tolerance)
    of_risk = grid.settle(risks, 0.0, tolerance) if risk else found
    value, least = values[found.subset], risks[of_risk.subset] if risk else jnp.nan
    if may_be_differentiated():
        # The subsets carry no derivatives, so a twin of the estimate on one of them supplies those.
        subset = jnp.where(found.is_steady & of_risk.is_steady, of_risk.subset, found.subset)
        twin = loss.bayes_estimate(GradientExpectation(grid, target, subset, value))
        value, least = (
            with_derivatives_of(value, twin.value),
            with_derivatives_of(least + 0 * value, twin.risk),
        )
    size = jax.lax.stop_gradient(jnp.abs(value)) + target.size
    is_coarse = found.is_steady & grid.is_coarse(found.error, size, target.spread, tolerance)
    cause = worst(
        target.cause,
        cause_if(~found.is_steady, Cause.HEAVY_TAIL),
        cause_if(is_coarse | ~jnp.asarray(converged), Cause.COARSE_RULE),
        cause_if(target.jump_error > tolerance * size, Cause.JUMPING_TARGET),
    )
    risk_stands = of_risk.is_steady & (of_risk.error <= tolerance)
    least = jnp.where(found.is_steady & ~risk_stands, jnp.nan, least)
    estimate = Estimate.of(cause, value, least, error=found.error * size + target.jump_error)
    # A rule with no depths cannot tell a heavy tail from its own border, so it passes on any doubt.
    if grid.depth is None:
        is_final = (estimate.cause == 0) & risk_stands
    else:
        is_final = converged & ~is_coarse & ~(found.is_steady & of_risk.is_steady & ~risk_stands)
    return checked(estimate.trimmed(risk), target.cause, error, tolerance, is_final)


@stage
def rough_estimate(
    error: Real,
    grid: WeightGrid,
    target: Values,
    table: Any,
    *,
    loss: Loss,
    link: Any,
    tolerance: Real,
    risk: bool,
) -> Checked:
    """Return the estimate under a rough loss.

    `table` is what `quantile_table` gives. `link` is the target, or None if it is its own link.
    """
    tolerance, (quantiles, table_error) = jnp.maximum(reachable(tolerance), ROUGH_TOLERANCE), table
    found = minimise_over_quantiles(loss, quantiles, (lambda z: z) if link is None else link.from_link)
    certain = target.spread == 0
    value = jnp.where(certain, target.centre, found.value)
    least = jnp.where(certain, loss(value, value), found.risk)

    # The quantiles end at a depth of about 15, so the nodes say what the tail beyond would do.
    expectation, (estimate, fixed) = (
        SubsetExpectation(grid, target, tolerance),
        jax.lax.stop_gradient((value, loss)),
    )
    slopes = expectation.expect(lambda g: derivative(lambda e: fixed(e, g))(estimate))
    shifts = (slopes - slopes[1]) / jnp.where(found.curvature > 0, found.curvature, jnp.inf)
    tail = grid.settle(estimate - jnp.where(certain, 0.0, shifts), target.size, tolerance)
    risks = expectation.expect(lambda g: fixed(estimate, g))
    of_risk = grid.settle(risks, 0.0, tolerance)
    size = jnp.abs(estimate) + target.size
    own_error = found.error + jnp.abs(shifts[tail.subset]) + table_error * size + target.jump_error
    own_error = jax.lax.stop_gradient(jnp.where(certain, 0.0, own_error))
    risk_error = found.risk_error + jnp.abs(risks[of_risk.subset] - risks[1])
    cause = worst(
        target.cause,
        cause_if(~tail.is_steady, Cause.HEAVY_TAIL),
        cause_if(~(own_error <= tolerance * size), Cause.COARSE_RULE),
        cause_if(target.jump_error > tolerance * size, Cause.JUMPING_TARGET),
    )
    risk_stands = certain | (of_risk.is_steady & (risk_error <= 10 * tolerance * jnp.abs(least)))
    if loss.roughness.jump:
        value, least = without_gradient(
            (value, least),
            f"an estimate under {loss!r} cannot be differentiated: the loss jumps. Smooth the step, for "
            "example with jax.nn.sigmoid.",
        )
    answer = Estimate.of(cause, value, jnp.where(risk_stands, least, jnp.nan), error=own_error)
    return checked(answer.trimmed(risk), target.cause, error, tolerance, table_error <= 0.3 * tolerance)
