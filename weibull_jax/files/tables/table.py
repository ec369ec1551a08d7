"""Cells as a file holds them, and the table of named columns found among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from weibull_jax.errors import InputError
from weibull_jax.files.cells import cell_text, quoted
from weibull_jax.files.tables.limits import check_table_size


@dataclass
class Grid:
    """Every cell of a text file or a sheet: a number, or text without outer spaces."""

    cells: np.ndarray  # rows by columns; short rows are filled with ""
    widths: np.ndarray  # the number of cells in each row as it was written
    lines: np.ndarray  # the line on which each row starts
    separator: str | None  # None for a sheet, "" for text in one column
    notes: list[str]

    @classmethod
    def from_flat(
        cls,
        cells: list[Any],
        widths: Sequence[int],
        lines: Sequence[int],
        separator: str | None,
        notes: list[str],
    ) -> "Grid":
        """Build from the cells of all rows in one list, which is far lighter than a list of rows."""
        sizes = np.asarray(widths, dtype=int)
        width = int(sizes.max(initial=1))
        check_table_size(len(sizes), len(sizes) * width)
        square = np.full((len(sizes), width), "", dtype=object)
        square[np.arange(width) < sizes[:, None]] = np.fromiter(cells, object, len(cells))
        return cls(square, sizes, np.asarray(lines, dtype=int), separator, notes)

    def put(self, row: int, column: int, cell: Any) -> None:
        """Set one cell, widening the grid if need be."""
        if (lacking := column + 1 - self.cells.shape[1]) > 0:
            check_table_size(len(self.cells), len(self.cells) * (column + 1))
            self.cells = np.pad(self.cells, ((0, 0), (0, lacking)), constant_values="")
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

    @property
    def label(self) -> str:
        return quoted(self.name) if self.name else f"column {self.number}"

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
