"""Lindley's approximation (Trabajos de Estadistica 31, 1980): an expansion about the MLE."""

from typing import Any

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.errors import InputError
from weibull_jax.inference.answers import Estimate
from weibull_jax.inference.chart import Chart
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.expansion import Expansion, judged
from weibull_jax.inference.method import Method, Posterior
from weibull_jax.inference.propriety import propriety
from weibull_jax.inference.status import Cause, when, worst
from weibull_jax.model.likelihood import log_likelihood
from weibull_jax.model.priors import Prior
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import one_of
from weibull_jax.numerics.node import static
from weibull_jax.numerics.streams import Stream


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
        # The full form is the same in any coordinates, so it uses the best conditioned ones.
        chart = Chart(evidence.maximum, self.coordinates if self.diagonal else "level", evidence.known_shape)
        return evidence, Expansion.of(
            lambda x: log_likelihood(evidence.sample, chart.point(x)), chart, self.diagonal
        )

    def posterior(self, prepared: Any, prior: Prior, stream: Stream | None) -> Posterior:
        evidence, expansion = prepared
        chart = expansion.chart
        expansion = expansion.weighted(
            lambda x: prior.log_density(chart.point(x), chart.known_shape) + chart.log_jacobian(x)
        )
        cause = worst(evidence.cause, propriety(evidence, prior)[0], expansion.near_bound(prior))
        return LindleyPosterior(cause, self, expansion)


class LindleyPosterior(Posterior):
    expansion: Expansion

    def _estimate(self, target: Target, loss: BaseLoss) -> Estimate:
        belief = self.expansion.belief(target)
        decision = loss.decide(belief)
        vanished = (decision.risk == 0) & (belief.variance() == 0) & (belief.v > 0)
        return judged(worst(self.cause, when(vanished, Cause.NEGATIVE_RISK)), target, belief.centre, decision)
