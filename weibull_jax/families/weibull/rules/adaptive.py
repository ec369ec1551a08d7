"""The adaptive rule: Gauss-Kronrod panels fitted to the posterior, for what the fixed rule leaves.

A *panel* is an interval with 21 nodes, and a *row* is the integral over the intercept at one shape. `rows.py`
places the panels. The rule follows a second mode, an edge in a user's prior and a posterior that no failure
has narrowed, and it finds out whether a posterior is improper.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.families.weibull.log_posterior import WeibullPosterior
from weibull_jax.families.weibull.maximum import WeibullMaximum
from weibull_jax.families.weibull.propriety import propriety
from weibull_jax.families.weibull.rules.cuts import CutDistribution
from weibull_jax.families.weibull.rules.rows import IteratedRule
from weibull_jax.inference.quadrature.quantiles import TargetDistribution
from weibull_jax.inference.quadrature.rule import Nodes, Rule
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Cause, cause_if, has_value, worst
from weibull_jax.model.targets import Target
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.panels import PANEL_NODES, panel_nodes
from weibull_jax.numerics.pytrees import Real, static
from weibull_jax.runtime.stages import stage


class AdaptiveRule(Rule):
    """The adaptive rule at one accuracy. `refinements` extra panels go across rows, and fewer within each."""

    refinements: int = static()

    @classmethod
    def for_tolerance(cls, tolerance: float) -> "AdaptiveRule":
        return cls(max(0, round(-2 * math.log10(tolerance)) - 6))

    def size(self, likelihood: Any) -> int:
        rows = 1 if likelihood.known_shape else PANEL_NODES * (4 + self.refinements)
        return rows * PANEL_NODES * (4 + self.refinements // 2)

    def nodes(self, likelihood: Any, prior: Prior) -> "AdaptiveNodes":
        return _adaptive_nodes(likelihood, prior=prior, rule=self)

    def sources(
        self, nodes: "AdaptiveNodes", likelihood: Any, prior: Prior, target: Target, form: Target
    ) -> tuple[Any, Any]:
        return likelihood, (prior, self)


class AdaptiveNodes(Nodes):
    """The rule's nodes for one posterior. There is no rule beyond this one, so `error` is None.

    Attributes:
        shape_edges: The edges of the panels in the log shape, or None if the shape is known.
        gamma_edges: The edges that all rows share under a conjugate prior, or None.
        peak: The greatest log marginal density of the log shape. The weights are relative to it.
    """

    points: WeibullPoint
    shape_edges: Real
    gamma_edges: Real
    peak: Real

    def distribution(
        self, likelihood: WeibullMaximum, shared: tuple[Prior, AdaptiveRule], target: Target
    ) -> TargetDistribution:
        return CutDistribution(self, self.iterated(likelihood, *shared), target)

    def iterated(self, likelihood: WeibullMaximum, prior: Prior, rule: AdaptiveRule) -> IteratedRule:
        return IteratedRule(WeibullPosterior(likelihood, prior), self.gamma_edges, rule.refinements)


@stage
def _adaptive_nodes(likelihood: WeibullMaximum, *, prior: Prior, rule: AdaptiveRule) -> AdaptiveNodes:
    cause, floor = propriety(likelihood, prior)
    iterated = IteratedRule.of(WeibullPosterior(likelihood, prior), rule.refinements)
    if likelihood.known_shape:
        edges, log_shapes, weights = None, likelihood.maximum.log_shape[None], jnp.ones(1)
        rows = iterated.rows(log_shapes)
        peak = jax.lax.stop_gradient(rows.log_marginal()[0])
    else:
        edges, peak, unbounded = iterated.shape_edges(floor)
        log_shapes, weights = panel_nodes(edges)
        rows, cause = iterated.rows(log_shapes), worst(cause, unbounded)
    grid, points = rows.grid(rows.edges, weights, peak)
    total = grid.weights.sum()
    cause = worst(
        cause,
        cause_if(rows.open_ended.any(), Cause.IMPROPER),
        cause_if(~((total > 0) & (total < jnp.inf)), Cause.NOT_CONVERGED),
    )
    # Searches stop at once on NaN, so a posterior that does not exist holds up no batch.
    peak = jnp.where(has_value(cause), peak, jnp.nan)
    return AdaptiveNodes(cause, None, peak + jnp.log(total), grid, points, edges, iterated.gamma_edges, peak)
