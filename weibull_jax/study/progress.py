"""How far a study has come, and the tasks that remain.

Each cell has `done` so many replications, and has a *goal*: the count that it runs to next. Without `stop`,
the goal is all its replications. With it, the goal is the next count at which the cell's precision is
checked. The work between the two is cut into *tasks*, each for one thread or worker.

An accelerator's batch can be larger than all that lies before the next checks. It is then filled from beyond
them, and what a cell turns out not to need is dropped. So the results are those of any other device.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from weibull_jax.runtime.lanes import power_of_two
from weibull_jax.simulation.layout import Layout
from weibull_jax.simulation.tallies import Sums
from weibull_jax.study.plan import CHECKS, Group, Plan
from weibull_jax.study.tasks import Task

_TASK_SECONDS = 0.7
_ACCELERATOR_SPEEDUP = 100.0  # a guess, which only makes tasks long enough to keep a device busy
_FEWEST_SEARCHED = 128  # in a task, which takes as many steps as its slowest search however few it holds


@dataclass
class Progress:
    """The replications done in each cell, and their sums.

    The `sums` hold exactly replications 0 to `done` - 1, except during an update, when `is_whole` is false.
    """

    done: np.ndarray
    sums: Sums
    is_whole: bool = True

    @classmethod
    def at_start(cls, plan: Plan) -> "Progress":
        return cls(np.zeros(len(plan.settings.grid), np.int64), plan.no_sums())

    def add(self, task: Task, sums: Sums) -> None:
        """Take in the next task's sums. Tasks arrive in order, so a rerun merges in the same order."""
        places = task.places

        def interleave(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.stack([old[places], new], 1).reshape(-1, *new.shape[1:])

        merged = jax.tree.map(interleave, self.sums, sums).merged(2 * np.arange(len(places)))
        self.is_whole = False  # Ctrl-C can land between the assignments
        for old, new in zip(jax.tree.leaves(self.sums), jax.tree.leaves(merged), strict=True):
            old[places] = new
        self.done[places] += task.count
        self.is_whole = True

    def add_wanted(self, plan: Plan, task: Task, sums: Sums) -> None:
        """Take in a task that may run past some checks, a check at a time, until each cell stops."""
        places, start = task.places, task.start
        while (is_next := (start == self.done[places]) & (start < self.goals(plan)[places])).any():
            self.add(*jax.tree.map(lambda leaf: leaf[is_next], (task, sums)))

    def goals(self, plan: Plan) -> np.ndarray:
        """Return the replications that each cell runs to next.

        Precision is checked only at fixed counts, so the stopping point does not depend on the split.
        """
        most = plan.settings.replications
        if plan.settings.stop is None:
            return np.full_like(self.done, most)
        stopped = np.isin(self.done, CHECKS) & self.precise(plan).all((1, 2))
        return np.where(stopped, self.done, _next_check(self.done, most))

    def precise(self, plan: Plan) -> np.ndarray:
        """Say which estimates meet the stopping rule, or can never have a value."""
        assert plan.settings.stop is not None
        measure, bound = plan.settings.stop
        tally = self.sums.tallies[measure.tally]
        value, mcse = measure.read(tally, plan.truth)
        # An error of 0 from a handful of successes, or from a coverage not yet missed, proves nothing.
        enough = tally.used >= (max(100, 1 / bound) if measure.tally == "covered" else 100)
        is_shown = plan.settings.pairs[:, plan.settings.measures.index(measure)]
        return (
            ~is_shown
            | (tally.used == 0)
            | ((mcse <= bound * np.abs(value)) & enough & ~measure.few_carry(tally))
        )


def _next_check(done: np.ndarray, most: int) -> np.ndarray:
    return np.minimum(CHECKS[np.searchsorted(CHECKS, done, side="right")], most)


def tasks(
    plan: Plan,
    done: np.ndarray,
    goals: np.ndarray,
    chunk: int | None,
    layout_of: Callable[[int], Layout],
    longer: float = 1.0,
) -> Iterator[Task]:
    """Cut the remaining work into tasks of `chunk` replications or, by default, of under a second each.

    `longer` makes the default so many times larger. `layout_of` gives the batch for samples of so many rows.
    """
    for group in plan.groups:
        cells = np.flatnonzero(goals[group.places] > done[group.places])
        if not len(cells):
            continue
        start, goal = done[group.places][cells], goals[group.places][cells]
        size, width = chunk, 1
        if not size:
            if (layout := layout_of(group.cells.rows)).is_accelerated:
                cells, start, goal = _ahead(cells, start, goal, layout.size, plan.settings.replications)
            size = _task_size(plan, group, int((goal - start).sum(dtype=object)), layout, longer)
            if size >= layout.size:  # a cell takes up whole tiles, and a task is whole batches
                width = layout.width
        lengths = -(-(goal - start) // width) * width
        # Lay the cells' remaining replications end to end. A task is one stretch, and may span cells.
        ends = np.cumsum(lengths, dtype=object)  # a whole grid's total may not fit in 64 bits
        for first in range(0, int(ends[-1]), size):
            last = min(first + size, ends[-1])
            index = np.arange(np.searchsorted(ends, first, side="right"), np.searchsorted(ends, last) + 1)
            begins = ends[index] - lengths[index].astype(object)
            low = start[index] + np.maximum(first - begins, 0).astype(np.int64)
            high = np.minimum(goal[index], start[index] + (last - begins).astype(np.int64))
            yield task_of(group, cells[index], low, high - low)


def _ahead(cells: np.ndarray, start: np.ndarray, goal: np.ndarray, size: int, most: int) -> tuple[Any, ...]:
    """Add each cell's runs from one later check to the next, until there are `size` replications in all."""
    runs, total = [(cells, start, goal)], (goal - start).sum(dtype=object)
    while total < size and (goes_on := goal < most).any():
        cells, start, goal = cells[goes_on], goal[goes_on], _next_check(goal[goes_on], most)
        runs.append((cells, start, goal))
        total += (goal - start).sum(dtype=object)
    return tuple(map(np.concatenate, zip(*runs, strict=True)))


def task_of(group: Group, index: np.ndarray, start: np.ndarray, count: np.ndarray) -> Task:
    cells, truth, places = jax.tree.map(lambda leaf: leaf[index], group)
    return Task(cells, truth, places, start, count)


def _task_size(plan: Plan, group: Group, total: int, layout: Layout, longer: float) -> int:
    """Every batch costs the host some time, so a task fills whole ones where it can.

    On an accelerator it always does, since few of its cores could work on a part of one.
    """
    seconds_each = (
        plan.seconds_each(group) / longer / (_ACCELERATOR_SPEEDUP if layout.is_accelerated else 1.0)
    )
    size = min(_TASK_SECONDS / seconds_each, max(total // 8, 0.1 / seconds_each))
    batch = (
        layout.size
        if layout.is_accelerated
        else min(layout.size, total // 4, 4 * _TASK_SECONDS / seconds_each)
    )
    return power_of_two(max(size, batch, _FEWEST_SEARCHED if plan.program.is_searched else 16))
