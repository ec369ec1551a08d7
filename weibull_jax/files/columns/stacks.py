"""The *stack* layout: failure times in one column, and suspension times in another beside it.

The columns are separate lists, so cells that share a row are different units. Each list may have its own
column of counts.
"""

import re

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.cells import words
from weibull_jax.files.columns.event_codes import Kind
from weibull_jax.files.columns.number_text import NumberText
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.columns.rows import LifeRows, at_age
from weibull_jax.files.names import EVENT_ROLES, is_count_name, role_of, tally_of
from weibull_jax.files.options import Options
from weibull_jax.files.tables.table import Column, Table


def find_stack(table: Table, roles: Roles, options: Options) -> None:
    """Fill `roles.stack` if the table has this layout."""
    if roles.stack:
        roles.stack_counts = _counts_of([column for _, column in roles.stack], roles.free)
        roles.release(list(roles.stack_counts.values()))
    if roles.stack or roles.tally or options.settles_events or roles.used.keys() - {"time", "by", "mode"}:
        return
    columns = [c for c in table.columns if c in roles.free or c is roles.used.get("time")]
    failures, suspensions = (
        [c for c in columns if tally_of(c.name, of_times=True) in tallies and _holds_ages(c)]
        for tallies in (("failed",), ("right", "survivors"))
    )
    if not failures and all(role_of(column.name) == "time" for column in suspensions):
        failures = [
            c for c in columns if role_of(c.name) == "time" and c not in suspensions and _holds_ages(c)
        ]
    if len(failures) != 1 or len(suspensions) != 1:
        return
    first, second = failures[0], suspensions[0]
    counts = _counts_of([first, second], columns)
    others = [column for column in columns if column not in (first, second, *counts.values())]
    if roles.used.get("time", first) is not first or any(
        role_of(c.name) in ("time", "lower", "upper", *EVENT_ROLES) for c in others
    ):
        return
    stack = f"{first.flag('stack', 'failed')} {second.flag('stack', 'right')}"
    has_time = [tally_of(column.name) is None or bool(column.unit) for column in (first, second)]
    # Bare "failures" and "suspensions" count units if anything beside them can stand for an age.
    labels = [c for c in others if any(c.distinct[1]) and not (c.is_numbering and not words(c.name))]
    other_reading = None
    if has_time == [True, False] and second.counts is not None:
        flags = f"{first.flag('time')} {second.flag('tally', 'right')}"
        other_reading = f"each row is a failure at which that many units were withdrawn, give {flags}"
    elif labels and not any(has_time):
        other_reading = "they count units, name the column of ages with --time COLUMN"
    elif not _are_lists(first, second):
        other_reading = "each row is one unit, keep one age for it, and add a column of events"
    if other_reading:
        raise InputError(
            f"if {first.label} and {second.label} list failure times and suspension times side by side, "
            f"give {stack}. If {other_reading}."
        )
    roles.stack, roles.stack_counts = [("failed", first), ("right", second)], counts
    roles.release([first, second, *counts.values()])


def stacked_rows(table: Table, roles: Roles, numbers: dict[Column, NumberText]) -> LifeRows:
    """Return a row for each filled cell."""
    rows = []
    for kind, column in roles.stack:
        ages = numbers[column].values
        table.refuse(numbers[column].running & (kind != "right"), f"a time in {column.label} is marked +.")
        source = np.flatnonzero(~np.isnan(ages))
        count = np.ones(source.size) if roles.stack_counts else None
        if beside := roles.stack_counts.get(column):
            counts = numbers[beside].values
            table.refuse(np.isnan(ages) & (counts > 0), f"{beside.label} counts units with no time.")
            count = counts[source]
        rows.append(LifeRows(*at_age(Kind[kind.upper()], ages[source]), count, source))
    return LifeRows.joined(rows)


def _counts_of(stacked: list[Column], others: list[Column]) -> dict[Column, Column]:
    """Return each list's column of counts: one that is named after it, or the next if all have such a one."""
    counts = [c for c in others if is_count_name(c.name) and c.counts is not None and c not in stacked]
    beside = {column: c for column in stacked for c in counts if c.number == column.number + 1}
    tallies = {column: tally_of(column.name, of_times=True) for column in stacked}
    named = {
        column: c for column, tally in tallies.items() for c in counts if tally and tally == tally_of(c.name)
    }
    if len(set(named.values())) == len(named) > 0 and (
        len(named) == len(stacked) or len(beside) < len(stacked)
    ):
        return named
    return beside if len(beside) == len(stacked) else {}


def _holds_ages(column: Column) -> bool:
    return column.glance is not None and (column.counts is None or column.counts.max() > 2)


def _are_lists(failures: Column, suspensions: Column) -> bool:
    """Whether no row can be one unit with both a failure time and the end of its observation."""
    first, second = (~np.isnan(np.asarray(column.glance)) for column in (failures, suspensions))
    if not (first & second).any():
        return True
    from_the_top = all((filled[:-1] >= filled[1:]).all() for filled in (first, second))
    return from_the_top and (not second.all() or bool(re.search(r"(?i)(failure|time)s", failures.name)))
