"""A fit for people to read, as plain text or as HTML."""

import math
import re
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from weibull_jax.families.base import BaseFamily
from weibull_jax.families.user import Family
from weibull_jax.files.cells import counted
from weibull_jax.fitting.findings import percent
from weibull_jax.fitting.request import Request
from weibull_jax.inference.method import Method
from weibull_jax.inference.mle import MLE
from weibull_jax.model.targets import Parameter, Scale, Target
from weibull_jax.report import text

_WIDTH = 100
_GLOSSES = {"Quantile(0.1)": "Quantile(0.1), B10 life"}
_BOUNDS = {"wald": "Wald", "plain-wald": "plain Wald", "bootstrap-p": "percentile bootstrap"}
_UNITS = {"Quantile": "{}", "MeanLife": "{}", "Hazard": "1/({})", "Theta": "({})^shape"}


class SummaryTable(NamedTuple):
    """One estimator's rows. The first is the header."""

    title: str
    rows: list[list[str]]


class Heading(NamedTuple):
    title: str
    is_minor: bool = False


Block = Heading | SummaryTable | list[str]  # the last is a paragraph for each item


def estimate_tables(rows: pd.DataFrame, request: Request, unit: str, is_age: bool) -> Iterator[SummaryTable]:
    """Yield a table for each estimator in one group's rows, without the columns that it leaves empty."""
    level, methods = request.level, {repr(rule.method): rule.method for rule in request.all_rules}
    timed = {repr(target) for target in request.targets if is_in_time(target, request.family)}
    headers = {
        "estimate": "estimate",
        "se": "std. error",
        "error": "Monte Carlo error",
        "lower": f"lower {percent(level)}",
        "upper": f"upper {percent(level)}",
    }
    for (method, prior, loss), part in rows.groupby(["method", "prior", "loss"], sort=False):
        r_hat, size = part[["r_hat", "ess"]].iloc[0]
        sampled = not math.isnan(r_hat)
        title = _title(methods[str(method)], str(prior), str(loss))
        if part["estimate"].isna().all():
            yield SummaryTable(f"{title}: no estimate ({', '.join(part['status'].unique())})", [])
            continue
        shown = [name for name in headers if part[name].notna().any() and (sampled or name != "error")]
        glosses = _GLOSSES if is_age else {"MeanLife()": "MeanLife(), the mean"}
        columns = [["target", *(glosses.get(target, target) for target in part["target"])]]
        columns += [
            [headers[name], *(rounded(x, 2 if name == "error" else 5) for x in part[name])] for name in shown
        ]
        units = [
            unit if target in timed else _UNITS.get(target.partition("(")[0], "").format(unit)
            for target in part["target"]
        ]
        if unit and any(units):
            columns.append(["unit", *(re.sub(r"\((\w+)\)", r"\1", each) for each in units)])
        if (part["status"] != "ok").any():
            columns.append(["status", *part["status"]])
        mixing = f"; R-hat {r_hat:.3f}, effective sample size {size:,.0f}" if sampled else ""
        yield SummaryTable(title + mixing, [list(row) for row in zip(*columns, strict=True)])


def forecast_blocks(rows: pd.DataFrame, level: float, unit: str) -> list[Block]:
    """Return the table of one group's forecasts, and what it rests on."""
    running, prior, status = rows[["running", "prior", "status"]].iloc[0]
    if not running:
        return [["Forecast: no unit is still running, so none is left to fail."]]
    title = f"Forecast: failures among the {counted(running, 'unit')} still running"
    if rows["estimate"].isna().all():
        return [SummaryTable(f"{title}: none can be made ({status})", [])]
    cells = [
        [
            f"{horizon:.12g} {unit}".strip(),
            rounded(expected, 4),
            *("-" if math.isnan(x) else f"{x:.0f}" for x in ends),
        ]
        for horizon, expected, *ends in rows[["horizon", "estimate", "lower", "upper"]].to_numpy()
    ]
    header = ["within a further", "expected", f"lower {percent(level)}", f"upper {percent(level)}"]
    basis = f"the posterior mean under {prior}" if prior else "that of the MLE"
    interval = (
        "The prediction interval allows for chance and for the uncertain parameters."
        if rows["lower"].notna().any()
        else "A prediction interval needs a posterior, and none could be drawn from: give a proper prior."
    )
    note = (
        f"The expected number is {basis}. {interval} Every unit is taken to get that much use, and failed "
        "ones are not replaced."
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


def is_in_time(target: Target, family: BaseFamily) -> bool:
    """Say whether a target is a parameter in the unit of time. Nothing says what a user's ones measure."""
    is_size = isinstance(target, Scale | Parameter) and target.reads in (("scale",), ("location",))
    return is_size and not isinstance(family, Family)


def _title(method: Method, prior: str, loss: str) -> str:
    if isinstance(method, MLE):
        return f"{method!r}: maximum likelihood, with {_BOUNDS.get(method.interval, method.interval)} bounds"
    if not prior:
        return f"{method!r}: {'your own estimator' if method.interval_kind else 'estimates with no bounds'}"
    kind = {"AbsoluteError()": "posterior median", "SquaredError()": "posterior mean"}.get(
        loss, "Bayes estimate"
    )
    return f"{method!r}: {kind} ({loss}) under {prior}"


def rounded(value: float, digits: int) -> str:
    if math.isnan(value):
        return "-"
    short = f"{value:#.{digits}g}".rstrip(".")
    return f"{float(short):.0f}" if 10**digits <= abs(float(short)) < 1e7 else short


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
