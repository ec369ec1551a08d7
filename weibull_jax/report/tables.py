"""Paper-style tables of a study's results, and their text in Markdown and HTML.

The rows and columns are chosen in layout.py. LaTeX, which must also fit a page, is in latex_table.py. The
HTML is readable without a style sheet.
"""

import pandas as pd

from weibull_jax.errors import InputError, suggestion
from weibull_jax.numerics.digits import PLUS_MINUS_KEY, plus_minus
from weibull_jax.report.grid import Crosstab, Entry
from weibull_jax.report.labelled import Names, labelled
from weibull_jax.report.latex_table import latex_tables
from weibull_jax.report.layout import ResultTable, lay_out
from weibull_jax.report.text import html, markdown


def table(
    frame: pd.DataFrame,
    measure: Names = None,
    *,
    target: Names = None,
    rows: Names = None,
    columns: Names = None,
    format: str = "markdown",
    level: float = 0.95,
) -> str:
    """Return a table for each chosen measure and target (by default all), with errors and the best marked.

    `rows` and `columns` name key columns of the frame, or "estimator". Keys that vary and are not named are
    added, so nothing is averaged or hidden. `level` is the coverage that the study's intervals aim at.
    """
    if format.lower() not in FORMATS:
        raise InputError(f"There is no table format '{format}'. {suggestion(format, FORMATS)}")
    results = labelled(frame).only("measure", measure).only("target", target)
    return FORMATS[format.lower()](lay_out(results, rows, columns, level))


def markdown_tables(tables: list[ResultTable]) -> str:
    return "\n".join(map(_markdown_table, tables))


def _markdown_table(table: ResultTable) -> str:
    grid = table.grid
    header = [*grid.row_keys, *(", ".join(heading) or "value" for heading in grid.column_headings)]
    rule = [":--"] * len(grid.row_keys) + ["--:"] * len(grid.column_headings)
    body = [
        [*map(markdown, stub), *map(_markdown_entry, entries)]
        for stub, entries in zip(grid.stubs(), grid.entries, strict=True)
    ]
    lines = [f"| {' | '.join(cells)} |" for cells in (list(map(markdown, header)), rule, *body)]
    notes = [f"- {markdown(note)}" for note in (PLUS_MINUS_KEY, *table.notes)]
    return "\n".join([f"**{markdown(table.title.strip())}**", "", *lines, "", *notes, ""])


def _markdown_entry(entry: Entry | None) -> str:
    if entry is None:
        return ""
    emphasis = "**" if entry.best else "*" if entry.tied else ""
    flags = f" <sup>{entry.flags}</sup>" if entry.flags else ""
    return f"{emphasis}{plus_minus(entry.value, entry.mcse)}{emphasis}{flags}"


def html_tables(tables: list[ResultTable]) -> str:
    return "\n".join(map(_html_table, tables))


def _html_table(table: ResultTable) -> str:
    grid = table.grid
    starts = grid.block_starts()
    lines = [
        "<table>",
        f"<caption>{html(table.title)}</caption>",
        "<thead>",
        *_html_header(grid),
        "</thead><tbody>",
    ]
    for row, (stub, entries) in enumerate(zip(grid.stubs(), grid.entries, strict=True)):
        if row in starts:
            lines.append("</tbody><tbody>")
        labels = "".join(f'<th scope="row">{html(label)}</th>' for label in stub)
        lines.append(f"<tr>{labels}{''.join(map(_html_entry, entries))}</tr>")
    notes = [f"<li>{html(note)}</li>" for note in (PLUS_MINUS_KEY, *table.notes)]
    return "\n".join([*lines, "</tbody></table>", '<ul class="notes">', *notes, "</ul>", ""])


def _html_header(grid: Crosstab) -> list[str]:
    depths = len(grid.column_keys)
    lines = [
        "".join(f'<th scope="col" colspan="{count}">{html(label)}</th>' for label, count in grid.spans(depth))
        for depth in range(depths)
    ] or ['<th scope="col">value</th>']
    keys = "".join(f'<th class="key" rowspan="{len(lines)}">{html(key)}</th>' for key in grid.row_keys)
    return [f"<tr>{line}</tr>" for line in (keys + lines[0], *lines[1:])]


def _html_entry(entry: Entry | None) -> str:
    if entry is None:
        return "<td></td>"
    number = plus_minus(entry.value, entry.mcse)
    number = f"<strong>{number}</strong>" if entry.best else f"<em>{number}</em>" if entry.tied else number
    return f"<td>{number}<sup>{entry.flags}</sup></td>" if entry.flags else f"<td>{number}</td>"


FORMATS = {"markdown": markdown_tables, "latex": latex_tables, "html": html_tables}
