"""The batch in use: how many samples run side by side, on which device and in which precision.

A *lane* is one place in a batch. It usually holds one replication of a study, and sometimes one search or one
resample. A stage works through its batch in *passes* of a few lanes each, so that its arrays fit in the
processor's cache. Sizes are rounded to powers of two, so that few shapes are compiled.

The batch is held in a context variable. So a method is written for one sample, and `stages.py` maps it.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple

import jax

from weibull_jax.errors import InputError

WIDEST = 512  # lanes in one pass of a stage on a CPU
_CPU_CACHE = 2**15  # numbers: a CPU is fastest while a pass's largest array stays in its cache
_CPU_BATCH = 2**18  # and while the arrays that stages hand on stay in the cache that its cores share
CPU_STAGE_BYTES = 96 * 2**20  # the most that a stage may hold while it runs
_ASSUMED_DEVICE_BYTES = 8 * 2**30
# An accelerator's pass must be long beside the launch of its kernels, so its largest array takes a 32nd of a
# stage's memory. Passes stop at the last lane in use, so a few doubtful samples cost less than a full batch.
_BYTES_FOR_A_NUMBER_IN_A_PASS = 256


class Lanes(NamedTuple):
    """Arrays of samples have a first axis of `size`, and the first `count` lanes are in use."""

    size: int
    count: int  # type: ignore[assignment]
    single_precision: bool = False
    is_long_run: bool = False  # then faster code is worth a longer wait
    numbers: int = 1  # that a stage holds for each lane, if that is more than its inputs show
    is_brief: bool = False  # the searches of one small sample, for which compiling is all of the wait


_LANES: ContextVar[Lanes | None] = ContextVar("lanes", default=None)
current_lanes = _LANES.get


@contextmanager
def using(lanes: Lanes | None) -> Iterator[None]:
    """Run stages on a batch or, given None, on one sample."""
    token = _LANES.set(lanes)
    try:
        yield
    finally:
        _LANES.reset(token)


def holding(numbers: int) -> AbstractContextManager[None]:
    """Run stages that hold this many numbers for each sample, though their arguments do not show it."""
    lanes = current_lanes()
    return using(lanes and lanes._replace(numbers=numbers))


def current_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return _first_device(chosen) if chosen is None or isinstance(chosen, str) else chosen


@cache
def find_devices(backend: str | None) -> tuple[Any, ...]:
    try:
        return tuple(jax.local_devices(backend=backend and backend.lower()))
    except RuntimeError:
        raise InputError(
            f"there is no {backend!r} device here: JAX sees only {jax.default_backend()}. "
            'For an NVIDIA GPU, install the extra: pip install "weibull-jax[cuda]", or [cuda12] '
            "for a V100 or an older driver."
        ) from None


@cache
def _first_device(backend: str | None) -> Any:
    return jax.local_devices(backend=backend)[0]


@cache
def memory_share(device: Any) -> int | None:
    """Return the bytes that one stage may use on an accelerator; None on a CPU, whose cache decides."""
    if device.platform == "cpu":
        return None
    return ((device.memory_stats() or {}).get("bytes_limit") or _ASSUMED_DEVICE_BYTES) // 8


def is_accelerated() -> bool:
    return memory_share(current_device()) is not None


def batch_size(numbers: int, device: Any) -> int:
    """Return the lanes of a batch whose stages hand on this many numbers for each lane."""
    share = memory_share(device)
    return power_of_two((_CPU_BATCH if share is None else share // 32) // numbers)


def cpu_search_lanes(is_long_run: bool) -> int:
    return 4096 if is_long_run else 1024


def search_size(numbers: int, lanes: Lanes | None, device: Any) -> int:
    """Return the lanes of a batch of searches, each of which reads an array of this many numbers."""
    if lanes is None:
        return power_of_two(min(64, 4 * _CPU_BATCH // numbers))
    if memory_share(device) is None:
        return power_of_two(min(cpu_search_lanes(lanes.is_long_run), 4 * _CPU_BATCH // numbers))
    return min(batch_size(16 * numbers, device), 2**16)


def narrow_width(size: int) -> int:
    """Return the lanes in one pass of a `narrow_stage` on a CPU."""
    return min(max(size // 32, 8), 64, size)


def pass_width(size: int, numbers: int, device: Any, is_light: bool) -> int:
    """Return the lanes in one pass of a stage whose largest input has this many numbers a lane."""
    if (share := memory_share(device)) is not None:
        return min(power_of_two(share // _BYTES_FOR_A_NUMBER_IN_A_PASS // numbers), size)
    if (is_light or size <= WIDEST) and size * numbers <= 2 * _CPU_BATCH:
        return size  # with no loop, a program compiles in two thirds of the time
    return min(power_of_two(_CPU_CACHE // numbers), WIDEST, max(size // 8, 128), size)


def power_of_two(most: float) -> int:
    """Return the greatest power of two that is no more than `most`, and at least 1."""
    return 1 << max(int(most), 1).bit_length() - 1
