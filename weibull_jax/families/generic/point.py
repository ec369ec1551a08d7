"""One distribution of any family, and coordinates for its free parameters.

A *point* is a family at given parameters. Searches and integration rules do not move the parameters
themselves, but *coordinates* that may take any real value, such as the log of a positive parameter.

A parameter that may lie on a bound gets a *fold*: a map, like x squared, that reaches the bound and turns
back. A maximum on the bound is then an ordinary one in x. A posterior puts no mass on a bound, so it uses
*open* coordinates, which have no folds.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.generic.rows import Rows
from weibull_jax.inference.likelihood import Parameterisation
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.schema import covariate_key, keyed
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.constraints import Constraint, Fold, Positive, Scaled
from weibull_jax.numerics.derivatives import Coordinates
from weibull_jax.numerics.elementary import log
from weibull_jax.numerics.pytrees import Mask, Real, static

LOG_AGE = "typical log age"  # the key of an age within the data, from which searches for quantiles start


def log_of(p: Mapping[str, Real], name: str) -> Real:
    """Return the log of a positive parameter. One that `p` holds stays finite if the parameter overflows."""
    return p[f"log {name}"] if f"log {name}" in p else log(p[name])


class FamilyPoint(Point):
    """`values` holds the parameters by name, and may hold the logs of some, for `log_of`, and a `LOG_AGE`."""

    family: Any
    values: dict[str, Real]

    @property
    def zeros(self) -> Real:
        return jnp.zeros(jnp.broadcast_shapes(*map(jnp.shape, self.values.values())))

    def value(self, name: str) -> Real:
        return self.values[name] if name in self.values else self.family.at(self.values).value(name)

    def log_value(self, name: str) -> Real:
        return log_of(self.values, name) if name in self.values else super().log_value(name)

    def held_log(self, name: str) -> Real:
        return self.values.get(f"log {name}")

    def named(self) -> dict[str, Real]:
        return {name: self.values[name] + self.zeros for name in self.family.names}

    def log_cumulative_hazard(self, log_t: Real) -> Real:
        return self.family.log_cumulative_hazard(log_t, self.values)

    def log_survival(self, log_t: Real) -> Real:
        return self.family.log_survival(log_t, self.values)

    def log_hazard(self, log_t: Real) -> Real:
        return self.family.log_hazard(log_t, self.values)

    def log_time(self, log_cumulative_hazard: Real) -> Real:
        return self.family.log_time(log_cumulative_hazard, self.values)

    def log_mean(self) -> Real:
        return self.family.log_mean(self.values)

    @property
    def modes(self) -> tuple[str, ...]:
        return self.family.modes

    @property
    def lacking(self) -> tuple[str, ...]:
        return tuple(name for name in self.family.covariates if covariate_key(name) not in self.values)

    def mode_shares(self, log_t: Real) -> list[Real]:
        return self.family.mode_shares(log_t, self.values)

    def mode_shares_between(self, low: Real, high: Real) -> list[Real]:
        return self.family.mode_shares_between(low, high, self.values)

    def given(self, covariates: Mapping[str, Real | str], mode: str | None = None) -> "FamilyPoint":
        family = self.family
        own = {
            name: family.schema.code(name, x) if isinstance(x, str) else x
            for name, x in covariates.items()
            if name in family.covariates
        }
        return FamilyPoint(family if mode is None else family.alone(mode), self.values | keyed(own))

    def inner(self) -> "FamilyPoint":
        return FamilyPoint(self.family.base, self.family.inner(self.values))


class FreeCoordinates(Parameterisation):
    """The free parameters, each mapped from its bounds onto the real line.

    `unbounded` holds the coordinates of the point `base`. If `natural`, the coordinates are the parameters
    themselves. Otherwise a regression's intercept is replaced by the height of its line at the `centres` of
    its terms, and a slope is per standard deviation of its term. An intercept far from the data, as at 0 on
    an Arrhenius scale, would be almost perfectly correlated with the slope.
    """

    base: FamilyPoint
    unbounded: Coordinates
    constraints: tuple[Constraint, ...]
    centres: dict[str, dict[str, Real]]
    names: tuple[str, ...] = static()
    natural: bool = static(default=False)

    @classmethod
    def of(cls, family: Any, known: Mapping[str, Real], rows: Rows | None) -> "FreeCoordinates":
        """Return coordinates that reach each closed bound, and stop where the data would be impossible."""
        names = tuple(name for name in family.nesting if name not in known)
        latest = jnp.zeros(()) if rows is None else jnp.nan_to_num(rows.latest(), posinf=0.0, neginf=0.0)
        base = FamilyPoint(family, {**known, LOG_AGE: latest})
        constraints, centres = {name: _constraint(family, name, rows) for name in names}, {}
        if rows is not None and family.covariates and not rows.is_empty:
            for intercept, slopes in standardised_terms(family, rows).items():
                free = {name: term for name, term in slopes.items() if name in names}
                constraints |= {name: Scaled(unit=1 / term.spread) for name, term in free.items()}
                if intercept in names:
                    centres[intercept] = {name: term.centre for name, term in free.items()}
        transform = cls(base, None, tuple(constraints.values()), centres, names)
        return transform.moved_to(jnp.ones(len(names), latest.dtype))

    @property
    def origin(self) -> Coordinates:
        return jnp.stack(list(map(self.base.value, self.names))) if self.natural else self.unbounded

    @property
    def known(self) -> dict[str, Real]:
        return {name: self.base.values[name] for name in self.base.family.names if name not in self.names}

    @property
    def has_unit(self) -> Mask:
        return np.array([ends.is_free and not isinstance(ends, Scaled) for ends in self.constraints])

    @property
    def is_fold(self) -> np.ndarray:
        return np.array([isinstance(ends, Fold) for ends in self.constraints])

    def nearest_ends(self, x: Coordinates) -> Coordinates:
        """Return the coordinate of each parameter's nearest closed end. It is NaN for one that has none."""
        pairs = zip(self.constraints, x, strict=True)
        return jnp.stack(
            [ends.nearest_end(own) if isinstance(ends, Fold) else jnp.nan for ends, own in pairs]
        )

    def off_bounds(self, x: Coordinates, steps: Real) -> Coordinates:
        if not self.is_fold.any():
            return x
        ends, gap = self.nearest_ends(x), 0.3 * jnp.minimum(jnp.sqrt((steps**2).sum(0)), 0.3)
        return jnp.where(jnp.abs(x - ends) < gap, ends + gap, x)

    def opened(self, prior: Prior | None = None) -> Self:
        """Return coordinates that leave out the ends, and stay within a prior's bounds.

        Their origin is out of date until `moved_to` sets one.
        """
        constraints = tuple(
            ends.open if prior is None else ends.open.within(prior.support(name))
            for ends, name in zip(self.constraints, self.names, strict=True)
        )
        is_free = {name: ends.is_free for name, ends in zip(self.names, constraints, strict=True)}
        centres = {name: centres for name, centres in self.centres.items() if is_free[name]}
        return self._with(constraints=constraints, centres=centres)

    def moved_by(self, names: tuple[str, ...]) -> set[str]:
        """Return the coordinates on which these parameters depend."""
        return {*names, *(slope for name in names for slope in self.centres.get(name, ()))}

    def point(self, x: Coordinates) -> FamilyPoint:
        values = dict(self.base.values)
        for name, ends, own in zip(self.names, self.constraints, x, strict=True):
            values[name] = own if self.natural else ends.value(own)
            if self.base.family.is_positive(name):
                values[f"log {name}"] = log(own) if self.natural else ends.log_value(own)
        if not self.natural:
            values |= {name: values[name] - self._rise(name, values) for name in self.centres}
        return self.base._with(values=values)

    def moved_to(self, x: Coordinates) -> Self:
        return self._with(base=self.point(x), unbounded=x)

    def locate(self, values: Mapping[str, Real], fallback: Coordinates) -> Coordinates:
        """Return the coordinates of these values. One that is missing or out of bounds gets the fallback."""
        found = jnp.stack(
            [
                jnp.nan + other
                if values.get(name) is None
                else ends.coordinate(values[name] + self._rise(name, values))
                for ends, name, other in zip(self.constraints, self.names, fallback, strict=True)
            ]
        )
        return jnp.where(jnp.isfinite(found), found, fallback)

    def translated(self, x: Coordinates, other: "FreeCoordinates") -> Coordinates:
        """Return the coordinates here of the point that is x in `other`. One on an end is put just within."""
        values, pairs = (
            other.point(x).values,
            zip(self.constraints, other.constraints, self.names, x, strict=True),
        )
        return jnp.stack(
            [
                own
                if type(new) is type(old) is Positive
                else _within(new, values[name] + self._rise(name, values))
                for new, old, name, own in pairs
            ]
        )

    def nearby(self, step: Coordinates) -> FamilyPoint:
        if self.natural:
            steps = dict(zip(self.names, step, strict=True))
            step = jnp.stack([own + self._rise(name, steps) for name, own in steps.items()])
            step *= jnp.exp(-jnp.stack(self._log_slopes(self.unbounded)))
        return self._with(natural=False).point(self.unbounded + step)

    def log_prior(self, prior: Prior, x: Coordinates) -> Real:
        density = self._log_pdf(prior, self.point(x))
        return density if self.natural else density + self.log_volume(x, "scale")

    def allows(self, prior: Prior, point: Any) -> Mask:
        inside = [prior.support(name).holds(point.value(name)) for name in self.names]
        return jnp.stack(inside).all() & (self._log_pdf(prior, point) > -jnp.inf)

    def log_volume(self, x: Coordinates, coordinates: str) -> Real:
        return sum(self._log_slopes(x))

    def _rise(self, name: str, values: Mapping[str, Real]) -> Real:
        """Return how far an intercept's line rises on its way to the centres of its terms."""
        centres = self.centres.get(name, {})
        return sum(
            centre * values[slope] for slope, centre in centres.items() if values.get(slope) is not None
        )

    def _log_slopes(self, x: Coordinates) -> Sequence[Real]:
        return [ends.log_slope(own) for ends, own in zip(self.constraints, x, strict=True)]

    def _log_pdf(self, prior: Prior, point: FamilyPoint) -> Real:
        space = point.family.space()
        return prior.log_pdf(point, {name: space.constraint(name) for name in self.names})


class StandardTerm(NamedTuple):
    """A term's mean over the failures, its spread over all units, and `scores` for the rows of `everyone`."""

    centre: Real
    spread: Real
    scores: Real


def standardised_terms(family: Any, rows: Rows) -> dict[str, dict[str, StandardTerm]]:
    """Return a regression's terms, under the name of each intercept and then of each slope."""
    units = jax.lax.stop_gradient(rows.everyone())
    units = units._replace(weight=jnp.maximum(units.weight, 0.0))
    has_failed = np.arange(len(units.weight)) < len(rows.failed_by().weight)
    # The slight weight on the other units gives a centre even if none has failed.
    failures = units._replace(weight=units.weight * jnp.where(has_failed, 1.0, 1e-6))

    def standardised(values: Real) -> StandardTerm:
        centre = failures.total(values) / failures.weight.sum()
        spread = jnp.sqrt(units.total((values - centre) ** 2) / units.weight.sum())
        spread = jnp.where(spread > 1e-12 * jnp.abs(centre), spread, 1.0)
        return StandardTerm(centre, spread, (values - centre) / spread)

    return jax.tree.map(standardised, family.terms(units.covariates))


def _constraint(family: Any, name: str, rows: Rows | None) -> Constraint:
    """Return the map between one parameter and its coordinate.

    If the parameter is an end of the support, the data bound it too: the support cannot start after the first
    failure, or end before the greatest age.
    """
    ends = family.space().constraint(name)
    low_is_closed, high_is_closed = (
        name in family.closed and end is not None for end in (ends.low, ends.high)
    )
    if name not in family.support or rows is None or rows.is_empty:
        if name in family.closed:
            return Fold(ends.low, ends.high, jnp.ones(()), (low_is_closed, high_is_closed))
        return Positive() if family.is_positive(name) else ends
    log_ages = jnp.stack([rows.failed_by().extreme(-1), rows.reached().extreme(1)])
    first, last = jnp.exp(jnp.clip(log_ages, -80, 80))
    # The limit stops just short of that age, so that no rounding can put the age outside the support.
    margin = by_precision(1e-13, 1e-5)
    unit = jax.lax.stop_gradient(jnp.where(last > first, last - first, first))
    if name == family.support[0]:
        ends = ends.within(Constraint(None, first * (1 - margin)))
        return Fold(ends.low, ends.high, unit, (low_is_closed, True))
    ends = ends.within(Constraint(last * (1 + margin), None))
    return Fold(ends.low, ends.high, unit, (True, high_is_closed))


def _within(ends: Constraint, value: Real) -> Real:
    """Return a value's coordinate or, if it is on or beyond an end, one just within."""
    x = ends.coordinate(value)
    if ends.is_free:
        return x
    if isinstance(ends, Fold) or (ends.low is not None and ends.high is not None):
        return jnp.clip(x, -6.0, 6.0)
    end, side = (ends.low, 1) if ends.high is None else (ends.high, -1)
    return jnp.where(jnp.isfinite(x), x, side * jnp.log(0.01 * (jnp.abs(end) + (end == 0))))
