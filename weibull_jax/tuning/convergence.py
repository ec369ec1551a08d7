"""Judge a finished descent on random numbers that it never saw.

The objective is evaluated at the start, the middle and the end of the path, on the same `REPEATS` fresh keys.
Their paired differences show whether it fell, and whether it was still moving in the second half. A
difference counts only if it is clear by three standard errors.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from weibull_jax.numerics.digits import plus_minus
from weibull_jax.tuning.bounds import Values
from weibull_jax.tuning.descent import Step
from weibull_jax.tuning.objective import Measured

REPEATS = 20
_CLEAR = 3.0  # standard errors
_STEPS_TO_JUDGE = 50  # a shorter run may fall steadily only because it is short


class Average(NamedTuple):
    """A mean over fresh keys, and its Monte Carlo standard error."""

    value: float
    mcse: float

    @classmethod
    def of(cls, values: np.ndarray) -> "Average":
        with np.errstate(all="ignore"):  # a search that diverged has infinite values
            return cls(float(values.mean()), float(values.std(ddof=1) / math.sqrt(values.size)))

    def exceeds(self, amount: float) -> bool:
        return self.value > amount + _CLEAR * self.mcse

    def __str__(self) -> str:
        return plus_minus(self.value, self.mcse)


class Evaluation(NamedTuple):
    """The objective at one point, once for each fresh key."""

    free: Values
    values: np.ndarray
    failed: np.ndarray  # the share of replications
    carried: bool  # whether a few replications make up much of some risk

    @classmethod
    def of(cls, measure: Measured, free: Values, key: Any) -> "Evaluation":
        runs = jax.device_get([measure(free, jax.random.fold_in(key, i)) for i in range(REPEATS)])
        values, health = jax.tree.map(lambda *leaves: np.stack(leaves), *runs)
        failed = health.failed.sum(-1) / np.maximum(health.replications.sum(-1), 1)
        # Among so many replications, one loss is 15% of the sum only if the tail is heavy.
        carried = (health.replications >= 500) & (health.largest_share > 0.15)
        return cls(free, values, failed, bool((carried.sum(0) >= 2).any()))

    def distance(self, other: "Evaluation") -> float:
        squares = jax.tree.map(lambda one, two: np.sum((one - two) ** 2), self.free, other.free)
        return math.sqrt(sum(jax.tree.leaves(squares)))


def convergence_status(
    start: Evaluation, middle: Evaluation, end: Evaluation, steps: Step, place: str
) -> tuple[str, str]:
    """Return a status and a message. `place` spells the last values."""
    if not np.isfinite(end.values).all():
        return "diverged", f"The objective diverged: it is not finite at the last values, {place}."
    gain, early, late = (
        Average.of(a.values - b.values) for a, b in ((start, end), (start, middle), (middle, end))
    )
    before, after = Average.of(start.values), Average.of(end.values)
    if Average.of(end.values - start.values).exceeds(0.1 * abs(before.value)):
        return "diverged", (
            f"The objective diverged: it rose from {before} to {after}, at {place}. Use a smaller "
            "learning rate, or more replications."
        )
    held = steps.refused[len(steps.refused) // 2 :].mean() > 0.2
    falling = late.exceeds(0.02 * abs(gain.value) + 1e-9 * abs(after.value))
    if held or Average.of(end.failed - start.failed).exceeds(0.0):
        return "limited-by-failures", (
            "The objective falls towards values at which more replications fail, so the search was held back "
            "and these values are no minimum. Use an estimator that fails less, as with a proper prior."
        )
    if start.carried or end.carried:
        return "tail-sensitive", (
            "A few replications carry the risk, which may be infinite, so neither the values nor the error "
            "bars can be trusted. Use a loss that grows more slowly, a log target or a proper prior."
        )
    # Whether the fall for each unit of distance is as great in the second half as in the first.
    no_flatter = late.value * middle.distance(start) >= 0.999 * early.value * end.distance(middle)
    if falling and no_flatter and early.exceeds(0.0) and len(steps.value) >= _STEPS_TO_JUDGE:
        return "not-converged", (
            f"The objective fell from {before} to {after}, and still falls as steeply as ever. Start again "
            "from these values, or use more steps. If it never flattens, check its sign or give bounds."
        )
    if falling or Average.of(end.values - middle.values).exceeds(
        0.02 * abs(gain.value) + 1e-3 * abs(after.value)
    ):
        return "not-converged", (
            "The objective still moved in the second half of the run. Start again from these values, or use "
            "more steps, more replications or a decaying learning rate."
        )
    return "ok", ""
