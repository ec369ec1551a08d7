"""Running tasks in this process, on its threads and devices.

A *task* is a chunk of a study's replications, from one or more cells. It is cut into *tiles*, each of
consecutive replications of one cell, and the tiles run a batch at a time (simulation/kernel.py). Only their
sums come back.
"""

import itertools
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.lanes import find_devices
from weibull_jax.runtime.machine import usable_cores
from weibull_jax.simulation.design import Cell
from weibull_jax.simulation.kernel import Tiles, run_batch
from weibull_jax.simulation.layout import Layout
from weibull_jax.simulation.tallies import Sums
from weibull_jax.study.plan import Program

_THREAD, _THREAD_NUMBERS = threading.local(), itertools.count()


class Task(NamedTuple):
    """A run of consecutive replications in each of some cells, which have these `places` in the grid."""

    cells: Cell
    truth: np.ndarray
    places: np.ndarray
    start: np.ndarray
    count: Any


def layout_for(program: Program, rows: int) -> Layout:
    device = find_devices(program.device)[0]
    return Layout.of(rows, program.answers, program.work, device, program.is_searched, program.stretch)


def run_task(program: Program, task: Task) -> Sums:
    """Return the sums for each of the task's cells."""
    layout = layout_for(program, task.cells.rows)
    tile_counts = -(-task.count // layout.width)
    firsts = np.cumsum(tile_counts) - tile_counts
    owner = np.repeat(np.arange(len(firsts)), tile_counts)  # the cell of each tile
    offset = (np.arange(len(owner)) - firsts[owner]) * layout.width
    start, count = task.start[owner] + offset, np.minimum(task.count[owner] - offset, layout.width)
    root, parts, owners = Stream.from_seed(program.seed), [], []
    for first in range(0, len(owner), layout.tiles):
        wanted = first + np.arange(layout.tiles)
        tile = np.minimum(wanted, len(owner) - 1)  # a short batch repeats its last tile, with a count of 0
        cells, truth = jax.tree.map(lambda leaf, tile=tile: leaf[owner[tile]], (task.cells, task.truth))
        tiles = Tiles(cells, truth, start[tile], np.where(tile == wanted, count[tile], 0))
        with jax.enable_x64(True), jax.default_device(_own_device(program.device)):
            sums = run_batch(program.job, program.panels, root, tiles, layout)
        present, runs = np.unique(owner[first : first + layout.tiles], return_index=True)
        parts.append(sums.merged(runs))
        owners.append(present)
    sums = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    return sums.merged(np.unique(np.concatenate(owners), return_index=True)[1])


def _own_device(backend: str | None) -> Any:
    """Threads take the devices in turn, and each keeps its own."""
    if not hasattr(_THREAD, "number"):
        _THREAD.number = next(_THREAD_NUMBERS)
    devices = find_devices(backend)
    return devices[_THREAD.number % len(devices)]


def local_slots(device: str | None) -> int:
    """Return the number of threads that run tasks.

    XLA runs a batch that fits the cache on one core, so each core gets a thread. Two keep a GPU fed.
    """
    devices = find_devices(device)
    if devices[0].platform != "cpu":
        return 2 * len(devices)
    return max(usable_cores(), len(devices))


class Threads:
    """Runs tasks on a pool of threads. `backlog` is the number of tasks to keep in flight."""

    def __init__(self, program: Program) -> None:
        self.program, self.slots = program, local_slots(program.device)
        self.pool, self.backlog = ThreadPoolExecutor(self.slots), 4 * self.slots

    def layout(self, rows: int) -> Layout:
        return layout_for(self.program, rows)

    def submit(self, task: Task) -> Future[Sums]:
        return self.pool.submit(run_task, self.program, task)

    def result(self, future: Future[Sums]) -> Sums:
        return future.result()

    def close(self, pending: list[Future[Sums]]) -> None:
        self.pool.shutdown(wait=False, cancel_futures=True)
