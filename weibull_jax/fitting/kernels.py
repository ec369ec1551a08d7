"""The steps of a fit that are compiled. Each serves any number of targets, losses and groups."""

import jax
import jax.numpy as jnp

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.inference.answers import Estimate, Interval
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.method import Method, Posterior
from weibull_jax.inference.mle import MLE
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.parameters import Parameters
from weibull_jax.model.priors import Prior
from weibull_jax.model.sample import Sample
from weibull_jax.model.targets import MeanLife, Quantile, Scale, Shape, Target
from weibull_jax.numerics.node import Real
from weibull_jax.numerics.streams import Stream

_USUAL = (Shape, Scale, Quantile, MeanLife)


class UsualTarget(Target):
    """One of the default targets, chosen by a number, so that one program serves them all."""

    choice: Real
    p: Real

    def link(self, point: Parameters) -> Real:
        link = Shape().link(point)
        for choice, target in enumerate((Scale(), Quantile(self.p), MeanLife()), start=1):
            link = jnp.where(self.choice == choice, target.link(point), link)
        return link

    def at(self, point: Parameters) -> Real:
        return jnp.where(self.choice == 0, point.shape, super().at(point))


def shared(target: Target) -> Target:
    """Return the target in the form that shares its program with the most others."""
    if type(target) not in _USUAL:
        return target
    return UsualTarget(_USUAL.index(type(target)), getattr(target, "p", 0.5))


def evidence(data: Lifetimes, known_shape: Real) -> Evidence:
    return Evidence.of(Sample.of(data), known_shape)


def maximum_likelihood(
    found: Evidence, method: MLE, target: Target, level: Real
) -> tuple[Estimate, Interval]:
    fit = method.posterior(found, None, None)
    return fit._estimate(target), fit._interval(target, level, method.interval)


def posterior(found: Evidence, method: Method, prior: Prior, seed: Real) -> Posterior:
    stream = None if seed is None else Stream.from_key(jax.random.key(seed))
    return method.posterior(method.prepare(found), prior, stream)


def estimate(belief: Posterior, target: Target, loss: BaseLoss) -> Estimate:
    return belief._estimate(target, loss)


def interval(belief: Posterior, target: Target, level: Real) -> Interval:
    return belief._interval(target, level, belief.method.interval)  # type: ignore[attr-defined]
