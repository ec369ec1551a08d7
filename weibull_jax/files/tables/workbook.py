"""From an .xlsx workbook to the cells of one sheet."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import openpyxl

from weibull_jax.errors import InputError
from weibull_jax.files.cells import is_number, listed, quoted
from weibull_jax.files.names import folded
from weibull_jax.files.options import Options
from weibull_jax.files.tables.frames import plain_cell
from weibull_jax.files.tables.header import HEADER_ROWS, named_header
from weibull_jax.files.tables.limits import check_table_size, check_unpacked_size
from weibull_jax.files.tables.table import Grid

_FORMULA_TAG = re.compile(rb"[<:]f[ >]")


def workbook_grid(content: bytes, options: Options) -> Grid:
    """Return the cells of the sheet that holds the data."""
    try:
        with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            check_unpacked_size(sum(member.file_size for member in archive.infolist()))
            book = _open(content, formulas=False)
            sheet = _choose_sheet(book.worksheets, options)
            others = [quoted(other.title) for other in book.worksheets if other is not sheet]
            note = f"Sheet {quoted(sheet.title)}" + (f"; not read: {listed(others)}." if others else ".")
            grid = _grid(sheet, [note])
            if _has_formulas(archive):
                _show_uncalculated(grid, _open(content, formulas=True)[sheet.title], sheet, archive)
            return grid
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook fails in any of the zip, XML and openpyxl layers
        raise InputError(
            f"this is not an .xlsx workbook, or it is damaged ({type(error).__name__}). "
            "Save it again as .xlsx or CSV."
        ) from error


def _open(content: bytes, *, formulas: bool) -> Any:
    return openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=not formulas, keep_links=False
    )


def _rows(sheet: Any, **options: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs record too small a size, which would cut rows off
    return sheet.iter_rows(**options)


def _grid(sheet: Any, notes: list[str], last_row: int | None = None) -> Grid:
    cells: list[Any] = []
    widths = []
    for values in _rows(sheet, max_row=last_row, values_only=True):
        row = list(map(plain_cell, values))
        while row and row[-1] == "":
            row.pop()
        cells += row
        widths.append(len(row))
        check_table_size(len(widths), len(cells))
    return Grid.from_flat(cells, widths, range(1, len(widths) + 1), None, notes)


def _choose_sheet(sheets: list[Any], options: Options) -> Any:
    titles = listed((quoted(sheet.title) for sheet in sheets), most=20)
    if options.sheet is not None:
        wanted = folded(str(options.sheet))
        named = [sheet for sheet in sheets if folded(sheet.title) == wanted]
        numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
        if not named + numbered:
            raise InputError(
                f"there is no sheet {quoted(options.sheet)} for --sheet. The sheets are {titles}."
            )
        return (named + numbered)[0]
    if len(sheets) == 1:
        return sheets[0]
    tops = {sheet: _grid(sheet, [], HEADER_ROWS).cells for sheet in sheets if sheet.sheet_state == "visible"}
    filled = [sheet for sheet, top in tops.items() if (top != "").any()]
    with_data = [
        sheet
        for sheet in filled
        if named_header(tops[sheet].tolist(), options) is not None
        and any(map(is_number, tops[sheet].flat))
        or any(sum(map(is_number, column)) > 2 for column in tops[sheet].T)
    ]
    with_header = [sheet for sheet in with_data if named_header(tops[sheet].tolist(), options) is not None]
    for candidates in (filled, with_data, with_header):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(f"the workbook has several sheets: {titles}. Choose one with --sheet NAME.")


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    for name in archive.namelist():
        if "worksheets/" in name:
            with archive.open(name) as part:
                tail = b""
                while block := part.read(2**20):
                    if _FORMULA_TAG.search(tail + block):
                        return True
                    tail = block[-2:]
    return False


def _show_uncalculated(grid: Grid, formulas: Any, values: Any, archive: zipfile.ZipFile) -> None:
    """Put "=" in the cells whose formula has no stored result, lest they pass for empty or 0."""
    results = {
        (cell.row - 1, cell.column - 1): (result.value, result.data_type)
        for cells, stored in zip(_rows(formulas), _rows(values), strict=True)
        for cell, result in zip(cells, stored, strict=True)
        if cell.data_type == "f"
    }
    # Libraries that cannot calculate store nothing, or store 0 and ask for a calculation on opening.
    settings = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    placeholders = not any(value for value, _ in results.values()) and any(
        b'fullCalcOnLoad="1"' in archive.read(name) for name in settings
    )
    for (row, column), (value, kind) in results.items():
        if placeholders or (value is None and kind != "str"):
            grid.put(row, column, "=")
