"""Walk through JAX's traced programs, run them an equation at a time, and find their steps.

`primitives.py` defines programs and equations. A *step* is an operation whose result jumps, such as a
comparison or a rounding. A derivative does not see the jump, so a gradient through a step may be biased.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from weibull_jax.tracing.primitives import CALLS, Kind, bodies, is_float, operation, promised, unwrapped

Test = Callable[[Any], bool]  # of an equation
_STEPS = (Kind.JUMP, Kind.OPAQUE)


def subprograms(program: Any) -> Iterator[Any]:
    """Yield a traced program and all those within it: loops, branches and calls."""
    yield program
    for equation in unwrapped(program).eqns:
        for body in bodies(equation):
            yield from subprograms(body)


def equations(program: Any) -> Iterator[Any]:
    for part in subprograms(program):
        yield from unwrapped(part).eqns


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
    """Return an equation's results on these inputs, as JAX itself would compute them."""
    settings = equation.primitive.get_bind_params(equation.params)
    functions, settings = settings if isinstance(settings, tuple) else ([], settings)
    results = equation.primitive.bind(*functions, *inputs, **settings)
    return results if equation.primitive.multiple_results else [results]


def decides_on(program: Any, moving: Sequence[bool]) -> bool:
    """Say whether a value that depends on the `moving` inputs reaches a step, or a test of equality.

    `moving` has a flag for each constant and then each argument. Equality counts because, after
    `seen = minimum(times, limit)`, a plan can tell the failures by `seen == times`.
    """
    reaching = _reaching_steps(program, (*_STEPS, Kind.EQUALITY), lambda _: False)
    inputs = zip([*program.constvars, *program.invars], moving, strict=True)
    return any(moves and variable in reaching for variable, moves in inputs)


def stepping_inputs(equation: Any, is_trusted: Test, steps: tuple[Kind, ...] = _STEPS) -> list[bool]:
    """Say of each input of an equation whether it reaches a step, there or within."""
    kind = operation(equation).kind
    if is_trusted(equation) or promised(equation) is not None:
        return [False] * len(equation.invars)
    held = [unwrapped(body) for body in bodies(equation)]
    if kind in CALLS:
        reaching = _reaching_steps(held[0], steps, is_trusted)
        return [v in reaching for v in held[0].invars]
    if kind in steps:
        has_step = _may_turn(equation)
    else:  # a loop may carry any input to any of its steps
        has_step = any(_reaching_steps(body, steps, is_trusted) for body in held)
    return [has_step and is_float(v) for v in equation.invars]


def _reaching_steps(program: Any, steps: tuple[Kind, ...], is_trusted: Test) -> set[Any]:
    """Return the real variables on which some step depends, by working back from the last equation."""
    reaching: set[Any] = set()
    for equation in reversed(program.eqns):
        feeds_step = not reaching.isdisjoint(equation.outvars)
        for v, is_stepped in zip(equation.invars, stepping_inputs(equation, is_trusted, steps), strict=True):
            if (is_stepped or feeds_step) and is_float(v) and not hasattr(v, "val"):
                reaching.add(v)
    return reaching


def _may_turn(step: Any) -> bool:
    """Say whether a step's result can change as a finite input moves.

    That of a test for NaN or infinity cannot, and a print has no result.
    """
    if operation(step).kind is Kind.OPAQUE:
        return bool(step.outvars)
    is_for_nan = len(step.invars) == 2 and step.invars[0] is step.invars[1]
    return not is_for_nan and not any(math.isinf(v.val) for v in step.invars if hasattr(v, "val"))
