"""The fixed rule: a trapezoid rule across the log shape, of trapezoid rules in the intercept.

A *row* holds the nodes at one shape, and `placement.py` says where they go. A node's *depth* is how far its
log density lies below the peak, and the *rim* is the border nodes of the grid. The rule judges its own error
from the weight on the rim, and by comparison with its alternate nodes.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.families.weibull.log_posterior import WeibullPosterior, each_row, log_gamma_density
from weibull_jax.families.weibull.maximum import WeibullMaximum
from weibull_jax.families.weibull.priors import FunctionInIntercept, in_intercept
from weibull_jax.families.weibull.propriety import propriety
from weibull_jax.families.weibull.rules import placement
from weibull_jax.families.weibull.rules.fixed_distribution import FixedDistribution
from weibull_jax.families.weibull.rules.placement import Peak
from weibull_jax.inference.quadrature.grid import BULK, BULK_RIM, DEEP_RIM, WeightGrid, least_on_rim, rim
from weibull_jax.inference.quadrature.quantiles import TargetDistribution
from weibull_jax.inference.quadrature.rule import Nodes, Rule, SharedNodes
from weibull_jax.model.priors import Prior, Reference
from weibull_jax.model.status import has_value
from weibull_jax.model.targets import Target
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.elementary import computed_once
from weibull_jax.numerics.pytrees import Mask, Real, static
from weibull_jax.numerics.trapezoid import Axis, FourierSeries
from weibull_jax.runtime.stages import stage

_GREATEST_CONFLICT = 14.0  # with the prior further below its peak than this, a second mode may exist


class FixedRule(Rule):
    """One size of the rule. It reaches to `depth` below the peak of the log density.

    One that `searches` fits its nodes to the posterior, looks for a second mode, and records their depths, to
    tell a heavy tail. One that does not trusts the posterior to be like the likelihood, and costs far less.
    `stretch` spreads the nodes towards the tails. `bulk` is the two depths between which a light tail adds
    nothing to an answer.
    """

    rows: int = static()
    columns: int = static()
    depth: float = static()
    stretch: float = static()
    searches: bool = static()
    bulk: tuple[float, float] = static(default=(BULK_RIM, BULK))

    def size(self, likelihood: Any) -> int:
        return self.columns * (1 if likelihood.known_shape else self.rows)

    def nodes(self, likelihood: Any, prior: Prior) -> "FixedNodes":
        return _fixed_nodes(likelihood, prior=prior, rule=self)

    def nodes_for_all(self, likelihoods: Sequence[Any], priors: Sequence[Prior]) -> SharedNodes:
        """Several priors share the nodes that suit the likelihood alone.

        A prior of the scale makes the rows at small shapes narrower than those are, so they get more columns.
        """
        likelihood, placing, rule = likelihoods[0], priors[0], self
        if len(priors) > 1:
            placing, rule = Reference(), self._with(columns=self.columns * 4 // 3, stretch=self.stretch + 0.4)
        nodes, posteriors = (
            rule.nodes(likelihood, placing),
            [WeibullPosterior(likelihood, each) for each in priors],
        )

        def weights(posterior: WeibullPosterior) -> Real:
            def log_ratio(point: WeibullPoint) -> Real:
                return posterior.prior.log_density(point, False) - in_intercept(placing).log_density(
                    point, False
                )

            return nodes.grid.weights * jnp.exp(
                log_ratio(nodes.points) - computed_once(log_ratio(likelihood.maximum))
            )

        return SharedNodes.of(
            nodes.points,
            nodes.grid,
            [nodes.grid.weights] if len(priors) == 1 else computed_once(list(map(weights, posteriors))),
            [propriety(likelihood, prior)[0] for prior in priors],
            list(map(_is_like_likelihood, posteriors)),
        )

    def source_key(self, likelihood: Any, target: Target) -> bool:
        return target.is_of_shape_alone and not likelihood.known_shape

    def sources(
        self, nodes: "FixedNodes", likelihood: Any, prior: Prior, target: Target, form: Target
    ) -> tuple[Any, Any]:
        return _series(nodes.grid.weights, across=self.source_key(likelihood, target)), None


class FixedNodes(Nodes):
    """The rule's nodes for one posterior. `error` is that of the total mass, or infinite if some is missed.

    Attributes:
        outer: The axis of the log shape, or None if the shape is known.
        inner: Each row's axis in the intercept.
        shapes: The point at each row's mode.
    """

    outer: Axis | None
    inner: Axis
    shapes: WeibullPoint

    @property
    def points(self) -> WeibullPoint:
        at = self.shapes
        return WeibullPoint(at.shape[:, None], at.log_shape[:, None], self.inner.values(), at.log_age)

    def distribution(self, series: FourierSeries, shared: None, target: Target) -> TargetDistribution:
        return FixedDistribution(self, series, target)


@stage
def _series(weights: Real, *, across: bool) -> FourierSeries:
    return FourierSeries.of(weights.sum(-1)[None] if across else weights)


@stage
def _fixed_nodes(likelihood: WeibullMaximum, *, prior: Prior, rule: FixedRule) -> FixedNodes:
    posterior, (cause, floor) = WeibullPosterior(likelihood, prior), propriety(likelihood, prior)
    # The nodes are placed on this copy, so that the search for their places carries no derivative.
    still: WeibullPosterior = jax.lax.stop_gradient(posterior)
    anchor = still.first_point().log_scale if isinstance(posterior.prior, FunctionInIntercept) else None
    bounds = placement.shape_bounds(posterior)

    def peak_at(given_shape: Any) -> Peak:
        return placement.row_peak(still, jax.lax.stop_gradient(given_shape), anchor, rule.searches)

    def log_mass(t: Real) -> Real:
        def of_rows(log_shapes: Real) -> Real:
            return each_row(still, lambda a: peak_at(still.given_shape(a, True)).log_mass, log_shapes)

        return placement.unbounded(of_rows, jax.lax.stop_gradient(bounds))(t)

    scan = None
    outer, log_shapes, row_widths, log_slopes = None, likelihood.maximum.log_shape[None], jnp.ones(1), 0.0
    if not likelihood.known_shape:
        if rule.searches:
            span, scan = placement.searched_shape_span(still, log_mass, floor, rule.depth)
        else:
            span = placement.guessed_shape_span(still, rule.depth)
        outer = Axis.reaching(*jax.lax.stop_gradient(span), bounds, rule.rows, rule.stretch)
        outer = computed_once(outer)
        log_shapes, row_widths = outer.values(), outer.widths()
        log_slopes = 0.0 if bounds is None else bounds.log_slope(outer.nodes())

    def row(log_shape: Real) -> tuple[WeibullPoint, Axis, Peak, Real]:
        given_shape = posterior.given_shape(log_shape, True)
        given_shape = given_shape._with(constant=computed_once(given_shape.constant))
        peak = peak_at(given_shape)
        span = placement.row_span(still, jax.lax.stop_gradient(given_shape), peak, rule.depth, rule.searches)
        if posterior.is_conjugate:
            span = span._replace(centre=posterior.conjugate_mode(given_shape))
        axis = Axis.reaching(
            *span, placement.intercept_bounds(posterior, given_shape), rule.columns, rule.stretch
        )
        axis = computed_once(axis)
        return (
            given_shape.at(peak.mode),
            axis,
            peak,
            placement.row_density(posterior, given_shape)(
                span.centre if posterior.is_conjugate else axis.nodes()
            ),
        )

    shapes, inner, peaks, log_densities = each_row(posterior, row, log_shapes)
    top = jax.lax.stop_gradient((peaks.log_mass + log_slopes).max())
    shift, row_weights = computed_once(
        (log_slopes + peaks.log_sd - top, row_widths * jnp.sqrt(peaks.curvature))
    )
    if posterior.is_conjugate:  # every row is the same log gamma density, so the weights are a product
        first = jax.tree.map(lambda leaf: leaf[0], inner)
        within = log_gamma_density(posterior.gamma_shape, first.offsets())
        across = _cleaned(log_densities + shift)
        log_densities = across[:, None] + within
        factors = computed_once((row_weights * jnp.exp(across), first.widths() * jnp.exp(within)))
        weights = jnp.outer(*factors)
    else:
        log_densities = computed_once(_cleaned(log_densities + shift[:, None]))
        weights = computed_once(row_weights[:, None] * inner.widths() * jnp.exp(log_densities))

    if rule.searches:
        depth, on_rim = -jax.lax.stop_gradient(log_densities), rim(*weights.shape)
        is_whole = least_on_rim(depth) > BULK - 2
        is_whole &= ~_has_other_mode(still, outer, inner, scan, top)
        depth = jnp.where(on_rim, jnp.maximum(depth, DEEP_RIM), depth)
        grid = WeightGrid.of(weights, depth, not prior.is_rough, True, rule.bulk)
    else:
        is_whole = _is_like_likelihood(posterior)
        grid = WeightGrid.of(weights, None, True, True)
    error = jnp.where(is_whole, grid.error, jnp.inf)
    shapes = shapes._with(log_age=likelihood.sample.log_age)
    log_total = top + jnp.log(weights.sum())
    return FixedNodes(cause, error, log_total, grid, outer, inner, shapes)


def _is_like_likelihood(posterior: WeibullPosterior) -> Mask:
    return has_value(posterior.likelihood.cause) & (posterior.conflict() < _GREATEST_CONFLICT)


def _cleaned(log_densities: Real) -> Real:
    return jnp.where(jnp.isnan(log_densities), -jnp.inf, log_densities)


def _has_other_mode(
    posterior: WeibullPosterior, outer: Axis | None, inner: Axis, scan: Any, top: Real
) -> Mask:
    """Look beyond the nodes, wherever the adaptive rule would, for mass that they have missed."""
    found = jnp.asarray(False)
    outer, inner = jax.lax.stop_gradient((outer, inner))
    if outer is not None and scan is not None:
        t, log_densities = scan
        found = (((t < outer.nodes()[0]) | (t > outer.nodes()[-1])) & (log_densities > top - BULK)).any()
    if isinstance(posterior.prior, FunctionInIntercept):
        middle = len(inner.centre) // 2
        given_shape = posterior.given_shape(
            posterior.first_log_shape() if outer is None else outer.values()[middle]
        )
        intercepts, ends = posterior.scanned_intercepts(given_shape), inner.nodes()[middle]
        high = (
            posterior.log_density(given_shape, intercepts)
            > posterior.log_density(given_shape, inner.centre[middle]) - BULK
        )
        found |= (high & ((intercepts < ends[0]) | (intercepts > ends[-1]))).any()
    return found
