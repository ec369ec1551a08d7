"""Which fitted curves a plot shows, and how each one looks.

Plots take a list of lists of `Curve`. The outer list runs over the groups, or over the conditions within
them. Each inner list has a curve for each family, with the lowest AICc first.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from weibull_jax.decision.losses import AbsoluteError
from weibull_jax.errors import InputError
from weibull_jax.estimators.user import FunctionMethod
from weibull_jax.fitting.conditions import Condition, rows_under, tested, typical, under
from weibull_jax.fitting.family_fit import FamilyFit
from weibull_jax.fitting.request import Procedure
from weibull_jax.inference.mle import MLE
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.point import Point
from weibull_jax.model.targets import Quantile, Target, parameter_target
from weibull_jax.report.drawing import line_style

_DASHES: tuple[Any, ...] = (
    *("-", "--", "-.", ":"),
    *((0, each) for each in ((8, 2), (5, 1, 1, 1, 1, 1), (1, 3), (6, 1, 3, 1))),
)


class Curve(NamedTuple):
    """One family in one group, under one condition. Without an estimator, it has no estimate to draw."""

    fit: FamilyFit
    group: int
    style: dict[str, Any]
    condition: Condition | None = None  # None if only the parameters are wanted
    has_band: bool = True
    estimator: Procedure | None = None
    parameters: Mapping[str, float] = {}
    b10: float = np.nan

    @property
    def rows(self) -> Lifetimes | None:
        return rows_under(self.fit.groups.rows(self.group), self.condition or {})

    @property
    def point(self) -> Point:
        """The distribution at the estimates of the parameters."""
        values = {name: np.float64(value) for name, value in self.parameters.items()}
        return self.fit.estimation.family.at(values)

    def estimates(self, targets: list[Target]) -> pd.DataFrame:
        own = self.own_condition
        targets = [target if target.reads else under(target, own) for target in targets]
        request = self.fit.request.asking([self.estimator] if self.estimator else [], targets)
        return self.fit.estimation.table(request, only=self.group)

    @property
    def own_condition(self) -> Condition:
        """The part of its condition that its family reads."""
        family = self.fit.request.family
        return {
            name: x
            for name, x in (self.condition or {}).items()
            if name in (*family.covariates, *["mode"] * bool(family.modes))
        }


def fitted_curves(fits: list[FamilyFit], by_condition: bool) -> list[list[Curve]]:
    """Return the curves of each group or, `by_condition`, of each condition in it. The best comes first."""
    series: list[tuple[int, Condition | None, bool]] = []
    for group in range(len(fits[0].groups)):
        if by_condition:
            series += [(group, condition, has_band) for condition, has_band in _conditions(fits, group)]
        else:
            series.append((group, None, True))

    def style(family: int, place: int) -> dict[str, Any]:
        if len(fits) == 1:
            return line_style(place)
        return line_style(place if len(series) > 1 else family) | {
            "linestyle": _DASHES[family % len(_DASHES)]
        }

    return [
        [
            _with_first_estimate(Curve(fits[family], group, style(family, place), condition, has_band))
            for family in np.argsort([fit.scores["aicc"][group] for fit in fits], kind="stable")
        ]
        for place, (group, condition, has_band) in enumerate(series)
    ]


def _conditions(fits: list[FamilyFit], group: int) -> list[tuple[Condition, bool]]:
    """Return those of use, with bands, and then the tested ones or each mode, without."""
    request = max((fit.request for fit in fits), key=lambda each: len(each.family.covariates))
    family, rows = request.family, fits[0].groups.rows(group)
    levels = tested(rows, family)
    uses = list(request.conditions) or ([] if levels and not family.modes else [typical(rows, family)])
    modes: list[Condition] = [{**uses[0], "mode": mode} for mode in family.modes]
    others = modes or [each for each in levels if each not in uses]
    return [*((each, len(uses) <= 3) for each in uses), *((each, False) for each in others)]


def _with_first_estimate(curve: Curve) -> Curve:
    """Choose the first estimator that gives an estimate. For a Bayesian one, draw the posterior median."""
    request = curve.fit.request
    names = request.family.names
    has_life = curve.condition is not None or not request.family.covariates
    targets = [*map(parameter_target, names), *[Quantile(0.1)] * has_life]
    for estimator in request.all_estimators:
        estimator = estimator if estimator.prior is None else request.exact(estimator.prior, AbsoluteError())
        if isinstance(estimator.method, FunctionMethod) and not gives_parameters(curve.fit, estimator):
            estimator = Procedure(MLE())
        found = curve._replace(estimator=estimator).estimates(targets)["estimate"].tolist()
        values, b10 = found[: len(names)], found[-1] if has_life else np.nan
        if not np.isnan(values[-1]):
            return curve._replace(
                estimator=estimator, parameters=dict(zip(names, values, strict=True)), b10=b10
            )
    return curve


def gives_parameters(fit: FamilyFit, estimator: Procedure) -> bool:
    """Say whether a user's estimator gives a whole distribution, and not just one target's estimate."""
    if "target" in estimator.method.function.names:  # type: ignore[attr-defined]
        return False
    try:
        fit.estimation.table(fit.request.asking([estimator], [Quantile(0.1), Quantile(0.5)]), only=0)
    except InputError:
        return False
    return True
