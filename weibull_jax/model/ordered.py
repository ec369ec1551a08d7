"""A right-censored sample in order of age, as ranks, spacings and a bootstrap need it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.observed import Observed
from weibull_jax.model.status import Cause, when, worst
from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.node import Real

_MOST_PAIRWISE = 256  # rows. Up to here, comparing every pair is quicker than XLA's sort
_MOST_FAILURES = 2_000_000


class Ordered(NamedTuple):
    """A row is one failure, or some units withdrawn, or unused. At a tie, failures come first.

    `at_risk` counts the units in that row and all later ones. Unused rows come last, at the greatest age.
    """

    log_t: Real
    failed: Real
    withdrawn: Real
    at_risk: Real
    cause: Real

    @classmethod
    def of(cls, seen: Observed) -> "Ordered":
        time, size = seen.time, seen.time.size
        count = jnp.ones_like(time) if seen.count is None else seen.count
        event = jnp.ones_like(time) if seen.event is None else seen.event
        used = (count > 0) & ((time > -jnp.inf) | (event > 0))
        unserved = (event > 0) & (count != 1)
        unserved |= False if seen.upper is None else (event > 0) & (seen.upper > time)
        unserved |= False if seen.entry is None else seen.entry > -jnp.inf
        is_bad = (used & ~(time < jnp.inf)).any() | (False if seen.is_bad is None else seen.is_bad)
        order = _order(jnp.where(used, time, jnp.inf), None if seen.event is None else event)
        log_t = jnp.where(used, time, jnp.where(used, time, -jnp.inf).max())[order]
        if seen.count is None and seen.event is None:
            failed, withdrawn, at_risk = count, 0 * count, jnp.arange(size, 0, -1, time.dtype)
        else:
            signed = jnp.where(used, jnp.where(event > 0, count, -count), 0.0)[order]
            failed, withdrawn = jnp.maximum(signed, 0.0), jnp.maximum(-signed, 0.0)
            at_risk = jax.lax.cumsum(jnp.abs(signed), reverse=True)
        cause = worst(
            when(failed.sum() == 0, Cause.NO_FAILURES),
            when((used & unserved).any(), Cause.UNSERVED_DATA),
            when(is_bad, Cause.BAD_DATA),
        )
        return cls(log_t, failed, withdrawn, at_risk, cause)

    @property
    def units(self) -> Real:
        return self.at_risk[0]

    def ranks(self) -> Real:
        """Return each failure's rank among all units, with Johnson's adjustment for earlier withdrawals."""
        kept = jnp.where(self.failed > 0, self.at_risk / (self.at_risk + 1), 1.0)
        return (self.units + 1) * (1 - jnp.cumprod(kept))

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


def _order(time: Real, event: Real) -> Real:
    time, size = jax.lax.stop_gradient(time), time.size
    if size > _MOST_PAIRWISE:
        return jnp.lexsort((time,) if event is None else (-event, time))
    index = jnp.arange(size, dtype=jnp.int32)
    turn = index if event is None else index + size * (event == 0)
    is_before = (time[:, None] < time) | ((time[:, None] == time) & (turn[:, None] < turn))
    return jnp.zeros_like(index).at[is_before.sum(0, jnp.int32)].set(index, mode="promise_in_bounds")
