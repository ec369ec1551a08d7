"""Failure times and suspension times side by side, each in a column of its own."""

import re

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.cells import words
from weibull_jax.files.columns.event_codes import Kind
from weibull_jax.files.columns.number_text import NumberText
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.columns.rows import LifeRows, at_age
from weibull_jax.files.names import EVENT_ROLES, role_of, tally_of
from weibull_jax.files.options import Options
from weibull_jax.files.tables.table import Column, Table


def find_stack(table: Table, roles: Roles, options: Options) -> None:
    """Fill `roles.stack` if the table has this layout."""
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
    others = [column for column in columns if column not in (first, second)]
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
    roles.stack = [("failed", first), ("right", second)]
    roles.release([first, second])


def stacked_rows(table: Table, parts: list[tuple[str, NumberText]]) -> LifeRows:
    """Return a row for each filled cell."""
    rows = []
    for kind, number in parts:
        table.refuse(number.running & (kind != "right"), f"a time in {number.column.label} is marked +.")
        source = np.flatnonzero(~np.isnan(number.values))
        rows.append(LifeRows(*at_age(Kind[kind.upper()], number.values[source]), None, source))
    return LifeRows.joined(rows)


def _holds_ages(column: Column) -> bool:
    return column.glance is not None and (column.counts is None or column.counts.max() > 2)


def _are_lists(failures: Column, suspensions: Column) -> bool:
    """Whether no row can be one unit with both a failure time and the end of its observation."""
    first, second = (~np.isnan(np.asarray(column.glance)) for column in (failures, suspensions))
    if not (first & second).any():
        return True
    from_the_top = all((filled[:-1] >= filled[1:]).all() for filled in (first, second))
    return from_the_top and (not second.all() or bool(re.search(r"(?i)(failure|time)s", failures.name)))
