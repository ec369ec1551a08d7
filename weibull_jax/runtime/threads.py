"""Work side by side, so that one thread compiles while another traces."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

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
