"""Lifetimes from a data file or a frame.

Reading has four steps. `tables/` finds a table of named columns in the source. `columns/` gives each column a
role, such as time or event. `assembly.py` turns the rows into `Lifetimes`, while `ambiguous/` checks that no
unused column would change them. Last, `account.py` tells the user what was done. Data that could plainly mean
two things are refused, with the flag that settles it. A slighter doubt becomes a warning.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.account import column_lines, description_lines, summary_line
from weibull_jax.files.assembly import assemble
from weibull_jax.files.columns.labels import read_group_column
from weibull_jax.files.columns.roles import add_usual_roles, drop_unused_tail, named_roles
from weibull_jax.files.columns.stacks import find_stack
from weibull_jax.files.columns.tallies import find_tally
from weibull_jax.files.names import quantity_of
from weibull_jax.files.options import Options
from weibull_jax.files.tables.source import load_table, source_name
from weibull_jax.model.lifetimes import Lifetimes

ByKind = str | Sequence[str] | Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Reading:
    """All the rows of a source, their groups, and how they were read."""

    data: Lifetimes
    group_names: list[str]  # in order of first appearance; [""] without `by`
    group_index: np.ndarray  # for each row, a position in `group_names`
    time_unit: str  # "" if the source gives none
    account: list[str]  # lines of plain text for the user
    warnings: list[str] = field(default_factory=list)  # doubts about the reading
    name: str = ""  # the file's, without its folder
    quantity: str = "Age"  # what to call the values
    is_age: bool = True  # False for strengths, speeds and the like
    group_column: str = ""
    covariate_units: dict[str, str] = field(default_factory=dict)  # "" where the header gives none


def read(
    source: Any,
    *,
    time: str | int | None = None,
    event: str | int | None = None,
    censored: str | int | None = None,
    count: str | int | None = None,
    entry: str | int | None = None,
    lower: str | int | None = None,
    upper: str | int | None = None,
    mode: str | int | None = None,
    covariates: str | Sequence[str] | Mapping[str, str | int] | None = None,
    censor_at: float | None = None,
    ignore: str | int | Sequence[str | int] | None = None,
    failed: str | float | Sequence[str | float] | None = None,
    code: ByKind | None = None,
    tally: ByKind | None = None,
    stack: ByKind | None = None,
    all_failed: bool = False,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_empty_rows: bool = False,
) -> Lifetimes:
    """Read lifetimes from CSV, TSV, a workbook, a frame, an Arrow table or a list of times.

    Columns with usual names are found without options. Give any other by its name, or by its
    number counted from 1.

    Args:
        source: A path, "-" for standard input, an open file, a frame, a Series, or a list or array.
        time: The column of ages at failure, or at which units were last seen working.
        event: The column in which 1, true or yes means failed.
        censored: The column in which 1, true or yes means still running.
        count: The column with the number of units in each row.
        entry: The column of ages at which units came under observation.
        lower: The column of lower bounds on failure times; 0 or empty is left-censored.
        upper: The column of upper bounds; empty or -1 is still running.
        mode: The column with the mode of each failure. Without a column of events it gives those too: an
            empty cell, 0 or a word such as "censored" is then a unit still running.
        covariates: The names of columns of numbers or words that describe each unit. A mapping such as
            `{"volts": "U (kV)"}` gives them other names.
        censor_at: The age at which to censor. Units that reach it are still running there, unless the
            data mark a failure at that very age.
        ignore: Columns to leave unused, whatever their names suggest.
        failed: The event code or codes that mean failed. All others then mean censored.
        code: The event code for each of "failed", "right", "left" and "interval", as in
            `{"failed": 0, "right": 1, "left": -1}`.
        tally: In a table with a row for each age, the column that counts each kind of unit: those four,
            "total", "at-risk" or "remaining". For example `{"left": "Cracked", "total": "Wheels"}`.
        stack: Columns of ages side by side, as in `{"failed": "A", "right": "B"}`.
        all_failed: Confirms that every unit failed, though a column looks as if it held events.
        sheet: The name or number of a workbook's sheet.
        decimal: The decimal mark: "point" or "comma" ("." or ",").
        encoding: The encoding of a text file, such as "cp1251".
        skip_empty_rows: Skip empty cells in a single column, instead of calling them missing times.

    Raises:
        InputError: If the data are bad or ambiguous. The message names the cause, the row and the
            option that settles it. A slighter doubt is a `UserWarning`.

    Example:
        >>> data = wj.read(pd.DataFrame({"hours": [450, 1150, 2000], "failed": [1, 1, 0]}))
        >>> print(data.time, data.event)
        [ 450. 1150. 2000.] [1. 1. 0.]
    """
    reading = read_groups(**locals())
    for warning in reading.warnings:
        warnings.warn(warning, stacklevel=2)
    return reading.data


def read_groups(source: Any, *, by: str | int | None = None, **options: Any) -> Reading:
    """Read as `read` does, with its options. `by` is the column that puts rows into groups."""
    name = source_name(source)
    try:
        return _read(source, name, Options(by=by, **options))
    except InputError as error:
        message = _with_keywords(str(error))
        raise InputError(f"{name}: {message}" if name else message) from error.__cause__


def _read(source: Any, name: str, options: Options) -> Reading:
    table = load_table(source, options)
    roles = named_roles(table, options)
    drop_unused_tail(table, roles, options)
    find_stack(table, roles, options)
    if not roles.stack:
        add_usual_roles(table, roles, options)
        find_tally(table, roles, options)
    by = roles.used.get("by")
    group_names, group = read_group_column(table, by)
    data, group_index, unit, event_key = assemble(table, roles, options, group)
    account = [
        summary_line(name, table.rows, data, None if by is None else len(group_names)),
        *column_lines(table, roles, unit, event_key),
        *description_lines(data),
        *table.notes,
    ]
    doubts = list(map(_with_keywords, table.warnings))
    labels = Path(name).name, *quantity_of(roles.ages[0].name, unit), by.name if by else ""
    units = {name: column.unit for name, column in roles.covariates.items()}
    return Reading(data, group_names, group_index, unit, account, doubts, *labels, units)


def _with_keywords(message: str) -> str:
    """Add the Python spelling of the flags that a message names."""
    defaults = {option.name: option.default for option in fields(Options)}
    names = dict.fromkeys(flag.replace("-", "_") for flag in re.findall(r"--([a-z-]+)", message))
    keywords = [
        f"{name}={'True' if defaults[name] is False else '...'}" for name in names if name in defaults
    ]
    return f"{message} (In Python: {', '.join(keywords)})" if keywords else message
