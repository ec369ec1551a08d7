"""A user's own function as a family."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.errors import InputError
from weibull_jax.families.base import BaseFamily, Values
from weibull_jax.families.generic.point import log_of
from weibull_jax.families.probe import character
from weibull_jax.families.weibull.family import Weibull
from weibull_jax.model.distributions import Distribution
from weibull_jax.model.point import argument_names
from weibull_jax.model.space import POSITIVE, Ends, ParameterSpace
from weibull_jax.numerics.checks import number
from weibull_jax.numerics.pytrees import Real, function_name, static
from weibull_jax.tracing.user_function import UserFunction
from weibull_jax.tracing.vectorised import call_vectorised

MOST_PARAMETERS = 4
# A study's grid and results use these for other things, and users' functions ask for the last two.
RESERVED = frozenset(
    """n censoring family fitted_family assumes method prior loss known known_shape target measure
    value mcse used failed warned note difference difference_mcse paired estimator cell repeat truth data
    lower upper""".split()  # noqa: SIM905
)


class Family(BaseFamily):
    """A family of lifetime distributions, given by its log survival alone.

    The density, draws, quantiles, the mean, the MLE and every posterior follow by autodiff. A bare function
    serves wherever a family does; wrap it only to give bounds.

    Args:
        log_survival: A JAX function that returns log S(t). Its first argument is the age. The others name one
            to four parameters, and any that has a default is a constant.
        bounds: (low, high) for each parameter that is not simply positive. None is an open end.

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

    def __init__(self, log_survival: Callable[..., Real], bounds: Mapping[str, Any] | None = None) -> None:
        arguments, label = argument_names(log_survival, "family", ()), function_name(log_survival)
        names = arguments[1:]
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
        ParameterSpace(label, names, ()).check_names(tuple(bounds or ()), "bounds")
        ends = tuple(_ends((bounds or {}).get(name, POSITIVE), name) for name in names)
        self._set(function=UserFunction.of(log_survival, arguments), ends=ends)
        with jax.enable_x64(True):
            character(self.function, ends)

    def __repr__(self) -> str:
        return repr(self.function)

    @property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.function.code.arguments[1:]  # type: ignore[index]

    @property
    def bounds(self) -> Mapping[str, Ends]:  # type: ignore[override]
        return dict(zip(self.names, self.ends, strict=True))

    @property
    def nesting(self) -> tuple[str, ...]:
        inner = self.names[character(self.function, self.ends).inner]
        return (*(name for name in self.names if name != inner), inner)

    @property
    def trusted_hazards(self) -> tuple[float, float] | None:
        return character(self.function, self.ends).trusted_hazards

    def log_survival(self, log_t: Real, p: Values) -> Real:
        logs = (log_of(p, name) if ends == POSITIVE else None for name, ends in self.bounds.items())
        return call_vectorised(
            self.function, [jnp.exp(log_t), *(p[name] for name in self.names)], [log_t, *logs]
        )


def as_family(family: Any) -> BaseFamily:
    """None stands for the Weibull."""
    if isinstance(family, Distribution) and type(family).__name__ in ("Gamma", "LogNormal"):
        raise InputError(f"{family!r} is a prior. The family is wj.families.{type(family).__name__}().")
    return Weibull() if family is None else family if isinstance(family, BaseFamily) else Family(family)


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
