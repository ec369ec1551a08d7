"""The trapezoid rule for one to three free parameters.

The first coordinate's nodes lie along the posterior's ridge (see `inference/ridge.py`). At each of them the
next coordinate's lie about its own conditional mode, and so on, so the grid follows a curved posterior. A
*row* is the nodes of the last coordinate, with the others fixed. Each axis reaches to where the log density
has fallen by the rule's *depth*, in steps that grow towards the tails.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.likelihood import Likelihood, Parameterisation
from weibull_jax.inference.quadrature.grid import BULK, DEEP_RIM, WeightGrid
from weibull_jax.inference.quadrature.nested_distribution import Links, NodeDistribution
from weibull_jax.inference.quadrature.quantiles import TargetDistribution
from weibull_jax.inference.quadrature.rule import Nodes, SharedNodes, TabulatingRule
from weibull_jax.inference.ridge import Ridge, Walk, follow
from weibull_jax.inference.search import log_posterior
from weibull_jax.inference.survey import Survey
from weibull_jax.model.conditional import Conditional
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Codes, has_value
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.derivatives import Coordinates, Field
from weibull_jax.numerics.elementary import computed_once, log
from weibull_jax.numerics.pytrees import Real, Whole, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.numerics.trapezoid import Axis, draw_from_nodes
from weibull_jax.runtime.lanes import current_lanes
from weibull_jax.runtime.stages import dense_stage, is_tracing, light_stage, may_be_differentiated, stage

_NODES_AT_ONCE = 2**13  # of one sample: few enough to stay in the processor's cache
_MOST_MISSED = 1e-8  # of the mass, in modes that have no nodes near them


class NestedRule(TabulatingRule):
    """A nested trapezoid rule of one size.

    Attributes:
        counts: The number of nodes along each axis, outermost first.
        depth: How far below its peak the log density is followed.
        stretch: How fast the steps grow towards the tails.
        swaps: Whether to exchange the inner two of three coordinates. That serves a target that hardly
            changes along the usual rows.
    """

    counts: tuple[int, ...] = static()
    depth: float = static()
    stretch: float = static()
    swaps: bool = static(default=False)

    @property
    def order(self) -> tuple[int, ...]:
        """The coordinate that each axis moves."""
        return (0, 2, 1) if self.swaps else tuple(range(len(self.counts)))

    @property
    def planes(self) -> int:
        return self.counts[0] if len(self.counts) == 3 else 1

    @property
    def is_deep(self) -> bool:
        """Whether it can tell a heavy tail. If not, it passes on any answer that its border nodes move."""
        return self.depth > DEEP_RIM

    def size(self, likelihood: Any) -> int:
        return math.prod(self.counts)

    def nodes(self, likelihood: Any, prior: Prior) -> "NestedNodes":
        survey, plain = likelihood.survey, likelihood._with(survey=None)
        return _nodes(
            plain, survey._with(ridges=None), self._rows(plain, survey, prior), prior=prior, rule=self
        )

    def nodes_for_all(self, likelihoods: Sequence[Any], priors: Sequence[Prior]) -> SharedNodes:
        """The nodes suit the first improper prior, as likely to be the vaguest, or else the first of all.

        Beside a much stronger one, the others fail their checks and go on to nodes of their own.
        """
        first = next((i for i, prior in enumerate(priors) if not prior.is_proper), 0)
        plain, survey = likelihoods[first]._with(survey=None), likelihoods[first].survey
        x, log_weights = _weighed(
            plain, survey, self._rows(plain, survey, priors[first]), priors[first], self
        )
        log_priors = [survey.transform.log_prior(prior, x) for prior in priors]
        logs = [
            log_weights + (0.0 if i == first else own - log_priors[first]) for i, own in enumerate(log_priors)
        ]
        weights = computed_once([jnp.exp(each - each.max()) for each in logs])
        is_smooth = not (plain.is_rough or any(prior.is_rough for prior in priors))
        return SharedNodes.of(
            survey.transform.point(x),
            WeightGrid.of(weights[first], None, is_smooth, True, planes=self.planes),
            weights,
            [each.survey.cause for each in likelihoods],
            [has_value(survey.cause) & (each.survey.missed_share(x) < _MOST_MISSED) for each in likelihoods],
        )

    def draws(self, likelihood: Any, prior: Prior, stream: Stream, count: int) -> Point:
        rows = self._rows(likelihood._with(survey=None), likelihood.survey, prior)
        return _draws(likelihood, rows, stream, prior=prior, rule=self, count=count)

    def sources(
        self, nodes: Any, likelihood: Any, prior: Prior, target: Target, form: Target
    ) -> tuple[Any, Any]:
        """A target is cut along the innermost axis on which it depends."""
        transform, axis = likelihood.transform, len(self.counts) - 1
        if target.reads is not None and set(target.reads) <= set(likelihood.space.names):
            moving = transform.moved_by(target.reads)
            axis = max((axis for axis, i in enumerate(self.order) if transform.names[i] in moving), default=0)
        elif isinstance(target, Conditional) and not is_tracing():  # as when a ratio cancels the intercept
            lanes = current_lanes()
            axis = int(np.atleast_1d(_moving_axis(nodes, target=form))[: lanes.count if lanes else 1].max())
        return _links(nodes, target=form, axis=axis), None

    def _rows(self, likelihood: Likelihood, survey: Any, prior: Prior) -> "_Rows":
        """Place the nodes of all axes but the last."""
        if len(self.counts) == 1:
            return _only_row(survey.transform, survey.steps)
        rows = _along(survey.ridges, rule=self, axis=0)
        if len(self.counts) == 2:
            return rows
        if not self.is_deep:
            return _across(likelihood, survey._with(ridges=None), rows, prior=prior, rule=self)
        walks = _inner_walks(
            survey.cause, survey.transform, rows.x, is_strict=not prior.is_rough, moved=self.order[1]
        )
        return _along_each(
            rows, follow(log_posterior(prior), (likelihood, survey.transform), walks), rule=self
        )


class NestedNodes(Nodes):
    points: Point
    counts: tuple[int, ...] = static()

    def distribution(self, source: Links, shared: None, target: Target) -> TargetDistribution:
        return NodeDistribution(self, source, target)


class _Rows(NamedTuple):
    """For each row: a point near its peak, its sd there, and the log of its width along the other axes."""

    x: Real
    sds: Real
    log_widths: Real


@light_stage
def _only_row(transform: Parameterisation, steps: Real) -> _Rows:
    return jax.lax.stop_gradient(_Rows(transform.origin[None], steps[0], 0 * steps[0]))


@stage
def _along(ridges: Ridge, *, rule: NestedRule, axis: int) -> _Rows:
    """Lay nodes along the ridge of one coordinate, which was followed downwards and upwards."""
    reach = jax.vmap(lambda ridge: ridge.reach(rule.depth))(ridges)
    # Under a tail far longer than a normal one, the axis stretches more, to keep its steps short in the bulk.
    # A normal density falls by 4.5 in three sds, so `normal` is the reach that one would need.
    normal = jax.vmap(lambda ridge: ridge.reach(4.5))(ridges).min() * math.sqrt(rule.depth / 4.5)
    stretch = rule.stretch + jnp.clip(jnp.nan_to_num(jnp.log(reach.mean() / (1.3 * normal))), 0.0, 5.0)
    laid = Axis.reaching(jnp.zeros_like(reach[0]), reach[0], reach[1], None, rule.counts[axis], stretch)
    offsets = laid.nodes()
    x, sds = jax.vmap(lambda ridge: ridge.at(jnp.abs(offsets)))(ridges)
    moved = rule.order[axis]
    x = jnp.where(offsets[:, None] < 0, x[0], x[1])
    x = jnp.where(np.arange(x.shape[1]) == moved, (ridges.x[0, 0, moved] + offsets)[:, None], x)
    return _Rows(x, jnp.where(offsets < 0, sds[0], sds[1]), jnp.log(laid.widths()))


@light_stage
def _inner_walks(
    cause: Codes, transform: Parameterisation, points: Real, *, is_strict: bool, moved: int
) -> Walk:
    """Return walks both ways along the middle coordinate, from each node of the first."""

    def walk(x: Coordinates, side: Real) -> Walk:
        direction, held = side * floats(np.eye(3)[moved]), np.array([True, False, False])
        return Walk.starting(
            x, direction, held, transform.has_unit, is_strict, ~has_value(cause), finds_summit=True
        )

    return jax.vmap(walk)(jnp.repeat(points, 2, 0), floats(np.tile([-1.0, 1.0], len(points))))


@stage
def _along_each(outer: _Rows, ridges: Ridge, *, rule: NestedRule) -> _Rows:
    """Lay the middle axis along the ridges of those walks."""
    pairs = jax.tree.map(lambda part: part.reshape(-1, 2, *part.shape[1:]), ridges)
    inner = jax.vmap(lambda pair: _along(pair, rule=rule, axis=1))(pairs)
    inner = inner._replace(log_widths=inner.log_widths + outer.log_widths[:, None])
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:]), inner)


@dense_stage
def _across(likelihood: Likelihood, survey: Survey, outer: _Rows, *, prior: Prior, rule: NestedRule) -> _Rows:
    """Lay the middle axis on a straight line, the way that the posterior leans at its mode.

    That costs far less than following each ridge, and serves a posterior that is nearly normal.
    """
    log_density, steps = survey.fixed_density(likelihood, prior), jax.lax.stop_gradient(survey.steps)
    lean = steps[1] / steps[1, 1]

    def along(moves: Real) -> Coordinates:  # with axes (move, row)
        return outer.x[None, :, 0], *(outer.x[:, i] + lean[i] * moves for i in (1, 2))

    sds = outer.sds * steps[1, 1] / steps[2, 2]
    centre, reach = _extent(lambda moves: log_density(along(moves)), 0 * sds, sds, rule)
    laid = Axis.reaching(centre, reach[0], reach[1], None, rule.counts[1], rule.stretch)
    x = jnp.stack(jnp.broadcast_arrays(*along(laid.nodes().T))).T.reshape(-1, 3)
    log_widths = jnp.log(laid.widths()) + outer.log_widths[:, None]
    return _Rows(x, jnp.repeat(outer.sds, rule.counts[1]), log_widths.ravel())


@light_stage
def _moving_axis(nodes: NestedNodes, *, target: Target) -> Whole:
    """Return the innermost axis along which the link changes, near the heaviest node."""
    weights = nodes.grid.weights
    links = jnp.broadcast_to(target.link(nodes.points), weights.shape).ravel()
    strides = np.array([math.prod(nodes.counts[axis + 1 :]) for axis in range(len(nodes.counts))])
    heaviest = jnp.argmax(weights)
    near = links[heaviest + strides[:, None] * np.array([-2, -1, 1, 2])]
    changes = jnp.abs(near - links[heaviest]).max(1)
    moves = changes > by_precision(1e-9, 1e-4) * changes.max()
    return jnp.where(has_value(nodes.cause) & moves, np.arange(len(strides)), 0).max()


@stage
def _links(nodes: NestedNodes, *, target: Target, axis: int) -> Links:
    links = jnp.broadcast_to(target.link(nodes.points), nodes.grid.weights.shape)
    return Links.of(nodes.grid.weights, links, nodes.counts, axis)


@dense_stage
def _nodes(
    likelihood: Likelihood, survey: Survey, rows: _Rows, *, prior: Prior, rule: NestedRule
) -> NestedNodes:
    x, log_weights = _weighed(likelihood, survey, rows, prior, rule)
    top = jax.lax.stop_gradient(log_weights.max())
    weights, depth = jnp.exp(log_weights - top), jax.lax.stop_gradient(top - log_weights)
    is_smooth = not (prior.is_rough or likelihood.is_rough)
    # The nodes hold the whole posterior if they miss no mode and, in a deep rule, their border is deep.
    is_whole = survey.missed_share(x) < _MOST_MISSED
    if rule.is_deep:
        index = jnp.indices(rule.counts).reshape(-1, *weights.shape)
        on_rim = ((index == 0) | (index == jnp.array(rule.counts)[:, None, None] - 1)).any(0)
        is_whole &= jnp.where(on_rim, depth, jnp.inf).min() > BULK - 2
        depth = jnp.where(on_rim, jnp.maximum(depth, DEEP_RIM), depth)
    grid = WeightGrid.of(weights, depth if rule.is_deep else None, is_smooth, True, planes=rule.planes)
    error = jnp.where(is_whole, grid.error, jnp.inf)
    return NestedNodes(
        survey.cause, error, top + jnp.log(weights.sum()), grid, survey.transform.point(x), rule.counts
    )


def _weighed(
    likelihood: Likelihood, survey: Survey, rows: _Rows, prior: Prior, rule: NestedRule
) -> tuple[Coordinates, Real]:
    """Return the nodes' coordinates and log weights, with axes (row, column)."""
    log_density = survey.fixed_density(likelihood, prior)
    inner = rule.order[-1]

    def beside_outer(last: Real, new_axis: int) -> Coordinates:
        return tuple(
            last if i == inner else jnp.expand_dims(part, new_axis) for i, part in enumerate(rows.x.T)
        )

    centre, reach = _extent(lambda last: log_density(beside_outer(last, 0)), rows.x[:, inner], rows.sds, rule)
    axis = Axis.reaching(centre, reach[0], reach[1], None, rule.counts[-1], rule.stretch)
    x = beside_outer(axis.nodes(), 1)
    found = _in_blocks(log_density, x)
    if may_be_differentiated():  # a node at which the density overflows must put no NaN in a gradient
        counts = found > found.max() - 200
        x = tuple(
            jnp.where(counts, part, safe)
            for part, safe in zip(x, jax.lax.stop_gradient(survey.transform.origin), strict=True)
        )
        found = jnp.where(counts, survey.log_density(likelihood, prior, x), -jnp.inf)
    found += rows.log_widths[:, None] + log(axis.widths())
    return x, jnp.where(jnp.isnan(found), -jnp.inf, found)


def _in_blocks(f: Field, x: Coordinates) -> Real:
    """Evaluate f a few rows at a time, to stay in the processor's cache."""
    rows, columns = jnp.broadcast_shapes(*(part.shape for part in x))
    size = next(
        size for size in range(min(max(_NODES_AT_ONCE // columns, 1), rows), 0, -1) if rows % size == 0
    )
    if size == rows:
        return f(x)
    return jax.lax.map(f, tuple(part.reshape(-1, size, part.shape[1]) for part in x)).reshape(rows, columns)


def _extent(f: Callable[[Real], Real], centre: Real, sd: Real, rule: NestedRule) -> tuple[Real, Real]:
    """Return each row's peak, and the distance on each side at which it has fallen to the rule's depth.

    Each turn looks at five points of a row. A parabola through the middle three moves the peak. The outer two
    give a secant's step for the log of the fall against the log of the distance. Values cost far less than
    derivatives, to compile and to run.

    The rows lie along the last axis, in the points that `f` takes too, since a CPU vectorises only that one.
    """
    sides, near = floats([[-1.0], [1.0]]), floats([[-0.5], [0.0], [0.5]])

    def turn(_: int, state: tuple[Real, ...]) -> tuple[Real, ...]:
        # `at` is the log distance on each side, and an excess is the log of the fall there over the depth.
        centre, sd, at, before, before_excess = state
        values = f(computed_once(centre + jnp.concatenate([sd * near, sides * jnp.exp(at)])))
        (left, middle, right), top = values[:3], values[:3].max(0)
        excess = log(jnp.clip(jnp.nan_to_num((top - values[3:]) / rule.depth, nan=100.0), 0.01, 100.0))
        slope = jnp.clip(jnp.nan_to_num((excess - before_excess) / (at - before), nan=2.0), 0.5, 20.0)
        after = at - jnp.clip(excess / slope, -1.5, 2.0)

        curvature = 4 * (2 * middle - left - right)  # in the present sd, so 1 if that is right
        is_curved = (curvature > 0) & (curvature < jnp.inf)
        uphill = jnp.where(right > left, 1.0, -1.0) * (top > middle)
        move = jnp.where(is_curved, jnp.clip((right - left) / curvature, -3.0, 3.0), 0.5 * uphill)
        # A peak that is near enough stays, so that the last turn's values still serve the secants.
        move = jnp.where(jnp.abs(move) < 0.3, 0.0, move)
        scale = jnp.where(
            is_curved, jnp.clip(jax.lax.rsqrt(curvature), 0.25, 2.0), jnp.where(curvature <= 0, 2.0, 0.5)
        )
        ends = jnp.maximum(jnp.exp(after) - sides * move * sd, 0.3 * jnp.exp(after))
        return centre + move * sd, sd * scale, log(ends), jnp.where(move == 0, at, jnp.nan), excess

    # At two standard deviations the fall is taken to be a normal's.
    first = log(2 * sd) + 0 * sides
    begin = centre, sd, first + 0.5 * math.log(rule.depth / 2), first, math.log(2 / rule.depth) + 0 * first
    centre, _, at, *_ = jax.lax.fori_loop(0, 7 if rule.is_deep else 2, turn, begin)
    return centre, jnp.exp(at)


@stage
def _draws(
    likelihood: Any, rows: _Rows, stream: Stream, *, prior: Prior, rule: NestedRule, count: int
) -> Point:
    x, log_weights = jax.lax.stop_gradient(_weighed(likelihood, likelihood.survey, rows, prior, rule))
    weights = jnp.exp(log_weights - log_weights.max())
    u = stream.uniform((1 + len(x)) * count).reshape(-1, count)
    return likelihood.survey.transform.point(draw_from_nodes(weights, x, rule.counts, u))
