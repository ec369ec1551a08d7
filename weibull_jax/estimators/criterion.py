"""Classical estimators that optimise a criterion, or solve equations, in any family's parameters."""

import itertools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from weibull_jax.errors import InputError
from weibull_jax.estimators.base import SampleMethod
from weibull_jax.families.base import BaseFamily, LogLocationScale, Values
from weibull_jax.families.generic.maximum import find_maximum, scatter, verdict
from weibull_jax.families.generic.point import FamilyPoint, FreeCoordinates
from weibull_jax.families.generic.rows import Rows
from weibull_jax.inference.method import Case, DataKind
from weibull_jax.model.ordered import Ordered
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.status import Cause, cause_if, worst
from weibull_jax.numerics.derivatives import Coordinates, Field, Jet
from weibull_jax.numerics.elementary import log, log1p
from weibull_jax.numerics.maximise import Optimum, climb, stationary
from weibull_jax.numerics.pytrees import Real, choose
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import is_abstract, where_needed
from weibull_jax.runtime.stages import may_be_differentiated, stage

_MORE_STARTS = 8
_FEW_FAILURES = 25  # with 16, one sample in thousands still has a better optimum elsewhere


class Classical(SampleMethod):
    serves_censored: ClassVar[bool] = False
    has_local_optima: ClassVar[bool] = False  # so that a small sample needs several starts

    @property
    def needs(self) -> frozenset[str]:
        return frozenset({"ordered"})

    def criterion(self, family: BaseFamily, sample: Ordered) -> Callable[[Values], Real]:
        """Return what to maximise, scaled to curve about as much as a log-likelihood does."""
        raise NotImplementedError

    def objective(self, family: BaseFamily, sample: Ordered, transform: FreeCoordinates) -> tuple[Field, Any]:
        """Return the criterion in coordinates, and the function that gives its jet."""
        criterion = self.criterion(family, sample)

        def maximand(x: Coordinates) -> Real:
            return criterion(transform.point(x).values)

        return maximand, lambda x: Jet.of(maximand, x)

    def start(self, family: BaseFamily, transform: FreeCoordinates, x: Coordinates) -> Coordinates:
        """Return x, or a point near it at which the criterion exists."""
        return x

    def accepts(self, end: Optimum) -> Real:
        return True

    def refusal(self, sample: Ordered, free: int) -> Real:
        """Return the cause, for a sample that `check` could not foresee."""
        is_unserved = (sample.withdrawn.sum() > 0) & (not self.serves_censored)
        return worst(too_few(sample, free), cause_if(is_unserved, Cause.UNSERVED_DATA))

    def check(self, space: ParameterSpace, prior: Prior | None, kind: DataKind) -> None:
        unserved = {
            "interval- or left-censored times": kind.has_intervals,
            "late entry or records": kind.has_late_entry,
            "censored samples": kind.is_censored and not self.serves_censored,
        }
        for data in (data for data, is_present in unserved.items() if is_present):
            served = "complete and right-censored" if self.serves_censored else "complete"
            rivals = "RankRegression(), MaximumSpacing() or " * (
                not kind.has_intervals and not kind.has_late_entry
            )
            raise InputError(f"{self!r} serves {served} samples, not {data}. Use {rivals}MLE().")

    def point(
        self, family: BaseFamily, known: Values, case: Case, stream: Stream | None
    ) -> tuple[Real, Point]:
        def thorough(own: Any, *_: Any) -> list[Any]:
            return [_search(*own, method=self, family=family, thorough=True)]

        own = case.ordered, _start(case.ordered, dict(known), family=family)
        found = _search(*own, method=self, family=family, thorough=False)
        needed = found[2] if is_abstract(found) else jax.device_get(found[2])
        ((x, cause, _),) = where_needed(thorough, own, None, [None], [needed], [found], 1024)
        return _settle(*own, x, cause, method=self, family=family)


def fitted_line(
    family: LogLocationScale, known: Values, sample: Ordered, on: str, chosen: Real = None
) -> dict[str, Real]:
    """Return the least-squares line through the failures, at Bernard's median ranks on the family's paper."""
    failed = sample.failed if chosen is None else chosen
    share = jnp.where(failed > 0, sample.median_ranks(), 0.5)
    y, z = sample.log_t - sample.log_t[-1], family.standard_quantile(log(-log1p(-share)))
    location, slope = family.line({name: known.get(name, 1.0) for name in family.names})
    location -= sample.log_t[-1]
    fixes_location, fixes_slope = (name is None or name in known for name in family.line_names)
    mean_y, mean_z = (
        (location, 0.0) if fixes_location else ((failed * v).sum() / failed.sum() for v in (y, z))
    )
    if not fixes_slope:
        y, z = y - mean_y, z - mean_z
        both = (failed * y * z).sum()
        slope = (failed * z * z).sum() / both if on == "x" else both / (failed * y * y).sum()
    line = family.of_line(sample.log_t[-1] + mean_y - mean_z / slope, slope)
    return {name: known.get(name, line[name]) for name in family.names}


def too_few(sample: Ordered, free: int) -> Real:
    """Return the cause, where there are fewer distinct failure times than free parameters."""
    age: Real = -jnp.inf
    distinct = sample.failed.sum() > 0
    for _ in range(free):
        age = jnp.where((sample.failed > 0) & (sample.log_t > age), sample.log_t, jnp.inf).min()
        distinct &= age < jnp.inf
    return worst(sample.cause, cause_if(~distinct, Cause.NO_SOLUTION))


@stage
def _start(sample: Ordered, known: dict[str, Real], *, family: BaseFamily) -> FreeCoordinates:
    sample, fixed = jax.lax.stop_gradient((sample, known))
    if isinstance(family, LogLocationScale):
        start = fitted_line(family, fixed, sample, "x")
    else:
        start = jax.lax.stop_gradient(find_maximum(family, Rows.of(sample.observed()), fixed)[2].base.values)
    names = tuple(name for name in family.names if name not in known)
    transform = FreeCoordinates(
        FamilyPoint(family, known), (), tuple(map(family.space().constraint, names)), names
    )
    return transform.moved_to(
        transform.locate(tuple(start[name] for name in names), (jnp.zeros(()),) * len(names))
    )


@stage
def _search(
    sample: Ordered, transform: FreeCoordinates, *, method: Classical, family: BaseFamily, thorough: bool
) -> tuple[Coordinates, Real, Real]:
    """Return the optimum, the cause, and whether more starts might find a better one."""
    sample, transform, family = jax.lax.stop_gradient((sample, transform, family))
    cause = method.refusal(sample, len(transform.names))
    maximand, jet = method.objective(family, sample, transform)

    def from_start(x: Coordinates) -> tuple[Optimum, Real]:
        x = method.start(family, transform, x)
        end = climb(maximand, x, 200 if thorough else 30, hopeless=cause > 0, jet=jet)
        return end, (verdict(end, x, transform) == 0) & method.accepts(end)

    if not thorough:
        end, found = from_start(transform.unbounded)
    else:
        ends, founds = jax.vmap(from_start)(_other_starts(sample, transform, family))
        best = jnp.argmax(ends.jet.value + 1e-6 * founds)
        end, found = jax.tree.map(lambda part: part[best], (ends, founds))
    is_doubtful = ~found | (method.has_local_optima & (sample.failed.sum() < _FEW_FAILURES))
    return (
        choose(found, end.x, transform.unbounded),
        worst(cause, cause_if(~found, Cause.NO_SOLUTION)),
        is_doubtful & (cause == 0),
    )


def _other_starts(sample: Ordered, transform: FreeCoordinates, family: BaseFamily) -> Coordinates:
    """On a family's own paper, start from lines through each part of the sample. Elsewhere, scatter."""
    if not isinstance(family, LogLocationScale):
        return tuple(
            jnp.append(x, x + more)
            for x, more in zip(transform.unbounded, scatter(len(transform.names), _MORE_STARTS), strict=True)
        )
    known = {name: transform.base.value(name) for name in family.names if name not in transform.names}
    failures = sample.failed.sum()
    turn = jnp.cumsum(sample.failed) - 1

    def through(first: Real, last: Real) -> Coordinates:
        is_kept = (turn >= jnp.floor(first * (failures - 1))) & (turn <= jnp.ceil(last * (failures - 1)))
        line = fitted_line(family, known, sample, "x", sample.failed * is_kept)
        return transform.locate(tuple(line[name] for name in transform.names), transform.unbounded)

    parts = list(itertools.combinations((0, 0.25, 0.5, 0.75, 1), 2))
    return jax.vmap(through)(*jnp.array(parts, float).T)


@stage
def _settle(
    sample: Ordered,
    transform: FreeCoordinates,
    x: Coordinates,
    cause: Real,
    *,
    method: Classical,
    family: BaseFamily,
) -> tuple[Real, Point]:
    x = jax.lax.stop_gradient(x)
    if may_be_differentiated():
        x = choose(cause == 0, stationary(method.objective(family, sample, transform)[0], x), x)
    return cause, family.at(transform.point(x).values)
