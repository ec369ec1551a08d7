"""The plots of a fit: their figure, labels and legend. All groups share one plot."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from weibull_jax.errors import InputError
from weibull_jax.files.cells import counted
from weibull_jax.files.reader import Reading
from weibull_jax.files.units import singular
from weibull_jax.fitting.curve_plots import Curve, draw_curves, fitted_curve
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.findings import percent
from weibull_jax.fitting.plot_choices import MOST_GROUPS, check_plot
from weibull_jax.fitting.posterior_plot import draw_posteriors
from weibull_jax.fitting.request import Request
from weibull_jax.fitting.summary import rounded
from weibull_jax.model.targets import Scale, Shape
from weibull_jax.report.drawing import folded_label, line_style
from weibull_jax.report.text import plot_label

_LEGEND: dict[str, Any] = {"fontsize": 8, "frameon": False}
_INCHES_A_LINE = 0.17
# The title and the vertical axis, for ages and for other values.
_WORDS = {
    "probability": [
        ("Weibull probability plot", "Failed (%)"),
        ("Weibull probability plot", "At or below (%)"),
    ],
    "survival": [("Survival", "Share surviving"), ("Exceedance", "Share above")],
    "hazard": [("Failure rate", "Failure rate"), ("Hazard", "Hazard")],
    "posterior": [("Posterior", "")] * 2,
}


def plot(estimation: Estimation, request: Request, reading: Reading, kind: str, path: Any, ax: Any) -> Any:
    check_plot(kind, path)
    groups = range(len(estimation.groups))
    if len(groups) > MOST_GROUPS:
        raise InputError(
            f"a plot holds at most {MOST_GROUPS} groups, not {len(groups):,}. Fit fewer at a time."
        )
    unit = f" ({reading.time_unit})" if reading.time_unit else ""
    targets = [Shape(), Scale()] if request.known_shape is None else [Scale()]
    count = len(targets) if kind == "posterior" else 1
    if ax is None:
        figure = Figure(figsize=(7.5 if count == 1 else 10, 5.2), dpi=120, layout="constrained")
        axes = list(figure.subplots(1, count, squeeze=False)[0])
    else:
        axes = list(np.ravel(ax))[:count]
    fits = [fitted_curve(estimation, request, group) for group in groups]
    plain: dict[str, Any] = {"marker": ""} if kind != "probability" else {}
    plain |= {"linestyle": "-"} if kind == "posterior" else {}
    handles = [
        Line2D(
            [], [], label=_group_label(estimation, request, reading, fit), **(line_style(fit.group) | plain)
        )
        for fit in fits
    ]
    title, height = _WORDS[kind][not reading.is_age]
    basis = _basis(fits, None if kind == "posterior" else request.level)
    lines = f"{title}: {reading.name}" if reading.name else title, basis
    heading = "\n".join(folded_label(line, 80) for line in lines)
    if kind == "posterior":
        panels = list(zip(axes, targets, strict=False))
        handles += draw_posteriors(panels, estimation, request)
        for panel, target in panels:
            panel.set_xlabel("Shape" if isinstance(target, Shape) else plot_label(f"Scale{unit}"))
        (axes[0].set_title if ax is not None else figure.suptitle)(heading, fontsize=10)
    else:
        handles += draw_curves(axes[0], kind, estimation, request, fits, reading.is_age)
        per = f" (per {singular(reading.time_unit)})" if kind == "hazard" and unit else ""
        axes[0].set(xlabel=plot_label(reading.quantity + unit), ylabel=plot_label(height + per))
        axes[0].set_title(heading, fontsize=10)
    for panel in axes:
        _plain_ticks(panel)
    if ax is None:  # below the axes, where it hides nothing
        figure.legend(handles=handles, loc="outside lower center", **_LEGEND)
        rows = sum(str(handle.get_label()).count("\n") + 1 for handle in handles)
        figure.set_figheight(4.8 + _INCHES_A_LINE * rows)
    else:
        axes[0].legend(handles=handles, **_LEGEND)
    whole: Any = axes[0].figure.figure  # past any subfigure
    if path is not None:
        whole.savefig(path)
    return whole


def _group_label(estimation: Estimation, request: Request, reading: Reading, fit: Curve) -> str:
    """Return the group's name, counts and fitted parameters."""
    groups, unit = estimation.groups, f" {reading.time_unit}".rstrip()
    units, failures = groups.units[fit.group], groups.failures[fit.group]
    label = f"{counted(units, 'unit')}, {counted(failures, 'failure')}"
    if not reading.is_age:
        label = counted(units, "value") + (f", {units - failures:,.12g} censored" if failures < units else "")
    if name := groups.names[fit.group]:
        label = f"{reading.group_column or 'group'} = {name}: {label}"
    if fit.rule is not None:
        label += f"; shape {rounded(fit.shape, 3)}{'' if request.known_shape is None else ' (given)'}"
        label += f", scale {rounded(fit.scale, 4)}{unit}"
        label += f", B10 {rounded(fit.b10, 4)}{unit}" if reading.is_age else ""
    return folded_label(label, 110)


def _basis(fits: list[Curve], level: float | None) -> str:
    used = dict.fromkeys(
        repr(rule.method) if rule.prior is None else f"posterior median under {rule.prior!r}"
        for rule in filter(None, (fit.rule for fit in fits))
    )
    if not used:
        return "no estimate exists"
    rules = " or ".join(used)
    return f"{rules}, with {percent(level)} pointwise bands" if level else f"numbers in the legend: {rules}"


def _plain_ticks(ax: Axes) -> None:
    """Label a short logarithmic axis in ordinary numbers."""
    low, high = ax.get_xlim()
    if ax.get_xscale() == "log" and high < 150 * low:
        ax.xaxis.set_major_locator(MaxNLocator(6) if high < 8 * low else LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
