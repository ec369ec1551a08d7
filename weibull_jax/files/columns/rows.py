"""`LifeRows`, the form that every layout is read into: bounds on when some number of units failed.

The bounds come from one column of times or two of bounds, together with any event codes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from weibull_jax.files.cells import counted
from weibull_jax.files.columns.event_codes import Kind
from weibull_jax.files.columns.number_text import NumberText
from weibull_jax.files.names import role_of
from weibull_jax.files.tables.table import Table


class LifeRows(NamedTuple):
    """Equal bounds are an exact failure. A lower of 0 is left-censored, and an infinite upper is running."""

    lower: np.ndarray
    upper: np.ndarray
    count: np.ndarray | None = None  # type: ignore[assignment]
    source: np.ndarray | None = None  # the table's row for each, if they are not one to one

    @classmethod
    def joined(cls, parts: list["LifeRows"]) -> "LifeRows":
        return cls(*(None if f[0] is None else np.concatenate(f) for f in zip(*parts, strict=True)))  # type: ignore[arg-type]

    @property
    def is_exact(self) -> np.ndarray:
        return self.lower == self.upper

    @property
    def is_running(self) -> np.ndarray:
        return (self.upper == np.inf) & (self.lower != np.inf)

    @property
    def is_span(self) -> np.ndarray:
        """Whether the row is left- or interval-censored."""
        return (self.lower < self.upper) & (self.upper < np.inf)

    def of(self, column: np.ndarray) -> np.ndarray:
        """Return a column of the table with a value for each of these rows."""
        return column if self.source is None else column[self.source]

    def in_table(self, which: np.ndarray | list[int]) -> np.ndarray:
        """Return the rows of the table from which some of these came."""
        return np.unique((np.arange(len(self.lower)) if self.source is None else self.source)[which])


def combinations(columns: list[np.ndarray]) -> np.ndarray:
    """Return an index for each row, which rows share if they agree in every column."""
    return pd.factorize(pd.MultiIndex.from_arrays(columns))[0] if columns[1:] else pd.factorize(columns[0])[0]


def censored_at(
    table: Table, rows: LifeRows, age: float, entry: np.ndarray | None, has_events: bool
) -> LifeRows:
    """Return the rows as they stood at an age. A failure at that very age stays only if `has_events`."""
    where = f"{age:,.12g}"
    straddles = rows.is_span & (rows.lower < age) & (age < rows.upper)
    problems = {f"the interval spans {where}, so the unit may or may not have failed by then": straddles}
    if entry is not None:
        problems[f"the unit was not observed before {where}"] = entry >= age
    for problem, bad in problems.items():
        if bad.any():
            raise table.row_error(rows.in_table(bad), f"{problem}. Give --censor-at another age.")
    reaches = (rows.lower >= age) & (rows.lower <= rows.upper) & (rows.lower < np.inf)  # bad rows stay bad
    changes = reaches & ~((rows.lower == age) & (rows.is_running | (rows.is_exact & has_events)))
    units = changes * (1.0 if rows.count is None else rows.count)
    table.notes.append(
        f"Censored at {where}: {counted(units.sum(), 'unit')} changed to still running at that age, "
        f"{units[~rows.is_running].sum():,.12g} of them from failed."
    )
    return rows._replace(
        lower=np.where(changes, age, rows.lower), upper=np.where(changes, np.inf, rows.upper)
    )


def at_age(kinds: np.ndarray | Kind, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bounds of units that failed at an age, before it, or not yet."""
    is_left = (kinds == Kind.LEFT) & np.isfinite(age)  # a missing age must stay where it will be refused
    return np.where(is_left, 0.0, age), np.where(kinds == Kind.RIGHT, np.inf, age)


def written_bounds(table: Table, ages: list[NumberText]) -> tuple[np.ndarray, np.ndarray]:
    """Return the bounds as one column of times or two of bounds give them. A missing lower one is NaN."""
    first, last = ages[0], ages[-1]
    if first is last:
        lower, upper = first.values, np.where(first.running, np.inf, first.values)
        if first.running.any():
            table.notes.append("A time written as 120+ or >120 is a unit still running.")
        if first.start is not None:
            lower = np.where(np.isnan(first.start.values), lower, first.start.values)
            table.notes.append("A cell such as 10-20 or <20 is a failure within that range.")
        return lower, upper
    if table.widths is not None:
        table.refuse(
            table.widths < last.column.number,
            f"the row ends before {last.column.label}. For a unit still running, "
            "keep the cell and leave it empty.",
        )
    is_open = np.isnan(last.values) | np.isin(last.values, (-1, np.inf))
    table.refuse(
        first.running & ~is_open & (last.values != first.values),
        "the unit is marked as censored, but has an upper bound.",
    )
    lower = np.where(first.values == -np.inf, np.nan, first.values)
    table.refuse(np.isnan(lower) & is_open, "both bounds are missing.")
    if (last.values == -1).any():
        table.notes.append("An upper bound of -1 is a unit still running.")
    return lower, np.where(is_open | first.running, np.inf, last.values)


def coded_bounds(
    table: Table, ages: list[NumberText], kinds: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bounds that the ages and the codes give together. They must not contradict each other."""
    lower, upper = written_bounds(table, ages)
    has_two = len(ages) == 2
    if kinds is not None:
        table.refuse(
            ages[0].running & (kinds != Kind.RIGHT),
            "the time is marked as still running, but the event says failed.",
        )
        if not has_two and ages[0].start is None and kinds.max() < Kind.INTERVAL:
            return at_age(kinds, lower)  # the usual case, kept quick
        no_lower, is_open = np.isnan(lower), upper == np.inf
        is_span = (lower != upper) & ~is_open & ~no_lower
        takes_one = kinds != Kind.INTERVAL
        if not has_two:
            table.refuse(
                ~takes_one & (lower == upper),
                "the unit failed within an interval, but has only one age. Write the cell as 100-200, or "
                "name two columns with --lower COLUMN and --upper COLUMN.",
            )
        elif (kinds <= Kind.RIGHT).all():  # with no code for left censoring, an empty bound says it
            takes_one = kinds == Kind.RIGHT
            table.refuse(~takes_one & is_open, "the event says failed, but the upper bound is missing.")
        if has_two and role_of(ages[1].column.name) == "time":  # the age at which the state was seen
            lower = np.where(is_span & (kinds == Kind.RIGHT), upper, lower)
            is_span &= kinds != Kind.RIGHT
        table.refuse(
            is_span & ((kinds == Kind.RIGHT) | (kinds == Kind.LEFT) & (lower != 0)),
            "the unit is marked as censored at one age, but has two bounds. To go by the bounds, set the "
            "codes aside with --ignore COLUMN.",
        )
        one = at_age(kinds, np.where(no_lower, upper, lower))
        lower, upper = (
            np.where(takes_one & ~is_span, *pair) for pair in zip(one, (lower, upper), strict=True)
        )
    if has_two and np.isnan(lower).any():
        table.notes.append("With no lower bound, a unit failed at some time before its upper bound.")
        lower = np.where(np.isnan(lower), 0.0, lower)
    return lower, upper
