"""The *account*: the few lines that tell a user how their data were read, so that they can check it."""

import numpy as np

from weibull_jax.files.cells import counted, listed, quoted
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.columns.tallies import MEANINGS
from weibull_jax.files.names import is_cause_name, is_group_name
from weibull_jax.files.options import ROLES
from weibull_jax.files.tables.table import Column, Table
from weibull_jax.model.lifetimes import Lifetimes

_STACKED = {"failed": "failed", "right": "still running", "left": "found failed"}


def summary_line(name: str, rows: int, data: Lifetimes, groups: int | None) -> str:
    """Return the counts of rows, units, failures and censored units."""
    units, failures = float(data.units), float(data.failures)
    line = f"Read {counted(rows, 'row')}{f' from {name}' if name else ''}: {counted(units, 'unit')}, "
    line += counted(failures, "failure")
    if data.upper is not None:
        inexact = np.isfinite(data.upper) & (data.upper > data.time)
        line += f" ({np.sum(inexact * (1 if data.count is None else data.count)):,.12g} within intervals)"
    line += f", {units - failures:,.12g} censored"
    return line + ("." if groups is None else f", in {counted(groups, 'group')}.")


def description_lines(data: Lifetimes) -> list[str]:
    """Return the range or the levels of each covariate, and the failures of each mode."""
    lines = []
    for name, values in (data.covariates or {}).items():
        if levels := data.levels.get(name):
            lines.append(f"Covariate {name}: {counted(len(levels), 'level')}, {listed(map(quoted, levels))}.")
        else:
            lines.append(f"Covariate {name}: numbers from {values.min():.12g} to {values.max():.12g}.")
    if data.mode is not None:
        failed = data.event * (1 if data.count is None else data.count)
        unknown, *known = np.bincount(data.mode.astype(int) + 1, failed, len(data.modes) + 1)
        shown = listed(
            (f"{n:,.12g} of {quoted(mode)}" for mode, n in zip(data.modes, known, strict=True)), 20
        )
        lines.append(
            f"Failures by mode: {shown}{f', and {unknown:,.12g} of unknown mode' if unknown else ''}."
        )
    return lines


def column_lines(table: Table, roles: Roles, time_unit: str, event_key: str) -> list[str]:
    """Return which columns were used, and which were not."""
    unit = f" in {time_unit}" if time_unit else ""
    key = f" ({event_key})"
    details = {"time": unit, "lower": unit, "event": key, "censored": key}
    used = [
        f"{'groups' if role == 'by' else role} from {column.label}{details.get(role, '')}"
        for role in ROLES
        if (column := roles.used.get(role))
    ]
    used += [f"covariate {name} from {column.label}" for name, column in roles.covariates.items()]
    used += [f"ages of units {_STACKED[kind]} from {column.label}{unit}" for kind, column in roles.stack]
    used += [f"counts for {ages.label} from {column.label}" for ages, column in roles.stack_counts.items()]
    meanings = MEANINGS if "time" in roles.used else MEANINGS | {"failed": "failed within the bounds"}
    used += [f"{column.label} counts units {meanings[kind]}" for kind, column in roles.tally]
    lines = [f"Columns used: {('; ' if roles.tally else ', ').join(used)}."]
    taken = [
        *roles.used.values(),
        *roles.covariates.values(),
        *(column for _, column in roles.tally + roles.stack),
    ]
    taken += roles.stack_counts.values()
    if unused := [column.label for column in table.columns if column not in taken]:
        lines.append(f"Columns ignored: {listed(unused)}.")
    for column in roles.free:
        if is_group_name(column.name) and (groups := len(column.distinct[1])) > 1:
            lines.append(
                f"The {groups:,} groups in {column.label} are pooled; {_comparison(column)}, and "
                f"{column.flag('by')} fits each apart."
            )
        elif is_cause_name(column.name) and "mode" not in roles.used and 2 < len(column.distinct[1]) <= 20:
            lines.append(f"If {column.label} holds modes of failure, {column.flag('mode')} fits each.")
    if (by := roles.used.get("by")) and len(by.distinct[1]) > 1:
        lines.append(f"Each group is fitted apart; in place of --by, {_comparison(by)}.")
    return lines


def _comparison(column: Column) -> str:
    """Numbers in a term give a slope, not a life for each group."""
    return f"{column.terms_flag} {'compares them' if column.glance is None else 'fits a trend across them'}"
