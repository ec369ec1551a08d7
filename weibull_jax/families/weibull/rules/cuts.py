"""A target's distribution function under the adaptive rule.

P(link < z) is an integral over one side of the *curve* on which the target's link equals z. The *link* is the
target mapped onto the real line. Neither that integrand nor a loss with a kink is smooth across the curve. So
the panels are *cut* there, in every row and across the rows, and the rule keeps its full accuracy.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.weibull.rules.rows import InnerRule, IteratedRule
from weibull_jax.inference.quadrature.grid import WeightGrid
from weibull_jax.inference.quadrature.quantiles import TargetDistribution, folded_mass
from weibull_jax.model.targets import Target
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.panels import gauss_factors, kronrod_error, panel_nodes
from weibull_jax.numerics.pytrees import Mask, Real
from weibull_jax.numerics.roots import crossing

_ABOUT_THE_CUT = np.array([-1.3, -0.3, 0.0, 0.3, 1.3])  # in standard deviations of the log shape


class CutDistribution(TargetDistribution):
    def __init__(self, nodes: Any, iterated: IteratedRule, target: Target) -> None:
        self.iterated, self.target, self.grid, self.points = iterated, target, nodes.grid, nodes.points
        self.shape_edges, self.peak = nodes.shape_edges, nodes.peak
        self.links = jnp.broadcast_to(target.link(self.points), self.grid.weights.shape)
        centre, spread = self.grid.centre_and_spread(self.links, False)
        self.centre, self.spread = jnp.where(spread == 0, self.links[0, 0], centre), 1.3 * spread

    def probability(self, z: Real) -> Real:
        return self._probabilities(z)[0]

    def checked_probability(self, z: Real) -> tuple[Real, Real]:
        kronrod, gauss = self._probabilities(z)
        folded = 0.0 if self.target.linear_in_intercept else folded_mass(self.links < z, self.grid.weights)
        return kronrod, kronrod_error(jnp.abs(kronrod - gauss)) + folded

    def split(self, z: Real) -> tuple[WeightGrid, WeibullPoint, Real]:
        rows, weights = self._rows(z)
        cut, _, _ = _row_cuts(rows, self.target, z)
        edges = jnp.broadcast_to(rows.edges, (len(cut), rows.edges.shape[-1]))
        grid, points = rows.grid(_insert(edges, cut), weights, self.peak)
        return grid, points, (self.target.link(points) < z).astype(weights.dtype)

    def _probabilities(self, z: Real) -> tuple[Real, Real]:
        """Return P(link < z), by the Kronrod rule and by the Gauss rule across rows."""
        rows, weights = self._rows(z)
        cut, starts_below, ends_below = _row_cuts(rows, self.target, z)
        panels = rows.masses(rows.edges, self.peak)
        passed = rows.edges[:, 1:] <= cut
        edge = jnp.where(rows.edges <= cut, rows.edges, rows.edges[:, :1]).max(-1, keepdims=True)
        before = (panels * passed).sum(-1) + rows.masses(jnp.concatenate([edge, cut], -1), self.peak)[:, 0]
        total = panels.sum(-1)
        below = jnp.where(starts_below, jnp.where(ends_below, total, before), ends_below * (total - before))
        gauss = weights if self.shape_edges is None else weights * gauss_factors(weights.size)
        by_kronrod = (weights * below).sum() / (weights * total).sum()
        return by_kronrod, (gauss * below).sum() / (gauss * total).sum()

    def _rows(self, z: Real) -> tuple[InnerRule, Real]:
        if self.shape_edges is None:
            return self.iterated.rows(self.points.log_shape[:, 0]), jnp.ones(1)
        extra = jnp.clip(self._shape_cuts(z), self.shape_edges[0], self.shape_edges[-1])
        log_shapes, weights = panel_nodes(_insert(self.shape_edges, extra))
        return self.iterated.rows(log_shapes), weights

    def _shape_cuts(self, z: Real) -> Real:
        """Return edges at and about the log shape at which the curve crosses the rows' mean intercepts."""
        target = self.target
        grid, points = jax.lax.stop_gradient((self.grid, self.points))
        mass, log_shapes, log_age = grid.weights.sum(-1), points.log_shape[:, 0], points.log_age
        ridge = (grid.weights * points.intercept).sum(-1) / jnp.where(mass > 0, mass, 1.0)
        below = target.link(WeibullPoint(points.shape[:, 0], log_shapes, ridge, log_age)) < z
        i = jnp.argmax(jnp.where(below[1:] != below[:-1], mass[1:] + mass[:-1], 0.0))
        low, high = log_shapes[i], log_shapes[i + 1]
        slope = (ridge[i + 1] - ridge[i]) / jnp.where(high > low, high - low, 1.0)

        def excess(a: Real) -> Real:
            return target.link(WeibullPoint(jnp.exp(a), a, ridge[i] + slope * (a - low), log_age)) - z

        mean = (mass * log_shapes).sum() / mass.sum()
        deviation = jnp.sqrt((mass * (log_shapes - mean) ** 2).sum() / mass.sum())
        cut = crossing(excess, low, high, 0 if target.linear_in_intercept else 12)
        return cut + deviation * floats(_ABOUT_THE_CUT)


def _row_cuts(rows: InnerRule, target: Target, z: Real) -> tuple[Real, Mask, Mask]:
    """Return where each row meets the curve, and whether its two ends lie below the curve."""
    zero = jnp.zeros_like(rows.shift[:, None])

    def excess(x: Real) -> Real:
        return target.link(rows.points(x)) - z + zero

    low, high = rows.edges[:, :1] + zero, rows.edges[:, -1:] + zero
    cut = crossing(excess, low, high, 0 if target.linear_in_intercept else 30)
    return cut, excess(low)[:, 0] < 0, excess(high)[:, 0] < 0


def _insert(edges: Real, extra: Real) -> Real:
    return jnp.sort(jnp.concatenate([edges, extra], -1), -1)
