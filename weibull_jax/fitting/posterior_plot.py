"""Plot the prior and the exact posterior of each parameter, above each estimator's estimate and interval.

The posterior density is found by differencing 49 quantiles. Each is the Bayes estimate under a `Pinball`
loss, so the plot needs nothing of a method but estimates.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from weibull_jax.decision.losses import Pinball
from weibull_jax.estimators.user import FunctionMethod
from weibull_jax.fitting.curves import Curve, gives_parameters
from weibull_jax.fitting.family_fit import FamilyFit
from weibull_jax.inference.mcmc.gibbs import Gibbs
from weibull_jax.inference.quadrature.method import Quadrature
from weibull_jax.model.priors import Prior, Reference
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.targets import Quantile, Target, parameter_target
from weibull_jax.report.drawing import line_style
from weibull_jax.report.text import plot_label

_PROBABILITIES = 1 / (1 + np.exp(-np.linspace(-6.0, 6.0, 49)))
_PRIOR_LINE: dict[str, Any] = {"linestyle": ":", "linewidth": 1.0}
_DASHES: tuple[Any, ...] = ("-", "--", "-.")
Panels = list[tuple[Axes, Target]]


def panel_targets(fits: list[FamilyFit]) -> list[Target]:
    """Return one family's free parameters. Several share only what describes the lifetimes themselves."""
    if len(fits) > 1:
        return [Quantile(0.1), Quantile(0.5)]
    return [parameter_target(name) for name in fits[0].request.space.free]


def draw_posteriors(panels: Panels, curves: list[list[Curve]]) -> list[Line2D]:
    """Draw the densities, of the logarithm for what is positive. Return the legend's entries."""
    is_alone = len(curves[0]) == 1
    targets, handles, tables = [target for _, target in panels], [], []
    for fit in (curve.fit for curve in curves[0]):
        own = [curve for group in curves for curve in group if curve.fit is fit]
        table = _estimates(fit, targets)
        tables.append(table.assign(colour=[own[group].style["color"] for group in table["index"]]))
        priors = list(
            dict.fromkeys(
                estimator.prior for estimator in fit.request.all_estimators if estimator.prior is not None
            )
        )
        priors = [prior for prior in priors if (table["prior"] == repr(prior)).any()] or [Reference()]
        # Dashes tell either priors or families apart, so each of several families shows its first prior.
        for number, prior in enumerate(priors if is_alone else priors[:1]):
            dashes = _DASHES[number % len(_DASHES)]
            _draw_densities(panels, own, prior, dashes if is_alone else None)
            label = plot_label(f"posterior{'' if is_alone else f' of {fit.name}'}: {prior!r}")
            handles.append(Line2D([], [], color="0.3", linestyle=dashes if is_alone else "none", label=label))
    if is_alone:
        handles.append(Line2D([], [], color="0.3", label="prior, not to scale", **_PRIOR_LINE))

    estimates = pd.concat(tables).sort_values("index", kind="stable")
    names = estimates[["method", "prior", "loss"]].agg(" ".join, axis=1).str.strip() if len(estimates) else []
    markers = {name: line_style(number)["marker"] for number, name in enumerate(dict.fromkeys(names))}
    estimates = estimates.assign(marker=[markers[name] for name in names])
    for ax, target in panels:
        is_log = _is_positive(target, curves[0][0].fit.request.space)
        _draw_estimates(ax, estimates[estimates["target"] == repr(target)], is_log)
    marks = [
        Line2D([], [], color="0.3", marker=m, linewidth=0.8, label=plot_label(n)) for n, m in markers.items()
    ]
    return handles + marks


def _estimates(fit: FamilyFit, targets: list[Target]) -> pd.DataFrame:
    """Return every method's estimates, but for a user's function that knows only the targets it was given."""
    estimators = [
        estimator
        for estimator in fit.request.estimators
        if not isinstance(estimator.method, FunctionMethod) or gives_parameters(fit, estimator)
    ]
    table = fit.estimation.table(replace(fit.request, estimators=tuple(estimators), targets=tuple(targets)))
    return table[table["estimate"].notna()]


def _is_positive(target: Target, space: ParameterSpace) -> bool:
    return space.resolved(target).range == (0.0, np.inf)


def _draw_densities(panels: Panels, curves: list[Curve], prior: Prior, dashes: Any) -> None:
    """Draw one family's posterior in every group. Given its own `dashes`, draw the prior too."""
    fit = curves[0].fit
    request, names = fit.request, fit.request.family.names
    targets = [parameter_target(name) for name in names] if dashes else [target for _, target in panels]
    estimator = request.exact(prior, *map(Pinball, _PROBABILITIES))
    if not isinstance(estimator.method, Quadrature):  # draws are too noisy for close quantiles
        estimator = replace(estimator, method=Gibbs(draws=40_000, warmup=1000))
    table = fit.estimation.table(request.asking([estimator], targets))
    for curve, quantiles in zip(
        curves, table["estimate"].to_numpy().reshape(len(curves), -1, len(targets)), strict=True
    ):
        for ax, target in panels:
            is_log, colour = _is_positive(target, request.space), curve.style["color"]
            places, density = _density(quantiles[:, targets.index(target)], is_log)
            if not len(places):
                continue
            back = np.exp if is_log else np.asarray
            ax.plot(
                back(places),
                density,
                linewidth=1.5,
                color=colour,
                linestyle=dashes or curve.style["linestyle"],
            )
            if dashes:
                along = back(places[0] + np.ptp(places) * np.linspace(-0.2, 1.2, 200))
                medians = dict(zip(names, quantiles[len(quantiles) // 2], strict=True))
                made = fit.estimation.made(curve.group, prior)
                height = 0 * along + request.family.log_prior_along(
                    made, tuple(request.known), medians, names[targets.index(target)], along
                )
                if np.isfinite(top := np.nanmax(height)):
                    ax.plot(along, 0.5 * density.max() * np.exp(height - top), color=colour, **_PRIOR_LINE)


def _density(quantiles: np.ndarray, is_log: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return places, as logs if `is_log`, and the density at each: the slope between the quantiles."""
    usable = quantiles > (0 if is_log else -np.inf)
    places, probabilities = np.log(quantiles[usable]) if is_log else quantiles[usable], _PROBABILITIES[usable]
    if len(places) < 3 or not np.all(np.diff(places) > 0):
        return np.empty(0), np.empty(0)
    # Against the log odds the quantiles lie on a gentle curve, so differences give its slope well.
    odds = np.log(probabilities / (1 - probabilities))
    density = probabilities * (1 - probabilities) / np.gradient(places, odds, edge_order=2)
    shown = density > 0.01 * density.max()
    return places[shown], density[shown]


def _draw_estimates(ax: Axes, rows: pd.DataFrame, is_log: bool) -> None:
    top = ax.dataLim.y1 if ax.lines else 1.0
    spacing = top * min(0.06, 0.6 / max(len(rows), 1))
    for number, row in enumerate(rows.to_dict("records"), start=1):
        ends, height = np.array([row["lower"], row["upper"]]), -number * spacing
        if is_log:
            ends = np.clip(ends, row["estimate"] / 1e6, row["estimate"] * 1e6)
        ax.plot(np.insert(ends, 1, row["estimate"]), [height] * 3, color=row["colour"], linewidth=0.8)
        ax.plot(row["estimate"], height, color=row["colour"], marker=row["marker"], markersize=4.5)
    ax.axhline(0, color="0.6", linewidth=0.6)
    ax.set(xscale="log" if is_log else "linear", yticks=[], ylabel="Density" + " of the logarithm" * is_log)
