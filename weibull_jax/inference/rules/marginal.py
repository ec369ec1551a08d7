"""The posterior on one rule's nodes: which stages answer each question."""

from functools import cached_property
from typing import Any

import numpy as np

from weibull_jax.decision.losses import BaseLoss, QuantileLoss
from weibull_jax.decision.user_loss import Loss
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.questions import AskPrediction
from weibull_jax.inference.rules.beliefs import (
    Values,
)
from weibull_jax.inference.rules.checked import Checked, coordinate_means, total_mass
from weibull_jax.inference.rules.estimates import rough_estimate, smooth_estimate
from weibull_jax.inference.rules.grid import Grid
from weibull_jax.inference.rules.probabilities import (
    interval_between,
    pinball_risk,
    prediction_interval,
    probability_below,
    quantile,
    quantile_estimate,
    quantile_table,
    shortest,
)
from weibull_jax.inference.rules.target_values import shape_values, target_values
from weibull_jax.model.any_target import as_any
from weibull_jax.model.priors import Prior
from weibull_jax.model.targets import FunctionTarget, Shape, Target
from weibull_jax.numerics.node import Real
from weibull_jax.runtime.stages import is_tracing


class RuleMarginals:
    """The posterior on one rule's nodes. Called with a target, it returns what answers questions about it."""

    def __init__(self, rule: Any, evidence: Evidence, prior: Prior, tolerance: float) -> None:
        self.rule, self.evidence, self.prior, self.tolerance = rule, evidence, prior, np.float64(tolerance)
        self.nodes = rule.nodes(evidence, prior)
        self._sources: dict[bool, tuple[Any, Any]] = {}

    def __call__(self, target: Target | None) -> Any:
        return self if target is None else _Marginal(self, target)

    def sources(self, across: bool) -> tuple[Any, Any]:
        if across not in self._sources:
            self._sources[across] = self.rule.sources(self.nodes, self.evidence, self.prior, across)
        return self._sources[across]

    def total(self) -> Checked:
        return total_mass(self.nodes.cause, self.nodes.error, self.nodes.log_total, tolerance=self.tolerance)

    def means(self) -> Checked:
        return coordinate_means(self.nodes, tolerance=self.tolerance)

    def prediction(self, question: AskPrediction) -> Checked:
        return prediction_interval(self.nodes, question=question, tolerance=self.tolerance)


class _Marginal:
    def __init__(self, posterior: RuleMarginals, target: Target) -> None:
        self.posterior, self.nodes, self.tolerance = posterior, posterior.nodes, posterior.tolerance
        self.target = target

    def estimate(self, loss: BaseLoss, risk: bool) -> Checked:
        nodes = self.nodes
        shared: dict[str, Any] = {"tolerance": self.tolerance, "risk": risk}
        if isinstance(loss, QuantileLoss):
            found = self._along(quantile, probability=loss.probability)
            slopes = self._along(pinball_risk, found, loss=loss, tolerance=self.tolerance) if risk else None
            return quantile_estimate(nodes.error, self.nodes.cause, found, slopes, **shared)
        if isinstance(loss, Loss) and (loss.roughness.is_rough or not loss.roughness.convex):
            table = self._along(quantile_table)
            link = None if isinstance(self.target, FunctionTarget) else as_any(self.target)
            return rough_estimate(
                nodes.error, nodes.grid, self._values, table, loss=loss, link=link, **shared
            )
        return smooth_estimate(nodes.error, *self._smooth_values, loss=loss, **shared)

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
        source, context = self.posterior.sources(self.target.is_of_shape_alone)
        return work(self.nodes, source, *own, context=context, target=as_any(self.target), **shared)

    @cached_property
    def _values(self) -> Values:
        return target_values(self.nodes, target=self.target if is_tracing() else as_any(self.target))

    @cached_property
    def _smooth_values(self) -> tuple[Grid, Values]:
        nodes = self.nodes
        if nodes.grid.depth is None and isinstance(self.target, Shape):  # one node serves each row
            return shape_values(nodes.grid.weights, nodes.shapes, nodes.cause)
        return nodes.grid, self._values
