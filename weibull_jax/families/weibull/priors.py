"""The Weibull's own priors, and any other prior as a density in (log shape, intercept).

The Weibull's algebra works in those coordinates. The intercept is shape log_age - log theta, where theta =
scale^shape, so a density in (log shape, log theta) needs no Jacobian. `in_intercept` turns any prior into a
`WeibullPrior`, which also tells its bounds, where its mass lies, and whether it is conjugate.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp

from weibull_jax.model.distributions import Distribution, Flat, Gamma, GumbelII, InverseGamma
from weibull_jax.model.priors import FunctionPrior, Independent, Prior, Reference
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.checks import real
from weibull_jax.numerics.pytrees import Mask, Real, static

_UNBOUNDED = (-math.inf, math.inf)


class Conjugate(NamedTuple):
    """Given the shape, the prior is theta^(-a - 1) exp(-b / theta). A `b` of None is 0."""

    a: Real
    b: Real


class WeibullPrior(Prior):
    def log_density(self, point: WeibullPoint, known_shape: bool) -> Real:
        """Return the log density in (log shape, intercept), continued smoothly past any bounds."""
        raise NotImplementedError

    def conjugate(self) -> Conjugate | None:
        return None

    def log_shape_bounds(self) -> tuple[Real, Real]:
        return _UNBOUNDED

    def intercept_bounds(self, shape: Real, log_age: Real) -> tuple[Real, Real]:
        return _UNBOUNDED

    def log_shape_bulk(self) -> tuple[Real, Real] | None:
        """Return where a proper prior puts the log shape, and its spread."""
        return None

    def intercept_bulk(self, shape: Real, log_age: Real) -> tuple[Real, Real] | None:
        """Return where a proper prior puts the intercept at this shape, and its spread."""
        return None

    @property
    def is_bounded(self) -> bool:
        return self.bounds_shape or self.bounds_intercept

    @property
    def bounds_shape(self) -> bool:
        return False

    @property
    def bounds_intercept(self) -> bool:
        return False

    @property
    def is_in_theta(self) -> bool:
        """Whether the prior speaks of theta, and not of the scale."""
        return False

    def allows(self, point: WeibullPoint, known_shape: bool) -> Mask:
        """Say whether a point lies within the prior's bounds."""
        low, high = self.intercept_bounds(point.shape, point.log_age)
        inside = (point.intercept >= low) & (point.intercept <= high)
        low, high = _UNBOUNDED if known_shape else self.log_shape_bounds()
        return inside & (point.log_shape >= low) & (point.log_shape <= high)


class PowerPrior(WeibullPrior):
    """An improper prior, shape^p theta^-a in (log shape, log theta)."""

    def powers(self) -> tuple[Real, Real]:
        """Return (p, a)."""
        raise NotImplementedError

    def log_density(self, point: WeibullPoint, known_shape: bool) -> Real:
        p, a = self.powers()
        return p * point.log_shape - a * point.log_theta

    def conjugate(self) -> Conjugate:
        return Conjugate(self.powers()[1], None)


class ShapePower(PowerPrior):
    """shape^p. `Reference()` has p = -1."""

    p: float = static()

    def powers(self) -> tuple[Real, Real]:
        return self.p, 0.0


class Jeffreys(PowerPrior):
    """A Weibull's improper prior 1 / (theta shape) in (shape, theta), which is 1 / scale in (shape, scale).

    This is the prior that papers on the Weibull call Jeffreys's. `Reference()` has better coverage.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> print(f"{wj.posterior(data, wj.Jeffreys()).estimate(wj.Shape()).value:.3f}")
        2.280
    """

    def powers(self) -> tuple[Real, Real]:
        return 0.0, 0.0


class ExtendedJeffreys(PowerPrior):
    """A Weibull's improper prior (theta shape)^(-2c) in (shape, theta).

    Args:
        c: At 1/2 it is `Jeffreys()`. With any other value, results depend on the unit of time.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> print(f"{wj.posterior(data, wj.ExtendedJeffreys(0.4)).estimate(wj.Shape()).value:.3f}")
        3.045
    """

    c: Real

    def __post_init__(self) -> None:
        self._set(c=real(self.c, "ExtendedJeffreys's c"))

    def powers(self) -> tuple[Real, Real]:
        return 1 - 2 * self.c, 2 * self.c - 1


class IndependentInIntercept(WeibullPrior):
    """An `Independent` prior. `second` is the distribution of the scale or, if `in_theta`, of theta."""

    shape: Distribution | None
    second: Distribution
    in_theta: bool = static()

    def log_density(self, point: WeibullPoint, known_shape: bool) -> Real:
        if self.in_theta:
            value = self.second.log_density(point.log_theta)
        else:
            value = self.second.log_density(point.log_scale) - point.log_shape
        if known_shape or self.shape is None:
            return value
        return value + self.shape.log_density(point.log_shape)

    def conjugate(self) -> Conjugate | None:
        match self.second if self.in_theta else None:
            case InverseGamma(a, b):
                return Conjugate(a, b)
            case GumbelII(b):
                return Conjugate(1.0, b)
            case Flat():
                return Conjugate(0.0, None)
        return None

    def log_shape_bounds(self) -> tuple[Real, Real]:
        return _UNBOUNDED if self.shape is None else self.shape.log_bounds()

    def intercept_bounds(self, shape: Real, log_age: Real) -> tuple[Real, Real]:
        def intercept(bound: Real) -> Real:
            finite = jnp.isfinite(bound)
            return jnp.where(finite, self._intercept(jnp.where(finite, bound, 0.0), shape, log_age), -bound)

        low, high = self.second.log_bounds()
        return intercept(high), intercept(low)

    def log_shape_bulk(self) -> tuple[Real, Real] | None:
        return None if self.shape is None else self.shape.bulk()

    def intercept_bulk(self, shape: Real, log_age: Real) -> tuple[Real, Real]:
        middle, spread = self.second.bulk()
        return self._intercept(middle, shape, log_age), spread * (shape if not self.in_theta else 1.0)

    @property
    def bounds_shape(self) -> bool:
        return self.shape is not None and self.shape.is_bounded

    @property
    def bounds_intercept(self) -> bool:
        return self.second.is_bounded

    @property
    def is_in_theta(self) -> bool:
        return self.in_theta

    def _intercept(self, log_value: Real, shape: Real, log_age: Real) -> Real:
        return shape * (log_age - log_value) if not self.in_theta else shape * log_age - log_value


class FunctionInIntercept(WeibullPrior):
    """A user's log density of the shape and of one of scale, theta and rate."""

    given: FunctionPrior

    def log_density(self, point: WeibullPoint, known_shape: bool) -> Real:
        names = self.given.names
        if "scale" in names:
            return point.call(self.given.function, names) + point.log_scale
        second = point.log_value("theta" if "theta" in names else "rate")
        return point.call(self.given.function, names) + (point.log_shape + second)

    @property
    def is_bounded(self) -> bool:
        return True

    @property
    def is_in_theta(self) -> bool:
        return "scale" not in self.given.names

    @property
    def is_rough(self) -> bool:
        return self.given.is_rough


class _Reciprocal(Distribution):
    """The distribution of 1 / x."""

    of: Distribution

    @property
    def is_bounded(self) -> bool:  # type: ignore[override]
        return self.of.is_bounded

    def log_density(self, log_x: Real) -> Real:
        return self.of.log_density(-log_x)

    def bulk(self) -> tuple[Real, Real]:
        middle, spread = self.of.bulk()
        return -middle, spread

    def log_bounds(self) -> tuple[Real, Real]:
        low, high = self.of.log_bounds()
        return -high, -low


def in_intercept(prior: Prior) -> WeibullPrior:
    """Return any prior as a density in (log shape, intercept)."""
    if isinstance(prior, Reference):
        return ShapePower(-1.0)
    if isinstance(prior, FunctionPrior):
        return FunctionInIntercept(prior)
    if not isinstance(prior, Independent):
        assert isinstance(prior, WeibullPrior)
        return prior
    second = prior.scale or prior.theta or _of_theta(prior.rate)
    if isinstance(second, Flat) and isinstance(prior.shape, Flat | None):
        return ShapePower(0.0 if prior.scale is None else -1.0)
    return IndependentInIntercept(prior.shape, second, prior.scale is None)


def _of_theta(rate: Distribution) -> Distribution:
    """Return the distribution of theta, given that of the rate. A gamma stays recognisably conjugate."""
    if type(rate) is Gamma:
        return InverseGamma(1.0, 1.0)._with(a=rate.a, b=rate.rate)
    return rate if isinstance(rate, Flat) else _Reciprocal(rate)
