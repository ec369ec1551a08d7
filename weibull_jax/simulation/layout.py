"""How many replications run side by side in one batch, and how the batch is cut into tiles.

A tile is consecutive replications of one cell. On a CPU a batch is kept small enough for the processor's
caches. On an accelerator it takes as much as a share of the memory allows.
"""

from typing import Any, NamedTuple

from weibull_jax.runtime.lanes import cpu_search_lanes, memory_share, power_of_two

# Stages are compiled for a size of batch, so CPU studies keep to two. Long runs repay the larger.
_CPU_LANES, _LONG_RUN_LANES = 4096, 32_768  # replications in a batch
_LONG_RUN = 500_000  # replications in a study
_CPU_SAMPLES, _CPU_ANSWERS = 2**20, 2**22  # numbers in a batch's samples, and answers that it holds
_WIDTH = 256  # replications in a usual tile
_ROW_BYTES, _ANSWER_BYTES = 32, 48  # for each row of a sample, and each answer


class Layout(NamedTuple):
    """A batch is `tiles` tiles of `width` replications."""

    width: int
    tiles: int
    is_long_run: bool
    is_accelerated: bool

    @classmethod
    def of(
        cls, rows: int, answers: int, work: int, device: Any, is_searched: bool = False, stretch: int = 0
    ) -> "Layout":
        """Lay out samples of `rows` rows with this many answers each, for `work` replications in all.

        `is_searched` says that some fit needs the general search for a maximum. The batch is then no larger
        than the search's own, so that the two share compiled programs. `stretch` is the fewest
        replications that a cell runs at a time.
        """
        share = memory_share(device)
        if share is None:
            most = _LONG_RUN_LANES if work >= _LONG_RUN else _CPU_LANES
            most = cpu_search_lanes(work >= _LONG_RUN) if is_searched else most
            samples = _CPU_SAMPLES * (2 if work >= _LONG_RUN else 1)
            size = power_of_two(min(most, samples // rows, _CPU_ANSWERS // answers))
        else:  # all that fits, but no more than the study can fill
            size = power_of_two(min(share // _bytes_each(rows, answers), max(work // 2, 256), 2**22))
        # The host merges each tile's sums. It keeps up with an accelerator only if the tiles are few.
        width = min(size, _WIDTH if share is None else max(power_of_two(min(stretch // 8, 2**14)), _WIDTH))
        return cls(width, size // width, work >= _LONG_RUN, share is not None)

    @property
    def size(self) -> int:
        return self.width * self.tiles

    def bytes(self, rows: int, answers: int) -> int:
        """Return the memory of a batch's samples and answers."""
        return self.size * _bytes_each(rows, answers)


def _bytes_each(rows: int, answers: int) -> int:
    return _ROW_BYTES * rows + _ANSWER_BYTES * answers
