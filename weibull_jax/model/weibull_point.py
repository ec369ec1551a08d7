"""A Weibull distribution, in coordinates that stay ordinary at any time unit and any shape.

It is in `model/`, and not with its family, because calling `target(shape, scale)` needs one.
"""

import jax.numpy as jnp
from jax.scipy.special import gammaln

from weibull_jax.model.point import Point
from weibull_jax.numerics.elementary import guarded_exp
from weibull_jax.numerics.pytrees import Real

NAMES = ("shape", "scale", "theta")


class WeibullPoint(Point):
    """log H(t) = intercept + shape (log t - log_age), where S(t) = exp(-H(t)).

    `intercept` is the log cumulative hazard at a reference age, exp(log_age), which the data set.
    """

    shape: Real
    log_shape: Real
    intercept: Real
    log_age: Real

    @classmethod
    def of(cls, shape: Real, scale: Real) -> "WeibullPoint":
        return cls(shape, jnp.log(shape), 0.0, jnp.log(scale))

    @property
    def log_scale(self) -> Real:
        return self.log_age - self.intercept / self.shape

    @property
    def log_theta(self) -> Real:
        return self.shape * self.log_age - self.intercept

    @property
    def scale(self) -> Real:
        return guarded_exp(self.log_scale)

    @property
    def theta(self) -> Real:
        return guarded_exp(self.log_theta)

    @property
    def rate(self) -> Real:
        return guarded_exp(-self.log_theta)

    @property
    def zeros(self) -> Real:
        return jnp.zeros_like(self.intercept)

    def value(self, name: str) -> Real:
        return getattr(self, name)

    def log_value(self, name: str) -> Real:
        return -self.log_theta if name == "rate" else getattr(self, f"log_{name}")

    def held_log(self, name: str) -> Real:
        return self.log_value(name)

    def named(self) -> dict[str, Real]:
        log_age = jnp.asarray(self.log_age)
        whole = self._with(
            log_age=log_age.reshape(log_age.shape + (1,) * (jnp.ndim(self.intercept) - log_age.ndim))
        )
        return {name: whole.value(name) for name in NAMES}

    def log_cumulative_hazard(self, log_t: Real) -> Real:
        return self.intercept + self.shape * (log_t - self.log_age)

    def log_rise(self, t: Real, given: Real) -> Real:
        is_new = given == 0  # kept out of the logarithm, whose slope would be NaN
        log_ratio = jnp.log(jnp.where(is_new, 0.5, given / t))
        share = jnp.where(is_new, 0.0, jnp.log(-jnp.expm1(self.shape * log_ratio)))
        return self.log_cumulative_hazard(jnp.log(t)) + share

    def log_hazard(self, log_t: Real) -> Real:
        return self.log_shape + self.log_cumulative_hazard(log_t) - log_t

    def log_time(self, log_cumulative_hazard: Real) -> Real:
        return self.log_scale + log_cumulative_hazard / self.shape

    def log_mean(self) -> Real:
        return self.log_scale + gammaln(1 + 1 / self.shape)
