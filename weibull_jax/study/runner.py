"""The loop of a study: hand out tasks, merge their sums in order, and save from time to time.

The tasks run on this process's threads, or on a cluster. Their sums are merged in the order in which they
were handed out, whichever ends first. So a checkpoint always holds each cell's first replications, with no
gaps.
"""

import itertools
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from weibull_jax.runtime.cache import shared_among
from weibull_jax.runtime.lanes import find_devices
from weibull_jax.runtime.programs import COMPILING, rehearsing
from weibull_jax.runtime.threads import few_threads, side_by_side
from weibull_jax.study.cluster import Cluster
from weibull_jax.study.plan import Group, Plan, Program
from weibull_jax.study.progress import Progress, task_of, tasks
from weibull_jax.study.tasks import Task, Threads, run_task

_SAVE_SECONDS = 3.0
_TRIAL_SECONDS = 0.04
_CLUSTER_STRETCH = 3.0  # a task costs a scheduler milliseconds, so cluster tasks are longer
# Seconds before each line of progress in a log. The last repeats, so a long run writes six lines an hour.
_PAUSES = (5.0, 10.0, 15.0, 30.0, 60.0, 180.0, 300.0, 600.0)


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
    layout_of, longer = cache(pool.layout), 1.0 if client is None else _CLUSTER_STRETCH
    devices = find_devices(plan.program.device) if client is None else ()
    began = compiled = time.perf_counter()
    try:
        with _bar(show) as update, shared_among(devices):
            if isinstance(pool, Threads):
                _compile(plan, progress, update)
                compiled = time.perf_counter()
            before = COMPILING.seconds
            next_save = compiled + _SAVE_SECONDS
            while ((goals := progress.goals(plan)) > progress.done).any():
                remaining = tasks(plan, progress.done.copy(), goals, chunk, layout_of, longer)
                total = float(goals.sum(dtype=float))
                update("simulating", float(progress.done.sum(dtype=float)), total)
                while True:
                    while len(pending) < pool.backlog and (task := next(remaining, None)):
                        pending.append((task, pool.submit(task)))
                    if not pending:
                        break
                    task, sums = pending[0][0], pool.result(pending[0][1])
                    if (task.start < goals[task.places]).all():
                        progress.add(task, sums)
                    else:
                        progress.add_wanted(plan, task, sums)
                    pending.popleft()
                    done = float(progress.done.sum(dtype=float))
                    update("simulating", done, max(total, done))  # an accelerator may have run ahead
                    if (now := time.perf_counter()) > next_save:
                        save(progress)
                        # However large the checkpoint, saving takes about a twentieth of the time at most.
                        next_save = now + max(_SAVE_SECONDS, 20 * (time.perf_counter() - now))
    except BaseException:
        with suppress(OSError, MemoryError):
            save(progress)
        raise
    finally:
        pool.close([future for _, future in pending])
    # Some stages are needed only by a later sample. While one thread waits for them, the others may work.
    compiled += (COMPILING.seconds - before) / pool.slots
    seconds = Seconds(compiled - began, time.perf_counter() - compiled)
    save(progress)
    return seconds, pool.most_workers if isinstance(pool, Cluster) else None


def _compile(plan: Plan, progress: Progress, update: Callable[..., None]) -> None:
    """Rehearse a few replications of each kind of panel, so that all the cores have programs to compile."""
    unfinished = progress.goals(plan) > progress.done
    groups = [group for group in plan.groups if unfinished[group.places].any()]
    trials = list(itertools.product(groups, plan.program.parts()))
    finished, misses = itertools.count(1), COMPILING.misses

    def run(group: Group, part: Program) -> None:
        for stretch in _trial_stretches(plan, group):
            with rehearsing(compilers):
                run_task(part, task_of(group, *(np.array([each]) for each in stretch)))
            if COMPILING.misses == misses:  # all was in the cache, and so the rarer stages will be too
                break
        update("compiling", next(finished), len(trials))

    update("compiling", 0, len(trials))
    with few_threads() as compilers:
        side_by_side([partial(run, *trial) for trial in trials])
        compilers.shutdown()  # which waits for all of them


def _trial_stretches(plan: Plan, group: Group) -> list[tuple[int, int, int]]:
    """Return each trial's cell, first replication and number of replications.

    The first has one. The others have enough to meet the stages that few samples need. A small study skips
    those, which would take as long as the study itself.
    """
    share = len(group.places) * plan.settings.replications // 100
    size = int(min(_TRIAL_SECONDS / plan.seconds_each(group), 256, share))
    return [(0, 0, 1), (0, 0, size), (-1, size, size)] if size >= 16 else [(0, 0, 1)]


@contextmanager
def _bar(show: bool) -> Iterator[Callable[[str, float, float], None]]:
    if not show:
        yield lambda stage, done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress as Bar
    from rich.progress import TimeElapsedColumn

    console = Console(stderr=True)
    if not (console.is_interactive or console.is_jupyter):
        with _lines() as update:
            yield update
        return
    columns = (*Bar.get_default_columns(), TimeElapsedColumn())
    with Bar(*columns, console=console, refresh_per_second=4, redirect_stdout=False) as bar:
        line = bar.add_task("starting", total=None)
        yield lambda stage, done, total: bar.update(line, description=stage, completed=done, total=total)


@contextmanager
def _lines() -> Iterator[Callable[[str, float, float], None]]:
    """Report to a file or a pipe. A thread does it, since one long compilation gives no news to pass on."""
    began, ended, state = time.perf_counter(), threading.Event(), "starting"

    def update(stage: str, done: float, total: float) -> None:
        nonlocal state
        state = f"{stage}, {done:,.0f} of {total:,.0f} {'parts' if stage == 'compiling' else 'replications'}"

    def report() -> None:
        pauses = itertools.chain(_PAUSES, itertools.repeat(_PAUSES[-1]))
        with suppress(OSError):  # a log that cannot be written is no reason to alarm
            while not ended.wait(next(pauses)):
                print(f"After {time.perf_counter() - began:,.0f} s: {state}.", file=sys.stderr, flush=True)

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield update
    finally:
        ended.set()
        thread.join()
