"""Minimise a simulated objective, and measure the gain on fresh random numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.numerics.checks import as_float64, whole
from weibull_jax.numerics.node import Real
from weibull_jax.numerics.streams import Stream
from weibull_jax.tuning.bounds import Space, Values
from weibull_jax.tuning.descent import default_optimiser, descend
from weibull_jax.tuning.objective import Objective, check_values, measured
from weibull_jax.tuning.verdict import Average, Trial, verdict

MAX_STEPS = 10_000_000


@dataclass(frozen=True)
class Search:
    """The outcome of tuning.

    Attributes:
        values: The tuned parameters, by name.
        path: The parameters by name, from the start to the end: one row more than there are steps.
        history: The objective as each step saw it, on that step's random numbers.
        before: The objective at the start, on fresh random numbers: `.value` and `.mcse`.
        after: The same at the tuned values.
        gain: Before less after. Both use the same samples, so its error is smaller than theirs.
        failed_before: The share of the fresh replications that failed at the start.
        failed_after: The same at the tuned values.
        status: "ok", "not-converged", "tail-sensitive" or "limited-by-failures".
        message: Why the status is not "ok", and what to do.
    """

    values: Values
    path: dict[str, np.ndarray]
    history: np.ndarray
    before: Average
    after: Average
    gain: Average
    failed_before: float
    failed_after: float
    status: str
    message: str


def search(
    objective: Objective,
    start: Mapping[str, Real],
    bounds: Mapping[str, Any] | None,
    optimiser: Any,
    steps: int,
    key: Any,
    resample: bool,
    report: Callable[[int], None],
) -> Search:
    space, steps = Space(start, bounds), whole(steps, "steps", 1, MAX_STEPS)
    origin = as_float64(space.origin)
    if optimiser is not None and not hasattr(optimiser, "update"):
        raise InputError(f"optimiser must be an optax optimiser, such as optax.adam(0.1), not {optimiser!r}.")
    descent_key, fresh_key = (Stream.from_key(key).child(i).key() for i in range(2))
    check_values(objective, space.plain(origin), fresh_key)

    measure = measured(objective, space)
    first = Trial.of(measure, origin, fresh_key)
    if not np.isfinite(first.values).all():
        raise InputError(
            f"the objective is not finite at the start, {spelled(space.plain(origin))}"
            + (": every replication fails there." if first.failed.max() == 1 else ".")
        )
    free, taken = descend(
        measure, origin, optimiser or default_optimiser(steps), steps, descent_key, resample, report
    )

    def reached(step: int) -> Values:
        return {name: z[step] for name, z in taken.free.items()}

    if not taken.finite.all():
        step = int(np.argmin(taken.finite))
        raise InputError(
            f"the objective diverged: it or its gradient is not finite at step {step + 1}, with "
            f"{spelled(space.plain(reached(step)))}. Bound the parameters, or use a smaller learning rate."
        )
    values = space.plain(free)
    try:
        check_values(objective, values, fresh_key)
    except InputError as error:
        raise InputError(
            f"the search diverged to {spelled(values)}: {error} Give bounds that prevent it."
        ) from None
    middle, last = (Trial.of(measure, point, fresh_key) for point in (reached(steps // 2), free))
    path = space.plain(jax.tree.map(lambda earlier, z: np.concatenate([earlier, z[None]]), taken.free, free))
    before, after, gain = map(Average.of, (first.values, last.values, first.values - last.values))
    failed = float(first.failed.mean()), float(last.failed.mean())
    status, message = verdict(first, middle, last, taken, spelled(values))
    return Search(values, path, taken.value, before, after, gain, *failed, status, message)


def spelled(values: Values) -> str:
    def spell(value: Real) -> str:
        return np.array2string(np.asarray(value), formatter={"float_kind": "{:.5g}".format}, separator=", ")

    return ", ".join(f"{name} = {spell(value)}" for name, value in values.items())
