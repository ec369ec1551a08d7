"""The one probe for the corners and jumps of a user's loss, target or prior.

The function's trace gives its *switches*, the numbers whose signs choose its branches. The probe evaluates
them along *lines* of points, which cross many orders of magnitude. It closes in on each change of sign, and
compares the value, the slope and the curvature on its two sides. Where the trace hides its branches, as in a
`while_loop`, the worst is assumed.

A loss is told from a target or a prior by its `arguments`, which are a count and not names.
"""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.pytrees import Mask, Real, Whole
from weibull_jax.numerics.roots import bisect
from weibull_jax.runtime.stages import on_host, stage
from weibull_jax.tracing.primitives import Kind, operation
from weibull_jax.tracing.programs import equations
from weibull_jax.tracing.switches import hidden, may_branch, visible_switches
from weibull_jax.tracing.user_function import Code, UserFunction

# The values are not round, so that none falls exactly on a break that a user wrote.
_TRUTHS = np.array([1.3e-6, 2.3e-3, 0.37, 0.9, 23.0, 1700.0, 3.1e5, 4.7e8])
_GAPS = np.geomspace(1e-5, 0.6, 60)
_RATIOS = np.concatenate(
    [np.geomspace(1e-6, 0.39, 90), 1 - _GAPS[::-1], 1 + _GAPS, np.geomspace(1.63, 1e12, 150)]
)
_SHAPES, _SIZES = np.geomspace(1.1e-3, 900.0, len(_RATIOS)), np.geomspace(1.3e-12, 1.1e15, len(_RATIOS))
_MOST_SETTINGS = 64  # of the other parameters, while one varies. That is all of them for up to four
_MOST_CHANGES = 256  # of sign, to examine
_ZOOMS = 2  # closer looks at the places where a switch nears zero


class Roughness(NamedTuple):
    """What the probe found. `kink_at_truth`, `convex` and `several_minima` describe a loss."""

    jump: bool = False
    corner: bool = False
    bend: bool = False  # the curvature jumps, as in Huber's loss
    kink_at_truth: bool = False
    convex: bool = True  # in the estimate, its log or its reciprocal: then any minimum is the least
    several_minima: bool = False
    hidden: bool = False  # it may break at places that cannot be found

    @property
    def is_rough(self) -> bool:
        return self.jump or self.corner or self.bend

    @property
    def needs_search(self) -> bool:
        """Whether a loss's estimate must be searched for, since a zero of its slope may not be it."""
        return self.is_rough or not self.convex


def roughness(function: UserFunction) -> Roughness:
    with on_host():
        program = function.code.program
        if program is None or program.invars[0].aval.dtype != np.float64:
            function = function.frozen()
        return _probe(function.code, tuple((number.shape, number.dtype) for number in function.captured))


@lru_cache(maxsize=256)
def _probe(code: Code, captured: tuple[tuple[tuple[int, ...], np.dtype], ...]) -> Roughness:
    """Probe a trace, given the shape and type of each number that it has captured.

    Those are being traced by the caller and have no value yet, so ordinary, small and large ones stand in.
    """

    def given(size: float, growth: float) -> Roughness:
        numbers = (size * (1 + growth * turn) for turn in itertools.count())
        stand_ins = [np.fromiter(numbers, float, math.prod(shape)).reshape(shape) for shape, _ in captured]
        kinds = [kind for _, kind in captured]
        return _along_lines(UserFunction(code, tuple(map(np.ndarray.astype, stand_ins, kinds))))

    unseen = hidden(UserFunction(code))
    if Kind.JUMP in unseen and not isinstance(code.arguments, int):
        return Roughness(jump=True, corner=True, bend=True, hidden=True)  # no probe could add to this
    found = [given(0.7, 0.0)]
    if captured and may_branch(UserFunction(code)):
        found += [given(size, 0.37) for size in (0.013, 0.7, 41.0)]
    if unseen:
        found.append(Roughness(jump=Kind.JUMP in unseen, corner=True, bend=True, hidden=True))
    breaks = ("jump", "corner", "bend", "kink_at_truth", "hidden")
    return found[0]._replace(**{name: any(getattr(each, name) for each in found) for name in breaks})


def _along_lines(function: UserFunction) -> Roughness:
    arguments, branches = function.code.arguments, may_branch(function)
    if not (branches or isinstance(arguments, int)):
        return Roughness()
    if any(operation(each).kind is Kind.REVERSE_RULE for each in equations(function.code.program)):
        raise InputError(
            f"the function {function!r} uses jax.custom_vjp, which gives no forward derivatives, and those "
            "are needed here. Give it its derivative with jax.custom_jvp instead."
        )
    lines = _loss_lines() if isinstance(arguments, int) else _parameter_lines(arguments)
    slopes, values = map(np.asarray, _survey(lines, function=function, branches=branches))
    found = _shape_of_loss(lines, slopes) if isinstance(arguments, int) else Roughness()
    surveys = [(lines, values)]
    while len(surveys) <= _ZOOMS and (closer := _about_near_misses(*surveys[-1])) is not None:
        surveys.append((closer, np.asarray(_survey(closer, function=function, branches=branches)[1])))
    lines, values = map(np.concatenate, zip(*surveys, strict=True))
    is_above, is_below = values > 0, values <= 0  # NaN is neither
    line, point, switch = np.nonzero(
        (is_above[:, 1:] & is_below[:, :-1]) | (is_below[:, 1:] & is_above[:, :-1])
    )
    if not len(line):
        return found
    chosen = np.linspace(0, len(line) - 1, _MOST_CHANGES).round().astype(int)
    starts, ends = (lines[line[chosen], point[chosen] + step] for step in (0, 1))
    places, breaks = map(np.asarray, _examine(starts, ends, switch[chosen], function=function))
    at_truth = np.abs(places[:, 0] - places[:, -1]) < 1e-9 * np.abs(places[:, 0])
    jump, corner, bend = (bool(each.any()) for each in breaks.T)
    kinked = isinstance(arguments, int) and bool((at_truth & breaks[:, 1:].any(1)).any())
    return found._replace(jump=jump, corner=corner, bend=bend, kink_at_truth=kinked)


def _about_near_misses(lines: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """Return as many new lines, across places where a switch nears zero and turns back; or None.

    It may have crossed zero twice there, between two points.
    """
    before, here, after = values[:, :-2], values[:, 1:-1], values[:, 2:]
    with np.errstate(all="ignore"):
        gentler, steeper = np.minimum(before / here, after / here), np.maximum(before / here, after / here)
    line, point, switch = np.nonzero((gentler >= 1) & (steeper > 1.5) & (here != 0))
    if not len(line):
        return None
    order = np.argsort(switch, kind="stable")
    chosen = order[np.linspace(0, len(line) - 1, len(lines)).round().astype(int)]
    starts, ends = (lines[line[chosen], point[chosen] + step] for step in (0, 2))
    return np.linspace(starts, ends, lines.shape[1], axis=1)


def _loss_lines() -> np.ndarray:
    """Return lines with axes (line, point, argument). The first vary the estimate about a positive truth."""
    lines = [(truth * _RATIOS, truth + 0 * _RATIOS) for truth in (*_TRUTHS, -0.61)]
    lines += [(truth + side * _SIZES, truth + 0 * _SIZES) for truth in (0.41, 1900.0) for side in (-1, 1)]
    lines += [(ratio * _SIZES, _SIZES) for ratio in (0.83, 1.21, -0.37)]
    return np.array(lines).swapaxes(1, 2)


def _parameter_lines(names: tuple[str, ...]) -> np.ndarray:
    """Return lines along each parameter in turn, with the others held at small, ordinary and large values."""
    along: list[Any] = [_SHAPES if name == "shape" else _SIZES for name in names]
    held = [(0.47, 1.23, 3.7) if name == "shape" else (2.3e-3, 1.31, 77.0, 3.1e4) for name in names]
    lines = [
        np.stack(np.broadcast_arrays(*others[:i], along[i], *others[i:]), -1)
        for i in range(len(names))
        for others in _settings(held[:i] + held[i + 1 :])
    ]
    return np.array(lines)


def _settings(choices: Sequence[tuple[float, ...]]) -> list[tuple[float, ...]]:
    """Return all ways to take one value from each, or a fixed sample of them if they are too many.

    The sample uses each value equally often, and so shows nearly every pair of values.
    """
    if math.prod(map(len, choices)) <= _MOST_SETTINGS:
        return list(itertools.product(*choices))
    shuffled = np.random.default_rng(0).permutation
    return list(zip(*(shuffled(np.resize(values, _MOST_SETTINGS)) for values in choices), strict=True))


def _shape_of_loss(lines: np.ndarray, slopes: np.ndarray) -> Roughness:
    """Tell from its slopes whether a loss is convex, and whether it has several minima."""
    estimates, slopes = lines[: len(_TRUTHS), :, 0], slopes[: len(_TRUTHS)]
    with np.errstate(all="ignore"):
        # Up to sign, these are the slopes in the estimate, in its log and in its reciprocal.
        scaled = [slopes * estimates**power for power in range(3)]
        convex = any(not (np.diff(each) < -1e-6 * np.abs(each[:, 1:])).any() for each in scaled)
        clear = np.abs(slopes * estimates) > 1e-12
    turns = [np.diff(np.sign(row[kept])) for row, kept in zip(slopes, clear, strict=True)]
    return Roughness(convex=convex, several_minima=any((turn > 0).sum() > 1 for turn in turns))


@stage
def _survey(lines: Real, *, function: UserFunction, branches: bool) -> tuple[Real, Real]:
    """Return a loss's slope in the estimate, and each switch, at every point."""

    def at(point: Real) -> tuple[Real, Real]:
        is_loss = isinstance(function.code.arguments, int)
        slope = with_slope(lambda x: function(x, *point[1:]), point[0])[1] if is_loss else 0.0
        return slope, visible_switches(function, *point) if branches else jnp.ones(1)

    return jax.vmap(jax.vmap(at))(lines)


@stage
def _examine(starts: Real, ends: Real, chosen: Whole, *, function: UserFunction) -> tuple[Real, Mask]:
    """Find where each chosen switch changes sign, and whether value, slope and curvature jump there."""

    def one(start: Real, end: Real, switch: Whole) -> tuple[Real, Mask]:
        def is_positive(x: Real) -> Mask:
            return visible_switches(function, *(start + x * (end - start)))[switch] > 0

        def derivatives(x: Real) -> Real:
            def along(x: Real) -> tuple[Real, Real]:
                return with_slope(lambda x: function(*(start + x * (end - start))), x)

            try:
                (value, slope), (_, bend) = with_slope(along, x)
            except NotImplementedError:  # JAX lacks the second derivative, so nothing else will use it
                (value, slope), bend = along(x), 0.0
            return jnp.stack([value, slope, bend])

        first = is_positive(0.0)
        x = bisect(lambda x: is_positive(x) == first, 0.0, 1.0, 55)[0]
        gap = jnp.maximum(1e-7, 1e-13 * jnp.abs(start).max() / jnp.abs(end - start).max())
        near_left, near_right, left, right = jax.vmap(derivatives)(x + gap * np.array([-1, 1, -1e3, 1e3]))
        # Across a gap 1,000 times narrower, a smooth function changes 1,000 times less.
        narrow, size = jnp.abs(near_right - near_left), jnp.maximum(jnp.abs(left), jnp.abs(right))
        wide = jnp.abs(right - near_right) + jnp.abs(near_left - left)
        broken = narrow > 0.05 * wide + 1e-9 * size + 1e-13 * (size[0] + 1) * np.array([1.0, 1.0, 0.0])
        walled = jnp.isinf(near_left[0] + near_right[0]) & (gap < 1e-4)  # such as the edge of a prior
        return start + x * (end - start), broken.at[0].set(broken[0] | walled) & (gap < 1e-4)

    return jax.vmap(one)(starts, ends, chosen)


def branches_between(function: UserFunction, *values: Real) -> Mask:
    """Say whether a function may take different branches among points: a vector of each argument."""
    if hidden(function):
        return jnp.asarray(True)
    found = jax.vmap(lambda *point: visible_switches(function, *point))(*jnp.broadcast_arrays(*values))
    # A switch that comes near zero may cross it twice between two points.
    is_near = jnp.abs(found).min(0) < 0.15 * (found.max(0) - found.min(0))
    return (is_near | ((found > 0).any(0) & (found <= 0).any(0))).any()
