"""Coordinates for a Weibull's parameters, for the methods that differentiate the likelihood.

An approximation such as Lindley's depends on the coordinates in which it is made, so there are several kinds.
Each is laid about a `base` point, such as the MLE. The scale, theta and the rate are relative to their values
there, so that the unit of time cannot make them overflow.
"""

from typing import Any, Self

import jax
import jax.numpy as jnp

from weibull_jax.families.weibull.priors import in_intercept
from weibull_jax.inference.likelihood import Parameterisation
from weibull_jax.model.priors import Prior
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.derivatives import Coordinates, Derivatives, Field
from weibull_jax.numerics.pytrees import Mask, Real, static


class WeibullParameterisation(Parameterisation):
    """Maps x = (first, second), or (second,) with a known shape, to parameters.

    kind      first      second
    "quick"   shape      intercept
    "log"     log shape  intercept
    "scale"   shape      scale / the base point's scale
    "theta"   shape      theta / the base point's theta
    "rate"    shape      rate / the base point's rate
    """

    base: WeibullPoint
    kind: str = static()
    known_shape: bool = static()

    @property
    def origin(self) -> Coordinates:
        base = self.base
        second = base.intercept if self.kind in ("quick", "log") else jnp.ones_like(base.intercept)
        first = base.log_shape if self.kind == "log" else base.shape
        return jnp.stack([second] if self.known_shape else [first, second])

    def derivatives(self, f: Field, x: Coordinates, order: int = 2) -> Derivatives:
        return Derivatives.by_scalars(f, x, order)

    def point(self, x: Coordinates) -> WeibullPoint:
        base = self.base
        if self.known_shape:
            shape, log_shape = base.shape, base.log_shape
        else:
            shape, log_shape = (jnp.exp(x[0]), x[0]) if self.kind == "log" else (x[0], jnp.log(x[0]))
        intercept = x[-1]
        if self.kind == "scale":
            intercept = shape * (base.intercept / base.shape - jnp.log(x[-1]))
        elif self.kind in ("theta", "rate"):
            log_theta = jnp.log(x[-1]) if self.kind == "theta" else -jnp.log(x[-1])
            intercept = base.intercept + (shape - base.shape) * base.log_age - log_theta
        return WeibullPoint(shape, log_shape, intercept, base.log_age)

    def moved_to(self, x: Coordinates) -> Self:
        return self._with(base=self.point(x))

    def nearby(self, step: Coordinates) -> WeibullPoint:
        base, change = self.base, jax.jvp(self.point, (self.origin,), (step,))[1]
        log_shape = base.log_shape + change.log_shape
        return WeibullPoint(jnp.exp(log_shape), log_shape, base.intercept + change.intercept, base.log_age)

    def log_prior(self, prior: Prior, x: Coordinates) -> Real:
        point = self.point(x)
        stretch = 0.0 if self.kind in ("quick", "log") else jnp.log(x[-1])
        log_jacobian = -stretch if self.kind in ("log", "scale") else -stretch - point.log_shape
        return in_intercept(prior).log_density(point, self.known_shape) + log_jacobian

    def allows(self, prior: Prior, point: Any) -> Mask:
        own = in_intercept(prior)
        return own.allows(point, self.known_shape) & (own.log_density(point, self.known_shape) != -jnp.inf)

    def log_volume(self, x: Coordinates, coordinates: str) -> Real:
        point = self.point(x)
        return point.log_scale if coordinates == "scale" else point.log_shape + point.log_value(coordinates)
