"""The base classes of methods, and of the fits and posteriors that they return.

A `Method`, such as `Lindley()`, works in three steps. `prepare` does what all priors share, `posterior` takes
in one prior, and the `Inference` that results answers questions. `Posterior` turns a user's calls, such as
`estimate` and `interval`, into those questions. A study calls `Method.answers_under` instead, with
all of its questions and several of its priors at once.
"""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from weibull_jax.decision.losses import BaseLoss, SquaredError
from weibull_jax.decision.user_loss import as_loss
from weibull_jax.errors import InputError
from weibull_jax.inference.answers import Estimate, Interval
from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.inference.posing import posed, with_cause, with_causes
from weibull_jax.inference.questions import (
    AskEstimate,
    AskInterval,
    AskPrediction,
    AskProbability,
    Question,
)
from weibull_jax.model.conditional import Condition
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.priors import Prior
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.status import Cause, Outcome, cause_if
from weibull_jax.model.targets import as_target
from weibull_jax.numerics.checks import is_traced, one_of, real, whole
from weibull_jax.numerics.pytrees import Mask, Real, Spec, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.tracing.inputs import single_numbers

CREDIBLE_KINDS = ("equal-tailed", "hpd")
MAX_DRAWS = 10_000_000


class DataKind(NamedTuple):
    """What is known of the data's censoring before any fit. False means absent, or not yet known."""

    is_censored: bool = False
    has_intervals: bool = False
    has_late_entry: bool = False

    @classmethod
    def of(cls, data: Lifetimes) -> "DataKind":
        is_open = data.event is not None and not is_traced(data.event, data.count)
        is_censored = is_open and bool(
            np.any((np.asarray(data.event) == 0) & (data.count is None or data.count > 0))
        )
        is_late = data.entry is not None and (is_traced(data.entry) or bool(np.any(data.entry)))
        return cls(is_censored, data.upper is not None, is_late)


class Case(NamedTuple):
    """What some methods and priors need beside the likelihood. A part that none `needs` may be None.

    Attributes:
        data: The lifetimes themselves.
        ordered: The same, in order of age.
        truth: In a simulation, the true parameters by name.
        repetition: Draws samples like this one, for a bootstrap.
        level: The study's level, which a user's estimator may ask for even if no interval is measured.
        start: Coordinates about the MLE, from which another criterion's search starts.
        failures: Their number, if a plan fixes it.
    """

    data: Any = None
    ordered: Any = None
    truth: Any = None
    repetition: Any = None
    level: Any = 0.95
    start: Any = None
    failures: int | None = None


class Method(Spec):
    """A way from data to estimates. Its work is done in stages, so each call serves a sample or a batch."""

    _labelled_by_keyword = True
    is_bayesian: ClassVar[bool] = True
    needs_default_family: ClassVar[bool] = False  # so that it can be checked before any family is named
    is_expansion: ClassVar[bool] = False  # built from derivatives at one point: no kinks, no intervals

    @property
    def needs(self) -> frozenset[str]:
        """What it reads: the "likelihood", or parts of a `Case`."""
        return frozenset({"likelihood"})

    @property
    def interval_kind(self) -> str | None:
        """The kind of interval that it gives, if any."""
        return getattr(self, "interval", None)

    def starts_from_mle(self, family: Any) -> bool:
        """Say whether it needs the MLE of this family as the `start` of its `Case`."""
        return False

    def prepare(self, likelihood: Likelihood, case: Case) -> Any:
        """Do the work that all priors share."""
        return likelihood

    def posterior(self, prepared: Any, prior: Any, stream: Stream | None) -> Any:
        raise NotImplementedError

    def answers(
        self,
        prepared: Any,
        prior: Any,
        stream: Stream | None,
        questions: Sequence[Question],
        needed: Mask = True,
    ) -> list[Any]:
        """Answer questions under one prior. In a batch, only the `needed` samples' answers mean anything."""
        return self.posterior(prepared, prior, stream)._answers(questions)

    def answers_under(
        self,
        prepared: Any,
        priors: Sequence[Any],
        stream: Stream | None,
        questions: Sequence[Question],
        needed: Mask = True,
    ) -> Iterator[list[Any]]:
        """Yield the `answers` under each prior. A method whose priors can share work does so here."""
        return (self.answers(prepared, prior, stream, questions, needed) for prior in priors)

    def nodes(self) -> int:
        """Return the number of points at which one posterior is usually evaluated."""
        return 1

    def cost(self, rows: float, answers: int) -> float:
        """Guess the microseconds for one posterior and its answers. It sizes tasks, and informs a dry run."""
        return 0.02 * answers

    def check(self, space: ParameterSpace, prior: Prior | None, kind: DataKind) -> None:
        """Refuse a family, a prior or data that it cannot serve."""
        coordinates = getattr(self, "coordinates", "scale")
        if coordinates != "scale" and space.aliases.get(coordinates) not in space.free:
            raise InputError(
                f"{self!r}: those coordinates are the Weibull's own. For {space.family}, leave them out."
            )
        if prior is not None:
            space.check_prior(prior)

    def check_loss(self, loss: BaseLoss) -> None:
        if self.is_expansion and loss.has_kink:
            raise InputError(
                f"{self!r} cannot serve {loss!r}: the loss has a kink at estimate = truth, where an "
                "expansion sees no curvature. Use Quadrature() or Gibbs()."
            )


class Inference(Outcome):
    """What a method makes of a sample: it answers questions."""

    likelihood: Likelihood

    def _answers(self, questions: Sequence[Question]) -> list[Any]:
        raise NotImplementedError

    def answers(self, questions: Sequence[Question]) -> list[Any]:
        """Answer checked questions about one sample."""
        asked, causes = posed(self.likelihood, questions)
        found = with_causes(self._answers(asked), causes)
        if not is_traced(self.cause) and np.asarray(self.cause) != Cause.BAD_PRIOR:
            return found
        return [with_cause(each, cause_if(self.cause == Cause.BAD_PRIOR, Cause.BAD_PRIOR)) for each in found]

    def _answer(self, question: Question) -> Any:
        return self.answers([question])[0]

    def _ask(self, question: Question) -> Any:
        question = single_numbers(question)
        if self.cause.ndim or is_traced(self, question):
            return _answer_each(self, question)
        return self._answer(question)


@jax.jit
def _answer_each(inference: Inference, question: Question) -> Any:
    """Answer for each sample of an inference that `vmap` has given leading axes, or that is traced."""

    def answer(one: Inference) -> Any:
        return one._answer(question)

    for _ in range(inference.cause.ndim):
        answer = jax.vmap(answer)
    return answer(inference)


class Posterior(Inference):
    """What `posterior` returns, ready for any target and loss.

    `status` says whether the posterior exists, and `message` why not.

    Example:
        >>> posterior = wj.posterior(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]), wj.Reference())
        >>> print(f"{1 - posterior.cdf(wj.Shape(), 1.0).value:.3f}", posterior.status)
        0.904 ok
    """

    method: Method = static()

    def estimate(self, target: Any, loss: Any = SquaredError()) -> Estimate:  # noqa: B008
        """Return the value that minimises the posterior expected loss, and that risk."""
        target, loss = as_target(target), as_loss(loss)
        self.method.check_loss(loss)
        return self._ask(AskEstimate(target, loss))

    def interval(self, target: Any, level: Real = 0.95, kind: str | None = None) -> Interval:
        """Return a credible interval: "equal-tailed", or "hpd", the shortest."""
        self._check_is_distribution("intervals")
        kind = one_of(kind or getattr(self.method, "interval", None), "kind", CREDIBLE_KINDS)
        return self._ask(AskInterval(as_target(target), real(level, "level", "probability"), kind))

    def cdf(self, target: Any, value: Real) -> Estimate:
        """Return the posterior probability that the target is at most `value`: `.value`, `.status`."""
        self._check_is_distribution("probabilities")
        return self._ask(AskProbability(as_target(target), real(value, "value")))

    def predict(
        self, level: Real = 0.95, order: int = 1, of: int = 1, *, given: Real = None, **condition: Any
    ) -> Interval:
        """Return the equal-tailed prediction interval for the `order`-th failure among `of` new units.

        With `given`, the units are working at that age. Other keywords give those units' covariates, or a
        `mode`, as in `At`.
        """
        self._check_is_distribution("predictions")
        units = whole(of, "of", 1, 10**6)
        rank = whole(order, "order", 1, units)
        where = Condition.of(condition)
        space = where.narrowed(self.likelihood.space, "predict")
        for name in (name for name in space.covariates if name not in space.given):
            raise InputError(f"a prediction under {space.family} needs its {name}: predict({name}=...).")
        return self._ask(
            AskPrediction(
                real(level, "level", "probability"),
                float(rank),
                float(units),
                where,
                None if given is None else real(given, "given", "positive"),
            )
        )

    def sample(self, key: Any, count: int) -> dict[str, Real]:
        """Return `count` draws of each parameter, by name. They are NaN if there is no posterior."""
        self._check_is_distribution("draws")
        stream, count = Stream.from_key(key), whole(count, "count", 1, MAX_DRAWS)

        def draws(one: Posterior) -> dict[str, Real]:
            return one._sample(stream, count)

        for _ in range(self.cause.ndim):
            draws = jax.vmap(draws)
        return draws(self)

    @property
    def log_marginal_likelihood(self) -> Real:
        """The log of the likelihood's mean under a proper prior, with all constants. NaN under any other."""
        raise InputError(f"{self.method!r} gives no marginal likelihood. Use Quadrature().")

    def _sample(self, stream: Stream, count: int) -> dict[str, Real]:
        raise NotImplementedError

    def _check_is_distribution(self, wanted: str) -> None:
        if self.method.is_expansion:
            raise InputError(f"{self.method!r} gives moments, not {wanted}. Use Quadrature() or Gibbs().")

    def __repr__(self) -> str:
        return self._describe("method")
