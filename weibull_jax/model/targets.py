"""Targets: the quantities to estimate."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from weibull_jax.errors import InputError
from weibull_jax.model.parameters import Parameters, argument_names
from weibull_jax.model.roughness import Roughness, roughness
from weibull_jax.numerics.checks import is_traced, real
from weibull_jax.numerics.elementary import guarded_exp
from weibull_jax.numerics.node import Real, Term, static
from weibull_jax.numerics.user_function import UserFunction


class Target(Term):
    """A function of the parameters, given through a link that rises with it and covers the real line.

    The link is the logarithm unless a subclass says otherwise.
    """

    linear_in_level: ClassVar[bool] = True
    range: ClassVar[tuple[float, float]] = (0.0, math.inf)

    def link(self, point: Parameters) -> Real:
        raise NotImplementedError

    def from_link(self, z: Real) -> Real:
        return guarded_exp(z)

    def to_link(self, value: Real) -> Real:
        """Undo `from_link`. A value beyond the target's range has an infinite link."""
        return jnp.log(jnp.maximum(value, 0.0))

    def overflows(self, value: Real) -> Real:
        """Say whether a value of the target has left floating point."""
        return ~jnp.isfinite(value)

    @property
    def roughness(self) -> Roughness:
        return Roughness()

    @property
    def is_of_shape_alone(self) -> bool:
        return False

    def log_link_slope(self, z: Real) -> Real:
        """Return the log of the slope of `from_link`, which may be too small for floating point."""
        return z

    def at(self, point: Parameters) -> Real:
        return self.from_link(self.link(point))

    def __call__(self, shape: Real, scale: Real) -> Real:
        """Return the target's value for a Weibull distribution."""
        return self.at(Parameters.of(shape, scale))


class Shape(Target):
    """The shape: below 1 the hazard falls with age, above 1 it rises."""

    def link(self, point: Parameters) -> Real:
        return point.log_shape

    def at(self, point: Parameters) -> Real:
        return point.shape

    @property
    def is_of_shape_alone(self) -> bool:
        return True


class Scale(Target):
    """The scale: the age by which 63.2% of units have failed."""

    def link(self, point: Parameters) -> Real:
        return point.log_scale


class Theta(Target):
    """scale^shape."""

    def link(self, point: Parameters) -> Real:
        return point.log_theta

    def overflows(self, value: Real) -> Real:
        return ~jnp.isfinite(value) | (value == 0)


class Survival(Target):
    """The probability of surviving to age t.

    Args:
        t: The age, counted from new.
        given: An earlier age at which the unit is known to be working. The target is then S(t) / S(given).
    """

    t: Real
    given: Real = None
    range = (0.0, 1.0)

    def __post_init__(self) -> None:
        self._set(t=real(self.t, "Survival's t", "positive"))
        if self.given is None:
            return
        self._set(given=real(self.given, "Survival's given", "nonnegative"))
        if not is_traced(self.t, self.given) and np.any(np.asarray(self.t) <= np.asarray(self.given)):
            raise InputError(
                f"{self!r}: t is an age counted from new, so it must exceed given. "
                "For so much more use, add it to the given age."
            )

    def __repr__(self) -> str:
        plain, full = (Term.__repr__(target) for target in (self._with(given=None), self))
        return full if self.given is None else f"{plain[:-1]}, given={full[len(plain) + 1 :]}"

    def link(self, point: Parameters) -> Real:
        log_hazard = point.log_cumulative_hazard(self.t)
        if self.given is None:
            return -log_hazard
        is_new = self.given == 0  # kept out of the logarithm, whose slope would be NaN
        log_ratio = jnp.log(jnp.where(is_new, 0.5, self.given / self.t))
        return -log_hazard - jnp.where(is_new, 0.0, jnp.log(-jnp.expm1(point.shape * log_ratio)))

    def from_link(self, z: Real) -> Real:
        return jnp.exp(-jnp.exp(-jnp.maximum(z, -10.0)))  # already 0 there; the floor keeps slopes finite

    def log_link_slope(self, z: Real) -> Real:
        return -z - jnp.exp(-z)

    def to_link(self, value: Real) -> Real:
        return -jnp.log(-jnp.log(jnp.clip(value, 0.0, 1.0)))


class Hazard(Target):
    """The failure rate at age t."""

    t: Real

    def __post_init__(self) -> None:
        self._set(t=real(self.t, "Hazard's t", "positive"))

    def link(self, point: Parameters) -> Real:
        return point.log_shape + point.log_cumulative_hazard(self.t) - jnp.log(self.t)


class Quantile(Target):
    """The age by which a share p has failed. B10 life is Quantile(0.1)."""

    p: Real

    def __post_init__(self) -> None:
        self._set(p=real(self.p, "Quantile's p", "probability"))

    def link(self, point: Parameters) -> Real:
        return point.log_scale + jnp.log(-jnp.log1p(-self.p)) / point.shape


class MeanLife(Target):
    """The mean lifetime, scale Gamma(1 + 1/shape)."""

    def link(self, point: Parameters) -> Real:
        return point.log_scale + gammaln(1 + 1 / point.shape)


class FunctionTarget(Target):
    """A user's function of the parameters that its arguments name. It is its own link."""

    function: UserFunction
    names: tuple[str, ...] = static()
    linear_in_level = False
    range = (-math.inf, math.inf)

    def __repr__(self) -> str:
        return repr(self.function)

    def link(self, point: Parameters) -> Real:
        return point.call(self.function, self.names)

    def from_link(self, z: Real) -> Real:
        return z

    def log_link_slope(self, z: Real) -> Real:
        return 0 * z

    def to_link(self, value: Real) -> Real:
        return value

    @property
    def roughness(self) -> Roughness:
        return roughness(self.function)

    @property
    def is_of_shape_alone(self) -> bool:
        return self.names == ("shape",)


def as_target(target: Any) -> Target:
    if isinstance(target, Target):
        return target
    names = argument_names(target, "target")
    return FunctionTarget(UserFunction.of(target, names), names)
