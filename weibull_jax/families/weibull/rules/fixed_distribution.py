"""A target's distribution function, from the fixed rule's weights alone: the likelihood is not called again.

A *row* holds the nodes at one shape, and the *link* is the target mapped onto the real line. Each row is
*cut* where the link equals z, and the Fourier series of the row's weights gives their sum up to the cut. A
*position* counts nodes along a row, and may be fractional. A target of the shape alone is cut *across* the
rows instead: their totals then serve as a single row.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.quadrature.grid import WeightGrid
from weibull_jax.inference.quadrature.quantiles import TargetDistribution, folded_mass
from weibull_jax.model.targets import Target
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.pytrees import Mask, Real
from weibull_jax.numerics.roots import crossing
from weibull_jax.numerics.trapezoid import Axis, FourierSeries, shares_below, sum_error


class FixedDistribution(TargetDistribution):
    def __init__(self, nodes: Any, series: FourierSeries, target: Target) -> None:
        self.nodes, self.series, self.target = nodes, series, target
        self.is_across = len(series.mass) != len(nodes.grid.weights)
        self.axis: Axis = (
            jax.tree.map(lambda leaf: leaf[None], nodes.outer) if self.is_across else nodes.inner
        )
        # Two points in each row give the link as a line: it is `ridge` at `base`, the row's middle.
        middle = 0.5 * (self.axis.count - 1)
        self.base, beyond = (self.axis.value_at(middle + share * middle) for share in (0.0, 0.15))
        self.ridge = self._link(self.base)
        rise = self._link(beyond) - self.ridge
        self.slope = rise / jnp.where(beyond > self.base, beyond - self.base, 1.0)

        # A rough centre and spread of the link. Squared weights keep out the far rows, whose links are wild.
        # They halve a normal's variance, so it is doubled again.
        weights = series.mass**2 / (series.mass**2).sum()
        heaviest = self.ridge[jnp.argmax(weights)]
        offsets, rise = (jnp.where(weights > 1e-6, part, 0.0) for part in (self.ridge - heaviest, rise))
        mean = (weights * offsets).sum()
        self.centre = heaviest + mean
        self.spread = jax.lax.stop_gradient(jnp.sqrt((weights * (2 * (offsets - mean) ** 2 + rise**2)).sum()))
        if not target.linear_in_intercept:
            self.links = jax.vmap(self._link, -1, -1)(self.axis.values())
            varies = jnp.nanmax(self.links) > jnp.nanmin(self.links)
            self.spread = jnp.where((self.spread == 0) & varies, jnp.nan, self.spread)

    def probability(self, z: Real) -> Real:
        return self._below(z).sum() / self.series.mass.sum()

    def checked_probability(self, z: Real) -> tuple[Real, Real]:
        below, mass = self._below(z), self.series.mass
        probability = below.sum() / mass.sum()
        across = (
            sum_error(
                below - probability * mass,
                mass * jnp.minimum(probability, 1 - probability)
                + jnp.minimum(jnp.abs(below), jnp.abs(mass - below)),
                self.nodes.grid.is_smooth,
            )
            / mass.sum()
        )
        position = self._cut(z)[0]
        is_cut = (position > 0) & (position < self.axis.count - 1)
        error = across + jnp.where(is_cut, self.series.ripple(), 0.0).sum() / mass.sum()
        if self.nodes.grid.depth is None:  # such a rule may stop short, and its border nodes say how far
            error += self.nodes.grid.error
        if not self.target.linear_in_intercept:
            weights = self.nodes.grid.weights
            error += folded_mass(self.links < z, weights.sum(-1)[None] if self.is_across else weights)
        return probability, error

    def split(self, z: Real) -> tuple[WeightGrid, WeibullPoint, Real]:
        position, rising = self._cut(z)
        shares = shares_below(position, self.axis.count)
        shares = jnp.where((position < self.axis.count - 1)[:, None], shares, 1.0)
        shares = jnp.where(rising[:, None], shares, 1 - shares)
        return self.nodes.grid, self.nodes.points, shares.T if self.is_across else shares

    def _link(self, value: Real) -> Real:
        at = self.nodes.shapes
        point = (
            WeibullPoint(jnp.exp(value), value, 0 * value, at.log_age)
            if self.is_across
            else at._with(intercept=value)
        )
        return self.target.link(point) + 0 * value

    def _below(self, z: Real) -> Real:
        position, rising = self._cut(z)
        mass = self.series.mass
        before = jnp.where(position < self.axis.count - 1, self.series.below(position), mass)
        return jnp.where(mass > 0, jnp.where(rising, before, mass - before), 0.0)

    def _cut(self, z: Real) -> tuple[Real, Mask]:
        """Return the position in each row at which the link is z, and whether it rises along the row."""
        if self.target.linear_in_intercept:
            slope = jnp.where(self.slope == 0, 1e-30, self.slope)
            return self.axis.position(self.base + (z - self.ridge) / slope), slope > 0
        below, last = self.links < z, self.axis.count - 1
        rising = jnp.where(below[:, 0] == below[:, -1], True, below[:, 0])
        before = jnp.where(rising, below.sum(-1), last + 1 - below.sum(-1)).astype(self.base.dtype)
        cell = jnp.clip(before - 1, 0, last - 1)
        position = crossing(lambda p: self._link(self.axis.value_at(p)) - z, cell, cell + 1, 6)
        return jnp.where(before == 0, 0.0, jnp.where(before > last, np.float32(last), position)), rising
