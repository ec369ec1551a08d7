"""A study's results as tables that fit the terminal."""

import math
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from weibull_jax.numerics.digits import CONCISE_KEY, concise
from weibull_jax.report.footnotes import footnotes
from weibull_jax.report.grid import Entry, Grid, grid
from weibull_jax.report.labelled import Labelled, describe, labelled
from weibull_jax.report.layout import meaning_of_best
from weibull_jax.report.ranking import ERROR_BAR, ranked
from weibull_jax.report.text import fold

BEST, TIED = "*", "="
_GAP = 2
# For each target and measure: about this many entries, in this range of cells.
_MOST_ENTRIES, _FEWEST_CELLS, _MOST_CELLS = 240, 4, 48


def print_results(frame: pd.DataFrame, console: Console, *, level: float = 0.95) -> None:
    """Print a table for each target and measure. Of a large grid it prints the first cells, and says so."""
    whole = labelled(frame)
    cells = min(max(_MOST_ENTRIES // len(whole.labels("estimator")), _FEWEST_CELLS), _MOST_CELLS)
    results = ranked(whole.first_cells(cells), level)
    if constants := whole.constants():
        console.print(Text(f"In every cell: {constants}\n"))
    axes = whole.varying(whole.axes)
    for target, of_target in results.rows.groupby("target", observed=True):
        for measure, rows in of_target.groupby("measure", observed=True):
            for place, part in _fitted(replace(results, rows=rows), axes, console.width):
                console.print(Text(f"{measure} of {target}{': ' * bool(place)}{place}", style="bold"))
                console.print(_rich_table(part, console.width), crop=False)
                console.print()
        for note in footnotes(of_target):
            console.print(Text(note, style="yellow"), end="\n\n")
    for sentence in (*_key(results, level), *results.legend(), *_left_out(whole, results)):
        console.print(Text(sentence))


def _fitted(results: Labelled, axes: list[str], width: int) -> Iterator[tuple[str, Grid]]:
    """Yield grids with their place in the study: estimators side by side if they fit, or else turned."""
    numeric = [key for key in axes if key != "censoring"]
    for row_keys in (axes, numeric, axes[-1:]):
        sections = _sections(results, axes, row_keys, ["estimator"])
        if all(sum(_stub_widths(part, width) + _column_widths(part)) - _GAP <= width for _, part in sections):
            yield from sections
            return
    for place, turned in _sections(results, axes, ["estimator"], axes[-1:]):
        room = width + _GAP - sum(_stub_widths(turned, width))
        yield from ((place, part) for part in turned.split(_column_widths(turned), room))


def _sections(
    results: Labelled, axes: list[str], row_keys: list[str], column_keys: list[str]
) -> list[tuple[str, Grid]]:
    outer = [key for key in axes if key not in (*row_keys, *column_keys)]
    groups = results.rows.groupby(outer, observed=True) if outer else [((), results.rows)]
    return [(", ".join(map(describe, outer, at)), grid(rows, row_keys, column_keys)) for at, rows in groups]


def _stub_widths(part: Grid, width: int) -> list[int]:
    return [
        max(cell_len(line) for label in labels for line in fold(label, width // 2 - _GAP)) + _GAP
        for labels in zip(part.row_keys, *part.row_headings, strict=True)
    ]


def _column_widths(part: Grid) -> list[int]:
    """Return the least width of each column: its numbers whole, under a heading folded to suit them."""
    widths = []
    for heading, column in zip(part.column_headings, zip(*part.entries, strict=True), strict=True):
        numbers = max(len(line) for entry in column for line in _entry(entry).plain.split("\n"))
        widths.append(max(numbers, *map(cell_len, fold(" ".join(heading) or "value", numbers))) + _GAP)
    return widths


def _rich_table(part: Grid, width: int) -> Table:
    stubs, columns = _stub_widths(part, width), _column_widths(part)
    spare = max(width + _GAP - sum(stubs + columns), 0) // len(columns)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, _GAP - 1, 0, 0), pad_edge=False)
    for key, stub in zip(part.row_keys, stubs, strict=True):
        table.add_column(Text(key), width=stub - _GAP)
    for heading, least in zip(part.column_headings, columns, strict=True):
        lines = fold(" ".join(heading) or "value", least - _GAP + spare)
        table.add_column(Text("\n".join(lines)), width=max(least - _GAP, *map(cell_len, lines)))
    # Left to itself, rich would crop numbers to fit a very narrow terminal.
    table.width = sum((column.width or 0) + _GAP for column in table.columns) - _GAP
    for stub_labels, entries in zip(part.stubs(), part.entries, strict=True):
        labels = [Text("\n".join(fold(label, width // 2 - _GAP))) for label in stub_labels]
        table.add_row(*labels, *map(_entry, entries))
    return table


def _entry(entry: Entry | None) -> Text:
    if entry is None:
        return Text()
    mark, style = (BEST, "bold green") if entry.best else (TIED, "green") if entry.tied else ("", "")
    number = concise(entry.value, entry.mcse)
    text = Text.assemble((_signed(number, " ") + mark, style), (entry.flags, "yellow"))
    if not math.isnan(entry.difference):
        text.append("\n" + _signed(concise(entry.difference, entry.difference_mcse), "+"), style="dim")
    return text


def _signed(number: str, plus: str) -> str:
    return number if number.startswith("-") else plus + number


def _key(results: Labelled, level: float) -> Iterator[str]:
    yield CONCISE_KEY
    if results.rows["best"].any():
        yield f"{BEST} the best in its cell ({meaning_of_best(results, level)})."
        yield f"{TIED} tied with the best, within {ERROR_BAR} standard errors."
    if results.rows["difference"].notna().any():
        name = f" ({results.baseline})" if results.baseline else ""
        yield f"Under each value: its paired difference from the baseline{name}."


def _left_out(whole: Labelled, shown: Labelled) -> Iterator[str]:
    hidden = whole.rows[whole.rows["cell"] > shown.rows["cell"].max()]
    if hidden.empty:
        return
    cells, total = shown.rows["cell"].nunique(), whole.rows["cell"].nunique()
    yield f"Only the first {cells:,} of {total:,} cells are shown; results.csv has all."
    if troubled := hidden.loc[(hidden["failed"] > 0) | (hidden["warned"] > 0), "cell"].nunique():
        yield f"Replications failed or were warned about in {troubled:,} of the cells not shown."
