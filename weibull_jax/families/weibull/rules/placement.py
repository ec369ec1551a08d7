"""Where the fixed rule puts its nodes: rows across the log shape, each about its own mode in the intercept.

Each axis needs a *span*: a centre, and the distance on either side at which the log density has fallen by the
rule's `depth`. The first guess treats the density as that of the log of a gamma variable, which a row is
under a conjugate prior. A rule that `searches` then improves the guess. Nothing here need be exact or carry a
derivative, since the rule checks the result.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.weibull.log_posterior import SCAN, WeibullPosterior
from weibull_jax.families.weibull.power_sums import LikelihoodGivenShape
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.derivatives import Coordinates, Derivatives, covariance_steps, with_slope
from weibull_jax.numerics.elementary import computed_once, log
from weibull_jax.numerics.pytrees import Mask, Real, Whole, choose
from weibull_jax.numerics.trapezoid import Axis, Bounds

_TRIAL_ROWS, _TRIAL_STRETCH, _MOST_TRIALS = 16, 2.6, 8
_NEWTON_STEPS, _REACH_STEPS = 6, 3


class Span(NamedTuple):
    """A density's mode, and the distances from it at which the density has died away."""

    centre: Real
    left: Real
    right: Real


class Peak(NamedTuple):
    """The mode of one row, the log density there, and minus its second derivative."""

    mode: Real
    top: Real
    curvature: Real

    @property
    def log_sd(self) -> Real:
        return -0.5 * log(self.curvature)

    @property
    def log_mass(self) -> Real:
        return jnp.where(jnp.isnan(self.top), -jnp.inf, self.top + self.log_sd)


def shape_bounds(posterior: WeibullPosterior) -> Bounds | None:
    return Bounds.of(*posterior.prior.log_shape_bounds()) if posterior.prior.bounds_shape else None


def intercept_bounds(posterior: WeibullPosterior, given_shape: LikelihoodGivenShape) -> Bounds | None:
    prior = posterior.prior
    return (
        Bounds.of(*prior.intercept_bounds(given_shape.shape, given_shape.log_age))
        if prior.bounds_intercept
        else None
    )


def unbounded(f: Callable[[Real], Real], bounds: Bounds | None) -> Callable[[Real], Real]:
    """Return the log density of t, where `bounds` maps the whole line of t onto the range of f."""
    return f if bounds is None else lambda t: f(bounds.inward(t)) + bounds.log_slope(t)


def row_density(posterior: WeibullPosterior, given_shape: LikelihoodGivenShape) -> Callable[[Real], Real]:
    return unbounded(
        lambda intercept: posterior.log_density(given_shape, intercept),
        intercept_bounds(posterior, given_shape),
    )


def log_gamma_span(centre: Real, curvature: Real, slope: Real, depth: float) -> Span:
    """Return the span of a density like that of a log gamma variable, whose left tail has this `slope`."""
    square, line = 2 * depth / curvature, depth / slope
    right = log(1 + square / 2 + jnp.sqrt(square / (1 + 0.3 * jnp.sqrt(square))))
    return Span(centre, line / 3 + jnp.sqrt(square + 4 / 9 * line**2), right)


def row_peak(
    posterior: WeibullPosterior, given_shape: LikelihoodGivenShape, anchor: Real, searches: bool
) -> Peak:
    """Find the mode of one row by Newton's method. `anchor` is a log scale that a user's prior favours."""
    f = row_density(posterior, given_shape)
    if posterior.is_conjugate:
        mode = posterior.conjugate_mode(given_shape)
        return Peak(mode, f(mode), posterior.gamma_shape + 0 * mode)
    start = (
        posterior.first_intercept(given_shape, anchor)[0]
        if searches
        else posterior.intercept_of_data(given_shape)
    )
    if (bounds := intercept_bounds(posterior, given_shape)) is not None:
        start = bounds.outward(start, 0.5 * posterior.unit)

    def step(_: int, state: tuple[Peak, Real, Real]) -> tuple[Peak, Real, Real]:
        best, move, longest = state
        (value, slope), (_, second_derivative) = with_slope(lambda t: with_slope(f, t), best.mode + move)
        value, slope, second_derivative = computed_once((value, slope, second_derivative))
        better = (value >= best.top) & jnp.isfinite(second_derivative)
        curvature = jnp.maximum(jnp.abs(second_derivative), 1e-6)
        onward = jnp.clip(slope / curvature, -longest, longest)
        found = Peak(best.mode + move, value, curvature), onward, jnp.maximum(longest, 2 * jnp.abs(onward))
        return choose(better, found, (best, 0.3 * move, longest))

    state = Peak(start, jnp.full_like(start, -jnp.inf), jnp.ones_like(start)), 0 * start, 0 * start + 2
    best, move, _ = jax.lax.fori_loop(0, _NEWTON_STEPS, step, state) if searches else step(0, state)
    return best if searches else best._replace(mode=best.mode + move)


def row_span(
    posterior: WeibullPosterior, given_shape: LikelihoodGivenShape, peak: Peak, depth: float, searches: bool
) -> Span:
    span = log_gamma_span(peak.mode, peak.curvature, peak.curvature, depth)
    if posterior.is_conjugate or not searches:
        return span
    f = row_density(posterior, given_shape)

    def improved(distance: Real, side: float) -> Real:
        """Take Newton's step for the log of the fall against the log of the distance."""
        fall, slope = with_slope(lambda d: peak.top - f(peak.mode + side * d), distance)
        change = -log(fall / depth) * fall / (distance * slope)
        change = jnp.where(
            (fall > 0) & (slope > 0) & jnp.isfinite(change), change, jnp.where(fall < depth, 0.7, -0.7)
        )
        return distance * jnp.exp(jnp.clip(change, -1.5, 1.0))

    def step(_: int, span: Span) -> Span:
        return Span(span.centre, improved(span.left, -1.0), improved(span.right, 1.0))

    return jax.lax.fori_loop(0, _REACH_STEPS, step, span)


def guessed_shape_span(posterior: WeibullPosterior, depth: float) -> Span:
    """Return the span of the log shape, after one of Newton's steps from the MLE.

    The second coordinate is the log of the expected number of failures. In that and the shape, the likelihood
    of a sample without intervals is a product.
    """

    def straightened(x: Coordinates) -> Real:
        given_shape = posterior.given_shape(x[0])
        return posterior.log_density(given_shape, x[1] - given_shape.log_exposure)

    failures, start = posterior.unit**-2, posterior.first_log_shape()
    found = Derivatives.by_scalars(straightened, (start, jnp.log(failures)))
    step = covariance_steps(found.hessian)[0]
    centre = start + step[0] * (step[0] * found.gradient[0] + step[1] * found.gradient[1])
    return log_gamma_span(centre, step[0] ** -2, jnp.maximum(failures, 0.6 * step[0] ** -2), depth)


class _Trial(NamedTuple):
    span: Span
    scan: Real
    turn: Whole
    is_near: Mask


def searched_shape_span(
    posterior: WeibullPosterior, log_mass: Callable[[Real], Real], floor: Real, depth: float
) -> tuple[Span, tuple[Real, Real] | None]:
    """Look at a few rows, move the span to what they show, and repeat until it hardly moves.

    Where there may be a second mode, the first turns scan far and wide. Their rows and heights are returned.
    """
    bounds, failures, start = shape_bounds(posterior), posterior.unit**-2, posterior.first_log_shape()
    start = start if bounds is None else bounds.outward(start, 0.5 * posterior.unit)

    def limited(span: Span) -> Span:
        left = jnp.minimum(span.left, jnp.minimum(span.centre - floor, 150.0))
        return Span(span.centre, left, jnp.minimum(span.right, 150.0 if bounds is not None else 30.0))

    bulk = posterior.prior.log_shape_bulk()
    scanned = jnp.append(start + floats(SCAN[2:]), start if bulk is None else bulk[0]).reshape(
        -1, _TRIAL_ROWS
    )
    scans = len(scanned) if posterior.may_have_two_modes else 0

    def try_span(s: _Trial) -> _Trial:
        span, is_scan = s.span, s.turn < scans
        axis = Axis.reaching(*span, None, _TRIAL_ROWS, _TRIAL_STRETCH)
        is_turn = (s.turn == np.arange(len(scanned)))[:, None] & is_scan
        t = jnp.where(is_scan, jnp.where(is_turn, scanned, 0.0).sum(0), axis.nodes())
        log_densities = log_mass(t)
        falls = log_densities.max() - log_densities
        weights = jnp.exp(-2 * falls) * axis.widths()
        centre = (weights * t).sum() / weights.sum()
        left, right = _reach(centre - t[::-1], falls[::-1], depth), _reach(t - centre, falls, depth)
        new = limited(Span(centre, left, right))
        changes = jnp.stack([new.left / span.left, new.right / span.right])
        is_near = (jnp.abs(centre - span.centre) < 0.15 * jnp.minimum(left, right)) & (
            (changes > 0.6) & (changes < 1.25)
        ).all()
        new = choose(is_scan, span, new)
        return _Trial(
            new,
            jnp.where(is_turn, log_densities, s.scan),
            s.turn + 1,
            (is_near | jnp.isnan(centre)) & ~is_scan,
        )

    first = limited(log_gamma_span(start, 1.2 * failures, jnp.maximum(failures - 0.5, 1.0), depth))
    begin = _Trial(first, 0 * scanned, jnp.int32(0), jnp.asarray(False))
    end = jax.lax.while_loop(lambda s: ~s.is_near & (s.turn < scans + _MOST_TRIALS), try_span, begin)
    return end.span, (scanned, jnp.where(scanned > floor, end.scan, -jnp.inf)) if scans else None


def _reach(distances: Real, falls: Real, depth: float) -> Real:
    """Return the distance at which the density's fall reaches `depth`, from the `falls` at some distances."""
    index = np.arange(len(falls))
    last = jnp.where(falls < depth, index, 0).max()
    near, far = (jnp.where(index == i, jnp.stack([distances, falls]), 0.0).sum(1) for i in (last, last + 1))
    roots = jnp.sqrt(jnp.stack([near[1], jnp.minimum(far[1], 30 * depth)]))
    between = near[0] + (far[0] - near[0]) * (np.sqrt(depth) - roots[0]) / (roots[1] - roots[0])
    beyond = jnp.maximum(near[0], 0.3 * (distances[-1] - distances[0])) * jnp.minimum(depth / near[1], 3.0)
    return jnp.where(last == index[-1], beyond, jnp.maximum(between, 1e-3 * (far[0] - near[0])))
