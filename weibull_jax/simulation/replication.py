"""Draw a replication's sample, in the forms that its estimators need, and put questions to them.

The same code draws one replication or, within a study, a whole batch of them. A likelihood takes the sample
as a *summary*, in the form that its family asks for. Classical estimators take it in order of age, and a
user's function takes `Lifetimes`; those are parts of the `Case`. Only the forms that some estimator needs are
made.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from weibull_jax.estimation import Analysis
from weibull_jax.families.generic.rows import RowSummary, summarise
from weibull_jax.inference.method import Case, DataKind
from weibull_jax.inference.posing import with_causes
from weibull_jax.inference.questions import AskEstimate, Question
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.observed import Observed
from weibull_jax.model.ordered import Ordered
from weibull_jax.model.point import Point
from weibull_jax.model.status import Cause, Codes, cause_if, worst
from weibull_jax.model.targets import parameter_target
from weibull_jax.numerics.pytrees import Mask, Real, Whole
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.lanes import current_lanes
from weibull_jax.runtime.stages import light_stage, stage
from weibull_jax.simulation.design import Cell, SamePlan
from weibull_jax.simulation.estimator import Estimator, ignored
from weibull_jax.simulation.units import METHOD_STREAM


class _Drawn(NamedTuple):
    summaries: list[Any]
    case: Case
    stream: Stream
    cause: Codes
    log_probability: Real


class Replication:
    """Replication number `index` of a cell, drawn from the random numbers of `root`.

    `asks_mle` says that a loss will need the MLE, whatever the estimators are. `smooth` is as for `Units`.
    With it, `log_probability` is that of the sample's discrete part, such as which units failed in time.
    """

    def __init__(
        self,
        cell: Cell,
        root: Stream,
        index: Whole,
        estimators: Sequence[Estimator],
        *,
        asks_mle: bool = False,
        min_failures: int = 0,
        smooth: bool = False,
        level: Real = 0.95,
    ) -> None:
        self._cell, needs = cell, frozenset().union(*(estimator.needs for estimator in estimators))
        kinds = [
            self._summary(estimator)
            for estimator in estimators
            if asks_mle
            or "likelihood" in estimator.needs
            or estimator.method.starts_from_mle(estimator.fitted(cell))
        ]
        self._kinds = sorted(set(kinds), key=repr)
        data = None
        if "data" in needs and cell.n is not None:  # drawn apart, so that all else can share its programs
            data, needs = lifetimes(cell.unpadded(), index, root=root), needs - {"data"}
        wanted = " ".join(sorted(needs & {"data", "ordered", "truth"}))
        # A Weibull's draw is so quick that one program for all of it pays. Others compile each part once.
        drawn = (_draw_in_one_stage if cell.family.has_own_algebra else _draw)(
            cell, index, root=root, kinds=self._kinds, wanted=wanted, min_failures=min_failures, smooth=smooth
        )
        self._summaries, self._case = (
            drawn.summaries,
            drawn.case._replace(level=level, failures=cell.censoring.fixed_failures),
        )
        if data is not None:
            self._case = self._case._replace(data=data)
        if "repetition" in needs:
            is_shown = (
                any({"data", "repetition"} <= estimator.needs for estimator in estimators)
                and cell.n is not None
            )
            self._case = self._case._replace(repetition=SamePlan(cell.unpadded() if is_shown else cell))
        self._stream, self._cause, self.log_probability = drawn.stream, drawn.cause, drawn.log_probability

    def analysis(self, estimator: Estimator) -> Analysis:
        """Return the sample under the family and known parameters that this estimator assumes."""
        known, lanes, kind = estimator.known_values(self._cell), current_lanes(), self._summary(estimator)
        if lanes is not None:
            known = {name: np.broadcast_to(value, lanes.size) for name, value in known.items()}
        summary = self._summaries[self._kinds.index(kind)] if kind in self._kinds else None
        data_kind = DataKind(has_intervals=self._cell.censoring.intervals > 0)
        family = estimator.fitted(self._cell)
        return Analysis(family, known, summary, self._case, data_kind, ignored(family, self._cell.schema))

    def answers(
        self, analysis: Analysis, estimator: Estimator, questions: Sequence[Question], needed: Mask = True
    ) -> list[Any]:
        """Return its answer to each question. A sample that is set aside or invalid spoils them all."""
        return next(self.answers_of(analysis, [estimator], questions, needed))

    def answers_of(
        self, analysis: Analysis, estimators: Sequence[Estimator], questions: Sequence[Question], needed: Mask
    ) -> Iterator[list[Any]]:
        """Yield the `answers` of each of some estimators, which differ only in their priors."""
        priors = [estimator.prior for estimator in estimators]
        for found in analysis.answers_under(estimators[0].method, priors, self._stream, questions, needed):
            yield with_causes(found, [self._cause] * len(found))

    def fitted(
        self, analysis: Analysis, estimator: Estimator, loss: Any, needed: Mask
    ) -> tuple[Codes, Point]:
        """Return a status code, and the life distribution at the estimates of its parameters."""
        questions = [AskEstimate(parameter_target(name), loss, False) for name in analysis.space.free]
        found = dict(
            zip(analysis.space.free, self.answers(analysis, estimator, questions, needed), strict=True)
        )
        return _at_estimates(found, dict(analysis.known), family=analysis.family)

    def _summary(self, estimator: Estimator) -> RowSummary:
        return estimator.fitted(self._cell).summary(tuple(estimator.known))


def _draw(
    cell: Cell,
    index: Whole,
    *,
    root: Stream,
    kinds: list[RowSummary],
    wanted: str,
    min_failures: int,
    smooth: bool,
) -> _Drawn:
    seen, drawn = _observe(cell, index, root=root, min_failures=min_failures, smooth=smooth)
    case = Case(
        _as_lifetimes(seen, cell) if "data" in wanted else None,
        _in_order(seen, is_in_order=cell.censoring.is_in_order) if "ordered" in wanted else None,
        _truth(cell) if "truth" in wanted else None,
        level=None,
    )
    return drawn._replace(summaries=[summarise(seen, kind=kind) for kind in kinds], case=case)


_draw_in_one_stage = stage(_draw)


@stage
def _observe(
    cell: Cell, index: Whole, *, root: Stream, min_failures: int, smooth: bool
) -> tuple[Observed, _Drawn]:
    stream = root.child(index)
    seen = cell.observe(stream, smooth)
    seen = seen._replace(rows_used=cell.n if cell.censoring.has_row_for_each_unit else None)
    causes = [cause_if(seen.failures < min_failures, Cause.SET_ASIDE)] if min_failures else []
    causes += [] if seen.is_bad is None else [cause_if(seen.is_bad, Cause.BAD_DATA)]
    log_probability = jnp.asarray(seen.log_probability, float) if smooth else None
    cause = worst(*causes) if causes else None
    return seen, _Drawn([], Case(level=None), stream.child(METHOD_STREAM), cause, log_probability)


@stage
def _in_order(seen: Observed, *, is_in_order: bool) -> Ordered:
    return Ordered.of(seen, is_in_order)


@stage
def _as_lifetimes(seen: Observed, cell: Cell) -> Lifetimes:
    return cell.lifetimes(seen)


@light_stage
def _at_estimates(found: dict[str, Any], known: dict[str, Real], *, family: Any) -> tuple[Codes, Point]:
    return worst(*(each.cause for each in found.values())), family.at(
        known | {name: each.value for name, each in found.items()}
    )


@stage
def _truth(cell: Cell) -> dict[str, Real]:
    return cell.family.truth(cell.parameters)


@stage
def lifetimes(cell: Cell, index: Whole, *, root: Stream) -> Lifetimes:
    return cell.lifetimes(cell.observe(root.child(index)))
