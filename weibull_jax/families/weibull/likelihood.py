"""The Weibull's `Likelihood`: all that a method asks of it, from the algebra in this folder.

This file also sets the sizes of the fixed integration rule, and the order in which to try them. A question is
"smooth" (a moment or a smooth loss), a "quantile", or "rough" (a loss with corners or jumps). An `Attempt`
names a rule, the kinds that it tries, and the fewest failures that it needs.
"""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp

from weibull_jax.families.weibull.chains import run_chain
from weibull_jax.families.weibull.likelihood_ratio import likelihood_ratio_bounds
from weibull_jax.families.weibull.log_posterior import WeibullPosterior
from weibull_jax.families.weibull.maximum import WeibullMaximum
from weibull_jax.families.weibull.parameterisation import WeibullParameterisation
from weibull_jax.families.weibull.power_sums import log_likelihood, without_padding
from weibull_jax.families.weibull.propriety import propriety
from weibull_jax.families.weibull.rules.adaptive import AdaptiveRule
from weibull_jax.families.weibull.rules.draws import draw_points
from weibull_jax.families.weibull.rules.fixed import FixedRule
from weibull_jax.families.weibull.sample import Sample, Spans
from weibull_jax.inference.answers import Interval
from weibull_jax.inference.delta_method import ratio_drop, ratio_interval
from weibull_jax.inference.likelihood import Attempt, Chains, Parameterisation
from weibull_jax.model.observed import Observed
from weibull_jax.model.point import Point
from weibull_jax.model.priors import FunctionPrior, Prior
from weibull_jax.model.status import Codes
from weibull_jax.model.targets import Target
from weibull_jax.numerics.derivatives import Coordinates, Derivatives, covariance_steps
from weibull_jax.numerics.pytrees import Real
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.stages import stage

SMALL = FixedRule(rows=24, columns=24, depth=27.0, stretch=1.5, searches=False)
NARROW = FixedRule(rows=64, columns=32, depth=27.0, stretch=1.8, searches=False)
# MEDIUM takes over where the border nodes of SMALL move an answer. So it tests for a heavy tail on a band of
# depths as narrow as that border.
MEDIUM = FixedRule(rows=40, columns=32, depth=62.0, stretch=2.6, searches=True, bulk=(24.0, 27.0))
TALL = FixedRule(rows=104, columns=32, depth=30.0, stretch=2.0, searches=True)
WIDE = FixedRule(rows=72, columns=40, depth=62.0, stretch=2.4, searches=True)
LARGE = FixedRule(rows=176, columns=64, depth=62.0, stretch=2.8, searches=True)


class WeibullLikelihood(WeibullMaximum):
    is_searched = False

    def __call__(self, point: Any) -> Real:
        return log_likelihood(self.sample, point)

    def of_other(self, seen: Observed) -> Self:
        return self.of(Sample.of(seen), self.maximum.shape if self.known_shape else None)

    def derivatives(self, transform: Parameterisation, x: Coordinates, order: int = 2) -> Derivatives:
        return _derivatives(self.sample, transform, x, order=order)

    def covariance_steps(self) -> Real:
        return _covariance_steps(self)

    def parameterisation(self, kind: str = "log") -> Parameterisation:
        return WeibullParameterisation(self.maximum, kind, self.known_shape)

    def ratio_interval(self, target: Target, level: Real) -> Interval:
        return _ratio_interval(self, target=target, level=level)

    def propriety(self, prior: Prior) -> Codes:
        return propriety(self, prior)[0]

    def near_mode(self, prior: Prior) -> tuple[Codes, Parameterisation]:
        start = WeibullPosterior(self, prior).first_point()
        return self.propriety(prior), WeibullParameterisation(start, "log", self.known_shape)

    def rules(self, prior: Prior, kinds: Sequence[str], tolerance: float, traced: bool) -> list[Attempt]:
        """Each rule costs compiling, so the smaller ones are used only where their speed can repay it."""
        last = [Attempt(LARGE), Attempt(AdaptiveRule.for_tolerance(tolerance))]
        if traced:
            is_easy = self.sample.size >= 20 and set(kinds) == {"smooth"} and tolerance >= 1e-6
            return [Attempt(MEDIUM), last[1]] if is_easy and not self.known_shape else last
        if self.known_shape or not self.is_one_of_many:
            return last
        quick = [Attempt(SMALL, ("smooth",), 10, is_shared=True), Attempt(NARROW, ("quantile",), 15)]
        needs_search = prior.is_bounded or not self.sample.is_plain or tolerance < 1e-7
        searching = [Attempt(MEDIUM, ("smooth",)), Attempt(TALL, ("quantile",)), Attempt(WIDE, ("rough",))]
        return [*([] if needs_search else quick), *searching, *last]

    def draws(self, prior: Prior, stream: Stream, count: int, tolerance: float) -> Point:
        return draw_points(self, prior, stream, count, LARGE, min(tolerance, 1e-6))

    def chains(self, prior: Prior, stream: Stream, count: int, warmup: int, length: int) -> Chains:
        return _chains(self, stream, prior=prior, count=count, warmup=warmup, length=length)

    def chains_may_stray(self, prior: Prior) -> bool:
        return isinstance(prior, FunctionPrior)

    def without_data(self) -> Self:
        nothing, zero = jnp.zeros_like(self.sample.survived.end), jnp.zeros_like(self.sample.log_age)
        empty = Spans(nothing, None, nothing)
        return self._with(
            sample=Sample(self.sample.log_age, empty, zero, zero, None, jnp.zeros_like(zero, bool))
        )


@stage
def _derivatives(sample: Sample, transform: Any, x: Coordinates, *, order: int) -> Derivatives:
    def of(sample: Sample) -> Derivatives:
        return transform.derivatives(lambda x: log_likelihood(sample, transform.point(x)), x, order)

    # Third derivatives are taken once for each sample, which would not repay compiling three sizes.
    return without_padding(of, sample) if order == 2 else of(sample)


@stage
def _covariance_steps(likelihood: WeibullLikelihood) -> Real:
    transform = likelihood.parameterisation("quick")
    return covariance_steps(
        transform.derivatives(lambda x: likelihood(transform.point(x)), transform.origin).hessian
    )


@stage
def _ratio_interval(likelihood: WeibullLikelihood, *, target: Target, level: Real) -> Interval:
    links = likelihood_ratio_bounds(likelihood, target, ratio_drop(level))
    return ratio_interval(likelihood.cause, likelihood.maximum, target, links)


@stage
def _chains(
    likelihood: WeibullLikelihood, stream: Stream, *, prior: Prior, count: int, warmup: int, length: int
) -> Chains:
    (cause, floor), posterior = propriety(likelihood, prior), WeibullPosterior(likelihood, prior)
    floor += jnp.zeros_like(likelihood.sample.log_age)
    points = jax.vmap(lambda i: run_chain(posterior, floor, stream.child(i), warmup, length))(
        jnp.arange(count)
    )
    watched = [points.intercept] if likelihood.known_shape else [points.intercept, points.log_shape]
    return Chains(cause, points._with(log_age=likelihood.sample.log_age), jnp.stack(watched))
