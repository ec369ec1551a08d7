"""A table in LaTeX. It needs booktabs, and longtable if it is longer than a page."""

from weibull_jax.report.digits import MISSING, plus_minus, rounded
from weibull_jax.report.grid import Entry, Grid
from weibull_jax.report.layout import Table
from weibull_jax.report.text import fold, latex

# What a page of the article class holds at \footnotesize, in digits and in lines.
_PAGE_WIDTH = 84
_PAGE_LINES = 48
_COLUMN_GAP = 2
_WIDEST_STUB = 44
# LaTeX stops with an error when too many floats wait for a page.
_MOST_WAITING_FLOATS = 12
_SIZE = r"\footnotesize\setlength{\tabcolsep}{4pt}"


def latex_document(tables: list[Table]) -> str:
    preamble = "\\documentclass{article}\n\\usepackage{booktabs}\n\\usepackage{longtable}\n"
    return f"{preamble}\\begin{{document}}\n\n{latex_tables(tables)}\n\\end{{document}}\n"


def latex_tables(tables: list[Table]) -> str:
    blocks = []
    for table in tables:
        parts = _parts(table.grid)
        for number, part in enumerate(parts, start=1):
            title = table.title + (f" (part {number} of {len(parts)})" if len(parts) > 1 else "")
            blocks.append(_environment(latex(title), part, table.notes if number == len(parts) else []))
            if len(blocks) % _MOST_WAITING_FLOATS == 0:
                blocks[-1] += "\\clearpage\n"
    return "\n".join(blocks)


def _parts(grid: Grid) -> list[Grid]:
    """Split a table that is wider than the page."""
    stub_width = sum(
        min(max(map(len, labels)), _WIDEST_STUB) + _COLUMN_GAP
        for labels in zip(grid.row_keys, *grid.row_headings, strict=True)
    )
    return list(grid.split([width + _COLUMN_GAP for width in _widths(grid)], _PAGE_WIDTH - stub_width))


def _widths(grid: Grid) -> list[int]:
    return [
        max([10, *(len(plus_minus(entry.value, entry.mcse) + entry.flags) for entry in column if entry)])
        for column in zip(*grid.entries, strict=True)
    ]


def _environment(title: str, grid: Grid, notes: list[str]) -> str:
    alignment = "l" * len(grid.row_keys) + "r" * len(grid.column_headings)
    header, body = [r"\toprule", *_header(grid), r"\midrule"], _body(grid)
    footer = [rf"\noindent {latex(note)}\par" for note in notes]
    height = (
        len(body) + sum(line.count(r"\shortstack") for line in body) + sum(len(n) // 80 + 1 for n in notes)
    )
    if height <= _PAGE_LINES:
        opening = [r"\begin{table}[htbp]", rf"\caption{{{title}}}", rf"\smallskip\centering{_SIZE}"]
        opening += [rf"\begin{{tabular}}{{{alignment}}}", *header]
        closing = [r"\end{tabular}\par\smallskip\raggedright", *footer, r"\end{table}"]
    else:
        opening = [r"\clearpage", rf"\begingroup{_SIZE}", rf"\begin{{longtable}}{{{alignment}}}"]
        opening += [rf"\caption{{{title}}}\\", *header, r"\endfirsthead", *header, r"\endhead"]
        closing = [r"\end{longtable}\raggedright", *footer, r"\endgroup"]
    return "\n".join([*opening, *body, r"\bottomrule", *closing, ""])


def _header(grid: Grid) -> list[str]:
    keys = [latex(key) for key in grid.row_keys]
    if not grid.column_keys:
        return [_line([*keys, "value"])]
    lines, widths = [], _widths(grid)
    for depth in range(len(grid.column_keys)):
        innermost = depth == len(grid.column_keys) - 1
        cells, rules, start = keys[:] if innermost else [""] * len(keys), "", 0
        for label, count in grid.spans(depth):
            text = _stacked(label, sum(widths[start : start + count]), "c")
            cells.append(rf"\multicolumn{{{count}}}{{c}}{{{text}}}")
            rules += rf"\cmidrule(lr){{{len(keys) + start + 1}-{len(keys) + start + count}}}"
            start += count
        lines.append(_line(cells) + ("" if innermost else f" {rules}"))
    return lines


def _body(grid: Grid) -> list[str]:
    starts = grid.block_starts()
    return [
        ("\\addlinespace\n" if row in starts else "")
        + _line([*(_stacked(label, _WIDEST_STUB, "l") for label in stub), *map(_entry, entries)])
        for row, (stub, entries) in enumerate(zip(grid.stubs(), grid.entries, strict=True))
    ]


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _stacked(label: str, width: int, alignment: str) -> str:
    lines = [latex(line) for line in fold(label, width)]
    if len(lines) == 1:
        return lines[0]
    return rf"\shortstack[{alignment}]{{" + r"\\".join(rf"\strut {line}" for line in lines) + "}"


def _entry(entry: Entry | None) -> str:
    if entry is None:
        return ""
    number = rounded(entry.value, entry.mcse)
    text = number.value.replace("inf", r"\infty") + (rf" \pm {number.error}" if number.error else "")
    if number.exponent:
        text = (f"({text})" if number.error else text) + rf" \times 10^{{{number.exponent}}}"
    text = rf"\mathbf{{{text}}}" if entry.best else rf"\mathit{{{text}}}" if entry.tied else text
    flags = rf"\textsuperscript{{{entry.flags}}}" if entry.flags else ""
    return (MISSING if number.value == MISSING else f"${text}$") + flags
