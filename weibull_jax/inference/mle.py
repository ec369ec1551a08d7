"""Maximum likelihood, with standard errors and confidence intervals.

The `Likelihood` already holds its maximum, so this file only answers questions about it. Wald intervals use
the delta method, on the target or on its link, which is usually its logarithm. Likelihood-ratio intervals
come from the likelihood itself, and bootstrap intervals from `bootstrap.py`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from weibull_jax.errors import InputError
from weibull_jax.inference.answers import Estimate, Interval, overflow
from weibull_jax.inference.bootstrap import Resamples, bootstrap_interval, resampled
from weibull_jax.inference.delta_method import link_and_se
from weibull_jax.inference.likelihood import Likelihood, Parameterisation
from weibull_jax.inference.method import Case, Inference, Method
from weibull_jax.inference.questions import AskEstimate, AskInterval, Question, answered
from weibull_jax.model.status import Cause, Codes, cause_if, if_valued, worst
from weibull_jax.model.targets import Target, as_target
from weibull_jax.numerics.checks import floats, one_of, real, whole
from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.pytrees import Mask, Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import where_needed
from weibull_jax.runtime.stages import light_stage
from weibull_jax.runtime.threads import unlocked_cached_property

BOOTSTRAPS = ("bootstrap-p", "bootstrap-t")
CONFIDENCE_KINDS = ("likelihood-ratio", "wald", "plain-wald", *BOOTSTRAPS)


class MLE(Method):
    """Maximum likelihood, as a method for studies and fits. Standard errors use the observed information.

    Args:
        interval: "likelihood-ratio"; "wald", on a scale that keeps it in range; "plain-wald", on the
            target's own; "bootstrap-p", the percentile bootstrap; or "bootstrap-t".
        resamples: The number that a bootstrap draws.

    Example:
        >>> fit = wj.fit([12.0, 25.0, 31.0, 44.0, 58.0], method=wj.MLE("wald"), target=wj.Shape())
        >>> print(fit.frame[["estimate", "lower", "upper"]].round(2).values)
        [[2.33 1.15 4.72]]
    """

    interval: str = static(default="likelihood-ratio")
    resamples: int = static(default=1000)
    is_bayesian = False

    def __post_init__(self) -> None:
        self._set(
            interval=one_of(self.interval, "MLE's interval", CONFIDENCE_KINDS),
            resamples=whole(self.resamples, "MLE's resamples", 20, 1_000_000),
        )

    @property
    def resamples_data(self) -> bool:
        return self.interval in BOOTSTRAPS

    @property
    def needs(self) -> frozenset[str]:
        return super().needs | ({"repetition"} if self.resamples_data else set())

    def cost(self, rows: float, answers: int) -> float:
        return 0.02 * answers + self.resamples_data * self.resamples * 0.015 * (rows + answers)

    def prepare(self, likelihood: Likelihood, case: Case) -> "MaximumLikelihood":
        return MaximumLikelihood(likelihood.cause, likelihood, self, case.repetition, None)

    def posterior(
        self, prepared: "MaximumLikelihood", prior: None, stream: Stream | None
    ) -> "MaximumLikelihood":
        return prepared._with(stream=stream) if self.resamples_data else prepared

    def answers(
        self,
        prepared: Any,
        prior: Any,
        stream: Stream | None,
        questions: Sequence[Question],
        needed: Mask = True,
    ) -> list[Any]:
        fit, count = self.posterior(prepared, None, stream), len(questions)
        if not self.resamples_data or not any(isinstance(each, AskInterval) for each in questions):
            return fit._answers(questions)
        return where_needed(
            lambda fit, _, asked: fit._answers(asked),
            fit,
            None,
            questions,
            [needed] * count,
            [None] * count,
            4 * self.resamples,
        )


class MaximumLikelihood(Inference):
    """What `mle` returns. Where the likelihood has no maximum, its numbers are NaN.

    `status` is then not "ok", and `message` says why.

    Example:
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]))
        >>> print({name: round(float(value), 2) for name, value in fit.parameters.items()})
        {'shape': 2.33, 'scale': 38.48}
    """

    method: MLE = static()
    repetition: Any
    stream: Any  # only for a bootstrap

    @property
    def parameters(self) -> dict[str, Real]:
        """The family's parameters by name, the known ones too."""
        return {name: self._value(name) for name in self.likelihood.space.names}

    @property
    def shape(self) -> Real:
        return self._value("shape")

    @property
    def scale(self) -> Real:
        return self._value("scale")

    @property
    def theta(self) -> Real:
        return self._value("theta")

    @property
    def log_likelihood(self) -> Real:
        return if_valued(self.cause, self.likelihood.log_likelihood)

    def estimate(self, target: Any) -> Estimate:
        """Return the target at the maximum, and its standard error `se` by the delta method."""
        return self._ask(AskEstimate(as_target(target), None))

    def interval(
        self,
        target: Any,
        level: Real = 0.95,
        kind: str | None = None,
        *,
        key: Any = None,
        resamples: int = 1000,
    ) -> Interval:
        """Return a confidence interval of a kind that `MLE` lists. A bootstrap needs a JAX `key`."""
        method = MLE(one_of(kind or self.method.interval, "kind", CONFIDENCE_KINDS), resamples)
        question = AskInterval(as_target(target), real(level, "level", "probability"), method.interval)
        if not method.resamples_data:
            return self._ask(question)
        if key is None:
            raise InputError(
                f"a {method.interval} interval draws random numbers: pass key=jax.random.key(0)."
            )
        stream = Stream(jnp.broadcast_to(Stream.from_key(key).state, self.cause.shape))
        return self._with(method=method, stream=stream)._ask(question)

    def _value(self, name: str) -> Real:
        self.likelihood.space.check_names((name,), f"fit.{name}")
        return if_valued(self.cause, self.likelihood.maximum.value(name))

    def _answers(self, questions: Sequence[Question]) -> list[Any]:
        shared = _Shared(self)
        return answered(questions, lambda target: _TargetAtMaximum(shared, target))

    def __repr__(self) -> str:
        return self._describe("log_likelihood", **self.parameters)


class _Shared:
    """The work that all targets share, done when the first needs it."""

    def __init__(self, fit: MaximumLikelihood) -> None:
        self.fit, self.transform = fit, fit.likelihood.parameterisation("quick")

    @unlocked_cached_property
    def steps(self) -> Real:
        return self.fit.likelihood.covariance_steps()

    @unlocked_cached_property
    def resamples(self) -> Resamples:
        fit = self.fit
        return resampled(fit.likelihood, fit.repetition.ready(), fit.stream, fit.method.resamples)


class _TargetAtMaximum:
    """Answers the questions about one target."""

    def __init__(self, shared: _Shared, target: Target) -> None:
        self.shared, self.target, self.likelihood = shared, target, shared.fit.likelihood

    def estimate(self, loss: None, risk: bool) -> Estimate:
        steps = self.shared.steps if risk else None
        return _estimate(self.likelihood.cause, self.shared.transform, steps, target=self.target)

    def interval(self, level: Real, kind: str) -> Interval:
        if kind == "likelihood-ratio":
            return self.likelihood.ratio_interval(self.target, level)
        cause, is_on_bound = self.likelihood.cause, self.likelihood.is_on_bound
        cause = cause if is_on_bound is None else _marked(cause, is_on_bound)
        own = cause, self.shared.transform, self.shared.steps
        if kind in BOOTSTRAPS:
            return bootstrap_interval(*own, self.shared.resamples, target=self.target, level=level, kind=kind)
        return _wald(*own, target=self.target, level=level, on_link=kind == "wald")


class _Delta(NamedTuple):
    """A target at the MLE, with its standard error by the delta method; and the same for its link."""

    value: Real
    se: Real
    link: Real
    link_se: Real

    @classmethod
    def of(cls, transform: Parameterisation, steps: Real, target: Target) -> "_Delta":
        link, link_se = link_and_se(transform, steps, target)
        if np.any(transform.is_fold):  # a parameter on its bound has an infinite link, and is taken as known
            link_se = jnp.where(jnp.isinf(link), 0.0, link_se)
        value, slope = with_slope(target.from_link, link)
        # A parameter is best read off. Any other target may hold a search, which should compile only once.
        return cls(
            value if target.reads is None else target.at(transform.base), slope * link_se, link, link_se
        )


@light_stage
def _estimate(cause: Codes, transform: Parameterisation, steps: Real, *, target: Target) -> Estimate:
    value, se = (
        (target.at(transform.base), jnp.nan) if steps is None else _Delta.of(transform, steps, target)[:2]
    )
    return Estimate.of(worst(cause, overflow(target, value)), value, se=se).trimmed(steps is not None)


@light_stage
def _wald(
    cause: Codes,
    transform: Parameterisation,
    steps: Real,
    *,
    target: Target,
    level: Real,
    on_link: bool,
) -> Interval:
    found, sides = _Delta.of(transform, steps, target), ndtri(0.5 + 0.5 * level) * floats([-1.0, 1.0])
    ends = target.from_link(found.link + sides * found.link_se) if on_link else found.value + sides * found.se
    return Interval.of(worst(cause, overflow(target, found.value)), *ends)


@light_stage
def _marked(cause: Codes, is_on_bound: Mask) -> Codes:
    return worst(cause, cause_if(is_on_bound, Cause.ON_A_BOUND))
