"""Second-order expansions of posterior expectations about one point, for Lindley's and Laplace's methods.

The posterior is written as exp(L) times a weight, and expanded about the maximum of L, the log *kernel*. For
Lindley, L is the log-likelihood and the weight is the prior. For Laplace, L includes the prior. With sigma
the inverse of minus the Hessian of L, and rho the gradient of the log weight,

    E[u] = u + grad(u) . b + tr(sigma hess(u)) / 2,
    b_i = sum_j sigma_ij (rho_j + sum_kl L_jkl sigma_kl / 2).

So a loss needs only three numbers of a target g: its value at that point, its shift m = E[g] - g, and its
variance v = grad(g) . sigma grad(g).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.decision.expectation import BayesEstimate, Expectation
from weibull_jax.decision.losses import BaseLoss
from weibull_jax.decision.user_loss import Loss
from weibull_jax.inference.answers import Estimate, overflow
from weibull_jax.inference.likelihood import Parameterisation
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.roughness import branches_between
from weibull_jax.model.status import Cause, Codes, cause_if, worst
from weibull_jax.model.targets import FunctionTarget, Target
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import (
    Derivatives,
    Field,
    covariance_steps,
    times,
    total,
    with_gradient,
    with_slope,
)
from weibull_jax.numerics.pytrees import Mask, Module, Real
from weibull_jax.runtime.stages import light_stage

_CLEAR_OF_BOUNDS = 3.0  # standard deviations


class Expansion(Module):
    """`steps` are the `covariance_steps` of sigma, and `mean_shift` is b."""

    transform: Parameterisation
    steps: Real
    mean_shift: Real

    @classmethod
    def of(cls, kernel: Derivatives, transform: Parameterisation, diagonal: bool = False) -> "Expansion":
        """Expand about the transform's origin, where the log kernel with these derivatives is greatest."""
        hessian, third = kernel.hessian, kernel.third
        if diagonal:
            same = np.eye(len(hessian), dtype=bool)
            hessian, third = jnp.where(same, hessian, 0.0), jnp.where(same & same[:, None], third, 0.0)
        steps = covariance_steps(hessian)
        sigma = _covariance(steps)
        return cls(transform, steps, times(sigma, 0.5 * total(total(third * sigma, -1), -1)))

    def weighted(self, log_weight: Field) -> "Expansion":
        """Take in a factor, such as a prior, that the kernel left out."""
        _, rho = with_gradient(log_weight, self.transform.origin)
        return self._with(mean_shift=self.mean_shift + times(_covariance(self.steps), rho))

    def points_at(self, deviations: float) -> Point:
        """Return the points that many standard deviations away, both ways along each step."""
        return jax.vmap(self.transform.nearby)(deviations * jnp.concatenate([-self.steps, self.steps]))

    def near_bound(self, prior: Prior) -> Codes:
        """Return the cause, if a bound of the prior is near enough to cut into the posterior."""
        if not prior.is_bounded:
            return cause_if(False, Cause.NEAR_BOUND)
        inside = jax.vmap(lambda point: self.transform.allows(prior, point))(self.points_at(_CLEAR_OF_BOUNDS))
        return cause_if(~inside.all(), Cause.NEAR_BOUND)


def _covariance(steps: Real) -> Real:
    return total(steps[:, :, None] * steps[:, None, :])


@light_stage
def origin(transform: Parameterisation) -> Real:
    return transform.origin


class ExpandedExpectation(Expectation):
    """E[f(g)] = f(g) + m f'(g) + v f''(g) / 2. No distribution lies behind it: a variance can be negative."""

    def __init__(self, centre: Real, m: Real, v: Real) -> None:
        self.centre, self.m, self.v = centre, m, v
        self.spread = jnp.sqrt(jax.lax.stop_gradient(v + m * m))

    def expect(self, f: Callable[[Real], Real]) -> Real:
        (value, slope), (_, second_derivative) = with_slope(lambda g: with_slope(f, g), self.centre)
        return value + self.m * slope + 0.5 * self.v * second_derivative

    def variance(self) -> Real:
        # Some priors cancel it exactly at some number of failures. Rounding must not then choose its sign.
        variance = self.v - self.m**2
        return jnp.where(jnp.abs(variance) < by_precision(1e-12, 1e-5) * self.v, 0.0, variance)


class ExpandedTarget(Module):
    """All that a loss needs of a target.

    Attributes:
        centre: Its value at the point of the expansion.
        shift: Its m.
        variance: Its v.
        one_sign: Whether it keeps its sign for five standard deviations each way.
        low: The least value that it can take.
        high: The greatest.
    """

    cause: Codes
    centre: Real
    shift: Real
    variance: Real
    one_sign: Mask
    low: Real
    high: Real


@light_stage
def expand_target(cause: Codes, expansion: Expansion, *, target: Target) -> ExpandedTarget:
    transform, steps = expansion.transform, expansion.steps
    g = transform.derivatives(lambda x: target.at(transform.point(x)), transform.origin)
    shift = total(g.gradient * expansion.mean_shift) + 0.5 * total(total(g.hessian * _covariance(steps)))
    variance = total(times(steps, g.gradient) ** 2)
    centre, one_sign = g.value, jnp.asarray(True)
    cause = worst(cause, overflow(target, centre))
    if target.may_be_zero:
        far = expansion.points_at(5.0)
        one_sign = (target.at(far) * centre > 0).all()
        if type(target) is FunctionTarget and target.roughness.is_rough:
            near = [jnp.append(far.value(name), transform.base.value(name)) for name in target.names]
            cause = worst(cause, cause_if(branches_between(target.function, *near), Cause.JUMPING_TARGET))
    if target.roughness.is_rough and type(target) is not FunctionTarget:  # its breaks cannot be placed
        cause = worst(cause, Cause.JUMPING_TARGET.value)
    return ExpandedTarget(
        cause, centre, shift, variance, one_sign, *(jnp.asarray(x, float) for x in target.range)
    )


def checked_estimate(
    cause: Codes, target: ExpandedTarget, loss: BaseLoss, decision: BayesEstimate
) -> Estimate:
    """Return an approximate estimate, marked where it cannot be right."""
    cause = worst(
        cause,
        target.cause,
        cause_if(jnp.logical_not(decision.convex), Cause.NOT_CONVEX),
        cause_if(decision.risk < 0, Cause.NEGATIVE_RISK),
        cause_if((decision.value < target.low) | (decision.value > target.high), Cause.OUT_OF_RANGE),
        cause_if(loss.roughness.several_minima, Cause.UNSEEN_BREAK),
    )
    # An expansion sees no corner or jump of a user's loss, so look for one within the posterior's reach.
    if isinstance(loss, Loss) and loss.roughness.is_rough:
        # A jump can draw the estimate towards it from afar.
        reach = (
            jnp.sqrt(target.variance) * np.linspace(-1.0, 1.0, 21) * (50.0 if loss.roughness.jump else 5.0)
        )
        estimate = jnp.where(jnp.isnan(decision.value), target.centre, decision.value)
        estimate, near = jax.lax.stop_gradient((estimate, target.centre + reach))
        pairs = jnp.append(estimate + 0 * near, near), jnp.append(near, estimate + 0 * near)
        unseen = branches_between(loss.function, *pairs)
        cause = worst(cause, cause_if(unseen, Cause.UNSEEN_BREAK))
    return Estimate.of(cause, decision.value, decision.risk)
