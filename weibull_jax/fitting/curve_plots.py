"""Fitted curves with their bands, over the nonparametric estimate."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator

from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.nonparametric import Steps, survival_steps
from weibull_jax.fitting.request import Request, Rule
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.targets import Hazard, Quantile, Scale, Shape, Survival, Target
from weibull_jax.report.drawing import line_style

_CURVE_POINTS = 41
_MOST_MARKERS = 400
_NO_LINE: dict[str, Any] = {"linestyle": "none"}
_SUSPENSION: dict[str, Any] = {"marker": "|", "markersize": 7, **_NO_LINE}
_AT_THE_SCALE = 1 - np.exp(-1)
_PAPER_TICKS = np.array([*np.outer(10.0 ** np.arange(-12, 0), [1, 2, 5]).ravel(), 0.7, 0.9, 0.99, 0.9999])


class Curve(NamedTuple):
    """What is drawn for one group. Without a rule, it has no fitted curve."""

    group: int
    rule: Rule | None = None
    shape: float = np.nan
    scale: float = np.nan
    b10: float = np.nan


def fitted_curve(estimation: Estimation, request: Request, group: int) -> Curve:
    """Choose the first rule that has an estimate: the MLE, or the exact posterior median."""
    for rule in request.all_rules:
        rule = rule if rule.prior is None else Rule.median(rule.prior)
        table = estimation.table(request.asking([rule], [Shape(), Scale(), Quantile(0.1)]), only=group)
        if not np.isnan(table["estimate"][1]):
            return Curve(group, rule, *table["estimate"])
    return Curve(group)


def draw_curves(
    ax: Axes, kind: str, estimation: Estimation, request: Request, curves: list[Curve], is_age: bool
) -> list[Line2D]:
    """Draw every group, and return the legend's entries for the marks that were used."""
    drawn = [_draw_group(ax, kind, estimation, request, curve) for curve in curves]
    _finish_axes(ax, kind)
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
    marked = [_mark_suspensions(ax, estimation.groups.rows(curve.group), curve.group) for curve in curves]
    if any(marked):
        label = "suspensions (units still running)" if is_age else "censored values"
        handles.append(Line2D([], [], color="0.3", label=label, **_SUSPENSION))
    height = _AT_THE_SCALE if kind == "probability" else 1 - _AT_THE_SCALE
    if kind != "hazard" and ax.get_ylim()[0] < height:
        label = f"63.2% {'failed' if is_age else 'below'}, which the curve reaches at the scale"
        handles.append(ax.axhline(height, color="0.35", linewidth=0.8, linestyle=(0, (6, 3)), label=label))
    return handles


def _draw_group(ax: Axes, kind: str, estimation: Estimation, request: Request, curve: Curve) -> Steps | None:
    rows, style = estimation.groups.rows(curve.group), line_style(curve.group)

    def fitted(targets: list[Target]) -> pd.DataFrame:
        return estimation.table(request.asking([curve.rule] if curve.rule else [], targets), only=curve.group)

    ages = _ages(rows, kind, curve)
    if ages is None:
        return None
    steps, colour = survival_steps(rows), style["color"]
    if curve.rule is not None:
        band = fitted([(Hazard if kind == "hazard" else Survival)(age) for age in ages])
        middle, lower, upper = (band[name].to_numpy() for name in ("estimate", "lower", "upper"))
        if kind == "probability":
            middle, lower, upper = 1 - middle, 1 - upper, 1 - lower
        ax.plot(ages, middle, color=colour, linestyle=style["linestyle"], linewidth=1.5)
        ax.fill_between(ages, lower, upper, color=colour, alpha=0.14, linewidth=0)
        if steps.ages[0] > 0:  # nothing was seen of earlier ages, so the fit stands in for them
            steps = steps._replace(survival=steps.survival * fitted([Survival(steps.ages[0])])["estimate"][0])
    {"probability": _draw_positions, "survival": _draw_steps, "hazard": _draw_rates}[kind](ax, steps, style)
    return steps


def _mark_suspensions(ax: Axes, rows: Lifetimes, group: int) -> bool:
    """Put a tick along the foot of the plot at each age of suspension, in a row for the group."""
    ages = np.unique(rows.time[(rows.event == 0) & (rows.time > 0)])
    if ages.size:
        ages = ages[np.linspace(0, len(ages) - 1, min(len(ages), _MOST_MARKERS)).astype(int)]
        heights, colour = np.full(len(ages), 0.02 + 0.02 * (group % 5)), line_style(group)["color"]
        ax.plot(ages, heights, transform=ax.get_xaxis_transform(), color=colour, scaley=False, **_SUSPENSION)
    return bool(ages.size)


def _finish_axes(ax: Axes, kind: str) -> None:
    ax.grid(True, which="both" if kind == "probability" else "major", color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    if kind == "survival":
        reaches = [np.max(line.get_xdata()) for line in ax.lines if np.size(line.get_xdata())]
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
    low, high = _to_paper(np.array([heights.min(), heights.max()] if heights.size else [0.01, 0.9]))
    margin = 0.0 if points.size > 1 else 1.5  # with no points, the band is all there is to read
    # The paper always reaches from 10% to 63.2%, where B10 and the scale are read off.
    limits = _from_paper(np.array([min(low - 1.0 - margin, -2.6), np.clip(high + 0.7 + margin, 0.4, 2.6)]))
    ax.set_yscale("function", functions=(_to_paper, _from_paper))
    ax.set_yticks(_spaced_ticks(*limits))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}"))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_ylim(*limits)


def _ages(rows: Lifetimes, kind: str, curve: Curve) -> np.ndarray | None:
    recorded = np.concatenate([rows.time, [] if rows.upper is None else rows.upper])
    recorded = recorded[(recorded > 0) & (recorded < np.inf)]
    if not recorded.size:
        return None
    # The curve reaches B10, and on Weibull paper the scale too, unless the data would shrink to a sliver.
    marks = np.array(
        [curve.b10, curve.scale if kind == "probability" and curve.scale < 100 * recorded.max() else np.nan]
    )
    recorded = np.append(recorded, marks[(marks > 1e-300) & (marks < 1e300)])
    first, last = recorded.min(), recorded.max()
    margin = np.clip((last / first) ** 0.08, 1.0001, 3) if last > first else 2.0
    ages = np.geomspace(first / margin, last * margin, _CURVE_POINTS)
    if kind != "survival":
        return ages
    start = 0.0 if rows.entry is None else rows.entry.min()
    ends = min(start, first) or first / 10, last * 1.03
    return np.union1d(np.geomspace(*ends, _CURVE_POINTS), np.linspace(*ends, _CURVE_POINTS))


def _draw_positions(ax: Axes, steps: Steps, style: dict[str, Any]) -> None:
    ages, survival = steps.positions()
    if len(ages) > _MOST_MARKERS:  # evenly along the paper, which keeps both tails
        heights = _to_paper(1 - survival)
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


def _spaced_ticks(low: float, high: float) -> list[float]:
    ticks: list[float] = []
    room = (_to_paper(high) - _to_paper(low)) / 25
    inside = _PAPER_TICKS[(low <= _PAPER_TICKS) & (high >= _PAPER_TICKS)]
    for tick in sorted(inside, key=lambda tick: f"{tick:.0e}"[0] != "1"):  # powers of ten first
        if all(abs(_to_paper(tick) - _to_paper(other)) > room for other in ticks):
            ticks.append(tick)
    return (
        sorted(ticks) if len(ticks) > 2 else [float(f"{x:.1g}") for x in np.geomspace(low, min(high, 0.9), 5)]
    )


def _to_paper(share: Any) -> Any:
    return np.log(-np.log1p(-np.clip(share, 1e-300, 1 - 1e-16)))


def _from_paper(height: Any) -> Any:
    return -np.expm1(-np.exp(np.minimum(height, 10)))
