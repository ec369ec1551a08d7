"""Plans that withdraw running units at failures."""

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.inference.method import DataKind
from weibull_jax.numerics.checks import real, whole
from weibull_jax.numerics.pytrees import Real, static
from weibull_jax.simulation.plans.base import MAX_UNITS, Censoring, listed_numbers
from weibull_jax.simulation.plans.scheme import Scheme, Spelling


class _Progressive(Spelling):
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

    def _scheme(self, **others: Real) -> Scheme:
        return Scheme(len(self.removals), np.array(self.removals, np.int32), **others)


class ProgressiveTypeII(_Progressive):
    """At the i-th failure, `removals[i]` of the running units are withdrawn.

    Example:
        >>> plan = wj.ProgressiveTypeII([3] + [0] * 2)
        >>> print(wj.draw(wj.Design(6, 2.0, 1.0, plan), jax.random.key(0)).event)
        [1. 0. 0. 0. 1. 1.]
    """

    @property
    def scheme(self) -> Scheme:
        return self._scheme()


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

    @property
    def scheme(self) -> Scheme:
        return self._scheme(latest=self.time)

    def kind(self, n: int) -> DataKind:
        return DataKind(is_censored=True)


class AdaptiveProgressive(_Timed):
    """`ProgressiveTypeII(removals)`, but after `time` no unit is withdrawn until the last failure.

    Example:
        >>> plan = wj.AdaptiveProgressive([3, 0, 0], time=0.01)
        >>> data = wj.draw(wj.Design(6, 2.0, 1.0, plan), jax.random.key(0))
        >>> int((data.time == data.time.max()).sum())
        4
    """

    @property
    def scheme(self) -> Scheme:
        return self._scheme(adaptive_after=self.time)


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

    @property
    def scheme(self) -> Scheme:
        return self._scheme(group_size=float(self.group_size))

    def kind(self, n: int) -> DataKind:
        return DataKind(is_censored=self.group_size > 1 or any(self.removals))
