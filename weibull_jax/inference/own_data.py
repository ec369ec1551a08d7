"""How a bootstrap resamples a user's own data, whose sampling plan is unknown.

Where it can, it draws new lifetimes from the fit, and censors them in the pattern of the real sample. That
cannot be done with intervals, late entry, covariates, modes, or counts that do not split into single
failures. It then draws the units themselves, with replacement.
"""

import jax
import jax.numpy as jnp

from weibull_jax.inference.bootstrap import Repetition
from weibull_jax.inference.method import DataKind
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.observed import Observed, as_lifetimes
from weibull_jax.model.ordered import Ordered, with_single_failures
from weibull_jax.model.point import Point
from weibull_jax.model.status import Cause
from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.elementary import fast_log
from weibull_jax.numerics.pytrees import Mask, choose, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.stages import stage


class OwnData(Repetition):
    """`ready` chooses the way to resample. `is_described` says that the family reads covariates or modes."""

    data: Lifetimes
    is_described: bool = static()

    def ready(self) -> Repetition:
        kind = DataKind.of(self.data)
        if kind.has_intervals or kind.has_late_entry or self.is_described:
            return _SameUnits(self.data)
        data = with_single_failures(self.data._with(covariates=None, mode=None))
        pattern = _SamePattern(ordered(data))
        if data.count is None:
            return pattern
        if is_traced(pattern):
            return _Either(pattern, _SameUnits(data))
        return pattern if pattern.serves else _SameUnits(data)


@stage
def ordered(data: Lifetimes) -> Ordered:
    return Ordered.of(Observed.of(data))


class _SamePattern(Repetition):
    """New lifetimes from the fit, with as many failures, and as many units withdrawn after each.

    That is the plan itself for complete, Type II and progressive samples.
    """

    sample: Ordered

    @property
    def rows(self) -> int:
        return self.sample.log_t.size

    @property
    def serves(self) -> Mask:
        """Whether each failure has an exact time and its own row. Fractional or traced counts may not."""
        is_exact = True if self.sample.is_inspected is None else ~self.sample.is_inspected
        return (self.sample.cause != Cause.UNSERVED_DATA) & is_exact

    def observe(self, fitted: Point, stream: Stream) -> Observed:
        sample = self.sample
        failed = sample.failed > 0
        # From one failure to the next, the cumulative hazard grows by an exponential over the units at risk.
        hazards = jnp.cumsum(jnp.where(failed, stream.exponential(self.rows) / sample.at_risk, 0.0))
        # Rows before the first failure get no units. They stand at that failure, which keeps rows in order.
        log_t = fitted.log_time(fast_log(jnp.maximum(hazards, hazards[jnp.argmax(failed)])))
        seen = sample.observed()
        return seen._replace(
            time=log_t, count=jnp.where(hazards > 0, seen.count, 0.0), is_bad=sample.cause > 0
        )


class _SameUnits(Repetition):
    """Units drawn with replacement, each with all that is known of it."""

    data: Lifetimes

    @property
    def rows(self) -> int:
        return self.data.time.size

    def observe(self, fitted: Point, stream: Stream) -> Observed:
        seen = Observed.of(self.data)
        units = seen.count.sum()
        return seen._replace(count=jax.random.multinomial(stream.key(), jnp.round(units), seen.count / units))

    def lifetimes(self, seen: Observed) -> Lifetimes:
        """If the data have no counts, a user's function may not read any: so repeat the rows instead."""
        data = as_lifetimes(seen, schema=self.data.schema)
        if self.data.count is not None:
            return data
        rows = jnp.repeat(jnp.arange(self.rows), seen.count.astype(int), total_repeat_length=self.rows)
        return jax.tree.map(lambda column: column[rows], data._with(count=None))


class _Either(Repetition):
    """Draws both ways and chooses afterwards, for counts that are traced and so not yet known."""

    pattern: _SamePattern
    units: _SameUnits

    @property
    def rows(self) -> int:
        return self.units.rows

    def observe(self, fitted: Point, stream: Stream) -> Observed:
        first, second = (each.observe(fitted, stream) for each in (self.pattern, self.units))
        event = jnp.ones_like(second.time) if second.event is None else second.event
        return choose(self.pattern.serves, first, second._replace(event=event, entry=None))
