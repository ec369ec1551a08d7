"""Plans that see failures only at inspections.

A sample has a row for each interval between inspections, with its count of failures, and then rows for the
units that left still working. Only the counts are random, so `log_probability` is that of the whole sample,
up to a constant.
"""

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.inference.method import DataKind
from weibull_jax.model.observed import Observed
from weibull_jax.numerics.checks import by_precision, is_traced, number, real
from weibull_jax.numerics.elementary import fast_log, log_failure_probability
from weibull_jax.numerics.pytrees import Mask, Real, static
from weibull_jax.simulation.plans.base import Censoring, listed_numbers
from weibull_jax.simulation.units import Units


class Inspections(Censoring):
    """The plan that inspects all units at set times. The sample counts the failures in each interval.

    Args:
        times: In rising order. The last ends the test.

    Example:
        >>> data = wj.draw(wj.Design(6, 2.0, 1.0, wj.Inspections([0.5, 1.0])), jax.random.key(0))
        >>> print(data.time, data.upper, data.count)
        [0.  0.5 1. ] [0.5 1.  inf] [2. 1. 3.]
    """

    times: Real

    def __post_init__(self) -> None:
        times = listed_numbers(self.times, f"{type(self).__name__}'s times")
        times = real(jnp.stack(times) if is_traced(times) else times, "Each inspection time", "positive")
        if not is_traced(times) and np.any(np.diff(times) <= 0):
            raise InputError(f"{type(self).__name__}'s times must increase, not {self.times!r}.")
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

    def kind(self, n: int) -> DataKind:
        return DataKind(is_censored=True, has_intervals=True)

    @property
    def fixed_times(self) -> Real:
        return self.times

    @property
    def intervals(self) -> int:
        return self.times.shape[-1] + 1


class ProgressiveInspections(Inspections):
    """At the i-th of the `times`, `fractions[i]` of the units still running are withdrawn, rounded down.

    The last inspection ends the test, so its fraction is 1 and may be left out. The sample has a count for
    each interval, then one for the units withdrawn at each time.

    Example:
        >>> plan = wj.ProgressiveInspections([0.001, 0.002], fractions=[0.25, 1])
        >>> print(wj.draw(wj.Design(10, 2.0, 1.0, plan), jax.random.key(0)).count)
        [0. 0. 2. 8.]
    """

    fractions: tuple[float, ...] = static()

    def __post_init__(self) -> None:
        super().__post_init__()
        given, size = listed_numbers(self.fractions, "ProgressiveInspections's fractions"), len(self.times)
        if is_traced(given):
            raise InputError(
                "there is no derivative in ProgressiveInspections's fractions, since they withdraw whole "
                "units. Nor can they be batched or traced. Pass plain numbers, and loop over them."
            )
        fractions = tuple(number(each, "Each of the fractions", "nonnegative") for each in given)
        if len(fractions) not in (size - 1, size) or max(fractions) > 1:
            raise InputError(
                f"ProgressiveInspections needs a fraction from 0 to 1 for each of its {size} times, "
                f"not {given!r}."
            )
        self._set(fractions=(*fractions[: size - 1], 1.0))

    def observe(self, units: Units) -> Observed:
        edges = jnp.log(self.times)
        log_limits, log_hazards = jnp.minimum(units.log_hazard(edges), 80.0), fast_log(units.hazards())

        def inspect(running: Mask, step: tuple[Real, Real]) -> tuple[Mask, Real]:
            survive = running & (log_hazards > step[0])
            turn = jnp.cumsum(survive)  # the units are alike, so the first few are as good as any
            # The small excess keeps a product such as 0.29 * 100 from rounding down to 28.
            leaving = jnp.floor(step[1] * turn[-1] * (1 + by_precision(1e-12, 2e-7)))
            return survive & (turn > leaving), jnp.array([running.sum() - turn[-1], leaving, turn[-1]], float)

        steps = log_limits, jnp.array(self.fractions, float)
        failed, withdrawn, survived = jax.lax.scan(inspect, jnp.arange(units.rows) < units.n, steps)[1].T
        rise = jnp.maximum(jnp.diff(jnp.exp(log_limits), prepend=0.0), by_precision(1e-300, 1e-35))
        log_probability = (failed * log_failure_probability(jnp.log(rise)) - survived * rise).sum()
        ones = jnp.ones_like(edges)
        lower, upper = (
            jnp.concatenate([-jnp.inf * ones[:1], edges[:-1], edges]),
            jnp.append(edges, jnp.inf * ones),
        )
        return Observed(
            lower, jnp.append(ones, 0 * ones), jnp.append(failed, withdrawn), upper, log_probability
        )

    @property
    def intervals(self) -> int:
        return 2 * self.times.shape[-1]
