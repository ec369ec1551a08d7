"""Plans that withdraw running units at failures."""

import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.inference.method import DataKind
from weibull_jax.model.observed import Observed
from weibull_jax.numerics.checks import real, whole
from weibull_jax.numerics.pytrees import Real, static
from weibull_jax.simulation.plans.base import MAX_UNITS, Censoring, listed_numbers
from weibull_jax.simulation.units import Units


class _Progressive(Censoring):
    removals: tuple[int, ...] = static()

    def __post_init__(self) -> None:
        removals = listed_numbers(self.removals, f"{type(self).__name__}'s removals")
        self._set(removals=tuple(whole(count, "Each of the removals", 0, MAX_UNITS) for count in removals))

    def for_size(self, n: int) -> Censoring:
        needed = len(self.removals) + sum(self.removals)
        if needed != n:
            raise InputError(
                f"{self!r} accounts for {needed} units, failures and removals together, but n is {n}."
            )
        return self

    def kind(self, n: int) -> DataKind:
        return DataKind(is_censored=any(self.removals))

    @property
    def _at_risk(self) -> np.ndarray:
        return np.cumsum(np.array(self.removals[::-1]) + 1)[::-1]

    def _rows(self, units: Units) -> tuple[np.ndarray, np.ndarray]:
        """Return the failure at which each unit is due to leave, and whether it is the one that fails."""
        failure = np.repeat(np.arange(len(self.removals)), np.array(self.removals) + 1)
        padding = 0, units.rows - failure.size
        return np.pad(failure, padding), np.pad(np.diff(failure, prepend=-1), padding) > 0


class ProgressiveTypeII(_Progressive):
    """At the i-th failure, `removals[i]` of the running units are withdrawn.

    Example:
        >>> plan = wj.ProgressiveTypeII([3] + [0] * 2)
        >>> print(wj.draw(wj.Design(6, 2.0, 1.0, plan), jax.random.key(0)).event)
        [1. 0. 0. 0. 1. 1.]
    """

    is_in_order = True

    def observe(self, units: Units) -> Observed:
        failure, fails = self._rows(units)
        times = units.log_time(units.ordered_hazards(self._at_risk))
        return Observed(times[failure], jnp.asarray(fails, float), units.count)


class _Timed(_Progressive):
    time: Real

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(time=real(self.time, f"{type(self).__name__}'s time", "positive"))


class ProgressiveHybrid(_Timed):
    """`ProgressiveTypeII(removals)`, but the test stops at `time` if its last failure has not come by then.

    Example:
        >>> plan = wj.ProgressiveHybrid([3, 0, 0], time=0.9)
        >>> bool(wj.draw(wj.Design(6, 2.0, 1.0, plan), jax.random.key(0)).time.max() <= 0.9)
        True
    """

    def observe(self, units: Units) -> Observed:
        (failure, fails), limit, at_risk = self._rows(units), jnp.log(self.time), self._at_risk
        times, in_time, log_probability = units.split_progressive(
            units.ordered_hazards(at_risk), at_risk, limit
        )
        event = (in_time[failure] & fails).astype(float)
        return Observed(jnp.where(in_time, times, limit)[failure], event, units.count, None, log_probability)

    def kind(self, n: int) -> DataKind:
        return DataKind(is_censored=True)

    @property
    def fixed_times(self) -> Real:
        return self.time


class AdaptiveProgressive(_Timed):
    """`ProgressiveTypeII(removals)`, but after `time` no unit is withdrawn until the last failure.

    Example:
        >>> plan = wj.AdaptiveProgressive([3, 0, 0], time=0.01)
        >>> data = wj.draw(wj.Design(6, 2.0, 1.0, plan), jax.random.key(0))
        >>> int((data.time == data.time.max()).sum())
        4
    """

    def observe(self, units: Units) -> Observed:
        (failure, fails), limit, planned = self._rows(units), jnp.log(self.time), self._at_risk
        is_early = jnp.log(units.ordered_hazards(planned)) <= units.log_hazard(limit)
        leaving = 1 + jnp.where(is_early, np.array(self.removals), 0)
        at_risk = planned[0] - jnp.cumsum(leaving) + leaving
        times, _, log_probability = units.split_progressive(units.ordered_hazards(at_risk), at_risk, limit)
        time = jnp.where(fails | is_early[failure], times[failure], times[-1])
        return Observed(time, jnp.asarray(fails, float), units.count, None, log_probability)


class ProgressiveFirstFailure(_Progressive):
    """n groups of `group_size` units. At the i-th failure, its group and `removals[i]` more are withdrawn.

    The sample counts units: a row for each failure, then one for the units withdrawn with each.

    Example:
        >>> plan = wj.ProgressiveFirstFailure([2, 0], group_size=3)
        >>> print(wj.draw(wj.Design(4, 2.0, 1.0, plan), jax.random.key(0)).count)
        [1. 1. 8. 2.]
    """

    group_size: int = static()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(group_size=whole(self.group_size, "ProgressiveFirstFailure's group_size", 1, MAX_UNITS))

    def observe(self, units: Units) -> Observed:
        times = units.log_time(units.ordered_hazards(self._at_risk * self.group_size))
        ones, withdrawn = jnp.ones_like(times), self.group_size * (np.array(self.removals) + 1) - 1
        return Observed(
            jnp.tile(times, 2), jnp.append(ones, 0 * ones), jnp.append(ones, jnp.asarray(withdrawn, float))
        )

    def kind(self, n: int) -> DataKind:
        return DataKind(is_censored=self.group_size > 1 or any(self.removals))

    @property
    def has_row_for_each_unit(self) -> bool:
        return False
