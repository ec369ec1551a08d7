"""The trapezoid rule for one to three free parameters. Each inner axis is about its conditional mode."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.ndimage import map_coordinates

from weibull_jax.families.generic.distribution import Links, NodeDistribution
from weibull_jax.families.generic.maximum import RowMaximum
from weibull_jax.families.generic.point import FamilyPoint
from weibull_jax.families.generic.ridge import follow
from weibull_jax.families.generic.survey import Survey, log_posterior, surveyed
from weibull_jax.inference.quadrature.grid import BULK, DEEP_RIM, WeightGrid
from weibull_jax.inference.quadrature.quantiles import TargetDistribution
from weibull_jax.inference.quadrature.rule import Nodes, Rule
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import has_value
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.derivatives import Coordinates, Field, covariance_columns
from weibull_jax.numerics.maximise import climb
from weibull_jax.numerics.pytrees import Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.numerics.trapezoid import Axis
from weibull_jax.runtime.stages import may_be_differentiated, stage

_MOST_IN_TURN = 256  # rows of data. With more, too few nodes are held at once to repay the loop
_NUMBERS_AT_ONCE = 2**16  # nodes times rows of data, for one sample


class NestedRule(Rule):
    """`counts` are the nodes along each axis, outermost first. It reaches to `depth` below the peak.

    Only one that `is_deep` can tell a heavy tail. The others pass on any answer that their rim moves.
    """

    counts: tuple[int, ...] = static()
    depth: float = static()
    stretch: float = static()

    @property
    def is_deep(self) -> bool:
        return self.depth > DEEP_RIM

    def size(self, likelihood: Any) -> int:
        return math.prod(self.counts)

    def nodes(self, likelihood: Any, prior: Prior) -> "NestedNodes":
        return _nodes(likelihood, surveyed(likelihood, prior=prior), prior=prior, rule=self)

    def source_key(self, likelihood: Any, target: Target) -> Hashable:
        return id(target)

    def sources(self, nodes: Any, likelihood: Any, prior: Prior, target: Target) -> tuple[Any, Any]:
        """A target is cut along the innermost axis on which it depends."""
        names, reads = likelihood.transform.names, target.reads
        is_told = reads is not None and set(reads) <= set(likelihood.space.names)
        axis = max((i for i, name in enumerate(names) if not is_told or name in (reads or ())), default=0)
        return _links(nodes, target=target, axis=axis), None


class NestedNodes(Nodes):
    points: FamilyPoint
    counts: tuple[int, ...] = static()

    def distribution(self, source: Links, shared: None, target: Target) -> TargetDistribution:
        return NodeDistribution(self, source, target)


class _Placed(NamedTuple):
    """Each coordinate's nodes, with one more axis than the one before, and the log of each node's volume."""

    x: Coordinates
    log_volumes: Real


@stage
def _links(nodes: NestedNodes, *, target: Target, axis: int) -> Links:
    links = jnp.broadcast_to(target.link(nodes.points), nodes.grid.weights.shape)
    return Links.of(nodes.grid.weights, links, nodes.counts, axis)


@stage
def _nodes(likelihood: RowMaximum, survey: Survey, *, prior: Prior, rule: NestedRule) -> NestedNodes:
    x, log_weights = _weighed(likelihood, survey, prior, rule)
    top = jax.lax.stop_gradient(log_weights.max())
    weights, depth = jnp.exp(log_weights - top), jax.lax.stop_gradient(top - log_weights)
    planes, is_smooth = rule.counts[0] if len(rule.counts) == 3 else 1, not prior.is_rough
    is_whole = survey.missed_share(x) < 1e-8
    if rule.is_deep:
        index = jnp.indices(rule.counts).reshape(-1, *weights.shape)
        on_rim = ((index == 0) | (index == jnp.array(rule.counts)[:, None, None] - 1)).any(0)
        is_whole &= jnp.where(on_rim, depth, jnp.inf).min() > BULK - 2
        depth = jnp.where(on_rim, jnp.maximum(depth, DEEP_RIM), depth)
    grid = WeightGrid.of(weights, depth if rule.is_deep else None, is_smooth, True, planes=planes)
    points = survey.transform.point(x)
    points = points._with(values={name: jnp.atleast_2d(value) for name, value in points.values.items()})
    error = jnp.where(is_whole, grid.error, jnp.inf)
    return NestedNodes(survey.cause, error, top + jnp.log(weights.sum()), grid, points, rule.counts)


def _weighed(
    likelihood: RowMaximum, survey: Survey, prior: Prior, rule: NestedRule
) -> tuple[Coordinates, Real]:
    """Return the nodes' coordinates and log weights, with axes (row, column)."""
    still = jax.lax.stop_gradient((likelihood, prior, survey.transform))
    mode = jax.lax.stop_gradient(survey.transform.unbounded)
    # Searches stop at once on NaN, so a posterior that does not exist holds up no batch.
    start = tuple(jnp.where(has_value(survey.cause), part, jnp.nan) for part in mode)
    rows = max(_NUMBERS_AT_ONCE // likelihood.rows.size, 1)
    placed = _place(
        log_posterior(*still), start, survey.columns[0], rule.counts, rule, not prior.is_rough, rows
    )
    columns = rule.counts[-1]
    outer = [
        jnp.broadcast_to(
            part.reshape(*part.shape, *[1] * (len(rule.counts) - 1 - part.ndim)), rule.counts[:-1]
        )
        for part in placed.x[:-1]
    ]
    x = (*(part.reshape(-1, 1) for part in outer), placed.x[-1].reshape(-1, columns))

    def log_densities(f: Field, x: Coordinates) -> Real:
        def row(x: Coordinates) -> Real:
            shared = [
                len(part) == 1 for part in x
            ]  # a row computes once what its outer parameters alone give
            parts = tuple(part[0] if one else part for part, one in zip(x, shared, strict=True))
            return jax.vmap(f, (tuple(None if one else 0 for one in shared),))(parts)

        return _each(row, x, rows // columns)

    in_turn = still[0]._with(rows=still[0].rows._with(in_turn=still[0].rows.size <= _MOST_IN_TURN))
    found = log_densities(log_posterior(in_turn, *still[1:]), x)
    if may_be_differentiated():  # a node at which the density overflows must put no NaN in a gradient
        counts = found > found.max() - 200
        x = tuple(jnp.where(counts, part, safe) for part, safe in zip(x, mode, strict=True))
        found = jnp.where(
            counts, log_densities(log_posterior(likelihood, prior, survey.transform), x), -jnp.inf
        )
    found += placed.log_volumes.reshape(-1, columns)
    return x, jnp.where(jnp.isnan(found), -jnp.inf, found)


def _each(f: Any, parts: Any, at_once: int) -> Any:
    """Map over the first axis, in equal blocks of at most about this many."""
    count = len(jax.tree.leaves(parts)[0])
    size = next(size for size in range(min(max(at_once, 1), count), 0, -1) if count % size == 0)
    if size == count:
        return jax.vmap(f)(parts)
    blocks = jax.lax.map(
        jax.vmap(f), jax.tree.map(lambda part: part.reshape(-1, size, *part.shape[1:]), parts)
    )
    return jax.tree.map(lambda part: part.reshape(count, *part.shape[2:]), blocks)


def _place(
    f: Field,
    mode: Coordinates,
    direction: Coordinates,
    counts: tuple[int, ...],
    rule: NestedRule,
    strict: bool,
    at_once: int,
) -> _Placed:
    """Lay the first axis along f's ridge, and then the others at each of its nodes."""
    sides = floats([-1.0, 1.0])
    if len(mode) == 1:
        reach = _reach(f, mode[0], direction[0], rule)
    else:
        pieces, tries = (6, 40) if rule.is_deep else (3, 10)
        paths = jax.vmap(
            lambda side: follow(
                f, mode, tuple(side * part for part in direction), rule.depth, pieces, tries, strict
            )
        )(sides)
        reach = paths.reach
    axis = Axis.reaching(mode[0], reach[0], reach[1], None, counts[0], rule.stretch)
    log_widths = jnp.log(axis.widths())
    if len(mode) == 1:
        return _Placed((axis.nodes(),), log_widths)

    def row(first: Real) -> _Placed:
        def given(rest: Coordinates) -> Real:
            return f((first, *rest))

        offsets = jax.vmap(lambda path, side: path.offsets(side * (first - mode[0])))(paths, sides)
        start = tuple(x + offset.sum() for x, offset in zip(mode[1:], offsets, strict=True))
        end = climb(given, start, 12 if rule.is_deep else 2, roughly=True)
        column = covariance_columns(end.jet.curvature, forced=True)[0]
        if not strict:  # at a wall, the curvature says little of the spread
            column = tuple(
                part * jnp.where(end.found, 1.0, jnp.minimum(1.0, 1 / column[0])) for part in column
            )
        return _place(given, end.x, column, counts[1:], rule, strict, at_once // counts[0])

    inner = _each(row, axis.nodes(), at_once // math.prod(counts[1:-1]))
    log_widths = log_widths.reshape(-1, *[1] * (len(counts) - 1))
    return _Placed((axis.nodes(), *inner.x), log_widths + inner.log_volumes)


def _reach(f: Field, mode: Real, sd: Real, rule: NestedRule) -> Real:
    """Return the distance, on each side, at which a density has fallen to the rule's depth."""
    top, sides = f((mode,)), floats([-1.0, 1.0])

    def step(_: int, state: tuple[Real, Real, Real]) -> tuple[Real, Real, Real]:
        """The secant's step for the log of the fall against the log of the distance."""
        at, before, before_excess = state
        fall = top - jax.vmap(lambda x: f((x,)))(mode + sides * jnp.exp(at))
        excess = jnp.log(jnp.clip(fall / rule.depth, 0.01, 100.0))
        slope = jnp.clip(jnp.nan_to_num((excess - before_excess) / (at - before), nan=2.0), 0.5, 20.0)
        return at - jnp.clip(excess / slope, -1.5, 1.0), at, excess

    # At two standard deviations the fall is taken to be a normal's.
    near = jnp.log(2 * sd) + 0 * sides
    begin = near + 0.5 * math.log(rule.depth / 2), near, math.log(2 / rule.depth) + 0 * near
    return jnp.exp(jax.lax.fori_loop(0, 5 if rule.is_deep else 2, step, begin)[0])


@stage
def draw_points(
    likelihood: RowMaximum, survey: Survey, stream: Stream, *, prior: Prior, rule: NestedRule, count: int
) -> FamilyPoint:
    """Draw nodes by their weights, and then a place within each one's cell."""
    x, log_weights = jax.lax.stop_gradient(_weighed(likelihood, survey, prior, rule))
    weights = jnp.exp(log_weights - log_weights.max()).reshape(rule.counts)
    for axis in range(weights.ndim):  # sharpened by as much as the scatter within a cell will blur them
        weights -= (jnp.roll(weights, 1, axis) - 2 * weights + jnp.roll(weights, -1, axis)) / 24
    totals = jnp.cumsum(jnp.maximum(weights, 0.0).ravel())
    u = stream.uniform((1 + len(x)) * count).reshape(-1, count)
    chosen = jnp.unravel_index(jnp.searchsorted(totals, u[0] * totals[-1]), rule.counts)
    place = [index + share - 0.5 for index, share in zip(chosen, u[1:], strict=True)]
    whole = (jnp.broadcast_to(part, log_weights.shape).reshape(rule.counts) for part in x)
    return survey.transform.point(tuple(map_coordinates(part, place, 1, "nearest") for part in whole))
