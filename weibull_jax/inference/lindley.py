"""Lindley's approximation (Trabajos de Estadistica 31, 1980): an expansion about the MLE."""

from collections.abc import Sequence
from typing import Any

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.errors import InputError
from weibull_jax.inference.answers import Estimate
from weibull_jax.inference.chart import Chart
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.expansion import (
    ExpandedBelief,
    ExpandedTarget,
    Expansion,
    expand_target,
    judged,
    likelihood_cubic,
)
from weibull_jax.inference.method import Method, Posterior
from weibull_jax.inference.propriety import propriety
from weibull_jax.inference.questions import Question, answered
from weibull_jax.inference.status import Cause, when, worst
from weibull_jax.model.any_target import shared_form
from weibull_jax.model.priors import Prior
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import one_of
from weibull_jax.numerics.derivatives import Cubic
from weibull_jax.numerics.node import Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.stages import stage


class Lindley(Method):
    """Lindley's approximation.

    `diagonal=True` is the papers' shortcut, which drops every mixed derivative. Only then do the
    `coordinates` matter: "scale" for (shape, scale), "theta" for (shape, theta).
    """

    diagonal: bool = static(default=False)
    coordinates: str = static(default="scale")
    is_expansion = True

    def __post_init__(self) -> None:
        if not isinstance(self.diagonal, bool):
            raise InputError(f"Lindley's diagonal must be True or False, not {self.diagonal!r}.")
        self._set(coordinates=one_of(self.coordinates, "Lindley's coordinates", ("scale", "theta")))

    def prepare(self, evidence: Evidence) -> tuple[Evidence, Expansion]:
        # The full form is the same in any coordinates, so it shares Laplace's, and their programs.
        kind = self.coordinates if self.diagonal else "log"
        chart = Chart(evidence.maximum, kind, evidence.known_shape)
        return evidence, _expand(likelihood_cubic(evidence, chart), chart, diagonal=self.diagonal)

    def posterior(self, prepared: Any, prior: Prior, stream: Stream | None) -> Posterior:
        evidence, expansion = prepared
        cause, drift = _weigh_by_prior(evidence, expansion, prior=prior)
        return LindleyPosterior(cause, self, expansion._with(drift=drift))


class LindleyPosterior(Posterior):
    expansion: Expansion

    def _answers(self, questions: Sequence[Question]) -> list[Any]:
        return answered(questions, lambda target: _Marginal(self, target))


class _Marginal:
    def __init__(self, posterior: LindleyPosterior, target: Target) -> None:
        self.expanded = expand_target(posterior.cause, posterior.expansion, target=shared_form(target))

    def estimate(self, loss: BaseLoss, risk: bool) -> Estimate:
        return _decide(self.expanded, loss=loss, risk=risk)


@stage
def _expand(likelihood: Cubic, chart: Chart, *, diagonal: bool) -> Expansion:
    return Expansion.of(likelihood, chart, diagonal)


@stage
def _weigh_by_prior(evidence: Evidence, expansion: Expansion, *, prior: Prior) -> tuple[Real, list[Real]]:
    chart = expansion.chart
    expansion = expansion.weighted(
        lambda x: prior.log_density(chart.point(x), chart.known_shape) + chart.log_jacobian(x)
    )
    return worst(evidence.cause, propriety(evidence, prior)[0], expansion.near_bound(prior)), expansion.drift


@stage
def _decide(target: ExpandedTarget, *, loss: BaseLoss, risk: bool) -> Estimate:
    belief = ExpandedBelief(target.centre, target.shift, target.variance)
    decision = loss.decide(belief)
    vanished = (decision.risk == 0) & (belief.variance() == 0) & (belief.v > 0)
    return judged(when(vanished, Cause.NEGATIVE_RISK), target, loss, decision).trimmed(risk)
