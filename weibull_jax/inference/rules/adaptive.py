"""The adaptive rule: Gauss-Kronrod panels fitted to the posterior, for what the fixed rule leaves.

It follows a second mode, an edge in a user's prior and a posterior that no failure has narrowed, and it
finds out whether a posterior is improper.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.propriety import propriety
from weibull_jax.inference.rules.cuts import CutDistribution
from weibull_jax.inference.rules.grid import Grid
from weibull_jax.inference.rules.quantiles import Distribution
from weibull_jax.inference.rules.rows import RowMaker
from weibull_jax.inference.status import Cause, has_value, when, worst
from weibull_jax.inference.surface import Surface
from weibull_jax.model.parameters import Parameters
from weibull_jax.model.priors import Prior
from weibull_jax.model.targets import Target
from weibull_jax.numerics.node import Node, Real, static
from weibull_jax.numerics.panels import PANEL_NODES, panel_nodes
from weibull_jax.runtime.stages import stage


class AdaptiveRule(Node):
    """`refinements` is the number of extra panels in a row and across rows."""

    refinements: int = static()

    @classmethod
    def for_tolerance(cls, tolerance: float) -> "AdaptiveRule":
        return cls(max(0, round(-2 * math.log10(tolerance)) - 6))

    def size(self, evidence: Evidence) -> int:
        rows = 1 if evidence.known_shape else PANEL_NODES * (4 + self.refinements)
        return rows * PANEL_NODES * (4 + self.refinements // 2)

    def nodes(self, evidence: Evidence, prior: Prior) -> "AdaptiveNodes":
        return _adaptive_nodes(evidence, prior=prior, rule=self)

    def sources(
        self, nodes: "AdaptiveNodes", evidence: Evidence, prior: Prior, across: bool
    ) -> tuple[Any, Any]:
        """Return what `nodes.distribution` needs: the part of each sample, and the part that all share."""
        return evidence, (prior, self)


class AdaptiveNodes(Node):
    """`shape_edges` is None when the shape is known. There is no rule beyond this one, so `error` is None."""

    cause: Real
    error: None
    log_total: Real
    grid: Grid
    points: Parameters
    shape_edges: Real
    gamma_edges: Real
    peak: Real

    def distribution(
        self, evidence: Evidence, shared: tuple[Prior, AdaptiveRule], target: Target
    ) -> Distribution:
        return CutDistribution(self, self.maker(evidence, *shared), target)

    def maker(self, evidence: Evidence, prior: Prior, rule: AdaptiveRule) -> RowMaker:
        return RowMaker(Surface(evidence, prior), self.gamma_edges, rule.refinements)


@stage
def _adaptive_nodes(evidence: Evidence, *, prior: Prior, rule: AdaptiveRule) -> AdaptiveNodes:
    cause, floor = propriety(evidence, prior)
    maker = RowMaker.of(Surface(evidence, prior), rule.refinements)
    if evidence.known_shape:
        edges, log_shapes, weights = None, evidence.maximum.log_shape[None], jnp.ones(1)
        rows = maker.rows(log_shapes)
        peak = jax.lax.stop_gradient(rows.log_marginal()[0])
    else:
        edges, peak, unbounded = maker.shape_edges(floor)
        log_shapes, weights = panel_nodes(edges)
        rows, cause = maker.rows(log_shapes), worst(cause, unbounded)
    grid, points = rows.grid(rows.edges, weights, peak)
    total = grid.weights.sum()
    cause = worst(
        cause,
        when(rows.open_ended.any(), Cause.IMPROPER),
        when(~((total > 0) & (total < jnp.inf)), Cause.NOT_CONVERGED),
    )
    # Searches stop at once on NaN, so a posterior that does not exist holds up no batch.
    peak = jnp.where(has_value(cause), peak, jnp.nan)
    return AdaptiveNodes(cause, None, peak + jnp.log(total), grid, points, edges, maker.gamma_edges, peak)
