"""Laplace's method: Tierney and Kadane's ratio (JASA 81, 1986), each integral at its own mode.

A general loss, or a target that changes sign, uses the expansion about the posterior mode of
Tierney, Kass and Kadane (JASA 84, 1989). Each step towards a mode takes the derivatives of the posterior
from one stage and those of the target from another, so no program holds both.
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
    likelihood_cubic,
)
from weibull_jax.inference.likelihood import Likelihood, Parameterisation
from weibull_jax.inference.method import Method, Posterior
from weibull_jax.inference.questions import Question, answered
from weibull_jax.model.any_target import shared_form
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Cause, cause_if, has_value, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import by_precision, is_traced, one_of
from weibull_jax.numerics.derivatives import Coordinates, Cubic, Jet, covariance_columns, log_width
from weibull_jax.numerics.maximise import Climb, maximise
from weibull_jax.numerics.pytrees import Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import is_abstract, repeat
from weibull_jax.runtime.stages import stage

_GREATEST_GAP = 0.08  # of LINEX's risk: the ratio formula's own error fades out as it nears this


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
        cause, start = _first_point(prepared, prior=prior)
        transform, log_integral, jet = _integrate(
            self, prepared, prior, _Start(cause, start, None, None), None, None
        )
        cause, expansion = _expand(
            likelihood_cubic(prepared, transform), cause, transform, log_integral, prior=prior, method=self
        )
        return LaplacePosterior(cause, prepared, self, prior, expansion, log_integral, jet)

    def cost(self, rows: float, answers: int) -> float:
        return (1 + answers) * (1.5 + 0.015 * rows)

    def log_prior(self, prior: Prior, transform: Parameterisation, x: Coordinates) -> Real:
        """Return the prior's log density in this method's coordinates."""
        return transform.log_prior(prior, x) - transform.log_volume(x, self.coordinates)

    def log_density(
        self, likelihood: Likelihood, prior: Prior, transform: Parameterisation, x: Coordinates
    ) -> Real:
        return likelihood(transform.point(x)) + self.log_prior(prior, transform, x)


class LaplacePosterior(Posterior):
    method: Laplace = static()
    prior: Prior
    expansion: Expansion
    log_integral: Real
    jet: Jet  # of the log density, at its mode

    def _answers(self, questions: Sequence[Question]) -> list[Any]:
        return answered(questions, lambda target: _Marginal(self, target))


class _Tilt(NamedTuple):
    """The factor (g / centre)^power exp(rate (g - centre)) of a target g."""

    power: Real
    rate: Real

    def log_factor(self, target: ExpandedTarget, g: Real) -> Real:
        is_power = (self.power != 0) & target.one_sign
        ratio = jnp.where(is_power, g, 1.0) / jnp.where(is_power, target.centre, 1.0)
        return self.power * jnp.log(ratio) + self.rate * (g - target.centre)


class _Start(NamedTuple):
    cause: Real
    transform: Parameterisation
    target: ExpandedTarget | None
    jet: Jet | None  # of the posterior at the transform's origin, if that is known


class _Marginal:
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
            method, likelihood, prior = self.posterior.method, self.posterior.likelihood, self.posterior.prior
            start = _Start(
                self.expanded.cause, self.posterior.expansion.transform, self.expanded, self.posterior.jet
            )
            tilt = _Tilt(*map(np.float64, key)) if key else tilt
            found = _integrate(method, likelihood, prior, start, self.target, tilt)
            self._found[key] = found[1]
        return self._found[key]


def _integrate(
    method: Laplace, likelihood: Likelihood, prior: Prior, start: _Start, target: Any, tilt: Any
) -> tuple[Parameterisation, Real, Jet]:
    """Return the mode of posterior times tilt, Laplace's value for its log integral, and a jet there.

    The search runs in unbounded coordinates. At a mode, the Jacobian alone converts the Hessian.
    """
    if is_abstract(likelihood, prior, start, target, tilt):
        return _integrate_at_once(likelihood, start, prior=prior, method=method, target=target, tilt=tilt)

    def jets(own: tuple[Likelihood, _Start], x: Coordinates, known: Jet | None = None) -> list[Jet]:
        likelihood, (_, transform, expanded, _) = own
        factor = (
            []
            if expanded is None or target is None
            else [_tilt_jet(transform, expanded, x, target=target, tilt=tilt)]
        )
        return [known or _posterior_jet(likelihood, transform, x, prior=prior, method=method), *factor]

    own, climb = (likelihood, start), _begin(start.cause, start.transform)
    climb = _advance(climb, jets(own, climb.trial, start.jet))
    end = repeat(lambda own, climb: _advance(climb, jets(own, climb.trial)), own, climb)
    last = jets(own, end.trial)
    mode, value = _log_integral(start.transform, end.trial, end.found, last, method=method)
    return mode, value, last[0]


@stage
def _integrate_at_once(
    likelihood: Likelihood, start: _Start, *, prior: Prior, method: Laplace, target: Any, tilt: Any
) -> tuple[Parameterisation, Real, Jet]:
    """The same search in one program, with the mode's implicit derivatives."""

    def log_density(x: Coordinates) -> Real:
        point = start.transform.point(x)
        factor = 0.0 if target is None else tilt.log_factor(start.target, target.at(point))
        return method.log_density(likelihood, prior, start.transform, x) + factor

    x, found = maximise(log_density, start.transform.origin)
    jet = Jet.of(log_density, x)
    mode, value = _log_integral(start.transform, x, found, [jet], method=method)
    return mode, value, jet


@stage
def _first_point(likelihood: Likelihood, *, prior: Prior) -> tuple[Real, Parameterisation]:
    return likelihood.near_mode(prior)


@stage
def _begin(cause: Real, transform: Parameterisation) -> Climb:
    return Climb.start(transform.origin, ~has_value(cause))


@stage
def _tilt_jet(
    transform: Parameterisation, expanded: ExpandedTarget, x: Coordinates, *, target: Target, tilt: _Tilt
) -> Jet:
    return Jet.of(lambda x: target.at(transform.point(x)), x).through(partial(tilt.log_factor, expanded))


@stage
def _posterior_jet(
    likelihood: Likelihood, transform: Parameterisation, x: Coordinates, *, prior: Prior, method: Laplace
) -> Jet:
    own = Jet.of(lambda x: method.log_prior(prior, transform, x), x)
    return _summed([likelihood.jet(transform, x), own])


@stage
def _advance(climb: Climb, jets: list[Jet]) -> Climb:
    return climb.advance(_summed(jets))


def _summed(jets: list[Jet]) -> Jet:
    return jax.tree.map(lambda *parts: sum(parts), *jets)


@stage
def _log_integral(
    transform: Parameterisation, x: Coordinates, found: Real, jets: list[Jet], *, method: Laplace
) -> tuple[Parameterisation, Real]:
    jet = _summed(jets)
    value = (
        jet.value + transform.log_volume(x, method.coordinates) + log_width(covariance_columns(jet.curvature))
    )
    return transform.moved_to(x), jnp.where(found, value, jnp.nan)


@stage
def _expand(
    likelihood: Cubic,
    cause: Real,
    transform: Parameterisation,
    log_integral: Real,
    *,
    prior: Prior,
    method: Laplace,
) -> tuple[Real, Expansion]:
    own = Cubic.of(lambda x: method.log_prior(prior, transform, x), transform.origin)
    expansion = Expansion.of(jax.tree.map(jnp.add, likelihood, own), transform)
    expansion = expansion.weighted(lambda x: transform.log_volume(x, method.coordinates))
    lost = cause_if(~jnp.isfinite(log_integral), Cause.NOT_CONVERGED)
    return worst(cause, lost, expansion.near_bound(prior)), expansion


@stage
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

    def _resolves(self, rate: Real) -> Real:
        """Say whether a tilt is large enough to show above the rounding of two log integrals."""
        noise = by_precision(1e-12, 1e-5) * (1 + jnp.abs(self.log_integral))
        return (rate * self.spread) ** 2 > noise
