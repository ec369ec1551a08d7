"""The exact posterior. Each question goes to the smallest integration rule that can settle it.

The likelihood lists the rules to try. Each rule checks its own answers, and an answer is *settled* if no
larger rule would improve it. The rest pass to the next rule, sample by sample, and the last rule marks what
it cannot settle as unreliable. A rule may try only some *kinds* of question:

    smooth      sums over the nodes: moments, and estimates under smooth losses
    quantile    those that need a distribution function: quantiles, intervals, probabilities, predictions
    rough       integrands with a corner or a jump: rough losses, and the risk of a quantile

In a study most smooth estimates never get so far. The first rule gives them all at once, in `table.py`.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp

from weibull_jax.decision.losses import QuantileLoss
from weibull_jax.errors import InputError
from weibull_jax.inference.answers import named_draws
from weibull_jax.inference.likelihood import Attempt, Likelihood
from weibull_jax.inference.method import CREDIBLE_KINDS, Method, Posterior
from weibull_jax.inference.quadrature.checked import Checked
from weibull_jax.inference.quadrature.marginal import RuleMarginals
from weibull_jax.inference.quadrature.rule import Rule
from weibull_jax.inference.quadrature.table import Table
from weibull_jax.inference.questions import AskEstimate, AskMeans, AskTotal, Question, answered
from weibull_jax.model.priors import FunctionPrior, Prior
from weibull_jax.numerics.checks import is_traced, one_of, real
from weibull_jax.numerics.pytrees import Mask, Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import is_abstract, only_if_settled, where_needed
from weibull_jax.runtime.gathering import bookkeeping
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
        return 4 + 0.04 * rows + 1.5 * answers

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
        return next(self.answers_under(prepared, [prior], stream, questions, needed))

    def answers_under(
        self,
        prepared: Any,
        priors: Sequence[Any],
        stream: Stream | None,
        questions: Sequence[Question],
        needed: Mask = True,
    ) -> Iterator[list[Any]]:
        likelihoods = [prepared.under(prior, for_rules=True) for prior in priors]
        if is_abstract(prepared, priors, questions):
            for likelihood, prior in zip(likelihoods, priors, strict=True):
                yield [
                    _traced_answer(likelihood, prior=prior, question=each, method=self) for each in questions
                ]
            return
        kinds = list(map(_kind, questions))
        smooth = [place for place, kind in enumerate(kinds) if kind == "smooth"]
        attempts = [prepared.rules(prior, kinds, self.tolerance, False) for prior in priors]

        # The priors whose first rule may be shared take it together. Then each goes on alone.
        sharing = [i for i, each in enumerate(attempts) if each[0].is_shared]
        tabled: dict[int, list[Any]] = {}
        if sharing and (table := Table.of([questions[place] for place in smooth])):
            first = attempts[sharing[0]][0]
            (is_tried,) = _pending(needed, prepared.failures, [None], fewest=first.fewest_failures)
            posteriors = [likelihoods[i] for i in sharing], [priors[i] for i in sharing]
            filled = table.filled(first.rule, *posteriors, self._reach(prepared), is_tried)
            tabled = dict(zip(sharing, filled, strict=True))
        for i, (likelihood, prior) in enumerate(zip(likelihoods, priors, strict=True)):
            so_far = dict(zip(smooth, tabled.get(i, ()), strict=False))
            found = [so_far.get(place) for place in range(len(questions))]
            rest = attempts[i][1:] if i in tabled else attempts[i]
            yield self._by_rules(likelihood, prior, rest, questions, found, needed)

    def _by_rules(
        self,
        likelihood: Likelihood,
        prior: Prior,
        attempts: list[Attempt],
        questions: Sequence[Question],
        found: list[Any],
        needed: Mask,
    ) -> list[Any]:
        """Try each rule in turn, on the questions and samples whose answers in `found` are not settled."""
        found, kinds = list(found), list(map(_kind, questions))
        for attempt in attempts:
            if not (places := [place for place, kind in enumerate(kinds) if kind in attempt.kinds]):
                continue
            old = [found[place] for place in places]
            settled = [each and each.settled for each in old]
            pending = _pending(needed, likelihood.failures, settled, fewest=attempt.fewest_failures)
            compute = partial(self._by_rule, attempt.rule, attempt is attempts[-1])
            asked, nodes = [questions[place] for place in places], attempt.rule.size(likelihood)
            new = where_needed(compute, likelihood, prior, asked, pending, old, nodes)
            for place, answer in zip(places, new, strict=True):
                found[place] = answer
        return [each.answer for each in found]

    def _reach(self, likelihood: Likelihood) -> float:
        """Return the tolerance that applies: three parameters get a hundred times as much, up to 1e-4."""
        if len(likelihood.space.free) > 3:
            return _LOOSE
        looser = max(self.tolerance, min(100 * self.tolerance, 1e-4))
        return looser if len(likelihood.space.free) > 2 else self.tolerance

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
    attempts = likelihood.rules(prior, [_kind(question)], method.tolerance, True)
    return method._by_rules(likelihood, prior, attempts, [question], [None], True)[0]


@bookkeeping
def _pending(xp: Any, needed: Mask, failures: Real, settled: list[Mask], *, fewest: int) -> list[Mask]:
    """Say which samples put each question to a rule. A question that no rule has tried is settled by None."""
    may_try = needed & (failures >= fewest) if fewest else needed
    return [may_try if each is None else may_try & ~each for each in settled]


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

    def _answers(self, questions: Sequence[Question]) -> list[Any]:
        return self.method.answers(self.likelihood, self.prior, None, questions)

    def _sample(self, stream: Stream, count: int) -> dict[str, Real]:
        return named_draws(
            self.cause, self.likelihood.draws(self.prior, stream, count, self.method.tolerance)
        )
