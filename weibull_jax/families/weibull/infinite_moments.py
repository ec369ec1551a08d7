"""Tell when a Weibull's Bayes estimate needs a posterior moment that is infinite whatever the data.

The divergence may lie so far out that no method meets it, so only theory can tell. There are two sources. As
the shape nears 0, the likelihood falls only like a power of it, while a scale, a quantile or a mean life can
grow faster than any power. And as the scale grows, the likelihood falls only like a power of it, which an
exponential loss outgrows.
"""

import math

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.families.weibull.priors import IndependentInIntercept, PowerPrior, in_intercept
from weibull_jax.model.distributions import Gamma, GumbelII, InverseGamma, LogNormal, Uniform
from weibull_jax.model.priors import MadePrior, Prior
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.targets import MeanLife, Quantile, Scale, Target, Theta


def has_infinite_moment(
    prior: Prior | None, loss: BaseLoss | None, target: Target, space: ParameterSpace
) -> bool:
    """Say whether the estimate needs an infinite moment. False means only that it is not known to."""
    if "scale" in space.known or isinstance(prior, MadePrior):
        return False
    prior, target, known_shape = prior and in_intercept(prior), space.resolved(target), "shape" in space.known
    if loss is None or not isinstance(prior, PowerPrior | IndependentInIntercept):
        return False
    if not isinstance(target, Scale | Quantile | MeanLife | Theta):
        return False
    powers, rate = loss.moments()
    if rate is not None:
        return bool(rate > 0) and (_has_power_tail(prior) or _explodes(prior, target, 1.0, known_shape))
    return any(_explodes(prior, target, power, known_shape) for power in powers)


def _has_power_tail(prior: PowerPrior | IndependentInIntercept) -> bool:
    """Say whether the prior for the scale or theta has a power tail, or a lognormal one."""
    if isinstance(prior, PowerPrior):
        return True
    size = prior.second
    return isinstance(size, LogNormal) or size.tail_power() < math.inf


def _explodes(
    prior: PowerPrior | IndependentInIntercept, target: Target, power: float, known_shape: bool
) -> bool:
    """Say whether the target's power outgrows the posterior's fall as the shape nears 0."""
    if known_shape or isinstance(target, Theta):
        return False
    if isinstance(prior, IndependentInIntercept):
        shape = prior.shape
        if not (isinstance(shape, Gamma | LogNormal) or (isinstance(shape, Uniform) and shape.low == 0)):
            # Gamma(1 + 1 / shape) outgrows even exp(b / shape).
            return (
                isinstance(target, MeanLife)
                and bool(power > 0)
                and isinstance(shape, InverseGamma | GumbelII)
            )
    if isinstance(target, MeanLife):
        return bool(power > 0)
    if isinstance(prior, PowerPrior) or (prior.is_in_theta and not prior.bounds_intercept):
        return True  # the scale is theta^(1 / shape)
    # A quantile is the scale times a constant to the power 1 / shape.
    grows = isinstance(target, Quantile) and power * math.log(-math.log1p(-target.p)) > 0
    return bool(grows) and not prior.is_in_theta
