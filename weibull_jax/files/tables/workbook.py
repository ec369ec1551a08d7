"""From a workbook (.xlsx, .xls or .ods) to the cells of one sheet."""

import io
from typing import Any

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from weibull_jax.errors import InputError
from weibull_jax.files.cells import folded, is_number, listed, quoted
from weibull_jax.files.options import Options
from weibull_jax.files.tables.false_blanks import check_archive, false_blanks
from weibull_jax.files.tables.frames import plain_cell
from weibull_jax.files.tables.header import HEADER_ROWS, named_header
from weibull_jax.files.tables.limits import check_table_size
from weibull_jax.files.tables.table import Sheet


def workbook_grid(content: bytes, options: Options) -> Sheet:
    """Return the cells of the sheet that holds the data."""
    try:
        check_archive(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        name = _choose_sheet(book, sheets, options)
        sheet = book.get_sheet_by_name(name)
        grid = _grid(sheet)
        others = [quoted(other.name) for other in sheets if other.name != name]
        grid.notes.append(f"Sheet {quoted(name)}" + (f"; not read: {listed(others)}." if others else "."))
        texts, merged = false_blanks(content, name)
        grid.merged = sheet.merged_cell_ranges or merged
        for (row, column), text in texts.items():
            grid.put(row, column, text)
        return grid
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except PasswordError:
        raise InputError("the workbook has a password. Save it without one.") from None
    except BaseException as error:  # damage shows in the zip or XML layer, or as a panic of the Rust reader
        raise InputError(
            f"this is not an .xlsx, .xls or .ods workbook, or it is damaged ({type(error).__name__}). "
            "Save it again as .xlsx or CSV."
        ) from error


def _grid(sheet: Any, most_rows: int | None = None) -> Sheet:
    last_row, last_column = sheet.end or (0, 0)
    check_table_size(last_row, last_row * last_column)
    rows = sheet.to_python(skip_empty_area=False, nrows=most_rows)
    cells = [plain_cell(cell) for row in rows for cell in row]
    return Sheet.from_flat(cells, list(map(len, rows)), range(1, len(rows) + 1), None, [])


def _choose_sheet(book: Any, sheets: list[Any], options: Options) -> str:
    names = [sheet.name for sheet in sheets]
    titles = listed(map(quoted, names), most=20)
    if options.sheet is not None:
        wanted = folded(str(options.sheet))
        named = [name for name in names if folded(name) == wanted]
        numbered = [name for number, name in enumerate(names, 1) if str(number) == wanted]
        if not named + numbered:
            raise InputError(
                f"there is no sheet {quoted(options.sheet)} for --sheet. The sheets are {titles}."
            )
        return (named + numbered)[0]
    if len(names) == 1:
        return names[0]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    tops = {name: _grid(book.get_sheet_by_name(name), HEADER_ROWS).cells for name in visible}
    filled = [name for name, top in tops.items() if (top != "").any()]
    with_header = [
        name
        for name in filled
        if named_header(tops[name].tolist(), options) is not None and any(map(is_number, tops[name].flat))
    ]
    with_data = [
        name
        for name in filled
        if name in with_header or any(sum(map(is_number, column)) > 2 for column in tops[name].T)
    ]
    for candidates in (filled, with_data, with_header):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(f"the workbook has several sheets: {titles}. Choose one with --sheet NAME.")
