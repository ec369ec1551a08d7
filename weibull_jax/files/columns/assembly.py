"""From the columns of a table to lifetimes."""

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.cells import listed, quoted
from weibull_jax.files.columns import doubts
from weibull_jax.files.columns.events import find_events
from weibull_jax.files.columns.number_text import NumberText
from weibull_jax.files.columns.numbers import read_numbers
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.names import UNITS, canonical_unit
from weibull_jax.files.options import Options
from weibull_jax.files.tables.table import Table
from weibull_jax.model.lifetimes import Lifetimes, RowError

_AGES = ("time", "lower", "upper", "entry")


def assemble(table: Table, roles: Roles, options: Options) -> tuple[Lifetimes, str, str]:
    """Return the lifetimes, their unit of time, and the key to the event codes."""
    columns = {role: roles.used[role] for role in (*_AGES, "count") if role in roles.used}
    numbers = read_numbers(table, columns, options.decimal_mark)
    for role in numbers.keys() - {"time", "lower"}:
        table.refuse(
            numbers[role].running, f"a + or > marks a running time, but is in {columns[role].label}."
        )
    values = {role: number.values for role, number in numbers.items()}
    running = numbers["time" if "time" in numbers else "lower"].running
    if options.all_failed:
        table.refuse(running, "the time is marked as still running, against --all-failed.")
    if "time" in values:
        doubts.refuse_other_censoring(roles)
    failed, key = find_events(table, roles, options, needed="time" in values and not running.any())
    if "count" not in values:
        doubts.refuse_possible_counts(roles)
    if "entry" not in values:
        doubts.refuse_possible_entry(roles)
    if failed is not None:
        table.refuse(running & failed, "the time is marked as still running, but the event says failed.")
    if running.any():
        table.notes.append("A time written as 120+ or >120 is a unit still running.")

    extras = {"count": values.get("count"), "entry": values.get("entry")}
    try:
        if "time" in values:
            if failed is None and running.any():
                failed = ~running
            elif failed is None:
                _note_all_failed(table, values["time"])
            data = Lifetimes(values["time"], failed, **extras)
        else:
            upper = _upper_bounds(table, numbers, failed, options)
            data = Lifetimes.from_intervals(values["lower"], upper, **extras)
    except RowError as error:
        raise table.row_error(error.rows, error.problem) from None
    return data, _time_unit(numbers, roles), key


def _note_all_failed(table: Table, times: np.ndarray) -> None:
    table.notes.append("No event column: every unit counts as failed.")
    with np.errstate(all="ignore"):
        if times.size > 4 and np.isclose(times[-1], times[:-1].sum(), rtol=1e-9, atol=0):
            table.notes.append(
                "Check the last row: it is read as a lifetime, but equals the total of the others."
            )


def _upper_bounds(
    table: Table, numbers: dict[str, NumberText], failed: np.ndarray | None, options: Options
) -> np.ndarray:
    """Return the upper bounds, checked against whatever else says which units failed."""
    lower, upper = numbers["lower"], numbers["upper"]
    if table.widths is not None:
        table.refuse(
            table.widths < upper.column.number,
            f"the row ends before {upper.column.label}. For a unit still running, "
            "keep the cell and leave it empty.",
        )
    is_open = np.isnan(upper.values) | (upper.values == np.inf)
    if options.all_failed:
        table.refuse(is_open, "the upper bound is missing, against --all-failed.")
    running = lower.running
    if failed is not None:
        table.refuse(failed & is_open, "the event says failed, but the upper bound is missing.")
        running = ~failed
    table.refuse(
        running & ~is_open & (upper.values != lower.values),
        "the unit is marked as censored, but has an upper bound. To go by the bounds, give --ignore COLUMN.",
    )
    return np.where(running, np.inf, upper.values)


def _time_unit(numbers: dict[str, NumberText], roles: Roles) -> str:
    ages = [numbers[role] for role in _AGES if role in numbers and numbers[role].unit]
    # Brackets may hold a remark instead, as in "upper (empty if running)".
    measured = [age for age in ages if any(word in UNITS for word in age.unit.lower().split())]
    if len({canonical_unit(age.unit) for age in measured}) > 1:
        shown = listed(f"{age.column.label} in {quoted(age.unit)}" for age in measured)
        raise InputError(f"the columns have different units: {shown}. Convert them to one unit.")
    in_column = doubts.unit_in_column(roles)
    return (measured or ages)[0].unit if ages else in_column
