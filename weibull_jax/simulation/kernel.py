"""The compiled program of a study: draw, fit, estimate and reduce.

Its unit of work is a tile: consecutive replications of one cell. All numbers are arguments, so one
program serves every cell, seed and hyperparameter of the same structure.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.method import Method
from weibull_jax.inference.status import Cause, has_value
from weibull_jax.numerics.node import Node, Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.batches import batch_size
from weibull_jax.simulation.blocks import Answers, Block, Family, Stack, join
from weibull_jax.simulation.design import Cell
from weibull_jax.simulation.measures import (
    CURVED_TALLIES,
    FEATURES,
    INTERVAL_TALLIES,
    PAIRED,
    Trial,
    wanted_by,
)
from weibull_jax.simulation.tallies import Sums, Tally
from weibull_jax.simulation.units import METHOD_STREAM


class Job(Node):
    """What to compute from every sample.

    Attributes:
        tallies: The names of the built-in tallies to keep.
        losses: Losses to average against the truth, as tallies "loss 0", "loss 1" and so on.
        baseline: The row of the baseline among the answers, or None.
        exact: For each row, the row of its exact Bayes estimate, or None.
    """

    families: list[Family]
    targets: list[Stack]
    losses: list[Any]
    level: Real
    baseline: Real
    exact: Real
    tallies: tuple[str, ...] = static()
    single_precision: bool = static()

    @property
    def blocks(self) -> list[Block]:
        return [block for family in self.families for block in family.blocks]

    @property
    def is_large(self) -> bool:
        """Whether the program is slow to compile."""
        return any(block.method.has_nodes for block in self.blocks)

    @property
    def target_count(self) -> int:
        return sum(targets.size for targets in self.targets)

    @property
    def answer_count(self) -> int:
        return self.target_count * sum(block.size for block in self.blocks)


class Tiles(NamedTuple):
    """Axes (step, lane). The tiles in use come first; the others have a count of 0."""

    cells: Cell
    start: Real
    count: Real


class Layout(NamedTuple):
    """The sizes that a program is compiled for: replications in a tile, tiles in a step, steps in a call."""

    width: int
    lanes: int
    steps: int
    backend: str
    memory: int | None

    @classmethod
    def of(cls, job: Job, cell: Cell, backend: str, memory: int | None = None) -> "Layout":
        size = batch_size(
            4 * cell.rows * (1 + cell.censoring.intervals // 4) + job.answer_count, backend, memory
        )
        width = min(size, 256 if backend == "cpu" else 1024)
        steps = int(np.clip(2**20 // (job.answer_count * len(Cause) * size // width), 1, 128))
        return cls(width, size // width, steps, backend, memory)


def run_tiles(job: Job, root: Stream, tiles: Tiles, layout: Layout) -> Sums:
    """Return the sums of each tile, with axes (step, lane, estimator, target, ...)."""
    step = jax.jit(partial(_step, layout=layout))

    def at(index: Real) -> tuple[Job, Stream, Tiles]:
        return job, root, jax.tree.map(lambda leaf: leaf[index], tiles)

    def record(index: Real, sums: Sums) -> Sums:
        return jax.tree.map(lambda whole, part: whole.at[index].set(part), sums, step(*at(index)))

    empty = jax.tree.map(
        lambda part: jnp.zeros((layout.steps, *part.shape), part.dtype), step.eval_shape(*at(0))
    )
    return jax.lax.fori_loop(0, (tiles.count[:, 0] > 0).sum(), record, empty)


def _step(job: Job, root: Stream, tiles: Tiles, layout: Layout) -> Sums:
    offsets = jnp.arange(layout.width)
    streams = root.child((tiles.start[:, None] + offsets).ravel())
    valid = offsets < tiles.count[:, None]
    cells = tiles.cells
    if job.single_precision:
        job, cells = jax.tree.map(
            lambda x: x.astype(jnp.float32 if x.dtype.kind == "f" else jnp.int32), (job, cells)
        )
    with jax.enable_x64(not job.single_precision):
        answers = _answer(job, cells, streams, valid.ravel(), layout)
        answers = jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:2], *valid.shape), answers)
        truth = join(
            [
                some.map(lambda target: jax.vmap(lambda cell: target.at(cell.truth))(cells))
                for some in job.targets
            ]
        )
        sums = _reduce(job, answers, truth[..., None], valid)
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 2, 0), sums)


def _answer(job: Job, cells: Cell, streams: Stream, valid: Real, layout: Layout) -> Answers:
    # With one lane the cell's numbers stay scalars, and what depends on them alone is computed once.
    axis = None if layout.lanes == 1 else 0
    cells = jax.tree.map(
        lambda leaf: leaf[0] if axis is None else jnp.repeat(leaf, layout.width, axis=0), cells
    )
    samples = jax.vmap(lambda cell, stream: cell.sample(stream)[0], (axis, 0))(cells, streams)
    method_streams, wanted, parts = streams.child(METHOD_STREAM), wanted_by(job.tallies), []

    def lanes(block: Block, method: Method) -> int:
        footprint = block.footprint(method, cells.rows, cells.censoring.intervals, job.target_count)
        return batch_size(footprint, layout.backend, layout.memory)

    for family in job.families:
        evidence = jax.vmap(family.evidence, (0, axis))(samples, cells.shape)
        prepared = {
            method: jax.vmap(method.prepare)(evidence)
            for method in dict.fromkeys(b.method for b in family.blocks)
        }
        for block in family.blocks:
            inputs = prepared[block.method], method_streams, valid, job.targets, job.level, wanted
            parts.append(block.answer(*inputs, partial(lanes, block)))
    return join(parts)


def _reduce(job: Job, answers: Answers, truth: Real, valid: Real) -> Sums:
    trial = Trial(answers, truth, None if job.exact is None else answers.value[job.exact])
    features = {name: FEATURES[name](trial) for name in job.tallies}
    features |= {f"loss {i}": [loss(answers.value, truth)] for i, loss in enumerate(job.losses)}
    tallies = {}
    for name, values in features.items():
        cause = answers.interval_cause if name in INTERVAL_TALLIES else answers.cause
        if name == "distance":
            cause = jnp.maximum(cause, cause[job.exact])
        usable, warned = valid & has_value(cause), cause > 0
        tallies[name] = Tally.of(values, usable, warned)
        if job.baseline is not None:
            baseline = [jnp.broadcast_to(value[job.baseline], value.shape) for value in values]
            paired = [value - other for value, other in zip(values, baseline, strict=True)]
            paired += baseline if name in CURVED_TALLIES else []
            tallies[PAIRED + name] = Tally.of(paired, usable & usable[job.baseline], warned)
    causes = [cause for cause in (answers.cause, answers.interval_cause) if cause is not None]
    return Sums(tallies, jnp.stack([_count_causes(jnp.where(valid, cause, 0)) for cause in causes], -2))


def _count_causes(cause: Real) -> Real:
    """Count each cause but `NONE`. Most batches have none, and skip the work."""
    codes = np.arange(len(Cause), dtype=np.int32)

    def count() -> Real:
        return ((cause[..., None, :] == codes[:, None]) & (codes[:, None] > 0)).sum(-1, dtype=jnp.int32)

    return jax.lax.cond(cause.any(), count, lambda: jnp.zeros((*cause.shape[:-1], len(Cause)), jnp.int32))
