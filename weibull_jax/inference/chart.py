"""Coordinates about a point, for the methods that differentiate the likelihood."""

import jax.numpy as jnp

from weibull_jax.model.parameters import Parameters
from weibull_jax.numerics.derivatives import Point
from weibull_jax.numerics.node import Node, Real, static


class Chart(Node):
    """Maps x = (first, second), or (second,) with a known shape, to parameters.

    kind      first      second
    "level"   shape      level
    "log"     log shape  level
    "scale"   shape      scale / the base point's scale
    "theta"   shape      theta / the base point's theta
    """

    base: Parameters
    kind: str = static()
    known_shape: bool = static()

    @property
    def origin(self) -> Point:
        base = self.base
        second = base.level if self.kind in ("level", "log") else jnp.ones_like(base.level)
        return (
            (second,) if self.known_shape else (base.log_shape if self.kind == "log" else base.shape, second)
        )

    def point(self, x: Point) -> Parameters:
        base = self.base
        if self.known_shape:
            shape, log_shape = base.shape, base.log_shape
        else:
            shape, log_shape = (jnp.exp(x[0]), x[0]) if self.kind == "log" else (x[0], jnp.log(x[0]))
        level = x[-1]
        if self.kind == "scale":
            level = shape * (base.level / base.shape - jnp.log(x[-1]))
        elif self.kind == "theta":
            level = base.level + (shape - base.shape) * base.centre - jnp.log(x[-1])
        return Parameters(shape, log_shape, level, base.centre)

    def log_jacobian(self, x: Point) -> Real:
        """Return what turns a log density in (log shape, level) into one in x."""
        stretch = 0.0 if self.kind in ("level", "log") else jnp.log(x[-1])
        return -stretch if self.kind in ("log", "scale") else -stretch - self.point(x).log_shape
