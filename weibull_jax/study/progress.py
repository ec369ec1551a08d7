"""How far a study has come, and the tasks that remain.

Each cell has `done` so many replications, and has a *goal*: the count that it runs to next. Without `stop`,
the goal is all its replications. With it, the goal is the next count at which the cell's precision is
checked. The work between the two is cut into *tasks*, each for one thread or worker.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import numpy as np

from weibull_jax.runtime.lanes import power_of_two
from weibull_jax.simulation.tallies import Sums
from weibull_jax.study.plan import Group, Plan
from weibull_jax.study.tasks import Task, layout_for

_TASK_SECONDS = 0.7
_BATCH = 4096  # replications in a usual batch on a CPU
_FIRST_CHECK = 1024  # precision is checked at 1,024, 1,536, 2,048, 3,072, ... replications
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

    def goals(self, plan: Plan) -> np.ndarray:
        """Return the replications that each cell runs to next.

        Precision is checked only at fixed counts, so the stopping point does not depend on the split.
        """
        most = plan.settings.replications
        if plan.settings.stop is None:
            return np.full_like(self.done, most)
        checks = np.unique([_FIRST_CHECK * 2**i * half // 2 for i in range(42) for half in (2, 3)])
        following = checks[np.searchsorted(checks, self.done, side="right")]
        stopped = np.isin(self.done, checks) & self.precise(plan).all((1, 2))
        return np.where(stopped, self.done, np.minimum(following, most))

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


def tasks(
    plan: Plan, done: np.ndarray, goals: np.ndarray, chunk: int | None, stretch: float, fills: bool = False
) -> Iterator[Task]:
    """Cut the remaining work into tasks of `chunk` replications or, by default, of under a second each.

    `stretch` makes the default so many times larger. An accelerator computes a whole batch however little of
    it is in use, so there a task `fills` at least one.
    """
    for group in plan.groups:
        start, goal = done[group.places], goals[group.places]
        # Lay the cells' remaining replications end to end. A task is one stretch, and may span cells.
        ends = np.cumsum(goal - start, dtype=object)  # a whole grid's total may not fit in 64 bits
        size = chunk or max(
            _task_size(int(ends[-1]), plan.seconds_each(group) / stretch),
            _FEWEST_SEARCHED if plan.program.is_searched else 1,
            layout_for(plan.program, group.cells).size if fills else 1,
        )
        for first in range(0, int(ends[-1]), size):
            last = min(first + size, ends[-1])
            index = np.arange(np.searchsorted(ends, first, side="right"), np.searchsorted(ends, last) + 1)
            index = index[goal[index] > start[index]]
            low = np.maximum(start[index], goal[index] - (ends[index] - first).astype(np.int64))
            high = np.minimum(goal[index], goal[index] - (ends[index] - last).astype(np.int64))
            yield task_of(group, index, low, high - low)


def task_of(group: Group, index: np.ndarray, start: np.ndarray, count: np.ndarray) -> Task:
    cells, truth, places = jax.tree.map(lambda leaf: leaf[index], group)
    return Task(cells, truth, places, start, count)


def _task_size(total: int, seconds_each: float) -> int:
    """Every batch costs the host some time, so a task fills whole ones where it can."""
    size = min(_TASK_SECONDS / seconds_each, max(total // 8, 0.1 / seconds_each))
    return power_of_two(max(size, min(_BATCH, total // 4, 4 * _TASK_SECONDS / seconds_each), 16))
