"""The MLE of any family: a start from the data alone, Newton's method, and a verdict on where it stopped."""

import itertools
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.generic.point import FamilyPoint, FreeCoordinates
from weibull_jax.families.generic.rows import Rows
from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.status import Cause, cause_if, has_value, worst
from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.derivatives import Coordinates, Field, Jet, as_rows, covariance_columns
from weibull_jax.numerics.maximise import Optimum, climb, stationary
from weibull_jax.numerics.pytrees import Real, choose
from weibull_jax.runtime.batches import where_needed
from weibull_jax.runtime.stages import may_be_differentiated, stage

_BEST_STARTS, _SCATTERED_STARTS = 4, 8
_MOST_STEPS, _MOST_THOROUGH_STEPS = 40, 300
_CLEAR = 3e3  # a variance, over what it would be with the other parameters known. Beyond it, look again
_WIDEST = 1e3  # a log parameter's standard error. Beyond it the likelihood is flat to rounding


class RowMaximum(Likelihood):
    maximum: FamilyPoint
    rows: Rows
    transform: FreeCoordinates

    @property
    def space(self) -> ParameterSpace:
        family = self.maximum.family
        return family.space(tuple(name for name in family.names if name not in self.transform.names))

    @property
    def failures(self) -> Real:
        return self.rows.failures

    def __call__(self, point: Any) -> Real:
        return self.rows.log_likelihood(point.family, point.values)


class _Found(NamedTuple):
    x: Coordinates
    cause: Real


def find_maximum(family: Any, rows: Rows, known: dict[str, Real]) -> tuple[Real, Real, FreeCoordinates]:
    """Return the greatest log-likelihood, the cause, and coordinates about the maximum.

    One search settles most plain samples. The rest get a dozen, which may find higher ground.
    """

    def thorough(own: Any, family: Any, _: list[Any]) -> list[_Found]:
        return [_search(*own, family=family, thorough=True)]

    if rows.is_plain and len(family.names) - len(known) <= 2:
        found = _search(rows, known, family=family, thorough=False)
        (found,) = where_needed(
            thorough, (rows, known), family, [None], [_is_doubtful(found.cause)], [found], 2048
        )
    else:
        (found,) = thorough((rows, known), family, [])
    return _settle(rows, known, found, family=family)


def _is_doubtful(cause: Real) -> Real:
    cause = cause if isinstance(cause, jax.core.Tracer) else np.asarray(cause)
    return (cause > 0) & (cause < int(Cause.NO_SURVIVAL))


def coordinates_of(family: Any, rows: Rows, known: dict[str, Real]) -> FreeCoordinates:
    names, space = tuple(name for name in family.nesting if name not in known), family.space()
    limits = family.limits(rows.failure_ages().extreme(-1))
    constraints = tuple(limits.get(name, space.constraint(name)) for name in names)
    transform = FreeCoordinates(FamilyPoint(family, known), (), constraints, names)
    return transform.moved_to((jnp.zeros(()),) * len(names))


@stage
def _search(rows: Rows, known: dict[str, Real], *, family: Any, thorough: bool) -> _Found:
    rows, known, family = jax.lax.stop_gradient((rows, known, family))
    transform = coordinates_of(family, rows, known)
    candidates, misfits = _candidates(rows, transform)

    def from_start(x: Coordinates) -> tuple[Optimum, Real]:
        def maximand(x: Coordinates) -> Real:
            return rows.log_likelihood(family, transform.point(x).values)

        if thorough:
            return _twice(maximand, x, transform, rows.cause > 0)
        # Every sample comes this way, so its speed is worth more code.
        end = climb(maximand, x, _MOST_STEPS, hopeless=rows.cause > 0, jet=partial(Jet.of, maximand))
        return end, verdict(end, x, transform, _CLEAR)

    start = tuple(part[jnp.argmin(misfits)] for part in candidates)
    if not thorough:
        end, cause = from_start(start)
    else:
        best = jax.lax.top_k(-misfits, _BEST_STARTS)[1]
        pairs = zip(candidates, start, scatter(len(start), _SCATTERED_STARTS), strict=True)
        ends, causes = jax.vmap(from_start)(
            tuple(jnp.append(each[best], x + more) for each, x, more in pairs)
        )
        # Higher ground elsewhere outranks a maximum, unless the family is known to have spikes.
        lead = 1e9 if family.has_spikes else by_precision(1e-6, 1e-2)
        chosen = jnp.argmax(ends.jet.value + jnp.where(causes == 0, lead, 0.0))
        end, cause = jax.tree.map(lambda part: part[chosen], (ends, causes))
    if (trusted := family.trusted_hazards) is not None:
        is_noise = transform.point(end.x).log_cumulative_hazard(rows.latest()) > np.log(trusted[1])
        cause = jnp.where(is_noise, Cause.LOST_DIGITS.value, cause)
    cause = jnp.where(rows.cause > 0, rows.cause, cause).astype(jnp.int32)
    return _Found(choose(cause == 0, end.x, start), cause)


def _twice(
    maximand: Field, start: Coordinates, transform: FreeCoordinates, hopeless: Real
) -> tuple[Optimum, Real]:
    """Search, step aside the flattest way, and search again. Only a true maximum draws the search back.

    A flat ridge that curves can pass every test of the derivatives at one point near its crest.
    """

    def search(x: Coordinates, _: None) -> tuple[Coordinates, tuple[Optimum, Real]]:
        end = climb(maximand, x, _MOST_THOROUGH_STEPS, hopeless=hopeless)
        columns = jnp.array(covariance_columns(end.jet.curvature, forced=True))
        logs = jnp.abs(columns) * np.array([not ends.is_free for ends in transform.constraints])
        widest = jnp.argmax(jnp.abs(columns).sum(1))
        step = columns[widest] * jnp.minimum(0.5, 0.3 / logs[widest].max())
        return tuple(jnp.stack(end.x) + step), (end, jnp.abs(step).sum())

    ends, steps = jax.lax.scan(search, start, length=2)[1]
    first = jax.tree.map(lambda both: both[0], ends)
    is_as_high = jnp.abs(ends.jet.value[1] - ends.jet.value[0]) < by_precision(1e-8, 1e-4)
    stays_away = sum(jnp.abs(x[1] - x[0]) for x in ends.x) > 0.2 * steps[0]
    cause = verdict(first, start, transform)
    return first, jnp.where((cause == 0) & is_as_high & stays_away, Cause.NOT_IDENTIFIED.value, cause)


def scatter(size: int, count: int) -> Real:
    """Return fixed offsets, with axes (coordinate, start), in opposite pairs."""
    offsets = np.random.default_rng(1).normal(0.0, 1.5, (size, count // 2))
    return floats(np.concatenate([offsets, -offsets], 1))


def verdict(
    end: Optimum, start: Coordinates, transform: FreeCoordinates, most_inflation: float = 1e10
) -> Real:
    """Tell a maximum from a point on a ridge or a plateau, where a search stops too."""
    columns, hessian = covariance_columns(end.jet.curvature, forced=True), as_rows(end.jet.curvature)
    variances = [sum(column[i] ** 2 for column in columns) for i in range(len(start))]
    inflation = jnp.stack([jnp.abs(hessian[i][i]) * each for i, each in enumerate(variances)])
    is_singular = ~(
        (inflation < by_precision(most_inflation, min(most_inflation, 1e5))) & (inflation > 1e-3)
    ).all()
    logs = [i for i, ends in enumerate(transform.constraints) if not ends.is_free]
    is_flat = ~jnp.array([variances[i] < _WIDEST**2 for i in logs], bool).all()
    has_run_off = jnp.array([jnp.abs(end.x[i] - start[i]) > 8 for i in logs], bool).any()
    cause = jnp.where(
        is_singular & ~has_run_off,
        Cause.NOT_IDENTIFIED.value,
        cause_if(~end.found | is_flat | is_singular, Cause.RISES_TO_AN_EDGE),
    )
    return jnp.where(end.jet.value > -jnp.inf, cause, Cause.NOT_CONVERGED.value)


def _candidates(rows: Rows, transform: FreeCoordinates) -> tuple[Coordinates, Real]:
    """Return many points, and how far each one's log cumulative hazard strays from a line through the data.

    Nothing says what a parameter means, so each is tried as a shape, a spread, a scale and a rate.
    """
    failed = rows.failure_ages()
    units = jnp.maximum(rows.failures, 0.5)
    first, last = jnp.nan_to_num(jnp.stack([failed.extreme(-1), rows.latest()]), posinf=0.0, neginf=0.0)
    centre = jnp.where(rows.failures > 0, failed.total(failed.log_t) / units, last)
    spread = 0.78 * jnp.sqrt(failed.total((failed.log_t - centre) ** 2) / units)
    spread = jnp.maximum(spread, (last - centre) / 8)
    spread = jnp.where(spread > 1e-9, spread, 1.0)

    def exposure(ages: Any) -> Real:
        return 0.0 if ages is None else ages.total(jnp.exp((ages.log_t - centre) / spread))

    seen = exposure(failed) + exposure(rows.survived)
    intercept = jnp.log(units / jnp.maximum(seen - exposure(rows.entered), 0.01 * seen + 1e-3))
    ages = jnp.stack(
        [jnp.minimum(first, centre - 0.5 * spread), centre, jnp.maximum(last, centre + 0.5 * spread)]
    )
    line, log_scale = intercept + (ages - centre) / spread, centre - intercept * spread
    plain = [0 * spread, jnp.log(spread), -jnp.log(spread), log_scale, -log_scale]
    roles = jnp.stack([*plain, *(side * jnp.clip(log_scale / spread, -60, 60) for side in (1, -1))])
    choices = np.array(list(itertools.product(range(len(roles)), repeat=len(transform.names))))
    candidates = tuple(roles[column] for column in choices.T)
    point = transform.point(candidates)
    misfits = sum(
        weight * (point.log_cumulative_hazard(ages[i]) - line[i]) ** 2
        for i, weight in enumerate((0.3, 1.0, 1.0))
    )
    misfits += 0.01 * sum(jnp.abs(x) for x in candidates)
    return candidates, jnp.where(jnp.isnan(misfits), jnp.inf, misfits)


@stage
def _settle(
    rows: Rows, known: dict[str, Real], found: _Found, *, family: Any
) -> tuple[Real, Real, FreeCoordinates]:
    transform, x = coordinates_of(family, rows, known), jax.lax.stop_gradient(found.x)

    def maximand(x: Coordinates) -> Real:
        return rows.log_likelihood(family, transform.point(x).values)

    if may_be_differentiated():
        x = choose(has_value(found.cause), stationary(maximand, x), x)
    is_valid = jnp.array(
        [family.space().constraint(name).holds(value) for name, value in known.items()], bool
    )
    return maximand(x), worst(found.cause, cause_if(~is_valid.all(), Cause.BAD_DATA)), transform.moved_to(x)
