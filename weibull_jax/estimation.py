"""From lifetimes to estimates: the one path that `mle`, `posterior`, `fit`, studies and risks all take.

An `Analysis` holds one sample under one family, and passes questions to a method. Most methods are given the
likelihood. A `SampleMethod`, such as a classical estimator or a user's function, is given the sample. A
`Bootstrap` makes a new `Analysis` of each resample, and asks its own method there.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.estimators.base import SampleMethod
from weibull_jax.estimators.bootstrap import Bootstrap, interval_of
from weibull_jax.estimators.user import as_method
from weibull_jax.families.base import BaseFamily, Values
from weibull_jax.families.generic.rows import RowSummary
from weibull_jax.families.user import as_family
from weibull_jax.inference.bootstrap import Repetition, over_resamples
from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.inference.method import Case, DataKind, Method, Posterior
from weibull_jax.inference.mle import MLE, MaximumLikelihood
from weibull_jax.inference.own_data import OwnData, ordered
from weibull_jax.inference.posing import posed, target_mle, with_cause, with_causes
from weibull_jax.inference.quadrature.method import Quadrature
from weibull_jax.inference.questions import AskEstimate, AskInterval, Question
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.observed import Observed
from weibull_jax.model.ordered import Ordered, with_single_failures
from weibull_jax.model.point import Point
from weibull_jax.model.priors import MadePrior, Prior, as_prior
from weibull_jax.model.status import Codes, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import real
from weibull_jax.numerics.pytrees import Mask, Real, Whole
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.gathering import per_sample
from weibull_jax.runtime.lanes import current_lanes
from weibull_jax.runtime.stages import stage
from weibull_jax.runtime.threads import unlocked_cached_property
from weibull_jax.tracing.inputs import as_float64, single_numbers

_ESTIMATOR_STREAM = 2**62 + 1  # for an estimator's own random numbers, beyond any that a resample draws


def mle(
    data: Lifetimes, *, family: Any = None, known: Mapping[str, Real] | None = None, known_shape: Real = None
) -> MaximumLikelihood:
    """Return the maximum-likelihood fit. It works under `jit`, `vmap` and `grad`.

    Args:
        data: The lifetimes.
        family: One of `wj.families`, or a JAX log survival. The Weibull by default.
        known: The parameters that are known, by name.
        known_shape: Short for `known={"shape": ...}`.

    Example:
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]))
        >>> print(f"{fit.shape:.3f}", fit.status)
        2.325 ok
    """
    analysis = _analysis(data, family, known, known_shape)
    return MLE().prepare(analysis.likelihood, analysis.case)


def posterior(
    data: Lifetimes,
    prior: Any,
    method: Method = Quadrature(),  # noqa: B008
    *,
    family: Any = None,
    known: Mapping[str, Real] | None = None,
    known_shape: Real = None,
    key: Any = None,
) -> Posterior:
    """Return the posterior, from which `.estimate(target, loss)` and `.interval(target)` follow.

    It works under `jit`, `vmap` and `grad`.

    Args:
        data: The lifetimes.
        prior: A prior, a JAX log density of the parameters, or a function of `data` that returns a prior.
        method: How to compute the posterior.
        family: One of `wj.families`, or a JAX log survival. The Weibull by default.
        known: The parameters that are known, by name.
        known_shape: Short for `known={"shape": ...}`.
        key: A JAX random key, for `Gibbs()`.

    Example:
        >>> posterior = wj.posterior(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]), wj.Reference())
        >>> print(f"{posterior.estimate(wj.Shape(), wj.Linex(0.6)).value:.3f}")
        1.787
    """
    analysis, prior = _analysis(data, family, known, known_shape), single_numbers(as_prior(prior))
    if not as_method(method).is_bayesian:
        raise InputError(f"{method!r} gives no posterior. Call mle(data), or fit(data, method=...), instead.")
    return analysis.posterior(method, prior, None if key is None else Stream.from_key(key))


class Analysis:
    """A sample, or the batch in use, under one family. It keeps what several estimators share.

    Args:
        family: The family to fit.
        known: The known parameters, each with a value for each sample.
        summary: The sample as `family.summary` reduces it, or None to reduce `case.data` when needed.
        case: What some methods need beside the likelihood.
        kind: The data's censoring, for the methods' checks.
        ignored: In a simulation, the covariates that a target may name but this family leaves out.
    """

    def __init__(
        self,
        family: BaseFamily,
        known: Values,
        summary: Any,
        case: Case,
        kind: DataKind,
        ignored: frozenset[str] = frozenset(),
    ) -> None:
        self.family, self.known, self._summary, self.case, self._kind = family, known, summary, case, kind
        self.space, self._ignored = family.space(tuple(known)), ignored
        self._latest: tuple[Method | None, Any] = None, None

    @classmethod
    def of(cls, data: Lifetimes, family: BaseFamily, known: Values) -> "Analysis":
        """Start from a user's own data, in float64."""
        family.check_data(data, known)
        return cls(
            family, known, None, Case(data, repetition=OwnData(data, family.is_described)), DataKind.of(data)
        )

    @unlocked_cached_property
    def likelihood(self) -> Likelihood:
        summary = self._summary
        if summary is None:
            summary = _summarised(self.case.data, summary=self.family.summary(self.space.known))
        return self.family.bind(summary, self.known)

    def posterior(self, method: Method, prior: Prior, stream: Stream | None) -> Posterior:
        prior, cause = self.made(method, prior)
        method.check(self.space, prior, self._kind)
        found = method.posterior(self._prepared(method), prior, stream)
        return found if cause is None else found._with(cause=worst(found.cause, cause))

    def answers(
        self,
        method: Method,
        prior: Any,
        stream: Stream | None,
        questions: Sequence[Question],
        needed: Mask = True,
    ) -> list[Any]:
        """Answer questions by one method, under one prior. In a batch, only the `needed` answers count."""
        return next(self.answers_under(method, [prior], stream, questions, needed))

    def answers_under(
        self,
        method: Method,
        priors: Sequence[Any],
        stream: Stream | None,
        questions: Sequence[Question],
        needed: Mask = True,
    ) -> Iterator[list[Any]]:
        """Yield the `answers` under each prior. A method that takes no prior is given one None."""
        if self._ignored:
            targets = {id(each.target): each.target.ignoring(self._ignored) for each in questions}  # type: ignore[attr-defined]
            questions = [each._with(target=targets[id(each.target)]) for each in questions]  # type: ignore[attr-defined]
        if isinstance(method, Bootstrap):
            yield self._bootstrapped(method, stream, questions)
        elif isinstance(method, SampleMethod):
            yield method.estimates(self.family, self.known, self._case_for(method), stream, questions)
        else:
            made, failures = zip(*(self.made(method, prior) for prior in priors), strict=True)
            asked, causes = posed(self.likelihood, questions)
            found = method.answers_under(self._prepared(method), made, stream, asked, needed)
            for answers, failure in zip(found, failures, strict=True):
                yield with_causes(with_causes(answers, causes), [failure] * len(asked))

    def _case_for(self, method: SampleMethod) -> Case:
        """Return the case, with the sorted sample and the start at the MLE if this method needs them."""
        if "ordered" in method.needs and self.case.ordered is None:
            self.case = self.case._replace(ordered=ordered(with_single_failures(self.case.data)))
        start = self.likelihood.parameterisation() if method.starts_from_mle(self.family) else None
        return self.case._replace(start=start)

    def _bootstrapped(self, bootstrap: Bootstrap, stream: Any, questions: Sequence[Any]) -> list[Any]:
        """Answer by the bootstrap's own method, with intervals from its estimates in the resamples."""
        method, intervals = bootstrap.method, [each for each in questions if isinstance(each, AskInterval)]
        asked = [
            each if isinstance(each, AskEstimate) else AskEstimate(each.target, None, False)
            for each in questions
        ]
        found = self.answers(method, None, stream, asked)
        if not intervals:
            return found
        fit = isinstance(method, SampleMethod) and method.point(
            self.family, self.known, self._case_for(method), stream
        )
        # Resamples come from the method's own fit or, if it gives none, from the MLE.
        _, fitted = fit or (None, self.likelihood.maximum)
        cause = None if fit else self.likelihood.cause
        summary, wanted = self.family.summary(self.space.known), " ".join(sorted(method.needs))
        again = [AskEstimate(each.target, None, False) for each in intervals]

        def estimate(own: Any, index: Whole) -> list[Real]:
            repetition, source, stream, known, truth = own
            rows, case, child = _resampled(repetition, source, stream, index, summary=summary, wanted=wanted)
            case = case._replace(truth=truth, level=self.case.level, failures=self.case.failures)
            analysis = Analysis(self.family, known, rows, case, self._kind)
            return [each.value for each in analysis.answers(method, None, child, again)]

        own = self.case.repetition.ready(), fitted, stream, dict(self.known), self.case.truth
        values = iter(over_resamples(estimate, own, own[0], bootstrap.resamples))
        for place, question in enumerate(questions):
            if isinstance(question, AskInterval):
                interval = interval_of(found[place].cause, next(values), level=question.level)
                found[place] = interval if cause is None else with_cause(interval, cause)
        return found

    def mle(self, target: Target) -> Real:
        return target_mle(self.likelihood, self.space.resolved(target.ignoring(self._ignored)))[1]

    def _prepared(self, method: Method) -> Any:
        """Return `method.prepare`. Only the latest is kept, for the priors that follow under that method."""
        latest = self._latest
        if latest[0] != method:
            latest = self._latest = method, method.prepare(self.likelihood, self.case)
        return latest[1]

    def made(self, method: Method, prior: Any) -> tuple[Any, Codes]:
        """Return the prior for this sample and, if a user's function made it, the cause where it failed."""
        if not isinstance(prior, MadePrior):
            return prior, None
        made, cause = prior.made(self.case.data, self.case.truth)
        method.check(self.space, jax.tree.map(_first, made) if current_lanes() else made, self._kind)
        return per_sample(made), cause


def _first(values: Real) -> Real:
    return np.asarray(values)[0]


def known_values(family: BaseFamily, known: Any, known_shape: Real) -> dict[str, Real]:
    """Return the known parameters, checked, from the two arguments that give them."""
    given = family.checked(merged_known(known, checked_shape(known_shape)), "known")
    check_some_free(family, tuple(given))
    return given


def merged_known(known: Any, known_shape: Any) -> dict[str, Any]:
    """Return `known`, with `known_shape` as its shape if that is given."""
    if not isinstance(known, Mapping | None):
        raise InputError(f'known must give values by name, such as {{"shape": 2.0}}, not {known!r}.')
    if known_shape is not None and "shape" in (known or {}):
        raise InputError("the shape is given twice, in known and in known_shape.")
    return {**({} if known_shape is None else {"shape": known_shape}), **(known or {})}


def check_some_free(family: BaseFamily, known: tuple[str, ...]) -> None:
    if not family.space(known).free:
        raise InputError(f"every parameter of {family!r} is known, so there is nothing to estimate.")


def checked_shape(known_shape: Any) -> Real:
    if isinstance(known_shape, bool | np.bool_):
        raise InputError(
            f"known_shape must be the shape itself, not {known_shape}. Only an Estimator takes True, "
            "for its design's shape."
        )
    return None if known_shape is None else real(known_shape, "known_shape", "positive")


_FITTED: ContextVar[list[BaseFamily] | None] = ContextVar("fitted", default=None)


@contextmanager
def families_fitted() -> Iterator[list[BaseFamily]]:
    """Collect the families that `mle` and `posterior` are asked to fit meanwhile."""
    found: list[BaseFamily] = []
    token = _FITTED.set(found)
    try:
        yield found
    finally:
        _FITTED.reset(token)


def _analysis(data: Any, family: Any, known: Any, known_shape: Real) -> Analysis:
    if not isinstance(data, Lifetimes):
        raise InputError(f"data must be Lifetimes(time, event=...), not {type(data).__name__}.")
    if np.ndim(data.time) != 1:
        raise InputError("data holds a batch of samples. Fit them with jax.vmap.")
    family = as_family(family).matched(data.schema)
    if (fitted := _FITTED.get()) is not None:
        fitted.append(family)
    known = single_numbers(known_values(family, known, known_shape))
    return Analysis.of(as_float64(data), as_float64(family), known)


@stage
def _resampled(
    repetition: Repetition, fitted: Point, stream: Stream, index: Whole, *, summary: RowSummary, wanted: str
) -> tuple[Any, Case, Stream]:
    """Return a resample's summary, the `wanted` parts of its `Case`, and a stream for its method."""
    seen = repetition.observe(fitted, stream.child(index))
    data = repetition.lifetimes(seen) if "data" in wanted else None
    case = Case(data, Ordered.of(seen) if "ordered" in wanted else None, level=None)
    return summary(seen), case, stream.child(index).child(_ESTIMATOR_STREAM)


@stage
def _summarised(data: Lifetimes, *, summary: RowSummary) -> Any:
    return summary(Observed.of(data))
