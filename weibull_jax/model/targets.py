"""Targets: the quantities to estimate.

A target is computed through its *link*, a rising function of it that covers the real line, such as the log of
a life. The link stays finite where the target overflows, and a normal approximation suits it better. `link`
gives it at a `Point`, and `from_link` turns it into the target's value.
"""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.model.life import call_with_lives, known_by_stand_ins
from weibull_jax.model.point import Point, argument_names
from weibull_jax.model.roughness import Roughness, roughness
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.checks import is_traced, real
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.elementary import guarded_exp
from weibull_jax.numerics.pytrees import Mask, Real, Spec, static
from weibull_jax.tracing.user_function import UserFunction


class Target(Spec):
    """A function of the parameters, given through a link that rises with it and covers the real line.

    The link is the logarithm unless a subclass says otherwise.
    """

    linear_in_intercept: ClassVar[bool] = True  # whether the link is linear in `WeibullPoint.intercept`
    range: ClassVar[tuple[float, float]] = (0.0, math.inf)

    def link(self, point: Point) -> Real:
        raise NotImplementedError

    def from_link(self, z: Real) -> Real:
        return guarded_exp(z)

    def to_link(self, value: Real) -> Real:
        """Undo `from_link`. A value beyond the target's range has an infinite link."""
        return jnp.log(jnp.maximum(value, 0.0))

    def overflows(self, value: Real) -> Mask:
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

    @property
    def form(self) -> "Target":
        """The target without any `At` around it. It has the same `from_link`."""
        return self

    @property
    def varied(self) -> tuple[str, ...]:
        """The covariates that it sets, in order to compare two conditions."""
        return ()

    def readings(self, point: Point) -> list[tuple["Target", Point]]:
        """Return the plain targets of which it is made, each with the distribution that it is read from."""
        return [(self, point)]

    def ignoring(self, covariates: frozenset[str]) -> "Target":
        """Return it for a wrong model, in which life does not depend on these covariates."""
        return self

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
    """The target that is the parameter `shape`.

    Below 1 a Weibull's hazard falls with age, and above 1 it rises.

    Example:
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]))
        >>> print(f"{fit.estimate(wj.Shape()).value:.3f}")
        2.325
    """

    _name = "shape"

    def at(self, point: Point) -> Real:
        return point.value("shape")


class Scale(_Positive):
    """The target that is the parameter `scale`. For a Weibull, 63.2% of units have failed by that age.

    Example:
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]))
        >>> print(f"{fit.estimate(wj.Scale()).value:.3f}")
        38.482
    """

    _name = "scale"


class Theta(_Positive):
    """The target theta = scale^shape, with which a Weibull's S(t) = exp(-t^shape / theta).

    Example:
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]))
        >>> print(f"{fit.estimate(wj.Theta()).value:.0f}")
        4858
    """

    _name = "theta"

    def overflows(self, value: Real) -> Mask:
        return ~jnp.isfinite(value) | (value == 0)


class Rate(_Positive):
    """The target rate = 1 / theta, with which a Weibull's S(t) = exp(-rate t^shape).

    Example:
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]))
        >>> print(f"{fit.estimate(wj.Rate()).value:.2e}")
        2.06e-04
    """

    _name = "rate"

    def overflows(self, value: Real) -> Mask:
        return ~jnp.isfinite(value) | (value == 0)


class Parameter(Target):
    """The target that is a parameter of any family.

    Args:
        name: As the family spells it.

    Example:
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]))
        >>> target = wj.Parameter("scale")
        >>> print(f"{fit.estimate(target).value:.3f}")
        38.482
    """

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


class Probability(Target):
    """A target p between 0 and 1, with the link -log(-log p). For a survival, that is -log H."""

    range = (0.0, 1.0)

    def from_link(self, z: Real) -> Real:
        return jnp.exp(-jnp.exp(-jnp.maximum(z, -10.0)))  # already 0 there; the floor keeps slopes finite

    def log_link_slope(self, z: Real) -> Real:
        return -z - jnp.exp(-z)

    def to_link(self, value: Real) -> Real:
        return -jnp.log(-jnp.log(jnp.clip(value, 0.0, 1.0)))


class Survival(Probability):
    """The target S(t), the probability of surviving to an age.

    Args:
        t: The age, counted from new.
        given: An earlier age at which the unit is known to be working. The target is then S(t) / S(given).

    Example:
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]))
        >>> print(f"{fit.estimate(wj.Survival(20.0)).value:.3f}")
        0.804
    """

    t: Real
    given: Real = None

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
        plain, full = (Spec.__repr__(target) for target in (self._with(given=None), self))
        return full if self.given is None else f"{plain[:-1]}, given={full[len(plain) + 1 :]}"

    def link(self, point: Point) -> Real:
        if self.given is None:
            return -point.log_cumulative_hazard(jnp.log(self.t))
        return -point.log_rise(self.t, self.given)


class Hazard(Target):
    """The target f(t) / S(t), the rate of failure among units that have reached an age.

    Args:
        t: The age.

    Example:
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]))
        >>> print(f"{fit.estimate(wj.Hazard(20.0)).value:.4f}")
        0.0254
    """

    t: Real

    def __post_init__(self) -> None:
        self._set(t=real(self.t, "Hazard's t", "positive"))

    def link(self, point: Point) -> Real:
        return point.log_hazard(jnp.log(self.t))


class Quantile(Target):
    """The target that is the age by which a share of the units has failed. B10 life is `Quantile(0.1)`.

    Args:
        p: The share, between 0 and 1.

    Example:
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]))
        >>> print(f"{fit.estimate(wj.Quantile(0.1)).value:.3f}")
        14.621
    """

    p: Real

    def __post_init__(self) -> None:
        self._set(p=real(self.p, "Quantile's p", "probability"))

    def link(self, point: Point) -> Real:
        return point.log_time(jnp.log(-jnp.log1p(-self.p)))


class MeanLife(Target):
    """The target that is the mean lifetime. For a Weibull it is scale Gamma(1 + 1 / shape).

    Example:
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]))
        >>> print(f"{fit.estimate(wj.MeanLife()).value:.3f}")
        34.096
    """

    def link(self, point: Point) -> Real:
        return point.log_mean()


class FunctionTarget(Target):
    """A user's function of the parameters that its arguments name. It is its own link."""

    function: UserFunction
    names: tuple[str, ...] = static()
    linear_in_intercept = False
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


class LifeTarget(FunctionTarget):
    """A user's function of `life`, the distribution, and of any parameters."""

    def link(self, point: Point) -> Real:
        numbers = {name: point.value(name) for name in self.names if name != "life"}
        return call_with_lives(self.function, "target", {"life": point}, numbers) + point.zeros

    @property
    def reads(self) -> None:  # type: ignore[override]
        return None


def _can_be_traced(function: UserFunction) -> bool:
    try:
        function.frozen()
    except InputError:
        return False
    return True


def parameter_target(name: str) -> Target:
    return Shape() if name == "shape" else Scale() if name == "scale" else Parameter(name)


def as_target(target: Any) -> Target:
    if isinstance(target, Target):
        return target
    names = argument_names(target, "target")
    function = UserFunction.of(target, names)
    if "life" in names:
        # `life` may also be a parameter's name. It is read so only if the function fails on a distribution
        # and works on a number. Some, such as `life.mean()`, work on both.
        of_life = known_by_stand_ins(target, names, ("life",))
        if _can_be_traced(of_life) or not _can_be_traced(function):
            return LifeTarget(of_life, names)
    return FunctionTarget(function, names)
