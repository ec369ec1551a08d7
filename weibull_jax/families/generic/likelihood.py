"""Any family's side of the seam: each part of `Likelihood`, by numerical means."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.generic.chains import run_chain
from weibull_jax.families.generic.likelihood_ratio import likelihood_ratio_bounds
from weibull_jax.families.generic.maximum import RowMaximum, find_maximum
from weibull_jax.families.generic.point import FamilyPoint
from weibull_jax.families.generic.rows import Ages, Rows
from weibull_jax.families.generic.rule import NestedRule, draw_points
from weibull_jax.families.generic.survey import log_posterior, surveyed
from weibull_jax.inference.likelihood import Attempt, Chains, Parameterisation
from weibull_jax.model.observed import Observed
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Cause, cause_if
from weibull_jax.model.targets import Hazard, Quantile, Survival, Target
from weibull_jax.numerics.pytrees import Real
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.lanes import current_lanes
from weibull_jax.runtime.stages import stage

# For each number of free parameters, the rules that any sample may try. Those with many rows serve a target
# that is steep across them.
_RULES = {
    1: [NestedRule((128,), 62.0, 2.8), NestedRule((2048,), 62.0, 4.0)],
    2: [NestedRule((128, 56), 62.0, 2.8), NestedRule((768, 112), 62.0, 3.4)],
    3: [NestedRule((48, 48, 32), 62.0, 2.6), NestedRule((128, 128, 48), 62.0, 3.0)],
}
# What a study of two parameters tries first.
_QUICK = [
    Attempt(NestedRule((24, 24), 27.0, 1.5), ("smooth",), 15),
    Attempt(NestedRule((44, 36), 62.0, 2.6), ("smooth",)),
    Attempt(NestedRule((64, 32), 27.0, 1.8), ("quantile",), 15),
]


class RowLikelihood(RowMaximum):
    @classmethod
    def of(cls, family: Any, rows: Rows, known: dict[str, Real]) -> Self:
        log_likelihood, cause, transform = find_maximum(family, rows, known)
        return cls(transform.base, log_likelihood, cause, rows, transform)

    def of_other(self, seen: Observed) -> Self:
        known = {name: self.maximum.values[name] for name in self.space.known}
        return self.of(self.maximum.family, Rows.of(seen), known)

    def parameterisation(self, kind: str = "log") -> Parameterisation:
        return self.transform._with(natural=kind == "scale")

    def ratio_bounds(self, target: Target, drop: Real) -> Real:
        return likelihood_ratio_bounds(self, target, drop)

    def propriety(self, prior: Prior) -> Real:
        return self._bad_data if prior.is_proper else surveyed(self, prior=prior).cause

    def near_mode(self, prior: Prior) -> tuple[Real, Parameterisation]:
        survey, transform = surveyed(self, prior=prior), self.transform
        start = transform.locate(
            tuple(map(survey.transform.base.value, transform.names)), transform.unbounded
        )
        return survey.cause, transform.moved_to(start)

    def rules(self, prior: Prior, kinds: Sequence[str], tolerance: float, traced: bool) -> list[Attempt]:
        size = len(self.transform.names)
        usual, last = map(Attempt, _RULES[size])
        if traced:  # every rule would be compiled, and the largest held for each sample
            return [Attempt(_QUICK[1].rule), usual] if size == 2 and set(kinds) == {"smooth"} else [usual]
        is_easy = size == 2 and current_lanes() and self.rows.is_plain and not prior.is_bounded
        return [*(_QUICK if is_easy and tolerance >= 1e-7 else []), usual, last]

    def draws(self, prior: Prior, stream: Stream, count: int, tolerance: float) -> Point:
        rule = _RULES[len(self.transform.names)][-1]
        return draw_points(self, surveyed(self, prior=prior), stream, prior=prior, rule=rule, count=count)

    def chains(self, prior: Prior, stream: Stream, count: int, warmup: int, length: int) -> Chains:
        survey = surveyed(self, prior=prior)
        f, mode = log_posterior(self, prior, survey.transform), survey.transform.unbounded
        draws = jax.vmap(lambda i: run_chain(f, mode, survey.columns, stream.child(i), warmup, length))(
            jnp.arange(count)
        )
        x = jnp.moveaxis(draws, -1, 0)
        points = survey.transform.point(tuple(x))
        points = points._with(values=points.named())
        return Chains(survey.cause, points, x, survey.missed_share(tuple(x)) > 1e-3)

    def without_data(self) -> Self:
        none = Ages(self.rows.exact.log_t, jnp.zeros_like(self.rows.exact.log_t))
        return self._with(rows=self.rows._with(exact=none, survived=None, entered=None, failed_by=None))

    def lost_digits(self, target: Target) -> Real:
        trusted = self.maximum.family.trusted_hazards
        if trusted is None:
            return None
        return _lost_digits(self.cause, self.maximum, target=target, trusted=np.log(trusted))

    @property
    def _bad_data(self) -> Real:
        return cause_if(self.cause == Cause.BAD_DATA, Cause.BAD_DATA)


@stage
def _lost_digits(cause: Real, point: FamilyPoint, *, target: Target, trusted: Real) -> Real:
    is_lost = cause == Cause.LOST_DIGITS
    if isinstance(target, Survival | Hazard):
        is_lost |= ~(point.log_cumulative_hazard(jnp.log(target.t)) < trusted[1])
    elif isinstance(target, Quantile):
        needed = jnp.log(-jnp.log1p(-target.p))
        is_lost |= (needed < trusted[0]) | (needed > trusted[1])
    return cause_if(is_lost, Cause.LOST_DIGITS)
