"""What a study keeps of its replications: counts, means and centred moments, and never the estimates.

A *feature* is a number computed from each replication, such as an error, and a *tally* summarises a few of
them. Tallies of separate sets of replications merge into the tally of their union, so a study may be split in
any way, and its totals differ only by rounding.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.pytrees import Mask, Real, Whole


class Tally(NamedTuple):
    """A summary of one or more features, over the replications in which all of them are finite.

    Attributes:
        used: The number of those replications, held as a float like the other fields.
        warned: How many of them carry a warning.
        mean: The features' means, along the last axis.
        scatter: The sums of their centred products, along the last two.
        least: The least value of the last feature. It counts an infinite one, which the sums leave out.
        greatest: The greatest, likewise.
    """

    used: Real
    warned: Real
    mean: Real
    scatter: Real
    least: Real
    greatest: Real

    @classmethod
    def of(cls, features: Sequence[Real], usable: Mask, warned: Mask) -> "Tally":
        """Reduce along the last axis, on the device."""
        seen = usable & ~jnp.isnan(features[-1])
        for feature in features:
            usable = usable & jnp.isfinite(feature)
        dtype = features[0].dtype
        used = _along(jnp.add, usable.astype(dtype))
        means = [
            _along(jnp.add, jnp.where(usable, feature, 0.0)) / jnp.maximum(used, 1.0) for feature in features
        ]
        centred = [
            jnp.where(usable, x - mean[..., None], 0.0) for x, mean in zip(features, means, strict=True)
        ]
        scatter = jnp.stack([jnp.stack([_along(jnp.add, a * b) for a in centred], -1) for b in centred], -1)
        return cls(
            used,
            _along(jnp.add, (usable & warned).astype(dtype)),
            jnp.stack(means, -1),
            scatter,
            _along(jnp.minimum, jnp.where(seen, features[-1], jnp.inf)),
            _along(jnp.maximum, jnp.where(seen, features[-1], -jnp.inf)),
        )

    @property
    def overflowed(self) -> Mask:
        return (self.greatest == np.inf) | (self.least == -np.inf)

    def merged(self, starts: np.ndarray) -> "Tally":
        """Merge runs along the first axis, each from one of `starts` to the next, in float64 on the host."""
        used, warned, mean, scatter, least, greatest = (np.asarray(part, np.float64) for part in self)
        lengths = np.diff(starts, append=len(used))
        total = np.add.reduceat(used, starts)
        with np.errstate(all="ignore"):
            share = used / np.repeat(np.maximum(total, 1.0), lengths, axis=0)
            overall = np.add.reduceat(share[..., None] * mean, starts)
            gap = np.where(used[..., None] > 0, mean - np.repeat(overall, lengths, axis=0), 0.0)
            scatter = np.add.reduceat(
                scatter + used[..., None, None] * gap[..., None] * gap[..., None, :], starts
            )
        extremes = np.minimum.reduceat(least, starts), np.maximum.reduceat(greatest, starts)
        return Tally(total, np.add.reduceat(warned, starts), overall, scatter, *extremes)

    @classmethod
    def empty(cls, shape: tuple[int, ...], features: int) -> "Tally":
        zeros = [np.zeros(shape + (features,) * axes) for axes in (0, 0, 1, 2)]
        return cls(*zeros, np.full(shape, np.inf), np.full(shape, -np.inf))  # type: ignore[call-arg]


def _along(operation: Any, x: Real) -> Real:
    """Reduce the last axis. Eighths are first combined elementwise, which a CPU does much faster."""
    folded = functools.reduce(operation, jnp.split(x, math.gcd(x.shape[-1], 8), -1))
    return operation.reduce(folded, -1)


class Sums(NamedTuple):
    """All that a study keeps. Arrays start with axes (cell, estimator, target).

    `causes` counts the replications with each status code: for estimates, and then for any intervals.
    """

    tallies: dict[str, Tally]
    causes: Whole

    def merged(self, starts: np.ndarray) -> "Sums":
        tallies = {name: tally.merged(starts) for name, tally in self.tallies.items()}
        return Sums(tallies, np.add.reduceat(np.asarray(self.causes, np.int64), starts))
