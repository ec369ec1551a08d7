"""A user's own function as a plan: from n sorted lifetimes to what is seen.

`FunctionPlan` holds the function until n is known. It is then traced for that n, which gives a `TracedPlan`.
Such a plan cannot give the probability of its censoring pattern, so a gradient is refused if the function
compares lifetimes or its own settings.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.inference.method import DataKind
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.observed import Observed
from weibull_jax.model.point import argument_names
from weibull_jax.numerics.derivatives import without_gradient
from weibull_jax.numerics.pytrees import Module, Real, Whole, function_name, static
from weibull_jax.runtime.lanes import using
from weibull_jax.simulation.plans.base import Censoring
from weibull_jax.simulation.units import CENSORING_STREAM, Units
from weibull_jax.tracing.array_function import ArrayFunction
from weibull_jax.tracing.explained import explained
from weibull_jax.tracing.programs import decides_on


@dataclass(frozen=True)
class _Source:
    """The user's function, as one of plain arrays: the lifetimes, and the two words of a random key."""

    function: Callable[..., Any]
    asks_key: bool

    @property
    def __name__(self) -> str:
        return function_name(self.function)

    def __call__(self, times: Real, words: Whole) -> Lifetimes:
        key = jax.random.wrap_key_data(words, impl="threefry2x32")
        with using(None), explained(self.function, "plan"):
            seen = self.function(times, **({"key": key} if self.asks_key else {}))
        if not isinstance(seen, Lifetimes):
            got = "an array" if isinstance(seen, jax.Array) else type(seen).__name__
            raise InputError(
                f"the plan {self.__name__} returned {got}. It must return "
                "wj.Lifetimes(time, event) or wj.Lifetimes.from_intervals(lower, upper)."
            )
        return seen


class FunctionPlan(Censoring):
    source: _Source = static()

    def __repr__(self) -> str:
        return self.source.__name__

    def for_size(self, n: int) -> Censoring:
        return TracedPlan(ArrayFunction.traced(self.source, (((n,), float), ((2,), np.uint32))))


class TracedPlan(Censoring):
    function: ArrayFunction

    def __repr__(self) -> str:
        return repr(self.function)

    def observe(self, units: Units) -> Observed:
        times = jnp.exp(units.log_time(units.ordered_hazards()))
        function, code = self.function, self.function.code
        if decides_on(code.program, [*(c is None for c in code.constants), True, False]):
            times, function = without_gradient(
                (times, function),
                f"the plan {self!r} compares lifetimes or its own settings, so a sample jumps as they move, "
                "and a gradient in them would be biased. Use a built-in plan, or finite differences with one "
                "key.",
            )
        data = function(times, jax.random.key_data(units.stream.child(CENSORING_STREAM).key()))
        return Observed.of(data._with(covariates=None, mode=None))

    def kind(self, n: int) -> DataKind:
        seen = self.function.code.result
        return DataKind(has_intervals=seen.upper is not None, has_late_entry=seen.entry is not None)

    @property
    def pools_failures(self) -> bool:
        return self.intervals > 0 or self.function.code.result.count is not None

    @property
    def allows_padding(self) -> bool:
        return False

    @property
    def has_row_for_each_unit(self) -> bool:
        return False

    @property
    def intervals(self) -> int:
        seen = self.function.code.result
        return 0 if seen.upper is None else seen.upper.size


def as_censoring(censoring: Any) -> Censoring:
    if isinstance(censoring, Censoring):
        return censoring
    if not callable(censoring) or isinstance(censoring, Module | type):
        raise InputError(f"censoring must be a plan such as TypeI(fraction=0.2), not {censoring!r}.")
    _, *others = argument_names(censoring, "plan", ("key",))
    if others not in ([], ["key"]):
        raise InputError(
            f"the plan {function_name(censoring)} asks for {', '.join(others)}. It takes the sorted "
            "lifetimes, and may ask for `key`. Give any other argument a default."
        )
    return FunctionPlan(_Source(censoring, bool(others)))
