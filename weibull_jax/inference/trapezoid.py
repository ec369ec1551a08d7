"""A small trapezoid rule about the posterior mode: the shortcut that studies try before `Quadrature`.

It checks itself against its own rim and its own half grids, and says "ok" only when they all agree.
"""

import math
from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.inference.answers import Estimate
from weibull_jax.inference.chart import Chart
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.grid import Grid, GridBelief
from weibull_jax.inference.method import Method, Posterior
from weibull_jax.inference.propriety import propriety
from weibull_jax.inference.status import Cause, has_value, when, worst
from weibull_jax.inference.surface import Surface
from weibull_jax.model.parameters import Parameters
from weibull_jax.model.priors import Prior
from weibull_jax.model.targets import FunctionTarget, Target
from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.derivatives import Point, along, hessian, moved, principal_steps
from weibull_jax.numerics.node import Real, static
from weibull_jax.numerics.streams import Stream

_GREATEST_CONFLICT = 14.0  # with the prior further below its peak than this, a second mode may exist


class Trapezoid(Method):
    tolerance: float = static()
    has_nodes = True

    @property
    def nodes(self) -> tuple[int, int]:
        digits = -math.log10(self.tolerance)
        return 2 * round(5 + 1.5 * digits), 2 * round(3 + 1.5 * digits)

    def cost(self, rows: int, answers: int, cuts: int) -> float:
        return 15 + 0.15 * rows + 6 * answers

    def footprint(self, rows: int, intervals: int) -> int:
        return self.nodes[0] * (rows + self.nodes[1] * (4 + intervals))

    def posterior(self, prepared: Evidence, prior: Prior, stream: Stream | None) -> Posterior:
        surface, failures = Surface(prepared, prior), jnp.maximum(prepared.sample.failures, 2.0)
        chart = Chart(prepared.maximum, "log", False)

        def straightened(x: Point) -> Real:
            section = surface.section(x[0])
            return surface.log_density(section, x[1] - section.log_exposure)

        # One Newton step from the MLE, in coordinates in which the likelihood is a product.
        x: Point = (chart.origin[0], chart.origin[1] + surface.section(chart.origin[0]).log_exposure)
        steps = principal_steps(hessian(straightened, x))
        for step, slope in [(step, along(straightened, step)(x)) for step in steps]:
            x = moved(x, step, slope)

        reach = math.sqrt(2 * (6 - math.log(self.tolerance)))
        across = _log_gamma_nodes(reach, 0.55 * failures, 2 * failures, self.nodes[0])
        within = _log_gamma_nodes(reach, failures, failures, self.nodes[1])
        sections = jax.vmap(surface.section)(x[0] + steps[0][0] * across)
        levels = (x[1] + steps[0][1] * across - sections.log_exposure)[:, None] + steps[1][1] * within
        heights = jax.vmap(surface.log_density)(sections, levels)
        middle = self.nodes[0] // 2, self.nodes[1] // 2
        weights = jnp.exp(heights - heights[middle])
        points = Parameters(
            sections.shape[:, None], sections.log_shape[:, None], levels, prepared.sample.centre
        )

        trusted = has_value(prepared.cause) & (_conflict(prior, prepared.maximum) < _GREATEST_CONFLICT)
        if prior.is_bounded:
            trusted &= prior.allows(points, False).all()
        cause = worst(propriety(prepared, prior)[0], when(~trusted, Cause.COARSE_RULE))
        return TrapezoidPosterior(cause, self, Grid(points, weights, None))


class TrapezoidPosterior(Posterior):
    method: Trapezoid = static()
    grid: Grid

    def _estimate(self, target: Target, loss: BaseLoss) -> Estimate:
        belief = _PlainBelief(self.grid, target)
        values, risks, _ = loss.decide(belief)
        size = belief.spread if isinstance(target, FunctionTarget) else 0.0
        tolerance = max(self.method.tolerance, by_precision(0.0, 2e-3))
        # A grid that misses the mass entirely has all of its weight on the rim.
        error = jnp.maximum(_error(values, size), 1 - belief.totals[1] / belief.totals[0])
        cause = worst(self.cause, when(~(error <= tolerance) | (belief.spread == 0), Cause.COARSE_RULE))
        risk = jnp.where(_error(risks, 0.0) <= tolerance, risks[0], jnp.nan)
        return Estimate.of(cause, values[0], risk, error=error * (jnp.abs(values[0]) + size))


class _PlainBelief(GridBelief):
    """It guards against no overflow: that only sends the sample on to the full rule."""

    def __init__(self, grid: Grid, target: Target) -> None:
        rows, columns = grid.weights.shape
        values = jnp.broadcast_to(target.at(grid.points), (rows, columns))
        self.values, self.weights = values.ravel(), grid.weights.ravel()
        self.subsets = floats(_subsets(rows, columns))
        self.totals = self.subsets @ self.weights
        i, j = rows // 2, columns // 2
        self.centre = values[i, j]
        self.spread = jnp.abs(values[i + 2, j] - self.centre) + jnp.abs(values[i, j + 2] - self.centre)

    def expect(self, f: Callable[[Real], Real]) -> Real:
        return self.subsets @ (self.weights * f(self.values)) / self.totals


def _error(values: Real, size: Real) -> Real:
    """Return the relative error: what the rim adds, and the square of a half grid's error."""
    gaps = jnp.abs(values[1:] - values[0]) / (jnp.abs(values[0]) + size)
    return gaps[0] + gaps[1] ** 2 + gaps[2] ** 2


@cache
def _subsets(rows: int, columns: int) -> np.ndarray:
    """Return masks for all nodes, all but the rim, every other row, and every other column."""
    i, j = np.indices((rows, columns))
    inner = (i > 0) & (i < rows - 1) & (j > 0) & (j < columns - 1)
    return np.stack([i >= 0, inner, i % 2 == 0, j % 2 == 0]).reshape(4, -1).astype(float)


def _log_gamma_nodes(reach: float, left_size: Real, right_size: Real, count: int) -> Real:
    """Return even steps, in standard deviations, that span the skewed bulk of a log gamma variable."""

    def end(z: float, size: Real) -> Real:
        return z - z**2 / (6 * jnp.sqrt(size)) + z**3 / (36 * size)

    low, high = end(-reach, left_size), end(reach, right_size)
    return low + (high - low) * np.linspace(0.0, 1.0, count)


def _conflict(prior: Prior, point: Parameters) -> Real:
    """Return how far a proper prior's log density at a point is below its peak."""
    shape_bulk, level_bulk = prior.log_shape_bulk(), prior.level_bulk(point.shape, point.centre)
    if shape_bulk is None or level_bulk is None:
        return 0.0
    shape = jnp.exp(shape_bulk[0])
    peak = Parameters(shape, shape_bulk[0], prior.level_bulk(shape, point.centre)[0], point.centre)  # type: ignore[index]
    return prior.log_density(peak, False) - prior.log_density(point, False)
