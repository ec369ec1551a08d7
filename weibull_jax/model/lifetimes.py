"""Observed lifetimes as users give them: exact or censored, with counts, late entry, covariates and modes.

Columns are checked here if their numbers are at hand. Traced ones cannot be, so `observed.py` flags them.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.model.schema import NO_MODE, Schema, coded
from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.pytrees import Module, Real, static


class RowError(InputError):
    """Bad rows. `rows` counts from 0, so that a reader can name the lines of its own file."""

    def __init__(self, rows: Any, problem: str) -> None:
        self.rows, self.problem = [int(row) for row in rows], problem
        shown = ", ".join(str(row + 1) for row in self.rows[:5])
        more = f" and {len(self.rows) - 5:,} more" if len(self.rows) > 5 else ""
        super().__init__(f"row{'s' if len(self.rows) > 1 else ''} {shown}{more}: {problem}")


class Lifetimes(Module):
    """Failure times and running times of units.

    Args:
        time: The age at failure, or the last age at which the unit was seen working.
        event: 1 if the unit failed, 0 if it is still running. By default every unit failed.
        count: The number of units that each row stands for.
        entry: The age at which the unit came under observation (left truncation).
        covariates: Columns of numbers or of words, by name. A frame serves too.
        mode: The name of each failure's mode. None is for a unit still running, or an unknown mode.

    `upper` is set by `from_intervals`: the unit failed between `time` and `upper`.
    A field that was not given is None. Words are kept as their places, from 0, in `levels[name]` and `modes`,
    which are sorted. The place of no mode is -1.

    Example:
        >>> data = wj.Lifetimes([450.0, 1150.0, 2000.0], event=[1, 1, 0], count=[1, 2, 20])
        >>> print(data.units, data.failures)
        23.0 3.0
    """

    time: Real
    event: Real
    count: Real
    entry: Real
    upper: Real
    covariates: dict[str, Real] | None
    mode: Real
    schema: Schema = static()

    def __init__(
        self,
        time: Any,
        event: Any = None,
        *,
        count: Any = None,
        entry: Any = None,
        covariates: Any = None,
        mode: Any = None,
    ) -> None:
        self._set(**_columns(time=time, event=event, count=count, entry=entry), upper=None)
        self._check()
        self._describe_units(covariates, mode)

    @classmethod
    def from_intervals(
        cls,
        lower: Any,
        upper: Any,
        *,
        count: Any = None,
        entry: Any = None,
        covariates: Any = None,
        mode: Any = None,
    ) -> "Lifetimes":
        """Build from bounds on each failure time.

        `lower` = 0 is left-censored, `lower` = `upper` is exact, and an `upper` that is infinite,
        NaN or None is a unit still running.
        """
        columns = _columns(lower=lower, upper=upper, count=count, entry=entry)
        lower, upper = columns.pop("lower"), columns.pop("upper")
        xp: Any = jnp if is_traced(lower, upper) else np
        upper = xp.where(xp.isnan(upper), xp.inf, upper)
        data = object.__new__(cls)
        data._set(time=lower, upper=upper, event=(upper < xp.inf).astype(upper.dtype), **columns)
        data._check()
        data._describe_units(covariates, mode)
        if xp is np and np.all((upper == lower) | (upper == np.inf)):
            return data._with(upper=None)  # no true interval, so the cheaper likelihood serves
        return data

    @property
    def units(self) -> Real:
        """The number of units."""
        return self.time.shape[-1] if self.count is None else self.count.sum(-1)

    @property
    def failures(self) -> Real:
        """The number of units known to have failed."""
        if self.event is None:
            return self.units
        return (self.event if self.count is None else self.event * self.count).sum(-1)

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The words of each covariate that has them."""
        return {name: words for name, words in self.schema.columns if words}

    @property
    def modes(self) -> tuple[str, ...]:
        """The names of the modes."""
        return self.schema.modes

    def _describe_units(self, covariates: Any, mode: Any) -> None:
        if covariates is not None and not hasattr(covariates, "items"):
            raise InputError('covariates must give columns by name, such as {"volts": [30, 30, 38]}.')
        given: Mapping[Any, Any] = {} if covariates is None else dict(covariates.items())
        read = {str(name): _covariate(column, str(name), self.time) for name, column in given.items()}
        schema = Schema(tuple(sorted((name, levels) for name, (levels, _) in read.items())))
        self._set(covariates={name: column for name, (_, column) in read.items()} or None, mode=None)
        if mode is not None:
            if is_traced(mode) or np.shape(mode) != self.time.shape:
                raise InputError(f"mode must list a name or None for each of the {self.time.size} rows.")
            names, codes = coded(np.asarray(mode, object))
            lacks = np.isnan(codes)
            if self.event is None:
                _refuse(
                    lacks, "there is no mode. Give event, to tell an unknown one from a unit still running."
                )
            elif not is_traced(self.event):
                is_running = np.asarray(self.event) == 0
                _refuse(is_running & ~lacks, "the unit is still running, but has a mode. Write None.")
                lacks = lacks & ~is_running
            schema = schema._replace(modes=names, is_masked=bool(lacks.any()))
            self._set(mode=np.nan_to_num(codes, nan=NO_MODE))
        self._set(schema=schema)

    def _check(self) -> None:
        time, event, count, entry, upper = (
            None if column is None or is_traced(column) else np.asarray(column)
            for column in (self.time, self.event, self.count, self.entry, self.upper)
        )
        if time is not None:
            name = "time" if self.upper is None else "lower bound"
            _refuse(np.isnan(time), f"the {name} is missing (NaN).")
            _refuse(time < 0, f"the {name} is negative; times must be positive.")
            _refuse(np.isinf(time), f"the {name} is infinite; give the last time the unit was seen working.")
        if event is not None:
            _refuse(np.isnan(event), "the event is missing; write 1 for failed or 0 for still running.")
            _refuse((event != 0) & (event != 1), "the event must be 1 (failed) or 0 (still running).")
        if count is not None:
            _refuse(np.isnan(count), "the count is missing.")
            _refuse((count < 0) | np.isinf(count), "the count must be zero or a positive number.")
            if not count.any():
                raise InputError("there are no units: every count is 0.")
        if entry is not None:
            _refuse(np.isnan(entry), "the entry age is missing; write 0 for a unit observed from new.")
            _refuse((entry < 0) | np.isinf(entry), "the entry age must be zero or a positive number.")
        if time is None or is_traced(self.event, self.upper):
            return
        end = time if upper is None else upper
        failed = True if event is None else event == 1
        _refuse(end < time, "the upper bound is below the lower bound.")
        _refuse(
            failed & (end == 0),
            "a failure time of zero; times must be positive. For a unit found failed at its first "
            "inspection, give the interval from 0 to that time (columns lower,upper).",
        )
        if entry is not None:
            left_censored = (time == 0) & failed
            _refuse((entry > time) & ~left_censored, "the entry age is later than the time.")
            _refuse(failed & (entry >= end), "the unit failed no later than its entry age.")


def _refuse(bad: Any, problem: str) -> None:
    if np.any(bad):
        raise RowError(np.flatnonzero(bad), problem)


def _covariate(column: Any, name: str, time: Real) -> tuple[tuple[str, ...], Real]:
    """Return its levels, if it holds words, and its numbers."""
    levels: tuple[str, ...] = ()
    if not is_traced(column) and np.asarray(column).dtype.kind in "OUS":
        cells = np.asarray(column, object)
        is_word = np.array([isinstance(cell, str) for cell in cells.ravel()])
        if is_word.any():
            levels, codes = coded(cells.ravel())
            if (is_number := ~is_word & ~np.isnan(codes)).any():
                _refuse(
                    is_word if is_word.sum() <= is_number.sum() else is_number,
                    f"the covariate {name} mixes words with numbers.",
                )
            column = codes.reshape(cells.shape)
    column = _columns(time=time, **{f"the covariate {name}": column})[f"the covariate {name}"]
    if not is_traced(column):
        _refuse(~np.isfinite(column), f"the covariate {name} is missing or infinite.")
    return levels, column


def _columns(**given: Any) -> dict[str, Any]:
    """Return the columns as float arrays of one length. A single number stands for every row."""
    columns = {name: None if column is None else _floats(column, name) for name, column in given.items()}
    first, times = next(iter(columns.items()))
    if times is None or times.ndim != 1:
        raise InputError(f"{first} must be a list of numbers, one for each row. Use jax.vmap for a batch.")
    if times.size == 0:
        raise InputError(f"there are no lifetimes: {first} is empty.")
    for name, column in columns.items():
        if column is not None and column.ndim == 0:
            columns[name] = column + np.zeros(times.shape)
        elif column is not None and column.shape != times.shape:
            raise InputError(f"{name} has {column.size} values, but {first} has {times.size}.")
    return columns


def _floats(column: Any, name: str) -> Any:
    if is_traced(column) or (isinstance(column, jax.Array) and column.dtype.kind == "f"):
        column = jnp.asarray(column)
        return column if column.dtype.kind == "f" else column.astype(float)
    try:
        if np.asarray(column).dtype.kind in "mMc":
            raise TypeError("dates and durations have no unit; divide by one, such as an hour")
        return np.ma.filled(np.ma.array(column, dtype=np.float64, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers ({error}).") from None
