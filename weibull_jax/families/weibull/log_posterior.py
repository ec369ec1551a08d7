"""A Weibull's log posterior density in (log shape, intercept), and where to start looking for its mass.

The intercept is the log cumulative hazard at the sample's greatest age. A *row* is the posterior at one
shape, as a function of the intercept. The *bulk* of a prior is its typical value and its spread. The
integration rules, the chains and the closed form all read the posterior from here.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.weibull.maximum import WeibullMaximum
from weibull_jax.families.weibull.power_sums import LikelihoodGivenShape
from weibull_jax.families.weibull.priors import PowerPrior, WeibullPrior, in_intercept
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import has_value
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.pytrees import Module, Real

_NEAR = np.linspace(-4.0, 4.0, 33)  # log scales about the greatest age
_FAR = np.linspace(-15.0, 15.0, 31)  # log scales about the unit of time
SCAN = np.linspace(-9.0, 3.0, 49)  # log shapes about the start, where a second mode may lie
_SIDE_BY_SIDE = 2_000  # with more data than this, rows are computed in turn to bound memory


class WeibullPosterior(Module):
    likelihood: WeibullMaximum
    prior: WeibullPrior

    def __init__(self, likelihood: WeibullMaximum, prior: Prior) -> None:
        self._set(likelihood=likelihood, prior=in_intercept(prior))

    def given_shape(self, log_shape: Real, among_many: bool = False) -> LikelihoodGivenShape:
        likelihood = self.likelihood
        shape = likelihood.maximum.shape if likelihood.known_shape else jnp.exp(log_shape)
        return LikelihoodGivenShape.of(likelihood.sample, shape, log_shape, among_many=among_many)

    def log_density(self, given_shape: LikelihoodGivenShape, intercept: Real) -> Real:
        """Return the unnormalised log posterior, continued smoothly past the prior's bounds."""
        return given_shape.log_likelihood(intercept) + self.prior.log_density(
            given_shape.at(intercept), self.likelihood.known_shape
        )

    def at(self, point: WeibullPoint) -> Real:
        return self.log_density(
            LikelihoodGivenShape.of(self.likelihood.sample, point.shape, point.log_shape), point.intercept
        )

    @property
    def is_conjugate(self) -> bool:
        """Whether, at each shape, exp(intercept) has a gamma posterior."""
        return self.prior.conjugate() is not None and self.likelihood.sample.failed_within is None

    @property
    def gamma_shape(self) -> Real:
        """That gamma's shape parameter, or 1 where the posterior is improper."""
        total = self.likelihood.sample.exact + self.prior.conjugate().a  # type: ignore[union-attr]
        return jnp.where(total > 0, total, 1.0)

    def conjugate_mode(self, given_shape: LikelihoodGivenShape) -> Real:
        """Return the most probable intercept at one shape, under a conjugate prior."""
        b, log_rate = self.prior.conjugate().b, given_shape.log_exposure  # type: ignore[union-attr]
        if b is not None:
            seen = jnp.where(given_shape.exposure > 0, log_rate, -jnp.inf)
            log_rate = jnp.logaddexp(seen, jnp.log(b) - given_shape.shape * given_shape.log_age)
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
        peak = WeibullPoint(shape, bulk[0], prior.intercept_bulk(shape, point.log_age)[0], point.log_age)  # type: ignore[index]
        return prior.log_density(peak, False) - prior.log_density(point, False)

    def intercept_of_data(self, given_shape: LikelihoodGivenShape) -> Real:
        """Return roughly the intercept that the data alone favour at one shape."""
        return jnp.log(self.unit**-2) - given_shape.log_exposure

    def scanned_intercepts(self, given_shape: LikelihoodGivenShape) -> Real:
        """Return the intercepts of scales over many orders of magnitude."""
        scales = jnp.concatenate([given_shape.log_age + floats(_NEAR), floats(_FAR)])
        return given_shape.shape * (given_shape.log_age - scales)

    def first_intercept(self, given_shape: LikelihoodGivenShape, anchor: Real = None) -> tuple[Real, Real]:
        """Return the better of the data's intercept and the prior's, and a fair step from it.

        A user's prior says nothing of its bulk, so a scan looks for it, unless `anchor` gives a log scale.
        """
        if self.is_conjugate:
            return self.conjugate_mode(given_shape), jax.lax.rsqrt(self.gamma_shape)
        intercept = jnp.clip(
            self.intercept_of_data(given_shape),
            *self.prior.intercept_bounds(given_shape.shape, given_shape.log_age),
        )
        bulk = self.prior.intercept_bulk(given_shape.shape, given_shape.log_age)
        if bulk is None:
            others = (
                self.scanned_intercepts(given_shape)
                if anchor is None
                else given_shape.shape * (given_shape.log_age - anchor)
            )
            intercepts, step = jnp.append(intercept, others), self.unit
        else:
            intercepts, step = jnp.stack([intercept, bulk[0]]), jnp.minimum(self.unit, bulk[1])
        log_densities = self.log_density(given_shape, intercepts)
        log_densities = jnp.where(jnp.isnan(log_densities), -jnp.inf, log_densities)
        if len(intercepts) == 2:
            return jnp.where(log_densities[1] > log_densities[0], intercepts[1], intercepts[0]), step
        return intercepts[jnp.argmax(log_densities)], step

    def first_point(self) -> WeibullPoint:
        given_shape = self.given_shape(self.first_log_shape())
        return given_shape.at(self.first_intercept(given_shape)[0])


def each_row(posterior: WeibullPosterior, f: Any, rows: Any) -> Any:
    """Map f over the rows: all at once or, for a large sample, in turn."""
    return jax.vmap(f)(rows) if posterior.likelihood.sample.size <= _SIDE_BY_SIDE else jax.lax.map(f, rows)


def log_gamma_density(size: Real, x: Real) -> Real:
    """Return the log density of the log of a gamma variable, x from its mode, less its peak."""
    return size * (x - jnp.expm1(x))
