"""The `Likelihood` of any family: all that a method asks of it, by numerical means.

`RowLikelihood.of` finds the MLE. It takes starts from `starts.py`, searches as `maximum.py` says, and sums
over the data in `rows.py`. For a posterior, `under` adds a *survey*: the search for its modes, and the check
that it is proper. `rules` lists the integration rules to try, from the smallest up.

A *cause* is a status code.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.generic.maximum import (
    FIRST_STARTS,
    Found,
    Starts,
    is_doubtful,
    search_again,
    search_once,
    search_thoroughly,
)
from weibull_jax.families.generic.point import LOG_AGE, FamilyPoint, FreeCoordinates
from weibull_jax.families.generic.rows import Ages, Rows, summarise
from weibull_jax.families.generic.starts import starts_from_data
from weibull_jax.inference.answers import Interval
from weibull_jax.inference.likelihood import Attempt, Chains, Likelihood, Parameterisation
from weibull_jax.inference.mcmc.chains import run_chains
from weibull_jax.inference.profile import Peak, profile_interval
from weibull_jax.inference.quadrature.nested import NestedRule
from weibull_jax.inference.quadrature.scrambled import ScrambledRule
from weibull_jax.inference.search import scatter
from weibull_jax.inference.survey import Survey, surveyed
from weibull_jax.model.observed import Observed
from weibull_jax.model.point import Point
from weibull_jax.model.priors import FunctionPrior, Prior
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.status import Cause, Codes, cause_if, has_value, worst
from weibull_jax.model.targets import BoundedParameter, Hazard, MeanLife, Quantile, Survival, Target
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import Coordinates, Derivatives, covariance_steps
from weibull_jax.numerics.newton import stationary
from weibull_jax.numerics.pytrees import Mask, Real
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import is_abstract
from weibull_jax.runtime.stages import light_stage, may_be_differentiated, narrow_stage

# For each number of free parameters, the rules that any sample may try. Those with many rows serve a target
# that is steep across them.
_RULES = {
    1: [NestedRule((128,), 62.0, 2.8), NestedRule((2048,), 62.0, 4.0)],
    2: [NestedRule((128, 56), 62.0, 2.8), NestedRule((768, 112), 62.0, 3.4)],
    3: [NestedRule((48, 48, 32), 62.0, 2.6), NestedRule((128, 128, 48), 62.0, 3.0)],
}
_BEYOND_THREE = [ScrambledRule(2048), ScrambledRule(16384)]
# What a study tries first: with two parameters, and with three if covariates or modes make it nearly normal.
_FOR_MEANS = {
    2: [
        Attempt(NestedRule((24, 24), 27.0, 1.5), ("smooth",), 15, is_shared=True),
        Attempt(NestedRule((44, 40), 62.0, 2.6), ("smooth",)),
    ],
    3: [Attempt(NestedRule((16, 16, 16), 18.0, 1.0), ("smooth",), 20, is_shared=True)],
}
_FOR_QUANTILES = {
    2: [Attempt(NestedRule((72, 40), 22.0, 1.8), ("smooth", "quantile"))],
    3: [Attempt(NestedRule((20, 20, 20), 16.0, 1.0), ("smooth", "quantile"), 20)],
}
# What that leaves is often a long ridge, which needs more rows than the usual rule has.
_LONG = NestedRule((256, 56), 62.0, 2.8)
_MANY_ROWS = 1024  # from here on, a single fit's nodes cost more than compiling a second rule does


class RowLikelihood(Likelihood):
    """A sample under any family, with its MLE.

    Attributes:
        transform: The coordinates of the free parameters, with their origin at the maximum.
        peak: The Hessian there, the next highest point that a search reached, and whether it is on a bound.
        start: The best start that the data gave.
        data_cause: Whether the data, or a known value, are invalid.
        survey: The modes of a posterior, once `under` has been given a prior.
    """

    maximum: FamilyPoint
    rows: Rows
    transform: FreeCoordinates
    peak: Peak
    start: Coordinates
    data_cause: Codes
    survey: Survey | None

    @classmethod
    def of(cls, family: Any, rows: Rows, known: dict[str, Real]) -> Self:
        def many_starts(own: tuple[Rows, dict[str, Real], Any]) -> Starts:
            return starts_from_data(*own[:2], family=family, count=FIRST_STARTS)

        is_easy = _is_easy(family, rows, known)
        starts = starts_from_data(rows, known, family=family, count=1 if is_easy else FIRST_STARTS)
        own = rows, known, starts.transform
        if is_easy:
            found = search_once(_objective, own, starts)
            found = search_again(_objective, own, many_starts, found, is_doubtful(found.cause))
        else:
            found = search_thoroughly(_objective, own, starts)
        if family.has_like_parts and not known:
            found = _relabelled(rows, starts.transform, found)
            found = found._replace(hessian=_objective(own, found.x).hessian)
        fields = _at_maximum(rows, known, found, starts.points, family=family)
        cause, transform, log_likelihood, peak, start, data_cause = fields
        return cls(transform.base, log_likelihood, cause, rows, transform, peak, start, data_cause, None)

    @property
    def space(self) -> ParameterSpace:
        return self.maximum.family.space(tuple(self.transform.known))

    @property
    def failures(self) -> Real:
        return self.rows.failures

    @property
    def is_on_bound(self) -> Mask:
        return self.peak.is_on_bound

    @property
    def is_rough(self) -> bool:
        return self.maximum.family.is_rough

    def __call__(self, point: Any) -> Real:
        value = self.rows.log_likelihood(point.family, point.values)
        return value + _log_order(self.rows, point) if self._keeps_order else value

    @property
    def _keeps_order(self) -> bool:
        """Whether like parts out of order count as impossible, so that no inference mixes up their labels."""
        return self.maximum.family.has_like_parts and not self.transform.known

    def of_other(self, seen: Observed) -> Self:
        family = self.maximum.family
        return self.of(family, summarise(seen, kind=family.row_summary), self.transform.known)

    def derivatives(self, transform: Parameterisation, x: Coordinates, order: int = 2) -> Derivatives:
        found = _derivatives(self.rows, transform, x, order=order)
        return _in_order(found, self.rows, transform, x) if self._keeps_order else found

    def covariance_steps(self) -> Real:
        return _covariance_steps(self.rows, self.transform, self.peak.hessian)

    def parameterisation(self, kind: str = "log") -> Parameterisation:
        return self.transform._with(natural=kind == "scale")

    def ratio_interval(self, target: Target, level: Real) -> Interval:
        family = self.maximum.family
        if isinstance(target, BoundedParameter) and target.name in family.closed:
            target = target._with(ends=(None, None))  # its usual link is infinite on the bound
        may_leap = isinstance(target.form, MeanLife) and not family.has_finite_mean
        may_branch = len(self.transform.names) > 2 and not family.has_one_maximum
        return profile_interval(self, self.peak, target, level, may_leap, may_branch)

    def under(self, prior: Prior, for_rules: bool = False) -> Self:
        if self.survey is not None:
            return self
        is_short = len(self.transform.names) <= 2 or self.maximum.family.has_one_maximum
        is_easy = is_short and self.rows.is_plain and not self.is_rough
        scattered = 0 if is_easy and not isinstance(prior, FunctionPrior) else 8  # the number of extra starts
        # The caller's program then need not hold the search for the MLE, which is half of its compiling.
        first = self.start if not scattered and is_abstract(self) else self.transform.unbounded
        starts = _posterior_starts(
            self.rows, self.transform, first, self.peak, prior=prior, scattered=scattered
        )
        return self._with(survey=surveyed(self, prior, *starts, for_rules))

    def propriety(self, prior: Prior) -> Codes:
        return self.data_cause if self.survey is None else self.survey.cause

    def near_mode(self, prior: Prior) -> tuple[Codes, Parameterisation]:
        assert self.survey is not None
        opened, within = self.transform.opened(), self.survey.transform
        return self.survey.cause, opened.moved_to(opened.translated(within.origin, within))  # type: ignore[arg-type]

    def rules(self, prior: Prior, kinds: Sequence[str], tolerance: float, traced: bool) -> list[Attempt]:
        size, is_smooth = len(self.transform.names), set(kinds) == {"smooth"}
        usual, last = map(Attempt, _RULES.get(size, _BEYOND_THREE))
        if traced:  # every rule would be compiled, and the largest held for each sample
            return [usual]
        is_worth_it = self.is_one_of_many or self.rows.exact.weight.shape[-1] >= _MANY_ROWS
        is_described, rest = self.maximum.family.is_described, [usual, last]
        if size == 3 and is_described:
            rest.insert(1, Attempt(usual.rule._with(swaps=True), ("quantile", "rough")))
        if (
            not (size == 2 or (size == 3 and is_described))
            or not is_worth_it
            or prior.is_bounded
            or tolerance < 1e-7
        ):
            return rest
        if size == 2 and self.is_one_of_many:
            rest[0] = Attempt(_LONG)
        return [*(_FOR_MEANS if is_smooth and self.is_one_of_many else _FOR_QUANTILES)[size], *rest]

    def draws(self, prior: Prior, stream: Stream, count: int, tolerance: float) -> Point:
        is_large = self.rows.exact.weight.shape[-1] >= _MANY_ROWS  # the posterior is then nearly normal
        rule = _RULES.get(len(self.transform.names), _BEYOND_THREE)[0 if is_large else 1]
        return rule.draws(self.under(prior, for_rules=True), prior, stream, count)

    def chains(self, prior: Prior, stream: Stream, count: int, warmup: int, length: int) -> Chains:
        return _with_draws_only(run_chains(self.under(prior), prior, stream, count, warmup, length))

    def without_data(self) -> Self:
        return self._with(rows=self.rows.emptied(), survey=None)

    def lost_digits(self, target: Target) -> Codes:
        trusted = self.maximum.family.trusted_hazards
        if trusted is None:
            return None
        return _lost_digits(self.cause, self.maximum, target=target, trusted=np.log(trusted))


def _is_easy(family: Any, rows: Rows, known: dict[str, Real]) -> bool:
    """Say whether one search is likely to find the highest point. Bounds and corners hide others."""
    free = family.space(tuple(known)).free
    is_bounded = any(
        family.space().constraint(name).high is not None or name in (*family.closed, *family.support)
        for name in free
    )
    return not is_bounded and (
        family.has_one_maximum or (len(free) <= 2 and rows.is_plain and not family.is_rough)
    )


def _objective(own: tuple[Rows, Any, FreeCoordinates], x: Coordinates) -> Derivatives:
    return _derivatives(own[0], own[2], x, order=2)


@narrow_stage
def _derivatives(rows: Rows, transform: Parameterisation, x: Coordinates, *, order: int) -> Derivatives:
    """The one program that holds the likelihood's derivatives. Every search calls it."""
    return rows.derivatives(transform.point, x, order)


def _log_order(rows: Rows, point: Any) -> Real:
    """Return 0 if any like parts are in the order of their medians, and minus infinity if not."""
    values = jax.lax.stop_gradient(point.values | rows.typical_covariates())
    is_kept = [value == values[name] for name, value in point.family.ordered(values).items()]
    return jnp.where(reduce(jnp.logical_and, is_kept), 0.0, -jnp.inf)


@light_stage
def _in_order(found: Derivatives, rows: Rows, transform: Parameterisation, x: Coordinates) -> Derivatives:
    return found._replace(value=found.value + _log_order(rows, transform.point(x)))


@light_stage
def _relabelled(rows: Rows, transform: FreeCoordinates, found: Found) -> Found:
    """The search for the MLE lets parts pass one another. Here they are put back in order."""

    def relabelled(x: Coordinates) -> Coordinates:
        point = transform.point(x)
        return transform.locate(point.family.ordered(point.values | rows.typical_covariates()), x)

    x, rival = jax.lax.stop_gradient(jax.vmap(relabelled)(jnp.stack([found.x, found.rival])))
    return found._replace(x=x, rival=rival)


@light_stage
def _covariance_steps(rows: Rows, transform: FreeCoordinates, hessian: Real) -> Real:
    if may_be_differentiated():  # the search's own Hessian carries no derivatives
        hessian = _derivatives(rows, transform, transform.origin, order=2).hessian
    return covariance_steps(hessian)


@light_stage
def _at_maximum(
    rows: Rows, known: dict[str, Real], found: Found, starts: Real, *, family: Any
) -> tuple[Codes, FreeCoordinates, Real, Peak, Coordinates, Codes]:
    """Check the end of the search, and return the fields of a `RowLikelihood`.

    They are the cause, coordinates about the maximum, the log-likelihood there, the peak, the best start and
    the data's own cause. A maximum within rounding of a closed bound is put on it.
    """
    transform = FreeCoordinates.of(family, known, rows)
    found, starts = jax.lax.stop_gradient((found, starts))
    x, cause, value, is_on_bound = found.x, found.cause, found.value, None
    if (trusted := family.trusted_hazards) is not None:
        ages = rows.everyone() if family.covariates else Ages(rows.latest(), 1.0)
        log_hazards = family.log_cumulative_hazard(ages.log_t, ages.beside(transform.point(x).values))
        is_noise = ((log_hazards > np.log(trusted[1])) & (ages.weight > 0)).any()
        cause = jnp.where(is_noise & (rows.cause == 0), Cause.LOST_DIGITS.value, cause)
    if transform.is_fold.any():
        ends = jax.lax.stop_gradient(transform.nearest_ends(x))
        is_at_end = jnp.abs(x - ends) < by_precision(1e-7, 1e-3)
        x, is_on_bound = jnp.where(is_at_end, ends, x), is_at_end.any()
        # Where a parameter's own open bound comes before the data's limit, the fold reaches that too.
        is_allowed = [family.allows(name, transform.point(x).value(name)) for name in transform.names]
        cause = worst(cause, cause_if(is_on_bound & ~jnp.stack(is_allowed).all(), Cause.RISES_TO_AN_EDGE))
    x = jnp.where(has_value(cause), x, starts[0])

    def log_likelihood(x: Coordinates) -> Real:
        return rows.log_likelihood(family, transform.point(x).values)

    if may_be_differentiated():  # the MLE gets its derivatives from the score equation
        x = jnp.where(has_value(cause), stationary(log_likelihood, x), x)
        value = log_likelihood(x)
    is_valid = jnp.array([family.space().constraint(name).holds(each) for name, each in known.items()], bool)
    data_cause = cause_if(~is_valid.all() | (rows.cause == Cause.BAD_DATA), Cause.BAD_DATA)
    peak = Peak(found.hessian, found.rival, found.rival_fall, is_on_bound)
    return worst(cause, data_cause), transform.moved_to(x), value, peak, starts[0], data_cause


@light_stage
def _posterior_starts(
    rows: Rows, own: FreeCoordinates, x: Coordinates, peak: Peak, *, prior: Prior, scattered: int
) -> tuple[FreeCoordinates, Real]:
    """Return open coordinates, and starts in them: x, points about it, and a proper prior's bulk."""
    transform = (FreeCoordinates.of(own.base.family, own.known, rows) if rows.is_empty else own).opened(prior)
    fixed, own, x, peak, prior = jax.lax.stop_gradient((transform, own, x, peak, prior))
    first = fixed.translated(x, own)
    starts = [first[None], first + scatter(scattered, len(first))]
    if scattered:
        starts.append(fixed.translated(jnp.where(peak.rival_fall < 10, peak.rival, x), own)[None])
    if prior.is_proper or isinstance(prior, FunctionPrior):
        starts.append(fixed.locate({name: prior.typical(name) for name in own.names}, 0 * first)[None])
    return transform.moved_to(first), jnp.concatenate(starts)


@light_stage
def _with_draws_only(chains: Chains) -> Chains:
    """Drop the logs of the parameters, which would double the memory of the draws."""
    points: Any = chains.points
    values = {**points.named(), LOG_AGE: points.values[LOG_AGE] + points.zeros}
    return chains._replace(points=points._with(values=values))


@light_stage
def _lost_digits(cause: Codes, point: FamilyPoint, *, target: Target, trusted: Real) -> Codes:
    """Return `LOST_DIGITS` if the fit or the target needs a log cumulative hazard beyond those `trusted`."""
    is_lost = cause == Cause.LOST_DIGITS
    for each, there in target.readings(point):
        if isinstance(each, Survival | Hazard):
            is_lost |= ~(there.log_cumulative_hazard(jnp.log(each.t)) < trusted[1])
        elif isinstance(each, Quantile):
            needed = jnp.log(-jnp.log1p(-each.p))
            is_lost |= (needed < trusted[0]) | (needed > trusted[1])
    return cause_if(is_lost, Cause.LOST_DIGITS)
