"""A right-censored sample in order of age, as ranks, spacings and a bootstrap need it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.observed import Observed
from weibull_jax.model.status import Cause, Codes, cause_if, worst
from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.pytrees import Mask, Real
from weibull_jax.numerics.sorting import in_order, quickly_in_order
from weibull_jax.runtime.stages import may_be_differentiated

_MOST_FAILURES = 2_000_000


class Ordered(NamedTuple):
    """A row is one failure, or some units withdrawn, or unused. At a tie, failures come first.

    Unused rows come last, at the greatest age. Where every row is a failure, `signed` and `running` are None,
    so that ranks are constants.

    Attributes:
        signed: The units withdrawn in each row, or -1 for a failure.
        running: The units in that row and all later ones.
        cause: A status code, if the sample has no failure, is impossible, or cannot be put in order.
        given: Whatever else a user's criterion reads.
        is_inspected: Whether some failures are known only to lie in an interval, within which no other row
            ends. They stand at its upper end, and a row may hold several. None if there are no intervals.
    """

    log_t: Real
    signed: Real
    running: Real
    cause: Codes
    given: Any = None
    is_inspected: Mask = None

    @classmethod
    def of(cls, seen: Observed, is_in_order: bool = False) -> "Ordered":
        time = seen.time
        count = jnp.ones_like(time) if seen.count is None else seen.count
        event = jnp.ones_like(time) if seen.event is None else seen.event
        used = (count > 0) & ((time > -jnp.inf) | (event > 0))
        # Ranks need a row for each failure, no late entry, and no interval within which another row ends.
        unserved, is_inspected = (event > 0) & (count != 1), None
        if seen.upper is not None:
            is_vague = used & (event > 0) & (seen.upper > time)
            is_inspected, time = is_vague.any(), jnp.where(is_vague, seen.upper, time)
            ends = jnp.sort(jnp.where(used, time, jnp.inf))
            overlaps = jnp.searchsorted(ends, time) > jnp.searchsorted(ends, seen.time, side="right")
            unserved = jnp.where(is_inspected, is_vague & overlaps, unserved)
        unserved |= False if seen.entry is None else seen.entry > -jnp.inf
        is_bad = (used & ~(time < jnp.inf)).any() | (False if seen.is_bad is None else seen.is_bad)
        cause = worst(
            cause_if(~(used & (event > 0)).any(), Cause.NO_FAILURES),
            cause_if((used & unserved).any(), Cause.UNSERVED_DATA),
            cause_if(is_bad, Cause.BAD_DATA),
        )
        sort = tuple if is_in_order else in_order if may_be_differentiated() else quickly_in_order
        if seen.count is None and seen.event is None:
            return cls(*sort((time,)), None, None, cause)  # type: ignore[call-arg]
        signed = jnp.where(used, jnp.where(event > 0, -count, count), 0.0)
        log_t, signed = sort((jnp.where(used, time, jnp.inf), signed))
        log_t = jnp.where(signed != 0, log_t, jnp.where(used, time, -jnp.inf).max())
        return cls(log_t, signed, jax.lax.cumsum(jnp.abs(signed), reverse=True), cause, None, is_inspected)

    @property
    def failed(self) -> Real:
        return jnp.ones(self.log_t.size) if self.signed is None else jnp.maximum(-self.signed, 0.0)

    @property
    def withdrawn(self) -> Real:
        return jnp.zeros(self.log_t.size) if self.signed is None else jnp.maximum(self.signed, 0.0)

    @property
    def at_risk(self) -> Real:
        return jnp.arange(self.log_t.size, 0, -1, float) if self.running is None else self.running

    @property
    def units(self) -> Real:
        return self.at_risk[0]

    def ranks(self) -> Real:
        """Return each failure's rank among all units, with Johnson's adjustment for earlier withdrawals."""
        kept = jnp.where(self.failed > 0, self.at_risk / (self.at_risk + 1), 1.0)
        return (self.units + 1) * (1 - jnp.cumprod(kept))

    def points(self, offset: float = 0.3) -> tuple[Real, Real]:
        """Return 1 for each row that is a point of a probability plot, and else 0; and its share failed.

        A failure of rank r is at (r - offset) / (n + 1 - 2 offset): by default, Bernard's median rank.
        Each inspection that found a failure is at the life table's share, unless that is 1.
        """
        is_point, share = self.failed, (self.ranks() - offset) / (self.units + 1 - 2 * offset)
        if self.is_inspected is not None:
            left = jnp.cumprod(1 - self.failed / jnp.where(self.at_risk > 0, self.at_risk, 1.0))
            has_more = jnp.append((self.log_t[1:] == self.log_t[:-1]) & (self.failed[1:] > 0), False)
            is_point = jnp.where(self.is_inspected, (self.failed > 0) & ~has_more & (left > 1e-12), is_point)
            share = jnp.where(self.is_inspected, 1 - left, share)
        return is_point, jnp.where(is_point > 0, share, 0.5)

    def observed(self) -> Observed:
        return Observed(self.log_t, jnp.minimum(self.failed, 1.0), self.failed + self.withdrawn)


def with_single_failures(data: Lifetimes) -> Lifetimes:
    """Return the data with a row for each failure, if its counts are at hand and whole."""
    if data.count is None or is_traced(data) or np.ndim(data.time) != 1:
        return data
    count = np.asarray(data.count)
    failed = (count > 1) & (True if data.event is None else np.asarray(data.event) == 1)
    if not failed.any() or np.any(count[failed] % 1) or count[failed].sum() > _MOST_FAILURES:
        return data
    copies = np.where(failed, count, 1).astype(int)
    return jax.tree.map(
        lambda column: np.repeat(column, copies), data._with(count=np.where(failed, 1.0, count))
    )
