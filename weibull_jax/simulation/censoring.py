"""Censoring plans. A `fraction` is always the share of units censored."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.numerics.checks import is_traced, real, whole
from weibull_jax.numerics.elementary import fast_log, log_failure_probability
from weibull_jax.numerics.node import Real, Term, static
from weibull_jax.simulation.units import CENSORING_STREAM, Observed, Units

MAX_UNITS = 10_000_000


class Censoring(Term):
    _labelled_by_keyword = True

    def observe(self, units: Units) -> Observed:
        raise NotImplementedError

    def for_size(self, n: int) -> "Censoring":
        """Return the plan as it applies to n units, or refuse."""
        return self

    @property
    def fixed_times(self) -> Real:
        """The times set by the plan, at which observations may end."""
        return None

    @property
    def intervals(self) -> int:
        """The number of rows that give a failure time only as an interval."""
        return 0


class Complete(Censoring):
    """Every unit runs until it fails."""

    def observe(self, units: Units) -> Observed:
        return Observed(units.log_time(units.hazards()), None, units.count)


class TypeI(Censoring):
    """The test stops at a `time`, or at the time by which an expected `fraction` still runs."""

    time: Real = None
    fraction: Real = None

    def __post_init__(self) -> None:
        if _given(self, "time", "fraction") == "time":
            self._set(time=real(self.time, "TypeI's time", "positive"))
        else:
            self._set(fraction=real(self.fraction, "TypeI's fraction", "share"))

    def observe(self, units: Units) -> Observed:
        if self.time is None:
            log_hazard = jnp.log(-jnp.log(jnp.maximum(self.fraction, 1e-30)))
            limit = units.log_scale + log_hazard / units.shape
        else:
            limit = jnp.log(self.time)
            log_hazard = units.log_hazard(limit)
        times, failed, log_probability = units.split_at_hazard(units.hazards(), log_hazard)
        return Observed(
            jnp.where(failed, times, limit), failed.astype(float), units.count, None, log_probability
        )

    @property
    def fixed_times(self) -> Real:
        return self.time


class TypeII(Censoring):
    """The test stops at a number of `failures`, or with a `fraction` of the units still running.

    The number censored is rounded to the nearest whole number, and up from a half.
    """

    failures: Real = None
    fraction: Real = None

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
        return Observed(jnp.where(failed, times, last), failed.astype(float), units.count)


class ProgressiveTypeII(Censoring):
    """At the i-th failure, `removals[i]` of the running units are withdrawn."""

    removals: tuple[int, ...] = static()

    def __post_init__(self) -> None:
        removals = _listed(self.removals, "ProgressiveTypeII's removals")
        self._set(removals=tuple(whole(count, "Each of the removals", 0, MAX_UNITS) for count in removals))

    def for_size(self, n: int) -> Censoring:
        needed = len(self.removals) + sum(self.removals)
        if needed != n:
            raise InputError(
                f"{self!r} accounts for {needed} units, failures and removals together, but n is {n}."
            )
        return self

    def observe(self, units: Units) -> Observed:
        leaving = np.array(self.removals) + 1
        times = units.log_time(units.ordered_hazards(np.cumsum(leaving[::-1])[::-1]))
        failure = np.repeat(np.arange(leaving.size), leaving)
        padding = units.rows - failure.size
        failed = jnp.asarray(np.pad(np.diff(failure, prepend=-1), (0, padding)), float)
        return Observed(times[np.pad(failure, (0, padding))], failed, units.count)


class _Hybrid(Censoring):
    time: Real
    failures: Real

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
        return Observed(
            jnp.where(failed, times, stop), failed.astype(float), units.count, None, log_probability
        )

    def _stop(self, in_time: Real, in_count: Real, limit: Real, last: Real) -> tuple[Real, Real]:
        raise NotImplementedError

    @property
    def fixed_times(self) -> Real:
        return self.time


class HybridTypeI(_Hybrid):
    """The test stops at `time` or at the last of `failures`, whichever is earlier."""

    def _stop(self, in_time: Real, in_count: Real, limit: Real, last: Real) -> tuple[Real, Real]:
        return in_time & in_count, jnp.minimum(limit, last)


class HybridTypeII(_Hybrid):
    """The test stops at `time` or at the last of `failures`, whichever is later."""

    def _stop(self, in_time: Real, in_count: Real, limit: Real, last: Real) -> tuple[Real, Real]:
        return in_time | in_count, jnp.maximum(limit, last)


class RandomCensoring(Censoring):
    """Each unit has its own censoring time, Weibull with the same shape; an expected `fraction` meets it."""

    fraction: Real

    def __post_init__(self) -> None:
        self._set(fraction=real(self.fraction, "RandomCensoring's fraction", "share"))

    def observe(self, units: Units) -> Observed:
        # With proportional hazards, the earlier of the two times is independent of which one it is.
        times = units.log_time(units.hazards()) + jnp.log1p(-self.fraction) / units.shape
        failed = units.stream.child(CENSORING_STREAM).uniform(units.rows) >= self.fraction
        log_probability = units.total(jnp.log(jnp.where(failed, 1 - self.fraction, self.fraction)))
        return Observed(times, failed.astype(float), units.count, None, log_probability)


class Inspections(Censoring):
    """All units are inspected at each of the `times`. The sample has a count for each interval."""

    times: Real

    def __post_init__(self) -> None:
        times = _listed(self.times, "Inspections's times")
        times = real(jnp.stack(times) if is_traced(times) else times, "Each inspection time", "positive")
        if not is_traced(times) and np.any(np.diff(times) <= 0):
            raise InputError(f"Inspections's times must increase, not {self.times!r}.")
        self._set(times=times)

    def observe(self, units: Units) -> Observed:
        edges = jnp.log(self.times)
        log_limits = jnp.minimum(units.log_hazard(edges), 300.0)
        failed_by = jax.vmap(units.total)(fast_log(units.hazards()) <= log_limits[:, None]).astype(float)
        count = jnp.diff(failed_by, prepend=0.0, append=jnp.asarray(units.n, float))
        reached = jnp.append(0.0, jnp.exp(log_limits))
        rise = jnp.log(jnp.maximum(jnp.diff(reached), 1e-300))
        log_chance = jnp.append(log_failure_probability(rise), 0.0) - reached
        event = jnp.append(jnp.ones_like(edges), 0.0)
        lower, upper = jnp.append(-jnp.inf, edges), jnp.append(edges, jnp.inf)
        return Observed(lower, event, count, upper, (count * log_chance).sum())

    @property
    def fixed_times(self) -> Real:
        return self.times

    @property
    def intervals(self) -> int:
        return self.times.shape[-1] + 1


def _given(plan: Censoring, first: str, second: str) -> str:
    if (getattr(plan, first) is None) == (getattr(plan, second) is None):
        raise InputError(f"{type(plan).__name__} takes exactly one of {first}= and {second}=.")
    return first if getattr(plan, second) is None else second


def _listed(values: Any, name: str) -> list[Any]:
    if not (isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) == 1) or len(values) == 0:
        raise InputError(f"{name} must be a list with at least one number, not {values!r}.")
    if any(isinstance(value, list | tuple) or np.ndim(value) for value in values):
        raise InputError(f"{name} must be one list of numbers, not a list of lists.")
    return list(values)


def _within_size(plan: Any, n: int) -> Censoring:
    if not is_traced(plan.failures) and plan.failures > n:
        raise InputError(f"{plan!r} asks for more failures than there are units: n is {n}.")
    return plan


def _first_failures(ordered: Real, failures: Real) -> tuple[Real, Real]:
    """Return which of the times are among the first failures, and the last of those."""
    number = jnp.asarray(failures).astype(int)
    return jnp.arange(ordered.size) < number, ordered[number - 1]
