"""The probability that a Weibull's proper prior gives to an expert's statement, by quadrature.

The outer integral is over the log shape. The inner one, a *row*, is over x, the log of the scale or of theta.
Both use Gauss-Kronrod panels, with extra edges, or *cuts*, where the integrand changes fast. For a target
they lie on the curve where it meets its bound, so that step costs no accuracy. A target's *link* is its value
mapped onto the real line.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.weibull.priors import in_intercept
from weibull_jax.model.distributions import Distribution
from weibull_jax.model.priors import Independent
from weibull_jax.model.targets import Target
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.panels import cover, gauss_factors, panel_nodes
from weibull_jax.numerics.pytrees import Real
from weibull_jax.numerics.roots import Function, crossing
from weibull_jax.tuning.statements import Statement

_LOG_SHAPE_REACH = 30.0
_LOG_SHAPES = np.array([-7.0, -3.5, -1.0, 1.0, 3.5])  # where a lifetime's distribution changes with the shape
_LOG_HAZARDS = np.array([-20.0, -7.0, -2.0, 1.0, 3.5])  # and with the scale
_DEVIATIONS = np.array([-3.5, 0.0, 3.5])  # of x from its typical value, at which to find cuts in the shape
_BISECTIONS = 30


def probabilities(prior: Independent, known_shape: Real, statements: Sequence[Statement], fine: bool) -> Real:
    """Return each statement's probability: by the Kronrod rule if `fine`, else by the Gauss rule."""
    rule = _Rule(in_intercept(prior), known_shape, fine)
    found: dict[tuple[Any, float], Real] = {}
    for target in dict.fromkeys(statement.target for statement in statements):
        links = np.unique([statement.links() for statement in statements if statement.target == target])
        links = links[np.isfinite(links)]
        below = rule.failed_by if target is None else partial(rule.below, target)
        found |= {(target, z): share for z, share in zip(links, jax.lax.map(below, links), strict=True)}
        found |= {(target, -np.inf): 0.0, (target, np.inf): 1.0}
    return jnp.stack([found[s.target, s.links()[1]] - found[s.target, s.links()[0]] for s in statements])


class _Rule:
    def __init__(self, prior: Any, known_shape: Real, fine: bool) -> None:
        self.prior, self.known_shape, self.fine = prior, known_shape, fine
        self.shape_edges = None if prior.shape is None else _edges(prior.shape)
        self.edges = _edges(prior.second)

    def failed_by(self, log_time: Real) -> Real:
        """Return the prior predictive probability that a unit fails by this age."""

        def cuts(log_shape: Real) -> Real:
            shape = _shape(log_shape)
            return (shape * log_time - _LOG_HAZARDS) / (1.0 if self.prior.is_in_theta else shape)

        def failed(point: WeibullPoint) -> Real:
            log_hazard = point.intercept + point.shape * (log_time - point.log_age)
            return -jnp.expm1(-jnp.exp(jnp.clip(log_hazard, -700.0, 6.0)))

        return self._mean(failed, lambda: _LOG_SHAPES, cuts)

    def below(self, target: Target, z: Real) -> Real:
        """Return the prior probability that the target's link is below z."""

        def excess(log_shape: Real, x: Real) -> Real:
            return target.link(self._point(*jnp.broadcast_arrays(log_shape, x))) - z

        def shape_cuts() -> Real:
            middle, spread = jax.lax.stop_gradient(self.prior.second.bulk())
            lines = jnp.clip(middle + spread * _DEVIATIONS, self.edges[0], self.edges[-1])
            return jax.vmap(lambda x: _crossings(lambda a: excess(a, x), self.shape_edges))(lines).ravel()

        def cuts(log_shape: Real) -> Real:
            return _crossings(lambda x: excess(log_shape, x), self.edges)

        return self._mean(lambda point: target.link(point) < z, shape_cuts, cuts)

    def _mean(
        self, f: Callable[[WeibullPoint], Real], shape_cuts: Callable[[], Real], cuts: Function
    ) -> Real:
        def row(log_shape: Real) -> Real:
            x, weights = self._nodes(self.prior.second, self.edges, cuts(log_shape))
            return (weights * f(self._point(log_shape, x))).sum()

        if self.prior.shape is None:
            return row(jnp.log(self.known_shape))
        log_shapes, weights = self._nodes(self.prior.shape, self.shape_edges, shape_cuts())
        return (weights * jax.vmap(row)(log_shapes)).sum()

    def _nodes(self, distribution: Distribution, edges: Real, cuts: Real) -> tuple[Real, Real]:
        x, weights = panel_nodes(jnp.sort(jnp.append(edges, jnp.clip(cuts, edges[0], edges[-1]))))
        if not self.fine:
            factors = gauss_factors(x.size)
            x, weights = x[factors > 0], (weights * factors)[factors > 0]
        weights *= jnp.exp(distribution.log_density(x))
        return x, weights / weights.sum()

    def _point(self, log_shape: Real, x: Real) -> WeibullPoint:
        intercept, log_age = (-x, 0 * x) if self.prior.is_in_theta else (0 * x, x)
        return WeibullPoint(_shape(log_shape), log_shape, intercept, log_age)


def _shape(log_shape: Real) -> Real:
    return jnp.exp(jnp.clip(log_shape, -_LOG_SHAPE_REACH, _LOG_SHAPE_REACH))


def _edges(distribution: Distribution) -> Real:
    fixed = jax.lax.stop_gradient(distribution)
    return cover(fixed.log_density, *fixed.bulk(), distribution.log_bounds(), 2).edges


def _crossings(f: Function, edges: Real) -> Real:
    """Return where f changes sign in the first and the last panel in which it does."""
    negative = f(edges) < 0
    changes = negative[1:] != negative[:-1]
    panels = jnp.stack([jnp.argmax(changes), changes.size - 1 - jnp.argmax(changes[::-1])])
    return jnp.where(changes.any(), crossing(f, edges[panels], edges[panels + 1], _BISECTIONS), edges[0])
