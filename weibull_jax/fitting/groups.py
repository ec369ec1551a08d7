"""The rows of each *group*: the units that share a value of --by, or all units if it is not given.

JAX compiles a program for each size of array. So rows are *padded* to one of a few sizes, with rows that hold
no units, and other data can reuse the program.
"""

from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd

from weibull_jax.families.base import BaseFamily
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.ordered import with_single_failures
from weibull_jax.model.schema import Schema
from weibull_jax.numerics.pytrees import Whole
from weibull_jax.tracing.inputs import as_float64

MANY_GROUPS = 200  # from here on, running costs more than compiling
_MOST_PLAIN_ROWS = 30_000
_ROWS_IN_A_BATCH = 8192
_PADDING = {"time": 1.0, "event": 0.0, "count": 0.0, "entry": 0.0, "upper": np.inf}


class Groups:
    """Lifetimes that always have `event` and `count`, with each group's rows side by side."""

    def __init__(self, data: Lifetimes, names: list[str], index: np.ndarray) -> None:
        data = jax.tree.map(np.asarray, as_float64(data))
        ones = np.ones_like(data.time)
        data = self._as_read = data._with(event=ones if data.event is None else data.event)
        data = data._with(
            count=ones if data.count is None else data.count,
            entry=data.entry if data.entry is not None and data.entry.any() else None,
        )
        self.names = names
        self.units = np.bincount(index, data.count, len(names))
        self.failures = np.bincount(index, data.count * data.event, len(names))
        self.sizes = np.bincount(index, minlength=len(names))
        self._starts = np.cumsum(self.sizes) - self.sizes
        order = self._order = np.argsort(index, kind="stable")
        self.data: Lifetimes = jax.tree.map(lambda column: column[order], data)

    def __len__(self) -> int:
        return len(self.names)

    def only(self, group: int) -> "Groups":
        rows = self.as_read(group)
        return Groups(rows, [self.names[group]], np.zeros(len(rows.time), int))

    def rows(self, group: int) -> Lifetimes:
        """Return the rows of one group that hold any units."""
        rows = np.arange(self.sizes[group]) + self._starts[group]
        rows = rows[self.data.count[rows] > 0]
        return jax.tree.map(lambda column: column[rows], self.data)

    def as_read(self, group: int) -> Lifetimes:
        """Return a group's rows for a user's function: the columns given, and `event` as in a study."""
        rows = self._order[np.arange(self.sizes[group]) + self._starts[group]]
        return jax.tree.map(lambda column: column[rows], self._as_read)

    def for_likelihood(self, group: int, family: BaseFamily) -> Lifetimes:
        """Return padded rows that have the group's likelihood, merged where that saves time."""
        rows = self.rows(group)
        rows = rows if family.is_described else rows._with(covariates=None, mode=None, schema=Schema())
        few = family.condensed(rows) if len(rows.time) > _MOST_PLAIN_ROWS else None
        is_cheap = family.has_own_algebra and rows.upper is None  # then merging would cost more than it saves
        return self._padded(few or (rows if is_cheap else merged(rows)), True)

    def for_ranks(self, group: int) -> Lifetimes:
        """Return the rows of one group, with a row for each failure where failures can be put in order."""
        rows = self.rows(group)
        return self._padded(with_single_failures(rows) if is_plain(rows) else rows, False)

    def batches(self) -> Iterator[tuple[np.ndarray, Lifetimes]]:
        """Yield groups of similar size, and their stacked rows. A short batch repeats its groups."""
        sizes, position = np.unique(self.sizes, return_inverse=True)
        widths = np.array([self._width(int(size), False) for size in sizes])[position]
        for width in np.unique(widths):
            members, lanes = np.flatnonzero(widths == width), max(1, _ROWS_IN_A_BATCH // width)
            for start in range(0, len(members), lanes):
                batch = np.resize(members[start : start + lanes], lanes)
                yield batch, _gather(self.data, self._starts[batch], self.sizes[batch], width)

    def _padded(self, rows: Lifetimes, is_cheap: bool) -> Lifetimes:
        size = len(rows.time)
        return _gather(rows if size else self.data, 0, size, self._width(max(size, 1), is_cheap))

    def _width(self, size: int, is_cheap: bool) -> int:
        # Padding costs a likelihood little (`is_cheap`), so it skips the smallest size. It does cost a
        # classical criterion, a Weibull with intervals, and a batch of many groups.
        if len(self) < MANY_GROUPS and self.data.upper is None and size <= 2000:
            return next(width for width in (32, 128, 512, 2000)[is_cheap:] if size <= width)
        return max(16, 1 << (size - 1).bit_length())


def is_plain(rows: Lifetimes) -> bool:
    """Say whether every unit was watched from new, and every failure time is known."""
    return rows.entry is None and rows.upper is None


def merged(rows: Lifetimes) -> Lifetimes:
    """Return the same units, with equal rows merged."""
    columns = jax.tree.leaves(rows._with(count=None))
    frame = pd.DataFrame(dict(enumerate(columns)))
    kinds = frame.groupby(list(frame), sort=False).ngroup().to_numpy()
    first = np.unique(kinds, return_index=True)[1]
    return jax.tree.map(lambda column: column[first], rows)._with(count=np.bincount(kinds, rows.count))


def _gather(data: Lifetimes, starts: Whole, sizes: Whole, width: int) -> Lifetimes:
    """Return the `sizes` rows from each of `starts`, padded to `width`."""
    places = np.arange(width)
    real = places < np.asarray(sizes)[..., None]
    rows = np.where(real, np.asarray(starts)[..., None] + places, 0)
    given = [name for name in _PADDING if getattr(data, name) is not None]
    described = jax.tree.map(lambda column: column[rows], {"covariates": data.covariates, "mode": data.mode})
    return data._with(
        **described, **{name: np.where(real, getattr(data, name)[rows], _PADDING[name]) for name in given}
    )
