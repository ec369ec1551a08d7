"""The loop of a study: hand out tasks, merge their sums in order, and save from time to time."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from weibull_jax.study.cluster import Cluster
from weibull_jax.study.plan import Plan
from weibull_jax.study.progress import Progress, task_of, tasks
from weibull_jax.study.tasks import Task, find_devices
from weibull_jax.study.threads import Threads

_SAVE_SECONDS = 3.0
_CLUSTER_STRETCH = 3.0  # a task costs a scheduler milliseconds, so cluster tasks are longer
_ACCELERATOR_SPEEDUP = 100.0  # a guess, which only makes tasks long enough to fill a device


class Seconds(NamedTuple):
    """On a cluster the workers compile within their first tasks, and `compile` is 0."""

    compile: float
    run: float


def run_to_end(
    plan: Plan,
    progress: Progress,
    save: Callable[[Progress], None],
    chunk: int | None,
    client: Any,
    show: bool,
) -> tuple[Seconds, int | None]:
    """Return the time taken and, on a cluster, the most workers that it had at once."""
    pool = Threads(plan.program) if client is None else Cluster(client, plan.program, show)
    pending: deque[tuple[Task, Any]] = deque()
    began = compiled = time.perf_counter()
    try:
        with _bar(show) as update:
            if isinstance(pool, Threads):
                _compile(plan, progress, pool, update)
                compiled = time.perf_counter()
            next_save = compiled + _SAVE_SECONDS
            while ((goals := progress.goals(plan)) > progress.done).any():
                remaining = tasks(plan, progress.done.copy(), goals, chunk, _stretch(plan, client))
                total = float(goals.sum(dtype=float))
                while True:
                    while len(pending) < pool.backlog and (task := next(remaining, None)):
                        pending.append((task, pool.submit(task)))
                    if not pending:
                        break
                    progress.add(pending[0][0], pool.result(pending[0][1]))
                    pending.popleft()
                    update("simulating", float(progress.done.sum(dtype=float)), total)
                    if (now := time.perf_counter()) > next_save:
                        save(progress)
                        next_save = now + max(_SAVE_SECONDS, 20 * (time.perf_counter() - now))
    except BaseException:
        with suppress(OSError, MemoryError):
            save(progress)
        raise
    finally:
        pool.close([future for _, future in pending])
    seconds = Seconds(compiled - began, time.perf_counter() - compiled)
    save(progress)
    return seconds, pool.most_workers if isinstance(pool, Cluster) else None


def _compile(plan: Plan, progress: Progress, pool: Threads, update: Callable[..., None]) -> None:
    """Compile each program once, side by side, before any thread needs it."""
    unfinished, zero = progress.goals(plan) > progress.done, np.zeros(1, np.int64)
    futures = [
        pool.submit(task_of(group, zero, zero, zero))
        for group in plan.groups
        if unfinished[group.places].any()
    ]
    for count, future in enumerate(futures):
        update("compiling", count, len(futures))
        pool.result(future)


def _stretch(plan: Plan, client: Any) -> float:
    """Return how much more work a task holds than one for a single local core."""
    if client is not None:
        return _CLUSTER_STRETCH * (1.0 if plan.program.device in (None, "cpu") else _ACCELERATOR_SPEEDUP)
    devices = find_devices(plan.program.device)
    return len(devices) * (1.0 if devices[0].platform == "cpu" else _ACCELERATOR_SPEEDUP)


@contextmanager
def _bar(show: bool) -> Iterator[Callable[[str, float, float], None]]:
    if not show:
        yield lambda stage, done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress as Bar
    from rich.progress import TimeElapsedColumn

    columns = (*Bar.get_default_columns(), TimeElapsedColumn())
    with Bar(*columns, console=Console(stderr=True), refresh_per_second=4, redirect_stdout=False) as bar:
        line = bar.add_task("starting", total=None)
        yield lambda stage, done, total: bar.update(line, description=stage, completed=done, total=total)
