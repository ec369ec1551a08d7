"""A distribution of lifetimes as users' functions are handed it: as `life`, `fitted` or `true`.

`Life` wraps a `Point` in methods that take ordinary ages, not logs. A function that asks for one must be
traced before any family is named, to get its digest and to find its corners. For that trace each distribution
is replaced by a *stand-in*, a fixed formula with one number.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.model.point import Point
from weibull_jax.numerics.hazard_rule import FINE
from weibull_jax.numerics.pytrees import Real, function_name
from weibull_jax.tracing.explained import explained
from weibull_jax.tracing.user_function import UserFunction


class Life:
    """One distribution. Its functions take a number or an array.

    A search asks about the same `times` at every step, and is spared their logs if it gives those too.
    """

    def __init__(self, point: Point, times: Real = None, log_times: Real = None) -> None:
        self._given, self._times, self._log_times = point, times, log_times

    @property
    def _point(self) -> Point:
        for name in self._given.lacking:
            raise InputError(
                f"this distribution depends on {name}. Say where it is wanted, as in life.at({name}=...)."
            )
        return self._given

    def at(self, **condition: Any) -> "Life":
        """Return it at some covariates or, given a `mode`, under that alone."""
        mode = condition.pop("mode", None)
        if mode is not None and mode not in self._given.modes:
            raise InputError(
                f"there is no mode {mode}. The modes are: {', '.join(self._given.modes) or 'none'}."
            )
        return Life(self._given.given(condition, mode))

    def log_survival(self, t: Real) -> Real:
        if t is self._times:
            return self._point.log_survival(self._log_times)
        is_new = jnp.asarray(t) <= 0
        return jnp.where(is_new, 0.0, self._point.log_survival(jnp.log(jnp.where(is_new, 1.0, t))))

    def hazard(self, t: Real) -> Real:
        return jnp.exp(self._log_hazard(t))

    def survival(self, t: Real) -> Real:
        return jnp.exp(self.log_survival(t))

    def log_density(self, t: Real) -> Real:
        return self._log_hazard(t) + self.log_survival(t)

    def density(self, t: Real) -> Real:
        return jnp.exp(self.log_density(t))

    def quantile(self, p: Real) -> Real:
        return jnp.exp(self._point.log_time(jnp.log(-jnp.log1p(-jnp.asarray(p, float)))))

    def mean(self) -> Real:
        return jnp.exp(self._point.log_mean())

    def expect(self, f: Callable[[Real], Real]) -> Real:
        """Return the mean of f(lifetime). It is NaN if f jumps, or grows too fast, to give four digits."""
        return FINE.checked_mean(jax.vmap(f)(jnp.exp(self._point.log_time(FINE.log_hazards()))))

    def _log_hazard(self, t: Real) -> Real:
        return self._point.log_hazard(jnp.log(jnp.asarray(t, float)))


class _StandIn(Life):
    """A Weibull of shape 2, whose short smooth formulas stand in for any distribution's functions."""

    def __init__(self, scale: Real) -> None:
        self._scale = scale

    def at(self, **condition: Any) -> Life:
        # Any fixed number serves, so long as different conditions give different traces.
        def number(name: str, value: Any) -> Real:
            return zlib.crc32(f"{name}={value if isinstance(value, str) else ''}".encode()) / 2**32 + (
                0.0 if isinstance(value, str) else jnp.arctan(value)
            )

        return _StandIn(self._scale * jnp.exp(0.1 * sum(map(number, condition, condition.values()))))

    def log_survival(self, t: Real) -> Real:
        return -((t / self._scale) ** 2)

    def quantile(self, p: Real) -> Real:
        return self._scale * jnp.sqrt(-jnp.log1p(-jnp.asarray(p, float)))

    def mean(self) -> Real:
        return 0.886 * self._scale

    def expect(self, f: Callable[[Real], Real]) -> Real:
        return jax.vmap(f)(self._scale * np.array([0.3, 0.8, 1.5])).mean()

    def _log_hazard(self, t: Real) -> Real:
        return jnp.log(2 * t / self._scale**2)


@dataclass(frozen=True)
class _OfNumbers:
    """A user's function, taking a stand-in's scale for each argument named in `lives`."""

    func: Callable[..., Real]
    lives: tuple[str, ...]

    def __call__(self, **numbers: Real) -> Real:
        return self.func(**{name: _StandIn(x) if name in self.lives else x for name, x in numbers.items()})


def known_by_stand_ins(
    function: Callable[..., Real], names: tuple[str, ...], lives: tuple[str, ...]
) -> UserFunction:
    """Return a function of distributions as one of numbers.

    That one is traced, so that it is known by what it computes, and its corners are found, before any family
    is named. `call_with_lives` calls the function itself.
    """
    return UserFunction.of(_OfNumbers(function, lives), names)


def call_with_lives(
    function: UserFunction, role: str, points: dict[str, Point], numbers: dict[str, Real]
) -> Real:
    """Call such a function once for each distribution that the points hold."""
    source: Any = function.code.source
    if function.captured:
        raise InputError(
            f"the {role} {function_name(source)} asks for a distribution, so it cannot use a traced number."
        )
    leaves, structure = jax.tree.flatten((points, numbers))

    def one(*values: Real) -> Real:
        own, others = jax.tree.unflatten(structure, values)
        with explained(source, role):
            return jnp.asarray(
                source.func(**{name: Life(point) for name, point in own.items()}, **others), float
            )

    return jnp.vectorize(one)(*leaves)
