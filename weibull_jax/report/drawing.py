"""Draw one panel of a plot: lines with error bars, on scales that suit them."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from weibull_jax.report.labelled import is_number
from weibull_jax.report.panels import Panel
from weibull_jax.report.ranking import ERROR_BAR
from weibull_jax.report.text import fold, plot_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours without the yellow. Markers and dashes differ too, for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vP"
_DASHES = ("-", "--", "-.", ":")
_MOST_TICKS = 8


def line_style(number: int) -> dict[str, Any]:
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "markersize": 4.5,
        "linewidth": 1.2,
    }


def folded_label(text: str, width: int) -> str:
    return "\n".join(map(plot_label, fold(text, width)))


def doubtful(points: pd.DataFrame) -> np.ndarray:
    """Say which points get an open marker: those with failed or warned replications, or a heavy tail."""
    return (points[["failed", "warned", "few_carry"]].astype(float) > 0).any(axis=1).to_numpy()


def draw_panel(ax: "Axes", panel: Panel, line_names: list[str], reference: float | None) -> None:
    """Draw the panel's lines, and a horizontal line at the reference value if there is one."""
    ax.set_title(folded_label(panel.title, 44), fontsize=9)
    if not panel.lines:
        return
    x = panel.x
    everything = pd.concat(panel.lines.values())
    labels = list(everything[x].cat.remove_unused_categories().cat.categories)
    numeric = is_number(x)
    positions = {label: float(label) if numeric else place for place, label in enumerate(labels)}
    for name, points in panel.lines.items():
        style = line_style(line_names.index(name))
        if x in ("estimator", "family"):
            style["linestyle"] = "none"
        at = np.array([positions[label] for label in points[x]])
        value, error = (points[key].where(np.isfinite(points[key])).to_numpy() for key in ("value", "mcse"))
        ax.errorbar(at, value, ERROR_BAR * error, capsize=2, elinewidth=0.8, label=plot_label(name), **style)
        if (hollow := doubtful(points)).any():
            open_marker: dict[str, Any] = style | {
                "linestyle": "none",
                "markerfacecolor": "white",
                "zorder": 3,
            }
            ax.plot(at[hollow], value[hollow], **open_marker)
    if reference is not None:
        ax.axhline(reference, color="0.45", linewidth=0.8, zorder=1)
    _horizontal_axis(ax, x, positions, numeric)
    if _spans(everything["value"].to_numpy(), 30) and reference != 0:
        ax.set_yscale("log")
    ax.tick_params(labelsize=8, which="both")
    ax.grid(color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def _horizontal_axis(ax: "Axes", x: str, positions: dict[str, float], numeric: bool) -> None:
    ax.set_xlabel(plot_label(x), fontsize=9)
    if numeric and _spans(np.array(list(positions.values())), 8):
        ax.set_xscale("log")
        ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    if not numeric:
        ax.set_xlim(-0.5, len(positions) - 0.5)
    labels = list(positions) if x in ("estimator", "family") else _spaced(ax, positions)
    slanted: dict[str, Any] = {} if numeric else {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks([positions[label] for label in labels], list(map(plot_label, labels)), **slanted)


def _spaced(ax: "Axes", positions: dict[str, float]) -> list[str]:
    """Keep the grid's own values as ticks, but for those that would collide."""
    along = ax.xaxis.get_transform().transform(np.array(list(positions.values()), dtype=float))
    least_gap = (along[-1] - along[0]) / (1.5 * _MOST_TICKS)
    kept, last = [], -np.inf
    for label, place in zip(positions, along, strict=True):
        if place - last >= least_gap * max(1, len(label) / 4 if label[:1].isdigit() else 1):
            kept.append(label)
            last = place
    return kept


def _spans(values: np.ndarray, factor: float) -> bool:
    """Say whether the values are positive and range over this factor, so that a log scale suits them."""
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() > 0 and finite.max() >= factor * finite.min())
