"""Find the character that separates the cells of a text file.

Each candidate splits the first lines. The winner gives the most known column names on one line, and then
splits the most rows of data. A comma or a space may instead belong to the numbers of a single column.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import Any

from weibull_jax.errors import InputError
from weibull_jax.files.cells import is_number, quoted, starts_as_number
from weibull_jax.files.names import role_of
from weibull_jax.files.options import Options
from weibull_jax.files.tables.header import is_known
from weibull_jax.files.units import UNITS

# In a tie the earlier wins, since commas and spaces also occur inside numbers.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_UNSPLIT = re.compile(r"[;|\t]")


def split_rows(lines: Iterable[str], separator: str) -> Any:
    """Return a csv reader. A separator of "" leaves each line whole."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)


def find_separator(first_lines: list[str], options: Options) -> str:
    """Return the separator, or "" for a single column."""
    lines = [line.strip("\n") for line in first_lines if line.strip()]
    scores = {separator: _score(lines, separator, options) for separator in SEPARATORS}
    # Spaces are in every title and remark, so they separate only where nothing else does.
    names, rows = scores[","]
    if any(scores[separator][1] for separator in "\t;|") or (names >= 2 and rows) or rows > scores[" "][1]:
        del scores[" "]
    best = max(scores, key=scores.__getitem__)
    names, rows = scores[best]
    if names >= 2:
        return best
    return "" if not rows or _is_one_column(lines, best, options) else best


def _score(lines: list[str], separator: str, options: Options) -> tuple[int, int]:
    """Return the most known names on one line, and how many rows of data are split."""
    rows = list(_cells(lines, separator))
    split = [row for row in rows if len(row) > 1 and any(map(_is_value, row))]
    whole = [row for row in rows if len(row) == 1 and starts_as_number(row[0])]
    if separator == " " and len(split) <= len(whole):
        return 0, 0
    headers = [
        row
        for line, row in zip(lines, rows, strict=True)
        if len(row) > 1
        and not _is_one_name(line)
        and (separator != " " or len(split[-1]) - len(row) in (0, line.startswith('"')))
    ]
    names = max(
        (sum(is_known(cell, options) and not _UNSPLIT.search(cell) for cell in row) for row in headers),
        default=0,
    )
    return names, len(split) if len(split) >= len(whole) else 0


def _cells(lines: list[str], separator: str) -> Iterator[list[str]]:
    for line in lines:
        yield [cell.strip() for cell in next(split_rows([line], separator), [])]


def _is_value(cell: str) -> bool:
    """Whether the cell is a number, perhaps with a unit, and not a piece of a wrongly split line."""
    return starts_as_number(cell) and not _UNSPLIT.search(cell)


def _is_one_name(line: str) -> bool:
    """Whether the line is a single name with a space in it: "Failure time" or "Time, h"."""
    return role_of(line) == "time" and not re.search(
        r'[;|\t"]|,(?! [^\W\d]+\s*$)|, (?i:fail|event|count)', line
    )


def _is_decorated(line: str) -> bool:
    """Whether the line is one number or range, with at most a unit or a plus sign after it."""
    parts = re.sub(r"^[<>≤≥]=? *| +([-–—]|to) +", "", line.strip()).split()
    return all(part in UNITS or part == "+" for part in parts[1:])


def _is_one_column(lines: list[str], separator: str, options: Options) -> bool:
    """Whether the commas or spaces belong to the numbers, as in "12,5" and "1 200"."""
    if separator not in ", ":
        return False
    if separator == " " and all(_is_decorated(line) for line in lines if starts_as_number(line.strip())):
        return True
    start = next((at for at, line in enumerate(lines) if is_number(line.strip())), None)
    if start is None:
        return False
    values = [line.strip() for line in lines[start:] if starts_as_number(line.strip())]
    split = [value for value in values if separator in value]
    if not all(map(is_number, split)):
        return False
    if start == 0:
        return len(options.named) < 2 and (
            options.decimal is not None or len(split) < len(values) and separator == " "
        )
    header = lines[start - 1].strip()
    if not _is_one_name(header) and (starts_as_number(header) or (separator == "," and "," in header)):
        return False
    with_event = r"\d+,[01]" if separator == "," else r"[01] \d{3}"
    if options.decimal is None and all(re.fullmatch(with_event, value) for value in values):
        raise InputError(
            f"{quoted(values[0])} may be one number, or a time and an event. For one number give --decimal "
            "comma; for two columns, separate them by commas under a header such as time,event."
        )
    return True
