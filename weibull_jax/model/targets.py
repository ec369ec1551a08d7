"""Targets: the quantities to estimate."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.model.point import Point, argument_names
from weibull_jax.model.roughness import Roughness, roughness
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.checks import is_traced, real
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.elementary import guarded_exp
from weibull_jax.numerics.node import Real, Term, static
from weibull_jax.numerics.user_function import UserFunction


class Target(Term):
    """A function of the parameters, given through a link that rises with it and covers the real line.

    The link is the logarithm unless a subclass says otherwise.
    """

    linear_in_level: ClassVar[bool] = True  # whether a Weibull's link is
    range: ClassVar[tuple[float, float]] = (0.0, math.inf)

    def link(self, point: Point) -> Real:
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
    def reads(self) -> tuple[str, ...] | None:
        """The parameters that it depends on, or None for all."""
        return None

    @property
    def is_of_shape_alone(self) -> bool:
        return self.reads == ("shape",)

    @property
    def may_be_zero(self) -> bool:
        """Whether it may change sign, so that errors cannot be relative to it alone."""
        return self.range[0] < 0

    def log_link_slope(self, z: Real) -> Real:
        """Return the log of the slope of `from_link`, which may be too small for floating point."""
        return z

    def at(self, point: Point) -> Real:
        return self.from_link(self.link(point))

    def __call__(self, shape: Real, scale: Real) -> Real:
        """Return the target's value for a Weibull distribution."""
        return self.at(WeibullPoint.of(shape, scale))


class _Positive(Target):
    _name: ClassVar[str]

    @property
    def reads(self) -> tuple[str, ...]:
        return (self._name,)

    def link(self, point: Point) -> Real:
        return point.log_value(*self.reads)


class Shape(_Positive):
    """The shape. Below 1 a Weibull's hazard falls with age, and above 1 it rises."""

    _name = "shape"

    def at(self, point: Point) -> Real:
        return point.value("shape")


class Scale(_Positive):
    """The scale. For a Weibull it is the age by which 63.2% of units have failed."""

    _name = "scale"


class Theta(_Positive):
    """A Weibull's scale^shape."""

    _name = "theta"

    def overflows(self, value: Real) -> Real:
        return ~jnp.isfinite(value) | (value == 0)


class Rate(_Positive):
    """A Weibull's 1 / theta, with which S(t) = exp(-rate t^shape)."""

    _name = "rate"

    def overflows(self, value: Real) -> Real:
        return ~jnp.isfinite(value) | (value == 0)


class Parameter(Target):
    """The parameter of this name, in any family."""

    name: str = static()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f'Parameter takes a name in quotes, such as Parameter("mu"), not {self.name!r}.')

    @property
    def reads(self) -> tuple[str, ...]:
        return (self.name,)

    def at(self, point: Point) -> Real:
        return point.value(self.name)


class BoundedParameter(Parameter):
    """A `Parameter` once its family is known. Its link maps its bounds onto the real line."""

    ends: tuple[float | None, float | None] = static()

    def __repr__(self) -> str:
        return repr(Parameter(self.name))

    @property
    def range(self) -> tuple[float, float]:  # type: ignore[override]
        low, high = self.ends
        return -math.inf if low is None else low, math.inf if high is None else high

    def link(self, point: Point) -> Real:
        return self.to_link(self.at(point))

    def from_link(self, z: Real) -> Real:
        return Constraint(*self.ends).value(z)

    def to_link(self, value: Real) -> Real:
        return Constraint(*self.ends).coordinate(value)

    def log_link_slope(self, z: Real) -> Real:
        return Constraint(*self.ends).log_slope(z)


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

    def link(self, point: Point) -> Real:
        if self.given is None:
            return -point.log_cumulative_hazard(jnp.log(self.t))
        return -point.log_rise(self.t, self.given)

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

    def link(self, point: Point) -> Real:
        return point.log_hazard(jnp.log(self.t))


class Quantile(Target):
    """The age by which a share p has failed. B10 life is Quantile(0.1)."""

    p: Real

    def __post_init__(self) -> None:
        self._set(p=real(self.p, "Quantile's p", "probability"))

    def link(self, point: Point) -> Real:
        return point.log_time(jnp.log(-jnp.log1p(-self.p)))


class MeanLife(Target):
    """The mean lifetime. For a Weibull it is scale Gamma(1 + 1/shape)."""

    def link(self, point: Point) -> Real:
        return point.log_mean()


class FunctionTarget(Target):
    """A user's function of the parameters that its arguments name. It is its own link."""

    function: UserFunction
    names: tuple[str, ...] = static()
    linear_in_level = False
    range = (-math.inf, math.inf)

    def __repr__(self) -> str:
        return repr(self.function)

    def link(self, point: Point) -> Real:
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
    def reads(self) -> tuple[str, ...]:
        return self.names


def parameter_target(name: str) -> Target:
    return Shape() if name == "shape" else Scale() if name == "scale" else Parameter(name)


def as_target(target: Any) -> Target:
    if isinstance(target, Target):
        return target
    names = argument_names(target, "target")
    return FunctionTarget(UserFunction.of(target, names), names)
