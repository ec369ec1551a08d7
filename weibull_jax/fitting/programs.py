"""Functions compiled once for each structure of their arguments, and tasks run side by side."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeVar

import jax
import numpy as np

from weibull_jax.fitting import stored_programs
from weibull_jax.numerics.compiler import cpu_options
from weibull_jax.numerics.node import Node

T = TypeVar("T")


def run(function: Callable[..., T], *arguments: Any, heavy: bool = False, batched: bool = False) -> T:
    """Call one of this package's functions, compiled.

    Args:
        function: The function, defined at the top level of its module.
        arguments: Pytrees of arrays.
        heavy: Whether there is enough work to repay an optimising compiler.
        batched: Whether to map over a leading axis of the first argument.
    """
    leaves, structure = jax.tree.flatten(arguments)
    types: Any = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
    with _FINDING:
        program = _program(function, structure, types, heavy, batched)
    return program.executable(arguments)(*arguments)


def side_by_side(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Run tasks in float64 in a few threads, so that one compiles while another traces."""

    def in_float64(task: Callable[[], T]) -> T:
        with jax.enable_x64(True):
            return task()

    pool = ThreadPoolExecutor(3)
    try:
        return list(pool.map(in_float64, tasks))
    finally:
        pool.shutdown(cancel_futures=True)


@dataclass
class _Program:
    function: Callable[..., Any]
    structure: Any
    types: tuple[Any, ...]
    heavy: bool
    batched: bool
    _executable: Any = None
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def executable(self, arguments: tuple[Any, ...]) -> Any:
        with self._lock:
            if self._executable is None:
                self._executable = self._load_or_compile(arguments)
        return self._executable

    def _load_or_compile(self, arguments: tuple[Any, ...]) -> Any:
        name = f"{self.function.__module__}.{self.function.__name__}"
        description = repr((name, self.structure, self.types, self.heavy, self.batched))
        # A user's code can change under the same name.
        path = stored_programs.path_for(description) if _is_built_in(self.structure) else None
        if path and (stored := stored_programs.load(path, arguments)):
            return stored
        axes = (0,) + (None,) * (len(arguments) - 1)
        function = jax.vmap(self.function, axes) if self.batched else self.function
        lowered = jax.jit(function).lower(*arguments)
        executable = lowered.compile(_compiler_options(self.heavy, self.batched))
        if path:
            stored_programs.save(path, executable)
        return executable


_FINDING = threading.Lock()
_program = lru_cache(maxsize=128)(_Program)


def _compiler_options(heavy: bool, batched: bool) -> dict[str, Any]:
    """With little data, compiling is nearly all of the wait."""
    if jax.default_backend() != "cpu":
        return {}
    return cpu_options(3 if heavy else 0, older_emitters=not (heavy and batched))


def _is_built_in(structure: Any) -> bool:
    """Say whether a pytree holds no function or class from outside this package."""

    def is_ours(kind: type) -> bool:
        return kind.__module__.partition(".")[0] in ("builtins", "weibull_jax")

    def is_plain(value: Any) -> bool:
        if isinstance(value, Node):
            return _is_built_in(jax.tree.structure(value))
        if isinstance(value, tuple | list):
            return all(map(is_plain, value))
        return isinstance(value, str | int | float | None)

    kind, statics = structure.node_data() or (float, None)
    return is_ours(kind) and is_plain(statics) and all(map(_is_built_in, structure.children()))
