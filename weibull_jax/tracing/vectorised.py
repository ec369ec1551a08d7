"""Run a user's function with our own operations in place of those that are slow, lossy or lack derivatives.

On a CPU, XLA calls the C library for each float64 logarithm and power, and a likelihood is little else. So
the function's trace is run an equation at a time, and the log of each value is carried along wherever it is
known. Then (t / scale)^shape costs one exponential, and its log none. The logs also keep the digits of
1 - exp(-x), and stay finite where a value overflows.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.elementary import expm1, log, log1p, log_complement, power, softplus
from weibull_jax.numerics.incomplete_gamma import log_upper_gamma
from weibull_jax.numerics.pytrees import Real
from weibull_jax.tracing.primitives import is_float, unwrapped
from weibull_jax.tracing.programs import applied, evaluated
from weibull_jax.tracing.user_function import UserFunction

_REPLACEMENTS: dict[str, Callable[..., Real]] = {
    "log": log,
    "log1p": log1p,
    "expm1": expm1,
    "pow": power,
    "igammac": lambda a, x: jnp.exp(log_upper_gamma(a, log(x))),
    "igamma": lambda a, x: -expm1(log_upper_gamma(a, log(x))),
}


def call_vectorised(
    function: UserFunction, values: Sequence[Real], logs: Sequence[Real], *, only_logs: bool = False
) -> Real:
    """Call it element by element. `logs` has the log of each positive value, and None for the rest.

    With `only_logs` the other operations stay JAX's own, which serve infinite arguments too.
    """
    if function.code.program is None:
        return function(*values)
    known = [i for i, each in enumerate(logs) if each is not None]

    def scalar(*numbers: Real) -> Real:
        run = _Run({} if only_logs else _REPLACEMENTS)
        for i, each in zip(known, numbers[len(values) :], strict=True):
            run.note(numbers[i], lambda each=each: each)  # type: ignore[misc]
        return evaluated(function.code.program, function.constants, numbers[: len(values)], run.apply)[0]

    return jnp.vectorize(scalar)(*(jnp.asarray(x, float) for x in (*values, *(logs[i] for i in known))))


class _Known(NamedTuple):
    """What is known of one value. Each log is a function, so that it is computed only if needed.

    Attributes:
        value: It is held so that its id stays its own.
        log: Its log, if that is known.
        is_positive: If not, it may be 0 or less.
        complement: x, if the value is 1 - x.
        log_complement: A better form of log(1 - value), if there is one.
    """

    value: Real = None
    log: Callable[[], Real] | None = None
    is_positive: bool = False
    complement: Real = None
    log_complement: Callable[[], Real] | None = None


class _Run:
    """One evaluation, with a table of the values whose logs are known."""

    def __init__(self, replacements: dict[str, Callable[..., Real]]) -> None:
        self._replacements = replacements
        self._known: dict[int, _Known] = {}

    def note(self, value: Real, its_log: Callable[[], Real], is_positive: bool = True, **more: Any) -> Real:
        """Record the fields of a `_Known`, and return the value."""
        self._known[id(value)] = _Known(value, its_log, is_positive, **more)
        return value

    def apply(self, equation: Any, inputs: list[Any]) -> list[Any]:
        name = equation.primitive.name
        if name in ("jit", "pjit"):
            inner = equation.params["jaxpr"]
            return evaluated(unwrapped(inner), getattr(inner, "consts", []), inputs, self.apply)
        if not all(is_float(v) and not v.aval.shape for v in equation.invars):
            return applied(equation, inputs)
        literals = [getattr(v, "val", None) for v in equation.invars]
        if name in ("mul", "div"):
            for x, literal in zip(inputs, literals, strict=True):
                if literal is not None and literal > 0:
                    self.note(x, partial(math.log, literal))
        if name == "integer_pow":
            inputs, literals = [*inputs, equation.params["y"]], [*literals, equation.params["y"]]
        if (found := self._through_logs(name, inputs, literals)) is not None:
            return [found]
        # A constant exponent may be a whole number, under which the base may be negative.
        is_whole = name == "pow" and literals[1] is not None and literals[1] % 1 == 0
        if name in self._replacements and not is_whole:
            return [self._replacements[name](*(jnp.asarray(x, float) for x in inputs))]
        return applied(equation, inputs[: len(equation.invars)])

    def _through_logs(self, name: str, inputs: list[Any], literals: list[Any]) -> Real:
        """Return an operation's result by way of its inputs' logs, or None if that does not help.

        `a` and `b` compute the logs of the first and second input. Each is None if that log is not known.
        """
        first, second = (inputs + [None] * 2)[:2]
        of_first, of_second = (self._known.get(id(x), _Known()) for x in (first, second))
        a, b, is_a_positive, is_b_positive = (
            of_first.log,
            of_second.log,
            of_first.is_positive,
            of_second.is_positive,
        )
        if name == "add" and literals[1] == 1:
            return self._through_logs(name, inputs[::-1], literals[::-1]) if literals[0] is None else None
        match name:
            case "exp":
                return self.note(jnp.exp(first), lambda: first)
            case "log" if a:
                return a()
            case "log1p" if a and is_a_positive:
                return softplus(a())
            case "pow" if a and is_a_positive:
                return self.note(jnp.exp(exponent := second * a()), lambda: exponent)
            case "pow" if a and literals[1] is None:  # of 1 - x, which may be 0
                exponent = _log_power(a(), second)
                log_x = self._known.get(id(of_first.complement), _Known()).log
                rest = (
                    (lambda: _log_exponentiated(log_x(), second, b()))
                    if log_x and b and is_b_positive
                    else None
                )
                return self.note(jnp.exp(exponent), lambda: exponent, log_complement=rest)
            case "integer_pow" if a and is_a_positive:
                return self.note(first**second, lambda: second * a())
            case "sqrt" if a and is_a_positive:
                return self.note(jnp.sqrt(first), lambda: 0.5 * a())
            case "mul" if a and b and is_a_positive and is_b_positive:
                return self.note(first * second, lambda: a() + b())
            case "div" if a and b and is_a_positive and is_b_positive:
                return self.note(first / second, lambda: a() - b())
            case "add" if literals[0] == 1:
                if b and is_b_positive:
                    return self.note(1 + second, lambda: softplus(b()))
                return self.note(1 + second, lambda: log1p(second), False)
            case "sub" if literals[1] == 1 and a and is_a_positive:
                return expm1(a())
            case "sub" if literals[0] == 1:
                if of_second.complement is not None:  # as in the log of 1 - F, where F is written as 1 - S
                    return of_second.complement
                if b and is_b_positive:
                    its_log = of_second.log_complement or (lambda: log_complement(b()))
                    return self.note(-expm1(b()), its_log, bool(of_second.log_complement), complement=second)
                return self.note(1 - second, lambda: log1p(-second), False)
        return None


def _log_power(log_base: Real, exponent: Real) -> Real:
    """Return the log of a power. Where the base is 0, its derivatives are 0."""
    is_zero, at_zero = log_base == -jnp.inf, jnp.where(exponent > 0, -jnp.inf, jnp.inf)
    return jnp.where(is_zero, at_zero, exponent * jnp.where(is_zero, 0.0, log_base))


def _log_exponentiated(log_x: Real, a: Real, log_a: Real) -> Real:
    """Return log(1 - (1 - x)^a), the log survival of an exponentiated family.

    Far in the tail it is log(a x). There x is held at a floor and the rest is added, since x itself would
    underflow, and the second derivative sooner. A search would then stop short of a distant maximum.
    """
    floor = by_precision(-40.0, -18.0) - jnp.maximum(jax.lax.stop_gradient(log_a), 0.0)
    held, rest = jnp.where(log_x < floor, floor, log_x), jnp.where(log_x < floor, log_x - floor, 0.0)
    return log_complement(_log_power(log_complement(held), a)) + rest
