"""The least expected loss when the loss has jumps, corners or several minima. No slope is trusted.

The posterior comes as a table of quantiles at fixed normal *scores*: score s is the probability Phi(s). The
*risk* of an estimate, its expected loss, is then an integral over a standard normal score, cut wherever one
of the loss's switches (see `tracing/switches.py`) changes sign.

The risk is scanned over a wide range of estimates, and its best local minima, or *wells*, are magnified. A
parabola through the lowest three points gives the estimate. A `rough` repeat, with coarser rules, gives its
error.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from weibull_jax.decision.minimiser import search_scale
from weibull_jax.decision.user_loss import Loss
from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.derivatives import derivative, with_derivatives_of
from weibull_jax.numerics.pytrees import Mask, Module, Real, Whole, choose
from weibull_jax.numerics.roots import bisect, crossing, implicit_root
from weibull_jax.runtime.stages import may_be_differentiated
from weibull_jax.tracing.switches import visible_switches

_STEP = 1 / 3
SCORES = _STEP * np.arange(-16, 17)  # the normal scores at which a posterior gives its quantiles
_REACH = 7.0  # integrals end at this score
_CANDIDATES = 2 * np.sinh(np.linspace(-6.0, 6.0, 57))  # in posterior spreads from the centre
_ABOUT_OWN = np.linspace(-2.01, 2.0, 9)  # more candidates, about the loss's own minimum
_WELLS, _ZOOMS = 3, 3  # the best local minima among the candidates, and the times that each is magnified
_ACROSS_WELL = np.linspace(-1.0, 1.0, (len(_CANDIDATES) + len(_ABOUT_OWN)) // _WELLS)
_NODES_AT_ONCE = 8  # in each polynomial piece of a quantile function
_MOST_BREAKS = 16


class Well(NamedTuple):
    """Three neighbouring estimates about the least risk found; NaN if it falls to the last candidate."""

    estimates: Real
    risks: Real
    rough_risks: Real
    lead: Real  # how far the next best minimum lies above


def deepest_well(risk: Callable[[Real, Mask], Real], loss: Loss, centre: Real, spread: Real) -> Well:
    """Scan `risk(estimate, rough)` far and wide, and close in on its best minima. No derivative is carried.

    One loop makes every evaluation, so that the risk is compiled once. Its last turn repeats the one before
    with `rough` set.
    """
    estimate_at = search_scale(loss, centre, spread)

    def cleaned(values: Real) -> Real:
        return jnp.where(jnp.isnan(values), jnp.inf, values)

    def lowest(values: Real) -> Whole:
        return jnp.clip(jnp.argmin(values.reshape(_WELLS, -1), 1), 1, len(_ACROSS_WELL) - 2)

    def look(z: Real, turn: Whole) -> tuple[Real, tuple[Real, Real, Mask]]:
        values = cleaned(jax.vmap(risk, (0, None))(estimate_at(z), turn > _ZOOMS))
        is_well = (values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])
        depths, wells = jax.lax.top_k(jnp.where(is_well, -values[1:-1], -jnp.inf), _WELLS)
        middle = jnp.where(turn == 0, wells + 1, lowest(values) + len(_ACROSS_WELL) * np.arange(_WELLS))
        low, high = z[middle - 1, None], z[middle + 1, None]
        closer = (0.5 * (low + high) + 0.5 * (high - low) * floats(_ACROSS_WELL)).ravel()
        return jnp.where(turn < _ZOOMS, closer, z), (z, values, depths > -jnp.inf)

    # A narrow well far from the truth would fall between the candidates, so the loss's own lowest joins them.
    fine = floats(2 * np.sinh(np.linspace(-12.0, 12.0, 2001)))
    own = fine[jnp.argmin(cleaned(loss(estimate_at(fine), centre)) + 1e-12 * jnp.abs(fine))]
    first = jnp.sort(jnp.concatenate([floats(_CANDIDATES), own + floats(_ABOUT_OWN)]))
    _, (z, values, is_real) = jax.lax.scan(look, first, jnp.arange(_ZOOMS + 2))
    places = lowest(values[_ZOOMS]) + len(_ACROSS_WELL) * np.arange(_WELLS)
    minima = jnp.where(is_real[0], values[_ZOOMS, places], jnp.inf)
    best, least = places[jnp.argmin(minima)], minima.min()
    rival = jnp.where(jnp.abs(z[-1, places] - z[-1, best]) > 0.05, minima, jnp.inf).min()
    is_inside = least <= jnp.minimum(values[0, 0], values[0, -1]) - 1e-12 * jnp.abs(least)
    three = best + np.arange(-1, 2)
    estimates = jnp.where(is_inside, estimate_at(z[-1, three]), jnp.nan)
    return Well(estimates, values[_ZOOMS, three], values[-1, three], rival - least)


class QuantileFunction(Module):
    """A posterior's quantiles as a smooth function of the normal score, by polynomials between `SCORES`."""

    coefficients: Real

    @classmethod
    def through(cls, quantiles: Real, rough: bool = False) -> "QuantileFunction":
        """A `rough` one is of lower degree and stops at the last score: its answers show the error."""
        pieces = floats(_piece_matrix(_NODES_AT_ONCE - 2 * rough)) @ quantiles
        pieces = jnp.pad(pieces, ((0, 0), (0, 2 * rough)))
        slopes = (0.0 if rough else 1.0) * jnp.stack(
            [quantiles[1] - quantiles[0], quantiles[-1] - quantiles[-2]]
        )
        starts = jnp.stack([quantiles[0] - slopes[0], quantiles[-1]])
        lines = jnp.pad(jnp.stack([starts, slopes], 1), ((0, 0), (0, pieces.shape[1] - 2)))
        return cls(jnp.concatenate([lines[:1], pieces, lines[1:]]))

    def __call__(self, score: Real) -> Real:
        position = (score - SCORES[0]) / _STEP + 1
        piece = jnp.clip(jnp.floor(jax.lax.stop_gradient(position)), 0, len(SCORES))
        coefficients, value = self.coefficients[piece.astype(np.int32)], 0.0
        for power in reversed(range(coefficients.shape[-1])):
            value = value * (position - piece) + coefficients[..., power]
        return value


class Found(NamedTuple):
    """A Bayes estimate, its risk, the risk's second derivative there, and the errors of the first two."""

    value: Real
    risk: Real
    curvature: Real
    error: Real
    risk_error: Real


def minimise_over_quantiles(loss: Loss, quantiles: Real, from_link: Callable[[Real], Real]) -> Found:
    """Return the Bayes estimate, from the quantiles of the target's link at `SCORES`."""
    middle = len(SCORES) // 2
    low, centre, high = jax.lax.stop_gradient(from_link(quantiles[middle + np.array([-2, 0, 2])]))
    spread = 0.75 * (high - low)

    def risk(loss: Loss, quantiles: Real, estimate: Real, rough: Mask) -> Real:
        curves = (QuantileFunction.through(quantiles, each) for each in (True, False))
        curve = choose(rough, *curves)
        return _expected(loss, estimate, lambda score: from_link(curve(score)), rough)

    fixed_loss, fixed = jax.lax.stop_gradient((loss, quantiles))
    well = deepest_well(partial(risk, fixed_loss, fixed), fixed_loss, centre, spread)
    value, curvature = _vertex(well.estimates, well.risks)
    step, least = jnp.abs(well.estimates[2] - well.estimates[1]), well.risks[1]
    least -= 0.5 * jnp.maximum(curvature, 0.0) * (value - well.estimates[1]) ** 2
    noise = by_precision(2e-15, 1e-6) * jnp.abs(least) / (step * curvature)
    error = jnp.abs(_vertex(well.estimates, well.rough_risks)[0] - value) + noise + step**2 / spread
    risk_error = jnp.abs(well.rough_risks[1] - well.risks[1])
    # Two minima that the integral cannot tell apart, or a flat one, leave the estimate in doubt.
    is_clear = (curvature > 0) & (jnp.abs(value - well.estimates[1]) < 2 * step)
    error = jnp.where(is_clear & (well.lead > 2 * risk_error), error, spread)
    value, least = jnp.where(is_clear, value, well.estimates[1]), jnp.where(is_clear, least, well.risks[1])
    edge = _edge(fixed_loss, well, centre + spread * floats([-0.9, 1.1]))
    on_edge: tuple[Real, ...] = (
        edge.value,
        edge.risk,
        jnp.inf,
        jnp.where(well.lead > 2 * risk_error, 1e-3 * step, spread),
    )
    value, least, curvature, error = (
        jnp.where(edge.switch.any(), *pair)
        for pair in zip(on_edge, (value, least, curvature, error), strict=True)
    )
    if loss.roughness.hidden:  # the integrals could not be cut at its breaks, so their error is unknown
        error = jnp.maximum(error, spread)
    # The scan carries no derivatives. They come from the equation that holds at the minimum: the slope is 0
    # or, on an edge, its switch is.
    if may_be_differentiated() and not loss.roughness.jump:
        moving = jax.jit(partial(risk, loss, quantiles, rough=False))

        def condition(estimate: Real) -> Real:
            switch = jnp.where(edge.switch, visible_switches(loss.function, estimate, centre), 0.0).sum()
            return jnp.where(edge.switch.any(), switch, derivative(moving)(estimate))

        twin, _ = implicit_root(condition, value, lambda _, start: (start, jnp.asarray(True)))
        value, least = with_derivatives_of(value, twin), with_derivatives_of(least, moving(twin))
    return Found(value, least, curvature, error, risk_error)


class _Edge(NamedTuple):
    switch: Mask  # true for the one that makes the edge, if any does
    value: Real
    risk: Real


def _edge(loss: Loss, well: Well, truths: Real) -> _Edge:
    """Find an *edge* within a well: a break in the loss that depends on the estimate alone.

    No integral over the truth smooths it, so the minimum lies on it.
    """

    def sides(estimate: Real) -> Mask:
        return jax.vmap(lambda truth: visible_switches(loss.function, estimate, truth) > 0)(truths)

    x, y, signs = well.estimates, well.risks, jax.vmap(sides)(well.estimates)
    changes = (signs != signs[1]).all(1)
    switch = changes.any(0) & (jnp.cumsum(changes.any(0)) == 1)
    beyond = jnp.where((changes[0] & switch).any(), 0, 2)

    value = bisect(lambda e: ~((sides(e) != signs[1]) & switch).any(), x[1], x[beyond], 30)[0]
    slope = (y[1] - y[2 - beyond]) / (x[1] - x[2 - beyond])
    return _Edge(switch, value, y[1] + slope * (value - x[1]))


def _vertex(x: Real, y: Real) -> tuple[Real, Real]:
    """Return where the parabola through three points turns, and its second derivative."""
    slopes = jnp.diff(y) / jnp.diff(x)
    curvature = 2 * (slopes[1] - slopes[0]) / (x[2] - x[0])
    return 0.5 * (x[0] + x[1]) - slopes[0] / curvature, curvature


def _expected(loss: Loss, estimate: Real, truth_at: Callable[[Real], Real], rough: Mask) -> Real:
    """Integrate the loss over the normal score, in Gauss panels that end wherever the loss branches."""

    def branches(score: Real) -> Real:
        truth = truth_at(score)
        return jnp.append(visible_switches(loss.function, estimate, truth), estimate - truth)

    def zeros(signs: Mask, scan: Real, count: int) -> Real:
        changes = (signs[1:] != signs[:-1]).ravel()
        (places,) = jnp.nonzero(changes, size=count, fill_value=0)
        cell, switch = places // signs.shape[1], places % signs.shape[1]

        def chosen(scores: Real) -> Real:
            return jnp.where(
                switch[:, None] == np.arange(signs.shape[1]), jax.vmap(branches)(scores), 0.0
            ).sum(1)

        found = crossing(chosen, scan[cell], scan[cell + 1], int(by_precision(30, 12)))
        return jnp.where(changes[places], found, -_REACH)

    # A narrow window could fall within one cell of the scan, so the likely places of one are added.
    scan = floats(np.linspace(-_REACH, _REACH, 43))
    turns = [_turns(branches, scan)] if loss.roughness.is_rough else []
    scan = jnp.sort(jnp.concatenate([scan, _place(estimate, truth_at, scan)[None], *turns]))
    signs = jax.vmap(branches)(scan) > 0
    breaks = zeros(signs, scan, min(2 * signs.shape[1], _MOST_BREAKS))
    panels = 42 if loss.roughness.several_minima or not loss.roughness.is_rough else 14  # for narrow wells
    edges = jnp.sort(jnp.concatenate([floats(np.linspace(-_REACH, _REACH, panels + 1)), breaks]))
    nodes, weights = jnp.where(
        rough, floats(np.pad(legendre.leggauss(6), ((0, 0), (0, 2)))), floats(legendre.leggauss(8))
    )
    half = 0.5 * jnp.diff(edges)[:, None]
    scores = edges[:-1, None] + half * (nodes + 1)
    losses = loss(estimate, truth_at(jnp.where(half > 0, scores, 0.0)))
    return (half * weights * jnp.exp(-0.5 * scores**2) * losses).sum() / np.sqrt(2 * np.pi)


def _turns(branches: Callable[[Real], Real], scan: Real) -> Real:
    """Return, for each switch, the score at which it turns back nearest to zero."""
    values = jax.lax.stop_gradient(jax.vmap(branches)(scan))[:, :-1]
    rises = jnp.diff(values, axis=0) > 0
    cell = jnp.argmin(jnp.where(rises[1:] != rises[:-1], jnp.abs(values[1:-1]), jnp.inf), 0)
    first, gap = jnp.take_along_axis(rises, cell[None], 0)[0], by_precision(1e-7, 1e-3)

    def own(scores: Real) -> Real:
        return jnp.diagonal(jax.lax.stop_gradient(jax.vmap(branches)(scores)))

    def is_before(score: Real) -> Mask:
        left, right = jax.vmap(own)(score + floats([[-gap], [gap]]))
        return (right > left) == first

    return bisect(is_before, scan[cell], scan[cell + 2], 12)[0]


def _place(estimate: Real, truth_at: Callable[[Real], Real], scan: Real) -> Real:
    """Return the score at which the truth equals the estimate."""
    cell = jnp.clip((truth_at(scan) < estimate).sum() - 1, 0, scan.size - 2)
    return jax.lax.stop_gradient(crossing(lambda s: truth_at(s) - estimate, scan[cell], scan[cell + 1], 4))


@cache
def _piece_matrix(count: int) -> np.ndarray:
    """Return what turns quantiles into each piece's coefficients, with axes (piece, power, quantile)."""
    pieces = len(SCORES) - 1
    matrix = np.zeros((pieces, count, len(SCORES)))
    for piece in range(pieces):
        window = np.arange(count) + np.clip(piece + 1 - count // 2, 0, len(SCORES) - count)
        matrix[piece][:, window] = np.linalg.inv(np.vander(window - piece, increasing=True))
    return matrix
