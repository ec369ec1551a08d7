"""Paper-style tables of a study's results."""

import pandas as pd

from weibull_jax.errors import InputError, suggestion
from weibull_jax.report.html_table import html_tables
from weibull_jax.report.labelled import Names, labelled
from weibull_jax.report.latex_table import latex_tables
from weibull_jax.report.layout import lay_out
from weibull_jax.report.markdown_table import markdown_tables

FORMATS = {"markdown": markdown_tables, "latex": latex_tables, "html": html_tables}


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
