"""Priors. Each is a density in (log shape, level), the coordinates of `Parameters`."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from weibull_jax.errors import InputError
from weibull_jax.model.distributions import Distribution, GumbelII, InverseGamma, Uniform
from weibull_jax.model.parameters import Parameters, argument_names
from weibull_jax.model.roughness import roughness
from weibull_jax.numerics.checks import real
from weibull_jax.numerics.node import Real, Term, static
from weibull_jax.numerics.user_function import UserFunction

_UNBOUNDED = (-math.inf, math.inf)


class Conjugate(NamedTuple):
    """Given the shape, the prior is theta^(-a - 1) exp(-b / theta). A `b` of None is 0."""

    a: Real
    b: Real


class Prior(Term):
    def log_density(self, point: Parameters, known_shape: bool) -> Real:
        """Return the log density in (log shape, level), continued smoothly past any bounds."""
        raise NotImplementedError

    def conjugate(self) -> Conjugate | None:
        return None

    def log_shape_bounds(self) -> tuple[Real, Real]:
        return _UNBOUNDED

    def level_bounds(self, shape: Real, centre: Real) -> tuple[Real, Real]:
        return _UNBOUNDED

    def log_shape_bulk(self) -> tuple[Real, Real] | None:
        """Return where a proper prior puts the log shape, and its spread."""
        return None

    def level_bulk(self, shape: Real, centre: Real) -> tuple[Real, Real] | None:
        """Return where a proper prior puts the level at this shape, and its spread."""
        return None

    @property
    def is_bounded(self) -> bool:
        """Whether the prior may rule some parameters out."""
        return self.bounds_shape or self.bounds_level

    @property
    def bounds_shape(self) -> bool:
        return False

    @property
    def bounds_level(self) -> bool:
        return False

    @property
    def is_in_theta(self) -> bool:
        """Whether the prior speaks of theta, and not of the scale."""
        return False

    @property
    def is_rough(self) -> bool:
        """Whether the density has corners or edges other than its declared bounds."""
        return False

    def allows(self, point: Parameters, known_shape: bool) -> Real:
        """Say whether a point lies within the prior's bounds."""
        low, high = self.level_bounds(point.shape, point.centre)
        inside = (point.level >= low) & (point.level <= high)
        low, high = _UNBOUNDED if known_shape else self.log_shape_bounds()
        return inside & (point.log_shape >= low) & (point.log_shape <= high)

    def check(self, known_shape: bool) -> None:
        """Refuse a prior that says too little."""


class PowerPrior(Prior):
    """An improper prior, shape^p theta^-a in (log shape, log theta)."""

    def powers(self) -> tuple[Real, Real]:
        """Return (p, a)."""
        raise NotImplementedError

    def log_density(self, point: Parameters, known_shape: bool) -> Real:
        p, a = self.powers()
        return p * point.log_shape - a * point.log_theta

    def conjugate(self) -> Conjugate:
        return Conjugate(self.powers()[1], None)


class Reference(PowerPrior):
    """1 / (scale shape) in (shape, scale). Its intervals cover exactly in complete and Type II samples."""

    def powers(self) -> tuple[Real, Real]:
        return -1.0, 0.0


class Jeffreys(PowerPrior):
    """1 / (theta shape) in (shape, theta), which is 1 / scale in (shape, scale)."""

    def powers(self) -> tuple[Real, Real]:
        return 0.0, 0.0


class ExtendedJeffreys(PowerPrior):
    """(theta shape)^(-2c) in (shape, theta). It depends on the time unit unless c = 1/2."""

    c: Real

    def __post_init__(self) -> None:
        self._set(c=real(self.c, "ExtendedJeffreys's c"))

    def powers(self) -> tuple[Real, Real]:
        return 1 - 2 * self.c, 2 * self.c - 1


class Independent(Prior):
    """Independent distributions for the shape and for one of scale and theta.

    `shape` may be left out when the shape is known.
    """

    shape: Distribution | None
    scale: Distribution | None
    theta: Distribution | None

    def __init__(
        self,
        *,
        shape: Distribution | None = None,
        scale: Distribution | None = None,
        theta: Distribution | None = None,
    ) -> None:
        if (scale is None) == (theta is None):
            raise InputError("Independent takes exactly one of scale= and theta=.")
        self._set(shape=shape, scale=scale, theta=theta)
        for name, given in vars(self).items():
            if given is not None and not isinstance(given, Distribution):
                raise InputError(
                    f"Independent's {name} must be a distribution such as Gamma(2, 1), not {given!r}."
                )

    def __repr__(self) -> str:
        given = [(name, getattr(self, name)) for name in ("shape", "scale", "theta")]
        return f"Independent({', '.join(f'{name}={part!r}' for name, part in given if part is not None)})"

    def log_density(self, point: Parameters, known_shape: bool) -> Real:
        if self.theta is not None:
            value = self.theta.log_density(point.log_theta)
        else:
            value = self._second.log_density(point.log_scale) - point.log_shape
        if known_shape or self.shape is None:
            return value
        return value + self.shape.log_density(point.log_shape)

    def conjugate(self) -> Conjugate | None:
        if isinstance(self.theta, InverseGamma):
            return Conjugate(self.theta.a, self.theta.b)
        return Conjugate(1.0, self.theta.b) if isinstance(self.theta, GumbelII) else None

    def log_shape_bounds(self) -> tuple[Real, Real]:
        return _UNBOUNDED if self.shape is None else self.shape.log_bounds()

    def level_bounds(self, shape: Real, centre: Real) -> tuple[Real, Real]:
        def level(bound: Real) -> Real:
            finite = jnp.isfinite(bound)
            return jnp.where(finite, self._level(jnp.where(finite, bound, 0.0), shape, centre), -bound)

        low, high = self._second.log_bounds()
        return level(high), level(low)

    def log_shape_bulk(self) -> tuple[Real, Real] | None:
        return None if self.shape is None else self.shape.bulk()

    def level_bulk(self, shape: Real, centre: Real) -> tuple[Real, Real]:
        middle, spread = self._second.bulk()
        return self._level(middle, shape, centre), spread * (shape if self.theta is None else 1.0)

    def check(self, known_shape: bool) -> None:
        if self.shape is None and not known_shape:
            raise InputError(f"{self!r} has no prior for the shape: add shape=..., or give a known shape.")

    @property
    def bounds_shape(self) -> bool:
        return isinstance(self.shape, Uniform)

    @property
    def bounds_level(self) -> bool:
        return isinstance(self._second, Uniform)

    @property
    def is_in_theta(self) -> bool:
        return self.theta is not None

    @property
    def _second(self) -> Any:
        return self.scale if self.theta is None else self.theta

    def _level(self, log_value: Real, shape: Real, centre: Real) -> Real:
        return shape * (centre - log_value) if self.theta is None else shape * centre - log_value


class FunctionPrior(Prior):
    """A user's log density, in the two parameters that its arguments name."""

    function: UserFunction
    names: tuple[str, ...] = static()

    def __repr__(self) -> str:
        return repr(self.function)

    def log_density(self, point: Parameters, known_shape: bool) -> Real:
        jacobian = point.log_scale if "scale" in self.names else point.log_shape + point.log_theta
        return point.call(self.function, self.names) + jacobian

    @property
    def is_bounded(self) -> bool:
        return True

    @property
    def is_in_theta(self) -> bool:
        return "theta" in self.names

    @property
    def is_rough(self) -> bool:
        return roughness(self.function).is_rough

    def check(self, known_shape: bool) -> None:
        if ("scale" in self.names) == ("theta" in self.names) or not (known_shape or "shape" in self.names):
            raise InputError(
                f"the prior {self!r} must be a log density of (shape, scale) or of (shape, theta), "
                f"not of ({', '.join(self.names)})."
            )


def as_prior(prior: Any) -> Prior:
    if isinstance(prior, Distribution):
        raise InputError(
            f"{prior!r} is a prior for one parameter: put it in Independent(shape=..., scale=...)."
        )
    if isinstance(prior, Prior):
        return prior
    names = argument_names(prior, "prior")
    return FunctionPrior(UserFunction.of(prior, names), names)
