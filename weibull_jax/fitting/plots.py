"""The plots of a fit: their figure, labels and legend. All groups and families share one plot."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from weibull_jax.errors import InputError
from weibull_jax.families.base import BaseFamily
from weibull_jax.files.cells import counted
from weibull_jax.files.reader import Reading
from weibull_jax.files.units import singular
from weibull_jax.fitting.check_plots import DRAWERS
from weibull_jax.fitting.curve_plots import draw_curves, threshold
from weibull_jax.fitting.curves import Curve, fitted_curves
from weibull_jax.fitting.family_fit import FamilyFit
from weibull_jax.fitting.paper import Paper
from weibull_jax.fitting.plot_choices import MOST_GROUPS, check_plot
from weibull_jax.fitting.posterior_plot import draw_posteriors, panel_targets
from weibull_jax.fitting.wording import is_in_time, percent, rounded
from weibull_jax.inference.mle import MLE
from weibull_jax.model.targets import Quantile, Target, parameter_target
from weibull_jax.report.drawing import folded_label
from weibull_jax.report.text import plot_label

_LEGEND: dict[str, Any] = {"fontsize": 8, "frameon": False}
_INCHES_A_LINE = 0.17
# The title and the vertical axis, for ages and for other values.
_WORDS = {
    "probability": [("{} probability plot", "Failed (%)"), ("{} probability plot", "At or below (%)")],
    "survival": [("Survival", "Share surviving"), ("Exceedance", "Share above")],
    "hazard": [("Failure rate", "Failure rate"), ("Hazard", "Hazard")],
    "posterior": [("Posterior", "")] * 2,
    "density": [("Density", "")] * 2,
    "p-p": [("P-P plot", "")] * 2,
    "life-stress": [("Life against stress", ""), ("Value against stress", "")],
    "residuals": [("Residuals", "")] * 2,
}


def kinds_for_page(fits: list[FamilyFit]) -> list[str]:
    """Return the plots that suit these fits, with the one that shows the answer first."""
    families = [fit.request.family for fit in fits]
    if any(not levels for family in families for _, levels in family.schema.columns):
        return ["life-stress", "probability", "residuals", "p-p"][
            not all(each.covariates for each in families) :
        ]
    if any(family.is_described for family in families):
        return ["probability", "survival", "hazard", "p-p"]
    has_posterior = any((fit.table["prior"].ne("") & fit.table["estimate"].notna()).any() for fit in fits)
    return [
        "probability",
        *["density", "p-p"] * (len(fits) > 1),
        "survival",
        "hazard",
        *["posterior"] * has_posterior,
    ]


def plot(fits: list[FamilyFit], reading: Reading, kind: str, path: Any, ax: Any) -> Any:
    check_plot(kind, path)
    groups = fits[0].groups
    if len(groups) > MOST_GROUPS:
        raise InputError(
            f"a plot holds at most {MOST_GROUPS} groups, not {len(groups):,}. Fit fewer at a time."
        )
    unit = f" ({reading.time_unit})" if reading.time_unit else ""
    request, targets = fits[0].request, panel_targets(fits)
    count = len(targets) if kind == "posterior" else 1
    if ax is None:
        figure = Figure(
            figsize=(7.5 if count == 1 else max(10, 3.5 * count), 5.2), dpi=120, layout="constrained"
        )
        axes = list(figure.subplots(1, count, squeeze=False)[0])
    else:
        axes = list(np.ravel(ax))[:count]
    curves, paper = (
        fitted_curves(fits, kind in ("probability", "survival", "hazard", "density")),
        Paper(request.family),
    )
    title, height = _WORDS[kind][not reading.is_age]
    title = title.format(paper.name)
    if kind == "posterior":
        panels = list(zip(axes, targets, strict=False))
        marks, has_band = draw_posteriors(panels, curves), False
        for panel, target in panels:
            panel.set_xlabel(plot_label(_axis_label(target, request.family, reading)))
    elif kind in DRAWERS:
        marks = DRAWERS[kind](axes[0], curves, plot_label(reading.quantity + unit))
        has_band = kind == "life-stress" and bool(axes[0].collections)
    else:
        marks, has_band = draw_curves(axes[0], kind, curves, paper, reading.is_age)
        per = f" (per {singular(reading.time_unit)})" if kind == "hazard" and unit else ""
        less = f" less the location, {origin:.5g}" if (origin := threshold(curves, kind)) else ""
        axes[0].set(xlabel=plot_label(reading.quantity + less + unit), ylabel=plot_label(height + per))
    basis = _basis(curves, kind, request.level if has_band else None)
    lines = f"{title}: {reading.name}" if reading.name else title, basis
    heading = "\n".join(folded_label(line, 80) for line in lines)
    (figure.suptitle if kind == "posterior" and ax is None else axes[0].set_title)(heading, fontsize=10)
    handles = [*_entries(fits, curves, kind, reading), *marks]
    for panel in axes if kind != "life-stress" else ():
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


def _entries(fits: list[FamilyFit], curves: list[list[Curve]], kind: str, reading: Reading) -> list[Line2D]:
    """Return the legend's entries for the groups and the families."""

    def entry(label: str, style: dict[str, Any]) -> Line2D:
        return Line2D([], [], label=folded_label(label, 110), **style)

    no_marker: dict[str, Any] = {"marker": ""}
    if len(fits) == 1:
        plain = (no_marker if kind not in ("probability", "p-p") else {}) | (
            {"linestyle": "-"}
            if kind == "posterior"
            else {"linestyle": "none"}
            if kind in DRAWERS and kind != "density"
            else {}
        )
        name = (
            ""
            if fits[0].request.is_of_default_family or fits[0].request.family.is_described
            else f"{fits[0].name}: "
        )
        return [
            entry(
                _counts(curve, reading)
                + (f"; {name}{_numbers(curve, reading)}".rstrip("; ") if curve.estimator else ""),
                curve.style | plain,
            )
            for (curve,) in curves
        ]
    if len(curves) == 1:
        families = [
            entry(
                f"{curve.fit.name}: {_numbers(curve, reading)}{_aicc(curve)}",
                curve.style | ({"linestyle": "none"} if kind == "p-p" else no_marker),
            )
            for curve in curves[0]
        ]
        return [entry(_counts(curves[0][0], reading), {"linestyle": "none"}), *families]
    groups = [
        entry(
            _counts(best, reading) + (f"; lowest AICc: {best.fit.name}" if _aicc(best) else ""),
            best.style | {"linestyle": "-"} | (no_marker if kind != "probability" else {}),
        )
        for best, *_ in curves
    ]
    dashes = {curve.fit.name: curve.style["linestyle"] for curve in curves[0]}
    return [*groups, *(entry(fit.name, {"color": "0.3", "linestyle": dashes[fit.name]}) for fit in fits)]


def _counts(curve: Curve, reading: Reading) -> str:
    groups, rows, condition, label = curve.fit.groups, curve.rows, curve.condition or {}, ""
    if rows is not None:
        units, failures = rows.units, rows.failures
        label = f"{counted(units, 'unit')}, " * ("mode" not in condition) + counted(failures, "failure")
        if not reading.is_age:
            label = counted(units, "value") + (
                f", {units - failures:,.12g} censored" if failures < units else ""
            )
    modes = (
        f"{condition['mode']} alone"
        if "mode" in condition
        else "all modes" * bool(curve.fit.request.family.modes)
    )
    label = ": ".join(filter(None, (curve.fit.words.condition(condition), modes, label)))
    if name := groups.names[curve.group]:
        label = f"{reading.group_column or 'group'} = {name}: {label}"
    return label


def _numbers(curve: Curve, reading: Reading) -> str:
    if curve.estimator is None:
        return "no estimate"
    request, unit, parts = curve.fit.request, f" {reading.time_unit}".rstrip(), []
    # The parameters describe the whole model, so they would mislead beside one condition's curve.
    is_whole = not curve.own_condition and not (request.family.modes and curve.condition is not None)
    for name, value in curve.parameters.items() if is_whole else ():
        is_time = is_in_time(parameter_target(name), request.family)
        number = rounded(value, 4) + unit if is_time else rounded(value, 3)
        parts.append(f"{name} {number} (given)" if name in request.known else f"{name} {number}")
    if reading.is_age and not np.isnan(curve.b10):
        parts.append(f"B10 {rounded(curve.b10, 4)}{unit}")
    return ", ".join(parts)


def _aicc(curve: Curve) -> str:
    aicc = curve.fit.scores["aicc"][curve.group]
    return "" if np.isnan(aicc) else f"; AICc {aicc:.1f}"


def _axis_label(target: Target, family: BaseFamily, reading: Reading) -> str:
    (name,) = target.reads or (repr(target),)
    name = name.capitalize() if name in ("shape", "scale") else name
    has_unit = reading.time_unit and (isinstance(target, Quantile) or is_in_time(target, family))
    return f"{name} ({reading.time_unit})" if has_unit else name


def _basis(curves: list[list[Curve]], kind: str, level: float | None) -> str:
    used = dict.fromkeys(
        ("maximum likelihood" if estimator.method == MLE() else repr(estimator.method))
        if estimator.prior is None
        else f"posterior median under {estimator.prior!r}"
        for estimator in filter(None, (curve.estimator for own in curves for curve in own))
    )
    if not used:
        return "no estimate exists"
    estimators = " or ".join(used)
    if kind == "posterior":
        return f"numbers in the legend: {estimators}" if 1 in (len(curves), len(curves[0])) else ""
    about = " for the family of lowest AICc" * (len(curves[0]) > 1)
    return f"{estimators}, with {percent(level)} pointwise bands{about}" if level else estimators


def _plain_ticks(ax: Axes) -> None:
    """Label a short logarithmic axis in ordinary numbers."""
    low, high = ax.get_xlim()
    if ax.get_xscale() == "log" and high < 150 * low:
        # Even steps would leave the left of the axis bare, once the range is more than about double.
        subs = (1, 1.5, 2, 3, 4, 5, 7) if high < 12 * low else (1, 2, 5)
        ax.xaxis.set_major_locator(MaxNLocator(7) if high < 3 * low else LogLocator(subs=subs, numticks=99))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
