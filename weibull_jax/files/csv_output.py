"""CSV at full precision, in which a user's text cannot run as a spreadsheet formula."""

import re
from typing import Any

import numpy as np
import pandas as pd

# Text that already has apostrophes before the sign gets one more, so that guarding can be undone.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_NUMBER = re.compile(r"[+-](?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
# Spreadsheets also split at semicolons and tabs, which would start a new, unguarded cell.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def csv_text(frame: pd.DataFrame) -> str:
    """Return the frame as CSV without its index. Text that looks like a formula gets an apostrophe."""
    columns = [[_cell(name), *map(_cell, column.tolist())] for name, column in frame.items()]
    # A lone empty cell is quoted, or it would be a blank line that readers skip.
    return "".join((",".join(row) or '""') + "\n" for row in zip(*columns, strict=True))


def restore_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame read from `csv_text`'s output with the guarding apostrophes taken off."""
    restored = frame.rename(columns=_unguarded)
    for position, dtype in enumerate(restored.dtypes):
        if pd.api.types.is_string_dtype(dtype):
            restored.isetitem(position, restored.iloc[:, position].map(_unguarded).astype(dtype))
    return restored


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if value != value else repr(float(value))
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    text = str(value)
    if _looks_like_formula(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _looks_like_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def _unguarded(value: Any) -> Any:
    guarded = isinstance(value, str) and value.startswith("'") and _looks_like_formula(value[1:])
    return value[1:] if guarded else value
