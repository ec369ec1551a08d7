"""Turn a table whose columns have roles into `Lifetimes`.

A table has one of three *layouts*: a row for each unit or set of like units, a tally (`columns/tallies.py`),
or a stack (`columns/stacks.py`). Each is first read into `LifeRows`, so that the checks, --censor-at, the
modes and the covariates are written once for all three.
"""

from typing import NamedTuple

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.ambiguous.check import check_unused_columns
from weibull_jax.files.ambiguous.populations import check_end_of_test, check_groups
from weibull_jax.files.cells import folded, listed, quoted, words
from weibull_jax.files.columns.events import find_events
from weibull_jax.files.columns.labels import covariate_words, events_of_modes, read_modes
from weibull_jax.files.columns.number_text import NumberText
from weibull_jax.files.columns.numbers import read_numbers
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.columns.rows import LifeRows, censored_at, coded_bounds, combinations
from weibull_jax.files.columns.stacks import stacked_rows
from weibull_jax.files.columns.tallies import tallied_rows
from weibull_jax.files.options import Options
from weibull_jax.files.tables.table import Column, Table
from weibull_jax.files.units import UNITS, canonical_unit
from weibull_jax.model.lifetimes import Lifetimes, RowError


class Assembled(NamedTuple):
    data: Lifetimes
    group_index: np.ndarray  # for each row of `data`
    unit: str
    event_key: str


def assemble(table: Table, roles: Roles, options: Options, group: np.ndarray) -> Assembled:
    """Return the lifetimes. `group` has an index for each row of the table."""
    levels = {column: covariate_words(table, column) for column in roles.covariates.values()}
    numbers = _numbers(table, roles, options, [column for column in levels if levels[column] is None])
    covariates = {
        name: numbers[column].values if (found := levels[column]) is None else found
        for name, column in roles.covariates.items()
    }
    ages = [numbers[column] for column in roles.ages]
    count, entry = (numbers[roles.used[role]] if role in roles.used else None for role in ("count", "entry"))
    kinds, key, mode = None, "", roles.used.get("mode")
    if roles.stack:
        rows = stacked_rows(table, roles, numbers)
    elif roles.tally:
        parts = [(kind, numbers[column].values) for kind, column in roles.tally]
        cohorts = combinations([group, *covariates.values()])
        if (
            covariates
            and cohorts.max() + 1 == table.rows > 1
            and dict(parts).keys() & {"at-risk", "remaining"}
        ):
            raise InputError(
                "no two rows have the same covariates, so no units can be followed from row to row. If each "
                "row is a batch of its own, give --tally failed=COLUMN --tally total=COLUMN."
            )
        rows = tallied_rows(table, parts, *coded_bounds(table, ages, None), cohorts)
    else:
        needed = len(ages) == 1 and not ages[0].running.any() and ages[0].start is None
        kinds, key = find_events(table, roles, options, needed=needed)
        if mode and kinds is None and needed and not options.all_failed:
            kinds = events_of_modes(table, mode)
        rows = LifeRows(*coded_bounds(table, ages, kinds), None if count is None else count.values)
    if options.all_failed:
        table.refuse(rows.is_running, "the unit is still running by its age or bounds, against --all-failed.")
    with np.errstate(invalid="ignore"):  # an infinite age is refused below
        check_unused_columns(table, roles, rows, options)

    has_bounds = bool("lower" in roles.used or rows.is_span.any() or ages[0].start)
    has_events = bool(has_bounds or kinds is not None or rows.is_running.any() or mode)
    entries = None if entry is None else rows.of(entry.values)
    modes = None if mode is None else read_modes(table, mode, rows)
    is_stated = has_events or options.all_failed or rows.source is not None  # failures are not just assumed
    if options.censor_at is not None:
        rows = censored_at(table, rows, options.censor_at, entries, is_stated)
    if modes is not None:
        modes[rows.is_running] = None
    extras = {"count": rows.count, "entry": entries, "mode": modes}
    described = {name: rows.of(column) for name, column in covariates.items()}
    try:
        if has_bounds:
            data = Lifetimes.from_intervals(rows.lower, rows.upper, covariates=described, **extras)
            _warn_of_gaps(table, rows)
        elif has_events or rows.is_running.any():
            data = Lifetimes(rows.lower, ~rows.is_running, covariates=described, **extras)
        else:
            data = Lifetimes(rows.lower, covariates=described, **extras)
            _note_all_failed(table, rows)
    except RowError as error:
        raise table.row_error(rows.in_table(error.rows), error.problem) from None
    if "by" in roles.used and not roles.tally:
        check_groups(table, roles.used["by"], rows, has_events)
    if not is_stated and options.censor_at is None:
        check_end_of_test(table, rows, rows.of(combinations([group, *covariates.values()])))
    if rows.count is not None and ((rows.count % 1).any() or count and "%" in count.column.name):
        table.warnings.append(
            f"The counts are weights, and the intervals take them as numbers of units: "
            f"{rows.count.sum():,.6g} in all. If that is not the size of the sample, only the "
            "maximum-likelihood estimates hold."
        )
    return Assembled(data, rows.of(group), _unit(ages + ([entry] if entry else []), roles), key)


def _numbers(
    table: Table, roles: Roles, options: Options, covariates: list[Column]
) -> dict[Column, NumberText]:
    counts, entry = ([roles.used[role]] if role in roles.used else [] for role in ("count", "entry"))
    counts += [*(column for _, column in roles.tally), *roles.stack_counts.values()]
    numbers = read_numbers(table, roles.ages + entry + counts + covariates, options.decimal_mark)
    for column, number in numbers.items():
        if column not in (roles.ages if roles.stack else roles.ages[:1]):
            table.refuse(number.running, f"a + or > marks a running time, but is in {column.label}.")
        if number.start is not None and column is not roles.used.get("time"):
            table.refuse(~np.isnan(number.start.values), f"{column.label} takes one number, not a range.")
        if column in counts and column.has_merged_cells:
            raise InputError(f"{column.label} has merged cells. Give each row its own number of units.")
    return numbers


def _note_all_failed(table: Table, rows: LifeRows) -> None:
    table.notes.append("No event column: every unit counts as failed.")
    times = rows.lower
    with np.errstate(all="ignore"):
        if times.size > 4 and np.isclose(times[-1], times[:-1].sum(), rtol=1e-9, atol=0):
            table.notes.append(
                "Check the last row: it is read as a lifetime, but equals the total of the others."
            )


def _warn_of_gaps(table: Table, rows: LifeRows) -> None:
    """Classes such as 0-4, 5-9, 10-14 are of rounded values, and wider than they are written."""
    closed = rows.is_span
    starts, ends = np.unique(rows.lower[closed]), np.unique(rows.upper[closed])
    if len(starts) == len(ends) > 2:
        gaps = starts[1:] - ends[:-1]
        if np.allclose(gaps, gaps[0]) and 0.02 * np.median(ends - starts) < gaps[0] <= 1:
            table.warnings.append(
                f"The intervals leave gaps, as from {ends[0]:g} to {starts[1]:g}, and are fitted as written. "
                "If they are classes of rounded values, let each end where the next starts."
            )


def _unit(ages: list[NumberText], roles: Roles) -> str:
    ages = [age for age in ages if age.unit]
    # Brackets may hold a remark instead, as in "upper (empty if running)".
    measured = [age for age in ages if any(word in UNITS for word in age.unit.lower().split())]
    if len({canonical_unit(age.unit) for age in measured}) > 1:
        shown = listed(f"{age.column.label} in {quoted(age.unit)}" for age in measured)
        raise InputError(f"the columns have different units: {shown}. Convert them to one unit.")
    in_column = _unit_in_column(roles)  # even if unneeded, since it refuses mixed units
    return (measured or ages)[0].unit if ages else in_column


def _unit_in_column(roles: Roles) -> str:
    """Return the unit of time that a column named "unit" gives to every row, or ""."""
    for column in roles.free:
        if {"unit", "units", "uom"} & set(words(column.name)):
            texts = [text for text in column.distinct[1][:1000] if text]
            units = {UNITS.get(folded(text)) for text in texts}
            if None in units or not units:
                continue
            if len(units) > 1:
                raise InputError(
                    f"{column.label} holds several units ({listed(map(quoted, texts), most=5)}). Convert the "
                    "times to one unit, or give --ignore COLUMN."
                )
            return texts[0]
    return ""
