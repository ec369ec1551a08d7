"""The rule for more than three free parameters: weighted quasi-random points from a fitted t.

Each row of nodes is one independent scramble of a Sobol set. Leaving out each row in turn, the jackknife,
gives every answer's standard error. That understates it if the posterior reaches where the t seldom does, so
the tail of the weights is tested too.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr

from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.inference.proposal import HEAVIEST_TAIL, SETS, Proposal, fitted, pareto_k, sobol_points
from weibull_jax.inference.quadrature.grid import Settled, WeightGrid
from weibull_jax.inference.quadrature.quantiles import TargetDistribution
from weibull_jax.inference.quadrature.rule import Nodes, TabulatingRule
from weibull_jax.inference.survey import Survey
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Cause
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.pytrees import Mask, Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.stages import may_be_differentiated, stage

_MOST_ERROR = 0.004  # a standard error, in posterior sds, at which an error above 1% of one is rare
_BANDWIDTH = 0.12  # in posterior sds, of the kernel that smooths a distribution function


class ScrambledRule(TabulatingRule):
    count: int = static()  # of points in each scramble
    shortfall = Cause.UNEVEN_WEIGHTS

    def size(self, likelihood: Likelihood) -> int:
        return SETS * self.count

    def nodes(self, likelihood: Any, prior: Prior) -> "ScrambledNodes":
        survey, plain = likelihood.survey._with(ridges=None), likelihood._with(survey=None)
        uniforms = sobol_points(len(likelihood.space.free), self.count)
        return _nodes(plain, survey, fitted(plain, survey, prior), prior=prior, uniforms=uniforms)

    def draws(self, likelihood: Any, prior: Prior, stream: Stream, count: int) -> Point:
        return _resampled(self.nodes(likelihood, prior), stream, count=count)

    def sources(
        self, nodes: Any, likelihood: Likelihood, prior: Prior, target: Target, form: Target
    ) -> tuple[Any, Any]:
        return _links(nodes, target=form), None


class ScrambledGrid(WeightGrid):
    """Its subsets leave out each row in turn, for the jackknife. The last holds all nodes."""

    def sums(self, terms: Real, is_smooth: Mask = True) -> Real:
        by_row = jnp.where(self.weights > 0, terms, 0.0).sum(-1)
        return jnp.append(by_row.sum() - by_row, by_row.sum())

    def thinned(self, array: Real, count: int) -> Real:
        return array[:1, : 4 * count**2]

    def centre_and_spread(self, values: Real, is_thinned: bool) -> tuple[Real, Real]:
        values, weights = jax.lax.stop_gradient((values[0, :1024], self.weights[0, :1024]))
        order = jnp.argsort(values)
        below = jnp.cumsum(weights[order]) / weights.sum()
        low, centre, high = values[order][jnp.searchsorted(below, jnp.array([0.16, 0.5, 0.84], below.dtype))]
        gaps = jnp.where(weights > 0, weights * jnp.abs(values - centre), 0.0)
        return centre, jnp.where(high > low, 0.5 * (high - low), gaps.sum() / weights.sum())

    def settle(self, values: Real, size: Real, tolerance: Real) -> Settled:
        error = _standard_error(jax.lax.stop_gradient(values))
        return Settled(
            jnp.int32(SETS),
            jnp.asarray(True),
            jnp.where(error == 0, 0.0, error / (jnp.abs(values[-1]) + size)),
        )

    def is_coarse(self, error: Real, size: Real, spread: Real, tolerance: Real) -> Mask:
        return ~(error * size <= _MOST_ERROR * spread + by_precision(1e-14, 1e-6) * size)


class ScrambledNodes(Nodes):
    points: Point

    def distribution(self, source: Real, shared: None, target: Target) -> TargetDistribution:
        return _SmoothedDistribution(self, source, target)


class _SmoothedDistribution(TargetDistribution):
    """The weighted distribution function of the nodes, smoothed so that quantiles have derivatives.

    The kernel is of fourth order: it has no variance, and so adds none to the posterior's.
    """

    def __init__(self, nodes: ScrambledNodes, links: Real, target: Target) -> None:
        self.nodes, self.links, self.target = nodes, links, target
        self.centre, self.spread = nodes.grid.centre_and_spread(links, False)

    def probability(self, z: Real) -> Real:
        return self._by_subset(z)[-1]

    def checked_probability(self, z: Real) -> tuple[Real, Real]:
        found = self._by_subset(z)
        return found[-1], _standard_error(jax.lax.stop_gradient(found))

    def split(self, z: Real) -> tuple[WeightGrid, Point, Real]:
        return self.nodes.grid, self.nodes.points, (self.links < z).astype(self.links.dtype)

    def _by_subset(self, z: Real) -> Real:
        grid, width = self.nodes.grid, _BANDWIDTH * jnp.where(self.certain, 1.0, self.spread)
        u = jnp.clip((z - self.links) / width, -9.0, 9.0)
        return grid.sums(grid.weights * (ndtr(u) + 0.5 * u * jax.scipy.stats.norm.pdf(u))) / grid.sums(
            grid.weights
        )


def _standard_error(by_subset: Real) -> Real:
    """Return the jackknife's standard error, from the values that leave out each row."""
    return jnp.sqrt(SETS - 1.0) * by_subset[:SETS].std(0)


@stage
def _nodes(
    likelihood: Likelihood, survey: Survey, proposal: Proposal, *, prior: Prior, uniforms: Real
) -> ScrambledNodes:
    x, log_density = proposal.at(uniforms)
    found = jax.lax.map(survey.fixed_density(likelihood, prior), x.swapaxes(0, 1))
    # A node of negligible weight may overflow, and spoil a gradient. So it is moved to the centre.
    counts = found - log_density > (found - log_density).max() - 200
    x = jnp.where(counts, x, proposal.centre[:, None, None])
    if may_be_differentiated():
        found = survey.log_density(likelihood, prior, x)
    log_weights = jnp.where(counts, found - log_density, -jnp.inf)
    top = jax.lax.stop_gradient(log_weights.max())
    weights = jnp.exp(log_weights - top)
    grid = ScrambledGrid(weights, None, None, None, jnp.asarray(True), None, False, (0.0, 0.0), 1)
    grid = grid._with(totals=jax.lax.stop_gradient(grid.sums(weights)))

    def error_of_mean(part: Real) -> Real:
        means = grid.sums(weights * part) / grid.totals
        return _standard_error(means) / jnp.sqrt((weights * (part - means[-1]) ** 2).sum() / grid.totals[-1])

    is_even = (pareto_k(log_weights) < HEAVIEST_TAIL) & (jax.vmap(error_of_mean)(x).max() < _MOST_ERROR)
    error = jnp.where(is_even & (survey.missed_share(x) < 1e-3), 0.0, jnp.inf)
    return ScrambledNodes(survey.cause, error, top + jnp.log(weights.mean()), grid, survey.transform.point(x))


@stage
def _links(nodes: ScrambledNodes, *, target: Target) -> Real:
    return jnp.broadcast_to(target.link(nodes.points), nodes.grid.weights.shape)


@stage
def _resampled(nodes: ScrambledNodes, stream: Stream, *, count: int) -> Point:
    totals = jnp.cumsum(nodes.grid.weights.ravel())
    chosen = jnp.searchsorted(totals, stream.uniform(count) * totals[-1])
    return jax.tree.map(lambda part: part.ravel()[chosen] if part.ndim else part, nodes.points)
