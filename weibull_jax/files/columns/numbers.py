"""The second step in reading numbers: settle the decimal *mark*, point or comma, for all columns together.

A cell *proves* a mark if it is a number only under that mark, as 1.5 and 1,234.5 prove the point. If no cell
proves one, 1,234 is refused, and so is 1.234 where the file suggests thousands.
"""

import re

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.cells import quoted
from weibull_jax.files.columns.number_text import NumberText, not_a_number, number_text
from weibull_jax.files.tables.table import Column, Table

_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_WRITTEN_WITH = {
    mark: rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?"
    rf"|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?)$"
    for mark, other in _OTHER.items()
}
_PROVES = {
    mark: re.compile(f"(?m)^(?={_WRITTEN_WITH[mark]})(?!{_WRITTEN_WITH[other]})")
    for mark, other in _OTHER.items()
}
_BREAKS = {mark: re.compile(f"(?m)^(?!{pattern}|$)") for mark, pattern in _WRITTEN_WITH.items()}
_EITHER_WAY = {mark: re.compile(rf"(?m)^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$") for mark in _OTHER}
_SMALL_INTEGER = re.compile(r"(?m)^[1-9]\d{0,2}$")


def read_numbers(table: Table, columns: list[Column], mark: str | None) -> dict[Column, NumberText]:
    """Return each column with its `values` complete: NaN where a cell is missing."""
    numbers = {column: number_text(table, column) for column in columns}
    every = [*numbers.values(), *(number.start for number in numbers.values() if number.start)]
    reason = ""
    if mark is None:
        mark, reason = _find_mark(table, every)
    for number in every:
        _convert(table, number, mark, reason)
    if any(_OTHER[mark] in number.text for number in every):
        table.notes.append(f"Numbers have a decimal {_MARK_NAMES[mark]}; 1{_OTHER[mark]}234 is read as 1234.")
    elif mark == ",":
        table.notes.append("Numbers have a decimal comma.")
    return numbers


def _find_mark(table: Table, numbers: list[NumberText]) -> tuple[str, str]:
    """Return the decimal mark, and the cell that shows it."""
    marked = [number for number in numbers if "." in number.text or "," in number.text]
    for mark in ".,":
        for number in marked:
            if proof := _PROVES[mark].search(number.text):
                row = number.row_at(proof.start())
                return mark, f", as {quoted(number.column.cells[row])} in row {row + 1} has"
    for number in marked:
        if unsure := _EITHER_WAY[","].search(number.text):
            raise _ambiguous(table, number, unsure)
        if unsure := _EITHER_WAY["."].search(number.text):
            # Semicolons go with decimal commas, and 987 beside 1.024 is how thousands look.
            like_thousands = _SMALL_INTEGER.search(number.text)
            if table.separator == ";" or (like_thousands and table.separator != ","):
                raise _ambiguous(table, number, unsure)
            if like_thousands or table.separator != ",":
                table.notes.append(f"The point in {unsure[0]} is read as a decimal point; see --decimal.")
    return ".", ""


def _ambiguous(table: Table, number: NumberText, cell: re.Match[str]) -> InputError:
    mark = "," if "," in cell[0] else "."
    return table.row_error(
        [number.row_at(cell.start())],
        f"{quoted(cell[0])} in {number.column.label} is ambiguous: the {_MARK_NAMES[mark]} "
        "may mark thousands "
        f"or decimals. Give --decimal {_MARK_NAMES[_OTHER[mark]]} for {cell[0].replace(mark, '')}, "
        f"or --decimal {_MARK_NAMES[mark]} for {cell[0].replace(mark, '.')}.",
    )


def _convert(table: Table, number: NumberText, mark: str, reason: str) -> None:
    if not number.rows.size:
        return
    # Without thousands separators `float` is as strict as the pattern, and much faster.
    if _OTHER[mark] in number.text:
        _check_spelling(table, number, mark, reason)
    texts = np.array(number.text.replace(_OTHER[mark], "").replace(mark, ".").split("\n"), dtype=object)
    given = texts != ""
    try:
        number.values[number.rows[given]] = texts[given].astype(float)
    except ValueError:
        _check_spelling(table, number, mark, reason)
        raise
    overflowed = number.rows[given][np.isinf(number.values[number.rows[given]])]
    if overflowed.size:
        raise table.row_error(overflowed, f"the number in {number.column.label} is too large.")


def _check_spelling(table: Table, number: NumberText, mark: str, reason: str) -> None:
    broken = _BREAKS[mark].search(number.text)
    if not broken:
        return
    row = number.row_at(broken.start())
    if not _PROVES[_OTHER[mark]].match(number.text, broken.start()):
        raise not_a_number(table, number.column, row)
    raise table.row_error(
        [row],
        f"{quoted(number.column.cells[row])} in {number.column.label} does not have a decimal "
        f"{_MARK_NAMES[mark]}{reason or ', as --decimal says'}. Use one decimal mark throughout.",
    )
