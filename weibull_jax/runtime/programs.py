"""Turn one call of a stage into a program for a batch and a device, and run it.

A program is looked for in memory, then on disk (`cache.py`), and only then traced and compiled. Compiling is
most of the wait for a small job, so on a CPU the trace may be interpreted instead (`interpreter.py`):

- always, if it is a little arithmetic on a short batch, which NumPy does as quickly as unoptimised code;
- within `interpreting()`, if it serves one sample, until it has done enough work to be worth compiling;
- within `rehearsing()`, while another thread compiles it.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.numerics.pytrees import Module
from weibull_jax.runtime import cache
from weibull_jax.runtime.compiler import Effort, cpu_options
from weibull_jax.runtime.interpreter import Interpreted, NeedsCompiling, allowed_runs, interpreting
from weibull_jax.runtime.lanes import (
    CPU_STAGE_BYTES,
    WIDEST,
    Lanes,
    cpu_search_lanes,
    memory_share,
    narrow_width,
    pass_width,
    power_of_two,
    using,
)
from weibull_jax.runtime.machine import with_deep_stack
from weibull_jax.tracing.programs import equations
from weibull_jax.tracing.user_function import Code, UserFunction

_WORTH_OPTIMISING = 2**16  # numbers in one sample's largest array. Below it, compiling is all of the wait
_FEW_RUNS = 25  # a twentieth of the cost of compiling, in the unit of `interpreting`
_COMPILERS: ContextVar[Executor | None] = ContextVar("compilers", default=None)
TRACING: ContextVar["Call | None"] = ContextVar("tracing", default=None)


@contextmanager
def rehearsing(compilers: Executor) -> Iterator[None]:
    """Run stages only to learn which programs a job needs, and hand each to `compilers` once it is traced.

    Until a program is ready it is interpreted, so that the next can be traced meanwhile. The last digits of
    the results then depend on timing, so they must be thrown away.
    """
    token = _COMPILERS.set(compilers)
    try:
        with interpreting(2 * _FEW_RUNS):
            yield
    finally:
        _COMPILERS.reset(token)


class Call(NamedTuple):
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
        token = TRACING.set(self)
        try:
            # A GPU would otherwise multiply float32 matrices to three digits.
            with using(None), jax.default_matmul_precision("highest"):
                return self.function(*own, **shared, **dict(self.fixed))
        except NotImplementedError as error:
            raise _undifferentiable(error, (own, shared)) from None
        finally:
            TRACING.reset(token)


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


class Program:
    """One call of a stage, for one batch size and device. It is made ready when it is first run."""

    def __init__(self, call: Call, types: tuple[Any, ...], lanes: Lanes | None, device: Any) -> None:
        self.call, self.types, self.lanes, self.device = call, types, lanes, device
        self.is_cpu = device.platform == "cpu"
        self.is_slight = (
            call.weight == "light" and lanes is not None and _is_short(lanes) and not memory_share(device)
        )
        self.executable: Any = None
        self.interpreted: Interpreted | None = None
        self._trace: Any = None  # kept from interpreting, until it is compiled
        self._compilers: Executor | None = None  # those to whom a rehearsal has handed it
        self._compiling, self._tracing = _lock(call, types, lanes), threading.Lock()

    def __call__(self, arguments: list[Any]) -> Any:
        if self.is_slight and (interpreted := self._interpretation()).is_within(_FEW_RUNS):
            return interpreted.run(arguments)
        if self.is_cpu and allowed_runs():
            with suppress(NeedsCompiling):
                return self._stand_in(arguments).run_on_allowance(arguments)
        if self.executable is None:
            with COMPILING.timed():
                self._load_or_compile(arguments)
        try:
            return self.executable(*arguments)
        except ValueError:  # an argument is held on another device
            return self.executable(*jax.device_get(arguments))

    def _stand_in(self, arguments: list[Any]) -> Interpreted:
        """Return what to run in place of the executable. A rehearsal also has that compiled."""
        if (compilers := _COMPILERS.get()) is None:
            if self.lanes and not self.lanes.is_brief:  # many samples would use up the allowance at once
                raise NeedsCompiling
            return self._interpretation()
        if self.executable is not None or ((path := self._path("compiled")) and path.exists()):
            raise NeedsCompiling
        interpreted = self._interpretation(is_stored=False)
        if self._compilers is not compilers:
            self._compilers = compilers
            COMPILING.misses += 1
            compilers.submit(self._load_or_compile, arguments)
        return interpreted

    def _interpretation(self, is_stored: bool = True) -> Interpreted:
        with self._tracing:
            if self.interpreted is None:
                path = self._path("interpreted") if is_stored else None
                self.interpreted = cache.read(path, self._functions) if path else None
            if self.interpreted is None:
                self._trace = self._traced(self._width())
                self.interpreted = Interpreted(self._trace)
                if path:
                    cache.write(path, self.interpreted)
            return self.interpreted

    def _load_or_compile(self, arguments: list[Any]) -> None:
        with self._compiling, jax.enable_x64(True), jax.default_device(self.device):
            if self.executable is None and (path := self._path("compiled")):
                self.executable = cache.load(path, self.device, arguments, self._functions)
            if self.executable is None:
                self.executable, self._trace = self._compile(), None
                COMPILING.misses += 1
                if path:
                    cache.save(path, self.executable)

    @property
    def _functions(self) -> list[Code]:
        return list(_functions(self.call.structure))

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
        traced = self._trace or self._traced(width)
        while True:  # narrower passes, until they fit in memory
            executable = with_deep_stack(traced.lower).compile(
                cpu_options(self._effort(traced)) if self.is_cpu else None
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
        is_narrow = self.call.weight in ("heavy", "dense") and self.is_cpu
        return min(width, narrow_width(lanes.size)) if is_narrow else width

    def _effort(self, traced: Any) -> Effort:
        if (lanes := self.lanes) is None:
            return Effort(int(_largest(traced.jaxpr) > _WORTH_OPTIMISING))
        is_trifle = self.call.weight == "light" and lanes.size < WIDEST
        level = 3 if lanes.is_long_run else int(not (lanes.is_brief or is_trifle))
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


def _is_short(lanes: Lanes) -> bool:
    """Narrower batches are parts of one, and come too often to be interpreted."""
    return WIDEST <= lanes.size <= cpu_search_lanes(False) and not lanes.is_long_run


@lru_cache(maxsize=1024)
def _lock(*program: Any) -> Any:
    """Devices take turns at a program, so that the later ones find what the first has compiled."""
    return threading.Lock()


def _in_precision(call: Call, single: bool, *leaves: Any) -> Any:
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
