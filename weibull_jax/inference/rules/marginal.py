"""From the nodes of either rule to estimates, intervals and probabilities, each with its own check."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from weibull_jax.decision.losses import BaseLoss, QuantileLoss
from weibull_jax.decision.search import SCORES, minimise_over_quantiles
from weibull_jax.decision.user_loss import Loss
from weibull_jax.inference.answers import Estimate, Interval, Probability, overflow
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.prediction import predicted
from weibull_jax.inference.questions import AskPrediction
from weibull_jax.inference.rules.beliefs import (
    GradientBelief,
    SubsetBelief,
    Values,
    centre_and_spread,
    thinned,
)
from weibull_jax.inference.rules.grid import Grid
from weibull_jax.inference.status import Cause, has_value, when, worst
from weibull_jax.model.any_target import AnyTarget, as_any
from weibull_jax.model.parameters import Parameters
from weibull_jax.model.priors import Prior
from weibull_jax.model.targets import FunctionTarget, Shape, Target
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import derivative, with_derivatives_of, without_gradient
from weibull_jax.numerics.node import Real
from weibull_jax.numerics.switches import switches
from weibull_jax.runtime.stages import is_tracing, may_be_differentiated, stage

ROUGH_TOLERANCE = 1e-5  # the least that a loss with jumps, corners or several minima is held to


class Checked(NamedTuple):
    """An answer, and whether it stands. If not, a larger rule may do better."""

    answer: Any
    settled: Real


class Total(NamedTuple):
    cause: Real
    log_total: Real


class _Quantile(NamedTuple):
    z: Real
    value: Real
    error: Real
    cause: Real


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
        return _total(self.nodes.cause, self.nodes.error, self.nodes.log_total, tolerance=self.tolerance)

    def prediction(self, question: AskPrediction) -> Checked:
        return _prediction(self.nodes, question=question, tolerance=self.tolerance)


class _Marginal:
    def __init__(self, posterior: RuleMarginals, target: Target) -> None:
        self.posterior, self.nodes, self.tolerance = posterior, posterior.nodes, posterior.tolerance
        self.target = target

    def estimate(self, loss: BaseLoss, risk: bool) -> Checked:
        nodes, shared = self.nodes, {"tolerance": self.tolerance, "risk": risk}
        if isinstance(loss, QuantileLoss):
            found = self._along(_quantile, probability=loss.probability)
            slopes = self._along(_pinball_risk, found, loss=loss, tolerance=self.tolerance) if risk else None
            return _quantile_estimate(nodes.error, self.nodes.cause, found, slopes, **shared)
        if isinstance(loss, Loss) and (loss.roughness.is_rough or not loss.roughness.convex):
            table = self._along(_quantile_table)
            link = None if isinstance(self.target, FunctionTarget) else as_any(self.target)
            return _search(nodes.error, nodes.grid, self._values, table, loss=loss, link=link, **shared)
        return _decide(nodes.error, *self._smooth_values, loss=loss, **shared)

    def interval(self, level: Real, kind: str) -> Checked:
        if kind == "hpd":
            ends = self._along(_shortest, level=level)
        else:
            ends = [self._along(_quantile, probability=0.5 + side * level) for side in (-0.5, 0.5)]
        return _interval(self.nodes.error, self.nodes.cause, *ends, tolerance=self.tolerance)

    def probability(self, value: Real) -> Checked:
        return self._along(_probability, self.nodes.cause, value=value, tolerance=self.tolerance)

    def _along(self, work: Any, *own: Any, **shared: Any) -> Any:
        """Run a stage that needs the target's distribution function."""
        source, context = self.posterior.sources(self.target.is_of_shape_alone)
        return work(self.nodes, source, *own, context=context, target=as_any(self.target), **shared)

    @cached_property
    def _values(self) -> Values:
        return _target_values(self.nodes, target=self.target if is_tracing() else as_any(self.target))

    @cached_property
    def _smooth_values(self) -> tuple[Grid, Values]:
        nodes = self.nodes
        if nodes.grid.depth is None and isinstance(self.target, Shape):  # one node serves each row
            return _shape_values(nodes.grid.weights, nodes.shapes, nodes.cause)
        return nodes.grid, self._values


def _reachable(tolerance: Real) -> Real:
    return jnp.maximum(tolerance, by_precision(0.0, 2e-3))


def _checked(answer: Any, posterior_cause: Real, error: Real, tolerance: Real, is_final: Real) -> Checked:
    """An answer stands if it is final and the total mass is accurate, or if there is no posterior."""
    if error is None:
        return Checked(answer, jnp.asarray(True))
    no_posterior = posterior_cause >= Cause.IMPROPER.value
    return Checked(answer, no_posterior | (is_final & (error <= _reachable(tolerance))))


@stage
def _total(cause: Real, error: Real, log_total: Real, *, tolerance: Real) -> Checked:
    return _checked(
        Total(cause, jnp.where(has_value(cause), log_total, jnp.nan)), cause, error, tolerance, True
    )


def _values_at(points: Callable[[], Parameters], grid: Grid, cause: Real, target: Target) -> Values:
    def at_nodes(target: Target) -> Real:
        return jnp.broadcast_to(target.at(points()), weights.shape)

    weights = grid.weights
    values = target.apply(at_nodes) if isinstance(target, AnyTarget) else at_nodes(target)
    is_own = isinstance(target, FunctionTarget)
    # A user's target may be flat at all but a few nodes, and adaptive nodes are too uneven to thin.
    few = (values, weights) if is_own or not grid.is_trapezoid else (thinned(values, 7), thinned(weights, 7))
    centre, spread = centre_and_spread(*few)
    near = jnp.where(few[1] > 1e-4 * few[1].max(), jax.lax.stop_gradient(few[0]), centre)
    core = jnp.stack([near.min(), near.max()])
    jump_error = jnp.zeros_like(centre)
    if isinstance(target, FunctionTarget) and target.roughness.jump:
        jump_error = _jump_error(*jax.lax.stop_gradient((points(), values, weights, target)))
    size = spread if is_own else jnp.zeros_like(spread)
    return Values(
        values,
        centre,
        spread,
        core,
        size,
        jnp.asarray(not target.roughness.is_rough),
        jump_error,
        worst(cause, overflow(target, centre)),
    )


def _jump_error(points: Parameters, values: Real, weights: Real, target: FunctionTarget) -> Real:
    """Sum the weight times the change between neighbours on different branches of the target."""
    arguments = [jnp.broadcast_to(getattr(points, name), values.shape) for name in target.names]
    signs = jax.vmap(jax.vmap(lambda *point: switches(target.function, *point)))(*arguments) > 0

    def down_columns(signs: Real, values: Real, weights: Real) -> Real:
        heavier = jnp.maximum(weights[1:], weights[:-1])
        crossed = (signs[1:] != signs[:-1]).any(-1) & (heavier > 1e-20 * weights.max())
        return jnp.where(crossed, heavier * jnp.abs(values[1:] - values[:-1]), 0.0).sum()

    total = down_columns(signs, values, weights) + down_columns(signs.swapaxes(0, 1), values.T, weights.T)
    return total / weights.sum()


@stage
def _target_values(nodes: Any, *, target: Target) -> Values:
    return _values_at(lambda: nodes.points, nodes.grid, nodes.cause, target)


@stage
def _shape_values(weights: Real, shapes: Parameters, cause: Real) -> tuple[Grid, Values]:
    grid = Grid.of(weights.sum(-1)[None], None, True, True)
    return grid, _values_at(lambda: shapes, grid, cause, Shape())


@stage
def _decide(
    error: Real, grid: Grid, target: Values, *, loss: BaseLoss, tolerance: Real, risk: bool
) -> Checked:
    tolerance = _reachable(tolerance)
    values, risks, converged = jax.lax.stop_gradient(loss).decide(SubsetBelief(grid, target, tolerance))
    found = grid.settle(values, target.size, tolerance)
    of_risk = grid.settle(risks, 0.0, tolerance) if risk else found
    value, least = values[found.subset], risks[of_risk.subset] if risk else jnp.nan
    if may_be_differentiated():
        subset = jnp.where(found.is_steady & of_risk.is_steady, of_risk.subset, found.subset)
        twin = loss.decide(GradientBelief(grid, target, subset, value))
        value, least = (
            with_derivatives_of(value, twin.value),
            with_derivatives_of(least + 0 * value, twin.risk),
        )
    size = jax.lax.stop_gradient(jnp.abs(value)) + target.size
    is_coarse = found.is_steady & ~(found.error <= tolerance)
    cause = worst(
        target.cause,
        when(~found.is_steady, Cause.HEAVY_TAIL),
        when(is_coarse | ~jnp.asarray(converged), Cause.COARSE_RULE),
        when(target.jump_error > tolerance * size, Cause.JUMPING_TARGET),
    )
    risk_stands = of_risk.is_steady & (of_risk.error <= tolerance)
    least = jnp.where(found.is_steady & ~risk_stands, jnp.nan, least)
    estimate = Estimate.of(cause, value, least, error=found.error * size + target.jump_error)
    if grid.depth is None:
        is_final = (estimate.cause == 0) & risk_stands
    else:
        is_final = converged & ~is_coarse & ~(found.is_steady & of_risk.is_steady & ~risk_stands)
    return _checked(estimate.trimmed(risk), target.cause, error, tolerance, is_final)


def _quantile_at(distribution: Any, z: Real) -> _Quantile:
    target = distribution.target
    cause = overflow(target, target.from_link(distribution.centre))
    return _Quantile(z, target.from_link(z), distribution.error(z), cause)


@stage
def _quantile(nodes: Any, source: Any, *, context: Any, target: Target, probability: Real) -> _Quantile:
    distribution = nodes.distribution(source, context, target)
    return _quantile_at(distribution, distribution.quantile(probability))


@stage
def _shortest(nodes: Any, source: Any, *, context: Any, target: Target, level: Real) -> list[_Quantile]:
    distribution = nodes.distribution(source, context, target)
    ends = jax.vmap(lambda z: _quantile_at(distribution, z))(distribution.shortest(level))
    return [jax.tree.map(lambda leaf, i=i: leaf[i], ends) for i in range(2)]


@stage
def _interval(error: Real, cause: Real, lower: _Quantile, upper: _Quantile, *, tolerance: Real) -> Checked:
    is_fine = jnp.maximum(lower.error, upper.error) <= _reachable(tolerance)
    interval = Interval.of(
        worst(cause, lower.cause, when(~is_fine, Cause.COARSE_RULE)), lower.value, upper.value
    )
    return _checked(interval, cause, error, tolerance, is_fine)


@stage
def _pinball_risk(
    nodes: Any,
    source: Any,
    found: _Quantile,
    *,
    context: Any,
    target: Target,
    loss: BaseLoss,
    tolerance: Real,
) -> tuple[Real, Real]:
    """Return the risk at a quantile, or NaN, and whether a larger rule would do no better."""
    grid, points, below = nodes.distribution(source, context, target).split(found.z)
    values, tolerance = _values_at(lambda: points, grid, nodes.cause, target), _reachable(tolerance)
    factor = loss(0.0, 1.0) * (1 - below) - loss(1.0, 0.0) * below
    belief, estimate = SubsetBelief(grid, values, tolerance), jax.lax.stop_gradient(found.value)
    risks = belief.expect(lambda g: (g - estimate) * jax.lax.stop_gradient(factor))
    settled = grid.settle(risks, 0.0, tolerance)
    risk = risks[settled.subset]
    # The checks cannot follow a cut between nodes, so they judge the same integrand without it.
    coarse = SubsetBelief(grid, values._with(is_smooth=False), tolerance)
    whole = grid.settle(coarse.expect(lambda g: g - estimate), risk, tolerance)
    is_fine = ~whole.is_steady | (whole.error * (0.1 if grid.is_trapezoid else 1.0) <= tolerance)
    if may_be_differentiated():
        twin = GradientBelief(grid, values, settled.subset, None).expect(lambda g: (g - found.value) * factor)
        risk = with_derivatives_of(risk, twin)
    risk = jnp.where(values.spread == 0, 0.0, risk)
    return jnp.where(settled.is_steady & is_fine, risk, jnp.nan), is_fine | ~settled.is_steady


@stage
def _quantile_estimate(
    error: Real, cause: Real, found: _Quantile, slopes: Any, *, tolerance: Real, risk: bool
) -> Checked:
    least, risk_is_final = slopes or (jnp.nan, True)
    is_fine = found.error <= _reachable(tolerance)
    own = worst(cause, found.cause, when(~is_fine, Cause.COARSE_RULE))
    estimate = Estimate.of(
        own, found.value, least, error=found.error * jnp.abs(jax.lax.stop_gradient(found.value))
    )
    return _checked(estimate.trimmed(risk), cause, error, tolerance, is_fine & risk_is_final)


@stage
def _probability(
    nodes: Any, source: Any, cause: Real, *, context: Any, target: Target, value: Real, tolerance: Real
) -> Checked:
    distribution, z = nodes.distribution(source, context, target), target.to_link(value)
    is_plain = jnp.isinf(z) | distribution.certain
    probability, error = distribution.checked_probability(jnp.where(is_plain, distribution.centre, z))
    slack = 1e-14 * (1 + jnp.abs(distribution.centre))
    probability = jnp.where(is_plain, z >= distribution.centre - slack, jnp.clip(probability, 0.0, 1.0))
    error = jax.lax.stop_gradient(jnp.where(is_plain, 0.0, error))
    is_fine = error <= _reachable(tolerance)
    is_rough = isinstance(target, FunctionTarget) and target.roughness.jump
    own = worst(cause, when(~is_fine, Cause.COARSE_RULE), when(is_rough, Cause.JUMPING_TARGET))
    return _checked(Probability.of(own, probability, error=error), cause, nodes.error, tolerance, is_fine)


@stage
def _quantile_table(nodes: Any, source: Any, *, context: Any, target: Target) -> tuple[Real, Real]:
    """Return the link's quantiles at `SCORES`, and the greatest error among the middle ones."""
    distribution = nodes.distribution(source, context, target)
    batch = None if nodes.error is None else len(SCORES)
    links = jax.lax.map(distribution.quantile, ndtr(jnp.asarray(SCORES, float)), batch_size=batch)
    return links, jax.vmap(distribution.error)(links[len(SCORES) // 2 + np.array([-5, 0, 5])]).max()


@stage
def _search(
    error: Real, grid: Grid, target: Values, table: Any, *, loss: Loss, link: Any, tolerance: Real, risk: bool
) -> Checked:
    tolerance, (quantiles, table_error) = jnp.maximum(_reachable(tolerance), ROUGH_TOLERANCE), table
    found = minimise_over_quantiles(loss, quantiles, (lambda z: z) if link is None else link.from_link)
    certain = target.spread == 0
    value = jnp.where(certain, target.centre, found.value)
    least = jnp.where(certain, loss(value, value), found.risk)

    # The quantiles end at a depth of about 15, so the nodes say what the tail beyond would do.
    belief, (estimate, fixed) = SubsetBelief(grid, target, tolerance), jax.lax.stop_gradient((value, loss))
    slopes = belief.expect(lambda g: derivative(lambda e: fixed(e, g))(estimate))
    shifts = (slopes - slopes[1]) / jnp.where(found.curvature > 0, found.curvature, jnp.inf)
    tail = grid.settle(estimate - jnp.where(certain, 0.0, shifts), target.size, tolerance)
    risks = belief.expect(lambda g: fixed(estimate, g))
    of_risk = grid.settle(risks, 0.0, tolerance)
    size = jnp.abs(estimate) + target.size
    own_error = found.error + jnp.abs(shifts[tail.subset]) + table_error * size + target.jump_error
    own_error = jax.lax.stop_gradient(jnp.where(certain, 0.0, own_error))
    risk_error = found.risk_error + jnp.abs(risks[of_risk.subset] - risks[1])
    cause = worst(
        target.cause,
        when(~tail.is_steady, Cause.HEAVY_TAIL),
        when(~(own_error <= tolerance * size), Cause.COARSE_RULE),
        when(target.jump_error > tolerance * size, Cause.JUMPING_TARGET),
    )
    risk_stands = certain | (of_risk.is_steady & (risk_error <= 10 * tolerance * jnp.abs(least)))
    if loss.roughness.jump:
        value, least = without_gradient(
            (value, least),
            f"an estimate under {loss!r} cannot be differentiated: the loss jumps. Smooth the step, for "
            "example with jax.nn.sigmoid.",
        )
    answer = Estimate.of(cause, value, jnp.where(risk_stands, least, jnp.nan), error=own_error)
    return _checked(answer.trimmed(risk), target.cause, error, tolerance, table_error <= 0.3 * tolerance)


@stage
def _prediction(nodes: Any, *, question: AskPrediction, tolerance: Real) -> Checked:
    grid, tolerance = nodes.grid, _reachable(tolerance)
    weights = jnp.where(grid.holds(len(grid.totals) - 1), grid.weights, 0.0)

    def error(chances: Real) -> Real:
        return grid.settle(grid.sums(grid.weights * chances) / grid.totals, 0.0, tolerance).error

    ends, errors = predicted(question, nodes.points, weights, error)
    is_fine = errors.max() <= tolerance
    interval = Interval.of(worst(nodes.cause, when(~is_fine, Cause.COARSE_RULE)), *ends)
    return _checked(interval, nodes.cause, nodes.error, tolerance, is_fine)
