"""What travels to a cluster's worker, and what runs there.

A task is sent as pickled bytes, and unpickling them runs it. Dask then sees only `pickle.loads` and bytes. So
the scheduler needs no weibull-jax, and a worker that lacks it answers with an ordinary error.
"""

import importlib
import pickle
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax

from weibull_jax import version
from weibull_jax.errors import InputError
from weibull_jax.simulation.tallies import Sums
from weibull_jax.study.plan import Program
from weibull_jax.study.tasks import layout_for, run_task


class _Call:
    """An object that, when it is unpickled, calls the function and becomes its result."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def version_question() -> bytes:
    """Return a call that a worker of any release can answer."""
    return pickle.dumps(_Call(getattr, _Call(importlib.import_module, version.__name__), "__version__"))


def task_call(program: bytes, task: bytes) -> bytes:
    return pickle.dumps(_Call(_run, version.__version__, program, task))


def layout_call(program: bytes, rows: int) -> bytes:
    return pickle.dumps(_Call(_layout, version.__version__, program, rows))


def check_version(worker: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise InputError(
            f"{worker} has weibull-jax {theirs}, but the study was started with {ours}. Install the same "
            "version on every worker."
        )


def _run(wanted: str, program: bytes, task: bytes) -> tuple[Sums, float]:
    """Return a task's sums and its seconds. Each task checks the version, as workers join at any time."""
    check_version("a worker", version.__version__, wanted)
    began = time.perf_counter()
    ready = _unpack(program)
    with jax.enable_x64(True):
        work = pickle.loads(task)
    return run_task(ready, work._replace(cells=ready.frozen(work.cells))), time.perf_counter() - began


def _layout(wanted: str, program: bytes, rows: int) -> tuple[Any, ...]:
    """Return the fields of a `Layout`, as a tuple that a scheduler without this package can hold."""
    check_version("a worker", version.__version__, wanted)
    return tuple(layout_for(_unpack(program), rows))


@lru_cache(maxsize=8)
def _unpack(program: bytes) -> Program:
    """Unpack once in each worker: every new copy of a user's function would compile again."""
    with jax.enable_x64(True):  # or arrays that a user's function holds would arrive in float32
        return pickle.loads(program).ready()
