"""Find the *header*, the row that names the columns. Titles may lie above it, and a row of units below."""

import re
from typing import Any

from weibull_jax.files.cells import (
    MISSING,
    SPREADSHEET_ERROR,
    filled_cells,
    folded,
    is_number,
    starts_as_number,
)
from weibull_jax.files.names import matches, role_of
from weibull_jax.files.options import Options
from weibull_jax.files.units import is_unit

HEADER_ROWS = 200
Row = list[Any]


def find_header(rows: list[Row], options: Options) -> int | None:
    """Return the position of the header among the first filled rows, or None if data come first."""
    known = named_header(rows, options)
    if known is not None:
        return known
    # With no known name, the header is the last row of text before the first full row of data.
    width = max(_filled(row) for row in rows[len(rows) // 2 :])
    text_rows: list[int] = []
    for at, row in enumerate(rows):
        if _is_text(row):
            text_rows.append(at)
        elif not text_rows or 2 * _filled(row) > width:
            break
    return max(text_rows, key=lambda at: (_filled(rows[at]), -_is_units(rows[at]), at), default=None)


def named_header(rows: list[Row], options: Options) -> int | None:
    """Return the position of the row that names a column of times and the most other known columns."""
    best, best_rank, time_at = None, (0, 0), 0
    for at, row in enumerate(rows):
        if best is not None and starts_as_number(row[time_at]):
            break
        names = {column: cell for column, cell in enumerate(row) if cell and isinstance(cell, str)}
        times = [column for column, name in names.items() if _names_times(name, options)]
        known = sum(is_known(name, options) for name in names.values())
        if times and (known > 1 or not any(map(is_number, row))):
            rank = (known, _filled(row))
            if best is None or (rank >= best_rank and not (at == best + 1 and _is_units(row))):
                best, best_rank, time_at = at, rank, times[0]
        elif best is not None and best_rank[1] == 1 and _filled(row) > 1 and _is_text(row):
            best = None  # that was a title, such as "Failure times"
    return best


def unit_in_cell(cell: Any) -> str:
    """Return the unit in a cell such as "h" or "[kN]" under a header, or ""."""
    if not isinstance(cell, str) or not cell.isprintable():
        return ""
    bracket = re.fullmatch(r"[(\[]([^()\[\]]+)[)\]]", cell)
    text = bracket[1].strip() if bracket else cell
    is_word = not re.search(r"\d", text) and folded(text) not in MISSING | {"blank", "missing", "unknown"}
    return text if (bracket and is_word) or (is_unit(text) and not starts_as_number(cell)) else ""


def _is_units(row: Row) -> bool:
    cells = filled_cells(row)
    return any(map(unit_in_cell, cells)) and all(
        unit_in_cell(cell) or not role_of(cell) for cell in map(str, cells)
    )


def _names_times(name: str, options: Options) -> bool:
    wanted = options.named.get("time") or options.named.get("lower")
    if wanted is not None and matches(name, wanted):
        return not (wanted.isdigit() and is_number(name))
    return role_of(name) in ("time", "lower") and not starts_as_number(name)


def is_known(name: str, options: Options) -> bool:
    """Whether this is a usual name of a column, or one that the user gave."""
    return not starts_as_number(name) and (
        role_of(name) is not None or any(matches(name, wanted) for wanted in options.columns)
    )


def _filled(row: Row) -> int:
    return len(filled_cells(row))


def _is_text(row: Row) -> bool:
    """Whether the row has words and no value, not even a missing or mistyped one."""
    cells = filled_cells(row)
    return not any(map(starts_as_number, cells)) and any(
        folded(cell) not in MISSING | {"inf", "missing", "unknown"}
        and not SPREADSHEET_ERROR.fullmatch(cell)
        and not re.fullmatch(r"\w[\d.,]{2,}", cell)
        and re.search(r"[^\W\d]", cell)
        for cell in cells
    )
