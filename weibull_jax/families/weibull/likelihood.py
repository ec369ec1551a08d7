"""The Weibull's side of the seam: each part of `Likelihood`, from its own algebra."""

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
from weibull_jax.inference.likelihood import Attempt, Chains, Parameterisation
from weibull_jax.model.observed import Observed
from weibull_jax.model.point import Point
from weibull_jax.model.priors import FunctionPrior, Prior
from weibull_jax.model.targets import Target
from weibull_jax.numerics.derivatives import Coordinates, Jet
from weibull_jax.numerics.pytrees import Real
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.lanes import current_lanes

TINY = FixedRule(rows=20, columns=20, depth=23.0, stretch=1.3, searches=False)
SMALL = FixedRule(rows=24, columns=24, depth=27.0, stretch=1.5, searches=False)
NARROW = FixedRule(rows=64, columns=32, depth=27.0, stretch=1.8, searches=False)
# It takes over where the rim of SMALL moves an answer, so it judges the bulk by a band as narrow as that rim.
MEDIUM = FixedRule(rows=40, columns=32, depth=62.0, stretch=2.6, searches=True, bulk=(24.0, 27.0))
TALL = FixedRule(rows=104, columns=32, depth=30.0, stretch=2.0, searches=True)
WIDE = FixedRule(rows=72, columns=40, depth=62.0, stretch=2.4, searches=True)
LARGE = FixedRule(rows=176, columns=64, depth=62.0, stretch=2.8, searches=True)
_MOST_FOR_TINY = 4  # questions


class WeibullLikelihood(WeibullMaximum):
    def __call__(self, point: Any) -> Real:
        return log_likelihood(self.sample, point)

    def of_other(self, seen: Observed) -> Self:
        return self.of(Sample.of(seen), self.maximum.shape if self.known_shape else None)

    def jet(self, coordinates: Any, x: Coordinates) -> Jet:
        def of(sample: Sample) -> Jet:
            return Jet.of(lambda x: log_likelihood(sample, coordinates.point(x)), x)

        return without_padding(of, self.sample)

    def parameterisation(self, kind: str = "log") -> Parameterisation:
        return WeibullParameterisation(self.maximum, kind, self.known_shape)

    def ratio_bounds(self, target: Target, drop: Real) -> Real:
        return likelihood_ratio_bounds(self, target, drop)

    def propriety(self, prior: Prior) -> Real:
        return propriety(self, prior)[0]

    def near_mode(self, prior: Prior) -> tuple[Real, Parameterisation]:
        start = WeibullPosterior(self, prior).first_point()
        return self.propriety(prior), WeibullParameterisation(start, "log", self.known_shape)

    def rules(self, prior: Prior, kinds: Sequence[str], tolerance: float, traced: bool) -> list[Attempt]:
        """Each rule costs compiling, so the smaller ones are used only where their speed can repay it."""
        last = [Attempt(LARGE), Attempt(AdaptiveRule.for_tolerance(tolerance))]
        if traced:
            is_easy = self.sample.size >= 20 and set(kinds) == {"smooth"} and tolerance >= 1e-6
            return [Attempt(MEDIUM), last[1]] if is_easy and not self.known_shape else last
        if self.known_shape or current_lanes() is None:
            return last
        # The rule must not depend on the run's length, or an extended run would give other numbers.
        quick = [Attempt(SMALL, ("smooth",), 10), Attempt(NARROW, ("quantile",), 15)]
        if len(kinds) <= _MOST_FOR_TINY:
            quick.insert(0, Attempt(TINY, ("smooth",), 35, fuses=True))
        needs_search = prior.is_bounded or not self.sample.is_plain or tolerance < 1e-7
        searching = [Attempt(MEDIUM, ("smooth",)), Attempt(TALL, ("quantile",)), Attempt(WIDE, ("rough",))]
        return [*([] if needs_search else quick), *searching, *last]

    def draws(self, prior: Prior, stream: Stream, count: int, tolerance: float) -> Point:
        rule = AdaptiveRule.for_tolerance(min(tolerance, 1e-6))
        return draw_points(rule.nodes(self, prior), self, stream, prior=prior, rule=rule, count=count)

    def chains(self, prior: Prior, stream: Stream, count: int, warmup: int, length: int) -> Chains:
        (cause, floor), posterior = propriety(self, prior), WeibullPosterior(self, prior)
        floor += jnp.zeros_like(self.sample.log_age)
        points = jax.vmap(lambda i: run_chain(posterior, floor, stream.child(i), warmup, length))(
            jnp.arange(count)
        )
        watched = jnp.stack([points.intercept] if self.known_shape else [points.intercept, points.log_shape])
        return Chains(cause, points._with(log_age=self.sample.log_age), watched)

    def chains_may_stray(self, prior: Prior) -> bool:
        return isinstance(prior, FunctionPrior)

    def without_data(self) -> Self:
        nothing, zero = jnp.zeros_like(self.sample.survived.end), jnp.zeros_like(self.sample.log_age)
        empty = Spans(nothing, None, nothing)
        return self._with(
            sample=Sample(self.sample.log_age, empty, zero, zero, None, jnp.zeros_like(zero, bool))
        )
