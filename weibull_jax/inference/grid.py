"""Expectations as weighted sums over nodes, taken over several subsets of the nodes at once.

Comparing the subsets shows how far the tail, or the rule's own error, moves an answer.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from weibull_jax.decision.belief import Belief, Decision
from weibull_jax.model.parameters import Parameters
from weibull_jax.model.targets import Target
from weibull_jax.numerics.derivatives import with_derivatives_of
from weibull_jax.numerics.node import Node, Real


class Grid(Node):
    """Rows of levels, one row for each shape.

    Attributes:
        points: The nodes; their shapes are a column.
        weights: The posterior mass of each node, up to a constant.
        subsets: A factor for each subset and node. The first subset is the bulk.
    """

    points: Parameters
    weights: Real
    subsets: Real

    def belief(self, target: Target) -> "GridBelief":
        return GridBelief(self.spread_out(target.at(self.points)), self.weights.ravel(), self.subsets)

    def spread_out(self, values: Real) -> Real:
        return jnp.broadcast_to(values, self.weights.shape).ravel()


class GridBelief(Belief):
    """Each expectation is a vector, with one element for each subset."""

    def __init__(self, values: Real, weights: Real, subsets: Real, about: Belief | None = None) -> None:
        self.values, self.weights, self.subsets = values, weights, subsets
        self.totals = subsets @ weights
        if about is None:
            # The centre only steadies sums and starts searches, so the heaviest nodes serve.
            core = jnp.where(weights > 1e-2 * weights.max(), weights, 0.0)
            core, g = jax.lax.stop_gradient((core / core.sum(), jnp.where(core > 0, values, 0.0)))
            heaviest = g[jnp.argmax(core)]
            spread = (core * jnp.abs(g - heaviest)).sum()
            # A target that is constant in the core, such as an indicator, may still vary beyond it.
            beyond = jnp.where(weights > 0, weights * jnp.abs(values - heaviest), 0.0).sum() / weights.sum()
            self.centre, self.spread = heaviest, jnp.where(spread > 0, spread, jax.lax.stop_gradient(beyond))
        else:
            self.centre, self.spread = about.centre, about.spread

    def expect(self, f: Callable[[Real], Real]) -> Real:
        # A value that overflows far out must spoil only the subsets that hold it, and no gradient.
        fixed = jax.lax.stop_gradient(f(self.values))
        finite = jnp.isfinite(fixed)
        moving = finite & jnp.isfinite(self.values) & jnp.atleast_2d(self.subsets > 0).any(0)
        twin = jnp.where(moving, f(jnp.where(moving, self.values, self.centre)), 0.0)
        terms = with_derivatives_of(jnp.where(finite, fixed, 0.0), twin)
        spoiled = self.subsets @ jnp.where(finite, 0.0, self.weights) > 0
        return jnp.where(spoiled, jnp.nan, self.subsets @ (self.weights * terms) / self.totals)

    def log_power(self, power: Real) -> Real:
        return self._log_mean_exp(lambda g: power * jnp.log(g / self.centre))

    def log_mgf(self, rate: Real) -> Real:
        return self._log_mean_exp(lambda g: rate * (g - self.centre))

    def minimise(self, rule: Callable[[Belief], Decision]) -> Decision:
        return jax.vmap(lambda subset: rule(GridBelief(self.values, self.weights, subset, self)))(
            self.subsets
        )

    def _log_mean_exp(self, exponent: Callable[[Real], Real]) -> Real:
        in_bulk = (self.subsets[0] > 0) & (self.weights > 0)
        largest = jax.lax.stop_gradient(jnp.where(in_bulk, exponent(self.values), 0.0).max())
        # A large exponent is shifted, against overflow. Otherwise expm1 keeps the digits of a small one.
        large = largest > 50.0
        shift = jnp.where(large, largest, 0.0)

        def term(g: Real) -> Real:
            return jnp.where(large, jnp.exp(exponent(g) - shift), jnp.expm1(exponent(g) - shift))

        mean = self.expect(term)
        return jnp.where(large, shift + jnp.log(jnp.where(large, mean, 1.0)), jnp.log1p(mean))
