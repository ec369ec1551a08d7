"""Reading JAX's traced programs."""

import math
from collections.abc import Callable, Iterator, Sequence
from types import SimpleNamespace
from typing import Any


def subprograms(program: Any) -> Iterator[Any]:
    """Yield a traced program and all those within it: loops, branches and calls."""
    yield program
    for equation in getattr(program, "jaxpr", program).eqns:
        for value in equation.params.values():
            for part in value if isinstance(value, tuple | list) else [value]:
                if hasattr(getattr(part, "jaxpr", part), "eqns"):
                    yield from subprograms(part)


def equations(program: Any) -> Iterator[Any]:
    for part in subprograms(program):
        yield from getattr(part, "jaxpr", part).eqns


def evaluated(
    program: Any,
    constants: Sequence[Any],
    values: Sequence[Any],
    apply: Callable[[Any, list[Any]], list[Any]],
) -> list[Any]:
    """Run a traced program, with `apply(equation, inputs)` to give each equation's results."""
    known = dict(zip([*program.constvars, *program.invars], [*constants, *values], strict=True))

    def read(variable: Any) -> Any:
        return variable.val if hasattr(variable, "val") else known[variable]

    for equation in program.eqns:
        known.update(zip(equation.outvars, apply(equation, list(map(read, equation.invars))), strict=True))
    return list(map(read, program.outvars))


def applied(equation: Any, inputs: list[Any]) -> list[Any]:
    settings = equation.primitive.get_bind_params(equation.params)
    functions, settings = settings if isinstance(settings, tuple) else ([], settings)
    results = equation.primitive.bind(*functions, *inputs, **settings)
    return results if equation.primitive.multiple_results else [results]


def decides_on(program: Any, moving: Sequence[bool]) -> bool:
    """Say whether a program compares, rounds or ranks any value that depends on its `moving` inputs.

    Those are told for its constants and then its arguments. A test for NaN or infinity does not count.
    """
    reached = {v for v, moves in zip([*program.constvars, *program.invars], moving, strict=True) if moves}
    for equation in program.eqns:
        inputs = [not hasattr(v, "val") and v in reached for v in equation.invars]
        if not any(inputs):
            continue
        inner = list(subprograms(SimpleNamespace(eqns=[equation])))[1:]
        if equation.primitive.name in ("jit", "pjit", "custom_jvp_call"):
            body = getattr(inner[0], "jaxpr", inner[0])
            decides = decides_on(body, [False] * len(body.constvars) + inputs)
        else:
            decides = any(_decides(each) for part in inner for each in equations(part)) or _decides(equation)
        if decides:
            return True
        reached.update(v for v in equation.outvars if is_float(v))
    return False


def is_float(variable: Any) -> bool:
    return getattr(variable.aval.dtype, "kind", "") == "f"  # a key's type has no kind


def _decides(equation: Any) -> bool:
    name, inputs = equation.primitive.name, equation.invars
    if not any(map(is_float, inputs)):
        return False
    if name in ("lt", "le", "gt", "ge", "eq", "ne"):
        return inputs[0] is not inputs[1] and not any(math.isinf(getattr(v, "val", 0.0)) for v in inputs)
    is_whole = name != "is_finite" and not all(map(is_float, equation.outvars))
    return name in ("floor", "ceil", "round", "sign", "rem") or (
        is_whole and name not in ("jit", "pjit", "while", "scan")
    )
