"""Maximum likelihood, with standard errors and confidence intervals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy.special import ndtri

from weibull_jax.inference.answers import Estimate, Interval, overflow
from weibull_jax.inference.chart import Chart
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.likelihood_ratio import likelihood_ratio_bounds
from weibull_jax.inference.method import Inference, Method
from weibull_jax.inference.questions import AskEstimate, AskInterval, Question, answered
from weibull_jax.inference.status import if_valued, worst
from weibull_jax.model.any_target import shared_form
from weibull_jax.model.likelihood import log_likelihood
from weibull_jax.model.targets import Scale, Shape, Target, Theta, as_target
from weibull_jax.numerics.checks import one_of, real
from weibull_jax.numerics.derivatives import Point, along, hessian, principal_steps, with_slope
from weibull_jax.numerics.node import Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.stages import stage

CONFIDENCE_KINDS = ("likelihood-ratio", "wald")


class MLE(Method):
    """Maximum likelihood. `interval` is "likelihood-ratio" or "wald"."""

    interval: str = static(default="likelihood-ratio")
    is_bayesian = False

    def __post_init__(self) -> None:
        self._set(interval=one_of(self.interval, "MLE's interval", CONFIDENCE_KINDS))

    def posterior(self, prepared: Evidence, prior: None, stream: Stream | None) -> "MaximumLikelihood":
        return MaximumLikelihood(prepared.cause, prepared, self)


class MaximumLikelihood(Inference):
    """The maximum of the likelihood. Where there is none, its numbers are NaN and `status` says so."""

    evidence: Evidence
    method: MLE = static()

    @property
    def shape(self) -> Real:
        return self._value(Shape())

    @property
    def scale(self) -> Real:
        return self._value(Scale())

    @property
    def theta(self) -> Real:
        return self._value(Theta())

    @property
    def log_likelihood(self) -> Real:
        return if_valued(self.cause, self.evidence.log_likelihood)

    def estimate(self, target: Any) -> Estimate:
        """Return the target at the maximum, and its standard error `se` by the delta method."""
        return self._ask(AskEstimate(as_target(target), None))

    def interval(self, target: Any, level: Real = 0.95, kind: str | None = None) -> Interval:
        """Return a confidence interval: "likelihood-ratio", or "wald" on the scale of the target's link."""
        kind = one_of(kind or self.method.interval, "kind", CONFIDENCE_KINDS)
        return self._ask(AskInterval(as_target(target), real(level, "level", "probability"), kind))

    def _value(self, target: Target) -> Real:
        return if_valued(self.cause, target.at(self.evidence.maximum))

    def _answers(self, questions: Sequence[Question]) -> list[Any]:
        return answered(questions, lambda target: _Marginal(self.evidence, target))

    def __repr__(self) -> str:
        return self._describe("shape", "scale", "log_likelihood")


class _Marginal(NamedTuple):
    evidence: Evidence
    target: Target

    def estimate(self, loss: None, risk: bool) -> Estimate:
        evidence = self.evidence
        steps = _steps(evidence) if risk else None
        return _estimate(evidence.cause, _chart(evidence), steps, target=shared_form(self.target))

    def interval(self, level: Real, kind: str) -> Interval:
        evidence = self.evidence
        if kind == "wald":
            return _wald(evidence.cause, _chart(evidence), _steps(evidence), target=self.target, level=level)
        return _likelihood_ratio(evidence, target=self.target, level=level)


def _chart(evidence: Evidence) -> Chart:
    return Chart(evidence.maximum, "level", evidence.known_shape)


@stage
def _steps(evidence: Evidence) -> list[Point]:
    chart = _chart(evidence)
    return principal_steps(hessian(lambda x: log_likelihood(evidence.sample, chart.point(x)), chart.origin))


def _link_se(chart: Chart, steps: list[Point], target: Target) -> Real:
    variance = sum(along(lambda x: target.link(chart.point(x)), step)(chart.origin) ** 2 for step in steps)
    constant = variance == 0  # the root of 0 has no derivative
    return jnp.where(constant, 0.0, jnp.sqrt(jnp.where(constant, 1.0, variance)))


@stage
def _estimate(cause: Real, chart: Chart, steps: list[Point] | None, *, target: Target) -> Estimate:
    value, se = target.at(chart.base), jnp.nan
    if steps is not None:
        se = with_slope(target.from_link, target.link(chart.base))[1] * _link_se(chart, steps, target)
    return Estimate.of(worst(cause, overflow(target, value)), value, se=se).trimmed(steps is not None)


@stage
def _wald(cause: Real, chart: Chart, steps: list[Point], *, target: Target, level: Real) -> Interval:
    link, reach = target.link(chart.base), ndtri(0.5 + 0.5 * level) * _link_se(chart, steps, target)
    cause = worst(cause, overflow(target, target.at(chart.base)))
    return Interval.of(cause, target.from_link(link - reach), target.from_link(link + reach))


@stage
def _likelihood_ratio(evidence: Evidence, *, target: Target, level: Real) -> Interval:
    ends = likelihood_ratio_bounds(evidence, target, 0.5 * ndtri(0.5 + 0.5 * level) ** 2)
    cause = worst(evidence.cause, overflow(target, target.at(evidence.maximum)))
    return Interval.of(cause, target.from_link(ends[0]), target.from_link(ends[1]))
