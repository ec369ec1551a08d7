"""A user's function, with the operations that are slow or short of derivatives replaced by ours.

On a CPU, XLA calls the C library for each float64 logarithm and power, and a likelihood is little else.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp

from weibull_jax.numerics.elementary import expm1, log, log1p, power
from weibull_jax.numerics.incomplete_gamma import log_upper_gamma
from weibull_jax.numerics.node import Real
from weibull_jax.numerics.programs import applied, evaluated
from weibull_jax.numerics.user_function import UserFunction

_REPLACEMENTS: dict[str, Callable[..., Real]] = {
    "log": log,
    "log1p": log1p,
    "expm1": expm1,
    "pow": power,
    "igammac": lambda a, x: jnp.exp(log_upper_gamma(a, log(x))),
    "igamma": lambda a, x: -expm1(log_upper_gamma(a, log(x))),
}


def call_vectorised(function: UserFunction, log_first: Real, *others: Real) -> Real:
    """Call it on exp(log_first) and the others. The log of its first argument then costs nothing."""
    if function.code.program is None:
        return function(jnp.exp(log_first), *others)

    def scalar(log_first: Real, *others: Real) -> Real:
        first = jnp.exp(log_first)
        return evaluated(
            function.code.program, function.constants, (first, *others), partial(_replaced, first, log_first)
        )[0]

    return jnp.vectorize(scalar)(*(jnp.asarray(value, float) for value in (log_first, *others)))


def _replaced(first: Real, log_first: Real, equation: Any, inputs: list[Any]) -> list[Any]:
    name = equation.primitive.name
    if name in ("jit", "pjit"):
        inner = equation.params["jaxpr"]
        return evaluated(
            getattr(inner, "jaxpr", inner),
            getattr(inner, "consts", []),
            inputs,
            partial(_replaced, first, log_first),
        )
    if name in ("log", "pow") and inputs[0] is first:
        return [log_first if name == "log" else jnp.exp(inputs[1] * log_first)]
    # A constant exponent may be a whole number, under which the base may be negative.
    exponent = getattr(equation.invars[-1], "val", 0.5) if name == "pow" else 0.5
    if name in _REPLACEMENTS and exponent % 1 and all(v.aval.dtype.kind == "f" for v in equation.invars):
        return [_REPLACEMENTS[name](*(jnp.asarray(x, float) for x in inputs))]
    return applied(equation, inputs)
