"""The adaptive rule's panels: an integral over the log shape, of integrals over the intercept.

A *row* is the inner integral at one shape. A *panel* is an interval with its own Gauss-Kronrod nodes, and
`edges` are where panels meet. `cover` finds edges that reach out to where a density has died away. If it
never does, that end is *open*, and the posterior is improper.
"""

import jax
import jax.numpy as jnp

from weibull_jax.families.weibull.log_posterior import SCAN, WeibullPosterior, each_row, log_gamma_density
from weibull_jax.families.weibull.power_sums import LikelihoodGivenShape
from weibull_jax.families.weibull.priors import FunctionInIntercept
from weibull_jax.inference.quadrature.grid import WeightGrid
from weibull_jax.model.status import Cause, Codes, cause_if
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.panels import PANEL_NODES, cover, panel_nodes, subdivided
from weibull_jax.numerics.pytrees import Mask, Module, Real, static


class InnerRule(Module):
    """The panels of several rows. Their `edges` are values of x, which is the intercept less a row's `shift`.

    Under a conjugate prior the shift is the row's mode, and all rows share their edges. Otherwise it is 0.
    """

    posterior: WeibullPosterior
    given_shapes: LikelihoodGivenShape
    shift: Real
    edges: Real
    open_ended: Mask

    def points(self, x: Real) -> WeibullPoint:
        at = self.given_shapes
        return WeibullPoint(at.shape[:, None], at.log_shape[:, None], self.shift[:, None] + x, at.log_age[0])

    def log_density(self, x: Real) -> tuple[Real, Real]:
        """Return the log density at shift + x in two parts: one for each row, and one for each x."""
        posterior = self.posterior
        if posterior.is_conjugate:
            at_modes = jax.vmap(posterior.log_density)(self.given_shapes, self.shift)
            return at_modes, log_gamma_density(posterior.gamma_shape, x)
        values = each_row(
            posterior, lambda row: posterior.log_density(*row), (self.given_shapes, self.shift[:, None] + x)
        )
        return jnp.zeros_like(self.shift), jnp.where(jnp.isnan(values), -jnp.inf, values)

    def masses(self, edges: Real, peak: Real) -> Real:
        """Return the integral of exp(log density - peak) over each panel of each row."""
        x, weights = panel_nodes(edges)
        row, node = self.log_density(x)
        if not self.posterior.is_conjugate:
            row, node = row + peak, node - peak
        panels = (weights * jnp.exp(node)).reshape(len(x), -1, PANEL_NODES).sum(-1)
        return jnp.exp(row - peak)[:, None] * panels

    def log_marginal(self) -> Real:
        x, weights = panel_nodes(self.edges)
        row, node = self.log_density(x)
        return row + jax.nn.logsumexp(node, axis=-1, b=weights)

    def grid(self, edges: Real, shape_weights: Real, peak: Real) -> tuple[WeightGrid, WeibullPoint]:
        x, weights = panel_nodes(edges)
        row, node = self.log_density(x)
        top = jax.lax.stop_gradient(node.max(-1, keepdims=True))
        top = jnp.where(top > -jnp.inf, top, 0.0)
        mass = jnp.exp(row[:, None] + top - peak) * (weights * jnp.exp(node - top))
        row_mass = jax.lax.stop_gradient(mass.sum(-1, keepdims=True))
        depth = jnp.log(row_mass.max() / row_mass) + jax.lax.stop_gradient(top - node)
        return WeightGrid.of(shape_weights[:, None] * mass, depth, True, False), self.points(x)


class IteratedRule(Module):
    """Makes the row for any shape. `refinements` extra panels go across rows, and fewer within each."""

    posterior: WeibullPosterior
    gamma_edges: Real
    refinements: int = static()

    @classmethod
    def of(cls, posterior: WeibullPosterior, refinements: int) -> "IteratedRule":
        edges = None
        if posterior.is_conjugate:
            size = jax.lax.stop_gradient(posterior.gamma_shape)
            step, anywhere = jax.lax.rsqrt(size), (-jnp.inf, jnp.inf)
            found = cover(lambda x: log_gamma_density(size, x), 0 * size, step, anywhere, refinements // 3)
            edges = found.edges[None]
        return cls(posterior, edges, refinements)

    def rows(self, log_shapes: Real, refine: bool = True) -> InnerRule:
        posterior, fixed = self.posterior, jax.lax.stop_gradient(self.posterior)
        given_shapes = each_row(posterior, posterior.given_shape, log_shapes)
        if posterior.is_conjugate:
            shift = jax.vmap(posterior.conjugate_mode)(given_shapes)
            return InnerRule(posterior, given_shapes, shift, self.gamma_edges, jnp.zeros(shift.shape, bool))

        def search(given_shape: LikelihoodGivenShape) -> tuple[Real, Mask]:
            bounds = posterior.prior.intercept_bounds(given_shape.shape, given_shape.log_age)
            given_shape = jax.lax.stop_gradient(given_shape)
            extra = (self.refinements + 1) // 2 if refine else 0
            scan = (
                fixed.scanned_intercepts(given_shape)
                if refine and isinstance(fixed.prior, FunctionInIntercept)
                else None
            )
            found = cover(
                lambda u: fixed.log_density(given_shape, u),
                *fixed.first_intercept(given_shape),
                bounds,
                extra,
                scan,
            )
            return found.edges, (
                found.open_ends & jnp.isinf(jnp.array(bounds)) & (found.peak > -jnp.inf)
            ).any()

        edges, open_ended = each_row(posterior, search, given_shapes)
        # A user's prior ends in a cliff that the search finds; only an end that ran away is open.
        open_ended &= edges[:, -1] - edges[:, 0] > by_precision(1e9, 1e6) * jnp.maximum(
            given_shapes.shape, 1.0
        )
        return InnerRule(posterior, given_shapes, jnp.zeros_like(log_shapes), edges, open_ended)

    def shape_edges(self, floor: Real) -> tuple[Real, Real, Codes]:
        """Return panels over the log shape, the greatest log marginal, and a cause if it is improper."""
        fixed: IteratedRule = jax.lax.stop_gradient(self)
        posterior, prior = fixed.posterior, self.posterior.prior
        start = posterior.first_log_shape()
        low, high = prior.log_shape_bounds()
        low = jnp.maximum(low, floor)
        limits = start - by_precision(200.0, 40.0), start + by_precision(40.0, 20.0)
        scan = None
        if posterior.may_have_two_modes:
            bulk = posterior.prior.log_shape_bulk()
            scan = start + floats(SCAN) if bulk is None else jnp.append(start + floats(SCAN), bulk[0])
        found = cover(
            lambda log_shapes: fixed.rows(log_shapes, refine=False).log_marginal(),
            start,
            posterior.unit,
            (jnp.maximum(low, limits[0]), jnp.minimum(high, limits[1])),
            0 if scan is None else self.refinements,
            scan,
        )
        at_limit = jnp.stack([found.edges[0] <= limits[0], found.edges[-1] >= limits[1]])
        edges = found.edges
        if scan is None:
            # The marginal is smooth. With few failures its left side is long, and targets bend along it.
            extra = self.refinements
            edges = subdivided(edges, (1 + extra // 6, 1 + extra // 3, 1 + extra // 6, 1 + extra // 6))
        return edges, found.peak, cause_if((found.open_ends & at_limit).any(), Cause.IMPROPER)
