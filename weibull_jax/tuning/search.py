"""The work behind `tune`: minimise a simulated objective, and measure the gain on fresh random numbers.

`bounds.py` maps the parameters to free coordinates, `descent.py` takes the steps, and `convergence.py` judges
the result.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.numerics.checks import whole
from weibull_jax.numerics.pytrees import Real
from weibull_jax.numerics.streams import Stream
from weibull_jax.tracing.inputs import as_float64
from weibull_jax.tuning.bounds import Space, Values, named
from weibull_jax.tuning.convergence import Average, Evaluation, convergence_status
from weibull_jax.tuning.descent import default_optimiser, descend
from weibull_jax.tuning.existence import BIASED_GRADIENT
from weibull_jax.tuning.objective import Objective, check_values, measured

MAX_STEPS = 10_000_000
_MOST_SPELLED = 24  # elements of one array


@dataclass(frozen=True)
class Search:
    """The outcome of tuning.

    Attributes:
        values: The tuned parameters, in the form of the start.
        path: The same form, from the start to `values`: each leaf has one row more than there are steps.
        history: The objective as each step saw it, on that step's random numbers.
        before: The objective at the start, on fresh random numbers: `.value` and `.mcse`.
        after: The same at the tuned values.
        gain: Before less after. Both use the same samples, so its error is smaller than theirs.
        failed_before: The share of the fresh replications that failed at the start.
        failed_after: The same at the tuned values.
        status: "ok", "not-converged", "tail-sensitive", "limited-by-failures", "biased-gradient" or
            "diverged".
        message: Why the status is not "ok", and what to do.
    """

    values: Values
    path: Values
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
    start: Values,
    bounds: Any,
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
    first = Evaluation.of(measure, origin, fresh_key)
    if not np.isfinite(first.values).all():
        raise InputError(
            f"the objective is not finite at the start, {spelled(space.plain(origin))}"
            + (": every replication fails there." if first.failed.max() == 1 else ".")
        )
    free, taken = descend(
        measure, origin, optimiser or default_optimiser(steps), steps, descent_key, resample, report
    )
    points = jax.tree.map(lambda earlier, z: np.concatenate([earlier, z[None]]), taken.free, free)

    def reached(step: int) -> Values:
        return jax.tree.map(lambda z: z[step], points)

    end, trouble = len(taken.value), ""
    if not taken.finite.all():
        step = int(np.argmin(taken.finite))
        end = max(step - 1, 0)
        trouble = (
            f"The objective diverged: it or its gradient is not finite at step {step + 1}, with "
            f"{spelled(space.plain(reached(step)))}. Bound the parameters, or use a smaller learning rate."
        )
    values = space.plain(reached(end))
    try:
        check_values(objective, values, fresh_key)
    except InputError as error:
        trouble = f"The search diverged to {spelled(values)}: {error} Give bounds that prevent it."
    middle, last = (Evaluation.of(measure, reached(step), fresh_key) for step in (end // 2, end))
    path = space.plain(jax.tree.map(lambda z: z[: end + 1], points))
    before, after, gain = map(Average.of, (first.values, last.values, first.values - last.values))
    failed = float(first.failed.mean()), float(last.failed.mean())
    if taken.biased.any():  # whatever else went wrong may follow from this
        status = "biased-gradient"
        message = f"{taken.biased.sum()} of {len(taken.biased)} steps may have gone astray. {BIASED_GRADIENT}"
    elif trouble:
        status, message = "diverged", trouble
    else:
        status, message = convergence_status(first, middle, last, taken, spelled(values))
    return Search(values, path, taken.value[:end], before, after, gain, *failed, status, message)


def spelled(values: Values) -> str:
    def spell(value: Real) -> str:
        if np.size(value) > _MOST_SPELLED:
            return f"an array of shape {np.shape(value)}"
        return np.array2string(np.asarray(value), formatter={"float_kind": "{:.5g}".format}, separator=", ")

    return ", ".join(f"{name} = {spell(value)}" for name, value in named(values))
