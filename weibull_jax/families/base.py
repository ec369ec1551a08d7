"""A family of lifetime distributions. Only the log survival is required; all the rest follows from it."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.families.generic.likelihood import RowLikelihood
from weibull_jax.families.generic.point import FamilyPoint, log_of
from weibull_jax.families.generic.rows import RowSummary
from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.model.point import Point
from weibull_jax.model.space import POSITIVE, Ends, ParameterSpace
from weibull_jax.numerics.checks import by_precision, is_traced, real
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.elementary import log
from weibull_jax.numerics.hazard_rule import LOG_HAZARDS, log_moment_of
from weibull_jax.numerics.pytrees import Real, Spec
from weibull_jax.numerics.roots import rising_roots

Values = Mapping[str, Real]


def _log_reach() -> float:
    return by_precision(690.0, 80.0)


class BaseFamily(Spec):
    """Its functions work element by element, on log ages and on `p`, the parameters by name."""

    names: ClassVar[tuple[str, ...]]
    bounds: ClassVar[Mapping[str, Ends]] = {}  # of the parameters that are not just positive
    has_spikes: ClassVar[bool] = (
        False  # whether the likelihood is always unbounded, so the MLE is a local maximum
    )
    row_cost: ClassVar[float] = 20.0  # against a Weibull's. It only sizes tasks

    def log_survival(self, log_t: Real, p: Values) -> Real:
        raise NotImplementedError

    def log_cumulative_hazard(self, log_t: Real, p: Values) -> Real:
        return log(-self.log_survival(log_t, p))

    def log_hazard(self, log_t: Real, p: Values) -> Real:
        slope = -with_slope(lambda y: self.log_survival(y, p), log_t)[1]
        # Where no unit can fail, the log's own slope would put NaN in a gradient that does not use it.
        return jnp.where(slope == 0, -jnp.inf, log(jnp.where(slope == 0, 1.0, slope))) - log_t

    def log_density(self, log_t: Real, p: Values) -> Real:
        return self.log_hazard(log_t, p) + self.log_survival(log_t, p)

    def log_time(self, log_cumulative_hazard: Real, p: Values) -> Real:
        """Undo `log_cumulative_hazard`. This gives quantiles and draws."""
        start = jnp.zeros(jnp.broadcast_shapes(*map(jnp.shape, (log_cumulative_hazard, *p.values()))))
        return rising_roots(
            lambda y: self.log_cumulative_hazard(y, p) - log_cumulative_hazard,
            start,
            _log_reach(),
        )

    def log_mean(self, p: Values) -> Real:
        """Return the log of the mean: infinite if it is, and NaN if the tail is too heavy to tell."""
        return self._log_mean(p, 1, 1)

    def log_moment(self, p: Values, order: int) -> Real:
        return self.log_mean(p) if order == 1 else self._log_mean(p, order, 1)

    def log_mean_of_least(self, p: Values, count: int) -> Real:
        """Return the log of the mean of the least of this many lifetimes."""
        return self.log_mean(p) if count == 1 else self._log_mean(p, 1, count)

    def _log_mean(self, p: Values, order: int, count: int) -> Real:
        each = {name: jnp.asarray(value)[..., None] for name, value in p.items()}
        highest = np.inf if self.trusted_hazards is None else 1.3 * self.trusted_hazards[1]
        log_times = self.log_time(jnp.asarray(LOG_HAZARDS - np.log(count), float), each)
        return log_moment_of(log_times, order, _log_reach(), highest)

    @property
    def nesting(self) -> tuple[str, ...]:
        """The parameters as a rule nests them. The last should move the hazard the same way at every age."""
        return self.names

    @property
    def trusted_hazards(self) -> tuple[float, float] | None:
        """The cumulative hazards between which `log_survival` keeps its digits, or None for all."""
        return None

    def limits(self, log_first_failure: Real) -> dict[str, Constraint]:
        """Return the bounds that the data put on some parameters."""
        return {}

    def space(self, known: tuple[str, ...] = ()) -> ParameterSpace:
        ends = tuple(self.bounds.get(name, POSITIVE) for name in self.names)
        return ParameterSpace(
            repr(self), self.names, ends, tuple(name for name in self.names if name in known)
        )

    def at(self, p: Values) -> Point:
        return FamilyPoint(self, dict(p))

    def in_own_names(self, p: Values) -> dict[str, Real]:
        """Return the parameters by `names`, if they may be given in other ways too."""
        return dict(p)

    def truth(self, p: Values) -> dict[str, Real]:
        """Return the parameters as a user's function is told them."""
        return dict(p)

    def summary(self, known: tuple[str, ...]) -> RowSummary:
        return RowSummary()

    def bind(self, summary: Any, known: Values) -> Likelihood:
        """Return the likelihood of the data that `summary` gave, with its maximum."""
        return RowLikelihood.of(self, summary, dict(known))

    def checked(self, given: Any, role: str) -> dict[str, Real]:
        """Return some parameters' values, once each is known to exist and to lie within its bounds."""
        if not isinstance(given, Mapping):
            raise InputError(
                f'{role} must give values by name, such as {{"{self.names[0]}": 2.0}}, not {given!r}.'
            )
        self.space()._replace(is_weibull=False).check_names(tuple(map(str, given)), role)
        return {name: self._checked(name, given[name]) for name in self.names if name in given}

    def check_truth(self, p: Values) -> None:
        """Refuse parameters from which no lifetimes can be drawn."""

    def _checked(self, name: str, value: Any) -> Real:
        low, high = ends = self.bounds.get(name, POSITIVE)
        value = real(value, name, "positive" if ends == POSITIVE else "finite")
        if not is_traced(value) and not np.all((low is None or value > low) & (high is None or value < high)):
            raise InputError(
                f"{name} must lie between {self!r}'s bounds for it, {low} and {high}, not {value}."
            )
        return value


class LogLocationScale(BaseFamily):
    """A family in which z = slope (log t - location) has one distribution: a line on its own paper."""

    line_names: ClassVar[tuple[str, str | None]] = ("scale", "shape")  # what sets the location, and the slope

    def space(self, known: tuple[str, ...] = ()) -> ParameterSpace:
        return super().space(known)._replace(has_paper=True)

    def log_moment(self, p: Values, order: int) -> Real:
        location, slope = self.line(p)
        return (
            self.log_mean(self.of_line(0.0, slope / order) if order > 1 else p)
            + (order > 1) * order * location
        )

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
