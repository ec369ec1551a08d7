"""Stages: small programs that are compiled once for each kind of argument, and hand arrays on.

A method is written once, for one sample, as calls of stages. Given numbers, each stage runs as its own
program, on one sample or on the batch in use (`lanes.py` defines lanes and passes). Under the caller's `jit`,
`vmap` or `grad` it is traced like any function. So the time to compile a study is the sum over its kinds of
plan, prior, target and loss, not their product.

A stage's program is looked for in memory, then on disk (`cache.py`), and only then compiled. A small
job that is done once may run it uncompiled instead (`interpreter.py`).
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache, partial, wraps
from itertools import repeat
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.numerics.pytrees import Module
from weibull_jax.runtime import cache
from weibull_jax.runtime.compiler import Effort, cpu_options
from weibull_jax.runtime.gathering import PerSample
from weibull_jax.runtime.interpreter import Interpreted, NeedsCompiling, interpreting, is_interpreting
from weibull_jax.runtime.lanes import (
    CPU_STAGE_BYTES,
    Lanes,
    cpu_search_lanes,
    current_device,
    current_lanes,
    memory_share,
    narrow_width,
    pass_width,
    power_of_two,
    using,
)
from weibull_jax.runtime.machine import with_deep_stack
from weibull_jax.tracing.programs import equations
from weibull_jax.tracing.user_function import Code, UserFunction

P = ParamSpec("P")
T = TypeVar("T")

_WORTH_OPTIMISING = 2**16  # numbers in one sample's largest array. Below it, compiling is all of the wait
_FIXED, _SHAPE_AND_DTYPE = (int, str), attrgetter("shape", "dtype")
_REHEARSED_RUNS = 25  # a program that needs more work than this, to be rehearsed, is waited for
_COMPILERS: ContextVar[Executor | None] = ContextVar("compilers", default=None)
_TRACING: ContextVar["_Call | None"] = ContextVar("tracing", default=None)


def stage(function: Callable[P, T], *, per_sample: bool = True, weight: str = "") -> Callable[P, T]:
    """Make a function of one sample a stage.

    Its positional arguments belong to the sample, and its keywords are shared by all samples. Keywords that
    are whole numbers, flags or text shape the program. A keyword may hold `PerSample` numbers.
    """

    @wraps(function)
    def run(*own: Any, **shared: Any) -> Any:
        fixed = tuple([(name, shared.pop(name)) for name in list(shared) if isinstance(shared[name], _FIXED)])
        leaves, structure = jax.tree_util.tree_flatten((own, shared))
        call, outer = _Call(function, structure, fixed, per_sample, weight), _TRACING.get()
        # A study makes thousands of calls, so a leaf costs no step in Python unless it is unusual.
        is_traced, are_arrays = _sorts(frozenset(map(type, leaves)))
        if outer or is_traced:
            return _inline(call._replace(for_caller=outer.for_caller if outer else True), *leaves)
        if not are_arrays:
            call, leaves = _with_arrays(call, leaves)
        types = tuple(map(_SHAPE_AND_DTYPE, map(getattr, leaves, repeat("aval"), leaves)))
        lanes = current_lanes()
        with _FINDING:
            program = _program(call, types, lanes and Lanes(lanes.size, 0, *lanes[2:]), current_device())
        return program(leaves if lanes is None else [np.int32(lanes.count), *leaves])

    return run


@lru_cache(maxsize=256)
def _sorts(kinds: frozenset[type]) -> tuple[bool, bool]:
    """Say whether any of these classes is a tracer's, and whether all are those of arrays."""
    is_traced = any(issubclass(kind, jax.core.Tracer) for kind in kinds)
    return is_traced, all(hasattr(kind, "dtype") for kind in kinds)


def _with_arrays(call: "_Call", leaves: list[Any]) -> tuple["_Call", list[Any]]:
    """Make arrays of Python's own numbers and of `PerSample` ones, and note which the latter are."""
    mapped, arrays = [], list(leaves)
    for i, leaf in enumerate(leaves):
        if type(leaf) is PerSample:
            mapped.append(i)
            arrays[i] = leaf.in_use()
        elif not hasattr(leaf, "dtype"):
            arrays[i] = np.asarray(leaf)
    return call._replace(mapped=tuple(mapped)) if mapped else call, arrays


def batch_stage(function: Callable[P, T]) -> Callable[P, T]:
    """Make a stage of a function that takes a batch's arrays whole."""
    return stage(function, per_sample=False, weight="light")


def narrow_stage(function: Callable[P, T]) -> Callable[P, T]:
    """Make a stage of a function that costs much for each sample, and often has only a few to serve."""
    return stage(function, weight="heavy")


def dense_stage(function: Callable[P, T]) -> Callable[P, T]:
    """Make a `narrow_stage` of a function that evaluates a family at many points, and repays faster code."""
    return stage(function, weight="dense")


def light_stage(function: Callable[P, T]) -> Callable[P, T]:
    """Make a stage of a little arithmetic. It takes a batch in one pass, unoptimised in a short run."""
    return stage(function, weight="light")


def is_tracing() -> bool:
    """Say whether a stage is being traced, so that even constants must stay within it."""
    return _TRACING.get() is not None


def may_be_differentiated() -> bool:
    """Say whether the caller is tracing. If not, a stage can leave out what only gradients use."""
    call = _TRACING.get()
    return call is None or call.for_caller


@contextmanager
def on_host() -> Iterator[None]:
    """Run stages at once, on one sample and in float64, even while another is being traced."""
    token = _TRACING.set(None)
    try:
        with using(None), jax.enable_x64(True):
            yield
    finally:
        _TRACING.reset(token)


@contextmanager
def rehearsing(compilers: Executor) -> Iterator[None]:
    """Run stages only to learn which programs a job needs, and hand each to `compilers` once it is traced.

    Until a program is ready it is interpreted, so the next can be traced meanwhile. The last digits of the
    results then depend on timing, so they must be thrown away.
    """
    token = _COMPILERS.set(compilers)
    try:
        with interpreting(_REHEARSED_RUNS):
            yield
    finally:
        _COMPILERS.reset(token)


class _Call(NamedTuple):
    """A call of a stage, less its arrays. Calling it on those arrays runs the stage's function.

    Attributes:
        structure: That of the positional and keyword arguments, as a pytree.
        fixed: The keywords that shape the program.
        per_sample: Whether the function takes one sample, and so must be mapped over a batch.
        weight: "heavy" for a `narrow_stage`, "dense", "light" for one that may go unoptimised, or empty.
        mapped: The leaves of keywords that are `PerSample`.
        for_caller: Whether it is being traced under the caller's `jit`, `vmap` or `grad`.
    """

    function: Callable[..., Any]
    structure: Any
    fixed: tuple[tuple[str, Any], ...]
    per_sample: bool
    weight: str
    mapped: tuple[int, ...] = ()
    for_caller: bool = False

    @property
    def own(self) -> int:
        """The number of leaves that belong to the sample. They come first."""
        return self.structure.children()[0].num_leaves

    def __call__(self, *leaves: Any) -> Any:
        own, shared = jax.tree.unflatten(self.structure, leaves)
        token = _TRACING.set(self)
        try:
            # A GPU would otherwise multiply float32 matrices to three digits.
            with using(None), jax.default_matmul_precision("highest"):
                return self.function(*own, **shared, **dict(self.fixed))
        except NotImplementedError as error:
            raise _undifferentiable(error, (own, shared)) from None
        finally:
            _TRACING.reset(token)


def _undifferentiable(error: NotImplementedError, arguments: Any) -> Exception:
    """JAX lacks some derivatives, such as the second of gammaincc in its first argument."""
    parts = jax.tree.leaves(arguments, is_leaf=lambda part: isinstance(part, UserFunction))
    names = sorted({repr(part) for part in parts if isinstance(part, UserFunction)})
    if not names or "ifferentiation" not in str(error):
        return error
    return InputError(
        f"this method needs a derivative of {' or '.join(names)} that JAX does not have ({error}). "
        "Quadrature() and Gibbs() need fewer. Or give the function its derivative with jax.custom_jvp."
    )


@partial(jax.jit, static_argnums=0)
def _inline(call: _Call, *leaves: Any) -> Any:
    return with_deep_stack(call, *leaves)


class _Program:
    """One call of a stage, for one batch size and device. It is loaded or compiled when first run."""

    def __init__(self, call: _Call, types: tuple[Any, ...], lanes: Lanes | None, device: Any) -> None:
        self.call, self.types, self.lanes, self.device = call, types, lanes, device
        self.executable: Any = None
        self.interpreted: Interpreted | None = None
        self.trace: Any = None  # kept while it waits its turn to be compiled
        self.lock, self.tracing = _lock(call, types, lanes), threading.Lock()
        # On a short batch NumPy does a little arithmetic as quickly as unoptimised code would.
        is_short = (
            lanes and lanes.size <= cpu_search_lanes(False) and not (lanes.is_long_run or lanes.is_brief)
        )
        self.is_slight = bool(is_short) and call.weight == "light" and device.platform == "cpu"

    def __call__(self, arguments: list[Any]) -> Any:
        if self.is_slight:
            with suppress(NeedsCompiling), interpreting():
                return (self.interpreted or self._load_or_trace())(*arguments)
        elif (
            is_interpreting() and self.device.platform == "cpu" and (interpreted := self._stand_in(arguments))
        ):
            with suppress(NeedsCompiling):
                return interpreted(*arguments)
        if self.executable is None:
            with COMPILING.timed():
                self._prepare(arguments)
        try:
            return self.executable(*arguments)
        except ValueError:  # an argument is held on another device
            return self.executable(*jax.device_get(arguments))

    def _stand_in(self, arguments: list[Any]) -> Interpreted | None:
        """Return the program in a form that needs no compiling. In a rehearsal, also have it compiled."""
        if (compilers := _COMPILERS.get()) is None:
            return self.interpreted or self._load_or_trace()
        with self.tracing:
            if self.executable is not None or ((path := self._path("compiled")) and path.exists()):
                return None
            if self.interpreted is None:
                self.trace = traced = self._traced(self._width())
                compilers.submit(self._prepare, arguments)
                COMPILING.misses += 1
                self.interpreted = Interpreted(traced)
            return self.interpreted

    def _load_or_trace(self) -> Interpreted:
        with self.tracing:
            path = self._path("interpreted")
            self.interpreted = self.interpreted or (
                path and cache.read(path, list(_functions(self.call.structure)))
            )
            if self.interpreted is None:
                self.interpreted = Interpreted(self._traced(self._width()))
                if path:
                    cache.write(path, self.interpreted)
            return self.interpreted

    def _prepare(self, arguments: list[Any]) -> None:
        """Load the executable, or else compile and store it."""
        with self.lock, jax.enable_x64(True), jax.default_device(self.device):
            if self.executable is not None:
                return
            path, functions = self._path("compiled"), list(_functions(self.call.structure))
            self.executable = path and cache.load(path, self.device, arguments, functions)
            if self.executable is None:
                self.executable, self.trace = self._compile(), None
                COMPILING.misses += 1
                if path:
                    cache.save(path, self.executable)

    def _path(self, form: str) -> Path | None:
        function, structure, fixed, _, _, mapped, _ = self.call
        if not _is_described(structure):
            return None
        name = f"{function.__module__}.{function.__qualname__}"
        return cache.path_for(
            repr((form, name, structure, fixed, mapped, self.types, self.lanes)), self.device
        )

    def _compile(self) -> Any:
        width, limit = self._width(), memory_share(self.device) or CPU_STAGE_BYTES
        traced, is_cpu = self.trace or self._traced(width), self.device.platform == "cpu"
        while True:  # narrower passes, until they fit in memory
            executable = with_deep_stack(traced.lower).compile(
                cpu_options(self._effort(traced)) if is_cpu else None
            )
            # Some devices cannot tell how much memory a program needs.
            needed = getattr(executable.memory_analysis(), "temp_size_in_bytes", 0)
            if needed <= limit or width == 1 or not self.call.per_sample:
                return executable
            width = min(power_of_two(width * limit / needed), width // 2)
            traced = self._traced(width)

    def _width(self) -> int:
        """Return the lanes in one pass."""
        if (lanes := self.lanes) is None:
            return 1
        numbers = max(lanes.numbers, *(math.prod(shape[1:]) for shape, _ in self.types[: self.call.own]))
        width = pass_width(lanes.size, numbers, self.device, self.call.weight == "light")
        is_narrow = self.call.weight in ("heavy", "dense") and self.device.platform == "cpu"
        return min(width, narrow_width(lanes.size)) if is_narrow else width

    def _effort(self, traced: Any) -> Effort:
        if (lanes := self.lanes) is None:
            return Effort(int(_largest(traced.jaxpr) > _WORTH_OPTIMISING))
        is_brief = lanes.is_brief or (self.call.weight == "light" and lanes.size <= cpu_search_lanes(False))
        level = 3 if lanes.is_long_run else int(not is_brief)
        return Effort(level, self.call.weight == "dense", lanes.single_precision)

    def _traced(self, width: int) -> Any:
        lanes, shapes = self.lanes, [jax.ShapeDtypeStruct(*each) for each in self.types]
        with jax.enable_x64(True), jax.default_device(self.device):
            if lanes is None:
                return with_deep_stack(jax.jit(self._named(self.call.__call__)).trace, *shapes)
            single = partial(_in_precision, self.call, lanes.single_precision)
            function = (
                partial(_in_passes, single, {*range(self.call.own), *self.call.mapped}, lanes.size, width)
                if self.call.per_sample
                else lambda _, *leaves: single(*leaves)
            )
            return with_deep_stack(jax.jit(self._named(function)).trace, np.int32(0), *shapes)

    def _named(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def program(*arguments: Any) -> Any:
            return function(*arguments)

        program.__name__ = self.call.function.__name__  # for profiles and JAX's logs
        return program


_FINDING = threading.Lock()  # so that two threads get the same `_Program`, and only one compiles it
_program = lru_cache(maxsize=1024)(_Program)


@lru_cache(maxsize=1024)
def _lock(*program: Any) -> Any:
    """Devices take turns at a program, so that the later ones find what the first has compiled."""
    return threading.Lock()


def _in_precision(call: _Call, single: bool, *leaves: Any) -> Any:
    if not single:
        return call(*leaves)
    narrower = {np.dtype(np.float64): np.float32, np.dtype(np.int64): np.int32}
    leaves = tuple(leaf.astype(narrower.get(leaf.dtype, leaf.dtype)) for leaf in leaves)
    with jax.enable_x64(False):
        return call(*leaves)


def _in_passes(single: Any, own: set[int], size: int, width: int, count: Any, *leaves: Any) -> Any:
    """Apply a function of one sample to `width` lanes at a time, as far as the first `count`."""
    batch = jax.vmap(single, tuple(0 if i in own else None for i in range(len(leaves))))
    if width == size:
        return batch(*leaves)
    batch = jax.jit(batch)  # so that asking for its shapes costs no second trace

    def part(start: Any) -> list[Any]:
        return [
            jax.lax.dynamic_slice_in_dim(x, start, width) if i in own else x for i, x in enumerate(leaves)
        ]

    def one_pass(turn: Any, results: Any) -> Any:
        start = turn * width
        parts = batch(*part(start))
        return jax.tree.map(
            lambda whole, new: jax.lax.dynamic_update_slice_in_dim(whole, new, start, 0), results, parts
        )

    empty = jax.tree.map(
        lambda each: jnp.zeros((size, *each.shape[1:]), each.dtype), batch.eval_shape(*part(0))
    )
    return jax.lax.fori_loop(np.int32(0), -(-count // width), one_pass, empty)


def _largest(program: Any) -> int:
    """Return how many numbers the largest array of a traced program holds."""
    variables = [v for equation in equations(program) for v in (*equation.invars, *equation.outvars)]
    constants = {id(v) for v in program.jaxpr.constvars}
    return max(
        (math.prod(getattr(v.aval, "shape", ())) for v in variables if id(v) not in constants), default=1
    )


def _is_described(structure: Any) -> bool:
    """Say whether a pytree's text identifies all the code that it runs, so that it can name a cache entry.

    That of a user's class does not, since the class can change under the same name.
    """

    def is_plain(value: Any) -> bool:
        if isinstance(value, Module):
            return _is_described(jax.tree.structure(value))
        if isinstance(value, tuple | list):
            return all(map(is_plain, value))
        return value.is_storable if isinstance(value, Code) else isinstance(value, str | int | float | None)

    kind, statics = structure.node_data() or (float, None)
    is_ours = kind.__module__.partition(".")[0] in ("builtins", "weibull_jax")
    is_record = isinstance(statics, type) or statics is None
    return is_ours and (is_record or is_plain(statics)) and all(map(_is_described, structure.children()))


def _functions(structure: Any) -> Iterator[Code]:
    """Yield the users' functions within a pytree's structure."""
    statics = (structure.node_data() or (None, None))[1]
    yield from (part for part in statics if isinstance(part, Code)) if isinstance(statics, tuple) else ()
    for child in structure.children():
        yield from _functions(child)


class _Stopwatch:
    """The seconds that threads have waited for programs, added up, and the programs that the cache lacked."""

    def __init__(self) -> None:
        self.seconds, self.misses, self._lock = 0.0, 0, threading.Lock()

    @contextmanager
    def timed(self) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            with self._lock:
                self.seconds += time.perf_counter() - began


COMPILING = _Stopwatch()
