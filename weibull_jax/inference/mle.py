"""Maximum likelihood, with standard errors and confidence intervals."""

from typing import Any

import jax.numpy as jnp
from jax.scipy.special import ndtri

from weibull_jax.inference.answers import Estimate, Interval, overflow
from weibull_jax.inference.chart import Chart
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.likelihood_ratio import likelihood_ratio_bounds
from weibull_jax.inference.method import Method, ask
from weibull_jax.inference.status import Outcome, if_valued, worst
from weibull_jax.model.likelihood import log_likelihood
from weibull_jax.model.targets import Scale, Shape, Target, Theta, as_target
from weibull_jax.numerics.checks import one_of, real, single_numbers
from weibull_jax.numerics.derivatives import along, hessian, principal_steps, with_slope
from weibull_jax.numerics.node import Real, static
from weibull_jax.numerics.streams import Stream

CONFIDENCE_KINDS = ("likelihood-ratio", "wald")


class MLE(Method):
    """Maximum likelihood. `interval` is "likelihood-ratio" or "wald"."""

    interval: str = static(default="likelihood-ratio")
    is_bayesian = False

    def __post_init__(self) -> None:
        self._set(interval=one_of(self.interval, "MLE's interval", CONFIDENCE_KINDS))

    def posterior(self, prepared: Evidence, prior: None, stream: Stream | None) -> "MaximumLikelihood":
        return MaximumLikelihood(prepared.cause, prepared, self)


class MaximumLikelihood(Outcome):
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
        return ask(self, "_estimate", single_numbers(as_target(target)))

    def interval(self, target: Any, level: Real = 0.95, kind: str | None = None) -> Interval:
        """Return a confidence interval: "likelihood-ratio", or "wald" on the scale of the target's link."""
        kind = one_of(kind or self.method.interval, "kind", CONFIDENCE_KINDS)
        return ask(
            self,
            "_interval",
            *single_numbers((as_target(target), real(level, "level", "probability"))),
            kind=kind,
        )

    def _value(self, target: Target) -> Real:
        return if_valued(self.cause, target.at(self.evidence.maximum))

    def _estimate(self, target: Target, loss: None = None) -> Estimate:
        link, link_se = self._link(target)
        value = target.at(self.evidence.maximum)
        se = with_slope(target.from_link, link)[1] * link_se
        return Estimate.of(worst(self.cause, overflow(target, value)), value, se=se)

    def _interval(self, target: Target, level: Real, kind: str) -> Interval:
        z = ndtri(0.5 + 0.5 * level)
        if kind == "wald":
            link, link_se = self._link(target)
            ends = link - z * link_se, link + z * link_se
        else:
            ends = likelihood_ratio_bounds(self.evidence, target, 0.5 * z**2)
        cause = worst(self.cause, overflow(target, target.at(self.evidence.maximum)))
        return Interval.of(cause, target.from_link(ends[0]), target.from_link(ends[1]))

    def _link(self, target: Target) -> tuple[Real, Real]:
        evidence = self.evidence
        chart = Chart(evidence.maximum, "level", evidence.known_shape)
        steps = principal_steps(
            hessian(lambda x: log_likelihood(evidence.sample, chart.point(x)), chart.origin)
        )
        variance = sum(
            along(lambda x: target.link(chart.point(x)), step)(chart.origin) ** 2 for step in steps
        )
        constant = variance == 0  # the root of 0 has no derivative
        return target.link(evidence.maximum), jnp.where(
            constant, 0.0, jnp.sqrt(jnp.where(constant, 1.0, variance))
        )

    def __repr__(self) -> str:
        return self._describe("shape", "scale", "log_likelihood")
