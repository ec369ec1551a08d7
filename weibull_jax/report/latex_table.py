"""A table in LaTeX. It needs booktabs, and longtable if it is longer than a page."""

from weibull_jax.numerics.digits import CONCISE_KEY, MISSING, concise
from weibull_jax.report.grid import Crosstab, Entry
from weibull_jax.report.layout import ResultTable
from weibull_jax.report.text import fold, latex

# What a page of the article class holds at \footnotesize, in digits and in lines.
_PAGE_WIDTH = 81
_PAGE_LINES = 48
_COLUMN_GAP = 1.9
_WIDEST_STUB, _WIDEST_TITLE = 38, 64
# LaTeX stops with an error when too many floats wait for a page.
_MOST_WAITING_FLOATS = 12
_SIZE = r"\footnotesize\setlength{\tabcolsep}{4pt}"


def latex_document(tables: list[ResultTable], opening: str = "") -> str:
    preamble = "\\documentclass{article}\n\\usepackage{booktabs}\n\\usepackage{longtable}\n"
    return f"{preamble}\\begin{{document}}\n\n{opening}{latex_tables(tables)}\n\\end{{document}}\n"


def latex_tables(tables: list[ResultTable]) -> str:
    blocks = []
    for table in tables:
        layouts = [table.grid, table.grid.in_panels()] if table.grid.block_starts() else [table.grid]
        parts = min(map(_parts, layouts), key=len)
        for number, part in enumerate(parts, start=1):
            title = table.title + (f" (part {number} of {len(parts)})" if len(parts) > 1 else "")
            notes = [CONCISE_KEY, *table.notes] if number == len(parts) else []
            blocks.append(_environment(latex(title), part, notes))
            if len(blocks) % _MOST_WAITING_FLOATS == 0:
                blocks[-1] += "\\clearpage\n"
    return "\n".join(blocks)


def _parts(grid: Crosstab) -> list[Crosstab]:
    """Split a table that is wider than the page."""
    stub_width = sum(
        max(_set_width(line) for label in set(labels) for line in fold(label, _WIDEST_STUB)) + _COLUMN_GAP
        for labels in zip(grid.row_keys, *grid.row_headings, strict=True)
    )
    widths = [
        max([numbers, *(_set_width(line) for label in heading for line in fold(label, round(numbers) + 1))])
        for heading, numbers in zip(grid.column_headings, _number_widths(grid), strict=True)
    ]
    return list(grid.split([width + _COLUMN_GAP for width in widths], _PAGE_WIDTH - stub_width))


def _number_widths(grid: Crosstab) -> list[float]:
    def width(entry: Entry) -> float:
        number = concise(entry.value, entry.mcse).replace("e", "X10")
        return _set_width(number) * (1.15 if entry.best else 1) + _set_width(entry.flags)

    return [max([10, *map(width, filter(None, column))]) for column in zip(*grid.entries, strict=True)]


def _set_width(text: str) -> float:
    """Estimate the width of text in Computer Modern, in digits."""
    return sum(
        0.7 if letter in " .,!()filrt" else 1.55 if letter.isupper() or letter in "mw-=#%&" else 1.03
        for letter in text
    )


def _environment(title: str, grid: Crosstab, notes: list[str]) -> str:
    alignment = "l" * len(grid.row_keys) + "r" * len(grid.column_headings)
    header, body = [r"\toprule", *_header(grid), r"\midrule"], _body(grid)
    footer = [rf"\noindent {latex(note)}\par" for note in notes]
    height = (
        len(body)
        + sum(line.count(r"\begin{tabular}") for line in body)
        + sum(len(n) // 80 + 1 for n in notes)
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


def _header(grid: Crosstab) -> list[str]:
    keys = [latex(key) for key in grid.row_keys]
    if not grid.column_keys:
        return [_line([*keys, "value"])]
    lines, widths = [], _number_widths(grid)
    for depth in range(len(grid.column_keys)):
        innermost = depth == len(grid.column_keys) - 1
        cells, rules, start = keys[:] if innermost else [""] * len(keys), "", 0
        for label, count in grid.spans(depth):
            text = _stacked(label, round(sum(widths[start : start + count])) + 1, "c")
            cells.append(rf"\multicolumn{{{count}}}{{c}}{{{text}}}")
            rules += rf"\cmidrule(lr){{{len(keys) + start + 1}-{len(keys) + start + count}}}"
            start += count
        lines.append(_line(cells) + ("" if innermost else f" {rules}"))
    return lines


def _body(grid: Crosstab) -> list[str]:
    starts, lines = grid.block_starts(), []
    stubs = grid.row_headings if grid.panels else grid.stubs()
    for row, (stub, entries) in enumerate(zip(stubs, grid.entries, strict=True)):
        if grid.panels and (row == 0 or grid.panels[row] != grid.panels[row - 1]):
            title = _stacked(grid.panels[row], _WIDEST_TITLE, "l")
            # The star keeps a long table from ending its page here.
            lines.append(
                "\\addlinespace\n" * (row > 0)
                + _line([rf"\multicolumn{{{1 + len(entries)}}}{{@{{}}l}}{{{title}}}"])
                + "*"
            )
        cells = [*(_stacked(label, _WIDEST_STUB, "l") for label in stub), *map(_entry, entries)]
        lines.append("\\addlinespace\n" * (row in starts) + _line(cells))
    return lines


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _stacked(label: str, width: int, alignment: str) -> str:
    lines = [latex(line) for line in fold(label, width)]
    if len(lines) == 1:
        return lines[0]
    opening = rf"\begin{{tabular}}[{'t' if alignment == 'l' else 'b'}]{{@{{}}{alignment}@{{}}}}"
    return opening + r"\\".join(lines) + r"\end{tabular}"


def _entry(entry: Entry | None) -> str:
    if entry is None:
        return ""
    number, _, exponent = concise(entry.value, entry.mcse).partition("e")
    text = number.replace("inf", r"\infty") + (rf"{{\times}}10^{{{exponent}}}" if exponent else "")
    text = rf"\mathbf{{{text}}}" if entry.best else rf"\mathit{{{text}}}" if entry.tied else text
    flags = rf"\textsuperscript{{{entry.flags}}}" if entry.flags else ""
    return (MISSING if number == MISSING else f"${text}$") + flags
