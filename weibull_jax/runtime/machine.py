"""What this process may use: cores, GPUs, a local worker's share and a stack. Nothing here starts JAX."""

import math
import os
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
_JAX_MEMORY_SHARE = 0.75  # of a GPU, which JAX takes unless told otherwise


def usable_cores(root: Path = Path("/")) -> int:
    """Return the cores in the affinity mask, or the fewer that a container's CPU quota pays for."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(math.ceil(min([cores, *_cpu_quotas(root)])), 1)


def _cpu_quotas(root: Path) -> list[float]:
    """Return the quotas, in cores, of this process's control group and of those above it."""
    try:
        groups = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except (OSError, ValueError):
        return []
    quotas, top = [], root / "sys/fs/cgroup"
    for _, controllers, path in groups:
        if not controllers:  # version 2
            mounts, files = [top], ["cpu.max"]
        elif "cpu" in controllers.split(","):
            mounts, files = [top / "cpu", top / controllers], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (mount / part for mount in mounts for part in (group, *group.parents)):
            with suppress(OSError, ValueError):  # no such group here, or a quota of "max"
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                quotas += [quota / period] if quota > 0 else []
    return quotas


def with_deep_stack(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function whose own calls go deep, as JAX's tracing and Python's imports do.

    CPython asks the system for its stack in small pieces, and hands each back as soon as it is empty. That
    can take a sixth of the time of a trace. So this frame is declared so large that its piece has room for
    all the frames above it.
    """
    return function(*arguments)


with_deep_stack.__code__ = with_deep_stack.__code__.replace(co_stacksize=2**16)


def visible_gpus() -> list[str]:
    """Return the NVIDIA GPUs, as CUDA_VISIBLE_DEVICES names them."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    if listed is None:
        command = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        try:
            listed = subprocess.run(command, capture_output=True, text=True, timeout=30, check=True).stdout
        except (OSError, subprocess.SubprocessError):
            return []
    return [name for name in listed.replace(",", " ").split() if name != "-1"]


def take_share(dask_worker: object, workers: int, gpus: list[str]) -> None:
    """Keep a worker to its own cores and to one GPU. It must run before the worker's first JAX operation."""
    index = int(dask_worker.name)  # type: ignore[attr-defined]
    if hasattr(os, "sched_setaffinity"):
        # XLA starts a thread for each core that it may use, and those of different workers would compete.
        cores = sorted(os.sched_getaffinity(0))
        own = cores[index % len(cores) :: workers]
        os.sched_setaffinity(0, own[: math.ceil(usable_cores() / workers)])
    if not gpus:
        return
    os.environ["CUDA_VISIBLE_DEVICES"] = gpus[index % len(gpus)]
    sharing = len(range(index % len(gpus), workers, len(gpus)))
    if sharing > 1:
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        if "XLA_CLIENT_MEM_FRACTION" not in os.environ:  # JAX refuses both names at once
            os.environ.setdefault("XLA_PYTHON_CLIENT_MEM_FRACTION", f"{_JAX_MEMORY_SHARE / sharing:.4g}")
