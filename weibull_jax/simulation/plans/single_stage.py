"""Plans with no scheme of withdrawals: complete, Type I, Type II, hybrid, random censoring and records.

A `fraction` is always the share of units censored.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.inference.method import DataKind
from weibull_jax.model.observed import Observed
from weibull_jax.model.point import Point
from weibull_jax.numerics.checks import is_traced, real, whole
from weibull_jax.numerics.pytrees import Mask, Real, Whole
from weibull_jax.simulation.plans.base import MAX_UNITS, Censoring
from weibull_jax.simulation.units import CENSORING_STREAM, Units


class Complete(Censoring):
    """The plan in which every unit runs until it fails.

    Example:
        >>> data = wj.draw(wj.Design(6, 2.0, 1.0, wj.Complete()), jax.random.key(0))
        >>> print(data.event)
        [1. 1. 1. 1. 1. 1.]
    """

    treats_units_apart = True

    def observe(self, units: Units) -> Observed:
        return Observed(units.log_time(units.hazards()), None, units.count)

    def kind(self, n: int) -> DataKind:
        return DataKind()


class TypeI(Censoring):
    """The plan that stops the test at a fixed time. Give one of the arguments.

    Args:
        time: That time.
        fraction: The share of the units that is expected still to run, which sets the time in each cell.

    Example:
        >>> data = wj.draw(wj.Design(6, 2.0, 1.0, wj.TypeI(time=1.0)), jax.random.key(0))
        >>> print(data.event)
        [0. 1. 0. 1. 1. 0.]
    """

    time: Real = None
    fraction: Real = None

    def __post_init__(self) -> None:
        if _given(self, "time", "fraction") == "time":
            self._set(time=real(self.time, "TypeI's time", "positive"))
        else:
            self._set(fraction=real(self.fraction, "TypeI's fraction", "share"))

    def observe(self, units: Units) -> Observed:
        if self.time is None:
            log_hazard = self._log_hazard_at_stop()
            limit = units.truth.log_time(log_hazard)
        else:
            limit = jnp.log(self.time)
            log_hazard = units.log_hazard(limit)
        times, failed, log_probability = units.split_at_hazard(units.hazards(), log_hazard)
        return _stopped(times, failed, limit, units, log_probability)

    def at_truth(self, truth: Point) -> Censoring:
        if self.time is not None:
            return self
        time = jnp.exp(truth.log_time(self._log_hazard_at_stop()))
        return self._with(time=jnp.where(self.fraction > 0, time, 1e30), fraction=None)

    def _log_hazard_at_stop(self) -> Real:
        """Return the log cumulative hazard at which `fraction` of the units are expected still to run."""
        return jnp.log(-jnp.log(jnp.maximum(self.fraction, 1e-30)))

    def kind(self, n: int) -> DataKind:
        return _may_censor(self.fraction)

    @property
    def treats_units_apart(self) -> bool:
        return self.time is not None

    @property
    def fixed_times(self) -> Real:
        return self.time


class TypeII(Censoring):
    """The plan that stops the test at a fixed number of failures. Give one of the arguments.

    Args:
        failures: That number.
        fraction: The share of the units still running. Their number is rounded, and up from a half.

    Example:
        >>> data = wj.draw(wj.Design(6, 2.0, 1.0, wj.TypeII(failures=4)), jax.random.key(0))
        >>> print(data.event)
        [1. 1. 1. 1. 0. 0.]
    """

    failures: Whole = None
    fraction: Real = None
    is_in_order = True

    def __post_init__(self) -> None:
        if _given(self, "failures", "fraction") == "failures":
            self._set(failures=whole(self.failures, "TypeII's failures", 1, MAX_UNITS))
        elif is_traced(self.fraction):
            whole(self.fraction, "The number of failures that TypeII's fraction sets", 1, MAX_UNITS)
        else:
            self._set(fraction=real(self.fraction, "TypeII's fraction", "share"))

    def for_size(self, n: int) -> Censoring:
        if self.fraction is None:
            return _within_size(self, n)
        if is_traced(self.fraction):
            return self._with(failures=n - jnp.floor(self.fraction * n + 0.5 + 1e-9), fraction=None)
        failures = n - math.floor(self.fraction * n + 0.5 + 1e-9)
        if failures < 1:
            raise InputError(f"{self!r} leaves no failure among n = {n} units.")
        return TypeII(failures=failures)

    def observe(self, units: Units) -> Observed:
        times = units.log_time(units.ordered_hazards())
        failed, last = _first_failures(times, self.failures)
        return _stopped(times, failed, last, units)

    def kind(self, n: int) -> DataKind:
        return _may_censor(n - self.failures)

    @property
    def fixed_failures(self) -> int | None:
        return None if is_traced(self.failures) or np.ndim(self.failures) else int(self.failures)


class _Hybrid(Censoring):
    time: Real
    failures: Whole

    def __post_init__(self) -> None:
        name = type(self).__name__
        self._set(
            time=real(self.time, f"{name}'s time", "positive"),
            failures=whole(self.failures, f"{name}'s failures", 1, MAX_UNITS),
        )

    def for_size(self, n: int) -> Censoring:
        return _within_size(self, n)

    def observe(self, units: Units) -> Observed:
        limit = jnp.log(self.time)
        times, in_time, log_probability = units.split_at(units.ordered_hazards(), limit)
        in_count, last = _first_failures(times, self.failures)
        failed, stop = self._stop(in_time, in_count, limit, last)
        return _stopped(times, failed, stop, units, log_probability)

    def _stop(self, in_time: Mask, in_count: Mask, limit: Real, last: Real) -> tuple[Mask, Real]:
        raise NotImplementedError

    @property
    def fixed_times(self) -> Real:
        return self.time


class HybridTypeI(_Hybrid):
    """The plan that stops the test at a time or at a number of failures, whichever is earlier.

    Args:
        time: The latest that it stops.
        failures: The most that it sees.

    Example:
        >>> data = wj.draw(wj.Design(6, 2.0, 1.0, wj.HybridTypeI(time=0.8, failures=4)), jax.random.key(0))
        >>> print(data.event)
        [1. 1. 0. 0. 0. 0.]
    """

    def _stop(self, in_time: Mask, in_count: Mask, limit: Real, last: Real) -> tuple[Mask, Real]:
        return in_time & in_count, jnp.minimum(limit, last)


class HybridTypeII(_Hybrid):
    """The plan that stops the test at a time or at a number of failures, whichever is later.

    Args:
        time: The earliest that it stops.
        failures: The fewest that it sees.

    Example:
        >>> data = wj.draw(wj.Design(6, 2.0, 1.0, wj.HybridTypeII(time=0.8, failures=4)), jax.random.key(0))
        >>> print(data.event)
        [1. 1. 1. 1. 0. 0.]
    """

    def _stop(self, in_time: Mask, in_count: Mask, limit: Real, last: Real) -> tuple[Mask, Real]:
        return in_time | in_count, jnp.maximum(limit, last)


class RandomCensoring(Censoring):
    """The plan in which each unit has its own random censoring time.

    That time's hazard is proportional to the lifetime's.

    Args:
        fraction: The share of the units that is expected to be censored.

    Example:
        >>> data = wj.draw(wj.Design(6, 2.0, 1.0, wj.RandomCensoring(0.4)), jax.random.key(0))
        >>> print(data.event)
        [0. 1. 1. 1. 1. 1.]
    """

    fraction: Real
    treats_units_apart = True

    def __post_init__(self) -> None:
        self._set(fraction=real(self.fraction, "RandomCensoring's fraction", "share"))

    def observe(self, units: Units) -> Observed:
        # With proportional hazards, the earlier of the two times is independent of which one it is.
        times = units.log_time(units.hazards(), jnp.log1p(-self.fraction))
        failed = units.stream.child(CENSORING_STREAM).uniform(units.rows) >= self.fraction
        log_probability = units.total(jnp.log(jnp.where(failed, 1 - self.fraction, self.fraction)))
        return Observed(times, failed.astype(float), units.count, None, log_probability)

    def kind(self, n: int) -> DataKind:
        return _may_censor(self.fraction)


class Records(Censoring):
    """The first n upper records of a sequence of lifetimes. Each enters at the record before it.

    Example:
        >>> data = wj.draw(wj.Design(4, 2.0, 1.0, wj.Records()), jax.random.key(0))
        >>> bool((data.entry[1:] == data.time[:-1]).all())
        True
    """

    def observe(self, units: Units) -> Observed:
        times = units.log_time(jnp.cumsum(units.hazards()))
        count = jnp.ones_like(times) if units.count is None else units.count
        return Observed(times, None, count, entry=jnp.append(-jnp.inf, times[:-1]))

    def kind(self, n: int) -> DataKind:
        return DataKind(has_late_entry=True)

    @property
    def has_row_for_each_unit(self) -> bool:
        return False


def _stopped(times: Real, failed: Mask, stop: Real, units: Units, log_probability: Real = 0.0) -> Observed:
    """Return the sample of a test in which all that had not failed were censored at the log time `stop`."""
    return Observed(
        jnp.where(failed, times, stop), failed.astype(float), units.count, None, log_probability, stop=stop
    )


def _may_censor(fraction: Real) -> DataKind:
    return DataKind(is_censored=fraction is None or is_traced(fraction) or bool(np.any(fraction)))


def _given(plan: Censoring, first: str, second: str) -> str:
    if (getattr(plan, first) is None) == (getattr(plan, second) is None):
        raise InputError(f"{type(plan).__name__} takes exactly one of {first}= and {second}=.")
    return first if getattr(plan, second) is None else second


def _within_size(plan: Any, n: int) -> Censoring:
    if not is_traced(plan.failures) and plan.failures > n:
        raise InputError(f"{plan!r} asks for more failures than there are units: n is {n}.")
    return plan


def _first_failures(ordered: Real, failures: Whole) -> tuple[Mask, Real]:
    """Return which of the times are among the first failures, and the last of those."""
    number = jnp.asarray(failures).astype(int)
    return jnp.arange(ordered.size) < number, ordered[number - 1]
