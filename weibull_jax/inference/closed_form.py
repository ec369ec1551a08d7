"""The conjugate posterior with a known shape: theta is inverse gamma.

With G the gamma variable, every built-in target but survival is a power of G, and survival is
exp(-tau G). Where a loss has no formula, a one-dimensional rule gives it to 1e-8.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import digamma

from weibull_jax.decision import losses
from weibull_jax.decision.belief import Belief, Decision
from weibull_jax.errors import InputError
from weibull_jax.inference.answers import Estimate, Interval, overflow
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.method import CREDIBLE_KINDS, Method, Posterior
from weibull_jax.inference.propriety import propriety
from weibull_jax.inference.quadrature import ExactPosterior, Quadrature
from weibull_jax.inference.status import Cause, when, worst
from weibull_jax.inference.surface import Surface
from weibull_jax.model.parameters import Parameters
from weibull_jax.model.priors import Prior
from weibull_jax.model.targets import FunctionTarget, Hazard, Survival, Target, Theta
from weibull_jax.numerics.checks import one_of
from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.elementary import exp_remainder, log_gamma_ratio
from weibull_jax.numerics.node import Real, static
from weibull_jax.numerics.panels import cover, panel_nodes
from weibull_jax.numerics.streams import Stream

_BY_POWERS = (losses.SquaredError, losses.Precautionary, losses.GeneralEntropy, losses.RelativeSquaredError)


class ClosedForm(Method):
    """The exact posterior for a known shape and a conjugate prior. `interval` is "equal-tailed" or "hpd"."""

    interval: str = static(default="equal-tailed")

    def __post_init__(self) -> None:
        self._set(interval=one_of(self.interval, "ClosedForm's interval", CREDIBLE_KINDS))

    def check_prior(self, prior: Prior, known_shape: bool, has_intervals: bool) -> None:
        if not known_shape:
            raise InputError("ClosedForm() needs a known shape: give known_shape, or use Quadrature().")
        if prior.conjugate() is None:
            raise InputError(
                f"ClosedForm() cannot serve {prior!r}: it needs Reference(), Jeffreys(), ExtendedJeffreys(c) "
                "or Independent(theta=InverseGamma(a, b)). Use Quadrature()."
            )
        if has_intervals:
            raise InputError("ClosedForm() cannot serve interval- or left-censored times. Use Quadrature().")

    def posterior(self, prepared: Evidence, prior: Prior, stream: Stream | None) -> Posterior:
        surface = Surface(prepared, prior)
        section = surface.section(prepared.maximum.log_shape)
        return GammaPosterior(
            propriety(prepared, prior)[0], self, surface, section.at(surface.conjugate_mode(section))
        )


class GammaPosterior(Posterior):
    """`mode` is the point at which G equals its mean."""

    surface: Surface
    mode: Parameters

    def _estimate(self, target: Target, loss: losses.BaseLoss) -> Estimate:
        if isinstance(target, FunctionTarget):
            return self._by_rule()._estimate(target, loss)
        size = self.surface.gamma_shape
        belief = (SurvivalBelief if isinstance(target, Survival) else PowerBelief)(target, self.mode, size)
        if isinstance(loss, _BY_POWERS) or (isinstance(loss, losses.Linex) and isinstance(target, Hazard)):
            decision = loss.decide(belief)
        elif isinstance(loss, losses.RelativeLinex) and isinstance(target, Theta):
            decision = _relative_linex_of_theta(loss.a, size, belief.centre)
        else:
            estimate = self._by_rule()._estimate(target, loss)
            if isinstance(loss, losses.Linex):  # which can weigh a far tail, beyond the posterior's own rule
                tilted = Estimate.of(self.cause, *loss.decide(belief)[:2], error=0.0)
                beyond = (estimate.cause == Cause.HEAVY_TAIL) | (estimate.cause == Cause.COARSE_RULE)
                estimate = jax.tree.map(lambda far, near: jnp.where(beyond, far, near), tilted, estimate)
            cause = worst(estimate.cause, when(belief.diverges(loss), Cause.NO_MINIMUM))
            return Estimate.of(cause, estimate.value, estimate.risk, error=estimate.error)
        value = jnp.where(belief.has_minimum(loss), decision.value, jnp.nan)
        return Estimate.of(
            worst(self.cause, overflow(target, belief.centre)), value, decision.risk, error=0.0
        )

    def _interval(self, target: Target, level: Real, kind: str) -> Interval:
        return self._by_rule()._interval(target, level, kind)

    def _by_rule(self) -> ExactPosterior:
        return Quadrature(1e-8).posterior(self.surface.evidence, self.surface.prior, None)


class PowerBelief(Belief):
    """g = centre (G / size)^exponent, for G gamma with shape `size`."""

    def __init__(self, target: Target, mode: Parameters, size: Real) -> None:
        self.target, self.mode, self.centre, self.size = target, mode, target.at(mode), size
        self.exponent = with_slope(lambda level: target.link(mode._with(level=level)), mode.level)[1]

    def log_power(self, power: Real) -> Real:
        step = power * self.exponent
        exists = self.size + step > 0
        return jnp.where(exists, log_gamma_ratio(self.size, jnp.where(exists, step, 0.0)), jnp.inf)

    def mean_log(self) -> Real:
        return self.exponent * (digamma(self.size) - jnp.log(self.size))

    def log_mgf(self, rate: Real) -> Real:
        if isinstance(self.target, Hazard):
            return self.size * exp_remainder(jnp.log1p(-rate * self.centre / self.size))

        def log_integral(rate: Real) -> Real:
            def height(x: Real) -> Real:
                g = self.target.at(self.mode._with(level=self.mode.level + x))
                return self.size * (x - jnp.expm1(x)) + jnp.where(rate == 0, 0.0, rate * (g - self.centre))

            step = jax.lax.stop_gradient(jax.lax.rsqrt(self.size))
            found = cover(lambda x: jax.lax.stop_gradient(height(x)), 0 * step, step, (-500.0, 50.0), 4)
            x, weights = panel_nodes(found.edges)
            return jax.nn.logsumexp(height(x), b=weights)

        return jnp.diff(jax.vmap(log_integral)(jnp.stack([0 * rate, rate])))[0]

    def recentred(self, log_mgf: Real, rate: Real) -> Real:
        # The hazard's centre is its mean.
        return log_mgf if isinstance(self.target, Hazard) else log_mgf - rate * self.offset()

    def offset(self) -> Real:
        return self.centre * jnp.expm1(self.log_power(1.0))

    def variance(self) -> Real:
        first, second = self.log_power(1.0), self.log_power(2.0)
        finite = second < jnp.inf  # an infinite variance must not put NaN in the mean's gradient
        first, second = jnp.where(finite, first, 0.0), jnp.where(finite, second, 0.0)
        return jnp.where(finite, (self.centre * jnp.exp(first)) ** 2 * jnp.expm1(second - 2 * first), jnp.inf)

    def has_minimum(self, loss: losses.BaseLoss) -> Real:
        """An infinite moment would otherwise pass as an estimate of 0."""
        return self.log_power(-loss.c) < jnp.inf if isinstance(loss, losses.GeneralEntropy) else True

    def diverges(self, loss: losses.BaseLoss) -> Real:
        """Say whether an exponential loss meets a tail too heavy for it."""
        if isinstance(loss, losses.Linex):
            return (loss.a < 0) & (self.exponent < 0)
        if isinstance(loss, losses.RelativeLinex):
            too_heavy = (loss.a > 0) & ((self.exponent > 0) | (self.exponent < -1))
            return too_heavy | (self.log_power(-1.0) == jnp.inf)
        return False


class SurvivalBelief(PowerBelief):
    """g = exp(-hazard G / size)."""

    def __init__(self, target: Target, mode: Parameters, size: Real) -> None:
        super().__init__(target, mode, size)
        self.hazard = jnp.exp(-target.link(mode))

    def log_power(self, power: Real) -> Real:
        share = power * self.hazard / self.size
        exists = share > -1
        return jnp.where(exists, self.size * (share - jnp.log1p(jnp.where(exists, share, 0.0))), jnp.inf)

    def mean_log(self) -> Real:
        return 0 * self.hazard

    def diverges(self, loss: losses.BaseLoss) -> Real:
        return isinstance(loss, losses.RelativeLinex) and (loss.a > 0) | (self.log_power(-1.0) == jnp.inf)


def _relative_linex_of_theta(a: Real, size: Real, centre: Real) -> Decision:
    share = -jnp.expm1(-a / (size + 1))
    return Decision(centre * size * share / a, a - (size + 1) * share)
