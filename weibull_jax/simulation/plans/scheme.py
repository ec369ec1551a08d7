"""One life test serves every plan that stops, or withdraws units, at failures.

On the scale of the cumulative hazard every lifetime is a standard exponential. So the wait for the next
failure is an exponential over the number at risk, and no unit need be followed by itself.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np

from weibull_jax.model.observed import Observed
from weibull_jax.numerics.pytrees import Real
from weibull_jax.simulation.plans.base import Censoring
from weibull_jax.simulation.units import CENSORING_STREAM, Units


class Scheme(Censoring):
    """A `LifeTest` as compiled code takes it. Every count is data, and whatever is not in use is None.

    Attributes:
        failures: The number planned, m.
        removals: The units to withdraw at each of them. Zeros may follow, as padding.
        chance: If given, the removals are drawn afresh, and this is the p of `Binomial(m, p)`.
    """

    failures: Real
    removals: Real
    chance: Real = None
    earliest: Real = None
    latest: Real = None
    least_failures: Real = None
    adaptive_after: Real = None
    group_size: Real = None

    def as_data(self, rows: int) -> Self:
        return self._with(removals=np.pad(self.removals, (0, rows - self.removals.size)))

    def observe(self, units: Units) -> Observed:
        planned, m = self._planned(units), jnp.asarray(self.failures).astype(int)
        turn = jnp.arange(planned.size)

        def failures_after(removals: Real) -> tuple[Real, Real]:
            """Return the cumulative hazard at each failure, and the units at risk. Past the last, none is."""
            running = units.n - turn - (jnp.cumsum(removals) - removals)
            comes = turn < m if self.earliest is None else running > 0
            at_risk = jnp.where(comes, running, 0.0) * (1 if self.group_size is None else self.group_size)
            return units.ordered_hazards(jnp.where(comes, at_risk, jnp.inf)), at_risk

        withdraws = turn < m - 1
        limits = {name: _log(time) for name, time in self._times.items()}
        if "adaptive_after" in limits:
            # The test runs as planned up to its first failure after that time, so the plan tells which it is.
            hazards, _ = failures_after(planned * withdraws)
            withdraws &= jnp.log(hazards) <= units.log_hazard(limits["adaptive_after"])
        hazards, at_risk = failures_after(planned * withdraws)
        times, by, log_probability = units.split_progressive(hazards, at_risk, limits)

        seen, end = turn < m, times[m - 1]
        if "earliest" in limits:
            seen, end = seen | (by["earliest"] & (at_risk > 0)), jnp.maximum(end, limits["earliest"])
        if "latest" in limits:
            seen, end = seen & by["latest"], jnp.minimum(end, limits["latest"])
        if self.least_failures is not None:
            least = jnp.asarray(self.least_failures).astype(int)
            seen, end = seen | (turn < least), jnp.maximum(end, times[least - 1])

        if self.group_size is None:
            found = self._by_unit(units, planned, withdraws, seen, times, end)
        else:
            found = self._by_count(units, planned * withdraws, seen, times, end)
        return found._replace(log_probability=log_probability)

    def _planned(self, units: Units) -> Real:
        """Return the removals, with a place for every failure that may be seen."""
        planned = jnp.asarray(self.removals, int)[: units.rows]
        if self.earliest is not None:
            planned = jnp.pad(planned, (0, units.rows - planned.size))
        if self.chance is None:
            return planned
        # Each of the n - m spare units leaves at each failure with that chance, so its turn is geometric.
        waits = units.stream.child(CENSORING_STREAM).exponential(units.rows)
        turns = jnp.minimum(waits / jnp.abs(jnp.log1p(-self.chance)), self.failures - 1).astype(int)
        return planned.at[turns].add(jnp.arange(units.rows) < units.n - self.failures)

    def _by_unit(
        self, units: Units, planned: Real, withdraws: Real, seen: Real, times: Real, end: Real
    ) -> Observed:
        """Return a row for each planned failure, each followed by one for every unit due to leave at it."""
        first_rows = jnp.arange(planned.size) + jnp.cumsum(planned) - planned
        fails = jnp.zeros(units.rows, bool).at[first_rows].set(True, mode="drop")
        turn = jnp.minimum(jnp.cumsum(fails), planned.size) - 1
        stays = ~fails & ~withdraws[turn]
        if self.earliest is not None:  # the units that stay may fail too, after the m-th failure
            turn = jnp.where(stays, jnp.asarray(self.failures).astype(int) - 1 + jnp.cumsum(stays), turn)
            turn, fails, stays = jnp.minimum(turn, planned.size - 1), fails | stays, jnp.zeros_like(stays)
        has_left = seen[turn] & ~stays
        return Observed(jnp.where(has_left, times[turn], end), (has_left & fails).astype(float), units.count)

    def _by_count(self, units: Units, removals: Real, seen: Real, times: Real, end: Real) -> Observed:
        """Return a row for each failure, then one for the units withdrawn with each, and one for the rest."""
        leaving = seen * (1 + removals)
        withdrawn, rest = self.group_size * leaving - seen, self.group_size * (units.n - leaving.sum())
        times = jnp.where(seen, times, end)
        if self.earliest is None and self.latest is None:  # the rest leave with the last failure
            withdrawn, left_at = withdrawn + rest * (jnp.arange(seen.size) == self.failures - 1), times
        else:
            withdrawn, left_at = jnp.append(withdrawn, rest), jnp.append(times, end)
        event = jnp.append(seen, jnp.zeros(withdrawn.size))
        return Observed(jnp.append(times, left_at), event, jnp.append(seen, withdrawn).astype(float))

    @property
    def _times(self) -> dict[str, Real]:
        times = {name: getattr(self, name) for name in ("earliest", "latest", "adaptive_after")}
        return {name: time for name, time in times.items() if time is not None}

    @property
    def is_in_order(self) -> bool:
        return self.adaptive_after is None and self.group_size is None

    @property
    def has_row_for_each_unit(self) -> bool:
        return self.group_size is None

    @property
    def fixed_times(self) -> Real:
        times = [time for time in (self.earliest, self.latest) if time is not None]
        return jnp.stack(times) if times else None


def _log(time: Real) -> Real:
    """A traced limit may be 0 or infinite. A family is asked only about ages between."""
    return jnp.log(jnp.where(time == 0, 1e-30, jnp.where(time == jnp.inf, 1e30, time)))


class Spelling(Censoring):
    """A plan that is a `Scheme` under a name of its own, with checked arguments."""

    @property
    def scheme(self) -> Scheme:
        raise NotImplementedError

    def observe(self, units: Units) -> Observed:
        return self.scheme.observe(units)

    def as_data(self, rows: int) -> Censoring:
        return self.scheme.as_data(rows)

    @property
    def is_in_order(self) -> bool:
        return self.scheme.is_in_order

    @property
    def has_row_for_each_unit(self) -> bool:
        return self.scheme.has_row_for_each_unit

    @property
    def fixed_times(self) -> Real:
        return self.scheme.fixed_times
