"""A user's function of a few numbers, known by what it computes and not by its name.

A global, a closure or a notebook cell can change what the same function does. So each call of the public
interface *freezes* the function: it traces it afresh, and from there on uses that trace alone.

A trace is known by its *digest*, a hash of its text, its constants and its *rules*, which here are custom
derivatives such as `jax.custom_jvp` gives. Traces with equal digests share their compiled programs. One that
holds anything we cannot read gets a random digest, so it shares none.
"""

import hashlib
import itertools
import re
import uuid
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.numerics.pytrees import Module, Real, function_name, static
from weibull_jax.tracing.explained import explained
from weibull_jax.tracing.primitives import Kind, bodies, is_float, is_jaxs, operation, promised, unwrapped
from weibull_jax.tracing.programs import applied, equations, subprograms

T = TypeVar("T")

# JAX keeps the traces of inner functions, such as the branches of `lax.cond`, until this value changes.
_AFRESH, _TURNS = jax.make_user_context(default_value=None), itertools.count()
_HIGHEST_DERIVATIVE = 5  # Lindley's third, within the Hessian of a risk
IN_JAX = (
    "It must return one number, computed with jax.numpy: no math or numpy functions, "
    "and jnp.where in place of if."
)


class Code:
    """A function and, once it is frozen, its trace. `arguments` are their names, or how many there are."""

    def __init__(self, source: Callable[..., Real], arguments: tuple[str, ...] | int) -> None:
        self.source, self.arguments = source, arguments
        self.program: Any = None
        self.constants: list[Any] = []  # None stands for one that the caller is tracing
        self.digest, self.is_storable = "", False
        self.whole: Code | None = None  # if `with_last` made this one, the function that it came from

    @property
    def arity(self) -> int:
        return self.arguments if isinstance(self.arguments, int) else len(self.arguments)

    def call_source(self, *values: Real) -> Real:
        if isinstance(self.arguments, int):
            result = self.source(*values)
        else:
            result = self.source(**dict(zip(self.arguments, values, strict=True)))
        if not isinstance(result, tuple | list | dict | None) and jnp.ndim(result) == 0:
            return jnp.asarray(result, values[0].dtype)
        got = f"an array of shape {jnp.shape(result)}" if hasattr(result, "shape") else type(result).__name__
        raise InputError(
            f"the function {function_name(self.source)} must return one number, not {got}. "
            "Write one function for each number."
        )

    def record(self, traced: Any, outputs: Any = "", only_values: bool = False) -> tuple[Real, ...]:
        """Keep a trace and its digest. Return the tracers that it closes over."""
        self.program = traced.jaxpr
        self.constants = [None if isinstance(c, jax.core.Tracer) else _copied(c) for c in traced.consts]
        programs = [traced] if only_values else _with_rules(traced)
        kinds = {operation(each).kind for program in programs for each in equations(program)}
        self.is_storable = bool(programs) and Kind.OPAQUE not in kinds
        self.digest = _digest(programs) + str(outputs) if self.is_storable else uuid.uuid4().hex
        return tuple(c for c in traced.consts if isinstance(c, jax.core.Tracer))

    def _key(self) -> tuple[Any, ...]:
        return self.digest or self.source, self.arguments

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Code({self.digest}, {self.arguments})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Code, (self.source, self.arguments)  # a worker makes its own trace


class UserFunction(Module):
    """A user's function as a pytree, which is called element by element.

    `captured` holds the numbers that it closes over and that the caller is tracing, so that gradients reach
    them. A value fixed by `with_last` is held there too.
    """

    code: Code = static()
    captured: tuple[Real, ...] = ()

    @classmethod
    def of(cls, source: Callable[..., Real], arguments: tuple[str, ...] | int) -> "UserFunction":
        return source if isinstance(source, cls) else cls(Code(source, arguments))

    @property
    def constants(self) -> list[Any]:
        captured = iter(self.captured)
        return [next(captured) if value is None else value for value in self.code.constants]

    def with_last(self, value: Real) -> "UserFunction":
        """Return a frozen function of one argument fewer, with this value for its last."""
        code = _without_last(self.code)
        return UserFunction(code, (*self.captured, value))

    def __call__(self, *values: Real) -> Real:
        return jnp.vectorize(self._scalar)(*(jnp.asarray(value, float) for value in values))

    def _scalar(self, *values: Real) -> Real:
        if self.code.program is None:
            return self.code.call_source(*values)
        return jax.core.eval_jaxpr(self.code.program, self.constants, *values)[0]

    def frozen(self) -> "UserFunction":
        """Return the function as it is now, in the precision in use."""
        if self.code.whole is not None:
            return UserFunction(self.code.whole).frozen().with_last(np.zeros((), jnp.result_type(float)))
        code = Code(self.code.source, self.code.arguments)
        numbers = [jax.ShapeDtypeStruct((), jnp.result_type(float))] * code.arity
        with explained(code.source, "function", IN_JAX):
            traced = traced_afresh(code.call_source, *numbers)[0]
        return UserFunction(code, code.record(traced))

    def __repr__(self) -> str:
        return function_name(self.code.source)


@lru_cache(maxsize=256)
def _without_last(whole: Code) -> Code:
    """Retrace with the last argument, and whatever the caller is tracing, as constants that have no value."""
    code = Code(whole.source, whole.arity - 1)
    *numbers, last = (jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in whole.program.invars)
    held = [v.aval for v, c in zip(whole.program.constvars, whole.constants, strict=True) if c is None]

    def trace(*captured: Real) -> None:
        def call(*values: Real) -> Real:
            jax.lax.optimization_barrier(captured)  # so that each is a constant, in this order
            return UserFunction(whole, captured[:-1])._scalar(*values, captured[-1])

        traced = jax.make_jaxpr(call)(*numbers)
        code.program = traced.jaxpr
        code.constants = [None if isinstance(c, jax.core.Tracer) else c for c in traced.consts]

    with jax.enable_x64(last.dtype == np.float64):
        jax.eval_shape(trace, *(jax.ShapeDtypeStruct(each.shape, each.dtype) for each in held), last)
    code.digest, code.is_storable, code.whole = f"{whole.digest} given its last", whole.is_storable, whole
    return code


def traced_afresh(function: Callable[..., Any], *example: Any) -> tuple[Any, Any]:
    """Return a function's trace as it is now, and the shapes of its result."""
    with _AFRESH(next(_TURNS)):
        return jax.make_jaxpr(lambda *values: function(*values), return_shape=True)(*example)


def frozen(tree: T) -> T:
    """Return `tree` with each user's function traced as it is now."""
    found: dict[tuple[Any, ...], UserFunction] = {}

    def freeze(part: Any) -> Any:
        if not isinstance(part, UserFunction):
            return part
        key = id(part.code.source), part.code.arguments, getattr(part.code, "shapes", None)
        found[key] = found.get(key) or part.frozen()
        return found[key]

    return jax.tree.map(freeze, tree, is_leaf=lambda part: isinstance(part, UserFunction))


def _copied(constant: Any) -> Any:
    return constant if isinstance(constant, jax.Array) else np.array(constant)  # NumPy's can change in place


def _with_rules(traced: Any) -> list[Any]:
    """Return a trace, followed by a trace of each rule that it holds. The list is empty if one is unreadable.

    A rule may call functions with rules of their own, which give the higher derivatives.
    """
    programs, calls = [traced], list(_calls_with_rules(traced))
    read: set[str] = set()
    for _ in range(_HIGHEST_DERIVATIVE):
        try:
            rules = [_rule(call) for call in calls]
        except Exception:  # it will say why if a derivative is ever needed
            return []
        programs += rules
        # Most rules call their own function for its value, and would be read for ever.
        fresh = {text: rule for rule in rules if (text := _digest([rule])) not in read}
        read.update(fresh)
        calls = [call for rule in fresh.values() for call in _calls_with_rules(rule) if not is_jaxs(call)]
    return programs


def _calls_with_rules(program: Any) -> Iterator[Any]:
    """Yield the calls that have a custom derivative.

    Those within JAX's special functions are left out: they are slow to trace, and cannot change.
    """
    for equation in unwrapped(program).eqns:
        if operation(equation).kind in (Kind.RULE, Kind.REVERSE_RULE):
            yield equation
        if promised(equation) is None:
            for body in bodies(equation):
                yield from _calls_with_rules(body)


def _rule(call: Any) -> Any:
    """Trace the derivative of one call in all of its real inputs."""
    real = [i for i, v in enumerate(call.invars) if is_float(v)]

    def derivative(*inputs: Real) -> Any:
        def results(*moving: Real) -> list[Real]:
            moved = dict(zip(real, moving, strict=True))
            found = applied(call, [moved.get(i, x) for i, x in enumerate(inputs)])
            return [x for x, v in zip(found, call.outvars, strict=True) if is_float(v)]

        point = tuple(inputs[i] for i in real)
        if operation(call).kind is Kind.RULE:
            return jax.jvp(results, point, point)
        values, backward = jax.vjp(results, *point)
        return backward(values)

    return traced_afresh(derivative, *(v.aval for v in call.invars))[0]


def _digest(programs: list[Any]) -> str:
    """Hash the text of traces, and every digit of their constants, which the text leaves out."""
    digest = hashlib.sha256()
    for program in programs:
        digest.update(re.sub(r" at 0x[0-9a-f]+", "", str(program)).encode())
        parts = list(subprograms(program))
        constants = [c for part in parts for c in getattr(part, "consts", [])]
        variables = [v for part in parts for each in unwrapped(part).eqns for v in each.invars]
        variables += [v for part in parts for v in unwrapped(part).outvars]
        for value in [*constants, *(v.val for v in variables if hasattr(v, "val"))]:
            if isinstance(value, jax.core.Tracer):
                digest.update(b"traced")
                continue
            if jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
                value = jax.random.key_data(value)
            digest.update(np.asarray(value).tobytes())
    return digest.hexdigest()
