"""Means over a lifetime's distribution, as sums over its quantiles.

The cumulative hazard at failure is a standard exponential in every family. So one trapezoid rule in its log
serves them all, whatever thresholds or spikes their densities have.

`TanhSinh` averages any function of the lifetime. `log_moment` is for powers of it, where a heavy tail may
hold most of the mean, or make it infinite.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.pytrees import Mask, Real, Whole, choose

_STEP = 0.16
_X = np.arange(-3.36, 20.0, _STEP)
_QUANTILES = int((_X < 6.41).sum())  # further out the survival underflows
_STEEPEST = 1 - 30 / np.exp(_X[-1])  # a steeper tail has not died away by the last node
_SHIFTS = 32  # copies of the rule, each moved by a part of a step, that together make a finer one


class TanhSinh(NamedTuple):
    """A rule for a mean over probabilities. Its nodes crowd towards 0 and 1, where quantiles run away.

    Each node has a probability `below` it and one `above`, and stands for one of the `shares`.
    """

    below: np.ndarray
    above: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, fineness: int) -> "TanhSinh":
        turns = np.arange(-25 * fineness, 25 * fineness + 1) / (8 * fineness)
        below, above = (1 / (1 + np.exp(side * np.pi * np.sinh(turns))) for side in (-1, 1))
        return cls(below, above, below * above * np.pi * np.cosh(turns) / (8 * fineness))

    def log_hazards(self, low: Real = 0.0, high: Real = np.inf) -> Real:
        """Return the nodes, on a new last axis, for the failures between two cumulative hazards."""
        low, high = (jnp.asarray(each, float)[..., None] for each in (low, high))
        below, above, width = floats(self.below), floats(self.above), jnp.minimum(high - low, 80.0)
        # Each form keeps its digits on one side of the median.
        share = -below * jnp.expm1(-width)
        early, late = -jnp.log1p(-jnp.minimum(share, 0.6)), -jnp.log(above + below * jnp.exp(-width))
        return jnp.log(jnp.maximum(low + jnp.where(share < 0.5, early, late), by_precision(1e-300, 1e-35)))

    def mean(self, values: Real) -> Real:
        return (floats(self.shares) * values).sum(-1)

    def checked_mean(self, values: Real) -> Real:
        """Return the mean, or NaN if the odd and even nodes disagree, or the outermost ones still count."""
        terms = floats(self.shares) * values
        doubt = jnp.abs((terms * floats((-1.0) ** np.arange(len(self.shares)))).sum(-1))
        doubt += 100 * (jnp.abs(terms[..., 0]) + jnp.abs(terms[..., -1]))
        return jnp.where(doubt <= 3e-4 * jnp.abs(terms).sum(-1), terms.sum(-1), jnp.nan)


SMOOTH, FINE = TanhSinh.of(1), TanhSinh.of(4)  # for our own integrands, and for a user's


class _Sum(NamedTuple):
    """The log of a moment: NaN if the tail is too heavy to tell. `is_coarse` says the step is too long."""

    value: Real
    is_coarse: Mask


def log_moment(
    log_time: Callable[[Real], Real],
    order: int,
    reach: float,
    highest_hazard: float,
    any_of: Callable[[Mask], Mask] | None,
) -> Real:
    """Return the log of a moment, or NaN if the rule cannot give six digits.

    `log_time` gives the log quantiles at some log cumulative hazards, on its last axis. Given `any_of`, which
    says whether a condition holds anywhere in the batch, a hazard that turns sharply gets a finer rule.
    """

    def at(shift: Real) -> _Sum:
        return _sum(log_time, floats(_X) - shift * _STEP, order, reach, highest_hazard)

    if any_of is None:
        found = at(0.0)
        return jnp.where(found.is_coarse, jnp.nan, found.value)

    def add(state: tuple[Whole, _Sum, Real]) -> tuple[Whole, _Sum, Real]:
        turn, first, totals = state
        found = at(turn.astype(totals.dtype) / _SHIFTS)
        first = choose(turn == 0, found, first)
        return turn + 1, first, totals + (np.arange(2) == turn % 2) * jnp.exp(found.value - first.value)

    begin = jnp.int32(0), _Sum(jnp.zeros(()), jnp.asarray(True)), jnp.zeros(2)
    _, first, (even, odd) = jax.lax.while_loop(
        lambda s: any_of(s[1].is_coarse) & (s[0] < _SHIFTS), add, begin
    )
    is_fine = jnp.abs(even - odd) < 1e-5 * even
    return first.value + jnp.where(
        first.is_coarse, jnp.where(is_fine, jnp.log((even + odd) / _SHIFTS), jnp.nan), 0.0
    )


def _sum(log_time: Callable[[Real], Real], x: Real, order: int, reach: float, highest_hazard: float) -> _Sum:
    """Return the log of a moment from the nodes x. Log quantiles beyond `reach` may come as infinite.

    Past the last usable quantile the tail is continued as a power law, under which the log age is a line in
    the cumulative hazard. The moment is infinite if `order` times that line's slope reaches 1.
    """
    log_hazards = x - jnp.exp(-x)  # the long left tail is squeezed
    hazards, log_widths = jnp.exp(log_hazards), jnp.log(_STEP * (1 + jnp.exp(-x))) + log_hazards
    index, log_times = np.arange(_QUANTILES), log_time(log_hazards[:_QUANTILES])
    is_trusted = hazards[index] < highest_hazard
    is_kept = jnp.isfinite(log_times) & is_trusted
    logs = order * jnp.where(is_kept, log_times, 0.0)
    last = jnp.where(is_kept, index, 2).max(-1, keepdims=True)
    # The last three usable nodes give the tail's slope, and the slope before it as a check.
    (y0, y1, y2), (h0, h1, h2) = (
        [jnp.where(index == last - back, values, 0.0).sum(-1, keepdims=True) for back in range(3)]
        for values in (logs, hazards[index])
    )
    slope, slope_before = (y0 - y1) / (h0 - h1), (y1 - y2) / (h1 - h2)
    is_tail, padding = np.arange(len(_X)) > last, [(0, 0)] * (logs.ndim - 1) + [(0, len(_X) - len(index))]
    body = jnp.pad(jnp.where(is_kept, logs - hazards[index], -jnp.inf), padding)
    terms = jnp.where(is_tail, y0 - h0 + (slope - 1) * (hazards - h0), body) + log_widths
    total = jax.nn.logsumexp(terms, -1)

    shares = jax.lax.stop_gradient(jnp.exp(terms - total[..., None]))
    misfit = jnp.minimum(10 * jnp.abs(slope - slope_before) / (1 - slope), 1.0)
    is_told = jnp.where(is_tail, shares * misfit, 0.0).sum(-1) < by_precision(1e-6, 1e-4)
    # Two patterns of signs, a quarter turn apart, since the odd and the even nodes can agree by luck.
    signs = (-1.0) ** np.arange(len(_X))
    places = np.arange(len(_X)) - (shares * np.arange(len(_X))).sum(-1, keepdims=True)
    ripple = jnp.abs((shares * signs).sum(-1)) + 0.1 * jnp.abs((shares * signs * places).sum(-1))
    # A leap from an ordinary age to infinity is no overflow: some units never fail.
    leaps = (index == last + 1) & is_trusted & (log_times == jnp.inf) & (y0 < 0.5 * order * reach)
    is_infinite = (slope[..., 0] > _STEEPEST) | leaps.any(-1)
    value = jnp.where(
        is_kept.sum(-1) < 3, jnp.nan, jnp.where(is_infinite, jnp.inf, jnp.where(is_told, total, jnp.nan))
    )
    return _Sum(value, jnp.isfinite(value) & ~(ripple < 1e-4))
