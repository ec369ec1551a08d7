"""The plots of a fit: their figure, labels and legend. All groups share one plot."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from weibull_jax.errors import InputError
from weibull_jax.fitting.curve_plots import draw_curve, finish_axes
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.findings import percent
from weibull_jax.fitting.plot_choices import check_plot
from weibull_jax.fitting.posterior_plot import draw_posteriors
from weibull_jax.fitting.request import Request, Rule
from weibull_jax.model.targets import Scale, Shape
from weibull_jax.report.drawing import folded_label, line_style
from weibull_jax.report.text import plot_label

_MOST_GROUPS = 20
_TITLES = {"probability": "Weibull probability plot", "survival": "Survival", "hazard": "Failure rate"}


def plot(estimation: Estimation, request: Request, time_unit: str, kind: str, path: Any, ax: Any) -> Any:
    check_plot(kind, path)
    names = estimation.groups.names
    if len(names) > _MOST_GROUPS:
        raise InputError(
            f"a plot holds at most {_MOST_GROUPS} groups, not {len(names):,}. Fit fewer at a time."
        )
    unit = plot_label(f" ({time_unit})") if time_unit else ""
    targets = [Shape(), Scale()] if request.known_shape is None else [Scale()]
    count = len(targets) if kind == "posterior" else 1
    if ax is None:
        figure = Figure(figsize=(7.5 if count == 1 else 10, 5.2), dpi=120, layout="constrained")
        axes = list(figure.subplots(1, count, squeeze=False)[0])
    else:
        axes = list(np.ravel(ax))[:count]
    plain: dict[str, Any] = {"marker": "", "linestyle": "-"} if kind == "posterior" else {}
    handles = [
        Line2D([], [], label=plot_label(name), **(line_style(number) | plain))
        for number, name in enumerate(names)
        if name
    ]
    if kind == "posterior":
        panels = list(zip(axes, targets, strict=False))
        handles += draw_posteriors(panels, estimation, request)
        for panel, target in panels:
            panel.set_xlabel("Shape" if isinstance(target, Shape) else f"Scale{unit}")
    else:
        _draw_curves(axes[0], kind, estimation, request)
        axes[0].set_xlabel(f"Age{unit}")
    for panel in axes:
        _plain_ticks(panel)
    if kind == "posterior" and ax is None:
        figure.legend(handles=handles, loc="outside lower center", ncols=count, fontsize=8, frameon=False)
    elif handles:
        axes[0].legend(handles=handles, fontsize=8)
    whole: Any = axes[0].figure.figure  # past any subfigure
    if path is not None:
        whole.savefig(path)
    return whole


def _draw_curves(ax: Axes, kind: str, estimation: Estimation, request: Request) -> None:
    """Give each group the curve of its first rule that has one: the MLE, or the exact posterior median."""
    rules = [rule if rule.prior is None else Rule.median(rule.prior) for rule in request.all_rules]
    used = []
    for group in range(len(estimation.groups)):
        trials = ((rule, estimation.table(request.asking([rule], [Scale()]), only=group)) for rule in rules)
        rule = next((rule for rule, table in trials if table["estimate"].notna().any()), None)
        draw_curve(ax, kind, estimation, request, rule, group, line_style(group))
        if rule is not None:
            used.append(repr(rule.method) if rule.prior is None else f"posterior median under {rule.prior!r}")
    finish_axes(ax, kind)
    fits = f"{' or '.join(dict.fromkeys(used))}, with {percent(request.level)} pointwise bands"
    ax.set_title(folded_label(f"{_TITLES[kind]}: {fits if used else 'no estimate exists'}", 80), fontsize=10)


def _plain_ticks(ax: Axes) -> None:
    """Label a short logarithmic axis in ordinary numbers."""
    low, high = ax.get_xlim()
    if ax.get_xscale() == "log" and high < 150 * low:
        ax.xaxis.set_major_locator(MaxNLocator(6) if high < 8 * low else LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
