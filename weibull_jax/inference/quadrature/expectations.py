"""A target's values at a rule's nodes, and the expectations that a loss takes over them.

`SubsetExpectation` takes each expectation on all of the grid's subsets of nodes at once (see `grid.py`), so
that a loss gives one estimate for each, and these can be compared. It carries no derivatives.
`GradientExpectation` repeats the work on the one subset that was chosen, only to supply those.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from weibull_jax.decision.expectation import Expectation
from weibull_jax.decision.minimiser import BayesEstimate, LossFunction, search_scale
from weibull_jax.inference.answers import overflow
from weibull_jax.inference.quadrature.grid import WeightGrid
from weibull_jax.model.any_target import AnyTarget
from weibull_jax.model.point import Point
from weibull_jax.model.status import Codes, worst
from weibull_jax.model.targets import FunctionTarget, Target
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import derivative, with_slope
from weibull_jax.numerics.elementary import computed_once, log
from weibull_jax.numerics.pytrees import Mask, Module, OneOf, Real, Whole
from weibull_jax.numerics.roots import find_root, implicit_root
from weibull_jax.runtime.stages import stage
from weibull_jax.tracing.switches import switches

_MOST_STEPS = 25


class Values(Module):
    """A target at every node.

    Attributes:
        centre: A value in the bulk, which steadies sums and starts searches.
        spread: A rough distance from it within the bulk. It is 0 if the target is certain.
        core: The least and the greatest value near the peak.
        size: What errors are measured against, beside the answer: the spread, if the target may be 0.
        is_smooth: Whether the target has no corner or jump.
        jump_error: A bound on what the target's jumps between nodes do to its mean.
        cause: The posterior's status code, or that of a target that overflows.
    """

    values: Real
    centre: Real
    spread: Real
    core: Real
    size: Real
    is_smooth: Mask
    jump_error: Real
    cause: Codes


@stage
def target_values(nodes: Any, *, target: Target) -> Values:
    return values_at(lambda: nodes.points, nodes.grid, nodes.cause, OneOf.of(target))


def values_at(points: Callable[[], Point], grid: WeightGrid, cause: Codes, target: OneOf) -> Values:
    """Return a target at the nodes, with its summaries. `points` builds the nodes' distributions."""

    def at_nodes(target: Target) -> Real:
        if isinstance(target, AnyTarget):
            return target.apply(at_nodes)
        return jnp.broadcast_to(target.at(points()), weights.shape)

    def checks(target: Target) -> tuple[Real, Mask, Real, Codes]:
        jump_error = jnp.zeros_like(centre)
        if type(target) is FunctionTarget and target.roughness.jump:
            jump_error = _jump_error(*jax.lax.stop_gradient((points(), values, weights, target)))
        elif target.roughness.jump:  # its breaks cannot be placed
            jump_error += jnp.inf
        size, is_smooth = (
            jnp.where(target.may_be_zero, spread, 0.0),
            jnp.asarray(not target.roughness.is_rough),
        )
        return size, is_smooth, jump_error, worst(cause, overflow(target, centre))

    weights = grid.weights
    values = target.apply(at_nodes)
    # A user's target may be flat at all but a few nodes, and adaptive nodes are too uneven to thin.
    is_thinned = grid.is_trapezoid and not any(isinstance(each.form, FunctionTarget) for each in target.kinds)
    few = [grid.thinned(part, 7) if is_thinned else part for part in (values, weights)]
    centre, spread = grid.centre_and_spread(values, is_thinned)
    near = jnp.where(few[1] > 1e-4 * few[1].max(), jax.lax.stop_gradient(few[0]), centre)
    return Values(values, centre, spread, jnp.stack([near.min(), near.max()]), *target.apply(checks))


def _jump_error(points: Point, values: Real, weights: Real, target: FunctionTarget) -> Real:
    """Sum the weight times the change between neighbours on different branches of the target."""
    arguments = [jnp.broadcast_to(points.value(name), values.shape) for name in target.names]
    signs = jax.vmap(jax.vmap(lambda *point: switches(target.function, *point)))(*arguments) > 0

    def down_columns(signs: Mask, values: Real, weights: Real) -> Real:
        heavier = jnp.maximum(weights[1:], weights[:-1])
        crossed = (signs[1:] != signs[:-1]).any(-1) & (heavier > 1e-20 * weights.max())
        return jnp.where(crossed, heavier * jnp.abs(values[1:] - values[:-1]), 0.0).sum()

    total = down_columns(signs, values, weights) + down_columns(signs.swapaxes(0, 1), values.T, weights.T)
    return total / weights.sum()


class _NodeExpectation(Expectation):
    def __init__(self, grid: WeightGrid, target: Values) -> None:
        self.grid, self.values, self.centre, self.spread = grid, target.values, target.centre, target.spread
        self.core = target.core

    def log_power(self, power: Real) -> Real:
        return self._log_mean_exp(lambda g: power * log(g * (1 / self.centre)))

    def log_mgf(self, rate: Real) -> Real:
        return self._log_mean_exp(lambda g: rate * (g - self.centre))

    def _log_mean_exp(self, exponent: Callable[[Real], Real]) -> Real:
        # A large exponent is shifted, against overflow. Otherwise expm1 keeps the digits of a small one.
        largest = jax.lax.stop_gradient(exponent(self.core).max())
        large = largest > 50.0
        shift = jnp.where(large, largest, 0.0)

        def term(g: Real) -> Real:
            x = exponent(g) - shift
            is_small = ~large & (jnp.abs(x) <= by_precision(1e-3, 0.05))
            y = jnp.where(is_small, x, 0.0)
            series = y * (1 + y * (1 / 2 + y * (1 / 6 + y / 24)))
            return jnp.where(is_small, series, jnp.exp(x) - ~large)

        mean = self.expect(term)
        return jnp.where(
            large, shift + jnp.log(jnp.where(large, mean, 1.0)), jnp.log1p(jnp.where(large, 0.0, mean))
        )


class _Newton(NamedTuple):
    """The search for a minimum: `z` is the estimate on the search scale, and `values` each subset's."""

    z: Real
    subset: Whole
    values: Real
    steps: Whole
    converged: Mask


class SubsetExpectation(_NodeExpectation):
    """Each expectation is a vector, with one element for each subset. It carries no derivative."""

    def __init__(self, grid: WeightGrid, target: Values, tolerance: Real) -> None:
        super().__init__(*jax.lax.stop_gradient((grid, target)))
        self.size, self.is_smooth, self.tolerance = target.size, target.is_smooth, tolerance

    def expect(self, f: Callable[[Real], Real]) -> Real:
        terms = f(self.values) if self.grid.depth is not None else computed_once(f(self.values))
        return self.grid.sums(self.grid.weights * terms, self.is_smooth) / self.grid.totals

    def log_power(self, power: Real) -> Real:
        def term(g: Real) -> Real:
            ratio = jnp.where(power < 0, self.centre, g) / jnp.where(power < 0, g, self.centre)
            return jnp.where(ratio >= 0, jnp.where(abs(power) == 2, ratio * ratio, ratio) - 1, jnp.nan)

        # The usual powers need no logarithm and no exponential, which are most of the cost.
        is_usual, general = (abs(power) == 1) | (abs(power) == 2), super().log_power
        return jax.lax.cond(is_usual, lambda: jnp.log1p(self.expect(term)), lambda: general(power))

    def minimise(self, loss: LossFunction) -> BayesEstimate:
        """Find the minimum on one subset. One of Newton's steps from there gives that of each other.

        So a tail in which the expected loss explodes shows at once, and no search follows it there.
        """
        grid, estimate_at, certain = self.grid, search_scale(loss, self.centre, self.spread), self.spread == 0

        def slope(z: Real, g: Real) -> Real:
            return derivative(lambda z: loss(estimate_at(z), g))(z)

        def step(s: _Newton) -> _Newton:
            slopes, second_derivatives = with_slope(lambda z: slope(z, self.values), s.z)
            curvature = (
                jnp.where(grid.holds(s.subset), grid.weights * second_derivatives, 0.0).sum()
                / grid.totals[s.subset]
            )
            moves = -self.expect(lambda _: slopes) / jnp.where(curvature > 0, curvature, jnp.nan)
            estimate, rate = with_slope(estimate_at, s.z)
            subset, is_steady, doubt = grid.settle(estimate + rate * moves, self.size, self.tolerance)
            move = moves[subset]
            # The error left is the move's square. An estimate that the tail moves needs few digits.
            near = move**2 < 0.01 * jnp.where(is_steady, self.tolerance, jnp.fmax(doubt, self.tolerance))
            is_last = near | jnp.isnan(move)
            return _Newton(
                s.z + jnp.clip(move, -2.0, 2.0), subset, estimate + rate * moves, s.steps + 1, is_last
            )

        few, weights = self._outline()

        def balance(z: Real) -> Real:  # in logs, where even an exponential loss is nearly linear
            terms = weights * slope(z, few)
            up, down = (jnp.maximum(side * terms, 0.0).sum() for side in (1, -1))
            return jnp.where(certain | (up == down), jnp.where(certain, z, 0.0), jnp.log(up / down))

        start, found = find_root(balance, tolerance=1e-3)
        begin = _Newton(start, jnp.int32(0), jnp.nan * grid.totals, jnp.int32(0), certain | ~found)
        end = jax.lax.while_loop(lambda s: ~s.converged & (s.steps < _MOST_STEPS), step, begin)
        estimate = jnp.where(certain, self.centre, estimate_at(end.z))
        risks = self.expect(lambda g: loss(estimate, g))
        # `convex` says whether the steps converged; where no root exists, that is the answer.
        converged = end.converged & (certain | ~found | jnp.isfinite(end.z))
        return BayesEstimate(jnp.where(certain, self.centre, end.values), risks, converged)

    def _outline(self) -> tuple[Real, Real]:
        """Return a few weighted values of the core, and its extremes, on which a steep loss hangs."""
        weights = jnp.where(self.grid.holds(0), self.grid.weights, 0.0)
        values = jnp.where(weights > 0, self.values, self.centre)
        few, shares = self.grid.thinned(values, 11).ravel(), self.grid.thinned(weights, 11).ravel()
        shares *= weights.size / shares.size
        if self.grid.depth is None:
            return few, shares
        ends = jnp.stack([values.argmin(), values.argmax()])
        return jnp.append(few, values.ravel()[ends]), jnp.append(shares, weights.ravel()[ends])


class GradientExpectation(_NodeExpectation):
    """Expectations on one subset alone: a tail that overflows in another would put NaN in a gradient."""

    def __init__(self, grid: WeightGrid, target: Values, subset: Whole, estimate: Real) -> None:
        super().__init__(grid, target)
        inside = grid.holds(subset)
        huge = by_precision(1e290, 1e34)  # a loss may take such values as infinite, but its slope may not
        values = jnp.where(jnp.abs(target.values) < huge, target.values, jnp.sign(target.values) * huge)
        self.values = jnp.where(inside, values, target.centre)
        self.weights, self.estimate = jnp.where(inside, grid.weights, 0.0), estimate

    def expect(self, f: Callable[[Real], Real]) -> Real:
        return (self.weights * f(self.values)).sum() / self.weights.sum()

    def minimise(self, loss: LossFunction) -> BayesEstimate:
        def risk(estimate: Real) -> Real:
            return self.expect(lambda g: loss(estimate, g))

        value, _ = implicit_root(derivative(risk), self.estimate, lambda _, start: (start, jnp.asarray(True)))
        return BayesEstimate(value, risk(value))
