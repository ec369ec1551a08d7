"""A fit's summary as *blocks* (headings, tables and paragraphs), and blocks as text, HTML or LaTeX."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from weibull_jax.files.cells import counted
from weibull_jax.fitting.request import Request
from weibull_jax.fitting.wording import Words, in_one_cell, percent, rounded
from weibull_jax.inference.method import Method
from weibull_jax.inference.mle import MLE
from weibull_jax.model.targets import Target
from weibull_jax.report import text

_WIDTH = 100
_BOUNDS = {"wald": "Wald", "plain-wald": "plain Wald", "bootstrap-p": "percentile bootstrap"}


class SummaryTable(NamedTuple):
    """One estimator's rows. The first is the header."""

    title: str
    rows: list[list[str]]

    @classmethod
    def of_columns(cls, title: str, columns: list[list[str]]) -> "SummaryTable":
        return cls(title, [list(row) for row in zip(*columns, strict=True)])


class Heading(NamedTuple):
    title: str
    is_minor: bool = False


Block = Heading | SummaryTable | list[str]  # the last is a paragraph for each item


def estimate_tables(rows: pd.DataFrame, request: Request, words: Words) -> Iterator[SummaryTable]:
    """Yield a table for each estimator of one group. By default, the posterior stands beside the MLE."""
    methods = {repr(estimator.method): estimator.method for estimator in request.all_estimators}
    parts = dict(iter(rows.groupby(["method", "prior", "loss"], sort=False)))
    check = None
    if request.has_default_estimators and len(request.estimators) == 2:
        lead, second = list(parts)[:2]
        if all(parts[key]["estimate"].notna().any() for key in (lead, second)):
            check = parts.pop(second)
    for (method, prior, loss), part in parts.items():
        title = _title(methods[method], prior, loss, request.has_default_estimators)
        if part["estimate"].isna().all():
            yield SummaryTable(f"{title}: no estimate ({', '.join(part['status'].unique())})", [])
            continue
        r_hat, size = part[["r_hat", "ess"]].iloc[0]
        mixing = "" if math.isnan(r_hat) else f"; R-hat {r_hat:.3f}, effective sample size {size:,.0f}"
        table = table_of(title + mixing, part, request.targets, words, with_errors=True)
        if check is not None:
            beside = ["Bayesian check", *map(in_one_cell, check.to_dict("records"))]
            table = table._replace(rows=[[*row, cell] for row, cell in zip(table.rows, beside, strict=True)])
            check = None
        yield table


def table_of(
    title: str,
    rows: pd.DataFrame,
    targets: Sequence[Target],
    words: Words,
    names: Sequence[str] | None = None,
    with_errors: bool = False,
) -> SummaryTable:
    """Return one estimator's rows, without the columns that they leave empty."""
    headers = {"estimate": "estimate"} | (
        {"se": "std. error", "error": "Monte Carlo error"} if with_errors else {}
    )
    headers |= {end: f"{end} {percent(words.level)}" for end in ("lower", "upper")}
    shown = [name for name in headers if rows["r_hat" if name == "error" else name].notna().any()]
    columns = [["", *(names or map(words.name, targets))]]
    columns += [
        [headers[name], *(rounded(x, 2 if name == "error" else 5) for x in rows[name])] for name in shown
    ]
    if any(units := list(map(words.unit_of, targets))):
        columns.append(["unit", *units])
    if (rows["status"] != "ok").any():
        columns.append(["status", *rows["status"]])
    return SummaryTable.of_columns(title, columns)


def forecast_blocks(rows: pd.DataFrame, level: float, unit: str, warranty: float) -> list[Block]:
    """Return the table of one group's forecasts, and what it rests on."""
    running, prior, status = rows[["running", "prior", "status"]].iloc[0]
    covered = f" within the warranty of {warranty:.12g} {unit}".rstrip() * (warranty < math.inf)
    if not running:
        return [[f"Forecast: no unit is still running{covered}, so none is left to fail."]]
    title = f"Forecast: failures among the {counted(running, 'unit')} still running{covered}"
    if rows["estimate"].isna().all():
        return [SummaryTable(f"{title}: none can be made ({status})", [])]
    cells = [
        [
            f"{horizon:.12g} {unit}".strip(),
            rounded(expected, 4),
            *("-" if math.isnan(x) else f"{x:.0f}" for x in ends),
            *(rounded(expected * share, 4) for share in shares.values()),
        ]
        for horizon, expected, *ends, shares in rows[
            ["horizon", "estimate", "lower", "upper", "by_mode"]
        ].to_numpy()
    ]
    header = ["within a further", "expected", f"lower {percent(level)}", f"upper {percent(level)}"]
    header += [f"from {mode}" for mode in rows["by_mode"].iloc[0]]
    basis = f"the posterior mean under {prior}" if prior else "that of the maximum-likelihood fit"
    interval = (
        "The prediction interval allows for chance and for the uncertain parameters."
        if rows["lower"].notna().any()
        else "A prediction interval needs a posterior, and none could be drawn from: give a proper prior."
    )
    note = (
        f"The expected number is {basis}. {interval} Every unit is taken to get that much use"
        f"{', or to reach the end of its warranty' * bool(covered)}, and failed ones are not replaced."
    )
    return [SummaryTable(title + f" ({status})" * (status != "ok"), [header, *cells]), [note]]


def as_text(blocks: list[Block]) -> str:
    def lines(block: Block) -> list[str]:
        if isinstance(block, Heading):
            title = text.printable(block.title)
            return [title, "=-"[block.is_minor] * min(len(title), _WIDTH)]
        if isinstance(block, SummaryTable):
            return [text.printable(block.title), *_aligned(block.rows)]
        return [_wrapped(text.printable(paragraph)) for paragraph in block]

    return "\n\n".join("\n".join(lines(block)) for block in blocks if block)


def as_html(blocks: list[Block]) -> str:
    def cells(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{text.html(cell)}</{tag}>" for cell in row) + "</tr>"

    def element(block: Block) -> str:
        if isinstance(block, Heading):
            tag = "h5" if block.is_minor else "h4"
            return f"<{tag}>{text.html(block.title)}</{tag}>"
        if isinstance(block, SummaryTable):
            title = f"<p><b>{text.html(block.title)}</b></p>"
            body = "".join(cells(row, "td" if number else "th") for number, row in enumerate(block.rows))
            return title + (f"<table>{body}</table>" if body else "")
        return "".join(f"<p>{text.html(paragraph)}</p>" for paragraph in block)

    # The classes keep a notebook from reading $...$ in a user's text as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(element, blocks))}</div>'


def _title(method: Method, prior: str, loss: str, is_default: bool) -> str:
    if is_default:
        bayesian = "Bayesian estimates" if prior == "Reference()" else "Bounds that need no failure"
        return bayesian if prior else "Maximum-likelihood estimates"
    if isinstance(method, MLE):
        return f"{method!r}: maximum likelihood, with {_BOUNDS.get(method.interval, method.interval)} bounds"
    if not prior:
        return f"{method!r}: {'your own estimator' if method.interval_kind else 'estimates with no bounds'}"
    kind = {"AbsoluteError()": "posterior median", "SquaredError()": "posterior mean"}.get(
        loss, "Bayes estimate"
    )
    return f"{method!r}: {kind} ({loss}) under {prior}"


def as_latex(table: SummaryTable) -> str:
    """It needs only the package booktabs."""
    header, *body = (" & ".join(map(text.latex, row)) + r" \\" for row in table.rows)
    opening = rf"\begin{{tabular}}{{l{'r' * (len(table.rows[0]) - 1)}}}"
    lines = [r"\begin{table}[htbp]", r"\centering\small", rf"\caption{{{text.latex(table.title)}}}", opening]
    lines += [r"\toprule", header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def _aligned(rows: list[list[str]]) -> list[str]:
    rows = [[text.printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
    return [f"  {line}".rstrip() for line in lines]


def _wrapped(paragraph: str) -> str:
    """Wrap between words, but keep each flag on one line with its value, so that it can be copied."""
    glued = re.sub(r'--[a-z-]+ (?:"[^"]*"|\S+)', lambda match: match[0].replace(" ", "\0"), paragraph)
    lines = textwrap.wrap(
        glued, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(lines).replace("\0", " ")
