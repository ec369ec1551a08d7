"""One batch of a study: draw the samples, estimate from each, and reduce the errors to tallies.

A *batch* is the replications that run side by side, each in a *lane*: one place along the first axis of every
array. It is cut into *tiles* of equal width. A tile holds consecutive replications of one cell, and is
reduced by itself, so one batch can serve several cells.

Each step is a *stage*, a small function that is compiled on its own (see docs/internals.md). All numbers are
arguments, so the same stages serve every cell, seed and hyperparameter.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.estimation import Analysis
from weibull_jax.inference.questions import AskEstimate, AskInterval
from weibull_jax.model.status import Cause, Codes, has_value
from weibull_jax.numerics.pytrees import Mask, Module, Real, Whole, grouped, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.gathering import bookkeeping, read
from weibull_jax.runtime.lanes import Lanes, using
from weibull_jax.runtime.stages import batch_stage
from weibull_jax.simulation.design import Cell
from weibull_jax.simulation.estimator import Estimator
from weibull_jax.simulation.layout import Layout
from weibull_jax.simulation.measures import (
    CURVED_TALLIES,
    FEATURES,
    INTERVAL_TALLIES,
    PAIRED,
    Answers,
    Trial,
    feature_count,
)
from weibull_jax.simulation.outcomes import Discrepancy, Future, Judged, about, judged, plug_in_prediction
from weibull_jax.simulation.replication import Replication
from weibull_jax.simulation.tallies import Sums, Tally

# The indices of estimators that share a model and a method, and are computed together. There is a row for
# each prior, and a column for each loss.
Panel = list[list[int]]
_PRIORS_AT_ONCE = 4  # more would make a panel's programs slow to compile


class Job(Module):
    """What to compute from every sample.

    Attributes:
        estimators: Those of the study, and then any exact ones that only `exact` needs.
        losses: Losses to average against the truth, as tallies "loss 0", "loss 1" and so on.
        shown: How many of the estimators are the study's own.
        baseline: The index of the estimator from which the others get paired differences, if any.
        exact: For each estimator, the index of the exact Bayes estimator with its prior and loss. It is None
            unless the study measures `approximation_error`.
        tallies: The names of the built-in tallies to keep.
    """

    estimators: list[Estimator]
    targets: list[Any]
    losses: list[Any]
    level: Real
    shown: int = static()
    baseline: int | None = static()
    exact: tuple[int, ...] | None = static()
    tallies: tuple[str, ...] = static()
    single_precision: bool = static()
    min_failures: int = static(default=0)

    @property
    def wants_intervals(self) -> bool:
        return any(name in INTERVAL_TALLIES for name in self.tallies)

    @property
    def wants_estimates(self) -> bool:
        return bool(self.losses) or any(name not in INTERVAL_TALLIES for name in self.tallies)

    @property
    def names(self) -> list[str]:
        """The names of all its tallies."""
        names = [*self.tallies, *(f"loss {i}" for i in range(len(self.losses)))]
        return names + ([] if self.baseline is None else [PAIRED + name for name in names])

    def partners(self, row: int) -> tuple[int | None, ...]:
        """Return the estimators that one's tallies read: itself, the baseline, and the exact one of each."""
        pair = row, self.baseline
        return *pair, *(None if self.exact is None or i is None else self.exact[i] for i in pair)

    def panels(self) -> list[Panel]:
        """Sort the estimators into panels.

        Those with the same family and known parameters are adjacent, so that they can share an `Analysis`.
        """

        def by(key: Callable[[Estimator], Any], indices: Iterable[int]) -> list[list[int]]:
            return grouped(indices, lambda i: repr(key(self.estimators[i])))

        def losses(row: list[int]) -> Hashable:
            return tuple(repr(self.estimators[i].loss) for i in row)

        return [
            rows[first : first + _PRIORS_AT_ONCE]
            for by_model in by(_assumed, range(len(self.estimators)))
            for by_method in by(lambda each: each.method, by_model)
            for rows in grouped(by(lambda each: each.prior, by_method), losses)
            for first in range(0, len(rows), _PRIORS_AT_ONCE)
        ]


class Tiles(NamedTuple):
    """The tiles of a batch. Each field has one element for each tile.

    A tile holds `count` replications of its cell, from number `start`. `truth` is the true value of each
    target there. The tiles in use come first, and the others have a count of 0.
    """

    cells: Cell
    truth: Real
    start: Whole
    count: Whole


def _assumed(estimator: Estimator) -> str:
    """Return a key for the model that an estimator fits: its family and its known parameters."""
    return repr((estimator.family, estimator.known))


def run_batch(job: Job, panels: list[Panel], root: Stream, tiles: Tiles, layout: Layout) -> Sums:
    """Return the sums of each tile in use, with axes (tile, estimator, target, ...)."""
    width, used = layout.width, int((tiles.count > 0).sum())
    lanes = Lanes(
        layout.size, (used - 1) * width + int(tiles.count[used - 1]), job.single_precision, layout.is_long_run
    )
    answers: dict[int, list[Answers]] = {}
    packed = {}
    waiting = {row: job.partners(row) for row in range(job.shown)}
    with using(lanes):
        cells, index, valid = _spread(tiles, width=width)
        counts, truths = jax.device_put((tiles.count, list(tiles.truth.T)))
        reduce = partial(_reduce, losses=job.losses, tallies=" ".join(job.tallies), width=width)
        # Answers are reduced and dropped as soon as they can be, while they are in the processor's cache.
        for latest, found in answer_batch(job, panels, cells, root, index, valid):
            answers[latest] = found
            for row in [row for row, partners in waiting.items() if {*partners} - {None} <= answers.keys()]:
                needed = [None if i is None else answers[i] for i in waiting.pop(row)]
                packed[row] = [
                    reduce([each and each[column] for each in needed], truth, counts)
                    for column, truth in enumerate(truths)
                ]
            answers = {i: kept for i, kept in answers.items() if any(i in each for each in waiting.values())}
    if not packed:
        return Sums({}, np.zeros((used, 0)))
    table = read(_joined([part for row in sorted(packed) for part in packed[row]]))[:used]
    return _unpacked(job, np.asarray(table, np.float64).reshape(used, job.shown, len(job.targets), -1))


@bookkeeping
def _spread(xp: Any, tiles: Tiles, *, width: int) -> tuple[Cell, Whole, Mask]:
    """Return each lane's cell, the number of its replication, and whether it is in use."""
    cells, within = jax.tree.map(lambda leaf: xp.repeat(leaf, width, axis=0), tiles.cells), xp.arange(width)
    index = (tiles.start[:, None] + within).ravel().astype(np.uint64)
    return cells, index, (within < tiles.count[:, None]).ravel()


@bookkeeping
def _joined(xp: Any, rows: list[Real]) -> Real:
    return xp.stack(rows, 1)


def answer_batch(
    job: Job, panels: list[Panel], cells: Cell, root: Stream, index: Whole, valid: Mask
) -> Iterator[tuple[int, list[Answers]]]:
    """Yield each estimator's index, and its answers for each target."""
    asks_mle = any(loss.asks_mle for loss in job.losses)
    drawn = Replication(
        cells, root, index, job.estimators, asks_mle=asks_mle, min_failures=job.min_failures, level=job.level
    )
    futures = {
        id(each): each.ask(cells, index, root, job.level) for each in job.targets if isinstance(each, Future)
    }
    wanted = [target for target in job.targets if not isinstance(target, Judged)]
    assumed, risk = None, "risk" in job.tallies
    for panel in panels:
        estimators = [job.estimators[row[0]] for row in panel]
        if _assumed(estimators[0]) != assumed:
            assumed, analysis = _assumed(estimators[0]), drawn.analysis(estimators[0])
            mles = [
                analysis.mle(target) if asks_mle and not isinstance(target, Judged) else None
                for target in job.targets
            ]
        losses = [job.estimators[i].loss for i in panel[0]] if job.wants_estimates else []
        kinds = [kind] if job.wants_intervals and (kind := estimators[0].method.interval_kind) else []
        questions = [
            question
            for target in wanted
            for question in (
                *(AskEstimate(target, loss, risk) for loss in losses),
                *(AskInterval(target, job.level, kind) for kind in kinds),
            )
        ]
        by_prior = (
            drawn.answers_of(analysis, estimators, questions, valid) if questions else [[]] * len(panel)
        )
        for row, estimator, found in zip(panel, estimators, map(iter, by_prior), strict=True):
            by_target: list[tuple[list[Any], Any]] = []  # the estimate under each loss, and the interval
            for target in job.targets:
                if isinstance(target, Discrepancy):
                    fits = (drawn.fitted(analysis, estimator, loss, valid) for loss in losses)
                    by_target.append(([judged(*fit, cells, measure=target, risk=risk) for fit in fits], None))
                elif isinstance(target, Future):
                    future = futures[id(target)]
                    by_target.append(
                        ([], _predicted(drawn, analysis, estimator, future, valid) if kinds else None)
                    )
                else:
                    by_target.append(([next(found) for _ in losses], next(found) if kinds else None))
            for place, i in enumerate(row):
                pairs = zip(by_target, mles, strict=True)
                yield i, [Answers(each[place] if each else None, ends, mle) for (each, ends), mle in pairs]


def _predicted(
    drawn: Replication, analysis: Analysis, estimator: Estimator, future: Any, needed: Mask
) -> Any:
    """Return the prediction interval for a future failure, measured from the time at which it came."""
    question, time, cause = future
    if estimator.method.is_bayesian:
        return about(drawn.answers(analysis, estimator, [question], needed)[0], time, cause)
    return about(
        plug_in_prediction(*drawn.fitted(analysis, estimator, None, needed), question=question), time, cause
    )


@batch_stage
def _reduce(
    partners: list[Any], truth: Real, count: Whole, *, losses: list[Any], tallies: str, width: int
) -> Real:
    """Return each tile's tallies and counts of status codes, for one estimator and target.

    `partners` holds the answers of the estimators that `Job.partners` lists. The result is packed into one
    row for each tile, since every array handed back costs time. `_unpacked` takes it apart.
    """
    own, baseline, own_exact, baseline_exact = partners
    valid = jnp.arange(width) < count[:, None]
    names = [*tallies.split(), *(f"loss {i}" for i in range(len(losses)))]

    def measured(answers: Answers, partner: Any) -> list[tuple[list[Real], Codes]]:
        answers, partner = jax.tree.map(lambda leaf: leaf.reshape(valid.shape), (answers, partner))
        trial = Trial.of(answers, truth[:, None], partner, valid.shape)
        features = [FEATURES[name](trial) for name in tallies.split()]
        features += [
            [
                loss.judge(
                    trial.value,
                    trial.truth,
                    trial.value if answers.mle is None and loss.asks_mle else answers.mle,
                )
            ]
            for loss in losses
        ]
        return [(values, trial.cause_of(name)) for name, values in zip(names, features, strict=True)]

    first = measured(own, own_exact)
    found = [Tally.of(values, valid & has_value(cause), cause > 0) for values, cause in first]
    if baseline is not None:
        for name, (values, cause), (others, other) in zip(
            names, first, measured(baseline, baseline_exact), strict=True
        ):
            # As `Measure.read_difference` takes them: the differences, then any features of the baseline.
            paired = [a - b for a, b in zip(values, others, strict=True)] + (
                others if name in CURVED_TALLIES else []
            )
            found.append(Tally.of(paired, valid & has_value(cause) & has_value(other), cause > 0))
    causes = [
        jnp.zeros(valid.shape, np.int32) if part is None else part.cause.reshape(valid.shape)
        for part in own[:2]
    ]
    counts = _count_causes(jnp.where(valid[:, None], jnp.stack(causes, 1), 0))
    parts = [*(part for tally in found for part in tally), counts]
    return jnp.concatenate([part.reshape(count.size, -1).astype(truth.dtype) for part in parts], 1)


def _count_causes(cause: Codes) -> Whole:
    """Count each status code but `NONE`. Most batches have none, and skip the work."""
    codes = np.arange(len(Cause), dtype=np.int32)

    def count() -> Whole:
        return ((cause[..., None, :] == codes[:, None]) & (codes[:, None] > 0)).sum(-1, dtype=jnp.int32)

    return jax.lax.cond(cause.any(), count, lambda: jnp.zeros((*cause.shape[:-1], len(Cause)), jnp.int32))


def _unpacked(job: Job, table: np.ndarray) -> Sums:
    start, tallies = 0, {}
    for name in job.names:
        parts = []
        for empty in Tally.empty((), feature_count(name)):
            parts.append(table[..., start : start + empty.size].reshape(*table.shape[:-1], *empty.shape))
            start += empty.size
        tallies[name] = Tally(*parts)
    causes = table[..., start:].reshape(*table.shape[:-1], 2, len(Cause))
    return Sums(tallies, causes[..., : 1 + job.wants_intervals, :])
