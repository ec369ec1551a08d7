"""The search that serves the classical estimators, in any family's parameters.

An estimator gives a *criterion* to maximise. Newton's method starts from the MLE or, for a log-location-scale
family, from the least-squares line on its *paper*: the probability plot on which its distribution function is
straight. If that search ends in doubt, or a small sample may have several optima, more starts follow. A
*refusal* is the status code of a sample that the estimator cannot serve.
"""

import itertools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from weibull_jax.errors import InputError
from weibull_jax.estimators.base import SampleMethod
from weibull_jax.families.base import BaseFamily, LogLocationScale, Values
from weibull_jax.families.generic.maximum import Found, Starts, search_again, search_once
from weibull_jax.families.generic.point import FreeCoordinates
from weibull_jax.inference.method import Case, DataKind
from weibull_jax.inference.search import Objective, scatter
from weibull_jax.model.ordered import Ordered
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.status import Cause, Codes, cause_if, has_value, worst
from weibull_jax.numerics.derivatives import Coordinates, Derivatives, Field
from weibull_jax.numerics.elementary import log, log1p
from weibull_jax.numerics.newton import stationary
from weibull_jax.numerics.pytrees import Mask, Real
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import is_abstract
from weibull_jax.runtime.stages import light_stage, may_be_differentiated, narrow_stage, stage

_MORE_STARTS = 3
# Fewer failures than this get more starts. With 16, one sample in thousands has a better optimum elsewhere.
_FEW_FAILURES = 25


class Classical(SampleMethod):
    """An estimator that maximises a `criterion` of the sample in order of age."""

    serves_censored: ClassVar[bool] = False
    serves_inspections: ClassVar[bool] = False
    has_local_optima: ClassVar[bool] = False  # so that a small sample needs several starts

    @property
    def needs(self) -> frozenset[str]:
        return frozenset({"ordered"})

    def starts_from_mle(self, family: BaseFamily) -> bool:
        return not _is_short(family)

    def criterion(self, family: BaseFamily, sample: Ordered) -> Callable[[Values], Real]:
        """Return what to maximise, scaled to curve about as much as a log-likelihood does."""
        raise NotImplementedError

    def maximand(self, sample: Ordered, transform: FreeCoordinates) -> Field:
        """Return the criterion as a function of coordinates."""
        criterion = self.criterion(transform.base.family, sample)
        return lambda x: criterion(transform.point(x).values)

    def derivatives(self, sample: Ordered, transform: FreeCoordinates, x: Coordinates) -> Derivatives:
        differentiate = Derivatives.by_scalars if _is_short(transform.base.family) else Derivatives.of
        return differentiate(self.maximand(sample, transform), x)

    @property
    def objective(self) -> Objective:
        return Partial(_objective, self)

    def scaled(self, sample: Ordered, transform: FreeCoordinates) -> Ordered:
        """Return the sample, with whatever the criterion's scale needs."""
        return sample

    def mended(self, own: tuple[Ordered, FreeCoordinates], found: Found) -> Found:
        """Return the general search's optimum. A subclass may search again where that failed."""
        return found

    def start(self, family: BaseFamily, transform: FreeCoordinates, x: Coordinates) -> Coordinates:
        """Return x, or a point near it at which the criterion exists."""
        return x

    def accepts(self, value: Real) -> Mask:
        """Say whether an optimum of this height is a solution."""
        return True

    def refusal(self, sample: Ordered, free: int) -> Codes:
        """Return the cause, for a sample that `check` could not foresee."""
        is_unserved = (sample.withdrawn.sum() > 0) & (not self.serves_censored)
        if sample.is_inspected is not None and not self.serves_inspections:
            is_unserved |= sample.is_inspected
        return worst(too_few(sample, free), cause_if(is_unserved, Cause.UNSERVED_DATA))

    def check(self, space: ParameterSpace, prior: Prior | None, kind: DataKind) -> None:
        refuse_unlike_units(self, space)
        unserved = {
            "interval- or left-censored times": kind.has_intervals and not self.serves_inspections,
            "late entry or records": kind.has_late_entry,
            "censored samples": kind.is_censored and not self.serves_censored,
        }
        for data in (data for data, is_present in unserved.items() if is_present):
            served = "complete and right-censored" if self.serves_censored else "complete"
            rivals = "RankRegression(), LeastSquares() or " * (not kind.has_late_entry)
            raise InputError(f"{self!r} serves {served} samples, not {data}. Use {rivals}MLE().")

    def point(
        self, family: BaseFamily, known: Values, case: Case, stream: Stream | None
    ) -> tuple[Codes, Point]:
        sample, known = case.ordered, dict(known)
        if _is_short(family):
            sample, transform, found, needed = _in_one_stage(sample, known, method=self, family=family)
        else:
            transform = _unlimited(case.start)
            sample, starts = self.scaled(sample, transform), _start(sample, transform, method=self)
            found = search_once(self.objective, (sample, transform), starts)
            needed = _is_doubtful(sample, starts.cause, found, method=self)
        needed = needed if is_abstract(needed) else jax.device_get(needed)
        own = sample, transform
        found = search_again(self.objective, own, lambda own: _other_starts(*own, method=self), found, needed)
        return _settle(*own, self.mended(own, found), method=self)


def refuse_unlike_units(method: SampleMethod, space: ParameterSpace) -> None:
    if space.covariates or space.modes:
        raise InputError(
            f"{method!r} serves one sample of like units, so not {space.family}. "
            "Use MLE(), Lindley(), Laplace(), Quadrature() or Gibbs()."
        )


def _is_short(family: BaseFamily) -> bool:
    """Say whether a family's formulas are so short that a whole search repays a program of its own."""
    return isinstance(family, LogLocationScale)


def fitted_line(
    family: LogLocationScale, known: Values, sample: Ordered, on: str, chosen: Mask = None
) -> dict[str, Real]:
    """Return the least-squares line through the sample's points on the family's paper, or those `chosen`."""
    failed, share = sample.points()
    failed = failed if chosen is None else failed * chosen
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


def too_few(sample: Ordered, free: int) -> Codes:
    """Return the cause, where there are fewer points of distinct ages than free parameters."""
    age: Real = -jnp.inf
    is_point = (sample.failed if sample.is_inspected is None else sample.points()[0]) > 0
    distinct = is_point.any()
    for _ in range(free):
        age = jnp.where(is_point & (sample.log_t > age), sample.log_t, jnp.inf).min()
        distinct &= age < jnp.inf
    return worst(sample.cause, cause_if(~distinct, Cause.NO_SOLUTION))


def _objective(method: Classical, own: tuple[Ordered, FreeCoordinates], x: Coordinates) -> Derivatives:
    return _derivatives(*own, x, method=method)


@narrow_stage
def _derivatives(
    sample: Ordered, transform: FreeCoordinates, x: Coordinates, *, method: Classical
) -> Derivatives:
    return method.derivatives(sample, transform, x)


@stage
def _in_one_stage(
    sample: Ordered, known: dict[str, Real], *, method: Classical, family: Any
) -> tuple[Ordered, FreeCoordinates, Found, Mask]:
    """Search from the line through the sample on the family's own paper."""
    transform = FreeCoordinates.of(family, known, None)
    line = jax.lax.stop_gradient(fitted_line(family, known, sample, "x"))
    transform = transform.moved_to(transform.locate(line, 0 * transform.origin))
    sample, starts = method.scaled(sample, transform), _start(sample, transform, method=method)
    found = search_once(method.objective, (sample, transform), starts)
    return sample, transform, found, _is_doubtful(sample, starts.cause, found, method=method)


@light_stage
def _unlimited(about_mle: FreeCoordinates) -> FreeCoordinates:
    """Return coordinates in which a threshold may pass the first failure, as most criteria allow."""
    transform = FreeCoordinates.of(about_mle.base.family, about_mle.known, None)
    x = jax.lax.stop_gradient(about_mle.off_bounds(about_mle.origin, jnp.eye(len(about_mle.names))))
    transform = transform._with(base=about_mle.base)
    return transform.moved_to(jax.lax.stop_gradient(transform.translated(x, about_mle)))


@light_stage
def _start(sample: Ordered, transform: FreeCoordinates, *, method: Classical) -> Starts:
    return _from(sample, transform, method, transform.origin[None])


def _from(sample: Ordered, transform: FreeCoordinates, method: Classical, points: Real) -> Starts:
    """Return these starts, each moved if need be to where the criterion exists."""
    sample, transform, points = jax.lax.stop_gradient((sample, transform, points))

    def start(x: Coordinates) -> Coordinates:
        return method.start(transform.base.family, transform, x)

    return Starts(transform, jax.vmap(start)(points), method.refusal(sample, len(transform.names)))


@light_stage
def _is_doubtful(sample: Ordered, refusal: Codes, found: Found, *, method: Classical) -> Mask:
    """Say whether more starts might find a better optimum."""
    may_hide = method.has_local_optima & (sample.points()[0].sum() < _FEW_FAILURES)
    return (refusal == 0) & ((found.cause > 0) | ~jnp.asarray(method.accepts(found.value)) | may_hide)


@light_stage
def _other_starts(sample: Ordered, transform: FreeCoordinates, *, method: Classical) -> Starts:
    """On a family's own paper, start from lines through each part of the sample. Elsewhere, scatter."""
    family, x = transform.base.family, transform.origin
    if not isinstance(family, LogLocationScale):
        return _from(
            sample, transform, method, jnp.concatenate([x[None], x + scatter(_MORE_STARTS, len(x), seed=3)])
        )
    is_point = sample.points()[0]
    failures, turn = is_point.sum(), jnp.cumsum(is_point) - 1

    def through(first: Real, last: Real) -> Coordinates:
        is_kept = (turn >= jnp.floor(first * (failures - 1))) & (turn <= jnp.ceil(last * (failures - 1)))
        return transform.locate(fitted_line(family, transform.known, sample, "x", is_kept), x)

    parts = list(itertools.combinations((0, 0.25, 0.5, 0.75, 1), 2))
    return _from(sample, transform, method, jax.vmap(through)(*jnp.array(parts, float).T))


@light_stage
def _settle(
    sample: Ordered, transform: FreeCoordinates, found: Found, *, method: Classical
) -> tuple[Codes, Point]:
    """Return the cause and the fitted distribution, with the derivatives that the optimum implies."""
    is_solved = has_value(found.cause) & method.accepts(found.value)
    refusal = method.refusal(sample, len(transform.names))
    cause = jnp.where(refusal > 0, refusal, jnp.where(is_solved, found.cause, Cause.NO_SOLUTION.value))
    x = jax.lax.stop_gradient(jnp.where(has_value(cause), found.x, transform.origin))
    if may_be_differentiated():
        x = jnp.where(has_value(cause), stationary(method.maximand(sample, transform), x), x)
    family, p = transform.base.family, transform.point(x).values
    return cause, family.at(family.ordered(p) if family.has_like_parts and not transform.known else p)
