"""The few lines that tell a user how their data were read."""

import numpy as np

from weibull_jax.files.cells import counted, listed
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.names import folded
from weibull_jax.files.options import ROLES
from weibull_jax.files.tables.table import Table
from weibull_jax.model.lifetimes import Lifetimes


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
    lines = [f"Columns used: {', '.join(used)}."]
    if unused := [column.label for column in table.columns if column not in roles.used.values()]:
        lines.append(f"Columns ignored: {listed(unused)}.")
    for column in roles.free:
        if folded(column.name) in ("group", "groups") and (groups := len(column.distinct[1])) > 1:
            lines.append(
                f"The {groups:,} groups in {column.label} are pooled; --by {column.name} fits each apart."
            )
    return lines
