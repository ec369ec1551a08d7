"""Fitted curves with their bands, over the nonparametric estimate."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.nonparametric import Steps, survival_steps
from weibull_jax.fitting.request import Request, Rule
from weibull_jax.model.targets import Hazard, Survival, Target

_CURVE_POINTS = 41
_MOST_MARKERS = 400
_NO_LINE: dict[str, Any] = {"linestyle": "none"}
_PAPER_TICKS = np.array([*np.outer(10.0 ** np.arange(-12, 0), [1, 2, 5]).ravel(), 0.7, 0.9, 0.99, 0.9999])


def draw_curve(
    ax: Axes,
    kind: str,
    estimation: Estimation,
    request: Request,
    rule: Rule | None,
    group: int,
    style: dict[str, Any],
) -> None:
    """Draw one group. Without a rule, it has no fitted curve."""
    rows = estimation.groups.rows(group)

    def fitted(targets: list[Target]) -> pd.DataFrame:
        return estimation.table(request.asking([rule] if rule else [], targets), only=group)

    ages = _ages(rows, kind)
    if ages is None:
        return
    steps, colour = survival_steps(rows), style["color"]
    if rule is not None:
        curve = fitted([(Hazard if kind == "hazard" else Survival)(age) for age in ages])
        middle, lower, upper = (curve[name].to_numpy() for name in ("estimate", "lower", "upper"))
        if kind == "probability":
            middle, lower, upper = 1 - middle, 1 - upper, 1 - lower
        ax.plot(ages, middle, color=colour, linestyle=style["linestyle"], linewidth=1.5)
        ax.fill_between(ages, lower, upper, color=colour, alpha=0.14, linewidth=0)
        if steps.ages[0] > 0:  # nothing was seen of earlier ages, so the fit stands in for them
            steps = steps._replace(survival=steps.survival * fitted([Survival(steps.ages[0])])["estimate"][0])
    {"probability": _draw_positions, "survival": _draw_steps, "hazard": _draw_rates}[kind](ax, steps, style)


def finish_axes(ax: Axes, kind: str) -> None:
    ax.set_ylabel({"probability": "Failed (%)", "survival": "Survival", "hazard": "Failure rate"}[kind])
    ax.grid(True, which="both" if kind == "probability" else "major", color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    if kind == "survival":
        reaches = [np.max(line.get_xdata()) for line in ax.lines if np.size(line.get_xdata())]
        if reaches and max(reaches) > 30 * min(reaches):  # or the short-lived groups would be slivers
            ax.set_xscale("log", nonpositive="mask")
        low = max(ax.dataLim.y0, 0.0) if ax.lines else 0.0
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
    limits = _from_paper(np.array([low - 1.0 - margin, min(high + 0.7 + margin, 2.6)]))
    ax.set_yscale("function", functions=(_to_paper, _from_paper))
    ax.set_yticks(_spaced_ticks(*limits))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}"))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_ylim(*limits)


def _ages(rows: Any, kind: str) -> np.ndarray | None:
    recorded = np.concatenate([rows.time, [] if rows.upper is None else rows.upper])
    recorded = recorded[(recorded > 0) & (recorded < np.inf)]
    if not recorded.size:
        return None
    first, last = recorded.min(), recorded.max()
    margin = np.clip((last / first) ** 0.08, 1.0001, 3) if last > first else 2.0
    ages = np.geomspace(first / margin, last * margin, _CURVE_POINTS)
    if kind != "survival":
        return ages
    start = 0.0 if rows.entry is None else rows.entry.min()
    ends = start or first / 10, last * 1.03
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
