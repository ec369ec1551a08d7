"""The log posterior density in (log shape, level), and where to start looking for its mass."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.weibull.maximum import WeibullMaximum
from weibull_jax.families.weibull.power_sums import LikelihoodGivenShape
from weibull_jax.families.weibull.priors import PowerPrior, WeibullPrior, in_level
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import has_value
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.node import Node, Real

_NEAR = np.linspace(-4.0, 4.0, 33)  # log scales about the greatest age
_FAR = np.linspace(-15.0, 15.0, 31)
SCAN = np.linspace(-9.0, 3.0, 49)  # log shapes about the start, where a second mode may lie
_SIDE_BY_SIDE = 2_000  # with more data than this, rows are computed in turn to bound memory


class WeibullPosterior(Node):
    likelihood: WeibullMaximum
    prior: WeibullPrior

    def __init__(self, likelihood: WeibullMaximum, prior: Prior) -> None:
        self._set(likelihood=likelihood, prior=in_level(prior))

    def section(self, log_shape: Real, among_many: bool = False) -> LikelihoodGivenShape:
        likelihood = self.likelihood
        shape = likelihood.maximum.shape if likelihood.known_shape else jnp.exp(log_shape)
        return LikelihoodGivenShape.of(likelihood.sample, shape, log_shape, among_many=among_many)

    def log_density(self, section: LikelihoodGivenShape, level: Real) -> Real:
        """Return the unnormalised log posterior, continued smoothly past the prior's bounds."""
        return section.log_likelihood(level) + self.prior.log_density(
            section.at(level), self.likelihood.known_shape
        )

    def at(self, point: WeibullPoint) -> Real:
        return self.log_density(
            LikelihoodGivenShape.of(self.likelihood.sample, point.shape, point.log_shape), point.level
        )

    @property
    def is_conjugate(self) -> bool:
        """Whether, at each shape, exp(level) has a gamma posterior."""
        return self.prior.conjugate() is not None and self.likelihood.sample.failed_within is None

    @property
    def gamma_shape(self) -> Real:
        """That gamma's shape parameter, or 1 where the posterior is improper."""
        total = self.likelihood.sample.exact + self.prior.conjugate().a  # type: ignore[union-attr]
        return jnp.where(total > 0, total, 1.0)

    def conjugate_mode(self, section: LikelihoodGivenShape) -> Real:
        """Return the most probable level at one shape, under a conjugate prior."""
        b, log_rate = self.prior.conjugate().b, section.log_exposure  # type: ignore[union-attr]
        if b is not None:
            seen = jnp.where(section.exposure > 0, log_rate, -jnp.inf)
            log_rate = jnp.logaddexp(seen, jnp.log(b) - section.shape * section.centre)
        return jnp.log(self.gamma_shape) - log_rate

    @property
    def unit(self) -> Real:
        """Roughly the posterior standard deviation of either coordinate, if the prior is weak."""
        return jax.lax.rsqrt(jnp.maximum(self.likelihood.sample.failures, 1.0))

    def first_log_shape(self) -> Real:
        likelihood, bulk = self.likelihood, self.prior.log_shape_bulk()
        if likelihood.known_shape:
            return likelihood.maximum.log_shape
        start = jnp.where(
            has_value(likelihood.cause), likelihood.maximum.log_shape, 0.0 if bulk is None else bulk[0]
        )
        return jnp.clip(start, *self.prior.log_shape_bounds())

    @property
    def may_have_two_modes(self) -> bool:
        return not (isinstance(self.prior, PowerPrior) and self.likelihood.sample.is_plain)

    def conflict(self) -> Real:
        """Return how far a proper prior's log density at the MLE is below its peak."""
        prior, point = self.prior, self.likelihood.maximum
        if (bulk := prior.log_shape_bulk()) is None:
            return 0.0
        shape = jnp.exp(bulk[0])
        peak = WeibullPoint(shape, bulk[0], prior.level_bulk(shape, point.centre)[0], point.centre)  # type: ignore[index]
        return prior.log_density(peak, False) - prior.log_density(point, False)

    def level_of_data(self, section: LikelihoodGivenShape) -> Real:
        """Return roughly the level that the data alone favour at one shape."""
        return jnp.log(self.unit**-2) - section.log_exposure

    def scanned_levels(self, section: LikelihoodGivenShape) -> Real:
        """Return the levels of scales over many orders of magnitude."""
        scales = jnp.concatenate([section.centre + floats(_NEAR), floats(_FAR)])
        return section.shape * (section.centre - scales)

    def first_level(self, section: LikelihoodGivenShape, anchor: Real = None) -> tuple[Real, Real]:
        """Return the better of the data's level and the prior's, and a fair step from it.

        A user's prior says nothing of its bulk, so a scan looks for it, unless `anchor` gives a log scale.
        """
        if self.is_conjugate:
            return self.conjugate_mode(section), jax.lax.rsqrt(self.gamma_shape)
        level = jnp.clip(self.level_of_data(section), *self.prior.level_bounds(section.shape, section.centre))
        bulk = self.prior.level_bulk(section.shape, section.centre)
        if bulk is None:
            others = (
                self.scanned_levels(section) if anchor is None else section.shape * (section.centre - anchor)
            )
            levels, step = jnp.append(level, others), self.unit
        else:
            levels, step = jnp.stack([level, bulk[0]]), jnp.minimum(self.unit, bulk[1])
        heights = self.log_density(section, levels)
        heights = jnp.where(jnp.isnan(heights), -jnp.inf, heights)
        if len(levels) == 2:
            return jnp.where(heights[1] > heights[0], levels[1], levels[0]), step
        return levels[jnp.argmax(heights)], step

    def first_point(self) -> WeibullPoint:
        section = self.section(self.first_log_shape())
        return section.at(self.first_level(section)[0])


def each_row(surface: WeibullPosterior, f: Any, rows: Any) -> Any:
    return jax.vmap(f)(rows) if surface.likelihood.sample.size <= _SIDE_BY_SIDE else jax.lax.map(f, rows)
