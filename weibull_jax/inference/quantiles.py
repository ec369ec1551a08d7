"""Quantiles and shortest intervals of a target, from its distribution function."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.cuts import Cutter
from weibull_jax.inference.grid import GridBelief
from weibull_jax.model.targets import FunctionTarget, Target
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.node import Real
from weibull_jax.numerics.panels import kronrod_error
from weibull_jax.numerics.roots import find_root


class Marginal:
    """The posterior of one target, on the scale of its link."""

    def __init__(self, cutter: Cutter, target: Target) -> None:
        self.cutter, self.target = cutter, target
        grid = cutter.grid
        links = grid.spread_out(target.link(grid.points))
        belief = GridBelief(links, grid.weights.ravel(), grid.subsets)
        self.centre, self.spread = belief.centre, 1.3 * belief.spread
        self.certain = self.spread == 0  # such as the shape, when it is known

    def quantile(self, probability: Real) -> Real:
        """Return the link below which this share of the posterior lies; NaN if the search fails."""
        goal = _normal_score(probability)
        start = self.centre + self.spread * jax.lax.stop_gradient(goal)

        def excess(x: Real) -> Real:
            score = _normal_score(self.cutter.probability(self.target, start + self.spread * x)[0])
            return jnp.where(self.certain, x, score - goal)

        x, found = find_root(excess, tolerance=by_precision(3e-7, 1e-3), unit_slope=True)
        constant = self.target.link(self.cutter.grid.points).ravel()[0]
        return jnp.where(self.certain, constant, jnp.where(found, start + self.spread * x, jnp.nan))

    def error(self, z: Real) -> Real:
        """Estimate the relative error that the rule leaves in a quantile found at z."""
        cutter, target, z = jax.lax.stop_gradient((self.cutter, self.target, z))
        kronrod, gauss = cutter.probability(target, z)
        tail = jnp.maximum(jnp.minimum(kronrod, 1 - kronrod), 1e-3)
        error = (kronrod_error(jnp.abs(kronrod - gauss)) + cutter.folded_mass(target, z)) / (2 * tail)
        size = jnp.abs(z) + self.spread if isinstance(target, FunctionTarget) else 1.0
        return jnp.where(self.certain, 0.0, error * jnp.maximum(self.spread, jnp.abs(z - self.centre)) / size)

    def equal_tails(self, level: Real) -> Real:
        return jax.vmap(self.quantile)(0.5 + level * np.array([-0.5, 0.5]))

    def shortest(self, level: Real) -> Real:
        """Return the ends at which the target's density is equal, or the interval at the end of its range."""

        def ends(x: Real) -> Real:
            return jax.vmap(self.quantile)((1 - level) * jax.nn.sigmoid(x) + level * np.array([0.0, 1.0]))

        def log_density(z: Real) -> Real:
            slope = with_slope(lambda z: self.cutter.probability(self.target, z)[0], z)[1]
            return jnp.log(slope) - self.target.log_link_slope(z)

        def imbalance(x: Real) -> Real:
            lower, upper = jax.vmap(log_density)(ends(x))
            return jnp.where(self.certain, x, lower - upper)

        x, balanced = find_root(imbalance, reach=by_precision(18.0, 6.0), tolerance=by_precision(1e-6, 1e-2))
        # A density that never turns down puts the interval against the end of the range.
        found = ends(x)
        side = np.array([-1.0, 1.0])
        gap = jnp.abs(self.target.from_link(found) - np.array(self.target.range))
        width = jnp.abs(jnp.diff(self.target.from_link(found)))
        return jnp.where(~balanced & (side * x > 0) & (gap < 1e-3 * width), side * jnp.inf, found)


def _normal_score(probability: Real) -> Real:
    """Return roughly the normal quantile (Polya, 1949), so that the search is nearly linear."""
    edge = by_precision(1e-15, 1e-6)
    d = 2 * jnp.clip(probability, edge, 1 - edge) - 1
    square = jnp.maximum(d * d, edge)
    return d * jnp.sqrt(-0.5 * math.pi * jnp.log1p(-square) / square)
