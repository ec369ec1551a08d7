"""What one cell or name looks like, and how to show it in a message. A cell is a number or text."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

MISSING = frozenset({"", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "-", "–", "—", "*", "."})
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|NAME\?|[A-Z/0]+!)|Err:\d+")
DATE_OR_CLOCK = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}\b|\d+:\d\d|\d+ days?,? \d|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d\d"
    r"|[A-Za-z]{3,9} \d{1,2}, \d{4}"
)
BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
# The first part rules out names such as "10^6 cycles" and "1000s of miles".
_NUMBER_START = re.compile(r"(?!10(\^|[²³⁴⁵⁶⁷⁸⁹] *\w)|10+'?s of )[<>≤≥~(\[]?=?\s*[-+−]?[.,]?\d")
_NUMBER = re.compile(
    r">?\s*[-+−]?(?=[.,]?\d)(?:[\d.,]|(?<=\d)[ '’\xa0\u202f]\d{3}(?!\d))+(?:[eE][-+]?\d+)?\s*\+?"
)


def is_number(cell: Any) -> bool:
    """Whether the cell could be a number under some convention."""
    return not isinstance(cell, str) or bool(_NUMBER.fullmatch(cell))


def starts_as_number(cell: Any) -> bool:
    """Whether the cell is a number or may be a mistyped one, and so is not a column's name."""
    return not isinstance(cell, str) or bool(_NUMBER_START.match(cell))


def folded(text: str) -> str:
    """Return the text with letter case, spacing and Unicode variants evened out."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def words(name: str) -> list[str]:
    """Return the words of a name, without what is in brackets: "FailureTime_h (raw)" has three."""
    name = BRACKETS.sub(" ", unicodedata.normalize("NFKC", name))
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)
    name = re.sub(r"(?<=\D)\.\d$", "", name)  # pandas renames a second "time" to "time.1"
    return re.findall(r"[^\W_]+", name.casefold())


def plain_name(name: str) -> str:
    """Return a name as patterns are to see it: "FailureTime_h (raw)" is "failure time h"."""
    return " ".join(words(name))


def filled_cells(row: Iterable[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


def cell_text(cell: Any) -> str:
    """Return the cell as a spreadsheet shows it: 26.0 is "26" and NaN is empty."""
    if isinstance(cell, float):
        return "" if cell != cell else repr(float(cell)).removesuffix(".0")
    return str(cell)


def quoted(cell: Any) -> str:
    """Return the cell in quotes, short, and free of control characters."""
    text = cell_text(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(items: Iterable[str], most: int = 8) -> str:
    """Return the first few items, and how many more there are."""
    texts = list(items)
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def counted(number: float, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{number:,.12g} {noun}{'' if number == 1 else 's'}"
