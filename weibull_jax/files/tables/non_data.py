"""Rows below the header that are not lifetimes: comments, ruled lines, totals and footnotes.

A row is judged by its *label*, which is its first filled cell.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from weibull_jax.errors import InputError
from weibull_jax.files.cells import SPREADSHEET_ERROR, filled_cells, listed, quoted, starts_as_number
from weibull_jax.files.tables.table import Sheet

_TOTAL = r"(grand |sub-? ?)?totals?( (time|hours|cycles|units|count|failures))?|sum|summe|gesamt|totale"
_STATISTIC = r"mean|average|avg|median|min(imum)?|max(imum)?|count|std ?dev|mtbf|mttf|(total|sum)\b.+"
_LABEL = rf"(?P<total>{_TOTAL})|(?P<subtotal>.+ total)|(?P<statistic>{_STATISTIC})"
_SUMMARY = re.compile(rf"(?:{_LABEL}) ?[:=.]?", re.IGNORECASE)
_RULE = re.compile(r":?[-=_]{3}[-=_+:| ]*|```[a-z]*")
_SUSPECT = re.compile(rf"#.*|{_RULE.pattern}|{_SUMMARY.pattern}", re.IGNORECASE | re.DOTALL)
_FOOTER_ROWS = 10


def data_rows(grid: Sheet, rows: np.ndarray) -> np.ndarray:
    """Return the rows that hold data. A row that may be either a summary or a lifetime is refused."""
    if not rows.size:
        return rows
    labels = grid.cells[rows, (grid.cells != "").argmax(axis=1)[rows]]
    # Most labels are numbers. Their first and last characters rule those out far faster than a pattern.
    texts = {c for c in labels.tolist() if isinstance(c, str) and (c < "0" or not c[-1].isdigit())}
    suspects = np.flatnonzero(pd.Series(labels, dtype=object).isin(list(filter(_SUSPECT.fullmatch, texts))))
    keep = np.ones(rows.size, dtype=bool)
    keep[[at for at in suspects if _is_comment_or_rule(filled_cells(grid.cells[rows[at]]))]] = False
    keep[_footnotes_start(grid, rows) :] = False

    last = np.flatnonzero(keep)[-1] if keep.any() else 0
    for at in suspects[keep[suspects]]:
        summary = _SUMMARY.fullmatch(labels[at])
        if not summary or labels[at] in [*labels[max(at - 1, 0) : at], *labels[at + 1 : at + 2]]:
            continue  # on two rows running, it is the name of a group
        if summary["total"] and at == last:
            keep[at] = False
        elif not summary["statistic"] or (at > last - _FOOTER_ROWS and (labels == labels[at]).sum() == 1):
            raise InputError(
                f"row {keep[:at].sum() + 1} ({grid.place(rows[at])}): {quoted(labels[at])} "
                "looks like a summary "
                "of other rows. Remove the row, or change its label if it is a lifetime."
            )
    if not keep.all():
        dropped = np.flatnonzero(~keep)
        shown = [f"{quoted(labels[at])} (line {grid.lines[rows[at]]})" for at in dropped]
        grid.notes.append(f"Skipped as not data: {listed(shown, most=3)}.")
    return rows[keep]


def _is_comment_or_rule(cells: list[Any]) -> bool:
    if any(map(starts_as_number, cells)):
        return False  # "#7" may be a serial number
    is_comment = re.match(r"#+\s*([^\W\d]|$)", cells[0]) and not SPREADSHEET_ERROR.fullmatch(cells[0])
    return bool(is_comment) or all(map(_RULE.fullmatch, cells))


def _footnotes_start(grid: Sheet, rows: np.ndarray) -> int:
    """Return where the lines of prose begin that an empty row sets off from the end of the table."""
    start = rows.size
    for at in range(rows.size - 1, max(rows.size - 1 - _FOOTER_ROWS, 0), -1):
        cells = filled_cells(grid.cells[rows[at]])
        if (
            len(cells) > 1
            or starts_as_number(cells[0])
            or not re.search(r"[^\W\d]{2}:? [^\W\d]|: ", cells[0])
        ):
            break
        if rows[at] - rows[at - 1] > 1:
            start = at
    return start
