"""The log-likelihood of any family, row by row.

log L = sum over exact failures of log f(t)
      + sum over units seen working of log S(t), less that at any late entry
      + sum over failure intervals of log(1 - S(upper) / S(lower)).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from weibull_jax.model.observed import Observed
from weibull_jax.model.status import Cause, cause_if, worst
from weibull_jax.numerics.elementary import expm1, log
from weibull_jax.numerics.pytrees import Module, Real, Spec, static


class Ages(NamedTuple):
    """Log ages, and the number of units at each. One with no units holds a harmless age. None is one each."""

    log_t: Real
    weight: Real

    def total(self, values: Real) -> Real:
        return (
            values.sum() if self.weight is None else jnp.where(self.weight > 0, self.weight * values, 0).sum()
        )

    def extreme(self, side: float) -> Real:
        """Return the earliest (-1) or the latest (1) age that has units; infinite if none has."""
        signed = side * self.log_t
        return side * (signed if self.weight is None else jnp.where(self.weight > 0, signed, -jnp.inf)).max()


class Rows(Module):
    """`failed_by` holds the ends of the failure intervals, which start at the same rows of `survived`.

    With `in_turn`, rows are added one at a time. That vectorises over many points, which a sum does not.
    """

    exact: Ages
    survived: Ages | None
    entered: Ages | None
    failed_by: Ages | None
    failures: Real
    cause: Real
    in_turn: bool = static(default=False)

    @classmethod
    def of(cls, seen: Observed) -> "Rows":
        time, upper = seen.time, seen.upper
        count = jnp.ones_like(time) if seen.count is None else seen.count
        used = count > 0
        failed = jnp.where(used, count if seen.event is None else count * seen.event, 0.0)
        vague = jnp.zeros_like(used) if upper is None else (failed > 0) & (upper > time)
        has_age = used & (time > -jnp.inf)
        ends = time if upper is None else jnp.where(vague, upper, time)
        harmless = jnp.nan_to_num(jnp.where(used, ends, -jnp.inf).max(), neginf=0.0)
        y = time if seen.count is None else jnp.where(has_age, time, harmless)
        exact = Ages(y, None if seen.count is None and seen.event is None else jnp.where(vague, 0.0, failed))
        survived = entered = failed_by = None
        if seen.event is not None:
            survived = Ages(y, jnp.where(has_age & (vague | (failed == 0)), count, 0.0))
            if seen.stop is not None:
                survived = Ages(seen.stop[None], survived.weight.sum(keepdims=True))
        if seen.entry is not None:
            late = used & (seen.entry > -jnp.inf)
            entered = Ages(jnp.where(late, seen.entry, harmless), jnp.where(late, count, 0.0))
        if upper is not None:
            failed_by = Ages(jnp.where(vague, upper, harmless + 0.1), jnp.where(vague, failed, 0.0))
        exposed = (has_age & (True if seen.entry is None else time > seen.entry)).any()
        is_bad = (used & ~(time < jnp.inf)).any() | (False if seen.is_bad is None else seen.is_bad)
        cause = worst(
            cause_if(~exposed, Cause.NO_SURVIVAL),
            cause_if(failed.sum() == 0, Cause.NO_FAILURES),
            cause_if(is_bad, Cause.BAD_DATA),
        )
        return cls(exact, survived, entered, failed_by, failed.sum(), cause)

    @property
    def size(self) -> int:
        return self.exact.log_t.shape[-1]

    @property
    def is_plain(self) -> bool:
        return self.entered is None and self.failed_by is None

    def failure_ages(self) -> Ages:
        """Return ages by which each unit that failed had surely done so."""
        if self.failed_by is None:
            return self.exact
        vague = self.failed_by.weight > 0
        return Ages(*(jnp.where(vague, a, b) for a, b in zip(self.failed_by, self.exact, strict=True)))

    def latest(self) -> Real:
        ends = [each.extreme(1) for each in (self.exact, self.survived, self.failed_by) if each is not None]
        return jnp.stack(ends).max()

    def log_likelihood(self, family: Any, p: dict[str, Real]) -> Real:
        value = self._total(self.exact, family.log_density, p)
        if self.entered is not None:
            value -= self._total(self.entered, family.log_survival, p)
        if self.survived is None:
            return value
        if self.failed_by is None:
            return value + self._total(self.survived, family.log_survival, p)
        log_survival = family.log_survival(self.survived.log_t, p)
        start = jnp.where(self.survived.weight > 0, log_survival, 0.0)
        fall = jnp.where(self.failed_by.weight > 0, family.log_survival(self.failed_by.log_t, p) - start, -1)
        value += self.failed_by.total(log(-expm1(fall)))
        return value + self.survived.total(log_survival)

    def _total(self, ages: Ages, term: Callable[..., Real], p: dict[str, Real]) -> Real:
        if not self.in_turn:
            return ages.total(term(ages.log_t, p))

        def add(total: Real, row: Ages) -> tuple[Real, None]:
            return total + row.total(term(row.log_t, p)), None

        return jax.lax.scan(add, jnp.zeros((), ages.log_t.dtype), ages)[0]


class RowSummary(Spec):
    """How a family takes its data. Families with one summary share it in a study."""

    def __call__(self, seen: Observed) -> Any:
        return Rows.of(seen)
