"""Prior and exact posterior of the shape or the scale, over each method's estimate and interval."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from weibull_jax.decision.losses import Pinball
from weibull_jax.families.weibull.priors import PowerPrior, in_level
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.request import Request, Rule
from weibull_jax.inference.quadrature import Quadrature
from weibull_jax.model.priors import Prior, Reference
from weibull_jax.model.targets import Scale, Shape, Target
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.report.drawing import line_style
from weibull_jax.report.text import plot_label

_PROBABILITIES = 1 / (1 + np.exp(-np.linspace(-6.0, 6.0, 49)))
_PRIOR_LINE: dict[str, Any] = {"linestyle": ":", "linewidth": 1.0}
_DASHES: tuple[Any, ...] = ("-", "--", "-.")


def draw_posteriors(
    panels: list[tuple[Axes, Target]], estimation: Estimation, request: Request
) -> list[Line2D]:
    """Draw densities for each unit of the logarithm, on logarithmic axes. Return the legend's entries."""
    targets = [Shape(), Scale()]
    estimates = estimation.table(request.about(targets))
    estimates = estimates[estimates["estimate"].notna()]
    priors = list(dict.fromkeys(rule.prior for rule in request.all_rules if rule.prior is not None))
    priors = [prior for prior in priors if (estimates["prior"] == repr(prior)).any()] or [Reference()]
    handles = []
    for number, prior in enumerate(priors):
        rule = Rule(Quadrature(), prior, tuple(map(Pinball, _PROBABILITIES)))
        values = estimation.table(request.asking([rule], targets))["estimate"].to_numpy()
        dashes = _DASHES[number % len(_DASHES)]
        for group, quantiles in enumerate(values.reshape(len(estimation.groups), -1, 2)):
            for ax, target in panels:
                style = {"color": line_style(group)["color"], "linestyle": dashes}
                _draw_densities(ax, quantiles, targets.index(target), prior, request, style)
        handles.append(
            Line2D([], [], color="0.3", linestyle=dashes, label=plot_label(f"posterior: {prior!r}"))
        )
    handles.append(Line2D([], [], color="0.3", label="prior, not to scale", **_PRIOR_LINE))

    names = estimates[["method", "prior", "loss"]].agg(" ".join, axis=1).str.strip() if len(estimates) else []
    markers = {name: line_style(number)["marker"] for number, name in enumerate(dict.fromkeys(names))}
    estimates = estimates.assign(marker=[markers[name] for name in names])
    for ax, target in panels:
        _draw_estimates(ax, estimates[estimates["target"] == repr(target)])
    marks = [
        Line2D([], [], color="0.3", marker=m, linewidth=0.8, label=plot_label(n)) for n, m in markers.items()
    ]
    return handles + marks


def _draw_densities(
    ax: Axes, quantiles: np.ndarray, column: int, prior: Prior, request: Request, style: dict[str, Any]
) -> None:
    """`quantiles` has a column for the shape and one for the scale. A density is the slope between them."""
    usable = quantiles[:, column] > 0
    logs, probabilities = np.log(quantiles[usable, column]), _PROBABILITIES[usable]
    if len(logs) < 3 or not np.all(np.diff(logs) > 0):
        return
    # Against the log odds the quantiles lie on a gentle curve, so differences give its slope well.
    odds = np.log(probabilities / (1 - probabilities))
    density = probabilities * (1 - probabilities) / np.gradient(logs, odds, edge_order=2)
    shown = density > 0.01 * density.max()
    ax.plot(np.exp(logs[shown]), density[shown], linewidth=1.5, **style)

    along = np.exp(logs[shown][0] + np.ptp(logs[shown]) * np.linspace(-0.2, 1.2, 200))
    shape, scale = quantiles[len(quantiles) // 2]
    point = WeibullPoint.of(along, scale) if column == 0 else WeibullPoint.of(shape, along)
    own = in_level(prior)
    if column == 0 and (own.is_in_theta or isinstance(prior, PowerPrior)):
        point, jacobian = (
            WeibullPoint(along, np.log(along), -shape * np.log(scale), 0.0),
            0.0,
        )  # theta is held
    else:
        jacobian = point.log_shape
    known = request.known_shape is not None
    height = np.where(own.allows(point, known), own.log_density(point, known) + jacobian, -np.inf) + 0 * along
    if np.isfinite(top := np.nanmax(height)):
        ax.plot(along, 0.5 * density.max() * np.exp(height - top), color=style["color"], **_PRIOR_LINE)


def _draw_estimates(ax: Axes, rows: pd.DataFrame) -> None:
    top = ax.dataLim.y1 if ax.lines else 1.0
    spacing = top * min(0.06, 0.6 / max(len(rows), 1))
    for number, row in enumerate(rows.to_dict("records"), start=1):
        colour, height = line_style(row["index"])["color"], -number * spacing
        ends = np.clip([row["lower"], row["upper"]], row["estimate"] / 1e6, row["estimate"] * 1e6)
        ax.plot(ends, [height, height], color=colour, linewidth=0.8)
        ax.plot(row["estimate"], height, color=colour, marker=row["marker"], markersize=4.5)
    ax.axhline(0, color="0.6", linewidth=0.6)
    ax.set(xscale="log", yticks=[], ylabel="Density of the logarithm")
