"""Second-order expansions of posterior expectations about one point.

With sigma the inverse of minus the Hessian of L, and rho the gradient of a log weight,

    E[u] = u + grad(u) . b + tr(sigma hess(u)) / 2,
    b_i = sum_j sigma_ij (rho_j + sum_kl L_jkl sigma_kl / 2).

Here sigma is held as steps d with sum(d d') = sigma, so each sum is a derivative along steps.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from weibull_jax.decision.belief import Belief, Decision
from weibull_jax.inference.answers import Estimate, overflow
from weibull_jax.inference.chart import Chart
from weibull_jax.inference.status import Cause, when, worst
from weibull_jax.model.parameters import Parameters
from weibull_jax.model.priors import Prior
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import Field, Point, along, hessian, principal_steps, with_slope
from weibull_jax.numerics.node import Node, Real

_CLEAR_OF_BOUNDS = 3.0  # standard deviations


class Expansion(Node):
    """`drift` holds b, as the multiple of each step."""

    chart: Chart
    steps: list[Point]
    drift: list[Real]

    @classmethod
    def of(cls, log_kernel: Field, chart: Chart, diagonal: bool = False) -> "Expansion":
        """Expand about the chart's origin, where `log_kernel` is greatest."""
        x = chart.origin
        curvature = hessian(log_kernel, x)
        if diagonal and len(x) == 2:
            curvature = (curvature[0], 0 * curvature[1], curvature[2])
        steps = principal_steps(curvature)
        drift = [
            0.5 * sum(along(log_kernel, d, e, e)(x) for e in ([d] if diagonal else steps)) for d in steps
        ]
        return cls(chart, steps, drift)

    def weighted(self, log_weight: Field) -> "Expansion":
        """Take in a factor, such as a prior, that the kernel left out."""
        rho = [along(log_weight, d)(self.chart.origin) for d in self.steps]
        return self._with(drift=[skew + slope for skew, slope in zip(self.drift, rho, strict=True)])

    def belief(self, target: Target) -> "ExpandedBelief":
        x, shift, variance = self.chart.origin, 0.0, 0.0

        def g(x: Point) -> Real:
            return target.at(self.chart.point(x))

        for d, drift in zip(self.steps, self.drift, strict=True):
            slope, bend = jax.jvp(along(g, d), (x,), (d,))
            shift, variance = shift + drift * slope + 0.5 * bend, variance + slope**2
        return ExpandedBelief(target.at(self.chart.base), shift, variance)

    def rim(self, deviations: float) -> list[Parameters]:
        """Return the points that many standard deviations away, along each step in (log shape, level)."""
        base, points = self.chart.base, []
        for d in self.steps:
            change = jax.jvp(self.chart.point, (self.chart.origin,), (d,))[1]
            for distance in (-deviations, deviations):
                log_shape, level = (
                    base.log_shape + distance * change.log_shape,
                    base.level + distance * change.level,
                )
                points.append(Parameters(jnp.exp(log_shape), log_shape, level, base.centre))
        return points

    def near_bound(self, prior: Prior) -> Real:
        if not prior.is_bounded:
            return when(False, Cause.NEAR_BOUND)
        known = self.chart.known_shape
        inside = [
            prior.allows(p, known) & (prior.log_density(p, known) != -jnp.inf)
            for p in self.rim(_CLEAR_OF_BOUNDS)
        ]
        return when(~jnp.stack(inside).all(), Cause.NEAR_BOUND)


class ExpandedBelief(Belief):
    """E[f(g)] = f(g) + m f'(g) + v f''(g) / 2. It is no probability: a variance can be negative."""

    def __init__(self, centre: Real, m: Real, v: Real) -> None:
        self.centre, self.m, self.v = centre, m, v
        self.spread = jnp.sqrt(jax.lax.stop_gradient(v + m * m))

    def expect(self, f: Callable[[Real], Real]) -> Real:
        (value, slope), (_, bend) = with_slope(lambda g: with_slope(f, g), self.centre)
        return value + self.m * slope + 0.5 * self.v * bend

    def variance(self) -> Real:
        # Some priors cancel it exactly at some number of failures. Rounding must not then choose its sign.
        variance = self.v - self.m**2
        return jnp.where(jnp.abs(variance) < by_precision(1e-12, 1e-5) * self.v, 0.0, variance)


def judged(cause: Real, target: Target, centre: Real, decision: Decision) -> Estimate:
    """Return an approximate estimate, marked where it cannot be right."""
    low, high = target.range
    cause = worst(
        cause,
        overflow(target, centre),
        when(jnp.logical_not(decision.convex), Cause.NOT_CONVEX),
        when(decision.risk < 0, Cause.NEGATIVE_RISK),
        when((decision.value < low) | (decision.value > high), Cause.OUT_OF_RANGE),
    )
    return Estimate.of(cause, decision.value, decision.risk)
