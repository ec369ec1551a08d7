"""Roots of functions of one variable.

`find_root` takes secant steps, for a scalar function whose slope is not at hand. `rising_roots` takes
Newton's steps on a whole array, as for quantiles. Both are *implicit*: a root's derivatives come from the
equation f = 0, and not from the steps that found it. `bisect` and `crossing` start from a known *bracket*, an
interval that holds the root.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.elementary import fast_log
from weibull_jax.numerics.pytrees import Mask, Real, Whole, choose

Function = Callable[[Real], Real]
_PLAIN_STEPS = 16
_MAX_STEPS = 200


class _Search(NamedTuple):
    """The state of `_secant`: the next point, the last one and the step before it, and the bracket."""

    x: Real
    last_x: Real
    last_value: Real
    older_step: Real
    low: Real
    high: Real
    blocked: Mask  # the bracket ends at a NaN, so it may hold no root
    steps: Whole
    found: Mask
    done: Mask


def implicit_root(
    f: Function, start: Real, solve: Callable[[Function, Real], tuple[Real, Mask]]
) -> tuple[Real, Mask]:
    """Return `solve(f, start)`, a root and whether it was found, with the derivatives that f = 0 implies."""

    def solve_in_floats(g: Function, x: Real) -> tuple[Real, Real]:
        root, found = solve(g, x)
        return root, found.astype(root.dtype)  # JAX 0.10 cannot differentiate past a boolean here

    def divide(linear: Function, y: Real) -> Real:
        slope = linear(jnp.ones_like(y))
        return y / jnp.where(slope == 0, jnp.inf, slope)

    root, found = jax.lax.custom_root(f, start, solve_in_floats, divide, has_aux=True)
    return root, found > 0


def find_root(
    f: Function,
    *,
    reach: float = 1e30,
    tolerance: float | None = None,
    unit_slope: bool = False,
    has_derivatives: bool = True,
) -> tuple[Real, Mask]:
    """Return a point near 0 at which f rises through zero, and whether one was found.

    The caller scales x so that 1 is a fair first step. With `unit_slope`, f has a slope near 1 too.
    Without a root within `reach`, the result is the last point tried. Derivatives cost two more traces of f.
    """

    def solve(g: Function, start: Real) -> tuple[Real, Mask]:
        end = _secant(g, start, reach, tolerance or by_precision(1e-11, 1e-4), unit_slope)
        return end.x, end.found

    return implicit_root(f, jnp.zeros(()), solve) if has_derivatives else solve(f, jnp.zeros(()))


def _secant(f: Function, start: Real, reach: Real, tolerance: float, unit_slope: bool) -> _Search:
    """Take secant steps, growing until the root is bracketed and bisecting when they stall."""

    def step(s: _Search) -> _Search:
        value = f(s.x)
        last_step = s.x - s.last_x
        invalid = jnp.isnan(value)
        rightwards = jnp.where(invalid, last_step < 0, value < 0)
        low, high = jnp.where(rightwards, s.x, s.low), jnp.where(rightwards, s.high, s.x)
        blocked = invalid | (s.blocked & (rightwards == (last_step > 0)))
        sign = jnp.where(rightwards, 1.0, -1.0)
        small = tolerance * jnp.maximum(1.0, jnp.abs(s.x))

        # A distance towards the root. It is `settled` if it is tiny, and comes from two close points.
        secant = sign * -value * last_step / (value - s.last_value)
        usable = (secant >= 0) & jnp.isfinite(s.last_value)
        local = jnp.abs(last_step) < small / tolerance**0.6
        settled = usable & local & (secant < small)
        secant = jnp.where(settled, secant, jnp.maximum(secant, small))
        furthest = jnp.maximum(4 * jnp.abs(last_step), 1.0)
        crawling = (secant > 0.5 * jnp.abs(last_step)) & (s.steps > 3)
        growing = jnp.where(usable & ~crawling, jnp.minimum(secant, furthest), furthest)
        first = jnp.clip(jnp.abs(value), small, 2.0) if unit_slope else 1.0
        inside = usable & (secant < high - low) & (secant < 0.5 * jnp.abs(s.older_step))
        shrinking = jnp.where(inside | settled, secant, 0.5 * (high - low))
        distance = jnp.where(jnp.isfinite(high - low), shrinking, jnp.where(s.steps == 0, first, growing))
        x = jnp.where(value == 0, s.x, jnp.clip(s.x + sign * distance, -reach, reach))

        closed = high - low < small
        found = (value == 0) | settled | (closed & ~blocked)
        done = found | closed | (x == s.x) | (invalid & (s.steps == 0)) | (s.steps >= _MAX_STEPS)
        older = jnp.where(s.steps == 0, jnp.inf, last_step)
        return _Search(x, s.x, value, older, low, high, blocked, s.steps + 1, found, done)

    far, no = jnp.full_like(start, jnp.inf), jnp.asarray(False)
    begin = _Search(start, start, far, far, -far, far, no, jnp.asarray(0), no, no)
    return jax.lax.while_loop(lambda s: ~s.done, step, begin)


def bisect(is_before: Callable[[Real], Mask], low: Real, high: Real, steps: int) -> tuple[Real, Real]:
    """Narrow, element by element, a bracket of the point at which a condition stops holding."""

    def halve(_: int, ends: tuple[Real, Real]) -> tuple[Real, Real]:
        middle = 0.5 * (ends[0] + ends[1])
        beyond = is_before(middle)
        return jnp.where(beyond, middle, ends[0]), jnp.where(beyond, ends[1], middle)

    return jax.lax.fori_loop(0, steps, halve, (low, high)) if steps else (low, high)


def crossing(f: Function, low: Real, high: Real, bisections: int) -> Real:
    """Return, element by element, where f changes sign between two ends. A linear f needs no bisection."""
    negative_at_low = f(low) < 0
    ends = bisect(lambda x: (f(x) < 0) == negative_at_low, *jax.lax.stop_gradient((low, high)), bisections)
    x = 0.5 * (ends[0] + ends[1])
    for _ in range(2 if bisections else 1):  # Newton's steps carry the derivatives
        value, slope = with_slope(f, x)
        usable = (slope != 0) & jnp.isfinite(value) & jnp.isfinite(slope)
        x = jnp.clip(x - jnp.where(usable, value, 0.0) / jnp.where(usable, slope, 1.0), low, high)
    return x


class _Steps(NamedTuple):
    """`x` lies a `move` beyond the last sound point, at which the function had this value and slope."""

    x: Real
    value: Real
    slope: Real
    move: Real
    count: Whole  # type: ignore[assignment]


class _Bracket(NamedTuple):
    """The state of the bracketed steps in `rising_roots`."""

    x: Real
    low: Real
    high: Real
    last_move: Real
    is_blocked: Mask  # the bracket ends at a NaN, so it may hold no root
    done: Mask
    steps: Whole


def rising_roots(f: Function, start: Real, reach: float) -> Real:
    """Return, element by element, the zero of a rising f: infinite if there is none within `reach` of 0.

    Newton's steps serve while they close in, and bisection otherwise. The search backs away from a NaN, and
    gives NaN if the zero lies beyond one.
    """
    close = by_precision(1e-8, 1e-4)  # the last step then squares it

    def solve(g: Function, x: Real) -> Real:
        def step(s: _Bracket) -> _Bracket:
            value, slope = with_slope(g, s.x)
            is_below = jnp.where(jnp.isnan(value), s.last_move < 0, value < 0)
            low, high = jnp.where(is_below, s.x, s.low), jnp.where(is_below, s.high, s.x)
            newton, is_bracketed = -value / slope, jnp.isfinite(high - low)
            # Within a bracket each move must be shorter than the last. Until then, moves may grow.
            growth, extra = jnp.where(is_bracketed, 0.9, 4.0), jnp.where(is_bracketed, 0, 4.0)
            longest = jnp.abs(s.last_move) * growth + extra
            is_safe = (s.x + newton >= low) & (s.x + newton <= high) & (jnp.abs(newton) <= longest)
            is_safe &= jnp.isfinite(slope)
            fallback = jnp.where(
                is_bracketed, 0.5 * (low + high) - s.x, jnp.where(is_below, longest, -longest)
            )
            move = jnp.where(is_safe, newton, fallback)
            x = jnp.clip(s.x + move, -reach, reach)
            is_close = is_safe & (jnp.abs(value) < close)
            done = is_close | (jnp.abs(x - s.x) <= by_precision(1e-15, 1e-7) * jnp.abs(x))
            is_blocked = ~is_close & (jnp.isnan(value) | (s.is_blocked & (is_below == (s.last_move > 0))))
            new = choose(s.done, s, _Bracket(x, low, high, move, is_blocked, done, s.steps))
            return new._replace(steps=s.steps + 1)

        def plain_step(old: _Steps) -> _Steps:
            value, slope = with_slope(g, old.x)
            # A log hazard is often an exponential in the log age, down which Newton's steps would only creep.
            # So take the slope to change at the rate that it has just shown.
            newton = -value / slope
            bend = jnp.nan_to_num(
                fast_log(slope / old.slope) / old.move * newton, nan=0.0, neginf=0.0, posinf=0.0
            )
            bend = jnp.where(old.move == 0, 0.0, jnp.maximum(bend, -0.9))
            move = newton * jnp.where(jnp.abs(bend) < 1e-4, 1 - 0.5 * bend, fast_log(1 + bend) / bend)
            longest = 2 + 2 * jnp.abs(old.move)
            is_sound = (jnp.abs(newton) < jnp.inf) & (slope > 1e-30) & (slope < 1e30)
            move = jnp.where(is_sound, jnp.clip(move, -longest, longest), 0.4 * old.move)
            x = jnp.where(is_sound, old.x, old.x - old.move) + move
            value = jnp.where(is_sound, value, jnp.where(move == 0, jnp.nan, jnp.inf))
            return _Steps(x, value, jnp.where(is_sound, slope, old.slope), move, old.count + 1)

        # Most roots need no bracket, whose upkeep costs several times the function.
        far = jnp.full_like(x, jnp.inf)
        near, value, *_ = jax.lax.while_loop(
            lambda s: (jnp.abs(s.value) >= close).any() & (s.count < _PLAIN_STEPS),
            plain_step,
            _Steps(x, far, jnp.ones_like(x), jnp.zeros_like(x), jnp.int32(0)),
        )
        is_found = (jnp.abs(value) < close) & (jnp.abs(near) < reach)
        no, done = jnp.zeros_like(is_found), is_found | jnp.isnan(x)
        begin = _Bracket(jnp.where(is_found, near, x), -far, far, jnp.zeros_like(x), no, done, jnp.int32(0))
        end = jax.lax.while_loop(lambda s: ~s.done.all() & (s.steps < _MAX_STEPS), step, begin)
        return jnp.where(end.done & ~end.is_blocked, end.x, jnp.nan)

    def divide(linear: Function, y: Real) -> Real:
        slope = linear(jnp.ones_like(y))
        return y / jnp.where(slope > 0, slope, jnp.inf)

    root = jax.lax.custom_root(f, start, solve, divide)
    return jnp.where(jnp.abs(root) >= reach, jnp.where(root > 0, jnp.inf, -jnp.inf), root)
