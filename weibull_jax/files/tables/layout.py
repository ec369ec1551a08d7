"""Find the table in a grid of cells.

Titles, a row of units, comments, totals and empty rows are set aside, and R's row names and merged cells are
allowed for. A row whose cells may have slipped into the wrong columns is refused.
"""

import re

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.cells import (
    cell_text,
    counted,
    filled_cells,
    is_number,
    listed,
    quoted,
    starts_as_number,
)
from weibull_jax.files.names import is_descriptive, role_of
from weibull_jax.files.options import Options
from weibull_jax.files.tables.header import HEADER_ROWS, find_header, unit_in_cell
from weibull_jax.files.tables.non_data import data_rows
from weibull_jax.files.tables.table import Column, Sheet, Table
from weibull_jax.files.units import unit_of

_NO_UNIT = ("", "-", "[-]", "(-)")


def grid_table(grid: Sheet, options: Options) -> Table:
    """Return the table. Each row that is left out is mentioned in its notes."""
    filled = grid.cells != ""
    rows = np.flatnonzero(filled.any(axis=1))
    if not rows.size:
        raise InputError("it is empty.")
    at = find_header(grid.cells[rows[:HEADER_ROWS]].tolist(), options)
    names = [""] * grid.cells.shape[1]
    units = list(names)
    header = None
    if at is not None:
        header = rows[at]
        _skip_title(grid, rows[:at], filled[header].sum())
        if _has_row_names(grid, header, rows[at + 1 :]):
            grid.cells[header] = ["", *grid.cells[header, :-1]]
            grid.widths[header] += 1
            grid.notes.append("The header is one cell short, so column 1 is taken as R's row names.")
        names = list(map(cell_text, grid.cells[header]))
        units, rows = _units(grid, names, rows[at + 1 :])
    # Under an unknown name the "header" may be a title, and an empty row after it mere spacing.
    start = header + 1 if header is not None and any(map(role_of, names)) else rows.min(initial=len(filled))
    gaps = start + np.flatnonzero(~filled[start:].any(axis=1))
    rows = data_rows(grid, rows)
    if not rows.size:
        raise InputError(
            "there are no rows of data." if at is None else "there are no rows of data below the header."
        )

    merged = _fill_merged(grid, rows)
    has_cells = filled[rows].any(axis=0)
    columns = [
        Column(name, at + 1, grid.cells[rows, at], units[at], at in merged)
        for at, name in enumerate(names)
        if name or has_cells[at]
    ]
    widths = None if grid.separator is None else grid.widths[rows]
    table = Table(columns, lambda row: grid.place(rows[row]), grid.separator, widths, grid.notes)
    if grid.separator:
        _check_widths(table, grid, rows, grid.widths[rows[0] if header is None else header])
    _skip_gaps(table, grid, rows, gaps[gaps < rows[-1]], options)
    return table


def _skip_title(grid: Sheet, above: np.ndarray, header_width: int) -> None:
    if not above.size:
        return
    for row in above:
        cells = filled_cells(grid.cells[row])
        if len(cells) >= header_width and 2 * sum(map(is_number, cells)) > len(cells):
            raise InputError(
                f"{grid.place(row)} holds numbers, but lies above the header. Move or remove it."
            )
    title = filled_cells(grid.cells[above[0]])[0]
    grid.notes.append(f"Skipped {counted(above.size, 'line')} above the header, starting {quoted(title)}.")


def _has_row_names(grid: Sheet, header: int, rows: np.ndarray) -> bool:
    """Whether every row starts with a name of its own, for which the header has no cell."""
    if not grid.separator or not rows.size or (grid.widths[rows] != grid.widths[header] + 1).any():
        return False
    first, last = grid.cells[rows, 0].tolist(), grid.cells[rows, grid.widths[header]]
    if (last == "").all() or len(set(first)) < len(first):
        return False
    # Between commas, the extra cell may as well come from a decimal comma.
    numbered = grid.separator != "," and first == [str(row + 1) for row in range(max(len(first), 3))]
    return grid.quotes_first_cell or (numbered and not is_descriptive(grid.cells[header, 0]))


def _fill_merged(grid: Sheet, rows: np.ndarray) -> set[int]:
    """Give each row of data the value of a merged cell that covers it. Return the columns that changed."""
    columns: set[int] = set()
    for (top, left), (bottom, right) in grid.merged:
        covered = rows[np.searchsorted(rows, top) : np.searchsorted(rows, bottom, "right")]
        if covered.size and covered[0] == top and left < grid.cells.shape[1]:
            value = grid.cells[top, left]
            end = right + 1 if is_number(value) else left + 1  # text is merged across to make room
            if covered.size > 1 or end > left + 1:
                grid.cells[covered, left:end] = value
                columns.update(range(left, end))
    if columns:
        grid.notes.append("A merged cell gives its value to each row that it covers.")
    return columns


def _units(grid: Sheet, names: list[str], rows: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Return each column's unit, and the rows below the header without a row of units."""
    units = list(map(unit_of, names))
    below = grid.cells[rows[0]] if rows.size else []
    # The unit must stand over numbers: "S" over "F" is the status of a row that lacks its time.
    over_numbers = (
        cell for at, cell in enumerate(below) if any(map(starts_as_number, grid.cells[rows[1:6], at]))
    )
    has_units = any(map(unit_in_cell, over_numbers))
    has_dashes = sum(cell in _NO_UNIT for cell in below) == len(names) > 1  # alone, a dash is a missing time
    if not (has_units or has_dashes) or any(map(starts_as_number, below)):
        return units, rows
    grid.notes.append(f"Took {grid.place(rows[0])} as the units of the columns.")
    return [unit_in_cell(cell) or unit for cell, unit in zip(below, units, strict=True)], rows[1:]


def _check_widths(table: Table, grid: Sheet, rows: np.ndarray, width: int) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    widths = grid.widths[rows]
    too_long = (grid.cells[rows, width:] != "").any(axis=1)
    advice = "Each row needs one cell for each column."
    if grid.separator == ",":
        advice = 'A number or text with a comma in it needs quotes: "1,200".'
        if widths.min() <= width:
            for at in np.flatnonzero(widths > width):
                line = ",".join(grid.cells[rows[at]])
                too_long[at] |= bool(re.search(r"(^|,)\d{1,3},\d{3}[.,]", line))
    if too_long.all():
        advice += " If the first cells are R's row names, add a name for them to the header."
    table.refuse(too_long, f"there are more cells than the {counted(width, 'column')} of the table. {advice}")
    if grid.separator == " ":
        table.refuse(widths < width, f"a cell is missing, and spaces do not show which. {advice}")


def _skip_gaps(table: Table, grid: Sheet, rows: np.ndarray, gaps: np.ndarray, options: Options) -> None:
    if not gaps.size:
        return
    double_spaced = rows.size > 3 and (np.diff(rows) == 2).all()
    if len(table.columns) == 1 and not (options.skip_empty_rows or double_spaced):
        raise InputError(
            f"row {np.searchsorted(rows, gaps[0]) + 1} ({grid.place(gaps[0])}): the time is missing. "
            "Fill it in, or give --skip-empty-rows if the row is only a gap."
        )
    lines = listed(map(str, grid.lines[gaps]), most=5)
    table.notes.append(f"Skipped {counted(gaps.size, 'empty row')} (line {lines}).")
