"""Laplace's method: Tierney and Kadane's ratio (JASA 81, 1986), each integral at its own mode.

A general loss, or a target that changes sign, uses the expansion about the posterior mode of
Tierney, Kass and Kadane (JASA 84, 1989).
"""

from collections.abc import Callable
from functools import cached_property

import jax.numpy as jnp

from weibull_jax.decision.belief import Belief
from weibull_jax.decision.losses import BaseLoss
from weibull_jax.inference.answers import Estimate
from weibull_jax.inference.chart import Chart
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.expansion import Expansion, judged
from weibull_jax.inference.method import Method, Posterior
from weibull_jax.inference.propriety import propriety
from weibull_jax.inference.status import Cause, when, worst
from weibull_jax.inference.surface import Surface
from weibull_jax.model.parameters import Parameters
from weibull_jax.model.priors import Prior
from weibull_jax.model.targets import FunctionTarget, Target
from weibull_jax.numerics.checks import by_precision, one_of
from weibull_jax.numerics.derivatives import Point, hessian, principal_steps
from weibull_jax.numerics.maximise import maximise
from weibull_jax.numerics.node import Real, static
from weibull_jax.numerics.streams import Stream

LogFactor = Callable[[Parameters], Real]


class Laplace(Method):
    """Tierney and Kadane's approximation, in the `coordinates` (shape, "scale") or (shape, "theta")."""

    coordinates: str = static(default="scale")
    is_expansion = True

    def __post_init__(self) -> None:
        self._set(coordinates=one_of(self.coordinates, "Laplace's coordinates", ("scale", "theta")))

    def posterior(self, prepared: Evidence, prior: Prior, stream: Stream | None) -> Posterior:
        surface = Surface(prepared, prior)
        mode, log_integral = self.integrate(surface, surface.first_point(), lambda point: 0.0)
        chart = Chart(mode, "log", prepared.known_shape)
        expansion = Expansion.of(lambda x: self.log_density(surface, chart.point(x)), chart)
        expansion = expansion.weighted(lambda x: self.log_volume(chart.point(x)))
        lost = when(~jnp.isfinite(log_integral), Cause.NOT_CONVERGED)
        cause = worst(propriety(prepared, prior)[0], lost, expansion.near_bound(prior))
        return LaplacePosterior(cause, self, surface, expansion, log_integral)

    def cost(self, rows: int, answers: int, cuts: int) -> float:
        return (1 + 1.5 * answers) * (1 + 0.06 * rows)

    def log_volume(self, point: Parameters) -> Real:
        """Return the log Jacobian of this method's coordinates with respect to (log shape, level)."""
        return point.log_scale if self.coordinates == "scale" else point.log_shape + point.log_theta

    def log_density(self, surface: Surface, point: Parameters) -> Real:
        return surface.at(point) - self.log_volume(point)

    def integrate(
        self, surface: Surface, start: Parameters, log_factor: LogFactor
    ) -> tuple[Parameters, Real]:
        """Return the mode of posterior times factor, and Laplace's value for the log of its integral.

        The search runs in (log shape, level). At a mode, the Jacobian alone converts the Hessian.
        """
        chart = Chart(start, "log", surface.evidence.known_shape)

        def height(x: Point) -> Real:
            return self.log_density(surface, chart.point(x)) + log_factor(chart.point(x))

        x, found = maximise(height, chart.origin)
        log_width = sum(jnp.log(step[i]) for i, step in enumerate(principal_steps(hessian(height, x))))
        mode = chart.point(x)
        return mode, jnp.where(found, height(x) + self.log_volume(mode) + log_width, jnp.nan)


class LaplacePosterior(Posterior):
    method: Laplace = static()
    surface: Surface
    expansion: Expansion
    log_integral: Real

    def _estimate(self, target: Target, loss: BaseLoss) -> Estimate:
        belief = RatioBelief(self, target)
        return judged(self.cause, target, belief.centre, loss.decide(belief))


class RatioBelief(Belief):
    """Each moment of a positive function is its own ratio of integrals."""

    def __init__(self, posterior: LaplacePosterior, target: Target) -> None:
        self.posterior, self.target = posterior, target
        self.expanded = posterior.expansion.belief(target)
        self.centre, self.spread = self.expanded.centre, self.expanded.spread
        self.one_sign: Real = True
        if isinstance(target, FunctionTarget):
            rim = jnp.stack([target.at(point) for point in posterior.expansion.rim(5.0)])
            self.one_sign = (rim * self.centre > 0).all()

    def expect(self, f: Callable[[Real], Real]) -> Real:
        return self.expanded.expect(f)

    def offset(self) -> Real:
        return jnp.where(self.one_sign, self.centre * jnp.expm1(self._log_mean), self.expanded.offset())

    def variance(self) -> Real:
        ratio = (
            self.centre**2 * jnp.exp(2 * self._log_mean) * jnp.expm1(self.log_power(2.0) - 2 * self._log_mean)
        )
        return jnp.where(self.one_sign & self._resolves(1 / self.centre), ratio, self.expanded.variance())

    def log_power(self, power: Real) -> Real:
        def log_factor(g: Real) -> Real:
            return power * jnp.log(jnp.where(self.one_sign, g / self.centre, 1.0))

        return jnp.where(self.one_sign, self._log_ratio(log_factor), self.expanded.log_power(power))

    def log_mgf(self, rate: Real) -> Real:
        series = rate * self.offset() + 0.5 * rate**2 * self.expanded.v
        return jnp.where(self._resolves(rate), self._log_ratio(lambda g: rate * (g - self.centre)), series)

    def recentred(self, log_mgf: Real, rate: Real) -> Real:
        # The mean as a ratio is not quite the slope of `log_mgf` at 0; the expanded mean is. Their gap is
        # of first order in the rate and the risk of second, so at a small rate the gap must be left out.
        own = jnp.where(
            self._resolves(rate), log_mgf - rate * self.expanded.offset(), 0.5 * rate**2 * self.expanded.v
        )
        gap = rate * (self.expanded.offset() - self.offset())
        return own + jnp.where(jnp.abs(gap) < 0.5 * own, gap, 0.0)

    @cached_property
    def _log_mean(self) -> Real:
        return self.log_power(1.0)

    def _resolves(self, rate: Real) -> Real:
        """Say whether a tilt is large enough to show above the rounding of two log integrals."""
        noise = by_precision(1e-12, 1e-5) * (1 + jnp.abs(self.posterior.log_integral))
        return (rate * self.spread) ** 2 > noise

    def _log_ratio(self, log_factor: Callable[[Real], Real]) -> Real:
        posterior = self.posterior
        start = posterior.expansion.chart.base
        _, log_integral = posterior.method.integrate(
            posterior.surface, start, lambda p: log_factor(self.target.at(p))
        )
        return log_integral - posterior.log_integral
