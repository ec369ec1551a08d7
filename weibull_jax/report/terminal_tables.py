"""A study's results as tables that fit the terminal.

The estimators stand side by side, with the grid's axes down the side. If that is too wide, some axes move
into the titles of separate tables. If it is still too wide, the table is *turned*: the estimators go down the
side, and the columns are split among as many tables as they need.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

from rich.cells import cell_len
from rich.text import Text

from weibull_jax.numerics.digits import CONCISE_KEY, concise
from weibull_jax.report.footnotes import footnotes
from weibull_jax.report.grid import Crosstab, Entry, grid
from weibull_jax.report.labelled import Labelled, describe_all, is_number
from weibull_jax.report.layout import meaning_of_best
from weibull_jax.report.ranking import ERROR_BAR, ranked
from weibull_jax.report.text import fold

BEST, TIED = "*", "="
_GAP = 2
RULE = "─"
_NARROWEST_NAMES = 12
Line = list[tuple[str, str]]  # pieces of text, and their styles
_concise = lru_cache(maxsize=4096)(concise)  # each entry is measured before it is written


class Block(NamedTuple):
    """Text to print. Unless it is laid out already, the console wraps it."""

    text: Text
    laid_out: bool = False


def table_blocks(results: Labelled, level: float, width: int) -> Iterator[Block]:
    """Yield a table for each target and measure, with their footnotes and the key."""
    results = ranked(results, level)
    axes = results.varying(results.axes)
    for target, of_target in results.rows.groupby("target", observed=True):
        for measure, rows in of_target.groupby("measure", observed=True):
            for place, part in _fitted(replace(results, rows=rows), axes, width):
                yield Block(Text(f"{measure} of {target}{': ' * bool(place)}{place}", style="bold"))
                yield Block(_table_text(part, width), laid_out=True)
        yield from (Block(Text(f"{note}\n", style="yellow")) for note in footnotes(of_target))
    yield from (Block(Text(sentence)) for sentence in (*_key(results, level), *results.legend()))


def plain_table(header: list[str], lines: list[list[str]], width: int) -> Text:
    """Lay out names, folded to fit, beside columns of short figures."""
    columns = list(zip(*lines, strict=True))
    titles = [fold(title, max(7, *map(len, column))) for title, column in zip(header, columns, strict=True)]
    widths = [max(map(cell_len, [*title, *column])) for title, column in zip(titles, columns, strict=True)]
    figures = sum(widths[1:]) + _GAP * len(widths[1:])
    names = [fold(name, max(width - figures - _GAP, _NARROWEST_NAMES)) for name in columns[0]]
    names = [[first, *(" " * _GAP + line for line in rest)] for first, *rest in names]
    widths[0] = max(cell_len(line) for name in (titles[0], *names) for line in name)

    def written(name: str, *others: str) -> str:
        padded = (each.rjust(room + _GAP) for each, room in zip(others, widths[1:], strict=False))
        return (name + " " * (widths[0] - cell_len(name)) + "".join(padded)).rstrip() + "\n"

    height = max(map(len, titles))
    headings = zip(*([""] * (height - len(title)) + title for title in titles), strict=True)
    text = Text().append("".join(written(*line) for line in headings), "bold")
    text.append(RULE * (widths[0] + figures) + "\n")
    for (first, *rest), line in zip(names, lines, strict=True):
        text.append(written(first, *line[1:]) + "".join(map(written, rest)))
    return text


def _fitted(results: Labelled, axes: list[str], width: int) -> Iterator[tuple[str, Crosstab]]:
    """Yield grids with their place in the study: estimators side by side if they fit, or else turned."""
    numeric = [key for key in axes if is_number(key)]
    for row_keys in (axes, numeric, axes[-1:]):
        sections = []
        for place, part in _sections(results, axes, row_keys, ["estimator"]):
            if sum(_stub_widths(part, width) + _column_widths(part)) - _GAP > width:
                break
            sections.append((place, part))
        else:
            yield from sections
            return
    if "family" in axes and not all(label for key in axes for label in results.labels(key)):
        # Each family has axes of its own, and may fit when they are all that it shows.
        for _, rows in results.rows.groupby("family", observed=True):
            family = replace(results, rows=rows)
            own = family.varying(axes)
            fixed = replace(family, axes=axes).constants()
            yield from ((f"{fixed}, {at}" if at else fixed, part) for at, part in _fitted(family, own, width))
        return
    for place, turned in _sections(results, axes, ["estimator"], axes[-1:]):
        room = width + _GAP - sum(_stub_widths(turned, width))
        yield from ((place, part) for part in turned.split(_column_widths(turned), room))


def _sections(
    results: Labelled, axes: list[str], row_keys: list[str], column_keys: list[str]
) -> Iterator[tuple[str, Crosstab]]:
    outer = [key for key in axes if key not in (*row_keys, *column_keys)]
    groups = results.rows.groupby(outer, observed=True) if outer else [((), results.rows)]
    return ((describe_all(outer, at), grid(rows, row_keys, column_keys)) for at, rows in groups)


def _stub_widths(part: Crosstab, width: int) -> list[int]:
    return [
        max(cell_len(line) for label in labels for line in fold(label, width // 2 - _GAP)) + _GAP
        for labels in zip(part.row_keys, *part.row_headings, strict=True)
    ]


def _column_widths(part: Crosstab) -> list[int]:
    """Return the least width of each column: its numbers whole, under a heading folded to suit them."""
    widths = []
    for heading, column in zip(part.column_headings, zip(*part.entries, strict=True), strict=True):
        numbers = max(sum(len(piece) for piece, _ in line) for entry in column for line in _entry(entry))
        widths.append(max(numbers, *map(cell_len, fold(" ".join(heading) or "value", numbers))) + _GAP)
    return widths


def _table_text(part: Crosstab, width: int) -> Text:
    """Lay the table out as plain lines: rich's own tables take seconds over a large study."""
    stubs, columns = _stub_widths(part, width), _column_widths(part)
    spare = max(width + _GAP - sum(stubs + columns), 0) // len(columns)
    headings = [
        fold(" ".join(heading) or "value", least - _GAP + spare)
        for heading, least in zip(part.column_headings, columns, strict=True)
    ]
    widths = stubs + [
        max(least, max(map(cell_len, lines)) + _GAP) for least, lines in zip(columns, headings, strict=True)
    ]
    text = Text()

    def add_row(cells: list[list[Line]]) -> None:
        for lines in zip_longest(*cells, fillvalue=[]):
            owed = 0  # spaces, written only if something follows them
            for line, room in zip(lines, widths, strict=True):
                for piece, style in line:
                    if piece:
                        text.append(" " * owed + piece, style)
                        owed, room = 0, room - cell_len(piece)
                owed += room
            text.append("\n")

    titles = [[key] for key in part.row_keys] + headings
    height = max(map(len, titles))
    add_row([[[(line, "bold")] for line in [""] * (height - len(lines)) + lines] for lines in titles])
    text.append(RULE * (sum(widths) - _GAP) + "\n")
    for stub_labels, entries in zip(part.stubs(), part.entries, strict=True):
        labels = [[[(line, "")] for line in fold(label, width // 2 - _GAP)] for label in stub_labels]
        add_row([*labels, *map(_entry, entries)])
    return text


def _entry(entry: Entry | None) -> list[Line]:
    if entry is None:
        return [[]]
    mark, style = (BEST, "bold green") if entry.best else (TIED, "green") if entry.tied else ("", "")
    value = _signed(_concise(entry.value, entry.mcse), " ") + mark
    gap = " " if entry.flags and value[-1].isalnum() else ""  # or they would read as one word, "n/af"
    lines = [[(value, style), (gap + entry.flags, "yellow")]]
    if not math.isnan(entry.difference):
        lines.append([(_signed(_concise(entry.difference, entry.difference_mcse), "+"), "dim")])
    return lines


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
