"""Ranked results set out in rows and columns, before any format is chosen.

Each side of a table has some *keys*, such as n and the estimator, outermost first. A row's or column's
*heading* is its label under each of them. A *stub* is a row's heading as it is printed, with repeats left
blank.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from weibull_jax.report.footnotes import CARRIED, FAILED, WARNED
from weibull_jax.report.labelled import describe, describe_all, is_number

Heading = tuple[str, ...]
_PARAMETERS = "parameters"


class Entry(NamedTuple):
    value: float
    mcse: float
    difference: float
    difference_mcse: float
    best: bool
    tied: bool
    flags: str


@dataclass(frozen=True)
class Crosstab:
    """Entries by row and column. A heading has one label for each key on its side."""

    row_keys: Sequence[str]
    column_keys: Sequence[str]
    row_headings: list[Heading]
    column_headings: list[Heading]
    entries: list[list[Entry | None]]
    panels: Sequence[str] = ()  # for each row, the title that it stands under, if there are such

    def in_panels(self) -> "Crosstab":
        """Return a narrower table, whose outer row headings are titles above their rows."""
        *outer, inner = self.row_keys
        titles = [
            ", ".join(
                label if key == _PARAMETERS else describe(key, label)
                for key, label in zip(outer, heading, strict=False)
                if label
            )
            for heading in self.row_headings
        ]
        return replace(
            self, row_keys=[inner], row_headings=[each[-1:] for each in self.row_headings], panels=titles
        )

    def split(self, widths: Sequence[float], room: float) -> Iterator["Crosstab"]:
        """Split into tables that fit the room, keeping together what shares an outer heading if it can."""
        start, outer = 0, [heading[:-1] for heading in self.column_headings]
        while start < len(widths):
            fitting = [end for end in range(start + 1, len(widths) + 1) if sum(widths[start:end]) <= room]
            whole = [end for end in fitting if end == len(widths) or outer[end] != outer[end - 1]]
            end = max(whole or fitting, default=start + 1)
            entries = [row[start:end] for row in self.entries]
            yield replace(self, column_headings=self.column_headings[start:end], entries=entries)
            start = end

    def stubs(self) -> list[Heading]:
        """Return the row headings, with outer labels left blank where they repeat the row above."""
        stubs = []
        for above, heading in zip([(), *self.row_headings], self.row_headings, strict=False):
            repeated = sum(heading[: depth + 1] == above[: depth + 1] for depth in range(len(heading)))
            stubs.append(("",) * repeated + heading[repeated:])
        return stubs

    def block_starts(self) -> set[int]:
        """Return the rows at which the innermost key starts over, where a gap helps the eye."""
        outer = [heading[:-1] for heading in self.row_headings]
        starts = {row for row in range(1, len(outer)) if outer[row] != outer[row - 1]}
        return starts if len(starts) + 1 < len(outer) else set()

    def spans(self, depth: int) -> list[tuple[str, int]]:
        """Return one line of the column headings, as labels with the number of columns under each."""
        spans: list[tuple[str, int]] = []
        for before, heading in zip([(), *self.column_headings], self.column_headings, strict=False):
            if heading[: depth + 1] == before[: depth + 1]:
                spans[-1] = (heading[depth], spans[-1][1] + 1)
            else:
                spans.append((heading[depth], 1))
        return spans


def grid(
    rows: pd.DataFrame, row_keys: Sequence[str], column_keys: Sequence[str], named: Sequence[str] = ()
) -> Crosstab:
    """Set out ranked rows. Together the keys must tell every row from the others.

    Parameters that only some families have share one heading, unless the user has `named` them.
    """
    row_numbers, row_headings = _headings(rows, row_keys)
    column_numbers, column_headings = _headings(rows, column_keys)
    row_keys, row_headings = _gathered(row_keys, row_headings, named, lambda _, label: label or "none")
    column_keys, column_headings = _gathered(column_keys, column_headings, named, _column_label)
    flags = [
        FAILED * (failed > 0) + WARNED * (warned > 0) + CARRIED * few_carry
        for failed, warned, few_carry in rows[["failed", "warned", "few_carry"]].itertuples(index=False)
    ]
    fields = [rows[field].tolist() for field in Entry._fields[:-1]]
    entries: list[list[Entry | None]] = [[None] * len(column_headings) for _ in row_headings]
    for row, column, *entry in zip(row_numbers, column_numbers, *fields, flags, strict=True):
        entries[row][column] = Entry(*entry)
    return Crosstab(row_keys, column_keys, row_headings, column_headings, entries)


def _headings(rows: pd.DataFrame, keys: Sequence[str]) -> tuple[list[int], list[Heading]]:
    if not keys:
        return [0] * len(rows), [()]
    columns = [rows[key].astype("category") for key in keys]
    places = list(zip(*(column.array.codes.tolist() for column in columns), strict=True))
    headings = dict(zip(places, zip(*(column.tolist() for column in columns), strict=True), strict=True))
    numbers = {place: number for number, place in enumerate(sorted(headings))}
    return [numbers[place] for place in places], [headings[place] for place in numbers]


def _gathered(
    keys: Sequence[str], headings: list[Heading], named: Sequence[str], write: Callable[[str, str], str]
) -> tuple[list[str], list[Heading]]:
    """Write out the headings, with one label for all the parameters that some of them lack."""
    labels = dict(zip(keys, zip(*headings, strict=True), strict=True))
    partial = [key for key in keys if is_number(key) and key not in named and not all(labels[key])]
    shared = [key for key in partial if any(labels[key])]
    written = []
    for key in keys:
        if key not in partial:
            written.append((key, [write(key, label) for label in labels[key]]))
        elif [key] == shared[:1]:
            places = zip(*(labels[each] for each in shared), strict=True)
            written.append((_PARAMETERS, [describe_all(shared, place) for place in places]))
    return [key for key, _ in written], [tuple(side[i] for _, side in written) for i in range(len(headings))]


def _column_label(key: str, label: str) -> str:
    return describe(key, label) if is_number(key) else label or f"no {key}"
