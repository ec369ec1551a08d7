"""Independent draws from a Weibull's exact posterior.

A fixed rule's nodes give them quickly. Where that rule misses the tolerance, or a draw between its nodes
might pass a bound of the prior, they come from inverting the adaptive rule's distribution functions.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from jax.scipy.special import ndtr, ndtri
from numpy.polynomial import legendre

from weibull_jax.families.weibull.maximum import WeibullMaximum
from weibull_jax.families.weibull.priors import in_intercept
from weibull_jax.families.weibull.rules.adaptive import AdaptiveNodes, AdaptiveRule
from weibull_jax.families.weibull.rules.fixed import FixedNodes, FixedRule
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import has_value
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.panels import PANEL_NODES, kronrod_rule, panel_nodes
from weibull_jax.numerics.pytrees import Mask, Real, choose
from weibull_jax.numerics.roots import crossing
from weibull_jax.numerics.streams import Stream
from weibull_jax.numerics.trapezoid import draw_from_nodes
from weibull_jax.runtime.batches import if_needed
from weibull_jax.runtime.stages import stage

_SCORES = np.linspace(-4.8, 4.8, 161)  # normal scores, of the quantiles in the table


def draw_points(
    likelihood: WeibullMaximum, prior: Prior, stream: Stream, count: int, fixed: FixedRule, tolerance: float
) -> WeibullPoint:
    def exactly(own: tuple[WeibullMaximum, Stream], prior: Prior) -> WeibullPoint:
        rule = AdaptiveRule.for_tolerance(tolerance)
        return _by_inverting(rule.nodes(own[0], prior), *own, prior=prior, rule=rule, count=count)

    if prior.is_bounded:
        return exactly((likelihood, stream), prior)
    points, is_coarse = _between_nodes(
        fixed.nodes(likelihood, prior), stream, count=count, tolerance=tolerance
    )
    return if_needed(exactly, (likelihood, stream), is_coarse, points, count, prior)


@stage
def _between_nodes(
    nodes: FixedNodes, stream: Stream, *, count: int, tolerance: Real
) -> tuple[WeibullPoint, Mask]:
    """Draw from a fixed rule's weights, and say whether its nodes are too coarse for that."""
    at, weights, uniforms = nodes.points, nodes.grid.weights, stream.uniform(3 * count).reshape(3, count)
    log_shape, intercept = draw_from_nodes(weights, (at.log_shape, at.intercept), weights.shape, uniforms)
    # One row means a known shape, which must not be rounded by a log and an exponential.
    shape = jnp.exp(log_shape) if len(weights) > 1 else jnp.full(count, at.shape[0, 0])
    is_coarse = has_value(nodes.cause) & ~(nodes.error <= tolerance)
    return WeibullPoint(shape, log_shape, intercept, at.log_age), is_coarse


@stage
def _by_inverting(
    nodes: AdaptiveNodes,
    likelihood: WeibullMaximum,
    stream: Stream,
    *,
    prior: Prior,
    rule: AdaptiveRule,
    count: int,
) -> WeibullPoint:
    """Draw the log shape from its marginal, and then the intercept from a table of conditional quantiles."""
    iterated, row_masses = nodes.iterated(likelihood, prior, rule), nodes.grid.weights.sum(-1)
    shares, knows_shape = ndtr(floats(_SCORES)), likelihood.known_shape

    def log_shape_at(share: Real) -> Real:
        return likelihood.maximum.log_shape if knows_shape else _inverse(nodes.shape_edges, row_masses, share)

    def row_at(share: Real) -> WeibullPoint:
        rows = iterated.rows(log_shape_at(share)[None])
        x, weights = panel_nodes(rows.edges)
        log_densities = rows.log_density(x)[1][0]
        masses = weights[0] * jnp.exp(log_densities - log_densities.max())
        return jax.vmap(lambda u: jax.tree.map(jnp.squeeze, rows.points(_inverse(rows.edges[0], masses, u))))(
            shares
        )

    table, u = jax.vmap(row_at)(shares), stream.uniform(2 * count).reshape(2, count)
    log_shape, index = jax.vmap(log_shape_at)(u[0]), floats(np.arange(len(_SCORES)))
    row = 0 * u[0] if knows_shape else jnp.interp(log_shape, table.log_shape[:, 0], index)
    place = [row, jnp.interp(ndtri(u[1]), floats(_SCORES), index)]
    shape = jnp.full(count, likelihood.maximum.shape) if knows_shape else jnp.exp(log_shape)
    drawn = WeibullPoint(shape, log_shape, map_coordinates(table.intercept, place, 1), table.log_age[0, 0])
    # Between the table's points a draw may just pass a curved bound of the prior. The nearest point does not.
    nearest = jax.tree.map(lambda part: map_coordinates(part, place, 0), table)
    return choose(in_intercept(prior).allows(drawn, knows_shape), drawn, nearest)._with(
        log_age=likelihood.sample.log_age
    )


def _inverse(edges: Real, masses: Real, share: Real) -> Real:
    """Return the point below which this share lies. Within a panel the density is its nodes' polynomial."""
    masses = masses.reshape(-1, PANEL_NODES)
    totals = jnp.cumsum(masses.sum(-1))
    panel = jnp.minimum((totals < share * totals[-1]).sum(), len(totals) - 1)
    rest = share * totals[-1] - totals[panel] + masses[panel].sum()
    coefficients = floats(_integrals()) @ masses[panel]
    x = crossing(lambda x: jnp.polyval(coefficients, x) - rest, -jnp.ones(()), jnp.ones(()), 20)
    return edges[panel] + 0.5 * (x + 1) * (edges[panel + 1] - edges[panel])


@cache
def _integrals() -> np.ndarray:
    """Return what turns a panel's masses into the polynomial, in x from -1 to 1, of its mass up to x."""
    nodes, weights, _ = kronrod_rule()
    series = legendre.legint(np.linalg.inv(legendre.legvander(2 * nodes - 1, PANEL_NODES - 1)), lbnd=-1)
    powers = [np.pad(p := legendre.leg2poly(column), (0, PANEL_NODES + 1 - len(p))) for column in series.T]
    return np.array(powers).T[::-1] / (2 * weights)
