"""Independent draws from the exact posterior, by inverting the adaptive rule's distribution functions."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from weibull_jax.families.weibull.maximum import WeibullMaximum
from weibull_jax.families.weibull.rules.adaptive import AdaptiveNodes, AdaptiveRule
from weibull_jax.model.priors import Prior
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.panels import PANEL_NODES, kronrod_rule, panel_nodes
from weibull_jax.numerics.pytrees import Real
from weibull_jax.numerics.roots import crossing
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.stages import stage

_AT_ONCE = 128


@stage
def draw_points(
    nodes: AdaptiveNodes,
    likelihood: WeibullMaximum,
    stream: Stream,
    *,
    prior: Prior,
    rule: AdaptiveRule,
    count: int,
) -> WeibullPoint:
    """Draw the log shape from its marginal, and then the intercept from a row made for that shape."""
    iterated, row_masses = nodes.iterated(likelihood, prior, rule), nodes.grid.weights.sum(-1)

    def one(u: Real) -> WeibullPoint:
        known = likelihood.maximum.log_shape
        log_shape = known if likelihood.known_shape else _inverse(nodes.shape_edges, row_masses, u[0])
        rows = iterated.rows(log_shape[None])
        x, weights = panel_nodes(rows.edges)
        log_densities = rows.log_density(x)[1][0]
        offset = _inverse(rows.edges[0], weights[0] * jnp.exp(log_densities - log_densities.max()), u[1])
        return jax.tree.map(jnp.squeeze, rows.points(offset))

    points = jax.lax.map(one, stream.uniform(2 * count).reshape(count, 2), batch_size=min(count, _AT_ONCE))
    return points._with(log_age=likelihood.sample.log_age)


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
