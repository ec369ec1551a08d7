"""Lifetimes as the Weibull's likelihood needs them.

Times become *centred* logs: the log of the time over the greatest age that any unit reached. No power of a
survived time can then overflow. Each row gives a *span* of ages that its units survived. If they then failed,
it also gives an exact time, or a span within which they did.
"""

import jax
import jax.numpy as jnp

from weibull_jax.model.observed import Observed
from weibull_jax.numerics.pytrees import Mask, Module, Real, Whole


class Spans(Module):
    """Stretches of log time, each ending at `end`. An infinite `length` starts at age 0.

    A `weight` of None is one unit each; a `length` of None is infinite for all.
    """

    end: Real
    length: Real
    weight: Real


class Sample(Module):
    """The data, with log times measured from the greatest age that any unit was seen to reach.

    Attributes:
        log_age: The log of that reference age. It carries no derivative.
        survived: The stretches that units were seen to survive.
        exact: The number of failures with a known time.
        exact_sum: The sum of their centred log times.
        failed_within: The stretches in which the other failures lie, or None.
        exposed: Whether any unit was seen to survive any time at all.
        rows_used: If given, the rows from this one on are padding, which the costliest sums then skip.
    """

    log_age: Real
    survived: Spans
    exact: Real
    exact_sum: Real
    failed_within: Spans | None
    exposed: Mask
    rows_used: Whole = None

    @classmethod
    def of(cls, seen: Observed) -> "Sample":
        sample = cls.from_logs(seen.time, seen.event, seen.count, seen.entry, seen.upper)
        sample = sample._with(rows_used=seen.rows_used)
        if seen.is_bad is None:
            return sample
        return sample._with(exact_sum=jnp.where(seen.is_bad, jnp.nan, sample.exact_sum))

    @classmethod
    def from_logs(
        cls,
        time: Real,
        event: Real,
        count: Real,
        entry: Real = None,
        upper: Real = None,
    ) -> "Sample":
        """Build from the logs of the columns of `Lifetimes`. With no `count`, every time is positive."""
        if count is None:
            log_age = jax.lax.stop_gradient(time.max())
            y = time - log_age
            exact, exact_sum = (y.size, y.sum()) if event is None else (event.sum(), (event * y).sum())
            return cls(log_age, Spans(y, None, None), jnp.asarray(exact, y.dtype), exact_sum, None, True)

        seen = (count > 0) & (time > (-jnp.inf if entry is None else entry))
        latest = jnp.where(seen, time, -jnp.inf).max()
        log_age = jax.lax.stop_gradient(jnp.where(seen.any(), latest, 0.0))
        y = jnp.where(seen, time - log_age, 0.0)
        length = None if entry is None else _length(entry, time, seen)
        failed = count if event is None else count * event
        within = None
        if upper is not None:
            vague = (failed > 0) & (upper > time)
            end = jnp.where(vague, upper - log_age, 0.0)
            within = Spans(end, _length(time, upper, vague), jnp.where(vague, failed, 0.0))
            failed = jnp.where(vague, 0.0, failed)
        survived = Spans(y, length, jnp.where(seen, count, 0.0))
        return cls(log_age, survived, failed.sum(), (failed * y).sum(), within, seen.any())

    @property
    def failures(self) -> Real:
        return self.exact if self.failed_within is None else self.exact + self.failed_within.weight.sum(-1)

    @property
    def is_plain(self) -> bool:
        """Whether every unit was watched from new, and every failure time is known."""
        return self.failed_within is None and self.survived.length is None

    @property
    def size(self) -> int:
        return self.survived.end.shape[-1]

    @property
    def failure_lead(self) -> Real:
        """The summed log time by which failures surely precede the greatest age: 0 or negative."""
        within = self.failed_within
        if within is None:
            return self.exact_sum
        return self.exact_sum + (within.weight * jnp.minimum(within.end, 0.0)).sum()


def _length(start: Real, end: Real, used: Mask) -> Real:
    bounded = used & (start > -jnp.inf)
    return jnp.where(bounded, jnp.where(bounded, end, 1.0) - jnp.where(bounded, start, 0.0), jnp.inf)
