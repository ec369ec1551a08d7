"""Gauss-Kronrod panels that fit a density of one variable, known only through its logarithm.

A *panel* is an interval with 21 nodes. Ten of them form a Gauss rule, and the difference between the two sums
estimates the error. A point's *drop* is how far its log density lies below the peak.

`cover` finds the mode, and on each side the *shoulder*, where the drop is 8, and the end, where it is
`DEPTH`. Those five points bound four panels. It then halves the worst panel a fixed number of times.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.pytrees import Mask, Real, Whole

LogDensity = Callable[[Real], Real]  # element by element
PANEL_NODES = 21
DEPTH = 60.0  # the panels end where the log density is this far below its peak
# The left end, the left shoulder, the right shoulder and the right end.
_SIDES = np.array([-1.0, -1.0, 1.0, 1.0])
_DEPTHS = np.array([DEPTH, 8.0, 8.0, DEPTH])
_MAX_STEPS = 150


@cache
def kronrod_rule() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the 21 nodes on [0, 1], their weights, and the factors that give the 10-point Gauss rule."""
    order = PANEL_NODES // 2
    gauss, gauss_weights = legendre.leggauss(order)
    # The added nodes are the roots of the polynomial orthogonal to P_10 times every lower degree.
    x, w = legendre.leggauss(2 * order + 2)
    basis = legendre.legvander(x, order + 1)
    products = (basis[:, :-1] * (w * basis[:, order])[:, None]).T @ basis
    added = legendre.legroots(np.append(np.linalg.solve(products[:, :-1], -products[:, -1]), 1.0))
    nodes = np.sort(np.concatenate([gauss, added.real]))
    weights = np.linalg.solve(legendre.legvander(nodes, 2 * order).T, 2 * np.eye(PANEL_NODES)[0])
    factors = np.zeros(PANEL_NODES)
    factors[1::2] = gauss_weights / weights[1::2]
    return (nodes + 1) / 2, weights / 2, factors


def panel_nodes(edges: Real) -> tuple[Real, Real]:
    """Return the nodes and weights of the panels between `edges`, along the last axis."""
    nodes, weights, _ = map(floats, kronrod_rule())
    width = jnp.diff(edges)[..., None]
    flat = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + width * nodes).reshape(flat), (width * weights).reshape(flat)


def subdivided(edges: Real, pieces: tuple[int, ...]) -> Real:
    """Return the edges after cutting each panel into its number of equal pieces."""
    panel = np.repeat(np.arange(len(pieces)), pieces)
    share = np.concatenate([np.arange(count) / count for count in pieces])
    return jnp.append(edges[panel] + share * jnp.diff(edges)[panel], edges[-1])


def gauss_factors(size: int) -> np.ndarray:
    """Return the factors that turn `size` Kronrod weights into Gauss weights."""
    return np.tile(kronrod_rule()[2], size // PANEL_NODES)


def kronrod_error(gauss_error: Real) -> Real:
    """Estimate the relative error of the Kronrod rule, whose degree is 1.6 times the Gauss rule's.

    A large Gauss error suggests a corner, where the higher degree gains less.
    """
    return jnp.minimum(gauss_error, gauss_error ** jnp.where(gauss_error < 1e-5, 1.5, 1.25))


class Cover(NamedTuple):
    """The panels' edges, the density's mode, and the log density there."""

    edges: Real
    mode: Real
    peak: Real
    open_ends: Mask  # (left, right): the density had not died away where the search stopped


def cover(
    f: LogDensity, start: Real, step: Real, bounds: tuple[Real, Real], refinements: int, scan: Real = None
) -> Cover:
    """Find 4 + `refinements` panels that hold a density. Give points to `scan` if it may have two modes.

    No derivative of f is used, so corners and cliffs do no harm; the caller stops gradients into f.
    """

    def clean(x: Real) -> Real:
        value = f(x)
        return jnp.where(jnp.isnan(value), -jnp.inf, value)

    low, high = jax.lax.stop_gradient(bounds)
    if scan is not None:
        scan = jnp.clip(jnp.sort(jnp.append(scan, start)), low, high)
        log_densities = clean(scan)
        start = jnp.where(log_densities.max() > -jnp.inf, scan[jnp.argmax(log_densities)], start)
    mode, peak, step = _climb(clean, jnp.clip(start, low, high), step, low, high)
    ends, drops = _descend(clean, mode, peak, step, low, high)
    if scan is not None:
        ends = _enclose(ends, scan, peak - log_densities)
    edges = jnp.sort(jnp.append(ends, mode))
    if refinements:
        edges = _refine(lambda x: jnp.exp(jnp.minimum(clean(x) - peak, 50.0)), edges, refinements)
    # Panels may sit anywhere, so only an edge on a bound carries a derivative.
    edges = jnp.where(edges <= low, bounds[0], jnp.where(edges >= high, bounds[1], edges))
    return Cover(edges, mode, peak, ~(drops[np.array([0, 3])] > 14.0))


def _enclose(ends: Real, scan: Real, drops: Real) -> Real:
    """Move the ends outwards, past any other mode that the scan found."""
    side, depth = floats(_SIDES), floats(_DEPTHS)
    high_enough = drops < 0.5 * depth[:, None]
    index = np.arange(scan.size)
    before, after = scan[np.maximum(index - 2, 0)], scan[np.minimum(index + 2, scan.size - 1)]
    outside = high_enough & (side[:, None] * (scan - ends[:, None]) > 0)
    reach = jnp.where(outside, jnp.where(side[:, None] < 0, -before, after), -jnp.inf).max(-1)
    return side * jnp.maximum(side * ends, reach)


class _Pattern(NamedTuple):
    """The state of `_climb`: the best point, the log density there, and the distance to try each way."""

    x: Real
    peak: Real
    step: Real
    turns: Whole
    done: Mask


class _Descent(NamedTuple):
    """Each distance from the mode lies between `near`, where the drop is too small, and `far`."""

    distance: Real
    near: Real
    far: Real
    drop: Real
    turns: Whole
    done: Mask


def _climb(f: LogDensity, x: Real, step: Real, low: Real, high: Real) -> tuple[Real, Real, Real]:
    """Pattern search, until the density a step to either side is within a factor e of the best."""

    def advance(state: _Pattern) -> _Pattern:
        x, _, step, count, _ = state
        points = jnp.clip(x + step * np.array([0.0, -1.0, 1.0]), low, high)
        values = f(points)
        best, peak = jnp.argmax(values), values.max()
        drop = peak - values.min()
        moving = (best > 0) | (peak == -jnp.inf)
        done = ~moving & ((drop < 1.0) | (step < by_precision(1e-13, 1e-6) * jnp.abs(x)))
        factor = jnp.where(moving, 2.0, jnp.clip(0.7 * jax.lax.rsqrt(drop), 0.1, 0.45))
        return _Pattern(points[best], peak, jnp.where(done, step, step * factor), count + 1, done)

    begin = _Pattern(x, jnp.zeros_like(x), step + jnp.zeros_like(x), 0, False)
    end = jax.lax.while_loop(lambda s: ~s.done & (s.turns < _MAX_STEPS), advance, begin)
    return end.x, end.peak, end.step


def _descend(f: LogDensity, mode: Real, peak: Real, step: Real, low: Real, high: Real) -> tuple[Real, Real]:
    """Find where the log density has fallen to the shoulder and to the full depth, on both sides."""
    side, depth = floats(_SIDES), floats(_DEPTHS)
    room = jnp.where(side < 0, mode - low, high - mode)

    def advance(state: _Descent) -> _Descent:
        distance, near, far, drop, count, done = state
        drop = peak - f(jnp.clip(mode + side * distance, low, high))
        short = drop < depth
        near, far = jnp.where(short, distance, near), jnp.where(short, far, distance)
        cliff = near > far * (1 - by_precision(1e-10, 1e-5))
        done = jnp.where(short, distance >= room, drop < 1.3 * depth) | cliff
        guess = distance * jnp.clip((1.14 * depth / jnp.maximum(drop, 1e-3)) ** 0.65, 0.25, 4.0)
        margin = 0.2 * (far - near)
        inward = jnp.where(count < 6, jnp.clip(guess, near + margin, far - margin), 0.5 * (near + far))
        following = jnp.minimum(jnp.where(far < jnp.inf, inward, guess), room)
        return _Descent(jnp.where(done, distance, following), near, far, drop, count + 1, done)

    first = jnp.minimum(step * jnp.sqrt(2 * depth), room)
    begin = _Descent(first, jnp.zeros_like(first), first + jnp.inf, first, 0, np.zeros(4, bool))
    end = jax.lax.while_loop(lambda s: ~s.done.all() & (s.turns < 60), advance, begin)
    places = jnp.where(end.distance >= room, jnp.where(side < 0, low, high), mode + side * end.distance)
    return places, end.drop


def _refine(density: LogDensity, edges: Real, refinements: int) -> Real:
    """Halve the panel with the largest error, again and again."""
    nodes, weights, factors = map(floats, kronrod_rule())
    count = edges.size - 1
    spare = jnp.full(refinements, edges[-1])

    def advance(turn: Whole, state: tuple[Real, Real, Real]) -> tuple[Real, Real, Real]:
        left, right, error = state
        # The first turns measure the given panels, two at a time, so that `density` is traced once.
        measuring = turn < count // 2
        worst = jnp.argmax(error)
        pair = jnp.where(measuring, 2 * turn + jnp.arange(2), jnp.array([worst, turn + count // 2]))
        middle = 0.5 * (left[worst] + right[worst])
        lows = jnp.where(measuring, left[pair], jnp.array([left[worst], middle]))
        highs = jnp.where(measuring, right[pair], jnp.array([middle, right[worst]]))
        values = density((lows[:, None] + (highs - lows)[:, None] * nodes).ravel()).reshape(2, -1)
        errors = (highs - lows) * jnp.abs((values * (weights * (1 - factors))).sum(-1))
        chosen = pair[:, None] == jnp.arange(left.size)

        def put(old: Real, new: Real) -> Real:
            return jnp.where(chosen[0], new[0], jnp.where(chosen[1], new[1], old))

        return put(left, lows), put(right, highs), put(error, errors)

    begin = (jnp.append(edges[:-1], spare), jnp.append(edges[1:], spare), -jnp.ones(count + refinements))
    left, _, _ = jax.lax.fori_loop(0, count // 2 + refinements, advance, begin)
    return jnp.append(jnp.sort(left), edges[-1])
