"""Where searches start, found from the data alone.

Some families make their own `guesses`. For the others, nothing says what a parameter means. So each is tried
in several *roles*: as a shape, a spread, a scale, a rate and so on, with the value that the data suggest for
that role. The best combinations are those whose log cumulative hazard lies near a straight line through the
data, and in which every parameter has some effect.
"""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.generic.maximum import Starts
from weibull_jax.families.generic.point import FreeCoordinates
from weibull_jax.families.generic.rows import Rows
from weibull_jax.model.status import Cause, cause_if, worst
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.derivatives import Coordinates, with_gradient
from weibull_jax.numerics.pytrees import Real, Whole
from weibull_jax.runtime.stages import stage

SUMMARY_UNITS = 64  # that stand for the data, where a user's function gives the start
_ROLES, _MOST_COMBINATIONS = 9, 729


@stage
def starts_from_data(rows: Rows, known: dict[str, Real], *, family: Any, count: int) -> Starts:
    rows, known, family = jax.lax.stop_gradient((rows, known, family))
    transform = FreeCoordinates.of(family, known, rows)
    cause = (
        rows.cause
        if known
        else worst(rows.cause, cause_if(family.lacks_failures(rows), Cause.NO_FAILURE_IN_A_PART))
    )
    starts = Starts(transform, None, cause, units=jnp.maximum(rows.everyone().weight, 0.0).sum())
    if (guesses := family.guesses(rows, count)) is not None:
        points = jax.vmap(lambda values: transform.locate(values, 0 * transform.origin))(guesses)
        return starts._replace(points=points)
    opened, line = transform.opened(), Line(rows, family.support != (None, None))
    roles = jnp.stack([line.roles(ends) for ends in opened.constraints])
    points = _best(line, opened, roles, count)
    log_ages, events = _summary_units(rows) if family.start or family.is_rough else (None, None)
    if family.start:
        given = opened.locate(family.start_for(log_ages, events), jnp.nan * points[0])[:, None]
        first = _best(line, opened, jnp.where(jnp.isnan(given), roles, given), 1)
        points = jnp.concatenate([first, points])[:count]
    points = jax.vmap(lambda x: transform.translated(x, opened))(points)
    return starts._replace(points=points, log_ages=log_ages if family.is_rough else None)


def guessed(family: Any, rows: Rows, count: int) -> dict[str, Real]:
    """Return values from which to start, for a family that is a part of another."""
    starts = starts_from_data(rows, {}, family=family, count=count)
    return jax.vmap(lambda x: starts.transform.point(x).named())(starts.points)


class Line:
    """A rough Weibull fit to the data: a straight line of the log cumulative hazard against the log age.

    It is kept at three ages: the first failure, the failures' geometric mean, and the greatest age. Unless
    `stays_within`, the outer two lie at least half a `spread`, which is 1 / shape, from the middle.
    """

    def __init__(self, rows: Rows, stays_within: bool = False) -> None:
        failed, units = rows.failed_by(), jnp.maximum(rows.failures, 0.5)
        first, last = jnp.nan_to_num(jnp.stack([failed.extreme(-1), rows.latest()]), posinf=0.0, neginf=0.0)
        centre = jnp.where(rows.failures > 0, failed.total(failed.log_t) / units, last)
        # A Weibull's 1 / shape is sqrt(6) / pi = 0.78 times the standard deviation of its log.
        spread = 0.78 * jnp.sqrt(failed.total((failed.log_t - centre) ** 2) / units)
        spread = jnp.maximum(spread, (last - centre) / 8)
        spread = jnp.where(spread > 1e-9, spread, 1.0)

        everyone = rows.everyone()
        exposures = everyone.weight * jnp.exp((everyone.log_t - centre) / spread)
        exposures = jnp.where(everyone.weight != 0, exposures, 0.0)
        intercept = jnp.log(
            units / jnp.maximum(exposures.sum(), 0.01 * jnp.maximum(exposures, 0).sum() + 1e-3)
        )
        reach = 0.0 if stays_within else 0.5 * spread
        self.log_ages = jnp.stack(
            [jnp.minimum(first, centre - reach), centre, jnp.maximum(last, centre + reach)]
        )
        self.log_hazards = intercept + (self.log_ages - centre) / spread
        self.spread, self.log_scale = spread, centre - intercept * spread
        # The one line stands for low, middling and high covariates, so a start gives them little effect.
        is_used, typical = everyone.weight > 0, rows.typical_covariates()
        self.covariates = {
            key: jnp.stack(
                [x.min(where=is_used, initial=jnp.inf), typical[key], x.max(where=is_used, initial=-jnp.inf)]
            )[:, None]
            for key, x in (everyone.covariates or {}).items()
        }

    def roles(self, ends: Constraint) -> Real:
        """Return the coordinates at which to try a parameter with these bounds."""
        if ends.low is not None and ends.high is not None:
            return floats(np.linspace(-2.4, 2.4, _ROLES))
        log_spread, log_scale = jnp.log(self.spread), self.log_scale
        log_theta = jnp.clip(log_scale / self.spread, -200, 200)
        # A parameter that may be negative is seldom a power of time, but it may be an age or a rate.
        last = (jnp.exp(log_scale), jnp.exp(-log_scale)) if ends.is_free else (2 * log_scale, -2 * log_scale)
        return jnp.stack(
            [0 * log_scale, log_spread, -log_spread, log_scale, -log_scale, log_theta, -log_theta, *last]
        )

    def misfit(self, transform: FreeCoordinates, x: Coordinates) -> Real:
        """Return how far a start lies from the line, plus penalties for idle and for extreme parameters."""

        def log_hazards(x: Coordinates) -> Real:
            point = transform.point(x)
            return point.family.log_cumulative_hazard(self.log_ages, point.values | self.covariates)

        found, slopes = with_gradient(log_hazards, x)
        effects = jnp.abs(slopes).reshape(len(x), -1).max(-1) * jnp.where(
            transform.has_unit, 1 + jnp.abs(x), 1.0
        )
        idleness = jnp.where(effects > 1e-9, jnp.maximum(-jnp.log(effects / 0.2), 0.0), 20.0)
        squares = floats([0.3, 1.0, 1.0]) * (found - self.log_hazards) ** 2
        misfit = squares.sum(-1).mean() + 0.2 * idleness.sum()
        misfit += 0.01 * jnp.log1p(jnp.abs(x)).sum()
        return jnp.where(jnp.isnan(misfit), jnp.inf, misfit)


def _best(line: Line, transform: FreeCoordinates, roles: Real, count: int) -> Real:
    """Return the best combinations of roles, with axes (start, coordinate).

    Up to three parameters all are tried. With more, a random set of them is improved one parameter at a time.
    """
    size = len(roles)

    def ranked(points: Real, count: int) -> Real:
        misfits = jax.vmap(lambda x: line.misfit(transform, x))(points)
        if count == 1:
            return points[jnp.argmin(misfits)][None]
        order = jnp.argsort(misfits)
        is_repeat = jnp.diff(misfits[order], prepend=-1.0) == 0
        return points[jnp.resize(order[jnp.argsort(is_repeat, stable=True)], (count,))]

    def improve(turn: Whole, state: tuple[Real, Real]) -> tuple[Real, Real]:
        best, varied = ranked(state[0], _MOST_COMBINATIONS // _ROLES), turn % size
        tried = jnp.where(np.arange(size) == varied, roles[varied][:, None, None], best)
        return tried.reshape(-1, size), best

    if _ROLES**size <= _MOST_COMBINATIONS:
        choices = np.array(list(itertools.product(range(_ROLES), repeat=size)))
        return ranked(roles[np.arange(size), choices], count)
    points = roles[
        np.arange(size), np.random.default_rng(0).integers(_ROLES, size=(_MOST_COMBINATIONS, size))
    ]
    return jax.lax.fori_loop(0, 3 * size + 1, improve, (points, points[::_ROLES]))[1][:count]


def _summary_units(rows: Rows) -> tuple[Real, Real]:
    """Return the log ages of units evenly spaced from the youngest to the oldest, and which had failed."""
    failed, everyone = rows.failed_by(), rows.everyone()
    order = jnp.argsort(everyone.log_t)
    counts = jnp.cumsum(jnp.maximum(everyone.weight, 0.0)[order])
    chosen = order[jnp.searchsorted(counts, counts[-1] * floats(np.linspace(1e-6, 1 - 1e-6, SUMMARY_UNITS)))]
    return everyone.log_t[chosen], (chosen < len(failed.weight)).astype(counts.dtype)
