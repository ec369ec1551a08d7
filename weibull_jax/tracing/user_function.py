"""A user's function of a few numbers, known by what it computes and not by its name.

A global, a closure or a notebook cell can change what the same function does. So each call of the public
interface traces it afresh, and from there on uses that trace alone. Equal traces share their programs.
"""

import hashlib
import itertools
import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.numerics.pytrees import Module, Real, function_name, static
from weibull_jax.tracing.explained import explained
from weibull_jax.tracing.programs import equations, subprograms

T = TypeVar("T")

# JAX keeps the traces of inner functions, such as the branches of `lax.cond`, until this value changes.
_AFRESH, _TURNS = jax.make_user_context(default_value=None), itertools.count()
_IN_JAX = (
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
        self.whole: Code | None = None  # the function that this one is, but for its last argument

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

    def record(self, programs: list[Any], outputs: Any = "") -> tuple[Real, ...]:
        """Keep the first of these traces, and a digest of all. Return the tracers that it closes over."""
        traced = programs[0]
        self.program = traced.jaxpr
        self.constants = [None if isinstance(c, jax.core.Tracer) else _copied(c) for c in traced.consts]
        self.is_storable = not any("callback" in each.primitive.name for each in equations(traced))
        self.digest = _digest(programs) + str(outputs) + ("" if self.is_storable else str(id(self.source)))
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
    """It works element by element. `captured` holds the traced numbers that the function closes over."""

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
        with explained(code.source, "function", _IN_JAX):
            traced = traced_afresh(code.call_source, *numbers)[0]
        programs = [traced]
        if any(each.primitive.name.startswith("custom_") for each in equations(traced)):
            with suppress(Exception):  # a derivative of the user's own is part of the function
                slopes = jax.grad(lambda *values: code.call_source(*values), tuple(range(code.arity)))
                programs.append(jax.make_jaxpr(slopes)(*numbers))
        return UserFunction(code, code.record(programs))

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


def _digest(programs: list[Any]) -> str:
    """Hash the text of traces, and every digit of their constants, which the text leaves out."""
    digest = hashlib.sha256()
    for program in programs:
        digest.update(re.sub(r" at 0x[0-9a-f]+", "", str(program)).encode())
        constants = [c for part in subprograms(program) for c in getattr(part, "consts", [])]
        variables = [v for each in equations(program) for v in each.invars]
        variables += [v for part in subprograms(program) for v in getattr(part, "jaxpr", part).outvars]
        for value in [*constants, *(v.val for v in variables if hasattr(v, "val"))]:
            if isinstance(value, jax.core.Tracer):
                digest.update(b"traced")
                continue
            if jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
                value = jax.random.key_data(value)
            digest.update(np.asarray(value).tobytes())
    return digest.hexdigest()
