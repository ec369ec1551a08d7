"""A user's own function as a family.

`Family` reads the parameters' names from the function's signature, checks the options, and has `probe.py` try
the function out. All else comes from the defaults of `BaseFamily`.
"""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.errors import InputError, at, suggestion
from weibull_jax.families.base import BaseFamily, Support, Values
from weibull_jax.families.generic.point import log_of
from weibull_jax.families.generic.starts import SUMMARY_UNITS
from weibull_jax.families.probe import character, lies_within_one
from weibull_jax.families.weibull.family import Weibull
from weibull_jax.model.distributions import Distribution
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.point import argument_names
from weibull_jax.model.schema import Schema, as_word, covariate_key
from weibull_jax.model.space import POSITIVE, Ends, ParameterSpace
from weibull_jax.numerics.checks import by_precision, number
from weibull_jax.numerics.elementary import log
from weibull_jax.numerics.pytrees import Mask, Real, function_name, static
from weibull_jax.tracing.array_function import ArrayFunction
from weibull_jax.tracing.explained import explained
from weibull_jax.tracing.user_function import IN_JAX, UserFunction, traced_afresh
from weibull_jax.tracing.vectorised import call_vectorised

MOST_PARAMETERS = 24
# A study's grid and results use these for other things, and users' functions ask for the last two.
RESERVED = frozenset(
    """n censoring family fitted_family assumes method prior loss known known_shape target measure
    value mcse used failed warned note difference difference_mcse paired estimator cell repeat truth data
    lower upper""".split()  # noqa: SIM905
)


class Family(BaseFamily):
    """A family of lifetime distributions, given by its log survival alone.

    The density, draws, quantiles, the mean, the MLE and every posterior follow by autodiff. A bare function
    serves wherever a family does; wrap it only to give the arguments below.

    Args:
        log_survival: A JAX function that returns log S(t). Its first argument is the age. The others name
            its parameters, and any that has a default is a constant. For competing modes of failure, it
            returns each mode's own log survival, by name.
        bounds: (low, high) for each parameter that is not simply positive. None is an open end.
        closed: The parameters that may lie on their bounds. An MLE there is "ok".
        support: (low, high), the ages between which lifetimes lie. Each is a number, a parameter's name or
            None. The function need not serve other ages.
        start: Values of some parameters from which searches start too, or a JAX function of `data` that
            returns them. Its data are 64 units that stand for the sample, from the youngest to the oldest.
        covariates: The arguments that are no parameters, but differ between units. One whose values are
            words is passed as the word's place among them in sorted order, from 0.

    Example:
        >>> def log_gumbel(t, mu, sigma):
        ...     return -jnp.exp((jnp.log(t) - mu) / sigma)
        >>> family = wj.Family(log_gumbel, bounds={"mu": (None, None)})
        >>> fit = wj.mle(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]), family=family)
        >>> print(f"{1 / fit.parameters['sigma']:.3f}")
        2.325
    """

    function: UserFunction
    ends: tuple[Ends, ...] = static()
    closed: tuple[str, ...] = static()  # type: ignore[misc]
    support: Support = static()  # type: ignore[misc]
    given_start: tuple[tuple[str, float], ...] = static()
    start_function: ArrayFunction | None
    by_mode: tuple[UserFunction, ...]
    modes: tuple[str, ...] = static()  # type: ignore[misc]
    covariates: tuple[str, ...] = static()  # type: ignore[misc]
    schema: Schema = static()  # type: ignore[misc]

    def __init__(
        self,
        log_survival: Callable[..., Real],
        bounds: Mapping[str, Any] | None = None,
        *,
        closed: Sequence[str] = (),
        support: Sequence[Any] | None = None,
        start: Mapping[str, float] | Callable[..., Mapping[str, Real]] | None = None,
        covariates: Sequence[str] = (),
    ) -> None:
        arguments, label = argument_names(log_survival, "family", ()), function_name(log_survival)
        covariates = _covariates(covariates, arguments[1:], label)
        names = tuple(name for name in arguments[1:] if name not in covariates)
        if not 1 <= len(names) <= MOST_PARAMETERS:
            raise InputError(
                f"the family {label} takes {inspect.signature(log_survival)}. It must take the age "
                f"and then one to {MOST_PARAMETERS} parameters, with no defaults, such as (t, shape, scale)."
            )
        if taken := RESERVED.intersection(names):
            raise InputError(
                f"the family {label} has a parameter {min(taken)}, a name that studies use. Rename it."
            )
        if not isinstance(bounds, Mapping | None):
            raise InputError(
                f'bounds must be a table such as {{"{names[0]}": (None, None)}}, not {bounds!r}.'
            )
        space = ParameterSpace(label, names, ())
        space.check_names(tuple(bounds or ()), "bounds")
        ends = tuple(_ends((bounds or {}).get(name, POSITIVE), name) for name in names)
        keys = _mode_keys(log_survival, arguments)
        self._set(
            function=UserFunction.of(
                _Modes(log_survival, tuple(keys.values())) if keys else log_survival, arguments
            ),
            by_mode=tuple(UserFunction.of(_Modes(log_survival, (key,)), arguments) for key in keys.values()),
        )
        self._set(modes=tuple(keys), covariates=covariates, schema=Schema())
        self._set(ends=ends, given_start=(), start_function=None)
        self._set(closed=_closed(closed, space._replace(ends=ends)), support=_support(support, space))
        with jax.enable_x64(True):
            if support is None and lies_within_one(self):
                self._set(support=(None, 1.0))
            character(self)
            for mode in self.modes:
                with at(f"the mode {mode}"):
                    character(self.alone(mode))
            self._set_start(start)

    def _set_start(self, start: Any) -> None:
        if callable(start):
            if argument_names(start, "start", ()) != ("data",):
                raise InputError(f"the start {function_name(start)} must take one argument, data.")
            with explained(start, "start", "It must compute with jax.numpy, from data.time and data.event."):
                function = ArrayFunction.traced(partial(_call_start, start), (((SUMMARY_UNITS,), float),) * 2)
            given = function.code.result
            if not isinstance(given, Mapping) or any(
                getattr(value, "shape", None) != () for value in given.values()
            ):
                raise InputError(
                    f"the start {function_name(start)} must return numbers by name, "
                    f'such as {{"{self.names[0]}": 1.0}}.'
                )
            self.space().check_names(tuple(given), "start")
            self._set(start_function=function)
        elif start is not None:
            self._set(
                given_start=tuple(
                    (name, number(x, f"The start of {name}"))
                    for name, x in self.checked(start, "start").items()
                )
            )

    def of_function(self, log_survival: Callable[..., Real]) -> "Family":
        """Return the family of another function of the same parameters."""
        other = Family(
            log_survival, self.bounds, closed=self.closed, support=self.support, covariates=self.covariates
        )
        return other._with(given_start=self.given_start, start_function=self.start_function)

    def __repr__(self) -> str:
        return repr(self.function)

    @property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(name for name in self._arguments if name not in self.covariates)

    @property
    def _arguments(self) -> tuple[str, ...]:
        return self.function.code.arguments[1:]  # type: ignore[index]

    @property
    def source(self) -> Callable[..., Any]:
        """The function as the user wrote it."""
        source = self.function.code.source
        return source.func if isinstance(source, _Modes) else source

    def matched(self, schema: Schema) -> "Family":
        return self._with(schema=self._own_part_of(schema))

    def alone(self, mode: str) -> "Family":
        function = self.by_mode[self.modes.index(mode)]
        return self._with(function=function, by_mode=(), modes=(), schema=Schema(self.schema.columns))

    @property
    def bounds(self) -> Mapping[str, Ends]:  # type: ignore[override]
        return dict(zip(self.names, self.ends, strict=True))

    @property
    def nesting(self) -> tuple[str, ...]:
        inner = self.names[character(self).inner]
        return (*(name for name in self.names if name != inner), inner)

    @property
    def trusted_hazards(self) -> tuple[float, float] | None:
        return character(self).trusted_hazards

    @property
    def is_rough(self) -> bool:  # type: ignore[override]
        return character(self).is_rough

    @property
    def start(self) -> Any:  # type: ignore[override]
        return self.start_function or self.given_start

    def start_for(self, log_ages: Real, events: Real) -> Mapping[str, Real]:
        return (
            self.start_function(jnp.exp(log_ages), events) if self.start_function else dict(self.given_start)
        )

    def log_survival(self, log_t: Real, p: Values) -> Real:
        low, high = (p[end] if isinstance(end, str) else end for end in self.support)
        # Outside the support the function is shown an age just within it, so that it gives no NaN.
        is_early = is_late = False
        if low is not None:
            is_early, log_t = _held_within(log_t, low, -1)
        if high is not None:
            is_late, log_t = _held_within(log_t, high, 1)
        keys = [covariate_key(name) if name in self.covariates else name for name in self._arguments]
        logs = (log_of(p, key) if key in self.names and self.is_positive(key) else None for key in keys)
        value = call_vectorised(self.function, [jnp.exp(log_t), *(p[key] for key in keys)], [log_t, *logs])
        return (
            value
            if low is None and high is None
            else jnp.where(is_early, 0.0, jnp.where(is_late, -jnp.inf, value))
        )


@dataclass(frozen=True)
class _Modes:
    """The log survival of some of a function's modes together."""

    func: Callable[..., Any]
    keys: tuple[Any, ...]

    def __call__(self, **arguments: Real) -> Real:
        by_mode = self.func(**arguments)
        return sum(by_mode[key] for key in self.keys)


def _mode_keys(function: Callable[..., Any], arguments: tuple[str, ...]) -> dict[str, Any]:
    """Return the name of each mode that a function has, in sorted order, with the key that it is under."""
    with jax.enable_x64(True), explained(function, "function", IN_JAX):
        numbers = [jax.ShapeDtypeStruct((), jnp.float64)] * len(arguments)
        result = traced_afresh(
            lambda *values: function(**dict(zip(arguments, values, strict=True))), *numbers
        )[1]
    if not isinstance(result, Mapping):
        return {}
    keys = {as_word(key) or "": key for key in result}
    if (
        "" in keys
        or len(keys) < max(len(result), 1)
        or any(getattr(x, "shape", None) != () for x in result.values())
    ):
        raise InputError(
            f"the family {function_name(function)} must return one number, or one for each mode under its "
            'own name, such as {"wear": ..., "shock": ...}.'
        )
    return dict(sorted(keys.items()))


def _covariates(given: Any, arguments: tuple[str, ...], label: str) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f'covariates must list names of arguments, such as ["volts"], not {given!r}.')
    for name in names:
        if name not in arguments:
            raise InputError(
                f"covariates names {name}, which {label} does not take. {suggestion(name, arguments)}"
            )
        if name == "mode":
            raise InputError("a covariate cannot be called mode, which names a mode of failure. Rename it.")
    return tuple(name for name in arguments if name in names)


def _held_within(log_t: Real, end: Real, side: int) -> tuple[Mask, Real]:
    """Say which ages lie beyond one end of the support, and return them moved within."""
    log_end = log(jnp.maximum(jax.lax.stop_gradient(jnp.asarray(end, float)), 0.0))
    # An age within rounding of the end counts as inside.
    is_beyond = side * (log_t - log_end) > by_precision(4e-16, 2e-7) * (1 + jnp.abs(log_t))
    return is_beyond, jnp.where(is_beyond, log_end - side * by_precision(1e-6, 1e-3), log_t)


def _call_start(start: Callable[..., Any], time: Real, event: Real) -> Any:
    return start(data=Lifetimes(time, event))


def as_family(family: Any) -> BaseFamily:
    """Return a family, given one or a bare log survival. None stands for the Weibull."""
    if isinstance(family, Distribution) and type(family).__name__ in ("Gamma", "LogNormal"):
        raise InputError(f"{family!r} is a prior. The family is wj.families.{type(family).__name__}().")
    return Weibull() if family is None else family if isinstance(family, BaseFamily) else Family(family)


def _closed(given: Any, space: ParameterSpace) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else given
    if not isinstance(names, list | tuple | set | frozenset) or not all(
        isinstance(name, str) for name in names
    ):
        raise InputError(
            f'closed must list names of parameters, such as ["{space.names[0]}"], not {given!r}.'
        )
    space.check_names(tuple(names), "closed")
    for name in (name for name in names if space.constraint(name).is_free):
        raise InputError(f"closed names {name}, which has no bound to lie on. Give it one in bounds.")
    return tuple(name for name in space.names if name in names)


def _support(given: Any, space: ParameterSpace) -> Support:
    if given is None:
        return None, None
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(
            f"support must be (low, high), each a number, a parameter's name or None, not {given!r}."
        )
    space.check_names(tuple(end for end in given if isinstance(end, str)), "support")
    low, high = (
        end
        if isinstance(end, str)
        else None
        if end is None or end == beyond
        else number(end, "Each end of the support")
        for end, beyond in zip(given, (0, math.inf), strict=True)
    )
    is_negative = any(isinstance(end, float) and end <= 0 for end in (low, high))
    if (
        is_negative
        or (low is not None and low == high)
        or (isinstance(low, float) and isinstance(high, float) and low > high)
    ):
        raise InputError(
            f"the support must rise, and lifetimes cannot be negative, so it cannot be {given!r}."
        )
    return low, high


def _ends(given: Any, name: str) -> Ends:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(
            f"the bounds of {name} must be (low, high), with None for an open end, not {given!r}."
        )
    low, high = (
        None if end is None or end == side * math.inf else number(end, f"Each bound of {name}")
        for end, side in zip(given, (-1, 1), strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise InputError(f"the bounds of {name} must rise, not {given!r}.")
    return low, high
