"""Quantiles and shortest intervals of a target, from its distribution function."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.quadrature.grid import WeightGrid
from weibull_jax.model.point import Point
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.pytrees import Real
from weibull_jax.numerics.roots import find_root


class TargetDistribution:
    """The posterior of one target, on the scale of its link. Each rule supplies the first three methods.

    `centre` and `spread` are rough. A `spread` of 0 is a certain value, such as the shape when it is known.
    """

    target: Target
    centre: Real
    spread: Real

    def probability(self, z: Real) -> Real:
        """Return P(link < z)."""
        raise NotImplementedError

    def checked_probability(self, z: Real) -> tuple[Real, Real]:
        """Return P(link < z), and an estimate of its error."""
        raise NotImplementedError

    def split(self, z: Real) -> tuple[WeightGrid, Point, Real]:
        """Return a grid, its points, and the share of each node's weight that has link < z."""
        raise NotImplementedError

    @property
    def certain(self) -> Real:
        return self.spread == 0

    def quantile(self, probability: Real) -> Real:
        """Return the link below which this share of the posterior lies; NaN if the search fails."""
        goal = _normal_score(probability)
        centre, spread = jax.lax.stop_gradient((self.centre, self.spread))
        start = centre + spread * jax.lax.stop_gradient(goal)

        def excess(x: Real) -> Real:
            return jnp.where(self.certain, x, _normal_score(self.probability(start + spread * x)) - goal)

        x, found = find_root(excess, tolerance=by_precision(3e-7, 1e-3), unit_slope=True)
        return jnp.where(self.certain, self.centre, jnp.where(found, start + spread * x, jnp.nan))

    def error(self, z: Real) -> Real:
        """Estimate the relative error that the rule leaves in a quantile found at z."""
        probability, error = self.checked_probability(z)
        tail = jnp.maximum(jnp.minimum(probability, 1 - probability), 1e-4)
        size = jnp.abs(z) + self.spread if self.target.may_be_zero else 1.0
        error *= jnp.maximum(self.spread, jnp.abs(z - self.centre)) / (2 * tail * size)
        return jax.lax.stop_gradient(jnp.where(self.certain | jnp.isinf(z), 0.0, error))

    def shortest(self, level: Real) -> Real:
        """Return the ends at which the target's density is equal, or the interval at the end of its range."""

        @jax.jit
        def ends(x: Real) -> Real:
            return jax.vmap(self.quantile)((1 - level) * jax.nn.sigmoid(x) + level * np.array([0.0, 1.0]))

        def log_density(z: Real) -> Real:
            return jnp.log(with_slope(self.probability, z)[1]) - self.target.log_link_slope(z)

        def imbalance(x: Real) -> Real:
            lower, upper = jax.vmap(log_density)(ends(x))
            return jnp.where(self.certain, x, lower - upper)

        x, balanced = find_root(imbalance, reach=by_precision(18.0, 6.0), tolerance=by_precision(1e-6, 1e-2))
        # A density that never turns down puts the interval against the end of the range.
        found = ends(x)
        side = np.array([-1.0, 1.0])
        gap = jnp.abs(self.target.from_link(found) - jnp.array(self.target.range))
        width = jnp.abs(jnp.diff(self.target.from_link(found)))
        return jnp.where(~balanced & (side * x > 0) & (gap < 1e-3 * width), side * jnp.inf, found)


def folded_mass(below: Real, weights: Real) -> Real:
    """Return the share of the rows that meet a target's curve twice, which one cut cannot serve."""
    meetings = ((below[:, 1:] != below[:, :-1]) & (weights[:, 1:] > 1e-12 * weights.max())).sum(-1)
    return (weights.sum(-1) * (meetings > 1)).sum() / weights.sum()


def _normal_score(probability: Real) -> Real:
    """Return roughly the normal quantile (Polya, 1949), so that the search is nearly linear."""
    edge = by_precision(1e-15, 1e-6)
    d = 2 * jnp.clip(probability, edge, 1 - edge) - 1
    square = jnp.maximum(d * d, edge)
    return d * jnp.sqrt(-0.5 * math.pi * jnp.log1p(-square) / square)
