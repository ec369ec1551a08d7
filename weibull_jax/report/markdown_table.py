"""A table in Markdown."""

from weibull_jax.numerics.digits import PLUS_MINUS_KEY, plus_minus
from weibull_jax.report.grid import Entry
from weibull_jax.report.layout import ResultTable
from weibull_jax.report.text import markdown


def markdown_tables(tables: list[ResultTable]) -> str:
    return "\n".join(map(_table, tables))


def _table(table: ResultTable) -> str:
    grid = table.grid
    header = [*grid.row_keys, *(", ".join(heading) or "value" for heading in grid.column_headings)]
    rule = [":--"] * len(grid.row_keys) + ["--:"] * len(grid.column_headings)
    body = [
        [*map(markdown, stub), *map(_entry, entries)]
        for stub, entries in zip(grid.stubs(), grid.entries, strict=True)
    ]
    lines = [f"| {' | '.join(cells)} |" for cells in (list(map(markdown, header)), rule, *body)]
    notes = [f"- {markdown(note)}" for note in (PLUS_MINUS_KEY, *table.notes)]
    return "\n".join([f"**{markdown(table.title.strip())}**", "", *lines, "", *notes, ""])


def _entry(entry: Entry | None) -> str:
    if entry is None:
        return ""
    emphasis = "**" if entry.best else "*" if entry.tied else ""
    flags = f" <sup>{entry.flags}</sup>" if entry.flags else ""
    return f"{emphasis}{plus_minus(entry.value, entry.mcse)}{emphasis}{flags}"
