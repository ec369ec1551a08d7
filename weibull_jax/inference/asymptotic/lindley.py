"""Lindley's approximation (Trabajos de Estadistica 31, 1980): an expansion about the MLE.

The formula is in `expansion.py`. The likelihood's first three derivatives are taken once for all priors. Each
prior then adds only its gradient, and each target its gradient and Hessian.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.errors import InputError
from weibull_jax.inference.answers import Estimate
from weibull_jax.inference.asymptotic.expansion import (
    ExpandedExpectation,
    ExpandedTarget,
    Expansion,
    checked_estimate,
    expand_target,
    origin,
)
from weibull_jax.inference.likelihood import Likelihood, Parameterisation
from weibull_jax.inference.method import Case, Method, Posterior
from weibull_jax.inference.questions import Question, answered
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Cause, Codes, cause_if, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import one_of
from weibull_jax.numerics.derivatives import Derivatives
from weibull_jax.numerics.pytrees import Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.stages import light_stage


class Lindley(Method):
    """Lindley's approximation to posterior expectations (Trabajos de Estadistica 31, 1980).

    E g = g + sum (g_ij + 2 g_i rho_j) s_ij / 2 + sum L_ijk s_ij s_kl g_l / 2, all at the MLE. L is the
    log-likelihood, rho the log prior, s the covariance, and subscripts are derivatives. It gives no
    intervals, and serves no loss with a kink.

    Args:
        diagonal: Whether to drop every mixed derivative, as some papers do.
        coordinates: They matter only then: "scale" for the parameters themselves or, for a Weibull,
            "theta" or "rate" in place of its scale.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> posterior = wj.posterior(data, wj.Reference(), wj.Lindley())
        >>> print(f"{posterior.estimate(wj.Survival(20.0)).value:.3f}")
        0.730
    """

    diagonal: bool = static(default=False)
    coordinates: str = static(default="scale")
    is_expansion = True

    def __post_init__(self) -> None:
        if not isinstance(self.diagonal, bool):
            raise InputError(f"Lindley's diagonal must be True or False, not {self.diagonal!r}.")
        self._set(coordinates=one_of(self.coordinates, "Lindley's coordinates", ("scale", "theta", "rate")))

    def prepare(self, likelihood: Likelihood, case: Case) -> tuple[Likelihood, Expansion]:
        # The full form is the same in any coordinates, so it shares Laplace's, and their programs.
        kind = self.coordinates if self.diagonal else "log"
        transform = likelihood.parameterisation(kind)
        derivatives = likelihood.derivatives(transform, origin(transform), 3)
        return likelihood, _expand(derivatives, transform, diagonal=self.diagonal)

    def posterior(self, prepared: Any, prior: Prior, stream: Stream | None) -> Posterior:
        likelihood, expansion = prepared
        checked = likelihood if prior.is_proper else likelihood.under(prior)
        cause, mean_shift = _weigh_by_prior(checked, expansion, prior=prior)
        return LindleyPosterior(cause, likelihood, self, expansion._with(mean_shift=mean_shift))


class LindleyPosterior(Posterior):
    expansion: Expansion

    def _answers(self, questions: Sequence[Question]) -> list[Any]:
        return answered(questions, lambda target: _TargetExpansion(self, target))


class _TargetExpansion:
    def __init__(self, posterior: LindleyPosterior, target: Target) -> None:
        self.expanded = expand_target(posterior.cause, posterior.expansion, target=target)

    def estimate(self, loss: BaseLoss, risk: bool) -> Estimate:
        return _decide(self.expanded, loss=loss, risk=risk)


@light_stage
def _expand(likelihood: Derivatives, transform: Parameterisation, *, diagonal: bool) -> Expansion:
    return Expansion.of(likelihood, transform, diagonal)


@light_stage
def _weigh_by_prior(likelihood: Likelihood, expansion: Expansion, *, prior: Prior) -> tuple[Codes, Real]:
    expansion = expansion.weighted(partial(expansion.transform.log_prior, prior))
    cause = worst(likelihood.cause, likelihood.propriety(prior), expansion.near_bound(prior))
    if likelihood.is_on_bound is not None:
        cause = worst(cause, cause_if(likelihood.is_on_bound, Cause.NOT_STATIONARY))
    return cause, expansion.mean_shift


@light_stage
def _decide(target: ExpandedTarget, *, loss: BaseLoss, risk: bool) -> Estimate:
    expectation = ExpandedExpectation(target.centre, target.shift, target.variance)
    decision = loss.bayes_estimate(expectation)
    # A risk of 0 for an uncertain target means that the expansion's terms cancelled, so it is unreliable.
    vanished = (decision.risk == 0) & (expectation.variance() == 0) & (expectation.v > 0)
    return checked_estimate(cause_if(vanished, Cause.NEGATIVE_RISK), target, loss, decision).trimmed(risk)
