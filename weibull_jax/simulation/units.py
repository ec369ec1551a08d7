"""The units on test in one replication, before any censoring.

In every family, a unit's cumulative hazard at failure is a standard exponential. So plans draw those, called
`hazards` here, and the true distribution turns them into log times.

A time limit splits the units into those that fail within it and the rest. That split is the sample's
*discrete part*. It jumps as the parameters move, so an unbiased gradient needs the derivative of its log
probability too, which is the *score* term.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from weibull_jax.model.point import Point
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.elementary import computed_once, fast_log, log_failure_probability
from weibull_jax.numerics.pytrees import Mask, Real, Whole
from weibull_jax.numerics.streams import Stream

# A replication's lifetimes use its stream's first numbers; other needs get children far beyond them.
CENSORING_STREAM, METHOD_STREAM = 2**62, 2**62 + 1
WITHDRAWAL_STREAM = 2**61 - 1
MODE_STREAM, COVARIATE_STREAM, FUTURE_STREAM, GROUP_STREAM = range(2**61, 2**61 + 4)


class Units(NamedTuple):
    """`n` units in `rows` rows. Rows past n are padding, which lets several n share a program.

    With `smooth`, each lifetime moves with the parameters but stays on its own side of a time limit.
    Differentiating the sample and its `log_probability` together then gives unbiased gradients.
    """

    stream: Stream
    rows: int
    n: Whole
    truth: Point
    smooth: bool = False

    @property
    def count(self) -> Real:
        """The units in each row: 1, or 0 for padding. It is None if there is no padding."""
        return None if isinstance(self.n, int) else (jnp.arange(self.rows) < self.n).astype(float)

    def total(self, values: Real) -> Real:
        return values.sum() if self.count is None else (self.count * values).sum()

    def hazards(self) -> Real:
        """Return each unit's cumulative hazard at failure: independent standard exponentials."""
        return self.stream.exponential(self.rows)

    def ordered_hazards(self, at_risk: Real = None) -> Real:
        """Return the cumulative hazards of successive failures, in order.

        Each gap is an exponential over the number at risk. Sorting would cost far more.
        """
        at_risk = jnp.maximum(self.n - jnp.arange(self.rows), 1) if at_risk is None else at_risk
        return jnp.cumsum(self.stream.exponential(at_risk.size) / at_risk)

    def log_time(self, hazards: Real, log_factor: Real = 0.0) -> Real:
        """Return the log ages at which these cumulative hazards, times exp(log_factor), are reached."""
        log_hazards = jnp.log(hazards) if self.smooth else computed_once(fast_log(hazards))
        return self.truth.log_time(log_hazards + log_factor)

    def log_hazard(self, log_time: Real) -> Real:
        """Return the log cumulative hazard at a time that a plan sets."""
        return jnp.maximum(self.truth.log_cumulative_hazard(log_time), by_precision(-700.0, -80.0))

    def split_at(self, hazards: Real, log_limit: Real) -> tuple[Real, Mask, Real]:
        """Return the log times, which of them come within a time limit, and the log probability of that."""
        return self.split_at_hazard(hazards, self.log_hazard(log_limit))

    def split_at_hazard(self, hazards: Real, log_hazard: Real) -> tuple[Real, Mask, Real]:
        """The same as `split_at`, for a limit given as a log cumulative hazard."""
        log_hazard = jnp.minimum(log_hazard, 6.0)  # no unit outlasts a cumulative hazard of e^6 = 403
        limit = jnp.exp(log_hazard)
        within = hazards <= limit
        if not self.smooth:
            return self.log_time(hazards), within, 0.0
        # `early` and `late` equal the hazards, but have other derivatives. As the limit moves, a failure
        # keeps its quantile among the failures, and a survivor keeps its distance beyond the limit.
        log_share = log_failure_probability(log_hazard)
        growth = jnp.exp(log_share - jax.lax.stop_gradient(log_share))
        early = -jnp.log1p(jnp.expm1(-jnp.where(within, hazards, 1.0)) * growth)
        late = hazards + (limit - jax.lax.stop_gradient(limit))
        log_probability = self.total(jnp.where(within, log_share, -limit))
        return self.log_time(jnp.where(within, early, late)), within, log_probability

    def split_progressive(
        self, hazards: Real, at_risk: Real, log_limits: dict[str, Real]
    ) -> tuple[Real, dict[str, Mask], Real]:
        """The same as `split_at`, for successive failures among so many units at risk, and named limits."""
        limits = {name: jnp.exp(jnp.minimum(self.log_hazard(x), 6.0)) for name, x in log_limits.items()}
        within = {name: hazards <= limit for name, limit in limits.items()}
        if not self.smooth or not limits:
            return self.log_time(hazards), within, 0.0
        # The limits cut the cumulative hazard into stretches. As they move, a failure keeps its share of its
        # stretch, or its distance beyond the last. In each stretch the score is a Poisson process's.
        edges = jnp.append(0.0, jnp.sort(jnp.stack(list(limits.values()))))[:, None]
        fixed = jax.lax.stop_gradient(edges)
        width, is_open = jnp.diff(fixed, axis=0), fixed[1:] > fixed[:-1]
        growth = jnp.where(is_open, jnp.diff(edges, axis=0) / jnp.where(is_open, width, 1.0), 1.0)
        crossed = jnp.clip(hazards - fixed[:-1], 0.0, width)
        failures = (at_risk > 0) & (hazards > fixed[:-1]) & (hazards <= fixed[1:])
        exposure = at_risk * jnp.diff(crossed, prepend=0.0)
        moved = hazards + (crossed * (growth - 1)).sum(0)
        return self.log_time(moved), within, (failures * jnp.log(growth) - exposure * growth).sum()
