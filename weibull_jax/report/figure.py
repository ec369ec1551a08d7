"""The frame around a plot's panels: their places, the title, the legend and the notes."""

import math
from typing import TYPE_CHECKING

from weibull_jax.report.drawing import folded_label, line_style
from weibull_jax.report.labelled import is_number
from weibull_jax.report.panels import Arrangement
from weibull_jax.report.text import plot_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

# In inches. matplotlib's layout engines would draw every panel several times over.
_AXES_WIDTH, _AXES_HEIGHT, _LEFT, _RIGHT, _BELOW = 2.9, 2.1, 0.9, 0.25, 0.55
_LINE_HEIGHT, _LETTER_WIDTH = 0.17, 0.068


def empty_figure(arrangement: Arrangement, title: str, notes: list[str]) -> tuple["Figure", list["Axes"]]:
    """Make a figure with the title on top, then the panels, the legend and the notes."""
    from matplotlib.figure import Figure

    count = len(arrangement.panels)
    across = count if count <= 3 else 2 if count == 4 else 3 if count % 3 == 0 or count == 5 else 4
    down = math.ceil(count / across)
    worded = [panel for panel in arrangement.panels if not is_number(panel.x)]
    ticks = {
        (panel.x, label) for panel in worded for points in panel.lines.values() for label in points[panel.x]
    }
    slant = 0.65 * _LETTER_WIDTH * max((len(label) for _, label in ticks), default=0)
    axes_width = max(_AXES_WIDTH * (1.8 if count == 1 else 1), 0.25 * sum(x == "estimator" for x, _ in ticks))
    axes_height, left = _AXES_HEIGHT * (1.5 if count == 1 else 1), max(_LEFT, slant)
    width = across * (left + axes_width) + _RIGHT
    letters = int(width / _LETTER_WIDTH) - 4

    heading, footer = folded_label(title, int(letters / 1.3)), folded_label(" ".join(notes), letters)
    names = [name for name in arrangement.line_names if name]
    legend_columns = max(1, min(len(names), letters // (max(map(len, names), default=0) + 9)))
    footer_height = _height(footer) + 0.1
    legend_height = math.ceil(len(names) / legend_columns) * _LINE_HEIGHT + 0.15
    above = max(_height(folded_label(panel.title, 44)) for panel in arrangement.panels) + 0.1
    row_height = above + axes_height + _BELOW + slant
    top = footer_height + legend_height + down * row_height
    height = top + 1.3 * _height(heading) + 0.15

    figure = Figure(figsize=(width, height), dpi=120)
    figure.set_layout_engine("none")
    figure.suptitle(heading, fontsize=11, y=1 - 0.1 / height)
    figure.text(0.15 / width, 0.08 / height, footer, fontsize=8, color="0.3", va="bottom")
    if names:
        figure.legend(
            handles=_legend_handles(arrangement.line_names),
            loc="lower center",
            bbox_to_anchor=(0.5, footer_height / height),
            ncols=legend_columns,
            fontsize=8,
            handlelength=3,
            frameon=False,
        )
    axes = []
    for row, column in (divmod(number, across) for number in range(count)):
        corner = (
            (left + column * (left + axes_width)) / width,
            (top - row * row_height - above - axes_height) / height,
        )
        axes.append(figure.add_axes((*corner, axes_width / width, axes_height / height)))
    return figure, axes


def _height(text: str) -> float:
    return _LINE_HEIGHT * (text.count("\n") + 1)


def _legend_handles(names: list[str]) -> list["Line2D"]:
    from matplotlib.lines import Line2D

    return [Line2D([], [], label=plot_label(name), **line_style(number)) for number, name in enumerate(names)]
