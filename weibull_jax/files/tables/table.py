"""The two forms of a source: a `Sheet`, or *grid*, of all its cells, and the `Table` found among them.

A column's *glance* is a rough reading of at most 2,000 of its cells as numbers. It serves only to guess what
the column holds. The numbers that are fitted are read strictly, in `files/columns/numbers.py`.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from weibull_jax.errors import InputError
from weibull_jax.files.cells import MISSING, cell_text, is_number, quoted, words
from weibull_jax.files.tables.limits import check_table_size

Place = tuple[int, int]  # a row and a column, counted from 0
_GLANCED_ROWS = 2000
_WHOLE = re.compile(r"\d*|[1-9]\d{0,2}(\D\d{3})+")


def glanced(values: np.ndarray) -> np.ndarray:
    """Return all of a short column, and rows spread evenly over a long one."""
    return values[:: 1 + len(values) // _GLANCED_ROWS]


def _rough_numbers(texts: list[str]) -> np.ndarray:
    """Read numbers without settling the decimal mark. One mistyped cell must not hide what a column is."""
    filled = sum(text.lower() not in MISSING for text in texts)
    texts = [unicodedata.normalize("NFKC", text).strip(">+ ") if is_number(text) else "" for text in texts]
    if 2 * sum(map(bool, texts)) <= filled:
        return np.full(len(texts), np.nan)
    if all(map(_WHOLE.fullmatch, texts)) and any(map(str.isdigit, texts)):  # 987 beside 1.024
        texts = [re.sub(r"\D", "", text) for text in texts]
    texts = [re.sub(r"[ '’]|[.,](?=.*[.,])", "", text).replace(",", ".") for text in texts]
    return pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)


@dataclass
class Sheet:
    """Every cell of a text file or a sheet: a number, or text without outer spaces."""

    cells: np.ndarray  # rows by columns; short rows are filled with ""
    widths: np.ndarray  # the number of cells in each row as it was written
    lines: np.ndarray  # the line on which each row starts
    separator: str | None  # None for a sheet, "" for text in one column
    notes: list[str]
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # the first and last cell of each range
    quotes_first_cell: bool = False  # and not every cell, which is how R writes the names of rows

    @classmethod
    def from_flat(
        cls,
        cells: list[Any],
        widths: Sequence[int],
        lines: Sequence[int],
        separator: str | None,
        notes: list[str],
    ) -> "Sheet":
        """Build from the cells of all rows in one list, which is far lighter than a list of rows."""
        sizes = np.asarray(widths, dtype=int)
        width = int(sizes.max(initial=1))
        check_table_size(len(sizes), len(sizes) * width)
        square = np.full((len(sizes), width), "", dtype=object)
        square[np.arange(width) < sizes[:, None]] = np.fromiter(cells, object, len(cells))
        return cls(square, sizes, np.asarray(lines, dtype=int), separator, notes)

    def put(self, row: int, column: int, cell: Any) -> None:
        """Set one cell of a sheet, enlarging the grid if need be."""
        down, across = np.maximum(np.array([row, column]) + 1 - self.cells.shape, 0)
        if down or across:
            check_table_size(row, max(row, len(self.cells)) * max(column, self.cells.shape[1]))
            self.cells = np.pad(self.cells, ((0, down), (0, across)), constant_values="")
            self.lines = np.arange(len(self.cells)) + 1
        self.cells[row, column] = cell

    def place(self, row: int) -> str:
        line = self.lines[row]
        return f"row {line} of the sheet" if self.separator is None else f"line {line} of the file"


@dataclass(eq=False)
class Column:
    """One column. `cells` is a numeric array, or an object array of numbers and text."""

    name: str
    number: int  # counted from 1
    cells: np.ndarray
    unit: str = ""
    has_merged_cells: bool = False

    @property
    def label(self) -> str:
        return quoted(self.name) if self.name else f"column {self.number}"

    def flag(self, option: str, kind: str = "") -> str:
        """Return the flag that gives this column a use, ready to paste into a shell."""
        is_safe = re.fullmatch(r"[^\W\d][\w ()\[\]/.,^+#-]{0,40}", self.name)
        value = (f"{kind}=" if kind else "") + (self.name if is_safe else str(self.number))
        return f"--{option} {value}" if re.fullmatch(r"[\w=.-]+", value) else f'--{option} "{value}"'

    @property
    def terms_flag(self) -> str:
        """The flag that makes this column a covariate. A term is one word, without the unit."""
        return f"--terms {'_'.join(words(self.name)) or 'COLUMN'}"

    @cached_property
    def glance(self) -> np.ndarray | None:
        """Some cells as rough numbers, NaN if missing, to judge the column by. None if most are text."""
        cells = glanced(self.cells)
        if cells.dtype == object:
            cells = _rough_numbers(list(map(cell_text, cells.tolist())))
        return np.where(np.isfinite(cells), cells, np.nan) if np.isfinite(cells).any() else None

    @cached_property
    def counts(self) -> np.ndarray | None:
        """`glance` with 0 for an empty cell, if it holds only whole numbers from 0 up."""
        if self.glance is None:
            return None
        counts = np.nan_to_num(self.glance)
        return counts if ((counts >= 0) & (counts % 1 == 0)).all() else None

    @property
    def is_monotone(self) -> bool:
        """Whether the numbers rise, or fall, from each row to the next."""
        return self.glance is not None and abs(np.sign(np.diff(self.glance)).sum()) == len(self.glance) - 1

    @property
    def is_numbering(self) -> bool:
        """Whether the cells number the rows: in order, or too many of them for a shuffle to be chance."""
        counts = self.counts
        if (
            counts is None
            or len(np.unique(counts)) < max(len(counts), 2)
            or np.ptp(counts) >= len(self.cells)
        ):
            return False
        return len(counts) > 7 or bool((np.diff(counts) > 0).all())

    @cached_property
    def distinct(self) -> tuple[np.ndarray, list[str]]:
        """An index for each row into the distinct cells, and those cells as text, by first appearance."""
        index, values = pd.factorize(self.cells, use_na_sentinel=False)
        return index, [cell_text(value) for value in values.tolist()]


@dataclass
class Table:
    """The data rows of a source, with notes on how they were found."""

    columns: list[Column]
    place: Callable[[int], str]  # where a data row is in the source, or ""
    separator: str | None = None
    widths: np.ndarray | None = None  # for text, the number of cells in each row as it was written
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # doubts too slight for a refusal

    @property
    def rows(self) -> int:
        return len(self.columns[0].cells)

    def row_error(self, rows: Any, problem: str) -> InputError:
        """Return the error for these data rows, which count from 0."""
        places = [(row + 1, self.place(row)) for row in rows[:3]]
        shown = ", ".join(f"row {row} ({place})" if place else f"row {row}" for row, place in places)
        more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
        return InputError(f"{shown}{more}: {problem}")

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        """Raise if any row is bad."""
        if bad.any():
            raise self.row_error(np.flatnonzero(bad), problem)
