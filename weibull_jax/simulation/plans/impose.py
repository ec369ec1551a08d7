"""Run a plan on given lifetimes, unit by unit.

`Scheme` draws the failures of a test directly, which needs all its units to share one distribution. Here the
lifetimes come first, and the withdrawals and the stop are played out on them. That serves a user's complete
data, and simulated units whose covariates differ.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.pytrees import Mask, Real, Whole
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.plans.base import Censoring
from weibull_jax.simulation.plans.progressive import Binomial, Progressive
from weibull_jax.simulation.plans.scheme import Scheme
from weibull_jax.simulation.plans.single_stage import HybridTypeI, HybridTypeII, TypeI, TypeII
from weibull_jax.simulation.plans.user import as_censoring
from weibull_jax.simulation.units import WITHDRAWAL_STREAM, Units

LIFE_TESTS = "a LifeTest, a progressive or hybrid plan, TypeII or TypeI(time=...)"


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
    if (found := as_life_test(plan.for_size(n), n)) is None:
        raise InputError(f"{plan!r} cannot be imposed on data. Give {LIFE_TESTS}.")
    test, stages = found
    # Each group of `size` units, formed at random, is seen only until its first failure.
    first = np.random.default_rng(int(root.state)).permutation(times).reshape(n, size).min(1)
    # A failure at a limit is seen. NumPy's log and JAX's can differ by a rounding, which must not hide it.
    log_lives = np.log(first) - 1e-14 * (1 + np.abs(np.log(first)))
    with jax.enable_x64(True):
        log_left, failed = jax.device_get(run_on(test, log_lives, root, stages=stages))
    # Every unit leaves at a failure or at a limit, and exp(log t) can miss t by a rounding.
    ends = np.sort(np.append(first, [time for time in (test.earliest, test.latest) if time is not None]))
    left = ends[np.searchsorted(np.log(ends), log_left - 1e-15 * (1 + np.abs(log_left)))]
    time, event = np.repeat(left, size), np.outer(failed, np.arange(size) == 0).ravel()
    order = np.lexsort((~event, time))
    return Lifetimes(time[order], event[order])


def as_life_test(plan: Censoring, n: int) -> tuple[Scheme, int] | None:
    """Return a plan's scheme if it has one, and the last failure before the end at which it may withdraw."""
    if isinstance(plan, Progressive):
        given = [1] * plan.removals.m if isinstance(plan.removals, Binomial) else plan.removals
        return plan.scheme, len(np.trim_zeros(np.array(given[:-1], int), "b"))
    plain = Scheme.of([0] * n)
    match plan:
        case TypeI(time=time, fraction=None):
            return plain._with(latest=time), 0
        case TypeII(failures=m):
            return plain._with(failures=m), 0
        case HybridTypeI(failures=m, time=time):
            return plain._with(failures=m, latest=time), 0
        case HybridTypeII(failures=m, time=time):
            return plain._with(failures=m, earliest=time), 0
    return None


def _complete(data: Any) -> np.ndarray:
    data = data if isinstance(data, Lifetimes) else Lifetimes(data)
    count = np.ones(data.time.size) if data.count is None else np.asarray(data.count)
    is_late = data.entry is not None and np.any(data.entry)
    if data.failures < data.units or data.upper is not None or is_late or np.any(count % 1):
        raise InputError(
            "a plan can be imposed only on a complete sample: whole units, each seen from new until an exact "
            "failure time. These data can be fitted as they are."
        )
    if data.covariates or data.mode is not None:
        raise InputError(
            "a plan can be imposed only on lifetimes with no covariates or modes. Take each group apart."
        )
    return np.repeat(data.time, count.astype(int))


@partial(jax.jit, static_argnames="stages")
def run_on(test: Scheme, log_lives: Real, stream: Stream, *, stages: int) -> tuple[Real, Mask]:
    """Return the log time at which each unit left the test, and whether it failed.

    Units are withdrawn at no more than the first `stages` failures. Stopping only cuts a test short, so the
    withdrawals can be played out first, as if it never stopped.
    """
    size, limits, m = len(log_lives), test.log_limits, jnp.asarray(test.failures).astype(int)
    withdrawn = jnp.full(size, jnp.inf)
    if stages:
        running = test.planned(Units(stream, size, size, None))[0]  # type: ignore[arg-type]
        order = jnp.argsort(stream.child(WITHDRAWAL_STREAM).uniform(size))
        lives = log_lives[order]  # in a random order, so the first few that still run are a random choice

        def at_failure(state: tuple[Mask, Real], removals: Whole) -> tuple[tuple[Mask, Real], None]:
            is_running, withdrawn = state
            unit = jnp.argmin(jnp.where(is_running, lives, jnp.inf))
            is_running = is_running.at[unit].set(False)
            leaves = is_running & (jnp.cumsum(is_running) <= removals)
            leaves &= lives[unit] <= limits.get("adaptive_after", jnp.inf)
            return (is_running & ~leaves, jnp.where(leaves, lives[unit], withdrawn)), None

        removals = running[:stages] - running[1 : stages + 1] - 1
        withdrawn = withdrawn.at[order].set(
            jax.lax.scan(at_failure, (jnp.ones(size, bool), withdrawn), removals)[0][1]
        )
    lives = jnp.where(withdrawn < jnp.inf, jnp.inf, log_lives)
    ranked = jnp.argsort(lives)
    times, seen = lives[ranked], m
    end = times[m - 1]
    for name, further in (("earliest", jnp.maximum), ("latest", jnp.minimum)):
        if name in limits:
            seen, end = further(seen, (times <= limits[name]).sum()), further(end, limits[name])
    if test.least_failures is not None:
        least = jnp.asarray(test.least_failures).astype(int)
        seen, end = jnp.maximum(seen, least), jnp.maximum(end, times[least - 1])
    failed = jnp.zeros(size, bool).at[ranked].set(jnp.arange(size) < seen)
    return jnp.where(failed, log_lives, jnp.minimum(withdrawn, end)), failed
