"""Work side by side, so that one thread compiles while another traces."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import jax

from weibull_jax.runtime.lanes import current_device

T = TypeVar("T")


def side_by_side(tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Run tasks in float64 and on the device in use, in a few threads."""
    device = current_device()

    def in_float64(task: Callable[[], T]) -> T:
        with jax.enable_x64(True), jax.default_device(device):
            return task()

    pool = ThreadPoolExecutor(3)
    try:
        return list(pool.map(in_float64, tasks))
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
