"""The highest point of a likelihood or a criterion, and a verdict on whether it is a maximum.

One search from the best start is enough for most samples of one or two parameters. The rest get *rounds* of
several searches. The first round starts from the data. Each later one starts about the best point so far, and
is followed by another only if it found a higher point.

A search also stops at places that are no maximum. On a *ridge* or a *plateau* the objective is flat in some
direction. At a *wall* the data become impossible. In a *spike* the density at some failure grows without end.
The verdict is a `cause`, a status code that is 0 for a true maximum.

`own` is whatever the objective needs of one sample.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.generic.point import FreeCoordinates
from weibull_jax.inference.search import Objective, maximise_each, scatter
from weibull_jax.model.status import Cause, Codes, cause_if, worst
from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.constraints import Fold
from weibull_jax.numerics.derivatives import Coordinates, covariance_steps
from weibull_jax.numerics.newton import Search
from weibull_jax.numerics.pytrees import Mask, Real, Whole, choose
from weibull_jax.runtime.batches import if_needed, repeat
from weibull_jax.runtime.stages import light_stage

FIRST_STARTS = 4  # that a thorough search takes from the data
_QUICK_STEPS, _THOROUGH_STEPS, _MOST_ROUNDS = 40, 100, 6
_ENOUGH = 1e-16  # a gain after which one more step leaves only rounding
_AGES_TRIED = 32  # for a parameter at which the hazard has a corner
_CLEAR = 3e3  # the greatest variance inflation factor at which one search is believed
_WIDEST = 1e3  # a log parameter's standard error. Beyond it the likelihood is flat to rounding
_SPIKE = 1e10  # a curvature in a log parameter, beyond any that data could give


class Starts(NamedTuple):
    """`points` has axes (start, coordinate), with the best first. A sample with a `cause` is not searched.

    `log_ages` is given where the objective has corners, so that each gap between ages may hold a maximum.
    """

    transform: FreeCoordinates
    points: Real
    cause: Codes
    log_ages: Real = None
    units: Real = np.inf


class Found(NamedTuple):
    """The highest point. `rival` is the next highest at which a search ended, `rival_fall` below it."""

    x: Coordinates
    value: Real
    hessian: Real
    cause: Codes
    rival: Coordinates
    rival_fall: Real


def search_once(objective: Objective, own: Any, starts: Starts) -> Found:
    return _judge_one(starts, maximise_each(objective, own, _first_search(starts)))


def search_thoroughly(objective: Objective, own: Any, starts: Starts) -> Found:
    def one_round(given: tuple[Any, Starts], state: _Round) -> _Round:
        return _next_round(given[1], state, maximise_each(objective, given[0], state.searches))

    return repeat(one_round, (own, starts), _first_round(starts)).found


def search_again(
    objective: Objective, own: Any, starts_of: Callable[[Any], Starts], found: Found, needed: Mask
) -> Found:
    """Search thoroughly, in the samples where that is needed."""

    def thorough(own: Any) -> Found:
        return search_thoroughly(objective, own, starts_of(own))

    return if_needed(thorough, own, needed, found, 256)


def is_doubtful(cause: Codes) -> Mask:
    """Say whether more searches might change a verdict: they cannot if the data alone gave it."""
    cause = cause if isinstance(cause, jax.core.Tracer) else np.asarray(cause)
    return (cause > 0) & (cause < int(Cause.NO_FAILURE_IN_A_PART))


@light_stage
def _first_search(starts: Starts) -> Search:
    return _searches(starts, starts.points[:1], most_steps=_QUICK_STEPS)


@light_stage
def _judge_one(starts: Starts, ends: Search) -> Found:
    end, start = jax.tree.map(lambda part: part[0], ends), starts.points[0]
    cause = worst(starts.cause, _verdict(end, starts, _CLEAR))
    x, at_best = jnp.where(cause == 0, end.top, start), end.at_best
    return Found(x, at_best.value, at_best.hessian, cause, x, jnp.inf + 0 * start[0])


class _Round(NamedTuple):
    """The state between two rounds.

    Attributes:
        searches: Those of the next round.
        found: The best point so far.
        score: Its height, plus a small lead if it is a true maximum. A spike scores far below any other.
        aside: How far from that point the first of the searches starts.
        count: The number of rounds so far.
    """

    searches: Search
    found: Found
    score: Real
    aside: Real
    count: Whole  # type: ignore[assignment]
    done: Mask


def _searches(starts: Starts, points: Real, held: Mask = None, skip: Mask = False, **course: Any) -> Search:
    """Start a search at each point. It keeps its `held` coordinates fixed at first."""

    def at(x: Coordinates, held: Mask, skip: Mask) -> Search:
        given = {"has_unit": starts.transform.has_unit, "enough": _ENOUGH, **course}
        return Search.at(x, held=held, releases=held.any(), skip=skip | (starts.cause > 0), **given)

    held = jnp.zeros(points.shape, bool) if held is None else held
    return jax.vmap(at)(points, held, jnp.broadcast_to(skip, len(points)))


def _round_size(starts: Starts) -> int:
    """Return the number of searches in a round. It leaves room for all the starts of `_variations`."""
    count, size = starts.points.shape
    return max(count + 3, 2 * size + 3, 4 * size - 4) + (0 if starts.log_ages is None else _AGES_TRIED)


@light_stage
def _first_round(starts: Starts) -> _Round:
    (count, size), first = starts.points.shape, starts.points[0]
    others = _round_size(starts) - count
    points = jnp.concatenate(
        [starts.points, starts.points[np.arange(others) % count] + scatter(others, size)]
    )
    lowest = -jnp.inf + 0 * first[0]
    nothing = Found(
        first, lowest, -jnp.eye(size), worst(starts.cause, Cause.NOT_CONVERGED.value), first, -lowest
    )
    searches = _searches(starts, points, most_steps=_THOROUGH_STEPS)
    return _Round(searches, nothing, lowest, 0 * first[0], jnp.int32(0), starts.cause > 0)


@light_stage
def _next_round(starts: Starts, state: _Round, ends: Search) -> _Round:
    """Take in the ends of one round's searches, and start those of the next."""
    transform, old, values = starts.transform, state.found, ends.at_best.value
    causes, tops = jax.vmap(lambda end: _verdict(end, starts))(ends), ends.top
    # Higher ground outranks a maximum, unless it is a spike, where the likelihood is unbounded.
    is_spike = jax.vmap(lambda end: _is_spike(end, transform))(ends)
    is_spike |= jax.vmap(
        lambda x: transform.base.family.is_spurious(transform.point(x).values, starts.units)
    )(tops)
    causes = jnp.where(is_spike & (causes != Cause.AT_A_WALL), Cause.RISES_TO_AN_EDGE.value, causes)
    lead = by_precision(1e-6, 1e-2)
    scores = jnp.where(is_spike, -1e30, values + jnp.where(causes == 0, lead, 0.0))
    best = jnp.argmax(scores)
    is_higher = scores[best] > state.score + 0.1 * lead
    new = old._replace(
        x=tops[best], value=values[best], hessian=ends.at_best.hessian[best], cause=causes[best]
    )
    found = choose(is_higher, new, old)

    # A flat ridge that curves can pass every test of the derivatives at one point near its crest.
    # Only a true maximum draws back the search that started a step aside.
    is_as_high = jnp.abs(values[0] - old.value) < by_precision(1e-8, 1e-4)
    gaps = jnp.abs(_unfolded(transform, tops[0]) - _unfolded(transform, old.x))
    stays_away = (state.aside > 0) & (gaps.sum() > 0.2 * state.aside)
    cause = jnp.where(~is_higher & is_as_high & stays_away, Cause.NOT_IDENTIFIED.value, found.cause)

    points = jnp.concatenate([tops, old.x[None], old.rival[None]])
    heights = jnp.append(jnp.where(is_spike, -jnp.inf, values), old.value - jnp.stack([0, old.rival_fall]))
    falls = jnp.where(found.value - heights > 10 * lead, found.value - heights, jnp.inf)
    found = found._replace(cause=cause, rival=points[jnp.argmin(falls)], rival_fall=falls.min())

    # Along a ridge there is always a little more to gain.
    goes_on = is_higher & ((cause == 0) | (state.count == 0) | (scores[best] > state.score + 1e-3))
    is_last = state.count + 1 >= _MOST_ROUNDS
    found = found._replace(cause=worst(cause, cause_if(goes_on & is_last, Cause.SEVERAL_MAXIMA)))
    points, held, aside = _variations(starts, found, state.count)
    done = ~goes_on | is_last
    searches = _searches(starts, points, held, done, most_steps=_THOROUGH_STEPS)
    after = _Round(
        searches, found, jnp.where(is_higher, scores[best], state.score), aside, state.count + 1, done
    )
    return choose(state.done, state, after)


def _variations(starts: Starts, found: Found, turn: Whole) -> tuple[Real, Mask, Real]:
    """Return starts about the best point, the coordinates that each holds at first, and the step `aside`.

    The first is a step the flattest way. Then each parameter is moved down and up, to its bounds if it has
    two, and held there until the others have followed. The rest are scattered.
    """
    transform, x, size = starts.transform, found.x, len(found.x)
    steps = covariance_steps(found.hessian, forced=True)
    flattest = steps[jnp.argmax(jnp.abs(steps).sum(1))]
    step = flattest * jnp.minimum(0.5, 0.3 / jnp.where(transform.has_unit, 0.0, jnp.abs(flattest)).max())
    step = jnp.where((found.cause == 0) & ~_is_on_bound(transform, x), step, 0.0)

    reach = 3 * jnp.sqrt((steps**2).sum(0))
    reach = jnp.where(transform.has_unit, reach, jnp.clip(reach, 0.4, 2.5))
    moved = jnp.stack([_moved(*each) for each in zip(transform.constraints, x, reach, strict=True)])
    held = np.repeat(np.eye(size, dtype=bool), 2, 0)
    points = [x + step[None], jnp.where(held, moved.reshape(-1, 1), x)]
    masks: list[Mask] = [np.zeros((1, size), bool), held]
    if starts.log_ages is not None:
        ages = jnp.exp(starts.log_ages[:: len(starts.log_ages) // _AGES_TRIED])
        values = jnp.stack([transform.point(x).value(name) for name in transform.names])
        nearness = jnp.nan_to_num(jnp.abs(jnp.log(values[:, None] / ages)).min(1), nan=jnp.inf)
        # The parameters that might be ages take turns, starting with the likeliest.
        is_chosen = jnp.argsort(nearness)[np.arange(_AGES_TRIED) % 4 // 3 % size][:, None] == np.arange(size)
        at_ages = jax.vmap(lambda age: transform.locate(dict.fromkeys(transform.names, age * 0.999), x))(ages)
        points, masks = [*points, jnp.where(is_chosen, at_ages, x)], [*masks, is_chosen]
    others = _round_size(starts) - sum(map(len, points))
    offsets = scatter(_MOST_ROUNDS * others, size, seed=2).reshape(_MOST_ROUNDS, others, size)
    points, masks = [*points, x + jnp.asarray(offsets)[turn]], [*masks, np.zeros((others, size), bool)]
    return jnp.concatenate(points), jnp.concatenate(masks), jnp.abs(step).sum()


def _moved(ends: Any, x: Real, reach: Real) -> Real:
    """Return the two values at which to hold one coordinate: one lower and one higher."""
    if isinstance(ends, Fold):  # just off the bound, where there is a slope to follow
        return jnp.stack([0.01, 0.5 * np.pi - 0.01 if all(ends.closed) else jnp.abs(x) + 1])
    is_two_sided = ends.low is not None and ends.high is not None
    return floats([-5.0, 5.0]) if is_two_sided else x + reach * floats([-1.0, 1.0])


def _unfolded(transform: FreeCoordinates, x: Coordinates) -> Coordinates:
    """Return coordinates in which a point and its mirror image in a fold are the same."""
    return jnp.where(transform.is_fold, jnp.abs(x - transform.nearest_ends(x)), x)


def _is_on_bound(transform: FreeCoordinates, x: Coordinates) -> Mask:
    return (jnp.abs(x - transform.nearest_ends(x)) < 1e-4).any()


def _is_spike(end: Search, transform: FreeCoordinates) -> Mask:
    """Say whether a search climbed into a place where the density at some failure grows without end."""
    unit = jnp.where(transform.has_unit, jnp.abs(end.best), 1.0)
    is_narrow = (jnp.abs(jnp.diag(end.at_best.hessian)) * unit**2 > by_precision(_SPIKE, 1e5)).any()
    return is_narrow & (~end.found | _is_on_bound(transform, end.best))


def _verdict(end: Search, starts: Starts, most_inflation: float = 1e10) -> Codes:
    """Tell a maximum from a point on a ridge, on a plateau or at a wall, where a search stops too."""
    hessian, is_log = end.at_best.hessian, ~starts.transform.has_unit
    variances = (covariance_steps(hessian, forced=True) ** 2).sum(0)
    # Each variance, over what it would be with the other parameters known.
    inflation = jnp.abs(jnp.diag(hessian)) * variances
    is_singular = ~(
        (inflation < by_precision(most_inflation, min(most_inflation, 1e5))) & (inflation > 1e-3)
    ).all()
    is_flat = (is_log & ~(variances < _WIDEST**2)).any()
    # A positive parameter that has moved by a factor of exp(8) is taken to be heading for 0 or infinity.
    has_run_off = (is_log & (jnp.abs(end.best - starts.points[0]) > 8)).any()
    cause = jnp.where(
        is_singular & ~has_run_off,
        Cause.NOT_IDENTIFIED.value,
        cause_if(~end.found | is_flat | is_singular, Cause.RISES_TO_AN_EDGE),
    )
    cause = jnp.where(end.is_at_wall & ~has_run_off, Cause.AT_A_WALL.value, cause)
    return jnp.where(end.at_best.value > -jnp.inf, cause, Cause.NOT_CONVERGED.value).astype(jnp.int32)
