"""The conjugate posterior with a known shape: theta is inverse gamma.

So G, a multiple of 1 / theta, is a gamma variable with a scale of 1. Its shape parameter is called `size`, to
tell it from the Weibull's shape. Every built-in target but survival is a multiple of a power of G, and
survival is exp(-c G) for some c. Where a loss has no formula, a one-dimensional integration rule gives its
estimate to 1e-8.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import digamma

from weibull_jax.decision import losses
from weibull_jax.decision.expectation import BayesEstimate, Expectation
from weibull_jax.errors import InputError
from weibull_jax.families.weibull.log_posterior import WeibullPosterior, log_gamma_density
from weibull_jax.families.weibull.maximum import WeibullMaximum
from weibull_jax.families.weibull.priors import in_intercept
from weibull_jax.families.weibull.propriety import propriety
from weibull_jax.families.weibull.space import WeibullSpace
from weibull_jax.inference.answers import Estimate, named_draws, overflow
from weibull_jax.inference.method import CREDIBLE_KINDS, DataKind, Method, Posterior
from weibull_jax.inference.quadrature.method import ExactPosterior, Quadrature
from weibull_jax.inference.questions import AskEstimate, Question
from weibull_jax.model.priors import Prior
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.status import Cause, Codes, cause_if, if_valued, worst
from weibull_jax.model.targets import FunctionTarget, Hazard, Rate, Survival, Target, Theta
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.checks import one_of
from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.elementary import exp_remainder, log_gamma_ratio
from weibull_jax.numerics.panels import cover, panel_nodes
from weibull_jax.numerics.pytrees import Mask, Module, Real, choose, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.stages import stage

_BY_POWERS = (losses.SquaredError, losses.Precautionary, losses.GeneralEntropy, losses.RelativeSquaredError)
_RULE = Quadrature(1e-8)
_BEYOND_THE_RULE = (Cause.HEAVY_TAIL, Cause.COARSE_RULE, Cause.NO_MINIMUM)


class ClosedForm(Method):
    """The exact posterior of a Weibull whose shape is known, under a conjugate prior.

    Theta is then inverse gamma: with r failures, `InverseGamma(a, b)` becomes (a + r, b + sum of t^shape).
    It serves exact and right-censored times.

    Args:
        interval: The kind of credible interval: "equal-tailed", or "hpd", the shortest.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> posterior = wj.posterior(data, wj.Reference(), wj.ClosedForm(), known_shape=2.0)
        >>> print(f"{posterior.estimate(wj.Survival(20.0)).value:.3f}")
        0.758
    """

    interval: str = static(default="equal-tailed")

    def __post_init__(self) -> None:
        self._set(interval=one_of(self.interval, "ClosedForm's interval", CREDIBLE_KINDS))

    needs_default_family = True

    def check(self, space: ParameterSpace, prior: Any, kind: DataKind) -> None:
        if not isinstance(space, WeibullSpace):
            raise InputError(
                f"ClosedForm() is the Weibull's own, and cannot serve {space.family}. Use Quadrature()."
            )
        if space.known != ("shape",):
            raise InputError("ClosedForm() needs a known shape: give known_shape, or use Quadrature().")
        super().check(space, prior, kind)
        if prior is not None and in_intercept(prior).conjugate() is None:
            raise InputError(
                f"ClosedForm() cannot serve {prior!r}: it needs Reference(), Jeffreys(), ExtendedJeffreys(c) "
                "or Independent(theta=InverseGamma(a, b)). Use Quadrature()."
            )
        if kind.has_intervals:
            raise InputError("ClosedForm() cannot serve interval- or left-censored times. Use Quadrature().")

    def posterior(self, prepared: WeibullMaximum, prior: Prior, stream: Stream | None) -> Posterior:
        cause, mode, size = _conjugate(prepared, prior=prior)
        return GammaPosterior(cause, prepared, self, prior, mode, size)

    def answers(
        self,
        prepared: Any,
        prior: Any,
        stream: Stream | None,
        questions: Sequence[Question],
        needed: Mask = True,
    ) -> list[Any]:
        return self.posterior(prepared, prior, stream)._answers(questions, needed)  # type: ignore[call-arg]


class GammaPosterior(Posterior):
    """G has the shape parameter `size`, and equals its mean at the point `mode`."""

    prior: Prior
    mode: WeibullPoint
    size: Real

    @property
    def log_marginal_likelihood(self) -> Real:
        return self._by_rule.log_marginal_likelihood

    def _answers(self, questions: Sequence[Question], needed: Mask = True) -> list[Any]:
        asked = [each for each in questions if not _has_formula(each)]
        found = iter(_RULE.answers(self.likelihood, self.prior, None, asked, needed) if asked else [])
        answers = []
        for question in questions:
            by_rule = None if _has_formula(question) else next(found)
            if isinstance(question, AskEstimate) and not isinstance(question.target, FunctionTarget):
                cause, expectation = _expectation(self.cause, self.mode, self.size, target=question.target)
                by_rule = _decide(cause, expectation, by_rule, loss=question.loss, risk=question.risk)
            answers.append(by_rule)
        return answers

    def _sample(self, stream: Stream, count: int) -> dict[str, Real]:
        change = jax.random.loggamma(stream.key(), self.size, (count,)) - jnp.log(self.size)
        mode = self.mode
        return named_draws(
            self.cause, mode._with(shape=mode.shape + 0 * change, intercept=mode.intercept + change)
        )

    @property
    def _by_rule(self) -> ExactPosterior:
        return ExactPosterior(self.cause, self.likelihood, _RULE, self.prior)


def _has_formula(question: Question) -> bool:
    if not isinstance(question, AskEstimate) or isinstance(question.target, FunctionTarget):
        return False
    pairs: tuple[Any, ...] = (
        (losses.Linex, Hazard | Rate),
        (losses.RelativeLinex, Theta),
        (_BY_POWERS, Target),
    )
    return any(
        isinstance(question.loss, loss) and isinstance(question.target, target) for loss, target in pairs
    )


@stage
def _conjugate(likelihood: WeibullMaximum, *, prior: Prior) -> tuple[Codes, WeibullPoint, Real]:
    posterior = WeibullPosterior(likelihood, prior)
    given_shape = posterior.given_shape(likelihood.maximum.log_shape)
    return (
        propriety(likelihood, prior)[0],
        given_shape.at(posterior.conjugate_mode(given_shape)),
        posterior.gamma_shape,
    )


@stage
def _expectation(
    cause: Codes, mode: WeibullPoint, size: Real, *, target: Target
) -> tuple[Codes, "PowerExpectation"]:
    link, exponent = with_slope(
        lambda intercept: target.link(mode._with(intercept=intercept)), mode.intercept
    )
    centre = target.at(mode)
    if isinstance(target, Survival):
        expectation: PowerExpectation = SurvivalExpectation(centre, size, exponent, jnp.exp(-link))
    else:
        expectation = (HazardExpectation if isinstance(target, Hazard | Rate) else PowerExpectation)(
            centre, size, exponent
        )
    return worst(cause, overflow(target, centre)), expectation


@stage
def _decide(
    cause: Codes, expectation: "PowerExpectation", by_rule: Any, *, loss: losses.BaseLoss, risk: bool
) -> Estimate:
    """Return the Bayes estimate. `by_rule` is the one from integration, or None if a formula serves."""
    if by_rule is None:
        if isinstance(loss, losses.RelativeLinex):
            decision = _relative_linex_of_theta(loss.a, expectation.size, expectation.centre)
        else:
            decision = loss.bayes_estimate(expectation)
        value = jnp.where(expectation.has_minimum(loss), decision.value, jnp.nan)
        return Estimate.of(cause, value, decision.risk, error=0.0).trimmed(risk)
    if isinstance(loss, losses.Linex):  # which can weigh a far tail, beyond the posterior's own rule
        tilted = Estimate.of(cause, *loss.bayes_estimate(expectation)[:2], error=0.0).trimmed(risk)
        beyond = sum(by_rule.cause == each for each in _BEYOND_THE_RULE) > 0
        by_rule = choose(beyond, tilted, by_rule)
    cause = worst(by_rule.cause, cause_if(expectation.diverges(loss), Cause.NO_MINIMUM))
    return jax.tree.map(partial(if_valued, cause), by_rule)._with(cause=cause)


class PowerExpectation(Module, Expectation):
    """Expectations of a target g = centre (G / size)^exponent, for G gamma with shape `size`."""

    centre: Real
    size: Real
    exponent: Real

    def change(self, x: Real) -> Real:
        """Return g - centre where log(G / size) is x."""
        return self.centre * jnp.expm1(jnp.minimum(self.exponent * x, 600.0))

    def log_power(self, power: Real) -> Real:
        step = power * self.exponent
        exists = self.size + step > 0
        return jnp.where(exists, log_gamma_ratio(self.size, jnp.where(exists, step, 0.0)), jnp.inf)

    def mean_log(self) -> Real:
        return self.exponent * (digamma(self.size) - jnp.log(self.size))

    def log_mgf(self, rate: Real) -> Real:
        def log_integral(rate: Real) -> Real:
            def log_density(x: Real) -> Real:
                return log_gamma_density(self.size, x) + jnp.where(rate == 0, 0.0, rate * self.change(x))

            step = jax.lax.stop_gradient(jax.lax.rsqrt(self.size))
            found = cover(lambda x: jax.lax.stop_gradient(log_density(x)), 0 * step, step, (-500.0, 50.0), 4)
            x, weights = panel_nodes(found.edges)
            return jax.nn.logsumexp(log_density(x), b=weights)

        return jnp.diff(jax.vmap(log_integral)(jnp.stack([0 * rate, rate])))[0]

    def recentred(self, log_mgf: Real, rate: Real) -> Real:
        return log_mgf - rate * self.offset()

    def offset(self) -> Real:
        return self.centre * jnp.expm1(self.log_power(1.0))

    def variance(self) -> Real:
        first, second = self.log_power(1.0), self.log_power(2.0)
        finite = second < jnp.inf  # an infinite variance must not put NaN in the mean's gradient
        first, second = jnp.where(finite, first, 0.0), jnp.where(finite, second, 0.0)
        return jnp.where(finite, (self.centre * jnp.exp(first)) ** 2 * jnp.expm1(second - 2 * first), jnp.inf)

    def has_minimum(self, loss: losses.BaseLoss) -> Mask:
        """Say whether the loss has a minimum. An infinite moment would otherwise give an estimate of 0."""
        return self.log_power(-loss.c) < jnp.inf if isinstance(loss, losses.GeneralEntropy) else True

    def diverges(self, loss: losses.BaseLoss) -> Mask:
        """Say whether an exponential loss meets a tail too heavy for it."""
        if isinstance(loss, losses.Linex):
            return (loss.a < 0) & (self.exponent < 0)
        if isinstance(loss, losses.RelativeLinex):
            too_heavy = (loss.a > 0) & ((self.exponent > 0) | (self.exponent < -1))
            return too_heavy | (self.log_power(-1.0) == jnp.inf)
        return False


class HazardExpectation(PowerExpectation):
    """g is itself a gamma variable, and its centre is its mean."""

    def log_mgf(self, rate: Real) -> Real:
        return self.size * exp_remainder(jnp.log1p(-rate * self.centre / self.size))

    def recentred(self, log_mgf: Real, rate: Real) -> Real:
        return log_mgf


class SurvivalExpectation(PowerExpectation):
    """g = exp(-hazard G / size)."""

    hazard: Real

    def change(self, x: Real) -> Real:
        return jnp.exp(-self.hazard * jnp.exp(x)) - self.centre

    def log_power(self, power: Real) -> Real:
        share = power * self.hazard / self.size
        exists = share > -1
        return jnp.where(exists, self.size * (share - jnp.log1p(jnp.where(exists, share, 0.0))), jnp.inf)

    def mean_log(self) -> Real:
        return 0 * self.hazard

    def diverges(self, loss: losses.BaseLoss) -> Mask:
        return isinstance(loss, losses.RelativeLinex) and (loss.a > 0) | (self.log_power(-1.0) == jnp.inf)


def _relative_linex_of_theta(a: Real, size: Real, centre: Real) -> BayesEstimate:
    """Return theta's estimate and risk under `RelativeLinex(a)`. `centre` is theta at G = size."""
    share = -jnp.expm1(-a / (size + 1))
    return BayesEstimate(centre * size * share / a, a - (size + 1) * share)
