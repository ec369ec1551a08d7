"""The first step in reading numbers: take off what people write around them.

That covers "120+" for a unit still running, "120 h", "1 200", and ranges such as "100 - 200". Points and
commas are left for `numbers.py`. A column's cells are joined into one string, a cell to a line, so that one
search of a pattern checks them all.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from weibull_jax.errors import InputError
from weibull_jax.files.cells import DATE_OR_CLOCK, MISSING, SPREADSHEET_ERROR, quoted
from weibull_jax.files.tables.table import Column, Table
from weibull_jax.files.units import UNITS, canonical_unit

# Not NFKC, which would turn 10² into 102.
_ASCII = str.maketrans("０１２３４５６７８９．，＋－−\xa0\u202f\u2009\n’", "0123456789.,+--    '")
_NOT_PLAIN = re.compile(r"[^0-9.,eE+\-\n]")
_LONE_SIGN = re.compile(r"\+$|^[-.]$|-(?<=\d-)", re.MULTILINE)
_END = r"([\d.,][\d.,' ]*?(?:e[-+]?\d+)? *[a-z]*?)"
_RANGES = [  # "03-12" is a date
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?!0\d|.*-0\d){_END} *(?:(?<!\de)-|[–—]|to|\.\.) *<? *{_END}",
        r"[(\[] *([\d.]+) *[,;] *([\d.]+|inf|∞) *[)\]]",
        rf"()(?:<=?|≤) *{_END}",
    )
]
_DECORATED = re.compile(r"(>=?|≥)? *([-+]?[0-9.,][0-9.,' ]*?(?:[eE][-+]?[0-9]+)?) *(\+)? *([a-zA-Z]*) *(\+)?")
_SPACED_THOUSANDS = re.compile(r"[-+]?[0-9]{1,3}([ '][0-9]{3})+([.,][0-9]+)?")


@dataclass
class NumberText:
    """A column on its way to numbers."""

    column: Column
    values: np.ndarray  # the cells that were numbers already; NaN elsewhere
    rows: np.ndarray  # the rows that are text
    text: str  # those cells, one a line, with only digits, signs and marks left; empty if missing
    running: np.ndarray  # the rows written as "120+"
    unit: str
    # Where ranges such as "100 - 200" and "<200" start. They end at `values`.
    start: "NumberText | None" = None

    def row_at(self, position: int) -> int:
        """Return the row to which a position in `text` belongs."""
        return int(self.rows[self.text.count("\n", 0, position)])


def number_text(table: Table, column: Column) -> NumberText:
    """Take plus signs, units and spaces off the cells of a column."""
    cells = column.cells
    if cells.dtype != object:
        is_text = np.zeros(len(cells), dtype=bool)
    elif pd.api.types.infer_dtype(cells) == "string":
        is_text = np.ones(len(cells), dtype=bool)
    else:
        is_text = np.array([isinstance(cell, str) for cell in cells])
    values = np.full(len(cells), np.nan)
    values[~is_text] = cells[~is_text]
    texts = cells[is_text].tolist()
    text = "\n".join(texts)
    number = NumberText(column, values, np.flatnonzero(is_text), text, np.zeros_like(is_text), column.unit)
    has_signs = "+" in text or "-" in text or "\n.\n" in f"\n{text}\n"
    if (
        _NOT_PLAIN.search(text)
        or text.count("\n") >= max(len(texts), 1)
        or (has_signs and _LONE_SIGN.search(text))
    ):
        _undecorate(table, number, texts)
    return number


def not_a_number(table: Table, column: Column, row: int) -> InputError:
    """Return the error for a cell, with the likeliest cause."""
    cell = str(column.cells[row])
    if cell.startswith("="):
        problem = "is a formula with no stored result. Open the file in a spreadsheet program and save it."
    elif SPREADSHEET_ERROR.fullmatch(cell):
        problem = "is a spreadsheet error, so the value is missing."
    elif DATE_OR_CLOCK.match(cell):
        problem = (
            "is a date or a clock time. Give the age of the unit as a number, such as hours since its start."
        )
    elif cell == column.name:
        problem = "repeats the header. Keep one table, with a column for --by if there are groups."
    else:
        problem = "is not a number."
    return table.row_error([row], f"{quoted(cell)} in {column.label} {problem}")


def _undecorate(table: Table, number: NumberText, texts: list[str]) -> None:
    units: dict[int, str] = {}
    starts = np.full(len(number.values), "", dtype=object)
    for at, (row, cell) in enumerate(zip(number.rows.tolist(), texts, strict=True)):
        if cell.isascii() and cell.replace(".", "").replace(",", "").isdigit():
            continue
        cell = cell.translate(_ASCII)
        if len(cell) < 80 and (ends := next(filter(None, (form.fullmatch(cell) for form in _RANGES)), None)):
            starts[row], cell = ends[1].strip() or "0", ends[2]
        if cell.lower() in MISSING or cell.lower().lstrip("+-") in ("inf", "infinity", "∞"):
            texts[at] = ""
            number.values[row] = np.nan if cell.lower() in MISSING else -np.inf if cell[0] == "-" else np.inf
            continue
        parts = _DECORATED.fullmatch(cell) if len(cell) < 400 else None
        # A capital S is likelier to mean suspended than seconds.
        if not parts or parts[4] == "S" or (parts[4] and parts[4].lower() not in UNITS):
            raise not_a_number(table, number.column, row)
        above, digits, plus, unit, late_plus = parts.groups()
        if " " in digits or "'" in digits:
            if not _SPACED_THOUSANDS.fullmatch(digits):
                raise not_a_number(table, number.column, row)
            digits = digits.replace(" ", "").replace("'", "")
        texts[at] = digits
        number.running[row] = bool(above or plus or late_plus)
        if unit:
            units[row] = unit
    number.text = "\n".join(texts)
    if units:
        _settle_unit(table, number, units, texts)
    if (starts != "").any():
        number.start = number_text(table, replace(number.column, cells=starts, unit=number.unit))


def _settle_unit(table: Table, number: NumberText, units: dict[int, str], texts: list[str]) -> None:
    """A unit in a cell must be the header's, or else be in every cell."""
    numbers = sum(map(bool, texts)) + np.isfinite(number.values).sum()
    if not number.unit and len(units) == numbers:
        number.unit = next(iter(units.values()))
    for row, unit in units.items():
        if UNITS[unit.lower()] != canonical_unit(number.unit):
            cell, label = quoted(number.column.cells[row]), number.column.label
            raise table.row_error(
                [row], f"{cell} may not be in the unit of the rest of {label}. Use one unit."
            )
