"""Plots that set a fit beside the data in other ways: density, P-P, life against stress, and residuals.

Each draws on axes that it labels itself, and returns the legend's entries for its marks.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from weibull_jax.errors import InputError
from weibull_jax.families.regression import ZERO_CELSIUS
from weibull_jax.fitting.conditions import as_if_under, tested, typical, under
from weibull_jax.fitting.curves import Curve
from weibull_jax.fitting.distribution import age_at, log_cumulative_hazard
from weibull_jax.fitting.nonparametric import survival_steps
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.targets import Quantile
from weibull_jax.report.text import plot_label

_MOST_POINTS = 1500
_FAILED: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 4}
_RUNNING: dict[str, Any] = {"linestyle": "none", "marker": "^", "markersize": 5, "markerfacecolor": "none"}


def stresses(curve: Curve) -> list[str]:
    family = curve.fit.request.family
    return [name for name in family.covariates if not family.schema.levels[name]]


def draw_density(ax: Axes, curves: list[list[Curve]], age: str) -> list[Line2D]:
    """The bars hold the nonparametric estimate's shares, so that censored units count as they should."""
    for own in curves:
        if (rows := own[0].rows) is None or "mode" in (own[0].condition or {}):
            continue
        steps = survival_steps(rows)
        drops = -np.diff(steps.survival)
        failed = steps.ages[1:][drops > 1e-9]
        if steps.has_intervals or len(failed) < 2:
            edges, heights = steps.ages, drops
        else:
            first = 0.0 if failed[0] < 0.3 * np.ptp(failed) else failed[0]
            edges = np.linspace(first, failed[-1], int(np.clip(np.sqrt(len(failed)) + 2, 4, 40)) + 1)
            heights = np.histogram(steps.ages[1:], edges, weights=drops)[0]
        colour = "0.5" if len(curves) == 1 else own[0].style["color"]
        ax.stairs(heights / np.diff(edges), edges, fill=True, color=colour, alpha=0.3)
    tallest, (low, high) = ax.dataLim.y1, ax.get_xlim()
    ages = np.linspace(max(low, 0.0), high, 401)
    for curve in (
        curve for own in curves for curve in own if curve.estimator and "mode" not in curve.own_condition
    ):
        hazards = np.exp(np.minimum(log_cumulative_hazard(curve.point.given(curve.own_condition), ages), 6.5))
        line: dict[str, Any] = curve.style | {"marker": ""}
        ax.plot((ages[1:] + ages[:-1]) / 2, -np.diff(np.exp(-hazards)) / np.diff(ages), **line)
    ax.set(
        xlabel=age, ylabel="Density", ylim=(0, min(ax.get_ylim()[1], 1.6 * tallest) if tallest > 0 else None)
    )
    return [
        Line2D([], [], color="0.5", alpha=0.3, linewidth=8, label="bars: the data, allowing for censoring")
    ]


def draw_pp(ax: Axes, curves: list[list[Curve]], age: str) -> list[Line2D]:
    for curve in (curve for own in curves for curve in own if curve.estimator):
        rows, point = _all_rows(curve), curve.point
        if middle := typical(rows, curve.fit.request.family):
            rows, point = as_if_under(rows, point, middle), point.given(middle)
        steps = survival_steps(rows)
        ages, survival = (each[_some(each)] for each in steps.positions())
        hazards = np.exp(log_cumulative_hazard(point, np.append(steps.ages[0], ages)))
        marks: dict[str, Any] = curve.style | {"linestyle": "none", "markersize": 3.5}
        ax.plot(-np.expm1(hazards[0] - hazards[1:]), 1 - survival, **marks)
    reach = min(1.05 * max(ax.dataLim.x1, ax.dataLim.y1), 1.0) if np.isfinite(ax.dataLim.x1) else 1.0
    ax.set(xlabel="Fitted probability", ylabel="Observed probability", xlim=(0, reach), ylim=(0, reach))
    return [ax.axline((0, 0), slope=1, color="0.4", linewidth=0.8, label="a perfect fit")]


def draw_life_stress(ax: Axes, curves: list[list[Curve]], age: str) -> list[Line2D]:
    """The first numeric covariate varies. Others are held at one value, and the ages are moved there."""
    handles = []
    for curve in (best for best, *_ in curves if best.estimator):
        if not stresses(curve):
            raise InputError('a life-stress plot needs a numeric covariate, as in --terms "log(volts)".')
        request, rows, colour = curve.fit.request, _all_rows(curve), curve.style["color"]
        name, uses = stresses(curve)[0], request.conditions
        held = {
            key: x for key, x in (uses[0] if uses else typical(rows, request.family)).items() if key != name
        }
        levels = (rows.covariates or {})[name]
        marked = sorted({*(each[name] for each in (*tested(rows, request.family), *uses))})
        grid = np.linspace(min([levels.min(), *marked]), max([levels.max(), *marked]), 15)
        for share, dashes in ((0.9, ":"), (0.5, "--"), (0.1, "-")):
            lives = curve._replace(condition={}).estimates(
                [under(Quantile(share), {**held, name: x}) for x in grid]
            )
            label = curve.fit.words.name(Quantile(share))
            handles += ax.plot(
                grid, lives["estimate"], color=colour, linestyle=dashes, linewidth=1.4, label=label
            )
        ax.fill_between(grid, lives["lower"], lives["upper"], color=colour, alpha=0.14, linewidth=0)
        _draw_units(ax, levels, as_if_under(rows, curve.point, held) if held else rows, colour)
        for use in {each[name] for each in uses}:
            handles.append(ax.axvline(use, color="0.35", linewidth=0.8, label=f"use: {use:g}"))
        _stress_axis(ax, curve, name, marked)
        where = curve.fit.words.condition(held)
        ax.set(yscale="log", ylabel=age + plot_label(f", as if at {where}") * bool(held))
    return [*{handle.get_label(): handle for handle in handles}.values(), *_unit_entries()]


def _stress_axis(ax: Axes, curve: Curve, name: str, marked: list[float]) -> None:
    """Choose the scale on which the stress's term is linear, so that the lives are straight lines."""
    terms, unit = curve.fit.request.family.slopes_by_term(), curve.fit.words.covariate_units.get(name)
    zero = ZERO_CELSIUS if f"arrhenius({name})" in terms else 0.0 if f"inverse({name})" in terms else None
    ticks = marked if len(marked) > 2 else [x for x in ax.get_xticks() if ax.dataLim.x0 <= x <= ax.dataLim.x1]
    if zero is not None and ax.dataLim.x0 + zero > 0:
        ax.set_xscale(
            "function",
            functions=(
                lambda x: -1 / np.maximum(x + zero, 1e-9),
                lambda y: -1 / np.minimum(y, -1e-30) - zero,
            ),
        )
    elif f"log({name})" in terms:
        ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{x:g}" for x in ticks])
    ax.set_xticks([], minor=True)
    ax.set_xlabel(plot_label(name + f" ({unit})" * bool(unit)))


def draw_residuals(ax: Axes, curves: list[list[Curve]], age: str) -> list[Line2D]:
    """Under the right model, the log cumulative hazard at failure has one distribution for every unit."""
    for curve in (best for best, *_ in curves if best.estimator):
        rows = _all_rows(curve)
        point = curve.point.given(rows.covariates or {})
        medians = age_at(point, np.full(len(rows.time), np.log(2)))
        residuals = rows._with(time=log_cumulative_hazard(point, _plotted_ages(rows)), upper=None)
        _draw_units(ax, medians, residuals, curve.style["color"])
    ax.set(
        xscale="log",
        xlabel=f"Fitted median: {age[0].lower()}{age[1:]}",
        ylabel="Residual: log cumulative hazard",
    )
    lines = [ax.axhline(np.log(-np.log1p(-share)), color="0.5", linewidth=0.8) for share in (0.1, 0.5, 0.9)]
    lines[0].set_label("lines: 10%, 50% and 90% of lives should end below them")
    return [lines[0], *_unit_entries()]


def _all_rows(curve: Curve) -> Lifetimes:
    return curve.fit.groups.rows(curve.group)


def _plotted_ages(rows: Lifetimes) -> np.ndarray:
    """A failure between two inspections is drawn midway."""
    return (
        rows.time
        if rows.upper is None
        else np.where(rows.event == 1, (rows.time + rows.upper) / 2, rows.time)
    )


def _some(values: np.ndarray) -> np.ndarray:
    return np.unique(np.linspace(0, len(values) - 1, min(len(values), _MOST_POINTS)).astype(int))


def _draw_units(ax: Axes, places: np.ndarray, rows: Lifetimes, colour: str) -> None:
    for event, style in ((1, _FAILED), (0, _RUNNING)):
        x, y = places[rows.event == event], _plotted_ages(rows)[rows.event == event]
        ax.plot(x[_some(x)], y[_some(x)], color=colour, **style)
    ax.grid(True, color="0.9", linewidth=0.6)


def _unit_entries() -> list[Line2D]:
    return [
        Line2D([], [], color="0.3", label=label, **style)
        for label, style in (("failed", _FAILED), ("still running", _RUNNING))
    ]


DRAWERS = {
    "density": draw_density,
    "p-p": draw_pp,
    "life-stress": draw_life_stress,
    "residuals": draw_residuals,
}
