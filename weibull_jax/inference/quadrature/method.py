"""The exact posterior. Each question goes to the smallest integration rule that can settle it.

The likelihood lists the rules to try. Each rule checks its own answers, and an answer is *settled* if no
larger rule would improve it. The rest pass to the next rule, sample by sample, and the last rule marks what
it cannot settle as unreliable. A rule may try only some *kinds* of question:

    smooth      sums over the nodes: moments, and estimates under smooth losses
    quantile    those that need a distribution function: quantiles, intervals, probabilities, predictions
    rough       integrands with a corner or a jump: rough losses, and the risk of a quantile
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from weibull_jax.decision.losses import QuantileLoss
from weibull_jax.errors import InputError
from weibull_jax.inference.answers import named_draws
from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.inference.method import CREDIBLE_KINDS, Method, Posterior
from weibull_jax.inference.quadrature.checked import Checked
from weibull_jax.inference.quadrature.marginal import RuleMarginals
from weibull_jax.inference.quadrature.rule import Rule
from weibull_jax.inference.questions import AskEstimate, AskMeans, AskTotal, Question, answered
from weibull_jax.model.priors import FunctionPrior, Prior
from weibull_jax.numerics.checks import is_traced, one_of, real
from weibull_jax.numerics.pytrees import Mask, Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import is_abstract, only_if_settled, where_needed
from weibull_jax.runtime.lanes import current_lanes, using
from weibull_jax.runtime.stages import stage

_USUAL_NODES = 1280
# The tolerance for the risks and quantiles of quasi-random points. Their means have a tighter test.
_LOOSE = 0.03


class Quadrature(Method):
    """The exact posterior, by numerical integration that checks its own error.

    Up to three free parameters it uses a grid. With more it weighs quasi-random points, to 1% of a posterior
    standard deviation. An answer that misses its tolerance is "unreliable".

    Args:
        tolerance: The relative error. A larger one uses fewer nodes. Three parameters get 100 times as
            much, up to 1e-4, and with more it does not apply.
        interval: The kind of credible interval: "equal-tailed", or "hpd", the shortest.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> posterior = wj.posterior(data, wj.Reference(), wj.Quadrature())
        >>> print(f"{posterior.estimate(wj.Survival(20.0)).value:.3f}")
        0.734
    """

    tolerance: float = static(default=1e-6)
    interval: str = static(default="equal-tailed")

    def __post_init__(self) -> None:
        tolerance = self.tolerance
        if is_traced(tolerance) or not 1e-12 <= real(tolerance, "Quadrature's tolerance") <= 0.1:
            raise InputError(
                f"Quadrature's tolerance must be a plain number from 1e-12 to 0.1, not {tolerance!r}."
            )
        self._set(
            tolerance=float(tolerance),
            interval=one_of(self.interval, "Quadrature's interval", CREDIBLE_KINDS),
        )

    def nodes(self) -> int:
        return _USUAL_NODES

    def cost(self, rows: float, answers: int) -> float:
        return 15 + 0.1 * rows + 6 * answers

    def posterior(self, prepared: Likelihood, prior: Prior, stream: Stream | None) -> "ExactPosterior":
        posterior = ExactPosterior(None, prepared.under(prior, for_rules=True), self, prior)
        return posterior._with(cause=posterior._answers([AskTotal()])[0].cause)

    def answers(
        self,
        prepared: Any,
        prior: Any,
        stream: Stream | None,
        questions: Sequence[Question],
        needed: Mask = True,
    ) -> list[Any]:
        # Each answer has its own cause, so the posterior's is not needed.
        return ExactPosterior(None, prepared, self, prior)._answers(questions, needed)

    def _by_rules(
        self, likelihood: Likelihood, prior: Prior, questions: Sequence[Question], needed: Mask, traced: bool
    ) -> list[Any]:
        """Try each rule in turn, on the questions and samples that are still not settled."""
        found: list[Any] = [None] * len(questions)
        kinds = [_kind(each) for each in questions]
        *attempts, last = likelihood.rules(prior, kinds, self.tolerance, traced)
        for attempt in (*attempts, last):
            rule, fewest = attempt.rule, attempt.fewest_failures
            pending = [needed & (True if each is None else ~_host(each.settled, traced)) for each in found]
            if not traced:
                enough = not fewest or np.asarray(likelihood.failures) >= fewest
                pending = [
                    mask & enough & (kind in attempt.kinds) for mask, kind in zip(pending, kinds, strict=True)
                ]
            compute, numbers = partial(self._by_rule, rule, attempt is last), rule.size(likelihood)
            if attempt.fuses and (lanes := current_lanes()) and lanes.is_long_run:
                compute, numbers = partial(self._in_one_stage, rule), 1
            found = where_needed(compute, likelihood, prior, questions, pending, found, numbers)
        return [each.answer for each in found]

    def _reach(self, likelihood: Likelihood) -> float:
        """Return the tolerance that applies: three parameters get a hundred times as much, up to 1e-4."""
        if len(likelihood.space.free) > 3:
            return _LOOSE
        looser = max(self.tolerance, min(100 * self.tolerance, 1e-4))
        return looser if len(likelihood.space.free) > 2 else self.tolerance

    def _in_one_stage(
        self, rule: Rule, likelihood: Likelihood, prior: Prior, questions: list[Question]
    ) -> list[Checked]:
        """Answer in one program, whose nodes stay in the processor's cache. Only a long run repays that."""
        lanes = current_lanes()
        with using(lanes and lanes._replace(numbers=rule.size(likelihood))):
            return _fused(likelihood, prior=prior, questions=questions, rule=rule, method=self)

    def _by_rule(
        self, rule: Rule, is_last: bool, likelihood: Likelihood, prior: Prior, questions: list[Question]
    ) -> list[Checked]:
        def compute(likelihood: Likelihood, prior: Prior, questions: list[Question]) -> list[Checked]:
            return answered(
                questions, RuleMarginals(rule, likelihood, prior, self._reach(likelihood), is_last)
            )

        if is_last:
            return compute(likelihood, prior, questions)
        return only_if_settled(compute, likelihood, prior, questions)


@stage
def _traced_answer(likelihood: Likelihood, *, prior: Prior, question: Question, method: Quadrature) -> Any:
    return method._by_rules(likelihood, prior, [question], True, True)[0]


@stage
def _fused(
    likelihood: Likelihood, *, prior: Prior, questions: list[Question], rule: Rule, method: Quadrature
) -> Any:
    return answered(questions, RuleMarginals(rule, likelihood, prior, method.tolerance, False))


def _host(mask: Mask, traced: bool) -> Mask:
    return mask if traced else np.asarray(mask)


def _kind(question: Question) -> str:
    """Return a question's kind."""
    if not isinstance(question, AskEstimate):
        return "smooth" if isinstance(question, AskTotal | AskMeans) else "quantile"
    loss = question.loss
    if isinstance(loss, QuantileLoss):
        return "rough" if question.risk else "quantile"
    return "rough" if loss.roughness.needs_search else "smooth"


class ExactPosterior(Posterior):
    method: Quadrature = static()
    prior: Prior

    @property
    def log_marginal_likelihood(self) -> Real:
        """The log of the likelihood's mean under a proper prior, with all constants. NaN under any other."""
        if not self.prior.is_proper and not isinstance(self.prior, FunctionPrior):
            return jnp.full(jnp.shape(self.cause), jnp.nan)
        value = self._ask(AskTotal()).log_total
        space = self.likelihood.space
        if self.prior.is_normalised({name: space.constraint(name) for name in space.free}):
            return value
        # A user's density may lack its constant, and a parameter's bounds may cut a distribution short.
        # The prior's integral is the total with no data.
        return value - self._with(likelihood=self.likelihood.without_data())._ask(AskTotal()).log_total

    def _answers(self, questions: Sequence[Question], needed: Mask = True) -> list[Any]:
        prior, method = self.prior, self.method
        likelihood = self.likelihood.under(prior, for_rules=True)
        if is_abstract(likelihood, prior, questions):
            return [
                _traced_answer(likelihood, prior=prior, question=each, method=method) for each in questions
            ]
        return method._by_rules(likelihood, prior, questions, needed, False)

    def _sample(self, stream: Stream, count: int) -> dict[str, Real]:
        return named_draws(
            self.cause, self.likelihood.draws(self.prior, stream, count, self.method.tolerance)
        )
