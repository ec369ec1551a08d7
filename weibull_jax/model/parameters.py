"""A Weibull distribution, in coordinates that stay ordinary at any time unit and any shape."""

import inspect
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from weibull_jax.errors import InputError
from weibull_jax.numerics.elementary import guarded_exp
from weibull_jax.numerics.node import Node, Real, function_name

NAMES = ("shape", "scale", "theta")


class Parameters(Node):
    """log H(t) = level + shape (log t - centre), where S(t) = exp(-H(t)).

    `level` is the log cumulative hazard at a reference time exp(centre) that the data set.
    """

    shape: Real
    log_shape: Real
    level: Real
    centre: Real

    @classmethod
    def of(cls, shape: Real, scale: Real) -> "Parameters":
        return cls(shape, jnp.log(shape), 0.0, jnp.log(scale))

    @property
    def log_scale(self) -> Real:
        return self.centre - self.level / self.shape

    @property
    def log_theta(self) -> Real:
        return self.shape * self.centre - self.level

    @property
    def scale(self) -> Real:
        return guarded_exp(self.log_scale)

    @property
    def theta(self) -> Real:
        return guarded_exp(self.log_theta)

    def log_cumulative_hazard(self, time: Real) -> Real:
        return self.level + self.shape * (jnp.log(time) - self.centre)

    def call(self, function: Callable[..., Real], names: tuple[str, ...]) -> Real:
        """Call a user's function of the parameters that it names, at every point held here."""
        values = function(*(getattr(self, name) for name in names))
        return jnp.broadcast_arrays(self.level, values)[1]


def argument_names(function: Any, role: str) -> tuple[str, ...]:
    """Return which of shape, scale and theta a user's function asks for."""
    if isinstance(function, type):
        raise InputError(f"{function.__name__} needs its brackets: write {function.__name__}(...).")
    if not callable(function) or isinstance(function, Node):
        raise InputError(f"{function!r} is not a {role}.")
    arguments = inspect.signature(function).parameters.values()
    names = tuple(argument.name for argument in arguments if argument.name in NAMES)
    others = [
        argument.name
        for argument in arguments
        if argument.name not in NAMES and argument.default is inspect.Parameter.empty
    ]
    if others or not names:
        raise InputError(
            f"the {role} {function_name(function)} takes ({', '.join(a.name for a in arguments)}). "
            "Its arguments are passed by name, so call them shape, scale or theta."
        )
    return names
