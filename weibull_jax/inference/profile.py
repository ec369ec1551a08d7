"""Likelihood-ratio bounds for any family, by pulling the maximum along the target's profile.

The *profile* is the greatest log-likelihood at each value of the target. A bound lies where it has fallen
from its top to the *floor* that the level sets. A point's *distance* is how far the target's link there,
usually its logarithm, lies from its MLE, in standard errors.

For every goal, the maximum of log L - stiffness (distance - goal)^2 / 2 lies on the profile. Finding that
maximum is a *pull*, and is an ordinary search with no constraint. Newton's method then adjusts the goal from
pull to pull, until the profile is at the floor.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from weibull_jax.inference.answers import Interval, overflow
from weibull_jax.inference.delta_method import first_order_only, ratio_drop
from weibull_jax.inference.likelihood import Likelihood, Parameterisation
from weibull_jax.inference.search import advance
from weibull_jax.model.any_target import LinkOnly
from weibull_jax.model.status import Cause, Codes, cause_if, has_value, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.derivatives import Coordinates, Derivatives, covariance_steps, times, total
from weibull_jax.numerics.newton import Search
from weibull_jax.numerics.pytrees import Mask, Real, Whole, choose
from weibull_jax.runtime.batches import is_abstract, repeat_each
from weibull_jax.runtime.stages import light_stage, narrow_stage, stage

_STIFFNESS = 10.0  # of the first pull, against the likelihood's own curvature
_MOST_PULLS = 40
# In standard errors. The long ones find a branch along which the family nears another, as a Burr a Pareto.
_DETOURS = (1.0, -1.0, 3.0, -3.0)
# An end is open if the profile is still above the floor so far out: in standard errors, or in a logarithm.
_FURTHEST, _FURTHEST_LOG = 1e4, 60.0


class Peak(NamedTuple):
    """The Hessian at the MLE, and the next highest local maximum, which lies `rival_fall` below it."""

    hessian: Real
    rival: Coordinates
    rival_fall: Real
    is_on_bound: Mask


class _Aim(NamedTuple):
    """What stays the same in the search for one end.

    Attributes:
        summit: Where it starts: the MLE or, if `is_rival`, its rival.
        side: -1 for the lower end, and 1 for the upper.
        axis: 1 in the coordinate that stands for the target, if one does.
        is_log: Whether the link is a logarithm, so that a change of 60 is as good as infinite.
        steps: The MLE's `covariance_steps`.
        detour: An offset to the first move, so that it may reach another branch of the profile.
        leash: The most that the first move may change a coordinate that has no unit.
        top: The log-likelihood at the summit.
        floor: The log-likelihood at a bound.
        centre: The link at the summit. The first step of the search sets it, `se` and `lean`.
        se: Its standard error.
        lean: The change of the coordinates that moves the distance by 1, if the likelihood were normal.
    """

    summit: Coordinates
    is_rival: Mask
    side: Real
    axis: Real
    is_log: Mask
    steps: Real
    detour: Coordinates
    leash: Real
    top: Real
    floor: Real
    centre: Real
    se: Real
    lean: Coordinates

    def distance(self, link: Real) -> Real:
        return self.side * (link - self.centre) / self.se

    @property
    def score(self) -> Real:
        """The distance of the bound, if the likelihood were normal."""
        return jnp.sqrt(2 * (self.top - self.floor))


class _Goal(NamedTuple):
    """What the next pull aims at, and what the last pull that ended on the profile found.

    Attributes:
        goal: The distance in the penalty. It lies a little beyond `wants`, since the likelihood pulls back.
        wants: The distance at which the pull should end.
        stiffness: The weight of the penalty.
        low: The greatest distance at which the profile was above the floor.
        high: A distance at which it was below the floor, or infinity. The bound lies between the two.
        x: Where the last pull ended.
        force: The rate at which the profile falls there, per unit of distance.
        end: The distance of the bound, or NaN until that is known.
        is_closed: Whether the profile reaches the floor at `end`. If not, the interval is open there.
        last: The last pull's goal, and the square root of twice its fall, for a secant step.
    """

    goal: Real
    wants: Real
    stiffness: Real
    low: Real
    high: Real
    x: Coordinates
    force: Real
    end: Real
    is_closed: Mask
    last: Real


class _Pull(NamedTuple):
    """The state of the search for one end.

    Attributes:
        search: Newton's search within the present pull.
        reached: The distance at that search's best point.
        height: The log-likelihood there.
        seen: The greatest distance of any point tried that lay above the floor. The bound can be no nearer.
        count: The pulls so far.
    """

    aim: _Aim
    goal: _Goal
    search: Search
    reached: Real
    height: Real
    seen: Real
    count: Whole  # type: ignore[assignment]
    done: Mask


def profile_interval(
    likelihood: Likelihood, peak: Peak, target: Target, level: Real, may_leap: bool, may_branch: bool
) -> Interval:
    """Return a target's likelihood-ratio interval.

    A target that `may_leap` to infinity, as a mean may, could do so where no local search would look. So it
    is also evaluated at *witnesses*: the points at each parameter's own bounds. If the profile `may_branch`,
    more searches set out, each with a detour, and the outermost end counts.
    """
    transform = likelihood.parameterisation()
    still = jax.lax.stop_gradient(target) if is_abstract(target) else target

    def pulled(link: Callable[..., Derivatives], along_axes: bool) -> _Pull:
        own = likelihood.cause, likelihood.log_likelihood, transform, peak
        first = _first_pulls(
            *own,
            level=level,
            is_log=np.bool_(not target.may_be_zero),
            along_axes=along_axes,
            may_branch=may_branch,
        )
        return repeat_each(Partial(_step, link), (likelihood, transform), first)

    pulls, witnesses = pulled(Partial(_of_target, still), False), None
    if may_leap:
        extremes = pulled(lambda _, x, axis: _coordinate(x, axis), True).goal
        witnesses = _links_at(transform, extremes, target=still)
    links = _ends(pulls, witnesses)
    if is_abstract(likelihood, target, level):
        links = _with_derivatives(links, likelihood, pulls, target=target, level=level)
    return _interval(likelihood.cause, links, pulls.aim.centre, target=LinkOnly.of(target))


def _step(
    link_at: Callable[..., Derivatives], own: tuple[Likelihood, Parameterisation], pull: _Pull
) -> _Pull:
    (likelihood, transform), x = own, pull.search.trial
    here, link = likelihood.derivatives(transform, x), link_at(transform, x, pull.aim.axis)
    aim, pulled = _with_penalty(pull.aim, pull.goal, transform, here, link)
    return _next_pull(pull._replace(aim=aim), advance(pull.search, pulled), transform, here.value, link.value)


def _of_target(target: Target, transform: Parameterisation, x: Coordinates, axis: Real) -> Derivatives:
    return _link(transform, x, target=target)


@narrow_stage
def _link(transform: Parameterisation, x: Coordinates, *, target: Target) -> Derivatives:
    return transform.derivatives(lambda x: target.link(transform.point(x)), x)


@stage
def _coordinate(x: Coordinates, axis: Real) -> Derivatives:
    return Derivatives(total(x * axis), axis, jnp.zeros((len(x), len(x)), x.dtype))


@light_stage
def _links_at(transform: Parameterisation, extremes: _Goal, *, target: Target) -> Real:
    links = jax.vmap(lambda x: target.link(transform.point(x)))(extremes.x)
    return jnp.where(jnp.isnan(extremes.end), jnp.nan, links)


@light_stage
def _first_pulls(
    cause: Codes,
    top: Real,
    transform: Parameterisation,
    peak: Peak,
    *,
    level: Real,
    is_log: Mask,
    along_axes: bool,
    may_branch: bool,
) -> _Pull:
    """Return the first state of each search, in pairs for the lower and the upper end.

    The pairs start from the MLE, from its rival, and then from the MLE with each detour. With `along_axes`,
    there is instead one pair for each coordinate, which stands for the target.
    """
    top, transform, peak, drop = jax.lax.stop_gradient((top, transform, peak, ratio_drop(level)))
    zero, size, steps = jnp.zeros_like(top), len(peak.rival), covariance_steps(peak.hessian, forced=True)

    def first(side: Real, is_rival: Mask, axis: Real, detour: Real, leash: Real) -> _Pull:
        x, fall = choose(is_rival, (peak.rival, peak.rival_fall), (transform.origin, zero))
        has_log = ~(axis * transform.has_unit).any() if along_axes else is_log
        unknown, no = zero + jnp.nan, jnp.asarray(False)
        aim = _Aim(
            summit=x,
            is_rival=is_rival,
            side=side,
            axis=axis,
            is_log=has_log,
            steps=steps,
            detour=detour,
            leash=leash,
            top=top - fall,
            floor=top - drop,
            centre=unknown,
            se=zero,
            lean=0 * x,
        )
        goal = _Goal(
            goal=zero,
            wants=zero,
            stiffness=zero + _STIFFNESS,
            low=zero,
            high=zero + jnp.inf,
            x=x,
            force=zero,
            end=unknown,
            is_closed=no,
            last=unknown * np.ones(2),
        )
        search, skip = Search.at(x, has_unit=transform.has_unit), ~has_value(cause) | ~(fall < drop)
        return _Pull(aim, goal, search, zero, top, zero - jnp.inf, jnp.int32(0), skip)

    none = np.zeros((size if along_axes else 2, size))
    lengths = _DETOURS if may_branch and not along_axes else ()
    detours = jnp.concatenate([floats(none), *(length * steps for length in lengths)])
    leashes = np.concatenate([np.ones(len(none)), np.repeat(np.abs(lengths), size)])
    axes = np.eye(size) if along_axes else np.zeros(detours.shape)
    turns = np.arange(2 * len(axes))
    is_rival = (turns // 2 == 1) & (not along_axes)
    return jax.vmap(first)(
        floats(2 * (turns % 2) - 1),
        is_rival,
        floats(axes[turns // 2]),
        detours[turns // 2],
        floats(leashes[turns // 2]),
    )


@stage
def _with_penalty(
    aim: _Aim, goal: _Goal, transform: Parameterisation, here: Derivatives, link: Derivatives
) -> tuple[_Aim, Derivatives]:
    """Return what the pull's search maximises. The first look, at the summit, sets the unit of distance."""
    slopes = times(aim.steps, link.gradient)
    # On a bound a parameter has no slope in its coordinate, so there its curvature gives the scale.
    bend = total(jnp.where(transform.is_fold, jnp.abs(jnp.diag(link.hessian)) * total(aim.steps**2), 0.0))
    se = jnp.sqrt(total(slopes**2) + bend**2)
    measured = aim._replace(centre=link.value, se=se, lean=aim.side * times(aim.steps.T, slopes) / se)
    aim = choose(goal.wants == 0, measured, aim)
    return aim, here.plus(link.through(lambda z: -0.5 * goal.stiffness * (aim.distance(z) - goal.goal) ** 2))


@stage
def _next_pull(pull: _Pull, search: Search, transform: Parameterisation, value: Real, link: Real) -> _Pull:
    """Take in one step of a search. Once that has ended, start the next."""
    aim, is_first, distance = pull.aim, pull.count == 0, pull.aim.distance(link)
    is_within = (value > aim.floor) & (value < aim.top + 1e-6)
    seen = jnp.where(is_within, jnp.fmax(pull.seen, distance), pull.seen)
    is_best = (search.best == pull.search.trial).all()
    reached, height = choose(is_best, (distance, value), (pull.reached, pull.height))
    going = pull._replace(search=search, reached=reached, height=height, seen=seen, done=seen == jnp.inf)

    first = pull.goal._replace(wants=aim.score, goal=aim.score * (1 + 1 / _STIFFNESS))
    goal = choose(is_first, first, _next_goal(going))
    # Guess the next point on the ray through the last. A long way on, look only just past the last instead:
    # a mean turns infinite at finite parameters, which a pull can only near.
    ratio = goal.wants / reached
    ratio = jnp.where(~(ratio < 1.3), 1.01, jnp.where(is_best & (goal.x == search.best).all(), ratio, 1.0))
    first_move = aim.score * aim.lean + aim.detour
    first_move *= jnp.minimum(1.0, aim.leash / jnp.where(transform.has_unit, 0.0, jnp.abs(first_move)).max())
    guess = aim.summit + jnp.where(is_first, first_move, ratio * (goal.x - aim.summit))
    start, guess = (transform.off_bounds(x, aim.steps) for x in (goal.x, guess))
    again = Search.at(start, has_unit=transform.has_unit, enough=by_precision(1e-9, 1e-4), most_steps=60)

    is_hopeless = ~(aim.se > 0) | ~jnp.isfinite(aim.centre) | (pull.count >= _MOST_PULLS)
    # From a rival, higher ground belongs to the MLE's own search.
    is_hopeless |= (
        (jnp.abs(goal.wants - goal.low) < 1e-10)
        | (goal.stiffness > 1e14)
        | (aim.is_rival & (height > aim.top + 1e-6))
    )
    done = going.done | is_hopeless | ~jnp.isnan(goal.end)
    onward = going._replace(goal=goal, search=again.looking_first_at(guess), count=pull.count + 1, done=done)
    return choose(pull.done, pull, choose(search.done | is_first, onward, going))


def _next_goal(pull: _Pull) -> _Goal:
    """Choose the next pull's goal, or find that the last pull has reached the end.

    It takes Newton's step for the square root of twice the fall, which is nearly the distance itself.
    """
    aim, old, search, reached = pull.aim, pull.goal, pull.search, pull.reached
    fall, is_inside = aim.top - pull.height, pull.height > aim.floor
    root, force = jnp.sqrt(2 * jnp.maximum(fall, 1e-12)), old.stiffness * (old.goal - reached)
    # The other parameters may run onto a plateau, where the profile is still what it is.
    is_top = search.found | (search.gain < 1e-6)
    # A search that rose above the summit, or that nothing held back, has left the profile for a spike.
    is_on_profile = (fall > -1e-6) & (is_top | is_inside) & (force > -1e-3 * old.stiffness * old.goal)
    low, high = choose(is_inside, (jnp.maximum(reached, old.low), old.high), (old.low, reached))
    newton = reached + (aim.score - root) * root / force
    is_pinned = is_inside & jnp.isinf(high) & (reached < old.low + 1e-9)  # against the target's own limit
    is_safe = (newton > low) & (newton < jnp.minimum(high, 3 * old.wants)) & ~is_pinned
    wants = jnp.where(is_safe, newton, jnp.minimum(0.5 * (low + high), 3 * old.wants))
    # A pull that lands far from what it wanted is too weak, and may leap between two branches of the profile.
    is_weak = jnp.isfinite(high) & (jnp.abs(reached - old.wants) > 0.1 * old.wants)
    stiffness = jnp.where(is_weak, 8.0, 1.0) * old.stiffness
    goal = wants + jnp.where(is_safe, aim.score / root, 1.0) * force / stiffness
    # That takes the profile for a parabola. From the second pull on, a secant knows how it really bends.
    secant = old.goal + (aim.score - root) * (old.goal - old.last[0]) / (root - old.last[1])
    is_near = (
        is_safe
        & ((secant - old.goal) * (aim.score - root) > 0)
        & (jnp.abs(root - aim.score) < 0.3 * aim.score)
    )
    goal = jnp.where(is_near & ~is_weak, jnp.clip(secant, 0.5 * old.goal, 3 * old.goal), goal)

    is_closed = is_top & (jnp.abs(root - aim.score) < by_precision(2e-5, 1e-2))
    furthest = jnp.where(aim.is_log, jnp.minimum(_FURTHEST, _FURTHEST_LOG / aim.se), _FURTHEST)
    is_open = is_on_profile & is_inside & (old.wants > furthest)
    # An open end that the target could not follow is the target's own limit.
    open_end = jnp.where(reached > 0.5 * old.wants, jnp.inf, jnp.maximum(reached, pull.seen))
    end = jnp.where(is_open, open_end, jnp.nan)
    end = jnp.where(is_closed, reached + (pull.height - aim.floor) / force, end)
    last = jnp.where(is_weak, jnp.nan, jnp.stack([old.goal, root]))
    found = _Goal(goal, wants, stiffness, low, high, search.best, force, end, is_closed, last)
    # If the pull left the profile, try a shorter and stiffer one, which also holds where that is convex.
    wants, stiffness = 0.5 * (old.low + old.wants), 3 * old.stiffness
    again = old._replace(
        goal=wants + old.force / stiffness, wants=wants, stiffness=stiffness, last=jnp.nan * old.last
    )
    return choose(is_on_profile, found, again)


@light_stage
def _ends(pulls: _Pull, witnesses: Real) -> Real:
    """Return the link at each end, or NaN if it was not found, or a point above the floor lies beyond it."""
    aim, sides = pulls.aim, floats([-1.0, 1.0])

    def outermost(distances: Real) -> Real:
        """Return the furthest of all searches on each side, as a link that is negated on the lower side."""
        return jnp.nanmax((aim.side * aim.centre + aim.se * distances).reshape(-1, 2), axis=0)

    end, seen, se = outermost(pulls.goal.end), outermost(pulls.seen), aim.se[0]
    if witnesses is not None:
        seen = jnp.fmax(seen, jnp.nanmax(sides[:, None] * witnesses, axis=1))
    end = jnp.where(seen > end + by_precision(1e-3, 5e-2) * se, jnp.nan, end)
    return jnp.where(se == 0, aim.centre[0], sides * jnp.where(seen == jnp.inf, jnp.inf, end))


@stage
def _with_derivatives(
    links: Real, likelihood: Likelihood, pulls: _Pull, *, target: Target, level: Real
) -> Real:
    """Return the same links, with derivatives: the searches carry none.

    At a closed end, one more Newton step along the profile moves nothing, but has the bound's derivatives.
    """
    transform, drop = likelihood.parameterisation(), ratio_drop(level)
    centre = target.link(transform.base)

    def link(aim: _Aim, goal: _Goal) -> Real:
        point = transform.point(first_order_only(goal.x, centre + drop))
        excess = likelihood(point) - likelihood.log_likelihood + drop
        return target.link(point) + excess * jnp.where(goal.is_closed, aim.side * aim.se / goal.force, 0.0)

    twins = jax.vmap(link)(pulls.aim, pulls.goal).reshape(-1, 2)
    gaps = jnp.where(pulls.goal.is_closed.reshape(-1, 2), jnp.abs(twins - links), jnp.inf)
    twin = twins[jnp.argmin(gaps, 0), np.arange(2)]
    twin = jnp.where(pulls.aim.se[0] == 0, centre, twin)
    return jnp.where(jnp.isfinite(links), links + (twin - jax.lax.stop_gradient(twin)), links)


@light_stage
def _interval(cause: Codes, links: Real, centres: Real, *, target: Target) -> Interval:
    is_lost = jnp.isnan(links)
    cause = worst(cause, overflow(target, target.from_link(centres[0])))
    cause = worst(cause, cause_if(has_value(cause) & is_lost.all(), Cause.NOT_CONVERGED))
    links = jnp.where(is_lost, floats([-np.inf, np.inf]), links)
    return Interval.of(worst(cause, cause_if(is_lost.any(), Cause.ONE_END_FOUND)), *target.from_link(links))
