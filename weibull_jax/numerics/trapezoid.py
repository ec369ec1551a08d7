"""The trapezoid rule on a stretched axis, and the distribution function that its weights hold.

For a smooth density that dies away at both ends, the rule's error falls exponentially with the step. So the
odd and the even nodes, each a rule with twice the step, show how large that error is.

A node's *weight* is the density there times the node's width. The weights have a Fourier series, which
integrates them up to any *position*: a place on the axis, counted in nodes from the first.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates

from weibull_jax.numerics.checks import by_precision, floats, is_traced
from weibull_jax.numerics.derivatives import times
from weibull_jax.numerics.elementary import computed_once, log
from weibull_jax.numerics.pytrees import Mask, Module, Real, Whole, static


class Bounds(Module):
    """A smooth map from the real line onto (low, high), which is the identity far from both."""

    low: Real
    high: Real

    @classmethod
    def of(cls, low: Real, high: Real) -> "Bounds":
        return cls(jnp.maximum(low, -1e30), jnp.minimum(high, 1e30))

    def inward(self, t: Real) -> Real:
        """Map t into the bounds."""
        above = t - self.high
        rest = jnp.log1p(jnp.exp(-jnp.abs(t - self.low))) - jnp.log1p(jnp.exp(-jnp.abs(above)))
        return jnp.clip(t, self.low, self.high) + rest

    def log_slope(self, t: Real) -> Real:
        sides = jax.nn.log_sigmoid(t - self.low) + jax.nn.log_sigmoid(self.high - t)
        return sides + jnp.log(-jnp.expm1(self.low - self.high))

    def outward(self, value: Real, margin: Real) -> Real:
        """Undo `inward`, for a value kept this far inside."""
        margin = jnp.minimum(margin, 0.25 * (self.high - self.low))
        over, under = jnp.maximum(value - self.low, margin), jnp.maximum(self.high - value, margin)
        return jnp.clip(value, self.low, self.high) + jnp.log(jnp.expm1(-over) / jnp.expm1(-under))


class Axis(Module):
    """`count` nodes at t = centre + a (e^x - 1) - b (e^-x - 1), for even steps of x within +-`stretch`.

    The steps grow towards both tails, and the longer tail gets the longer ones. With `bounds`, t is mapped
    into them. Nodes run along a new last axis. The stretch may be traced, in an axis that stays
    within a stage.
    """

    centre: Real
    a: Real
    b: Real
    bounds: Bounds | None
    count: int = static()
    stretch: float = static()

    @classmethod
    def reaching(
        cls, centre: Real, left: Real, right: Real, bounds: Bounds | None, count: int, stretch: Real
    ) -> "Axis":
        """Return the axis whose ends lie at least these distances from the centre."""
        p, q = floats(_expm1(stretch)), -floats(_expm1(-stretch))
        left, right = jnp.maximum(left, 1.05 * q / p * right), jnp.maximum(right, 1.05 * q / p * left)
        a, b = (p * right - q * left) / (p * p - q * q), (p * left - q * right) / (p * p - q * q)
        return cls(centre, a, b, bounds, count, stretch)

    @property
    def step(self) -> float:
        return 2 * self.stretch / (self.count - 1)

    @property
    def x(self) -> np.ndarray:
        return self.stretch * np.linspace(-1.0, 1.0, self.count)

    def offsets(self) -> Real:
        return self.a[..., None] * floats(_expm1(self.x)) - self.b[..., None] * floats(_expm1(-self.x))

    def nodes(self) -> Real:
        """Return t at the nodes."""
        return self.centre[..., None] + self.offsets()

    def widths(self) -> Real:
        """Return each node's weight in an integral over t."""
        rising, falling = (floats(self.step * (1 + _expm1(side * self.x))) for side in (1, -1))
        return self.a[..., None] * rising + self.b[..., None] * falling

    def values(self) -> Real:
        """Return the nodes, within any bounds."""
        if self.bounds is None:
            return self.nodes()
        return jax.tree.map(lambda end: end[..., None], self.bounds).inward(self.nodes())

    def value_at(self, position: Real) -> Real:
        """Return the value at a position, counted in nodes from the first."""
        rise = jnp.exp(position * self.step - self.stretch)
        t = self.centre + self.a * (rise - 1) - self.b * (1 / rise - 1)
        return t if self.bounds is None else self.bounds.inward(t)

    def position(self, value: Real) -> Real:
        """Undo `value_at`, stopping at the first and last node."""
        t = value if self.bounds is None else self.bounds.outward(value, by_precision(1e-60, 1e-15))
        far = 2 * math.exp(self.stretch) * (self.a + self.b)
        y = jnp.clip(t - self.centre, -far, far) + self.a - self.b
        rise = (y + jnp.sqrt(y * y + 4 * self.a * self.b)) / (2 * self.a)
        return jnp.clip((log(rise) + self.stretch) / self.step, 0, self.count - 1)


def _expm1(x: Real) -> Real:
    """Constants stay with NumPy, so that nothing is compiled for them."""
    return jnp.expm1(x) if is_traced(x) else np.expm1(x)


def draw_from_nodes(weights: Real, x: Sequence[Real], counts: tuple[int, ...], uniforms: Real) -> list[Real]:
    """Draw nodes by their weights, and then a place within each one's cell. Return the coordinates there.

    `counts` are the nodes along each axis. `uniforms` has a row for each axis, and one more.
    """
    whole = [jnp.broadcast_to(part, weights.shape).reshape(counts) for part in x]
    weights = weights.reshape(counts)
    for axis in range(weights.ndim):  # sharpened by as much as the scatter within a cell will blur them
        weights -= (jnp.roll(weights, 1, axis) - 2 * weights + jnp.roll(weights, -1, axis)) / 24
    totals = jnp.cumsum(jnp.maximum(weights, 0.0).ravel())
    chosen = jnp.unravel_index(jnp.searchsorted(totals, uniforms[0] * totals[-1]), counts)
    place = [index + share - 0.5 for index, share in zip(chosen, uniforms[1:], strict=True)]
    return [map_coordinates(part, place, 1, "nearest") for part in whole]


def alternations(count: int) -> np.ndarray:
    """Return two patterns of signs. Their sums over the weights are the error of a rule with twice the step.

    The first is the difference between the odd and the even nodes. It can vanish by luck, so the second is
    a quarter turn out of phase with it.
    """
    signs = (-1.0) ** np.arange(count)
    return np.stack([signs, signs * np.linspace(-2.0, 2.0, count)]) * (count > 1)


def error_from_coarse(coarse: Real, size: Real, is_smooth: Mask) -> Real:
    """Return a rule's error, from its error at twice the step, in a sum of terms of this total size.

    Halving the step squares a smooth integrand's relative error; the power 1.5 leaves a margin.
    """
    return coarse * jnp.sqrt(jnp.where(is_smooth & (size > coarse), coarse / size, 1.0))


def sum_error(terms: Real, sizes: Real, is_smooth: Mask, planes: int = 1) -> Real:
    """Return the error of the rule's sum of these terms, judged stretch by stretch.

    A step in the integrand where the weights are small would pass for smooth if all were judged at once.
    With several `planes`, the terms are a double sum, one plane after another.
    """
    if planes > 1:
        terms, sizes = terms.reshape(planes, -1), sizes.reshape(planes, -1)
        within = jax.vmap(sum_error, (0, 0, None))(terms, sizes, is_smooth).sum()
        return within + sum_error(terms.sum(1), sizes.sum(1), is_smooth)
    if len(terms) == 1:
        return jnp.zeros_like(terms[0])
    windows = _windows(len(terms))
    coarse = jnp.abs(times(floats(windows * alternations(len(terms))[0]), terms))
    return error_from_coarse(coarse, times(floats(windows), sizes), is_smooth).sum()


@cache
def _windows(count: int) -> np.ndarray:
    """Return overlapping bells that sum to 1, each wide enough to add no alternation of its own."""
    width = max(count / 12, 4.5)
    bells = np.exp(
        -0.5 * ((np.arange(count) - np.arange(-width, count + width, width)[:, None]) / width) ** 2
    )
    return bells / bells.sum(0)


class FourierSeries(Module):
    """Rows of weights as Fourier series. The coefficients, already integrated, have axes (order, row).

    One that `is_unrolled` has code for each order, which runs a little faster and compiles far more slowly.
    """

    mass: Real
    cosines: Real
    sines: Real
    start: Real
    count: int = static()
    is_unrolled: bool = static()

    @classmethod
    def of(cls, weights: Real, is_unrolled: bool = True) -> "FourierSeries":
        count = weights.shape[-1]
        cosines, sines = jnp.split((weights @ floats(np.concatenate(_harmonics(count)).T)).T, 2)
        return cls(weights.sum(-1), cosines, sines, sines.sum(0), count, is_unrolled)

    def below(self, position: Real) -> Real:
        """Return each row's weight up to a position, by Clenshaw's recurrence."""
        return _below(self, position)

    def ripple(self) -> Real:
        """Return a bound on each row's error in `below`, from the last terms that the series keeps."""
        return 1.5 * (jnp.abs(self.cosines[-2:]) + jnp.abs(self.sines[-2:])).max(0)


def shares_below(position: Real, count: int) -> Real:
    """Return, for each row, the share of every node's weight that `FourierSeries.below` counts."""
    cosines, sines = map(floats, _harmonics(count))
    angles = (2 * np.pi / count * position)[:, None] * np.arange(1, count // 2)
    return position[:, None] / count + jnp.sin(angles) @ cosines + (1 - jnp.cos(angles)) @ sines


@jax.jit
def _below(series: FourierSeries, position: Real) -> Real:
    position = computed_once(position)
    sine, cosine = computed_once(_sine_and_cosine(position / series.count))

    def step(turn: Whole, state: Any) -> Any:
        order = len(series.cosines) - 1 - turn
        return [
            (terms[order] + 2 * cosine * last - before, last)
            for terms, (last, before) in zip((series.cosines, series.sines), state, strict=True)
        ]

    def two_steps(turn: Whole, state: Any) -> Any:  # which leave each pair in place, so nothing is copied
        return step(unrolled + 2 * turn + 1, step(unrolled + 2 * turn, state))

    state, orders = [(jnp.zeros_like(series.mass * cosine),) * 2] * 2, len(series.cosines)
    unrolled = orders if series.is_unrolled else orders % 2
    for turn in range(unrolled):
        state = step(turn, state)
    if unrolled < orders:
        state = jax.lax.fori_loop(0, orders // 2, two_steps, state)
    even, odd = state
    waves = even[0] * sine - (odd[0] * cosine - odd[1])
    return computed_once(series.mass * position / series.count + series.start + waves)


def _sine_and_cosine(turns: Real) -> tuple[Real, Real]:
    """Return both for 0 to 1 turns, by Taylor series: the library's own do not vectorise on a CPU."""
    quarter = 0.5 * np.pi * (turns - 0.5)
    sine = cosine = 0.0
    for power in range(16, -1, -2):
        sine = 1 / math.factorial(power + 1) - quarter * quarter * sine
        cosine = 1 / math.factorial(power) - quarter * quarter * cosine
    sine *= quarter
    # The series gave a quarter of the angle less half a turn. So double it twice, and change signs.
    sine, cosine = 2 * sine * cosine, 1 - 2 * sine * sine
    return -2 * sine * cosine, 2 * sine * sine - 1


@cache
def _harmonics(count: int) -> tuple[np.ndarray, np.ndarray]:
    orders = np.arange(1, count // 2)[:, None]
    angles = 2 * np.pi / count * orders * np.arange(count)
    return np.cos(angles) / (np.pi * orders), np.sin(angles) / (np.pi * orders)
