"""Work side by side, so that one thread compiles while another traces."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import jax

from weibull_jax.runtime.interpreter import allowed_runs, interpreting
from weibull_jax.runtime.lanes import current_device
from weibull_jax.runtime.machine import usable_cores

T = TypeVar("T")
_FEW_TASKS = 12
_MOST_THREADS = 4  # each compiler takes memory, and only one thread can trace at a time


def side_by_side(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Run tasks in float64 and on the device in use, in a few threads."""
    # Each task has its own allowance, so their order cannot matter. Many tasks repay compiling at once.
    device, runs = current_device(), allowed_runs() if len(tasks) <= _FEW_TASKS else 0

    def in_float64(task: Callable[[], T]) -> T:
        with jax.enable_x64(True), jax.default_device(device), interpreting(runs):
            return task()

    with few_threads() as pool:
        return list(pool.map(in_float64, tasks))


@contextmanager
def few_threads() -> Iterator[ThreadPoolExecutor]:
    """Lend a pool of threads. Work that has not begun by the end is dropped."""
    pool = ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


class unlocked_cached_property(Generic[T]):
    """`functools.cached_property`, less Python 3.11's lock, which makes all instances' threads take turns."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self.compute.__name__, self.compute(instance))
