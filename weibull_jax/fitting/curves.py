"""Which fitted curves a plot shows, and how each one looks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from weibull_jax.decision.losses import AbsoluteError
from weibull_jax.errors import InputError
from weibull_jax.estimators.user import FunctionMethod
from weibull_jax.fitting.family_fit import FamilyFit
from weibull_jax.fitting.request import Procedure
from weibull_jax.inference.mle import MLE
from weibull_jax.model.targets import Quantile, Target, parameter_target
from weibull_jax.report.drawing import line_style

_DASHES: tuple[Any, ...] = (
    *("-", "--", "-.", ":"),
    *((0, each) for each in ((8, 2), (5, 1, 1, 1, 1, 1), (1, 3), (6, 1, 3, 1))),
)


class Curve(NamedTuple):
    """One family in one group. Without a rule, it has no estimate to draw."""

    fit: FamilyFit
    group: int
    style: dict[str, Any]
    rule: Procedure | None = None
    parameters: Mapping[str, float] = {}
    b10: float = np.nan

    def estimates(self, targets: list[Target]) -> pd.DataFrame:
        request = self.fit.request.asking([self.rule] if self.rule else [], targets)
        return self.fit.estimation.table(request, only=self.group)


def fitted_curves(fits: list[FamilyFit]) -> list[list[Curve]]:
    """Return each group's curves, from the best AICc to the worst."""
    groups = range(len(fits[0].groups))

    def style(family: int, group: int) -> dict[str, Any]:
        if len(fits) == 1:
            return line_style(group)
        return line_style(group if len(groups) > 1 else family) | {
            "linestyle": _DASHES[family % len(_DASHES)]
        }

    return [
        [
            _with_first_estimate(Curve(fits[family], group, style(family, group)))
            for family in np.argsort([fit.scores["aicc"][group] for fit in fits], kind="stable")
        ]
        for group in groups
    ]


def _with_first_estimate(curve: Curve) -> Curve:
    """Choose the first rule that has an estimate. A Bayesian one is drawn as the exact posterior median."""
    request = curve.fit.request
    names = request.family.names
    targets = [*map(parameter_target, names), Quantile(0.1)]
    for rule in request.all_rules:
        rule = rule if rule.prior is None else request.exact(rule.prior, AbsoluteError())
        if isinstance(rule.method, FunctionMethod) and not gives_parameters(curve.fit, rule):
            rule = Procedure(MLE())
        *values, b10 = curve._replace(rule=rule).estimates(targets)["estimate"]
        if not np.isnan(values[-1]):
            return curve._replace(rule=rule, parameters=dict(zip(names, values, strict=True)), b10=b10)
    return curve


def gives_parameters(fit: FamilyFit, rule: Procedure) -> bool:
    """Say whether a user's estimator gives a whole distribution, and not just one target's estimate."""
    if "target" in rule.method.function.names:  # type: ignore[attr-defined]
        return False
    try:
        fit.estimation.table(fit.request.asking([rule], [Quantile(0.1), Quantile(0.5)]), only=0)
    except InputError:
        return False
    return True
