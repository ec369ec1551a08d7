"""Plots of a study's results, or of their ratios to the baseline's, with error bars.

This file chooses the results and writes the title and notes. Then panels.py arranges them, figure.py makes
the frame, and drawing.py draws each panel.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from weibull_jax.errors import InputError
from weibull_jax.report.drawing import doubtful, draw_panel, folded_label
from weibull_jax.report.figure import empty_figure
from weibull_jax.report.footnotes import set_aside
from weibull_jax.report.labelled import Labelled, Names, labelled
from weibull_jax.report.panels import Arrangement, Panel, arrange
from weibull_jax.report.ranking import CONTEST, ERROR_BAR, UNRANKED, ranked

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MOSTLY_PAIRED = 0.9  # the share of replications that must be common, for a ratio to count as paired


class NothingToPlot(InputError):
    """None of the chosen results has a finite value."""


def plot(
    frame: pd.DataFrame,
    measure: Names = None,
    *,
    target: Names = None,
    x: str | None = None,
    panels: Names = None,
    ratio: bool = False,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Figure":
    """Plot a measure (by default mse, if the study has it) against an axis of the grid (by default n).

    Each estimator is a line. Keys that vary go into panels; if `panels` or `ax` is given, the keys left over
    become lines. `ratio` divides by the baseline. `level` is the coverage that the study's intervals aim at.
    """
    results = labelled(frame).only("target", target)
    if measure is None:
        measure = min(results.labels("measure"), key=lambda name: (name != "mse", name in UNRANKED))
    return plot_labelled(results.only("measure", measure), x, panels, ratio, level, ax)


def plot_labelled(
    results: Labelled, x: str | None, panels: Names, ratio: bool, level: float, ax: "Axes | None"
) -> "Figure":
    """Do the work of `plot`, for a caller that makes many plots from one labelling."""
    results = ranked(results, level)
    title = results.subject()
    if ratio:
        results = _ratios(results)
        title += f", as a ratio to {results.baseline}"
    finite = np.isfinite(results.rows["value"])
    if not (finite & ~(results.rows["is_baseline"] & ratio)).any():
        raise NothingToPlot(f"There is no finite value to plot for {title}.")
    # An estimator without this measure, as the MLE has no posterior risk, gets no empty line.
    results = results.where(finite.groupby(results.rows["estimator"], observed=True).transform("any"))
    arrangement = arrange(results, x, panels, one_panel=ax is not None)
    if constants := results.constants([panel.x for panel in arrangement.panels]):
        title += f": {constants}"

    if ax is None:
        figure, axes = empty_figure(arrangement, title, _notes(results, arrangement))
    else:
        figure, axes = cast("Figure", ax.figure.figure), [ax]
    for axis, panel in zip(axes, arrangement.panels, strict=True):
        measures = _measures(panel)
        ideal = {"bias": 0.0, "coverage": level}.get(measures)
        draw_panel(axis, panel, arrangement.line_names, 1.0 if ratio else ideal)
        axis.set_ylabel(folded_label(measures + " ratio" * ratio, 36), fontsize=9)
    if ax is not None:
        ax.set_title(folded_label(" ".join([title, *arrangement.omissions]), 60), fontsize=9)
        if any(arrangement.line_names):
            ax.legend(fontsize=8, frameon=False)
    return figure


def _measures(panel: Panel) -> str:
    return ", ".join(dict.fromkeys(name for points in panel.lines.values() for name in points["measure"]))


def _notes(results: Labelled, arrangement: Arrangement) -> list[str]:
    notes = [*arrangement.omissions, f"Bars are ± {ERROR_BAR} Monte Carlo standard errors."]
    if doubtful(results.rows).any():
        notes.append("Open markers: replications failed or were warned about, or a few carry the measure.")
    shown = pd.concat([points for panel in arrangement.panels for points in panel.lines.values()])
    return notes + set_aside(results.rows) + results.where(results.rows.index.isin(shown.index)).legend()


def _ratios(results: Labelled) -> Labelled:
    """Replace each ranked row's value by its ratio to the baseline's, with the error of that ratio."""
    if results.baseline is None:
        raise InputError(
            "A ratio needs a baseline: set baseline = true for one estimator, and keep its rows."
        )
    rows = results.rows
    inherited = ["failed", "warned", "few_carry"]
    baseline = rows.loc[rows["is_baseline"], [*CONTEST, "value", "mcse", "used", *inherited]]
    rows = rows.merge(baseline, on=CONTEST, how="left", suffixes=("", "_baseline"))
    divisor = rows["value_baseline"].where(rows["value_baseline"] != 0)
    ratio = rows["value"] / divisor
    own, other, paired = ((rows[key] / divisor) ** 2 for key in ("mcse", "mcse_baseline", "difference_mcse"))
    # The delta method, with the covariance that the error of the paired difference implies.
    variance = ratio * paired + (1 - ratio) * own + ratio * (ratio - 1) * other
    # Failures, or rows from another run, leave the three errors on different samples. A few can make that
    # sum negative; with many, it is safer to take the two values as independent.
    shared = rows["paired"] >= _MOSTLY_PAIRED * np.maximum(rows["used"], rows["used_baseline"])
    variance = variance.where(variance >= 0, paired).where(shared, own + ratio**2 * other)
    rows["value"], rows["mcse"] = ratio, np.sqrt(variance.mask(rows["is_baseline"]))
    for key in inherited:
        rows[key] = np.fmax(rows[key].astype(float), rows[f"{key}_baseline"].astype(float))
    return replace(results, rows=rows)
