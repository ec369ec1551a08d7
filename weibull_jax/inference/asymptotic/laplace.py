"""Laplace's method: Tierney and Kadane's ratio (JASA 81, 1986), each integral at its own mode.

A *tilt* is a positive function of the target g: a power of g, or exp(rate g). Its posterior mean is the
integral of the posterior times the tilt, over the integral of the posterior. A general loss, or a target that
changes sign, uses the expansion about the posterior mode of Tierney, Kass and Kadane (JASA 84, 1989).

Each step towards a mode takes the derivatives of the posterior from one stage and those of the target from
another, so no compiled program holds both.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.decision.expectation import Expectation
from weibull_jax.decision.losses import BaseLoss
from weibull_jax.inference.answers import Estimate
from weibull_jax.inference.asymptotic.expansion import (
    ExpandedExpectation,
    ExpandedTarget,
    Expansion,
    checked_estimate,
    expand_target,
)
from weibull_jax.inference.likelihood import Likelihood, Parameterisation
from weibull_jax.inference.method import Method, Posterior
from weibull_jax.inference.questions import Question, answered
from weibull_jax.inference.search import advance, maximise, plus_log_prior
from weibull_jax.model.any_target import shared_form
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Cause, Codes, cause_if, has_value, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import by_precision, is_traced, one_of
from weibull_jax.numerics.derivatives import Coordinates, Derivatives, covariance_steps, log_width
from weibull_jax.numerics.newton import Search, stationary
from weibull_jax.numerics.pytrees import Mask, Module, Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import is_abstract
from weibull_jax.runtime.stages import light_stage, may_be_differentiated, stage

# As the gap between the two approximate means grows from 5% of LINEX's risk to this share, it is faded out.
_GREATEST_GAP = 0.08


class Laplace(Method):
    """Tierney and Kadane's approximation to posterior expectations (JASA 81, 1986).

    Each moment is a ratio of two integrals, and each integral is taken as normal about its own mode. It
    gives no intervals, and serves no loss with a kink.

    Args:
        coordinates: "scale" for the parameters themselves or, for a Weibull, "theta" or "rate" in place
            of its scale.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> posterior = wj.posterior(data, wj.Reference(), wj.Laplace())
        >>> print(f"{posterior.estimate(wj.Survival(20.0)).value:.3f}")
        0.724
    """

    coordinates: str = static(default="scale")
    is_expansion = True

    def __post_init__(self) -> None:
        self._set(coordinates=one_of(self.coordinates, "Laplace's coordinates", ("scale", "theta", "rate")))

    def posterior(self, prepared: Likelihood, prior: Prior, stream: Stream | None) -> Posterior:
        cause, start, search = _first_point(prepared.under(prior), prior=prior)
        objective = _Integrand(self, prior, None, None)
        x, log_integral, at_mode = objective.integrate((prepared, start, None), search)
        third = plus_log_prior(
            prepared.derivatives(start, x, 3), start, x, prior=prior, density_of=self.coordinates
        )
        cause, expansion = _expand(third, cause, start, x, log_integral, prior=prior, method=self)
        return LaplacePosterior(cause, prepared, self, prior, expansion, log_integral, at_mode)

    def cost(self, rows: float, answers: int) -> float:
        return (1 + answers) * (1.5 + 0.015 * rows)


class LaplacePosterior(Posterior):
    method: Laplace = static()
    prior: Prior
    expansion: Expansion
    log_integral: Real
    at_mode: Derivatives  # of the log density

    def _answers(self, questions: Sequence[Question]) -> list[Any]:
        return answered(questions, lambda target: _TiltedTarget(self, target))


class _Tilt(NamedTuple):
    """The factor (g / centre)^power exp(rate (g - centre)) of a target g."""

    power: Real
    rate: Real

    def log_factor(self, target: ExpandedTarget, g: Real) -> Real:
        is_power = (self.power != 0) & target.one_sign
        ratio = jnp.where(is_power, g, 1.0) / jnp.where(is_power, target.centre, 1.0)
        return self.power * jnp.log(ratio) + self.rate * (g - target.centre)


class _TiltedTarget:
    """Answers the questions about one target. Its losses share the integral under each tilt."""

    def __init__(self, posterior: LaplacePosterior, target: Target) -> None:
        self.posterior, self.target = posterior, target
        self.expanded = expand_target(
            posterior.cause, posterior.expansion, target=shared_form(target, posterior.likelihood.maximum)
        )
        self._found: dict[tuple[float, ...], Real] = {}

    def estimate(self, loss: BaseLoss, risk: bool) -> Estimate:
        powers, rate = loss.moments()
        tilted = [self._log_integral(_Tilt(power, 0.0)) for power in powers]
        shifted = None if rate is None else self._log_integral(_Tilt(0.0, rate))
        return _decide(self.expanded, self.posterior.log_integral, tilted, shifted, loss=loss, risk=risk)

    def _log_integral(self, tilt: _Tilt) -> Real:
        key = () if is_traced(tilt) else tuple(map(float, tilt))
        if not key or key not in self._found:
            posterior, transform = self.posterior, self.posterior.expansion.transform
            tilt = _Tilt(*map(np.float64, key)) if key else tilt
            # Every search starts at the posterior's mode, where the posterior's derivatives are known.
            search = _begin(self.expanded.cause, transform)
            first = _tilted(
                posterior.at_mode, transform, self.expanded, search.trial, target=self.target, tilt=tilt
            )
            objective = _Integrand(posterior.method, posterior.prior, self.target, tilt)
            own = posterior.likelihood, transform, self.expanded
            self._found[key] = objective.integrate(own, advance(search, first))[1]
        return self._found[key]


_Own = tuple[Likelihood, Parameterisation, Any]  # the last is the expanded target, if there is a tilt


class _Integrand(Module):
    """The log of the posterior times a tilt, as the objective of a search.

    The search runs in unbounded coordinates. At a mode, the Jacobian alone converts the Hessian.
    """

    method: Laplace
    prior: Prior
    target: Any
    tilt: Any

    def __call__(self, own: _Own, x: Coordinates) -> Derivatives:
        likelihood, transform, expanded = own
        found = likelihood.derivatives(transform, x)
        found = plus_log_prior(found, transform, x, prior=self.prior, density_of=self.method.coordinates)
        if self.target is None:
            return found
        return _tilted(found, transform, expanded, x, target=self.target, tilt=self.tilt)

    def integrate(self, own: _Own, search: Search) -> tuple[Coordinates, Real, Derivatives]:
        """Return the mode, Laplace's value for the log of the integral, and the derivatives at the mode."""
        if not is_abstract(own, search, self):
            return self.at_end(own, maximise(self, own, search), False)
        return _integrate_traced(own, search, integrand=self)

    def at_end(self, own: _Own, end: Search, differentiable: bool) -> tuple[Coordinates, Real, Derivatives]:
        """Return what `integrate` does, from a finished search. Only if `differentiable` has it gradients."""
        x, at_mode = end.best, end.at_best
        if differentiable:
            x = stationary(partial(self._value, own), x)
            at_mode = self(own, x)
        return x, _log_integral(own[1], x, end.found, at_mode, method=self.method), at_mode

    def _value(self, own: _Own, x: Coordinates) -> Real:
        likelihood, transform, expanded = own
        point = transform.point(x)
        log_prior = transform.log_prior(self.prior, x) - transform.log_volume(x, self.method.coordinates)
        factor = 0.0 if self.target is None else self.tilt.log_factor(expanded, self.target.at(point))
        return likelihood(point) + log_prior + factor


@stage
def _integrate_traced(own: _Own, search: Search, *, integrand: _Integrand) -> Any:
    end = maximise(jax.lax.stop_gradient(integrand), own, search)
    return integrand.at_end(own, end, may_be_differentiated())


@light_stage
def _first_point(likelihood: Likelihood, *, prior: Prior) -> tuple[Codes, Parameterisation, Search]:
    cause, transform = likelihood.near_mode(prior)
    return cause, transform, _begin(cause, transform)


@light_stage
def _begin(cause: Codes, transform: Parameterisation) -> Search:
    return Search.at(transform.origin, has_unit=transform.has_unit, skip=~has_value(cause))


@stage
def _tilted(
    others: Derivatives,
    transform: Parameterisation,
    expanded: ExpandedTarget,
    x: Coordinates,
    *,
    target: Target,
    tilt: _Tilt,
) -> Derivatives:
    g = transform.derivatives(lambda x: target.at(transform.point(x)), x)
    return others.plus(g.through(partial(tilt.log_factor, expanded)))


@light_stage
def _log_integral(
    transform: Parameterisation, x: Coordinates, found: Mask, at_mode: Derivatives, *, method: Laplace
) -> Real:
    log_volume = transform.log_volume(x, method.coordinates) + log_width(covariance_steps(at_mode.hessian))
    return jnp.where(found, at_mode.value + log_volume, jnp.nan)


@light_stage
def _expand(
    at_mode: Derivatives,
    cause: Codes,
    transform: Parameterisation,
    mode: Coordinates,
    log_integral: Real,
    *,
    prior: Prior,
    method: Laplace,
) -> tuple[Codes, Expansion]:
    expansion = Expansion.of(at_mode, transform.moved_to(mode))
    expansion = expansion.weighted(lambda x: transform.log_volume(x, method.coordinates))
    lost = cause_if(~jnp.isfinite(log_integral), Cause.NOT_CONVERGED)
    return worst(cause, lost, expansion.near_bound(prior)), expansion


@light_stage
def _decide(
    target: ExpandedTarget,
    log_integral: Real,
    tilted: list[Real],
    shifted: Real,
    *,
    loss: BaseLoss,
    risk: bool,
) -> Estimate:
    powers = zip(loss.moments().powers, tilted, strict=True)
    expectation = RatioExpectation(target, log_integral, list(powers), shifted)
    return checked_estimate(0, target, loss, loss.bayes_estimate(expectation)).trimmed(risk)


class RatioExpectation(Expectation):
    """Each moment of a positive function is its own ratio of integrals.

    `tilted` pairs powers with their log integrals, and `shifted` is that of the exponential tilt.
    """

    def __init__(
        self, target: ExpandedTarget, log_integral: Real, tilted: list[tuple[Real, Real]], shifted: Real
    ) -> None:
        self.expanded = ExpandedExpectation(target.centre, target.shift, target.variance)
        self.centre, self.spread, self.one_sign = target.centre, self.expanded.spread, target.one_sign
        self.log_integral, self.tilted, self.shifted = log_integral, tilted, shifted

    def expect(self, f: Callable[[Real], Real]) -> Real:
        return self.expanded.expect(f)

    def offset(self) -> Real:
        return jnp.where(self.one_sign, self.centre * jnp.expm1(self.log_power(1.0)), self.expanded.offset())

    def variance(self) -> Real:
        first = self.log_power(1.0)
        ratio = self.centre**2 * jnp.exp(2 * first) * jnp.expm1(self.log_power(2.0) - 2 * first)
        return jnp.where(self.one_sign & self._resolves(1 / self.centre), ratio, self.expanded.variance())

    def log_power(self, power: Real) -> Real:
        value = self.expanded.log_power(power)
        for known, log_integral in self.tilted:
            value = jnp.where(self.one_sign & (known == power), log_integral - self.log_integral, value)
        return value

    def log_mgf(self, rate: Real) -> Real:
        series = rate * self.offset() + 0.5 * rate**2 * self.expanded.v
        if self.shifted is None:
            return self.expanded.log_mgf(rate)
        return jnp.where(self._resolves(rate), self.shifted - self.log_integral, series)

    def recentred(self, log_mgf: Real, rate: Real) -> Real:
        # The mean as a ratio is not quite the slope of `log_mgf` at 0; the expanded mean is. Their gap is
        # of first order in the rate and the risk of second, so at a small rate the gap must be left out.
        own = jnp.where(
            self._resolves(rate), log_mgf - rate * self.expanded.offset(), 0.5 * rate**2 * self.expanded.v
        )
        gap = rate * (self.expanded.offset() - self.offset())
        share = jnp.abs(gap) / jnp.where(own > 0, own, 1e-30)
        return own + gap * jnp.clip((_GREATEST_GAP - share) / 0.03, 0.0, 1.0)

    def _resolves(self, rate: Real) -> Mask:
        """Say whether a tilt is large enough to show above the rounding of two log integrals."""
        noise = by_precision(1e-12, 1e-5) * (1 + jnp.abs(self.log_integral))
        return (rate * self.spread) ** 2 > noise
