"""Plans that withdraw running units at failures: `LifeTest`, and short spellings of its common cases.

These classes check their arguments, and print as the user wrote them. Each hands the drawing of samples to a
`Scheme` (scheme.py).
"""

from math import inf
from typing import Any

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.inference.method import DataKind
from weibull_jax.model.observed import Observed
from weibull_jax.numerics.checks import is_traced, number, real, whole
from weibull_jax.numerics.pytrees import Real, Spec, static
from weibull_jax.simulation.plans.base import MAX_UNITS, Censoring, listed_numbers
from weibull_jax.simulation.plans.scheme import Scheme
from weibull_jax.simulation.units import Units


class Binomial(Spec):
    """Random removals for a `LifeTest` of `m` failures, drawn afresh in each sample.

    Of n units, n - m are spare. At each failure, every spare unit that is left is withdrawn with chance `p`.

    Example:
        >>> plan = wj.LifeTest(wj.Binomial(4, 0.3))
        >>> int(wj.draw(wj.Design(10, 2.0, 1.0, plan), jax.random.key(0)).failures)
        4
    """

    m: int = static()
    p: float = static()

    def __post_init__(self) -> None:
        self._set(m=whole(self.m, "Binomial's m", 1, MAX_UNITS), p=number(self.p, "Binomial's p"))
        if not 0 <= self.p <= 1:
            raise InputError(f"Binomial's p is a chance, so it must be from 0 to 1, not {self.p:g}.")


class Progressive(Censoring):
    """A plan that checks and keeps its arguments, and leaves the test itself to its `scheme`."""

    removals: Any = static()

    def __post_init__(self) -> None:
        removals = listed_numbers(self.removals, f"{type(self).__name__}'s removals")
        self._set(removals=tuple(whole(count, "Each of the removals", 0, MAX_UNITS) for count in removals))

    @property
    def _limits(self) -> dict[str, Real]:
        """The arguments of the `LifeTest` that it spells, other than the removals."""
        return {}

    @property
    def scheme(self) -> Scheme:
        if isinstance(random := self.removals, Binomial):
            return Scheme.of([0] * random.m, chance=random.p, **self._limits)
        return Scheme.of(self.removals, **self._limits)

    def for_size(self, n: int) -> Censoring:
        if isinstance(self.removals, Binomial):
            if self.removals.m > n:
                raise InputError(f"{self!r} asks for more failures than n = {n}. Write an m of at most {n}.")
        elif (needed := len(self.removals) + sum(self.removals)) != n:
            last = self.removals[-1] + n - needed
            advice = f"make the last removal {last}" if last >= 0 else f"take {needed - n} from the scheme"
            raise InputError(
                f"{self!r} accounts for {needed} units, failures and removals together, but n is {n}. "
                f"Write n = {needed}, or {advice}."
            )
        return self

    def kind(self, n: int) -> DataKind:
        test = self.scheme
        return DataKind(
            is_censored=test.failures < n or test.latest is not None or (test.group_size or 1) > 1
        )

    def observe(self, units: Units) -> Observed:
        return self.scheme.observe(units)

    @property
    def fixed_failures(self) -> int | None:
        return self.scheme.failures if self.scheme.earliest is self.scheme.latest is None else None

    @property
    def is_in_order(self) -> bool:
        return self.scheme.is_in_order

    @property
    def has_row_for_each_unit(self) -> bool:
        return self.scheme.has_row_for_each_unit

    @property
    def fixed_times(self) -> Real:
        return self.scheme.fixed_times


class LifeTest(Progressive):
    """Any test that withdraws units at failures, and stops by a count of failures and by the clock.

    With X(i) the i-th failure and m removals, it ends at
    max(X(least_failures), min(max(X(m), earliest), latest)). All that still run are then withdrawn.

    Args:
        removals: The running units to withdraw at each of m failures. With m they add up to n. The last
            number's units stay until the test ends. `Binomial(m, p)` draws them at random.
        earliest: The test goes on until this time, even after the m-th failure.
        latest: It stops at this time, even before the m-th failure.
        least_failures: But it goes on until it has seen so many, which is at most m.
        adaptive_after: After this time, no unit is withdrawn until the end.
        group_size: Above 1, n and the removals count groups, each of which leaves at its first failure.
            The sample then counts units: a row for each failure, and others for the units withdrawn.

    A time that sets no limit is kept as None.

    Example:
        >>> plan = wj.LifeTest([2, 0, 0, 2], latest=0.01, least_failures=2)
        >>> print(wj.draw(wj.Design(8, 2.0, 1.0, plan), jax.random.key(0)).event)
        [1. 0. 0. 1. 0. 0. 0. 0.]
    """

    earliest: Real = None
    latest: Real = None
    least_failures: int = static(default=0)
    adaptive_after: Real = None
    group_size: int = static(default=1)

    def __init__(
        self,
        removals: Any,
        earliest: Real = 0,
        latest: Real = inf,
        least_failures: int = 0,
        adaptive_after: Real = inf,
        group_size: int = 1,
    ) -> None:
        self._set(
            removals=removals,
            earliest=_limit(earliest, "earliest", 0),
            latest=_limit(latest, "latest", inf),
            least_failures=whole(least_failures, "LifeTest's least_failures", 0, MAX_UNITS),
            adaptive_after=_limit(adaptive_after, "adaptive_after", inf),
            group_size=whole(group_size, "LifeTest's group_size", 1, MAX_UNITS),
        )
        if not isinstance(removals, Binomial):
            self.__post_init__()
        m = removals.m if isinstance(removals, Binomial) else len(self.removals)
        if self.least_failures > m:
            raise InputError(
                f"LifeTest's least_failures is {self.least_failures}, but it plans only {m} failures. "
                f"Write at most {m}, or a longer scheme."
            )
        # With least_failures the test may outlast `latest`, so `adaptive_after` may come later.
        for name in ("earliest",) if self.least_failures else ("earliest", "adaptive_after"):
            times = getattr(self, name), self.latest
            if not is_traced(times) and None not in times and times[0] > times[1]:
                raise InputError(
                    f"LifeTest's limits are in the wrong order: {name}={times[0]:g} comes after "
                    f"latest={times[1]:g}. Write {name}={times[1]:g}, latest={times[0]:g}."
                )

    @property
    def _limits(self) -> dict[str, Real]:
        return {
            "earliest": self.earliest,
            "latest": self.latest,
            "least_failures": self.least_failures or None,
            "adaptive_after": self.adaptive_after,
            "group_size": float(self.group_size) if self.group_size > 1 else None,
        }


def _limit(time: Real, name: str, absent: float) -> Real:
    """Return a checked time, or None if it limits nothing: compiled code must know that beforehand."""
    if is_traced(time):
        return real(time, name)
    if time is None or (np.ndim(time) == 0 and time == absent):
        return None
    return number(time, f"LifeTest's {name}", "positive")


class ProgressiveTypeII(Progressive):
    """At the i-th failure, `removals[i]` of the running units are withdrawn.

    Example:
        >>> plan = wj.ProgressiveTypeII([3] + [0] * 2)
        >>> print(wj.draw(wj.Design(6, 2.0, 1.0, plan), jax.random.key(0)).event)
        [1. 0. 0. 0. 1. 1.]
    """


class _Timed(Progressive):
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

    @property
    def _limits(self) -> dict[str, Real]:
        return {"latest": self.time}


class AdaptiveProgressive(_Timed):
    """`ProgressiveTypeII(removals)`, but after `time` no unit is withdrawn until the last failure.

    Example:
        >>> plan = wj.AdaptiveProgressive([3, 0, 0], time=0.01)
        >>> data = wj.draw(wj.Design(6, 2.0, 1.0, plan), jax.random.key(0))
        >>> int((data.time == data.time.max()).sum())
        4
    """

    @property
    def _limits(self) -> dict[str, Real]:
        return {"adaptive_after": self.time}


class ProgressiveFirstFailure(Progressive):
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

    @property
    def _limits(self) -> dict[str, Real]:
        return {"group_size": float(self.group_size)}
