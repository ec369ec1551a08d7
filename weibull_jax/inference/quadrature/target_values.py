"""A target's values at a rule's nodes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.inference.answers import overflow
from weibull_jax.inference.quadrature.expectations import Values
from weibull_jax.inference.quadrature.grid import WeightGrid
from weibull_jax.model.any_target import AnyTarget
from weibull_jax.model.point import Point
from weibull_jax.model.status import Codes, worst
from weibull_jax.model.targets import FunctionTarget, Target
from weibull_jax.numerics.pytrees import Mask, Real
from weibull_jax.runtime.stages import stage
from weibull_jax.tracing.switches import switches


@stage
def target_values(nodes: Any, *, target: Target) -> Values:
    return values_at(lambda: nodes.points, nodes.grid, nodes.cause, target)


@stage
def row_values(weights: Real, points: Point, cause: Codes, *, target: Target) -> tuple[WeightGrid, Values]:
    """Return a grid with one node for each row, and the values there of a target that is fixed in a row."""
    grid = WeightGrid.of(weights.sum(-1)[None], None, True, True)
    return grid, values_at(lambda: points, grid, cause, target)


def values_at(points: Callable[[], Point], grid: WeightGrid, cause: Codes, target: Target) -> Values:
    """Return the target at the nodes, with its summaries. `points` builds the nodes' distributions."""

    def at_nodes(target: Target) -> Real:
        return jnp.broadcast_to(target.at(points()), weights.shape)

    weights = grid.weights
    values = target.apply(at_nodes) if isinstance(target, AnyTarget) else at_nodes(target)
    # A user's target may be flat at all but a few nodes, and adaptive nodes are too uneven to thin.
    is_thinned = grid.is_trapezoid and not isinstance(target.form, FunctionTarget)
    few = [grid.thinned(part, 7) if is_thinned else part for part in (values, weights)]
    centre, spread = grid.centre_and_spread(values, is_thinned)
    near = jnp.where(few[1] > 1e-4 * few[1].max(), jax.lax.stop_gradient(few[0]), centre)
    core = jnp.stack([near.min(), near.max()])
    jump_error = jnp.zeros_like(centre)
    if type(target) is FunctionTarget and target.roughness.jump:
        jump_error = _jump_error(*jax.lax.stop_gradient((points(), values, weights, target)))
    elif target.roughness.jump:  # its breaks cannot be placed
        jump_error += jnp.inf
    size = jnp.where(target.may_be_zero, spread, 0.0)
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
