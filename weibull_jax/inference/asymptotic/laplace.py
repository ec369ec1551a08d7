"""Laplace's method: Tierney and Kadane's ratio (JASA 81, 1986), each integral at its own mode.

A *tilt* is a positive function of the target g: a power of g, or exp(rate g). Its posterior mean is the
integral of the posterior times the tilt, over the integral of the posterior. A general loss, or a target that
changes sign, uses the expansion about the posterior mode of Tierney, Kass and Kadane (JASA 84, 1989).

One program searches for every mode, under each of a panel's priors, targets and tilts.
"""

from collections.abc import Callable, Iterator, Sequence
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
from weibull_jax.inference.search import maximise, plus_log_prior
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Cause, Codes, cause_if, has_value, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import by_precision, is_traced, one_of
from weibull_jax.numerics.derivatives import Coordinates, Derivatives, covariance_steps, log_width
from weibull_jax.numerics.elementary import log
from weibull_jax.numerics.newton import Search, stationary
from weibull_jax.numerics.pytrees import Mask, Module, OneOf, Real, Whole, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import if_needed, is_abstract
from weibull_jax.runtime.stages import light_stage, may_be_differentiated, stage

# As the gap between the two approximate means grows from 5% of LINEX's risk to this share, it is faded out.
_GREATEST_GAP = 0.08
_USUAL_STEPS, _MOST_STEPS = np.int32(8), np.int32(100)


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
        return self._about_mode(prepared, prior, _Integrands(self, [prior], []))

    def answers_under(
        self,
        prepared: Any,
        priors: Sequence[Any],
        stream: Stream | None,
        questions: Sequence[Any],
        needed: Mask = True,
    ) -> Iterator[list[Any]]:
        integrands = _Integrands(self, priors, questions)
        return (self._about_mode(prepared, prior, integrands)._by(integrands, questions) for prior in priors)

    def _about_mode(
        self, likelihood: Likelihood, prior: Prior, integrands: "_Integrands"
    ) -> "LaplacePosterior":
        cause, start, *untilted = _first_point(likelihood.under(prior), prior=prior)
        x, log_integral = integrands.integrate(_Own(likelihood, start, cause, *untilted), prior)
        cause, expansion = _expand(
            likelihood.derivatives(start, x, 3), cause, start, x, log_integral, prior=prior, method=self
        )
        return LaplacePosterior(cause, likelihood, self, prior, expansion, log_integral)

    def cost(self, rows: float, answers: int) -> float:
        return (1 + answers) * (0.6 + 0.004 * rows)


class LaplacePosterior(Posterior):
    method: Laplace = static()
    prior: Prior
    expansion: Expansion
    log_integral: Real

    def _answers(self, questions: Sequence[Any]) -> list[Any]:
        return self._by(_Integrands(self.method, [self.prior], questions), questions)

    def _by(self, integrands: "_Integrands", questions: Sequence[Question]) -> list[Any]:
        return answered(questions, lambda target: _TiltedTarget(self, integrands, target))


class _Own(NamedTuple):
    """What a search reads of its sample. It starts at the origin of `transform`, unless `cause` forbids.

    `centre` and `one_sign` are those of the `ExpandedTarget`.
    """

    likelihood: Likelihood
    transform: Parameterisation
    cause: Codes
    centre: Real
    one_sign: Mask


class _Tilt(NamedTuple):
    """The factor (g / centre)^power exp(rate (g - centre)) of a target g."""

    power: Real
    rate: Real

    def unit(self, own: _Own) -> Real:
        """Return the unit in which `log_factor` takes g. In any other, a log's curvature might underflow."""
        return jnp.where((self.power != 0) & own.one_sign, own.centre, 1.0)

    def log_factor(self, own: _Own, scaled: Real) -> Real:
        ratio = jnp.where((self.power != 0) & own.one_sign, scaled, 1.0)
        return self.power * log(ratio) + self.rate * (scaled * self.unit(own) - own.centre)


_NO_TILT = _Tilt(np.float64(0), np.float64(0))


class _TiltedTarget:
    """Answers the questions about one target. Its losses share the integral under each tilt."""

    def __init__(self, posterior: LaplacePosterior, integrands: "_Integrands", target: Target) -> None:
        self.posterior, self.integrands, self.target = posterior, integrands, target
        self.expanded = expand_target(posterior.cause, posterior.expansion, target=target)
        self._found: dict[tuple[float, ...], Real] = {}

    def estimate(self, loss: BaseLoss, risk: bool) -> Estimate:
        powers, rate = loss.moments()
        tilted = [self._log_integral(_Tilt(power, 0.0)) for power in powers]
        shifted = None if rate is None else self._log_integral(_Tilt(0.0, rate))
        return _decide(self.expanded, self.posterior.log_integral, tilted, shifted, loss=loss, risk=risk)

    def _log_integral(self, tilt: _Tilt) -> Real:
        key = () if is_traced(tilt) else tuple(map(float, tilt))
        if not key or key not in self._found:
            posterior, g = self.posterior, self.expanded
            own = _Own(posterior.likelihood, posterior.expansion.transform, g.cause, g.centre, g.one_sign)
            tilt = _Tilt(*map(np.float64, key)) if key else tilt
            self._found[key] = self.integrands.integrate(own, posterior.prior, self.target, tilt)[1]
        return self._found[key]


class _Integrands:
    """The priors and the questions' targets that one compiled search is to serve.

    They are known by their identity, so `integrate` must be given these very objects.
    """

    def __init__(self, method: Laplace, priors: Sequence[Prior], questions: Sequence[Any]) -> None:
        def by_id(things: Sequence[Any]) -> dict[int, OneOf]:
            distinct = {id(each): each for each in things}
            return dict(zip(distinct, OneOf.each_of(list(distinct.values())), strict=True))

        self.method, self.priors = method, by_id(priors)
        self.targets = by_id([None, *(question.target for question in questions)])

    def integrate(
        self, own: _Own, prior: Prior, target: Target | None = None, tilt: _Tilt = _NO_TILT
    ) -> tuple[Coordinates, Real]:
        """Return the mode of the posterior times a tilt, and Laplace's value for the log of its integral."""
        if is_abstract(own, prior, target, tilt):  # the caller's program holds each search anyway
            integrand = _Integrand(self.method, OneOf.of(prior), OneOf.of(target), tilt)
            return _integrate(own, integrand=integrand, most_steps=_MOST_STEPS)[:2]
        integrand = _Integrand(self.method, self.priors[id(prior)], self.targets[id(target)], tilt)
        # Samples side by side wait for the slowest. So the few that are slow start again, among themselves.
        *found, is_slow = _integrate(own, integrand=integrand, most_steps=_USUAL_STEPS)

        def patiently(own: _Own) -> tuple[Coordinates, Real]:
            return _integrate(own, integrand=integrand, most_steps=_MOST_STEPS)[:2]

        return if_needed(patiently, own, is_slow, tuple(found))


class _Integrand(Module):
    """The log of the posterior times a tilt, as the objective of a search. With no tilt, the target is None.

    The search runs in unbounded coordinates. At a mode, the Jacobian alone converts the Hessian.
    """

    method: Laplace
    prior: OneOf
    target: OneOf
    tilt: _Tilt

    def __call__(self, own: _Own, x: Coordinates) -> Derivatives:
        transform, coordinates = own.transform, self.method.coordinates
        found = own.likelihood.derivatives(transform, x)
        found = self.prior.apply(
            lambda prior: plus_log_prior(found, transform, x, prior=prior, density_of=coordinates)
        )

        def tilted(target: Target | None) -> Derivatives:
            if target is None:
                return found
            g = transform.derivatives(lambda x: target.at(transform.point(x)) / self.tilt.unit(own), x)
            return found.plus(g.through(partial(self.tilt.log_factor, own)))

        return self.target.apply(tilted)

    def value(self, own: _Own, x: Coordinates) -> Real:
        transform, point = own.transform, own.transform.point(x)
        log_prior = self.prior.apply(lambda prior: transform.log_prior(prior, x))
        unit = self.tilt.unit(own)
        factor = self.target.apply(
            lambda g: 0.0 if g is None else self.tilt.log_factor(own, g.at(point) / unit)
        )
        return own.likelihood(point) + log_prior - transform.log_volume(x, self.method.coordinates) + factor


@stage
def _integrate(own: _Own, *, integrand: _Integrand, most_steps: Whole) -> tuple[Coordinates, Real, Mask]:
    """Return what `_Integrands.integrate` does, and whether the search ran out of steps."""
    transform, skip = own.transform, ~has_value(own.cause)
    search = Search.at(transform.origin, has_unit=transform.has_unit, most_steps=most_steps, skip=skip)
    end = maximise(jax.lax.stop_gradient(integrand), own, search)
    x, at_mode = end.best, end.at_best
    if may_be_differentiated():
        x = stationary(partial(integrand.value, own), x)
        at_mode = integrand(own, x)
    log_volume = transform.log_volume(x, integrand.method.coordinates)
    log_integral = at_mode.value + log_volume + log_width(covariance_steps(at_mode.hessian))
    return x, jnp.where(end.found, log_integral, jnp.nan), ~end.found & (end.steps >= most_steps)


@light_stage
def _first_point(likelihood: Likelihood, *, prior: Prior) -> tuple[Codes, Parameterisation, Real, Mask]:
    """Return `near_mode`, and a `centre` and `one_sign` for a search with no target."""
    return *likelihood.near_mode(prior), jnp.ones(()), jnp.asarray(True)


@light_stage
def _expand(
    of_likelihood: Derivatives,
    cause: Codes,
    transform: Parameterisation,
    mode: Coordinates,
    log_integral: Real,
    *,
    prior: Prior,
    method: Laplace,
) -> tuple[Codes, Expansion]:
    at_mode = plus_log_prior(of_likelihood, transform, mode, prior=prior, density_of=method.coordinates)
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
