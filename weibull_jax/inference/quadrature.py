"""The exact posterior. Each question goes to the smallest rule that can settle it for that sample."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from weibull_jax.decision.losses import QuantileLoss
from weibull_jax.decision.user_loss import Loss
from weibull_jax.errors import InputError
from weibull_jax.inference.answers import named_draws
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.method import CREDIBLE_KINDS, Method, Posterior
from weibull_jax.inference.questions import AskEstimate, AskMeans, AskTotal, Question, answered
from weibull_jax.inference.rules.adaptive import AdaptiveRule
from weibull_jax.inference.rules.checked import Checked
from weibull_jax.inference.rules.draws import draw_points
from weibull_jax.inference.rules.fixed import FixedRule
from weibull_jax.inference.rules.marginal import RuleMarginals
from weibull_jax.inference.surface import Surface
from weibull_jax.model.priors import FunctionPrior, Independent, Prior
from weibull_jax.model.sample import Sample, Spans
from weibull_jax.numerics.checks import is_traced, one_of, real
from weibull_jax.numerics.node import Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import is_abstract, only_if_settled, where_needed
from weibull_jax.runtime.lanes import current_lanes, using
from weibull_jax.runtime.stages import stage

TINY = FixedRule(rows=20, columns=20, depth=23.0, stretch=1.3, searches=False)
SMALL = FixedRule(rows=24, columns=24, depth=27.0, stretch=1.5, searches=False)
NARROW = FixedRule(rows=64, columns=32, depth=27.0, stretch=1.8, searches=False)
# It takes over where the rim of SMALL moves an answer, so it judges the bulk by a band as narrow as that rim.
MEDIUM = FixedRule(rows=40, columns=32, depth=62.0, stretch=2.6, searches=True, bulk=(24.0, 27.0))
TALL = FixedRule(rows=104, columns=32, depth=30.0, stretch=2.0, searches=True)
WIDE = FixedRule(rows=72, columns=40, depth=62.0, stretch=2.4, searches=True)
LARGE = FixedRule(rows=176, columns=64, depth=62.0, stretch=2.8, searches=True)
# What the smaller rules try to answer, and from how many failures. The rest goes straight to a larger one.
_TRIES = {
    TINY: (35, {"smooth"}),
    SMALL: (10, {"smooth"}),
    NARROW: (15, {"quantile"}),
    MEDIUM: (0, {"smooth"}),
    TALL: (0, {"quantile"}),
    WIDE: (0, {"rough"}),
}
_MOST_FOR_TINY = 4  # questions


class Quadrature(Method):
    """The exact posterior, to a relative `tolerance`. A larger tolerance uses fewer nodes.

    `interval` is "equal-tailed" or "hpd".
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
        return MEDIUM.rows * MEDIUM.columns

    def cost(self, rows: int, answers: int) -> float:
        return 15 + 0.1 * rows + 6 * answers

    def posterior(self, prepared: Evidence, prior: Prior, stream: Stream | None) -> "ExactPosterior":
        (total,) = self.answers(prepared, prior, None, [AskTotal()])
        return ExactPosterior(total.cause, self, Surface(prepared, prior))

    def answers(
        self,
        prepared: Any,
        prior: Any,
        stream: Stream | None,
        questions: Sequence[Question],
        needed: Real = True,
    ) -> list[Any]:
        is_traced_here = is_abstract(prepared, prior, questions)
        if is_traced_here:
            return [_traced_answer(prepared, prior=prior, question=each, method=self) for each in questions]
        return self._by_rules(prepared, prior, questions, needed, False)

    def _by_rules(
        self, evidence: Evidence, prior: Prior, questions: Sequence[Question], needed: Real, traced: bool
    ) -> list[Any]:
        found: list[Any] = [None] * len(questions)
        for rule in self._rules(evidence, prior, questions, traced):
            pending = [needed & (True if each is None else ~_host(each.settled, traced)) for each in found]
            if rule in _TRIES and not traced:
                fewest, kinds = _TRIES[rule]
                enough = np.asarray(evidence.sample.exact) >= fewest
                pending = [
                    mask & enough & (_kind(each) in kinds)
                    for mask, each in zip(pending, questions, strict=True)
                ]
            compute, numbers = partial(self._by_rule, rule), rule.size(evidence)
            if rule is TINY and (lanes := current_lanes()) and lanes.is_long_run:
                compute, numbers = partial(self._in_one_stage, rule), 1
            found = where_needed(compute, evidence, prior, questions, pending, found, numbers)
        return [each.answer for each in found]

    def _rules(
        self, evidence: Evidence, prior: Prior, questions: Sequence[Question], traced: bool
    ) -> list[Any]:
        """Each rule costs compiling, so the smaller ones are used only where their speed can repay it."""
        adaptive = AdaptiveRule.for_tolerance(self.tolerance)
        if traced:
            is_smooth = all(_kind(each) == "smooth" for each in questions)
            is_easy = evidence.sample.size >= 20 and is_smooth and self.tolerance >= 1e-6
            return [MEDIUM if is_easy and not evidence.known_shape else LARGE, adaptive]
        if evidence.known_shape or current_lanes() is None:
            return [LARGE, adaptive]
        needs_search = prior.is_bounded or not evidence.sample.is_plain or self.tolerance < 1e-7
        # The rule must not depend on the run's length, or an extended run would give other numbers.
        quick = [TINY, SMALL, NARROW] if len(questions) <= _MOST_FOR_TINY else [SMALL, NARROW]
        return [*([] if needs_search else quick), MEDIUM, TALL, WIDE, LARGE, adaptive]

    def _in_one_stage(
        self, rule: FixedRule, evidence: Evidence, prior: Prior, questions: list[Question]
    ) -> list[Checked]:
        """A long run repays a program of its own, whose nodes never leave the processor's cache."""
        lanes = current_lanes()
        with using(lanes and lanes._replace(numbers=rule.size(evidence))):
            return _fused(evidence, prior=prior, questions=questions, rule=rule, method=self)

    def _by_rule(
        self, rule: Any, evidence: Evidence, prior: Prior, questions: list[Question]
    ) -> list[Checked]:
        def compute(evidence: Evidence, prior: Prior, questions: list[Question]) -> list[Checked]:
            return answered(questions, RuleMarginals(rule, evidence, prior, self.tolerance))

        if isinstance(rule, AdaptiveRule):
            return compute(evidence, prior, questions)
        return only_if_settled(compute, evidence, prior, questions)


@stage
def _traced_answer(evidence: Evidence, *, prior: Prior, question: Question, method: Quadrature) -> Any:
    return method._by_rules(evidence, prior, [question], True, True)[0]


@stage
def _fused(
    evidence: Evidence, *, prior: Prior, questions: list[Question], rule: FixedRule, method: Quadrature
) -> Any:
    return answered(questions, RuleMarginals(rule, evidence, prior, method.tolerance))


def _host(mask: Real, traced: bool) -> Real:
    return mask if traced else np.asarray(mask)


def _kind(question: Question) -> str:
    """Say what a question needs: "smooth" integrands, only a "quantile", or cut integrands, the "rough"."""
    if not isinstance(question, AskEstimate):
        return "smooth" if isinstance(question, AskTotal | AskMeans) else "quantile"
    loss = question.loss
    if isinstance(loss, QuantileLoss):
        return "rough" if question.risk else "quantile"
    is_rough = isinstance(loss, Loss) and (loss.roughness.is_rough or not loss.roughness.convex)
    return "rough" if is_rough else "smooth"


class ExactPosterior(Posterior):
    method: Quadrature = static()
    surface: Surface

    @property
    def log_marginal_likelihood(self) -> Real:
        """The log of the likelihood's mean under a proper prior, with all constants. NaN under any other."""
        surface = self.surface
        if not isinstance(surface.prior, Independent | FunctionPrior):
            return jnp.full(jnp.shape(self.cause), jnp.nan)
        value = self._ask(AskTotal()).log_total
        if isinstance(surface.prior, Independent):
            return value
        # A user's density may lack its constant, or have none: its integral is the total with no data.
        alone = self._with(surface=surface._with(evidence=_without_data(surface.evidence)))
        return value - alone._ask(AskTotal()).log_total

    def _answers(self, questions: Sequence[Question]) -> list[Any]:
        return self.method.answers(self.surface.evidence, self.surface.prior, None, questions)

    def _sample(self, stream: Stream, count: int) -> dict[str, Real]:
        evidence, prior = self.surface.evidence, self.surface.prior
        rule = AdaptiveRule.for_tolerance(min(self.method.tolerance, 1e-6))
        points = draw_points(
            rule.nodes(evidence, prior), evidence, stream, prior=prior, rule=rule, count=count
        )
        return named_draws(self.cause, points)


def _without_data(evidence: Evidence) -> Evidence:
    sample = evidence.sample
    nothing = Spans(jnp.zeros_like(sample.survived.end), None, jnp.zeros_like(sample.survived.end))
    zero = jnp.zeros_like(sample.centre)
    return evidence._with(sample=Sample(sample.centre, nothing, zero, zero, None, jnp.zeros_like(zero, bool)))
