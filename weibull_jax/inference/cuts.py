"""Integrals that are cut along the curve where a target takes a given value.

A quantile, or a loss with a kink, is not smooth across that curve. With a panel edge on it, in
every row and across the rows, the rule keeps its full accuracy.
"""

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.grid import Grid
from weibull_jax.inference.rows import RowMaker, Rows
from weibull_jax.model.parameters import Parameters
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.node import Node, Real
from weibull_jax.numerics.panels import gauss_factors, panel_nodes
from weibull_jax.numerics.roots import crossing

_ABOUT_THE_CUT = np.array([-1.3, -0.3, 0.0, 0.3, 1.3])  # in standard deviations of the log shape


class Cutter(Node):
    """`shape_edges` is None when the shape is known."""

    maker: RowMaker
    shape_edges: Real
    peak: Real
    grid: Grid

    def probability(self, target: Target, z: Real) -> tuple[Real, Real]:
        """Return P(link < z), by the Kronrod rule and by the Gauss rule across rows."""
        rows, weights = self._rows(target, z)
        cut, starts_below, ends_below = _row_cuts(rows, target, z)
        panels = rows.masses(rows.edges, self.peak)
        passed = rows.edges[:, 1:] <= cut
        edge = jnp.where(rows.edges <= cut, rows.edges, rows.edges[:, :1]).max(-1, keepdims=True)
        before = (panels * passed).sum(-1) + rows.masses(jnp.concatenate([edge, cut], -1), self.peak)[:, 0]
        total = panels.sum(-1)
        below = jnp.where(starts_below, jnp.where(ends_below, total, before), ends_below * (total - before))
        gauss = weights if self.shape_edges is None else weights * gauss_factors(weights.size)
        return (weights * below).sum() / (weights * total).sum(), (gauss * below).sum() / (
            gauss * total
        ).sum()

    def cut_grid(self, target: Target, z: Real) -> Grid:
        rows, weights = self._rows(target, z)
        cut, _, _ = _row_cuts(rows, target, z)
        edges = jnp.broadcast_to(rows.edges, (len(cut), rows.edges.shape[-1]))
        return rows.grid(_insert(edges, cut), weights, self.peak)

    def folded_mass(self, target: Target, z: Real) -> Real:
        """Return the mass of the rows that meet the curve twice, which one cut cannot serve."""
        if target.linear_in_level:
            return 0.0
        weights = self.grid.weights
        below = jnp.broadcast_to(target.link(self.grid.points) < z, weights.shape)
        meetings = ((below[:, 1:] != below[:, :-1]) & (weights[:, 1:] > 1e-12 * weights.max())).sum(-1)
        return (weights.sum(-1) * (meetings > 1)).sum() / weights.sum()

    def _rows(self, target: Target, z: Real) -> tuple[Rows, Real]:
        if self.shape_edges is None:
            return self.maker.rows(self.grid.points.log_shape[:, 0]), jnp.ones(1)
        extra = jnp.clip(self._shape_cuts(target, z), self.shape_edges[0], self.shape_edges[-1])
        log_shapes, weights = panel_nodes(_insert(self.shape_edges, extra))
        return self.maker.rows(log_shapes), weights

    def _shape_cuts(self, target: Target, z: Real) -> Real:
        """Return edges at and about the log shape at which the curve crosses the posterior's ridge."""
        grid: Grid = jax.lax.stop_gradient(self.grid)
        mass, log_shapes, centre = grid.weights.sum(-1), grid.points.log_shape[:, 0], grid.points.centre
        ridge = (grid.weights * grid.points.level).sum(-1) / jnp.where(mass > 0, mass, 1.0)
        below = target.link(Parameters(grid.points.shape[:, 0], log_shapes, ridge, centre)) < z
        i = jnp.argmax(jnp.where(below[1:] != below[:-1], mass[1:] + mass[:-1], 0.0))
        low, high = log_shapes[i], log_shapes[i + 1]
        slope = (ridge[i + 1] - ridge[i]) / jnp.where(high > low, high - low, 1.0)

        def excess(a: Real) -> Real:
            return target.link(Parameters(jnp.exp(a), a, ridge[i] + slope * (a - low), centre)) - z

        mean = (mass * log_shapes).sum() / mass.sum()
        deviation = jnp.sqrt((mass * (log_shapes - mean) ** 2).sum() / mass.sum())
        return crossing(excess, low, high, 0 if target.linear_in_level else 12) + deviation * floats(
            _ABOUT_THE_CUT
        )


def _row_cuts(rows: Rows, target: Target, z: Real) -> tuple[Real, Real, Real]:
    """Return where each row meets the curve, and whether its two ends lie below the curve."""
    zero = jnp.zeros_like(rows.shift[:, None])

    def excess(x: Real) -> Real:
        return target.link(rows.points(x)) - z + zero

    low, high = rows.edges[:, :1] + zero, rows.edges[:, -1:] + zero
    cut = crossing(excess, low, high, 0 if target.linear_in_level else 30)
    return cut, excess(low)[:, 0] < 0, excess(high)[:, 0] < 0


def _insert(edges: Real, extra: Real) -> Real:
    return jnp.sort(jnp.concatenate([edges, extra], -1), -1)
