"""From the text of a CSV or TSV file to its cells."""

import csv
import io
import re
from array import array
from collections.abc import Iterator
from itertools import islice

from weibull_jax.errors import InputError
from weibull_jax.files.cells import is_number
from weibull_jax.files.options import Options
from weibull_jax.files.tables.limits import check_table_size
from weibull_jax.files.tables.separator import SEPARATORS, find_separator, split_rows
from weibull_jax.files.tables.table import Sheet

_LINES_TO_SNIFF = 300
_DECLARED_SEPARATOR = re.compile(r'"?sep=([\t;|, ])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_OPEN_QUOTE = 'a quotation mark (") is not closed, so the rows after it would be lost. Close or remove it.'


def text_grid(text: str, options: Options, notes: list[str]) -> Sheet:
    """Split the text into cells."""
    text = _plain(text)
    rows = text.count("\n")
    check_table_size(rows)
    if declared := _DECLARED_SEPARATOR.match(text):
        text, separator = text[declared.end() :], declared[1]
    else:
        first_lines = islice((line[:10_000] for line in _lines(text) if line.strip()), _LINES_TO_SNIFF)
        separator = find_separator(list(first_lines), options)
    check_table_size(rows, rows + (text.count(separator) if separator.strip(" ") else 0))

    cells: list[str] = []
    widths, lines, start = array("q"), array("q"), 1
    reader = split_rows(_lines(text), separator)
    may_span_lines = '"' in text
    try:
        for row in reader:
            if may_span_lines and reader.line_num > start and _holds_other_rows(row, separator):
                raise InputError(f"line {start}: {_OPEN_QUOTE}")
            cells += row
            widths.append(len(row))
            lines.append(start)
            start = reader.line_num + 1
    except csv.Error:
        problem = _OPEN_QUOTE if reader.line_num > start else "a cell is too long for a table of lifetimes."
        raise InputError(f"line {start}: {problem}") from None
    if separator not in ("", ","):
        notes = [*notes, f"Cells are separated by {SEPARATORS[separator]}."]
    grid = Sheet.from_flat(list(map(str.strip, cells)), widths, lines, separator, notes)
    last_line = text[-10_000:].rstrip().rpartition("\n")[2]
    grid.quotes_first_cell = last_line.startswith('"') and last_line.count('"') < 2 * grid.cells.shape[1]
    return grid


def _plain(text: str) -> str:
    """Return the text with one kind of line end and no invisible marks, if it can be a table."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    for invisible in "\ufeff\u200b\u200e\u200f":
        text = text.replace(invisible, "")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} holds binary data: the file is damaged, or is neither CSV nor .xlsx.")
    if re.match(r'\s*(\[\s*[\[{]|\{\s*"|<\?xml|<!doctype|<html|<table)', text, re.IGNORECASE):
        raise InputError("this is JSON, XML or HTML. Save the data as CSV or .xlsx.")
    return text


def _lines(text: str) -> Iterator[str]:
    # StringIO would hold a second copy at four bytes a character.
    content = io.BytesIO(text.encode(errors="replace"))
    return io.TextIOWrapper(content, encoding="utf-8", newline="\n")


def _holds_other_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines is a run of rows behind a stray quote, rather than a remark."""
    for cell in row:
        pieces = re.split(f"[\n{separator}]", cell)
        if "\n" in cell and len(pieces) > len(row) and any(is_number(piece.strip()) for piece in pieces):
            return True
    return False
