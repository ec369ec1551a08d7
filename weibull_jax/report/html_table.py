"""A table in HTML, readable without a style sheet."""

from weibull_jax.numerics.digits import PLUS_MINUS_KEY, plus_minus
from weibull_jax.report.grid import Crosstab, Entry
from weibull_jax.report.layout import ResultTable
from weibull_jax.report.text import html


def html_tables(tables: list[ResultTable]) -> str:
    return "\n".join(map(_table, tables))


def _table(table: ResultTable) -> str:
    grid = table.grid
    starts = grid.block_starts()
    lines = [
        "<table>",
        f"<caption>{html(table.title)}</caption>",
        "<thead>",
        *_header(grid),
        "</thead><tbody>",
    ]
    for row, (stub, entries) in enumerate(zip(grid.stubs(), grid.entries, strict=True)):
        if row in starts:
            lines.append("</tbody><tbody>")
        labels = "".join(f'<th scope="row">{html(label)}</th>' for label in stub)
        lines.append(f"<tr>{labels}{''.join(map(_entry, entries))}</tr>")
    notes = [f"<li>{html(note)}</li>" for note in (PLUS_MINUS_KEY, *table.notes)]
    return "\n".join([*lines, "</tbody></table>", '<ul class="notes">', *notes, "</ul>", ""])


def _header(grid: Crosstab) -> list[str]:
    depths = len(grid.column_keys)
    lines = [
        "".join(f'<th scope="col" colspan="{count}">{html(label)}</th>' for label, count in grid.spans(depth))
        for depth in range(depths)
    ] or ['<th scope="col">value</th>']
    keys = "".join(f'<th class="key" rowspan="{len(lines)}">{html(key)}</th>' for key in grid.row_keys)
    return [f"<tr>{line}</tr>" for line in (keys + lines[0], *lines[1:])]


def _entry(entry: Entry | None) -> str:
    if entry is None:
        return "<td></td>"
    number = plus_minus(entry.value, entry.mcse)
    number = f"<strong>{number}</strong>" if entry.best else f"<em>{number}</em>" if entry.tied else number
    return f"<td>{number}<sup>{entry.flags}</sup></td>" if entry.flags else f"<td>{number}</td>"
