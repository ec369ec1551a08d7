"""The probability, survival and hazard plots: fitted curves and their bands, over the data.

The data are shown by Kaplan and Meier's estimate, or Turnbull's. A *band* joins the pointwise intervals at
each age. `origin` is a threshold that is taken off the ages, and is usually 0.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from weibull_jax.families.builtin import SmallestExtreme
from weibull_jax.fitting.curves import Curve
from weibull_jax.fitting.nonparametric import Steps, survival_steps
from weibull_jax.fitting.paper import Paper
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.targets import Hazard, Quantile, Survival
from weibull_jax.report.drawing import line_style

_CURVE_POINTS = 41
_MOST_MARKERS = 400
_NO_LINE: dict[str, Any] = {"linestyle": "none"}
_SUSPENSION: dict[str, Any] = {"marker": "|", "markersize": 7, **_NO_LINE}
_AT_THE_SCALE = 1 - np.exp(-1)
_GREY = {"color": "0.2"}


def draw_curves(
    ax: Axes, kind: str, curves: list[list[Curve]], paper: Paper, is_age: bool
) -> tuple[list[Line2D], bool]:
    """Draw all curves. Return the legend's entries for the marks used, and whether there is a band."""
    is_overlay = len(curves[0]) > 1
    # With one group, the colours tell families apart and the data have none.
    styles = [line_style(g) | (_GREY if is_overlay and len(curves) == 1 else {}) for g in range(len(curves))]
    marks_scale = not is_overlay and isinstance(curves[0][0].fit.request.family, SmallestExtreme)
    before, origin = len(ax.collections), threshold(curves, kind)
    drawn = [
        _draw_group(ax, kind, own, style, paper, marks_scale, origin)
        for own, style in zip(curves, styles, strict=True)
    ]
    _finish_axes(ax, kind, paper)
    handles = []
    for has_intervals in sorted(
        {steps.has_intervals for steps in drawn if steps and len(steps.positions()[0])}
    ):
        name = "Turnbull estimate" if has_intervals else "Kaplan–Meier estimate"
        if kind == "probability" or (kind == "survival" and has_intervals):
            handles.append(
                Line2D([], [], color="0.3", marker="o", markersize=4.5, label=f"points: {name}", **_NO_LINE)
            )
        else:
            label = f"steps: mean rates from the {name}" if kind == "hazard" else f"steps: {name}"
            handles.append(Line2D([], [], color="0.3", linewidth=0.9, label=label))
    # These come last, since they must not move the limits.
    marked = [
        _mark_suspensions(ax, rows, place, style, origin)
        for place, (style, (curve, *_)) in enumerate(zip(styles, curves, strict=True))
        if (rows := curve.rows) is not None and "mode" not in (curve.condition or {})
    ]
    if any(marked):
        label = "suspensions (units still running)" if is_age else "censored values"
        handles.append(Line2D([], [], color="0.3", label=label, **_SUSPENSION))
    height = _AT_THE_SCALE if kind == "probability" else 1 - _AT_THE_SCALE
    if marks_scale and kind != "hazard" and ax.get_ylim()[0] < height:
        label = f"63.2% {'failed' if is_age else 'below'}, which the curve reaches at the scale"
        handles.append(ax.axhline(height, color="0.35", linewidth=0.8, linestyle=(0, (6, 3)), label=label))
    return handles, len(ax.collections) > before


def threshold(curves: list[list[Curve]], kind: str) -> float:
    """Return the age that a probability plot takes off: a lone curve's threshold, to make it a line."""
    (curve, *others), *more = curves
    start = curve.fit.request.family.support[0]
    return (
        curve.parameters.get(start, 0.0)
        if kind == "probability" and start == "location" and not (others or more)
        else 0.0
    )


def _draw_group(
    ax: Axes,
    kind: str,
    curves: list[Curve],
    style: dict[str, Any],
    paper: Paper,
    marks_scale: bool,
    origin: float,
) -> Steps | None:
    rows, fitted = curves[0].rows, [curve for curve in curves if curve.estimator]
    best = (fitted or curves)[0]
    recorded: Any = [] if rows is None else np.append(rows.time, [] if rows.upper is None else rows.upper)
    if fitted and best.own_condition and (rows is None or best.fit.request.family.covariates):
        # Few units, or none, may have been under this condition, so the fit sets the span too.
        ends = best.estimates([Quantile(0.01), Quantile(0.9)])["estimate"]
        recorded = np.append(recorded, ends)
    scale = best.parameters.get("scale", np.nan) if marks_scale else np.nan
    entry = 0.0 if rows is None or rows.entry is None else rows.entry.min()
    ages = _ages(np.array(recorded) - origin, entry, kind, best.b10 - origin, scale)
    if ages is None:
        return None
    ages = ages[ages + origin > 0]
    for curve in fitted:
        band = curve.estimates([(Hazard if kind == "hazard" else Survival)(age) for age in ages + origin])
        middle, lower, upper = (band[name].to_numpy() for name in ("estimate", "lower", "upper"))
        if kind == "probability":
            middle, lower, upper = 1 - middle, 1 - upper, 1 - lower
        colour = curve.style["color"]
        ax.plot(ages, middle, color=colour, linestyle=curve.style["linestyle"], linewidth=1.5)
        # Only the best family has a band, since several would hide one another.
        if curve is best and curve.has_band and not np.isnan(lower).all():
            ax.fill_between(ages, lower, upper, color=colour, alpha=0.14, linewidth=0)
    if rows is None:
        return None
    steps = survival_steps(rows)
    if fitted and steps.ages[0] > 0:  # nothing was seen of earlier ages, so the fit stands in for them
        steps = steps._replace(
            survival=steps.survival * best.estimates([Survival(steps.ages[0])])["estimate"][0]
        )
    if kind == "probability":
        _draw_positions(ax, steps._replace(ages=steps.ages - origin), style, paper)
    else:
        (_draw_steps if kind == "survival" else _draw_rates)(ax, steps, style)
    return steps


def _mark_suspensions(ax: Axes, rows: Lifetimes, group: int, style: dict[str, Any], origin: float) -> bool:
    """Put a tick along the foot of the plot at each age of suspension, in a row for the group."""
    ages = np.unique(rows.time[(rows.event == 0) & (rows.time > max(origin, 0))]) - origin
    if ages.size:
        ages = ages[np.linspace(0, len(ages) - 1, min(len(ages), _MOST_MARKERS)).astype(int)]
        heights, colour = np.full(len(ages), 0.02 + 0.02 * (group % 5)), style["color"]
        ax.plot(ages, heights, transform=ax.get_xaxis_transform(), color=colour, scaley=False, **_SUSPENSION)
    return bool(ages.size)


def _finish_axes(ax: Axes, kind: str, paper: Paper) -> None:
    ax.grid(True, which="both" if kind == "probability" else "major", color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    if kind == "survival":
        reaches = [np.asarray(line.get_xdata()).max() for line in ax.lines if np.size(line.get_xdata())]
        if reaches and max(reaches) > 30 * min(reaches):  # or the short-lived groups would be slivers
            ax.set_xscale("log", nonpositive="mask")
        low = max(ax.dataLim.y0, 0.0) if ax.lines and ax.dataLim.y0 < 1 else 0.0
        ax.set_ylim(low - 0.02 * (1 - low), 1 + 0.02 * max(1 - low, 1e-9))
        return
    ax.set_xscale("log")
    # Bands can reach absurdly far, so the lines and points set the limits.
    heights = np.concatenate([[np.nan], *(np.asarray(line.get_ydata(), float) for line in ax.lines)])
    heights = heights[(heights > 0) & (heights < (np.inf if kind == "hazard" else 1))]
    if kind == "hazard":
        ax.set_yscale("log")
        ax.set_ylim(*((heights.min() / 4, heights.max() * 4) if heights.size else (0.1, 1)))
        return
    points = np.concatenate([[], *(line.get_ydata() for line in ax.lines if line.get_linestyle() == "None")])
    heights = points if points.size > 1 else heights
    margin = 0.0 if points.size > 1 else 1.5  # with no points, the band is all there is to read
    lowest, highest = (heights.min(), heights.max()) if heights.size else (0.01, 0.9)
    paper.set_axis(ax, lowest, highest, margin)


def _ages(recorded: np.ndarray, start: float, kind: str, b10: float, scale: float) -> np.ndarray | None:
    recorded = recorded[(recorded > 0) & (recorded < np.inf)]
    if not recorded.size:
        return None
    # The curve reaches B10, and on Weibull paper the scale too, unless the data would shrink to a sliver.
    marks = np.array([b10, scale if kind == "probability" and scale < 100 * recorded.max() else np.nan])
    recorded = np.append(recorded, marks[(marks > 1e-300) & (marks < 1e300)])
    first, last = recorded.min(), recorded.max()
    margin = np.clip((last / first) ** 0.08, 1.0001, 3) if last > first else 2.0
    ages = np.geomspace(first / margin, last * margin, _CURVE_POINTS)
    if kind != "survival":
        return ages
    ends = min(start, first) or first / 10, last * 1.03
    return np.union1d(np.geomspace(*ends, _CURVE_POINTS), np.linspace(*ends, _CURVE_POINTS))


def _draw_positions(ax: Axes, steps: Steps, style: dict[str, Any], paper: Paper) -> None:
    ages, survival = steps.positions()
    if len(ages) > _MOST_MARKERS:  # evenly along the paper, which keeps both tails
        heights = paper.height(1 - survival)
        kept = np.unique(np.searchsorted(heights, np.linspace(heights[0], heights[-1], _MOST_MARKERS)))
        ages, survival = ages[kept], survival[kept]
    ax.plot(ages, 1 - survival, **(style | _NO_LINE))


def _draw_steps(ax: Axes, steps: Steps, style: dict[str, Any]) -> None:
    if steps.has_intervals:  # between inspections the estimate is not determined
        ax.plot(*steps.positions(), **(style | _NO_LINE))
    else:
        ax.plot(steps.ages, steps.survival, drawstyle="steps-post", color=style["color"], linewidth=0.9)


def _draw_rates(ax: Axes, steps: Steps, style: dict[str, Any]) -> None:
    """Draw the mean failure rate over stretches that hold equally many steps."""
    ages, survival = steps.positions()
    if len(ages) < 2:
        return
    stretches = len(ages) - 1 if steps.has_intervals else round(len(ages) ** 0.5)
    knots = np.unique(np.linspace(0, len(ages) - 1, min(stretches, 20) + 1).round().astype(int))
    rates = -np.diff(np.log(survival[knots])) / np.diff(ages[knots])
    ax.plot(ages[knots], [*rates, rates[-1]], drawstyle="steps-post", color=style["color"], linewidth=0.9)
