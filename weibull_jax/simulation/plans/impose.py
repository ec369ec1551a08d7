"""Run a plan on real lifetimes, unit by unit."""

from typing import Any

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.plans.base import Censoring
from weibull_jax.simulation.plans.progressive import LifeTest, Progressive
from weibull_jax.simulation.plans.scheme import Scheme
from weibull_jax.simulation.plans.single_stage import HybridTypeI, HybridTypeII, TypeI, TypeII
from weibull_jax.simulation.plans.user import as_censoring


def impose(plan: Any, data: Any, key: Any) -> Lifetimes:
    """Return what a life test would have seen of a complete sample: a row for each unit, in order of time.

    Args:
        plan: A `LifeTest`, a progressive or hybrid plan, `TypeII` or `TypeI(time=...)`.
        data: Every unit's lifetime, as a list or `Lifetimes`. For n groups of k, there must be n k of them.
        key: A JAX random key. It chooses the units to withdraw, and forms any groups.

    Example:
        >>> plan = wj.LifeTest([0, 0, 2], latest=25)
        >>> seen = wj.impose(plan, [31.0, 12.0, 47.0, 20.0, 26.0], jax.random.key(0))
        >>> print(seen.time, seen.event)
        [12. 20. 25. 25. 25.] [1. 1. 0. 0. 0.]
    """
    plan, root = as_censoring(plan), Stream.from_key(key)
    if is_traced(plan, data, root):
        raise InputError("impose takes plain numbers, so call it outside jit, vmap and grad.")
    times, size = _complete(data), getattr(plan, "group_size", 1)
    if times.size % size:
        raise InputError(f"{times.size} lifetimes do not make whole groups of {size}. Change the group_size.")
    n = times.size // size
    test, random = _as_scheme(plan.for_size(n), n), np.random.default_rng(int(root.state))
    # The groups are in random order, so the first few that still run are a random choice of them.
    first = random.permutation(times).reshape(n, size).min(1)
    left, failed = _run(test, first, _removals(test, n, random))
    time, event = np.repeat(left, size), np.outer(failed, np.arange(size) == 0).ravel()
    order = np.lexsort((~event, time))
    return Lifetimes(time[order], event[order])


def _as_scheme(plan: Censoring, n: int) -> Scheme:
    match plan:
        case Progressive():
            return plan.scheme
        case TypeI(time=time, fraction=None):
            return LifeTest([0] * n, latest=time).scheme
        case TypeII(failures=m):
            return LifeTest([0] * (m - 1) + [n - m]).scheme
        case HybridTypeI(failures=m, time=time):
            return LifeTest([0] * (m - 1) + [n - m], latest=time).scheme
        case HybridTypeII(failures=m, time=time):
            return LifeTest([0] * (m - 1) + [n - m], earliest=time).scheme
    raise InputError(
        f"{plan!r} cannot be imposed on data. Give a LifeTest, a progressive or hybrid plan, TypeII or "
        "TypeI(time=...)."
    )


def _complete(data: Any) -> np.ndarray:
    data = data if isinstance(data, Lifetimes) else Lifetimes(data)
    count = np.ones(data.time.size) if data.count is None else np.asarray(data.count)
    is_late = data.entry is not None and np.any(data.entry)
    if data.failures < data.units or data.upper is not None or is_late or np.any(count % 1):
        raise InputError(
            "a plan can be imposed only on a complete sample: whole units, each seen from new until an exact "
            "failure time. These data can be fitted as they are."
        )
    return np.repeat(data.time, count.astype(int))


def _removals(test: Scheme, n: int, random: np.random.Generator) -> list[int]:
    if test.chance is None:
        return list(np.bincount(test.turns) - 1)
    removals, spare = [], n - test.failures
    for _ in range(test.failures):
        removals.append(random.binomial(spare, test.chance))
        spare -= removals[-1]
    return removals


def _run(test: Scheme, lifetimes: np.ndarray, removals: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return when each unit left the test, and whether it failed."""
    earliest, latest, m = test.earliest or 0.0, test.latest or np.inf, len(removals)
    left, failed = np.full(lifetimes.size, np.inf), np.zeros(lifetimes.size, bool)
    seen, last = 0, 0.0
    for unit in np.argsort(lifetimes):
        time = lifetimes[unit]
        if left[unit] < np.inf:
            continue
        if seen >= (test.least_failures or 0) and time > (earliest if seen >= m else latest):
            break
        left[unit], failed[unit], seen, last = time, True, seen + 1, time
        if seen < m and removals[seen - 1] and time <= (test.adaptive_after or np.inf):
            left[np.flatnonzero(left == np.inf)[: removals[seen - 1]]] = time
    return np.minimum(left, max(last, earliest if seen >= m else latest)), failed
