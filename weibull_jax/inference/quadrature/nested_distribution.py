"""A target's distribution function under a nested rule, with no new call of the likelihood or the target.

It uses the weights and the target's *links*, usually its logarithms, at the nodes. To find P(link < z), each
row is *cut* where a polynomial through its nearest links equals z. The Fourier series of the row's weights
then gives its mass on the lower side of the cut. A *position* is a place in a row, counted in nodes.
"""

import math
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.quadrature.grid import WeightGrid
from weibull_jax.inference.quadrature.quantiles import TargetDistribution
from weibull_jax.model.point import Point
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.elementary import computed_once, heaviest
from weibull_jax.numerics.pytrees import Mask, Module, Real, Whole, static
from weibull_jax.numerics.trapezoid import FourierSeries, shares_below, sum_error

_STENCIL = 8  # the links through which a cut's polynomial passes
_OFFSETS = np.arange(_STENCIL) - (_STENCIL - 1) / 2
_TO_POLYNOMIAL = np.linalg.inv(np.vander(_OFFSETS))


def _huge() -> float:
    """Return what stands for an infinite link."""
    return by_precision(1e100, 1e15)


class Links(Module):
    """Weights and links in rows along one `axis`, with any axes within it summed.

    Attributes:
        rising: Whether each row's link rises at its heaviest node.
        peak: The position of that node.
        at_peak: Its link.
        series: The Fourier series of each row's weights.
        centre: The link at the heaviest node.
        spread: A rough standard deviation of the link. It is 0 if the target is certain.
    """

    weights: Real
    links: Real
    rising: Mask
    peak: Whole
    at_peak: Real
    series: FourierSeries
    centre: Real
    spread: Real
    axis: int = static()

    @classmethod
    def of(cls, weights: Real, links: Real, counts: tuple[int, ...], axis: int) -> "Links":
        shape = math.prod(counts[:axis]), counts[axis], -1
        weights, links = weights.reshape(shape).sum(-1), links.reshape(shape)
        huge = _huge()
        links = jnp.clip(links[..., links.shape[-1] // 2], -huge, huge)
        fixed, plain = jax.lax.stop_gradient((weights, links))
        top, index, peak = fixed.max(), np.arange(counts[axis]), heaviest(fixed)[:, None]
        is_heavy = (fixed > 0.01 * top) & (jnp.abs(plain) < huge)
        centre = plain.ravel()[heaviest(computed_once(fixed * (0.01 + is_heavy)).ravel())]
        gaps = jnp.where(is_heavy, fixed * jnp.abs(plain - centre), 0.0)
        spread = 1.25 * gaps.sum() / jnp.where(is_heavy, fixed, 0.0).sum()
        varies = ((fixed > 1e-12 * top) & (plain != centre)).any()
        spread = jnp.where(varies & ~(spread > 0), jnp.nan, spread)
        at_peak = jnp.take_along_axis(plain, peak, 1)
        rising = (fixed * jnp.sign(index - peak) * (plain - at_peak)).sum(-1) >= 0
        return cls(
            weights,
            links,
            rising,
            peak[:, 0],
            at_peak[:, 0],
            FourierSeries.of(weights, is_unrolled=False),
            jnp.where(varies, centre, links.ravel()[heaviest(fixed.ravel())]),
            spread,
            axis,
        )

    def passed(self, z: Real) -> Whole:
        """Count each row's nodes before its cut, which is the first place out from its peak that reaches z.

        So a link that turns back further out, where the weights are slight, does not move the cut.
        """
        index, peak = np.arange(self.links.shape[-1], dtype=np.int32), self.peak[:, None]

        def is_before(links: Real) -> Mask:
            return jnp.where(self.rising[:, None], links < z, links > z)

        # The least of `later` is the count for a cut after the peak. That of `earlier` is minus the count for
        # one before it. So one `min` serves both.
        later = jnp.where((index >= peak) & ~is_before(self.links), index, len(index))
        earlier = jnp.where((index <= peak) & is_before(self.links), -1 - index, 0)
        return jnp.abs(jnp.where(is_before(self.at_peak[:, None]), later, earlier).min(-1))


class NodeDistribution(TargetDistribution):
    def __init__(self, nodes: Any, source: Links, target: Target) -> None:
        self.nodes, self.source, self.target = nodes, source, target
        self.centre, self.spread, self.count = source.centre, source.spread, source.links.shape[-1]

    def probability(self, z: Real) -> Real:
        return self._below(*self._cut(z)[:2]).sum() / self.source.series.mass.sum()

    def quantile(self, probability: Real) -> Real:
        """Return the quantile, which is infinite if enough of the mass surely has an infinite link.

        A mean life may be infinite over a whole region. Nodes place that region's edge only to within a step,
        so a node counts only if its neighbours are infinite too.
        """
        weights, is_infinite = self.source.weights, self.source.links >= _huge()
        inner = is_infinite & jnp.roll(is_infinite, 1, 0) & jnp.roll(is_infinite, -1, 0)
        inner &= jnp.roll(is_infinite, 1, 1) & jnp.roll(is_infinite, -1, 1)
        is_beyond = jnp.where(inner, weights, 0.0).sum() > (1 - probability) * weights.sum()
        return jnp.where(is_beyond, jnp.inf, super().quantile(jnp.where(is_beyond, 0.01, probability)))

    def checked_probability(self, z: Real) -> tuple[Real, Real]:
        position, rising, slip = self._cut(z)
        source, grid = self.source, self.nodes.grid
        below, mass = self._below(position, rising), source.series.mass
        probability = below.sum() / mass.sum()
        sizes = mass * jnp.minimum(probability, 1 - probability) + jnp.minimum(
            jnp.abs(below), jnp.abs(mass - below)
        )
        error = sum_error(
            below - probability * mass, sizes, grid.is_smooth, grid.planes if source.axis == 2 else 1
        )
        is_cut = (position > 0) & (position < self.count - 1)
        gap = np.arange(self.count) - position[:, None]
        at_cut = jnp.where(jnp.abs(gap) < 1, source.weights, 0.0).max(-1)
        error += jnp.where(is_cut, source.series.ripple() + slip * at_cut, 0.0).sum()
        # One cut cannot serve a row that meets the value twice, or a link that is NaN.
        is_wrong = ((gap < 0) == rising[:, None]) != (source.links < z)
        is_wrong = is_wrong & (jnp.abs(gap) > 1e-6) | jnp.isnan(source.links)
        error += jnp.where(is_wrong, source.weights, 0.0).sum()
        return probability, error / mass.sum() + (grid.error if grid.depth is None else 0.0)

    def split(self, z: Real) -> tuple[WeightGrid, Point, Real]:
        position, rising, _ = self._cut(z)
        shares = jnp.where((position < self.count - 1)[:, None], shares_below(position, self.count), 1.0)
        shares = jnp.where(rising[:, None], shares, 1 - shares)
        weights = self.nodes.grid.weights
        shares = jnp.broadcast_to(shares[..., None], (*shares.shape, weights.size // shares.size))
        return self.nodes.grid, self.nodes.points, shares.reshape(weights.shape)

    def _below(self, position: Real, rising: Mask) -> Real:
        """Return each row's mass on the side of its cut where the link is lower."""
        series = self.source.series
        before = jnp.where(position < self.count - 1, series.below(position), series.mass)
        return jnp.where(series.mass > 0, jnp.where(rising, before, series.mass - before), 0.0)

    def _cut(self, z: Real) -> tuple[Real, Mask, Real]:
        """Return where in each row the link is z, whether it rises there, and that position's error."""
        links, rising = self.source.links, self.source.rising
        passed = self.source.passed(z)
        cell, is_cut = passed - 1, (passed > 0) & (passed < self.count)
        first = jnp.clip(cell - (_STENCIL // 2 - 1), 0, self.count - _STENCIL)
        near = jnp.take_along_axis(links, first[:, None] + np.arange(_STENCIL), 1, mode="clip") - z
        is_usable = is_cut & jnp.isfinite(near).all(-1)
        terms = floats(_TO_POLYNOMIAL) @ jnp.where(is_usable[:, None], near, floats(_OFFSETS)).T
        low = (cell - first + _OFFSETS[0]).astype(links.dtype)
        left, right = (
            jnp.where(
                np.arange(_STENCIL) == (cell - first + i)[:, None], jax.lax.stop_gradient(near), 0.0
            ).sum(-1)
            for i in (0, 1)
        )
        x = low + jnp.nan_to_num(jnp.clip(left / (left - right), 0.0, 1.0), nan=0.5)

        def refine(_: int, state: tuple[Real, Real, Real]) -> tuple[Real, Real, Real]:
            value, slope = with_slope(lambda x: reduce(lambda total, term: total * x + term, terms), state[0])
            slope = jnp.where(slope == 0, 1.0, slope)
            return jnp.clip(state[0] - value / slope, low, low + 1), value, slope

        x, value, slope = jax.lax.fori_loop(0, 3, refine, (x, x, x))
        # The polynomial's last term, on the nodes' own product, bounds what the next would add.
        slip = jnp.where(
            is_usable, jnp.minimum((12 * jnp.abs(terms[0]) + value**2) / jnp.abs(slope), 1.0), 1.0
        )
        position = jnp.where(is_cut, first - _OFFSETS[0] + x, 0.0).astype(links.dtype)
        return position, rising ^ (passed == self.count), slip
