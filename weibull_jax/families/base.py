"""A family of lifetime distributions. Only the log survival is required; all the rest follows from it.

`BaseFamily` has a default for all that the package asks of a family. The hazard is a derivative of the log
survival, a quantile is a root of it, and a moment is an integral. A subclass overrides a default where it has
a formula. A family holds no data: `summary` says how to reduce a sample, and `bind` turns that summary into a
`Likelihood`.

A *mode* is a way in which a unit can fail. A *known* parameter is one whose value the user has fixed. A
family's *paper* is the probability plot on which its distribution functions are straight lines.
"""

import math
from collections.abc import Container, Mapping
from contextlib import suppress
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError, suggestion
from weibull_jax.families.generic.likelihood import RowLikelihood
from weibull_jax.families.generic.point import LOG_AGE, FamilyPoint, log_of
from weibull_jax.families.generic.rows import DescribedRows, Rows, RowSummary
from weibull_jax.families.generic.starts import Line
from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior, Reference
from weibull_jax.model.schema import Schema, keyed
from weibull_jax.model.space import POSITIVE, Ends, ParameterSpace
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import by_precision, floats, is_traced, real
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.elementary import log, log_sum
from weibull_jax.numerics.hazard_rule import SMOOTH, log_moment
from weibull_jax.numerics.pytrees import Mask, Real, Spec
from weibull_jax.numerics.roots import rising_roots
from weibull_jax.runtime.batches import greatest_in_batch
from weibull_jax.runtime.stages import may_be_differentiated

Values = Mapping[str, Real]
Support = tuple[float | str | None, float | str | None]  # each a number, a parameter's name or None
_SCANNED_LOG_AGES = np.linspace(-60.0, 60.0, 41)


def _log_reach() -> float:
    """Return how far a search for a log age may go. The exponential of that is still finite."""
    return by_precision(690.0, 80.0)


class BaseFamily(Spec):
    """The base of every family. Its functions work element by element, on log ages and on `p`.

    `p` holds the parameters by name. It holds any covariates too, under the keys that `keyed` gives them.
    """

    names: ClassVar[tuple[str, ...]]
    bounds: ClassVar[Mapping[str, Ends]] = {}  # of the parameters that are not just positive
    closed: ClassVar[tuple[str, ...]] = ()  # the parameters that may lie on their bounds
    support: ClassVar[Support] = (None, None)  # where lifetimes start and end
    start: ClassVar[Any] = None  # a user's own start for searches
    has_one_maximum: ClassVar[bool] = False  # whether any maximum is known to be the highest
    has_finite_mean: ClassVar[bool] = False  # whether that is known, at all parameters
    shape_sets_trend: ClassVar[bool] = False  # whether the hazard rises just if the shape is above 1
    matches: ClassVar[Mapping[str, Any]] = {}  # formulas for moment estimators, by the estimator's name
    is_rough: ClassVar[bool] = False  # whether the hazard may have corners that move with the parameters
    row_cost: ClassVar[float] = 20.0  # the cost of a row of data, if a Weibull's is 1. It only sizes tasks
    has_own_algebra: ClassVar[bool] = False  # whether it has a fast likelihood, with no general search
    covariates: ClassVar[tuple[str, ...]] = ()
    modes: ClassVar[tuple[str, ...]] = ()  # in sorted order
    schema: ClassVar[Schema] = Schema()  # of the data that it was `matched` to
    base: ClassVar[Any] = None  # a family that it feeds parameters to, through `inner`
    has_like_parts: ClassVar[bool] = False  # whether parts could swap labels, which `ordered` then fixes

    def __call__(self, t: Real, **parameters: Real) -> Real:
        """Return log S(t), so that other families can be built from this one."""
        at = {
            name: parameters.pop(name) for name in self.covariates if name in parameters.keys() - self.names
        }
        self.space().check_names(tuple(parameters), f"the call of {self!r}")
        with suppress(KeyError):
            parameters = self.in_own_names(parameters)
        if missing := [name for name in self.names if name not in parameters]:
            raise InputError(f"the call of {self!r} lacks its {missing[0]}: pass {missing[0]}=...")
        self.space()._replace(given=frozenset(at)).check_given(self)
        t, *values = (jnp.asarray(each, float) for each in (t, *(parameters[name] for name in self.names)))
        log_t = jnp.log(jnp.where(t == 0, jnp.finfo(t.dtype).tiny, t))
        return self.log_survival(log_t, dict(zip(self.names, values, strict=True)) | keyed(at))

    def log_survival(self, log_t: Real, p: Values) -> Real:
        raise NotImplementedError

    def log_cumulative_hazard(self, log_t: Real, p: Values) -> Real:
        hazard = -self.log_survival(log_t, p)
        # Before any unit can fail it is 0, or rounding noise about 0, and the log has no slope.
        return jnp.where(hazard <= 0, -jnp.inf, log(jnp.where(hazard <= 0, 1.0, hazard)))

    def log_hazard(self, log_t: Real, p: Values) -> Real:
        slope = -with_slope(lambda y: self.log_survival(y, p), log_t)[1]
        # Where no unit can fail, the log's own slope would put NaN in a gradient that does not use it.
        return jnp.where(slope == 0, -jnp.inf, log(jnp.where(slope == 0, 1.0, slope))) - log_t

    def log_density(self, log_t: Real, p: Values) -> Real:
        return self.log_hazard(log_t, p) + self.log_survival(log_t, p)

    def log_time(self, log_cumulative_hazard: Real, p: Values) -> Real:
        """Undo `log_cumulative_hazard`. This gives quantiles and draws."""
        zeros = jnp.zeros(jnp.broadcast_shapes(*map(jnp.shape, (log_cumulative_hazard, *p.values()))))
        start = jax.lax.stop_gradient(p[LOG_AGE] if LOG_AGE in p else self._typical_log_age(p))
        return rising_roots(
            lambda y: self.log_cumulative_hazard(y, p) - log_cumulative_hazard, start + zeros, _log_reach()
        )

    def _typical_log_age(self, p: Values) -> Real:
        """Return a log age near the bulk. Far from it a function may give only noise, or NaN."""
        ages = floats(_SCANNED_LOG_AGES)
        found = self.log_cumulative_hazard(
            ages, {name: jnp.asarray(value)[..., None] for name, value in p.items()}
        )
        has_passed = jnp.cumsum(found > 0, -1) > 0
        return jnp.where(has_passed | jnp.isnan(found), ages[0], ages).max(-1)

    def log_mean(self, p: Values) -> Real:
        """Return the log of the mean: infinite if it is, and NaN if the tail is too heavy to tell."""
        return self._log_mean(p, 1, 1)

    def log_moment(self, p: Values, order: int) -> Real:
        return self.log_mean(p) if order == 1 else self._log_mean(p, order, 1)

    def log_mean_of_least(self, p: Values, count: int) -> Real:
        """Return the log of the mean of the least of this many lifetimes."""
        return self.log_mean(p) if count == 1 else self._log_mean(p, 1, count)

    def _log_mean(self, p: Values, order: int, count: int) -> Real:
        """Return the log of a moment of the least of `count` lifetimes, by integration."""
        each = {name: jnp.asarray(value)[..., None] for name, value in p.items()}
        highest = np.inf if self.trusted_hazards is None else 1.3 * self.trusted_hazards[1]
        # A finer rule would cost too much at every node of a posterior, and its loop has no gradient.
        may_refine = all(value.ndim == 1 for value in each.values()) and not may_be_differentiated()
        return log_moment(
            lambda log_hazards: self.log_time(log_hazards - math.log(count), each),
            order,
            _log_reach(),
            highest,
            greatest_in_batch if may_refine else None,
        )

    # Covariates and modes.

    @property
    def is_described(self) -> bool:
        """Whether it reads covariates or modes."""
        return bool(self.covariates or self.modes)

    def matched(self, schema: Schema) -> "BaseFamily":
        """Return the family for such data, or refuse them. Levels and modes can name its parameters."""
        return self

    def _own_part_of(self, schema: Schema) -> Schema:
        """Return the covariates and modes that the family reads, so that the others cause no compiling."""
        for name in (name for name in self.covariates if name not in schema.levels):
            advice = suggestion(name, schema.levels) if schema.levels else "They have none."
            raise InputError(f"{self!r} needs the covariate {name}, which the data lack. {advice}")
        for name in (name for name in schema.modes if self.modes and name not in self.modes):
            raise InputError(
                f"the data have the mode {name}, which {self!r} lacks. {suggestion(name, self.modes)}"
            )
        columns = tuple(column for column in schema.columns if column[0] in self.covariates)
        return (
            Schema(columns, schema.modes, schema.is_masked or not schema.modes)
            if self.modes
            else Schema(columns)
        )

    def check_covariate(self, name: str, values: Real) -> None:
        """Refuse values of a covariate that it cannot take."""

    def terms(self, at: Values) -> dict[str, dict[str, Real]]:
        """Return, under each intercept's name, what each of its slopes multiplies at these covariates."""
        return {}

    def slopes_by_term(self) -> dict[str, list[str]]:
        """Return the names of each term's slopes."""
        return {}

    def alone(self, mode: str) -> "BaseFamily":
        """Return the family of one mode acting alone. It takes the same `p`."""
        raise NotImplementedError

    def log_mode_hazards(self, log_t: Real, p: Values) -> list[Real]:
        return [self.alone(mode).log_hazard(log_t, p) for mode in self.modes]

    def mode_shares(self, log_t: Real, p: Values) -> list[Real]:
        """Return each mode's chance of being the cause of a failure at this age."""
        log_hazards = self.log_mode_hazards(log_t, p)
        log_total = log_sum(log_hazards)
        return [jnp.exp(each - log_total) for each in log_hazards]

    def mode_shares_between(self, low: Real, high: Real, p: Values) -> list[Real]:
        """Return each mode's chance of being the cause of a failure between two cumulative hazards."""
        each = {name: jnp.asarray(value)[..., None] for name, value in p.items()}
        log_t = self.log_time(SMOOTH.log_hazards(low, high), each)
        # A node that floating point cannot tell from an end of the support has no weight to speak of.
        is_lost = ~jnp.isfinite(log_t) & (by_precision(1e-10, 1e-5) > SMOOTH.shares)
        log_t = jnp.where(is_lost, log_t[..., len(SMOOTH.shares) // 2, None], log_t)
        return [SMOOTH.mean(share) for share in self.mode_shares(log_t, each)]

    # What searches ask of a family, where it knows more than they could find.

    def guesses(self, rows: Rows, count: int) -> Values | None:
        """Return starts: about `count` values of each parameter. None leaves them to trial."""
        return None

    def lacks_failures(self, rows: Rows) -> Mask:
        """Say whether some parameters concern only units of which none failed, so that there is no MLE."""
        return False

    def is_spurious(self, p: Values, units: Real) -> Mask:
        """Say whether a maximum here would only be that of a few close failures."""
        return False

    def ordered(self, p: Values) -> dict[str, Real]:
        """Return the same distribution's parameters, with any like parts in the order of their medians."""
        return {name: p[name] for name in self.names}

    @property
    def nesting(self) -> tuple[str, ...]:
        """The parameters from the outermost integral to the innermost.

        The last should move the hazard the same way at every age.
        """
        return self.names

    @property
    def trusted_hazards(self) -> tuple[float, float] | None:
        """The cumulative hazards between which `log_survival` keeps its digits, or None for all."""
        return None

    def is_positive(self, name: str) -> bool:
        """Say whether a parameter is simply positive, so that its log exists."""
        return self.bounds.get(name, POSITIVE) == POSITIVE and name not in self.closed

    def allows(self, name: str, value: Real) -> Mask:
        """Say whether a value lies within a parameter's bounds."""
        low, high = (
            side * math.inf if end is None else end
            for end, side in zip(self.bounds.get(name, POSITIVE), (-1, 1), strict=True)
        )
        return (low <= value) & (value <= high) if name in self.closed else (low < value) & (value < high)

    def start_for(self, log_ages: Real, events: Real) -> Mapping[str, Real]:
        """Return the values that `start` gives, for data like these units."""
        raise NotImplementedError

    def space(self, known: tuple[str, ...] = ()) -> ParameterSpace:
        ends = tuple(self.bounds.get(name, POSITIVE) for name in self.names)
        known = tuple(name for name in self.names if name in known)
        has_structure = self.is_described or self.base is not None
        return ParameterSpace(repr(self), self.names, ends, known, model=self if has_structure else None)

    def at(self, p: Values) -> Point:
        return FamilyPoint(self, dict(p))

    def in_own_names(self, p: Values) -> dict[str, Real]:
        """Return the parameters by `names`, if they may be given in other ways too."""
        return dict(p)

    def truth(self, p: Values) -> dict[str, Real]:
        """Return the parameters as a user's function is told them."""
        return dict(p)

    def summary(self, known: tuple[str, ...]) -> RowSummary:
        """Return the function that reduces a sample to what `bind` takes."""
        return self.row_summary

    @property
    def row_summary(self) -> RowSummary:
        if not self.is_described:
            return RowSummary()
        return DescribedRows(self.covariates, tuple(map(self.modes.index, self.schema.modes)))

    def bind(self, summary: Any, known: Values) -> Likelihood:
        """Return the likelihood of the data that `summary` gave, with its maximum."""
        return RowLikelihood.of(self, summary, dict(known))

    def checked(self, given: Any, role: str) -> dict[str, Real]:
        """Return some parameters' values, once each is known to exist and to lie within its bounds."""
        if not isinstance(given, Mapping):
            raise InputError(
                f'{role} must give values by name, such as {{"{self.names[0]}": 2.0}}, not {given!r}.'
            )
        self.space().check_names(tuple(map(str, given)), role, with_aliases=False)
        return {name: self._checked(name, given[name]) for name in self.names if name in given}

    def true_parameters(self, given: Values) -> dict[str, Real]:
        """Return a value for each parameter of a design, checked."""
        self.space().check_names(tuple(map(str, given)), "the design")
        for name in self.names:
            if name not in map(self.space().own_name, given):
                raise InputError(
                    f"no true {name} is given. The parameters of {self!r} are {', '.join(self.names)}."
                )
        return self.checked(
            given if set(given) <= set(self.names) else self.in_own_names(given), "the design"
        )

    def in_columns(self, p: Values, given: Values) -> dict[str, Real]:
        """Return a grid's parameters as a study's results show them."""
        return dict(p)

    def check_data(self, data: Lifetimes, known: Values) -> None:
        """Refuse data that no parameters could fit."""
        if self.covariates and np.ndim(data.time) == 1 and not is_traced(data.covariates, data.count):
            self.check_covariates(
                data.covariates or {}, True if data.count is None else data.count > 0, known
            )
        self._check_support(data, known)

    def check_covariates(self, columns: Values, is_used: Mask = True, known: Container[str] = ()) -> None:
        """Refuse values that it cannot take, and a term that follows from the terms before it."""
        columns = {name: np.asarray(columns[name]) for name in self.covariates}
        for name, values in columns.items():
            self.check_covariate(name, values)
        at = keyed({name: values[np.broadcast_to(is_used, values.shape)] for name, values in columns.items()})
        for intercept, slopes in self.terms(at).items():
            earlier: dict[str, np.ndarray] = {}
            for name, values in ((name, values) for name, values in slopes.items() if name not in known):
                rest = values if intercept in known else values - values.mean()
                if np.abs(rest).max() <= 1e-12 * np.abs(values).max():
                    raise InputError(f"the term {name} of {self!r} is the same for every unit. Drop it.")
                earlier[name] = rest / np.linalg.norm(rest)
                singular_values = np.linalg.svd(np.array(list(earlier.values())), compute_uv=False)
                if singular_values[-1] < 1e-8 or len(earlier) > len(rest):
                    raise InputError(
                        f"the terms of {self!r} are collinear: {name} follows from "
                        f"{', '.join(list(earlier)[:-1])}, so the data cannot tell their effects apart. "
                        "Drop one."
                    )

    def _check_support(self, data: Lifetimes, known: Values) -> None:
        if self.support == (None, None) or is_traced(data, known) or np.ndim(data.time) != 1:
            return
        low, high = (
            known.get(end, self.bounds.get(end, POSITIVE)[side]) if isinstance(end, str) else end
            for side, end in enumerate(self.support)
        )
        time, is_used = np.asarray(data.time), True if data.count is None else np.asarray(data.count) > 0
        failed = is_used & (True if data.event is None else np.asarray(data.event) == 1)
        failed_by = time if data.upper is None else np.asarray(data.upper)
        if low is not None and (outside := failed & (failed_by < low)).any():
            raise InputError(
                f"a unit failed by age {failed_by[outside].min():g}, but the support of {self!r} starts at "
                f"{low:g} or later."
            )
        if high is not None and (outside := is_used & (time >= high)).any():
            raise InputError(
                f"a unit reached age {time[outside].max():g}, but the support of {self!r} ends by {high:g}. "
                "Change the unit of time, or the support."
            )

    # What a fit asks of a family, where theory has more to say than the defaults.

    @property
    def title(self) -> str:
        return f"the family {self!r}"

    def condensed(self, rows: Lifetimes) -> Lifetimes | None:
        """Return far fewer rows with the same likelihood, if the family can."""
        return None

    def of_draws(self, values: Values) -> Point:
        """Return the distributions that `Posterior.sample` drew."""
        return self.at(values)

    def neutral_prior(self, data: Lifetimes, known: tuple[str, ...]) -> Prior:
        """Return the prior for a forecast that was given none."""
        return Reference()

    def zero_failure_prior(self, known: tuple[str, ...]) -> Prior | None:
        """Return a prior whose quantiles are confidence bounds even with no failure, if there is one."""
        return None

    def has_infinite_moment(self, prior: Any, loss: Any, target: Target, known: tuple[str, ...]) -> bool:
        """Say whether theory shows that the posterior moment behind an estimate is infinite."""
        return False

    def log_prior_along(
        self, prior: Prior, known: tuple[str, ...], p: Values, name: str, along: Real
    ) -> Real:
        """Return a prior's log density along a parameter, or a positive one's log, with the rest at p."""
        space = self.space(known)
        free = {each: space.constraint(each) for each in space.free}
        height = prior.log_pdf(FamilyPoint(self, {**p, name: along}), free)
        height += np.log(along) if self.bounds.get(name, POSITIVE) == POSITIVE else 0.0
        return np.where(prior.support(name).holds(along) & free[name].holds(along), height, -np.inf)

    def _checked(self, name: str, value: Any) -> Real:
        low, high = self.bounds.get(name, POSITIVE)
        value = real(value, name, "positive" if self.is_positive(name) else "finite")
        if not is_traced(value) and not np.all(self.allows(name, value)):
            raise InputError(
                f"{name} must lie between {self!r}'s bounds for it, {low} and {high}, not {value}."
            )
        return value


class _FlatOnPaper(Reference):
    """Flat in the height and log slope of the line on a family's paper, like a Weibull's `Jeffreys()`."""

    def log_pdf(self, point: Any, free: Mapping[str, Constraint]) -> Real:
        return super().log_pdf(point, free) + jnp.log(point.family.line(point.values)[1])


class LogLocationScale(BaseFamily):
    """A family in which z = slope (log t - location) has one distribution: a line on its own paper."""

    has_one_maximum = True
    line_names: ClassVar[tuple[str, str | None]] = ("scale", "shape")  # what sets the location, and the slope

    def space(self, known: tuple[str, ...] = ()) -> ParameterSpace:
        return super().space(known)._replace(has_paper=True)

    def log_moment(self, p: Values, order: int) -> Real:
        # A power of the lifetime is in the same family, with the slope divided by that power.
        location, slope = self.line(p)
        return (
            self.log_mean(self.of_line(0.0, slope / order) if order > 1 else p)
            + (order > 1) * order * location
        )

    def guesses(self, rows: Rows, count: int) -> Values | None:
        line = Line(rows)
        guess = self.of_line(line.log_scale, 1 / line.spread)
        return {name: guess[name][None] for name in self.names} if count == 1 else None

    def neutral_prior(self, data: Lifetimes, known: tuple[str, ...]) -> Prior:
        return _FlatOnPaper() if len(self.names) - len(known) == 2 else Reference()

    def line(self, p: Values) -> tuple[Real, Real]:
        """Return the location and the slope."""
        return log_of(p, "scale"), p["shape"]

    def of_line(self, location: Real, slope: Real) -> dict[str, Real]:
        return {"shape": slope, "scale": jnp.exp(location)}

    def standard_log_cumulative_hazard(self, z: Real) -> Real:
        raise NotImplementedError

    def standard_log_density(self, z: Real) -> Real:
        raise NotImplementedError

    def standard_quantile(self, log_cumulative_hazard: Real) -> Real:
        raise NotImplementedError

    def log_survival(self, log_t: Real, p: Values) -> Real:
        return -jnp.exp(self.log_cumulative_hazard(log_t, p))

    def log_cumulative_hazard(self, log_t: Real, p: Values) -> Real:
        location, slope = self.line(p)
        return self.standard_log_cumulative_hazard(slope * (log_t - location))

    def log_density(self, log_t: Real, p: Values) -> Real:
        location, slope = self.line(p)
        return self.standard_log_density(slope * (log_t - location)) + log(slope) - log_t

    def log_time(self, log_cumulative_hazard: Real, p: Values) -> Real:
        location, slope = self.line(p)
        return location + self.standard_quantile(log_cumulative_hazard) / slope
