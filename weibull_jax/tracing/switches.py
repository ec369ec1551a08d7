"""Where a user's function may stop being smooth: the comparisons that its trace makes.

A *switch* is a number whose sign chooses a branch, such as a - b in `a > b` or `maximum(a, b)`.
Between the zeros of its switches a function is smooth. Calls, branches and loops of a fixed length are
followed, so their switches are found too. What cannot be followed is *hidden*, and never counts as smooth.

Only operations on real numbers matter. A whole number can change only where some switch does.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.pytrees import Real
from weibull_jax.tracing.primitives import (
    CALLS,
    Kind,
    all_differences,
    bodies,
    is_float,
    operation,
    promised,
    unwrapped,
)
from weibull_jax.tracing.programs import applied, evaluated
from weibull_jax.tracing.user_function import UserFunction

_MOST_SWITCHES = 256  # of one sort or loop: a search's cost grows with the square of their number


def may_branch(function: UserFunction) -> bool:
    return any(_breaks(function.code.program))


def hidden(function: UserFunction) -> set[Kind]:
    """Return the kinds of break that the function may have, and that no switch shows."""
    return set(_hidden(function.code.program))


def visible_switches(function: UserFunction, *values: Real) -> Real:
    """Return the switches of a frozen function at one point, as a vector."""
    found = _followed(function.code.program, function.constants, values)[1]
    found = [each for each in found if each.size] or [jnp.ones(1)]
    return jnp.concatenate([jnp.ravel(each).astype(values[0].dtype) for each in found])


def switches(function: UserFunction, *values: Real) -> Real:
    """Return switches whose signs tell whether two points lie on one branch, even if a jump is hidden.

    A hidden jump may lie between any two points that differ in value. So the value's bits count as switches.
    """
    found = visible_switches(function, *values)
    if Kind.JUMP not in hidden(function):
        return found
    return jnp.append(found, jnp.unpackbits(jax.lax.bitcast_convert_type(function(*values), np.uint8)) - 0.5)


def _breaks(program: Any) -> Iterator[Kind]:
    for equation in unwrapped(program).eqns:
        yield from _breaks_of(equation)


def _breaks_of(equation: Any) -> Iterator[Kind]:
    """Yield a `CORNER` or a `JUMP` for each operation, in an equation or within it, that may make one."""
    kind = operation(equation).kind
    if kind in (Kind.CORNER, Kind.JUMP, Kind.OPAQUE):
        if any(map(is_float, equation.invars)) and equation.outvars:  # a print has no result
            yield Kind.CORNER if kind is Kind.CORNER else Kind.JUMP
    elif promised(equation) is not Kind.SMOOTH:
        for body in bodies(equation):
            yield from _breaks(body)


def _hidden(program: Any) -> Iterator[Kind]:
    for equation in unwrapped(program).eqns:
        if not _count(equation):
            yield from _breaks_of(equation)
        else:
            for body in bodies(equation):
                yield from _hidden(body)


def _count(equation: Any) -> int:
    """Return how many switches an equation shows. It is 0 if there are none, or they cannot be followed."""
    kind, switch = operation(equation)
    if kind in (Kind.LOOP, Kind.OPAQUE) or not any(_breaks_of(equation)):
        return 0
    if switch is not None:
        return _count_own(equation, switch)
    within = sum(_count(each) for body in bodies(equation) for each in unwrapped(body).eqns)
    if kind is Kind.SCAN:
        within *= equation.params["length"]
        return within if within <= _MOST_SWITCHES else 0
    return within


def _count_own(equation: Any, switch: Callable[..., Real]) -> int:
    if switch is not all_differences:
        return equation.outvars[0].aval.size
    pairs = math.comb(equation.invars[0].aval.size, 2)
    return max(pairs, 1) if pairs <= _MOST_SWITCHES else 0


def _followed(program: Any, constants: Sequence[Any], values: Sequence[Any]) -> tuple[list[Any], list[Real]]:
    """Run a program. Return its results, and the switches on the way."""
    found: list[Real] = []

    def apply(equation: Any, inputs: list[Any]) -> list[Any]:
        results, more = _follow(equation, inputs) if _count(equation) else (applied(equation, inputs), [])
        found.extend(more)
        return results

    return evaluated(program, constants, values, apply), found


def _follow(equation: Any, inputs: list[Any]) -> tuple[list[Any], list[Real]]:
    """Run one equation. Return its results, and its own switches or those of the programs within it."""
    (kind, switch), held = operation(equation), bodies(equation)
    if switch is not None:
        return applied(equation, inputs), [switch(*map(jnp.asarray, inputs))]
    if kind in CALLS:
        return _enter(held[0], inputs)
    if kind is Kind.BRANCHES:
        found = [each for branch in held for each in _enter(branch, inputs[1:])[1]]
        return applied(equation, inputs), found
    return _follow_scan(equation, held[0], inputs)


def _follow_scan(equation: Any, body: Any, inputs: list[Any]) -> tuple[list[Any], list[Real]]:
    """Run the loop again, and keep each step's switches beside its results."""
    # Its inputs are constants, a state, and arrays with a row for each step. Its outputs are the last two.
    inner = unwrapped(body)
    rows_from, carried = (
        sum(a.aval.shape == b.aval.shape for a, b in zip(outside, inside, strict=True))
        for outside, inside in ((equation.invars, inner.invars), (equation.outvars, inner.outvars))
    )
    state_from = rows_from - carried
    constants, first, rows = inputs[:state_from], inputs[state_from:rows_from], inputs[rows_from:]

    def step(state: list[Any], row: list[Any]) -> tuple[list[Any], Any]:
        results, found = _enter(body, [*constants, *state, *row])
        return results[:carried], (results[carried:], found)

    length, reverse = equation.params["length"], equation.params["reverse"]
    last, (results, found) = jax.lax.scan(step, first, rows, length=length, reverse=reverse)
    return [*last, *results], found


def _enter(body: Any, inputs: Sequence[Any]) -> tuple[list[Any], list[Real]]:
    return _followed(unwrapped(body), getattr(body, "consts", []), inputs)
