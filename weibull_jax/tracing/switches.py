"""Where a user's function may stop being smooth: the comparisons that its trace makes.

A switch is a number whose sign chooses a branch, such as a - b in `a > b` or `maximum(a, b)`.
Between the zeros of its switches a function is smooth.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.pytrees import Real
from weibull_jax.tracing.programs import applied, equations, evaluated
from weibull_jax.tracing.user_function import UserFunction

_DIFFERENCES = ("lt", "le", "gt", "ge", "lt_to", "le_to", "max", "min")
_SIGNS = ("abs", "sign", "bitcast_convert_type")  # `signbit` and `copysign` read the bits
_OTHERS = (*_SIGNS, "clamp", "floor", "ceil", "round", "rem")
_HIDDEN = ("reduce_max", "reduce_min", "argmax", "argmin", "sort", "cummax", "cummin")
_CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat")
# Smooth functions that branch only to keep their digits.
_SMOOTH = ("logaddexp", "logaddexp2", "softplus", "log_sigmoid", "sinc")
_LONGEST_SCAN = 32


def may_branch(function: UserFunction) -> bool:
    return any(
        each.primitive.name in (*_DIFFERENCES, *_OTHERS, *_HIDDEN) or _truncates(each)
        for each in _rough_equations(function.code.program)
    )


def switches(function: UserFunction, *values: Real) -> Real:
    """Return the switches of a frozen function at one point, as a vector."""
    found: list[Real] = []
    _evaluate(function.code.program, function.constants, values, found)
    return jnp.concatenate([jnp.ravel(each).astype(values[0].dtype) for each in found or [jnp.ones(1)]])


def _rough_equations(program: Any) -> list[Any]:
    smooth = [each.params["jaxpr"] for each in equations(program) if _is_smooth(each)]
    skipped = {id(each) for inner in smooth for each in equations(inner)}
    return [each for each in equations(program) if id(each) not in skipped]


def _is_smooth(equation: Any) -> bool:
    return equation.params.get("name") in _SMOOTH and "jaxpr" in equation.params


def _truncates(equation: Any) -> bool:
    return (
        equation.primitive.name == "convert_element_type"
        and np.issubdtype(equation.params["new_dtype"], np.integer)
        and jnp.issubdtype(equation.invars[0].aval.dtype, np.floating)
    )


def _evaluate(program: Any, constants: Sequence[Any], values: Sequence[Any], found: list[Real]) -> list[Any]:
    def enter(inner: Any, inputs: Sequence[Any]) -> list[Any]:
        return _evaluate(getattr(inner, "jaxpr", inner), getattr(inner, "consts", []), inputs, found)

    def apply(equation: Any, inputs: list[Any]) -> list[Any]:
        name, settings = equation.primitive.name, equation.params
        if name in _CALLS and not _is_smooth(equation):
            return enter(settings.get("jaxpr", settings.get("call_jaxpr")), inputs)
        if name == "cond":
            branches = [enter(branch, inputs[1:]) for branch in settings["branches"]]
            return [jnp.stack(options)[inputs[0]] for options in zip(*branches, strict=True)]
        if name == "scan" and _is_short_loop(equation):  # the search within `interp`
            shared, results = inputs[: -len(equation.outvars)], inputs[-len(equation.outvars) :]
            for _ in range(settings["length"]):
                results = enter(settings["jaxpr"], [*shared, *results])
            return results
        found.extend(_of_equation(equation, inputs))
        return applied(equation, inputs)

    return evaluated(program, constants, values, apply)


def _is_short_loop(equation: Any) -> bool:
    """Say whether a scan only carries a state, for a few steps."""
    body = equation.params["jaxpr"]
    body = getattr(body, "jaxpr", body)
    pairs = zip([*equation.invars, *equation.outvars], [*body.invars, *body.outvars], strict=True)
    return equation.params["length"] <= _LONGEST_SCAN and all(a.aval.shape == b.aval.shape for a, b in pairs)


def _of_equation(equation: Any, inputs: list[Any]) -> list[Real]:
    name = equation.primitive.name
    if not inputs or not jnp.issubdtype(equation.invars[0].aval.dtype, np.floating):
        return []
    x = jnp.asarray(inputs[0])
    if name in _DIFFERENCES:
        return [x - inputs[1]]
    if name in _SIGNS:
        return [x]
    if name == "clamp":
        return [inputs[1] - x, inputs[1] - inputs[2]]
    if name in ("floor", "ceil", "round", "rem") or _truncates(equation):
        return [jnp.sin(np.pi * (x / inputs[1] if name == "rem" else x + 0.5 * (name == "round")))]
    if name in _HIDDEN and x.size <= 8:
        first, second = np.triu_indices(x.size, 1)
        return [x.ravel()[first] - x.ravel()[second]]
    return []
