"""Answer questions from one rule's nodes, by choosing the stages that each needs.

A smooth loss needs only the target's values at the nodes. Quantiles, intervals, probabilities and rough
losses need its distribution function, which a rule builds from a *source*: whatever it has worked out for
that target. Values and sources are computed once, and shared by the questions that need them.
"""

from typing import Any

import numpy as np

from weibull_jax.decision.losses import BaseLoss, QuantileLoss
from weibull_jax.decision.user_loss import Loss
from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.inference.quadrature.checked import Checked, coarse_total, coordinate_means, total_mass
from weibull_jax.inference.quadrature.estimates import rough_estimate, smooth_estimate
from weibull_jax.inference.quadrature.expectations import Values, target_values
from weibull_jax.inference.quadrature.probabilities import (
    interval_between,
    pinball_risk,
    prediction_interval,
    probability_below,
    quantile,
    quantile_estimate,
    quantile_table,
    shortest,
)
from weibull_jax.inference.questions import AskPrediction
from weibull_jax.model.priors import Prior
from weibull_jax.model.targets import FunctionTarget, Target
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.stages import is_tracing
from weibull_jax.runtime.threads import unlocked_cached_property


class RuleMarginals:
    """The posterior on one rule's nodes. Called with a target, it returns what answers questions about it."""

    def __init__(
        self, rule: Any, likelihood: Likelihood, prior: Prior, tolerance: float, is_last: bool
    ) -> None:
        self.rule, self.likelihood, self.prior, self.tolerance = (
            rule,
            likelihood,
            prior,
            np.float64(tolerance),
        )
        self.nodes = rule.nodes(likelihood, prior)
        if is_last and self.nodes.error is not None:  # no larger rule will mend it, so it must show
            cause = coarse_total(
                self.nodes.cause, self.nodes.error, tolerance=self.tolerance, shortfall=int(rule.shortfall)
            )
            self.nodes = self.nodes._with(cause=cause, error=None)
        self._sources: dict[Any, tuple[Any, Any]] = {}

    def __call__(self, target: Target | None) -> Any:
        return self if target is None else _TargetOnNodes(self, target)

    def sources(self, nodes: Any, target: Target, form: Target) -> tuple[Any, Any]:
        key = self.rule.source_key(self.likelihood, target)
        if key not in self._sources:
            self._sources[key] = self.rule.sources(nodes, self.likelihood, self.prior, target, form)
        return self._sources[key]

    def total(self) -> Checked:
        return total_mass(self.nodes.cause, self.nodes.error, self.nodes.log_total, tolerance=self.tolerance)

    def means(self) -> Checked:
        return coordinate_means(self.nodes, tolerance=self.tolerance)

    def prediction(self, question: AskPrediction) -> Checked:
        return prediction_interval(self.nodes, question=question, tolerance=self.tolerance)


class _TargetOnNodes:
    def __init__(self, posterior: RuleMarginals, target: Target) -> None:
        self.posterior, self.target, self.tolerance = posterior, target, posterior.tolerance
        self.nodes, self.shared_target = posterior.rule.shared(posterior.nodes, posterior.likelihood, target)

    def estimate(self, loss: BaseLoss, risk: bool) -> Checked:
        nodes = self.nodes
        shared: dict[str, Any] = {"tolerance": self.tolerance, "risk": risk}
        if isinstance(loss, QuantileLoss):
            found = self._along(quantile, probability=loss.probability)
            slopes = self._along(pinball_risk, found, loss=loss, tolerance=self.tolerance) if risk else None
            return quantile_estimate(nodes.error, self.nodes.cause, found, slopes, **shared)
        if isinstance(loss, Loss) and loss.roughness.needs_search:
            table = self._along(quantile_table)
            link = None if isinstance(self.target, FunctionTarget) else self.shared_target
            return rough_estimate(
                nodes.error, nodes.grid, self._values, table, loss=loss, link=link, **shared
            )
        return smooth_estimate(nodes.error, nodes.grid, self._values, loss=loss, **shared)

    def interval(self, level: Real, kind: str) -> Checked:
        if kind == "hpd":
            ends = self._along(shortest, level=level)
        else:
            ends = [self._along(quantile, probability=0.5 + side * level) for side in (-0.5, 0.5)]
        return interval_between(self.nodes.error, self.nodes.cause, *ends, tolerance=self.tolerance)

    def probability(self, value: Real) -> Checked:
        return self._along(probability_below, self.nodes.cause, value=value, tolerance=self.tolerance)

    def _along(self, work: Any, *own: Any, **shared: Any) -> Any:
        """Run a stage that needs the target's distribution function."""
        source, context = self.posterior.sources(self.nodes, self.target, self.shared_target)
        return work(self.nodes, source, *own, context=context, target=self.shared_target, **shared)

    @unlocked_cached_property
    def _values(self) -> Values:
        return target_values(self.nodes, target=self.target if is_tracing() else self.shared_target)
