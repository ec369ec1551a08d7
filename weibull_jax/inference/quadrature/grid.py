"""Sums over a rule's nodes, taken over several subsets of them at once.

A node's *depth* is how far its log density lies below the peak. Each *subset* holds the nodes within some
depth, so an answer that is the same on two of them does not depend on the tail between. It is then *steady*.
The *bulk* and the *deep* subset each have such a partner, named for their *rim*, that stops a little short.
Each also has a *check*: a second value of its sum, whose distance from the first shows the rule's own error.

A small rule has no depths. It compares all of its nodes with all but those on the grid's border.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.derivatives import times
from weibull_jax.numerics.elementary import computed_once
from weibull_jax.numerics.panels import gauss_factors, kronrod_error
from weibull_jax.numerics.pytrees import Mask, Module, Real, Whole, static
from weibull_jax.numerics.trapezoid import alternations, error_from_coarse, sum_error
from weibull_jax.runtime.stages import may_be_differentiated

# Depths below the peak of the log density. An answer stands if it is the same within both of a pair.
CORE, BULK_RIM, BULK, DEEP_RIM, DEEP = 9.0, 20.0, 28.5, 45.0, 60.0

# The place of each subset in a vector of sums. The place after the bulk, or the deep subset, holds its check.
_IN_CORE, _IN_BULK_RIM, _IN_DEEP_RIM, _IN_BULK, _IN_DEEP = 0, 1, 2, 3, 5
_OFF_BORDER, _ALL = 0, 1  # the same for a grid with no depths, where a check follows `_ALL`


class Settled(NamedTuple):
    """The verdict on one answer.

    Attributes:
        subset: The subset whose value to use.
        is_steady: Whether the tail beyond it leaves the answer as it is.
        error: The rule's relative error or, if the answer is not steady, how far the tail moves it.
    """

    subset: Whole
    is_steady: Mask
    error: Real


class WeightGrid(Module):
    """The posterior mass of each node, up to a constant, with axes (row, column).

    A Kronrod rule's check is its Gauss rule. A trapezoid rule's is its own sum plus its estimated error.

    Attributes:
        depth: Each node's depth, or None for a small rule.
        row_shares: Each row's share of the mass.
        totals: The mass of each subset, by which its sums are divided.
        is_smooth: Whether the density is smooth, so that the error falls fast with the step.
        error: The relative error of the total mass.
        bulk: The depths BULK_RIM and BULK, or a rule's own.
        planes: With three parameters, the rows are this many runs, one for each value of the first.
    """

    weights: Real
    depth: Real
    row_shares: Real
    totals: Real
    is_smooth: Mask
    error: Real
    is_trapezoid: bool = static()
    bulk: tuple[float, float] = static()
    planes: int = static()

    @classmethod
    def of(
        cls,
        weights: Real,
        depth: Real,
        is_smooth: Mask,
        is_trapezoid: bool,
        bulk: tuple[float, float] = (BULK_RIM, BULK),
        planes: int = 1,
    ) -> "WeightGrid":
        rows = jax.lax.stop_gradient(weights.sum(-1))
        grid = cls(
            weights, depth, rows / rows.sum(), None, jnp.asarray(is_smooth), None, is_trapezoid, bulk, planes
        )
        totals = grid.sums(jax.lax.stop_gradient(weights))
        error = grid.settle(totals, 0.0, 1e-9).error
        if is_trapezoid:
            # A check already holds its sum's error, so it is divided by the same total as that sum.
            with_depths = [_IN_CORE, _IN_BULK_RIM, _IN_DEEP_RIM, _IN_BULK, _IN_BULK, _IN_DEEP, _IN_DEEP]
            totals = totals[np.array([_OFF_BORDER, _ALL, _ALL] if depth is None else with_depths)]
        return grid._with(totals=totals, error=error)

    def sums(self, terms: Real, is_smooth: Mask = True) -> Real:
        """Return the sum within each subset. A term that is not finite spoils only those that hold it."""
        columns = terms.shape[1]
        if self.is_trapezoid:
            patterns = np.concatenate([np.ones((1, columns)), alternations(columns)])
        else:
            patterns = np.stack([np.ones(columns), gauss_factors(columns)])
        if self.depth is None:
            by_row = _by_pattern(terms, np.concatenate([patterns, ~rim(1, columns)]))
            inside = by_row[1:-1, -1] if len(terms) > 1 else by_row[:, -1]
            parts = [inside.sum(keepdims=True), self._checked(by_row[:, :-1], is_smooth)]
        else:
            terms, (bulk_rim, bulk) = computed_once(jnp.where(self.weights > 0, terms, 0.0)), self.bulk

            def within(*depths: float) -> Real:  # with axes (row, subset, column)
                return jnp.where(self.depth[:, None] < floats(depths)[:, None], terms[:, None], 0.0)

            by_row = _by_pattern(within(bulk, DEEP), patterns)
            parts = [
                within(CORE, bulk_rim, DEEP_RIM).sum(-1).sum(0),
                jax.vmap(self._checked, (1, None))(by_row, is_smooth).ravel(),
            ]
        sums = jnp.concatenate(parts)
        return jnp.where(jnp.abs(sums) < by_precision(1e274, 1e24), sums, jnp.nan)

    def thinned(self, array: Real, count: int) -> Real:
        """Return about this many of the nodes along each axis: enough to start from."""
        array = array.reshape(self.planes, -1, array.shape[-1])
        kept = array[tuple(slice((step := max(size // count, 1)) // 2, None, step) for size in array.shape)]
        return kept.reshape(-1, kept.shape[-1])

    def centre_and_spread(self, values: Real, is_thinned: bool) -> tuple[Real, Real]:
        """Return the value at the heaviest node, and the mean distance from it among the heavy ones."""
        few = (self.thinned(part, 7) if is_thinned else part for part in (values, self.weights))
        values, weights = (jax.lax.stop_gradient(part.ravel()) for part in few)
        centre = values[jnp.argmax(weights)]
        distances = jnp.where(weights > 0, weights * jnp.abs(values - centre), 0.0)
        is_heavy = weights > 1e-2 * weights.max()
        spread = jnp.where(is_heavy, distances, 0.0).sum() / jnp.where(is_heavy, weights, 0.0).sum()
        # A target that is constant there, such as an indicator, may still vary beyond.
        return centre, jnp.where(spread > 0, spread, distances.sum() / weights.sum())

    def is_coarse(self, error: Real, size: Real, spread: Real, tolerance: Real) -> Mask:
        """Say whether an error, relative to `size`, is too great for a target of this spread."""
        return ~(error <= tolerance)

    def holds(self, subset: Whole) -> Mask:
        """Say which nodes a subset holds."""
        if self.depth is None:
            return self.weights > 0
        bulk_rim, bulk = self.bulk
        depths = floats([CORE, bulk_rim, DEEP_RIM, bulk, bulk, DEEP, DEEP])
        return (self.depth < depths[subset]) & (self.weights > 0)

    def settle(self, values: Real, size: Real, tolerance: Real) -> Settled:
        """Judge an answer from its value on each subset. Errors are relative to |answer| + `size`."""
        values = jax.lax.stop_gradient(values)

        def gap(one: int, other: int) -> Real:
            difference = jnp.abs(values[one] - values[other])
            return jnp.where(difference == 0, 0.0, difference / (jnp.abs(values[one]) + size))

        def error(subset: int) -> Real:
            found = gap(subset, subset + 1)
            return jnp.maximum(
                found if self.is_trapezoid else kronrod_error(found), by_precision(1e-15, 3e-7)
            )

        if self.depth is None:
            border = gap(_ALL, _OFF_BORDER)
            return Settled(jnp.int32(_ALL), border <= tolerance, error(_ALL) + border)
        far, near = gap(_IN_DEEP, _IN_DEEP_RIM), gap(_IN_BULK, _IN_BULK_RIM)
        use_deep = far <= jnp.fmin(tolerance, near)
        # Far nodes are far apart, so where both pairs agree, the one that the rule serves better stands.
        use_deep &= ~((near <= tolerance) & (error(_IN_BULK) + near < error(_IN_DEEP)))
        is_steady = use_deep | (near <= tolerance)
        fallback = jnp.where(gap(_IN_CORE, _IN_BULK_RIM) < 0.01, _IN_BULK_RIM, _IN_CORE)
        subset = jnp.where(use_deep, _IN_DEEP, jnp.where(is_steady, _IN_BULK, fallback)).astype(np.int32)
        found = jnp.where(use_deep, error(_IN_DEEP), error(_IN_BULK))
        return Settled(subset, is_steady, jnp.where(is_steady, found, jnp.fmin(near, 1.0)))

    def _checked(self, by_row: Real, is_smooth: Mask) -> Real:
        """Return a sum and its check, from each row's own sum and its sums over the patterns of columns."""
        sums, rows = by_row[:, 0], len(by_row)
        if not self.is_trapezoid:
            return jnp.stack(
                [sums.sum(), (by_row[:, 1] * floats(gauss_factors(rows) if rows > 1 else 1.0)).sum()]
            )
        is_smooth &= self.is_smooth
        # A row's sum may cancel, so its size is taken with that of a typical row of its weight.
        sizes = jnp.abs(sums) + self.row_shares * jnp.abs(sums).sum()
        coarse, sizes = computed_once((jnp.abs(by_row[:, 1]) + jnp.abs(by_row[:, 2]), sizes))
        within = error_from_coarse(coarse, sizes, is_smooth).sum()
        return sums.sum() + jnp.stack([0.0, within + sum_error(sums, sizes, is_smooth, self.planes)])


def _by_pattern(terms: Real, patterns: np.ndarray) -> Real:
    """Return `terms @ patterns.T`. Products and sums speed a stage, but slow the caller's `jit`."""
    if may_be_differentiated():
        return terms @ floats(patterns.T)
    return times(floats(patterns), terms[..., None, :])


@cache
def rim(rows: int, columns: int) -> np.ndarray:
    """Say which nodes lie on a grid's border."""
    i, j = np.indices((rows, columns))
    return (j == 0) | (j == columns - 1) | ((rows > 1) & ((i == 0) | (i == rows - 1)))


def least_on_rim(values: Real) -> Real:
    ends = values[:, :: max(values.shape[1] - 1, 1)].min()
    return jnp.minimum(ends, values[:: len(values) - 1].min()) if len(values) > 1 else ends
