"""The base class of sampling plans.

A plan's `observe` turns the units on test into the rows that the test records. Its other members describe
those rows beforehand, so that a study can refuse a method that cannot serve them, or take a faster path.
"""

from typing import Any

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.inference.method import DataKind
from weibull_jax.model.observed import Observed
from weibull_jax.model.point import Point
from weibull_jax.model.schema import Schema
from weibull_jax.numerics.pytrees import Real, Spec
from weibull_jax.simulation.units import Units

MAX_UNITS = 10_000_000


class Censoring(Spec):
    _labelled_by_keyword = True

    def observe(self, units: Units) -> Observed:
        raise NotImplementedError

    def for_size(self, n: int) -> "Censoring":
        """Return the plan as it applies to n units, or refuse."""
        return self

    def at_truth(self, truth: Point) -> "Censoring":
        """Return the plan as the test was run, for a bootstrap that repeats it under other parameters."""
        return self

    def kind(self, n: int) -> DataKind:
        """Say what its samples may hold. It is asked of what `for_size` returned."""
        return DataKind(is_censored=True)

    @property
    def is_in_order(self) -> bool:
        """Whether its rows already come in order of age, as `Ordered` holds them."""
        return False

    @property
    def treats_units_apart(self) -> bool:
        """Whether what it does to one unit never depends on the others."""
        return False

    @property
    def pools_failures(self) -> bool:
        """Whether one row may count several failures."""
        return self.intervals > 0

    @property
    def fixed_failures(self) -> int | None:
        """The number of failures, if the plan sets it and the host can see it."""
        return None

    @property
    def schema(self) -> Schema:
        """The covariates that it gives its units."""
        return Schema()

    @property
    def allows_padding(self) -> bool:
        """Whether its samples may have unused rows, so that several n can share a compiled program."""
        return True

    @property
    def has_row_for_each_unit(self) -> bool:
        return not self.intervals

    @property
    def fixed_times(self) -> Real:
        """The times set by the plan, at which observations may end."""
        return None

    @property
    def intervals(self) -> int:
        """The number of rows that give a failure time only as an interval."""
        return 0


def listed_numbers(values: Any, name: str) -> list[Any]:
    if not (isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) == 1) or len(values) == 0:
        raise InputError(f"{name} must be a list with at least one number, not {values!r}.")
    if any(isinstance(value, list | tuple) or np.ndim(value) for value in values):
        raise InputError(f"{name} must be one list of numbers, not a list of lists.")
    return list(values)
