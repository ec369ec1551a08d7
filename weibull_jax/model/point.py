"""One member of a family: all that targets, priors and plans may ask of a distribution of lifetimes.

A `Point` is a family at some values of its parameters, and so a point of the parameter space. Its numbers may
be arrays, such as the nodes of an integration rule, and it then holds a distribution for each element. H is
the cumulative hazard, so that S(t) = exp(-H(t)).
"""

import inspect
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.errors import InputError
from weibull_jax.numerics.pytrees import Module, Real, function_name
from weibull_jax.tracing.user_function import UserFunction
from weibull_jax.tracing.vectorised import call_vectorised


class Point(Module):
    """A distribution of lifetimes, or an array of them. Ages come and go as logs."""

    @property
    def zeros(self) -> Real:
        """Zeros, one for each distribution held here."""
        raise NotImplementedError

    def value(self, name: str) -> Real:
        raise NotImplementedError

    def log_value(self, name: str) -> Real:
        return jnp.log(self.value(name))

    def held_log(self, name: str) -> Real:
        """Return a parameter's log if it is stored, and so survives an overflow of the parameter; or None."""
        return None

    def named(self) -> dict[str, Real]:
        """Return the parameters, as users are handed them."""
        raise NotImplementedError

    def log_cumulative_hazard(self, log_t: Real) -> Real:
        raise NotImplementedError

    def log_survival(self, log_t: Real) -> Real:
        return -jnp.exp(self.log_cumulative_hazard(log_t))

    def log_rise(self, t: Real, given: Real) -> Real:
        """Return log(H(t) - H(given)), for ages that are not logs, since `given` may be 0."""
        is_new = given == 0
        late, early = (
            self.log_cumulative_hazard(jnp.log(age)) for age in (t, jnp.where(is_new, t / 2, given))
        )
        is_new |= early == -jnp.inf  # before a threshold, where both hazards may be 0
        return late + jnp.where(is_new, 0.0, jnp.log(-jnp.expm1(jnp.where(is_new, -1.0, early - late))))

    def log_hazard(self, log_t: Real) -> Real:
        raise NotImplementedError

    def log_time(self, log_cumulative_hazard: Real) -> Real:
        """Undo `log_cumulative_hazard`. This gives quantiles and draws."""
        raise NotImplementedError

    def log_mean(self) -> Real:
        raise NotImplementedError

    @property
    def modes(self) -> tuple[str, ...]:
        return ()

    @property
    def lacking(self) -> tuple[str, ...]:
        """The covariates that it has not been `given`."""
        return ()

    def given(self, covariates: Mapping[str, Real | str], mode: str | None = None) -> "Point":
        """Return the distribution at these covariates and, if one is named, under that mode alone."""
        return self

    def along_last_axis(self) -> "Point":
        """Return the same distributions, ready to meet an array of ages along a new last axis."""
        return jax.tree.map(
            lambda values: jnp.asarray(values)[..., None] if jnp.ndim(values) else values, self
        )

    def call(self, function: UserFunction, names: tuple[str, ...]) -> Real:
        """Call a user's function of the parameters that it names, at every distribution held here."""
        values, logs = list(map(self.value, names)), list(map(self.held_log, names))
        result = call_vectorised(function, values, logs, only_logs=True)
        return jnp.broadcast_arrays(self.zeros, result)[1]


def argument_names(
    function: Any, role: str, always: tuple[str, ...] = ("shape", "scale", "theta")
) -> tuple[str, ...]:
    """Return what a user's function asks for: its arguments with no default, and any of `always`."""
    if isinstance(function, type):
        raise InputError(f"{function.__name__} needs its brackets: write {function.__name__}(...).")
    if not callable(function) or isinstance(function, Module):
        raise InputError(f"{function!r} is not {'an' if role[0] in 'aeiou' else 'a'} {role}.")
    arguments = inspect.signature(function).parameters.values()
    asked = [each for each in arguments if each.default is each.empty or each.name in always]
    if not asked or any(each.kind not in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY) for each in asked):
        raise InputError(
            f"the {role} {function_name(function)} takes ({', '.join(map(str, arguments))}). "
            "Its arguments are passed by name, so name each one that it needs, with no default and no * or /."
        )
    return tuple(each.name for each in asked)
