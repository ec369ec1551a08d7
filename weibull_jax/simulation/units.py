"""The units on test in one replication, before any censoring."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from weibull_jax.numerics.elementary import fast_log, log_failure_probability
from weibull_jax.numerics.node import Real
from weibull_jax.numerics.streams import Stream

# A replication's lifetimes use its stream's first numbers; other needs get children far beyond them.
CENSORING_STREAM, METHOD_STREAM = 2**62, 2**62 + 1


class Observed(NamedTuple):
    """The columns of `Lifetimes`, with times as logs.

    `log_probability` is that of the sample's discrete part, such as which units failed in time.
    """

    time: Real
    event: Real = None
    count: Real = None
    upper: Real = None
    log_probability: Real = 0.0


class Units(NamedTuple):
    """`n` units in `rows` rows. Rows past n are padding, which lets several n share a program.

    With `smooth`, each lifetime moves with the parameters but stays on its own side of a time limit.
    Differentiating the sample and its `log_probability` together then gives unbiased gradients.
    """

    stream: Stream
    rows: int
    n: Real
    shape: Real
    log_scale: Real
    smooth: bool = False

    @property
    def count(self) -> Real:
        return None if isinstance(self.n, int) else (jnp.arange(self.rows) < self.n).astype(float)

    def total(self, values: Real) -> Real:
        return values.sum() if self.count is None else (self.count * values).sum()

    def hazards(self) -> Real:
        """Return each unit's cumulative hazard at failure: independent standard exponentials."""
        return self.stream.exponential(self.rows)

    def ordered_hazards(self, at_risk: Real = None) -> Real:
        """Return those of successive failures, from exponential spacings: sorting would cost far more."""
        at_risk = jnp.maximum(self.n - jnp.arange(self.rows), 1) if at_risk is None else at_risk
        return jnp.cumsum(self.stream.exponential(at_risk.size) / at_risk)

    def log_time(self, hazards: Real) -> Real:
        return self.log_scale + (jnp.log(hazards) if self.smooth else fast_log(hazards)) / self.shape

    def log_hazard(self, log_time: Real) -> Real:
        return self.shape * (log_time - self.log_scale)

    def split_at(self, hazards: Real, log_limit: Real) -> tuple[Real, Real, Real]:
        """Return the log times, which of them come within a time limit, and the log probability of that."""
        return self.split_at_hazard(hazards, self.log_hazard(log_limit))

    def split_at_hazard(self, hazards: Real, log_hazard: Real) -> tuple[Real, Real, Real]:
        """The same, for a limit on the cumulative hazard. The truth moves no unit across such a limit."""
        log_hazard = jnp.minimum(log_hazard, 6.0)
        limit = jnp.exp(log_hazard)
        within = hazards <= limit
        if not self.smooth:
            return self.log_time(hazards), within, 0.0
        log_share = log_failure_probability(log_hazard)
        growth = jnp.exp(log_share - jax.lax.stop_gradient(log_share))
        early = -jnp.log1p(jnp.expm1(-jnp.where(within, hazards, 1.0)) * growth)
        late = hazards + (limit - jax.lax.stop_gradient(limit))
        failed = self.total(within)
        return (
            self.log_time(jnp.where(within, early, late)),
            within,
            failed * log_share - (self.n - failed) * limit,
        )
