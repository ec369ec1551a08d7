"""The report of a stored run: tables, plots, and one HTML page that holds them all."""

import base64
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from weibull_jax.errors import InputError
from weibull_jax.report.labelled import Labelled, Names, labelled
from weibull_jax.report.latex_table import latex_document
from weibull_jax.report.layout import ResultTable, lay_out
from weibull_jax.report.overview import Overview, overview
from weibull_jax.report.overview_formats import html_overview, latex_overview, markdown_overview
from weibull_jax.report.plots import NothingToPlot, plot_labelled
from weibull_jax.report.ranking import UNRANKED
from weibull_jax.report.tables import html_tables, markdown_tables
from weibull_jax.report.text import html

MOST_ENTRIES = 5_000
MARKDOWN = "tables.md"
_WITHOUT_RATIO = (*UNRANKED, "bias", "coverage", "approximation_error")
_MOST_LISTED = 12


class Picture(NamedTuple):
    path: Path
    description: str


def write_report(
    frame: pd.DataFrame,
    run: Mapping[str, Any],
    folder: str | Path,
    *,
    rows: Names = None,
    columns: Names = None,
) -> list[Path]:
    """Write report.html, tables.md, tables.tex and plots/*.png into the folder, and return their paths."""
    results, folder = labelled(frame), Path(folder)
    level = run.get("study", {}).get("level") or 0.95
    tables = lay_out(results, rows, columns, level, MOST_ENTRIES)
    summary = _overview(results, level)
    try:
        (folder / "plots").mkdir(parents=True, exist_ok=True)
        pictures = _write_plots(results, level, folder / "plots")
        texts = {
            folder / "report.html": _page(results, run, summary, tables, pictures),
            folder / MARKDOWN: markdown_overview(summary) + markdown_tables(tables),
            folder / "tables.tex": latex_document(tables, latex_overview(summary)),
        }
        for path, text in texts.items():
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"Cannot write the report to {error.filename or folder}: {error.strerror}."
        ) from error
    return [*texts, *(picture.path for found in pictures.values() for picture in found)]


def markdown_report(results: Labelled, level: float) -> str:
    """Return what tables.md holds by default."""
    tables = lay_out(results, None, None, level, MOST_ENTRIES)
    return markdown_overview(_overview(results, level)) + markdown_tables(tables)


def _overview(results: Labelled, level: float) -> Overview:
    """In a file the overview may be copied out alone, so it explains its own short names."""
    summary = overview(results, level)
    return replace(summary, notes=summary.notes + results.legend(cells=False)) if summary.notes else summary


def _write_plots(results: Labelled, level: float, folder: Path) -> dict[tuple[str, str], list[Picture]]:
    pictures: dict[tuple[str, str], list[Picture]] = {}
    taken: set[str] = set()
    for (target, measure), rows in results.rows.groupby(["target", "measure"], observed=True):
        subject = replace(results, rows=rows)
        with_ratio = results.baseline is not None and measure not in _WITHOUT_RATIO
        pictures[target, measure] = []
        for ratio in (False, True) if with_ratio else (False,):
            try:
                figure = plot_labelled(subject, None, None, ratio, level, None)
            except NothingToPlot:
                continue  # the table shows that there is no value, and why
            path = folder / f"{_file_stem(f'{measure} {target}' + ' ratio' * ratio, taken)}.png"
            figure.savefig(path)
            description = f"Plot of {measure} of {target}" + ", as a ratio to the baseline" * ratio
            pictures[target, measure].append(Picture(path, description))
    return pictures


def _file_stem(text: str, taken: set[str]) -> str:
    stem = plain = re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:80] or "plot"
    copies = 1
    while stem in taken:
        copies += 1
        stem = f"{plain}-{copies}"
    taken.add(stem)
    return stem


def _page(
    results: Labelled,
    run: Mapping[str, Any],
    summary: Overview,
    tables: list[ResultTable],
    pictures: Mapping[tuple[str, str], list[Picture]],
) -> str:
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Simulation study</title>\n<style>\n{style}</style>\n</head>\n<body>",
        "<h1>Simulation study</h1>",
        html_overview(summary),
        "<h2>The study</h2>\n<dl>",
        *(f"<dt>{html(name)}</dt><dd>{html(text)}</dd>" for name, text in _facts(results, run)),
        "</dl>\n<nav><ul>",
        *(f'<li><a href="#table-{i}">{html(table.subject)}</a></li>' for i, table in enumerate(tables)),
        "</ul></nav>",
    ]
    for i, table in enumerate(tables):
        lines.append(f'<h2 id="table-{i}">{html(table.subject)}</h2>')
        for picture in (picture for pair in table.pairs for picture in pictures[pair]):
            data = base64.b64encode(picture.path.read_bytes()).decode()
            lines.append(f'<img alt="{html(picture.description)}" src="data:image/png;base64,{data}">')
        lines.append(f'<div class="wide">\n{html_tables([table])}</div>')
    return "\n".join([*lines, "</body>\n</html>\n"])


def _facts(results: Labelled, run: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    study = run.get("study", {})
    if isinstance(study.get("replications"), int):
        yield "replications", f"{study['replications']:,}"
    yield from ((key, str(study[key])) for key in ("seed", "level") if key in study)
    for key in (*results.axes, "estimator"):
        labels = [
            results.long_labels.get(key, {}).get(label, label) for label in results.labels(key) if label
        ]
        more = f"; and {len(labels) - _MOST_LISTED:,} more" * (len(labels) > _MOST_LISTED)
        yield key, "; ".join(labels[:_MOST_LISTED]) + more
    if results.baseline is not None:
        yield "baseline", results.baseline
    yield from ((key, _plain(run[key])) for key in ("versions", "device", "seconds") if run.get(key))


def _plain(fact: object) -> str:
    if isinstance(fact, Mapping):
        return ", ".join(f"{name} {_plain(value)}" for name, value in fact.items())
    return f"{fact:,.1f}" if isinstance(fact, float) else str(fact)
