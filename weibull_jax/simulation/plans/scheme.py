"""The draw of a progressively censored sample, for `LifeTest` and all its special cases.

On the scale of the cumulative hazard every lifetime is a standard exponential. So the wait for the next
failure is an exponential over the number at risk, and no unit need be followed by itself.

A *turn* is the number of a failure, counted from 0. Each unit has the turn at which the plan has it leave, by
failing or by being withdrawn. The time limits then decide how many of the failures the test sees.
"""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from weibull_jax.model.observed import Observed
from weibull_jax.numerics.pytrees import Real, Whole
from weibull_jax.simulation.plans.base import Censoring
from weibull_jax.simulation.units import CENSORING_STREAM, Units


class Scheme(Censoring):
    """A `LifeTest` as compiled code takes it. Every count is data, and whatever is not in use is None.

    Attributes:
        failures: The number planned, m.
        running: The units on test just before each of them, by the plan. Zeros may follow, as padding.
        turns: For each row, the failure at which its unit is due to leave. It follows from `running`, but
            to work it out for each sample would take as long as the rest of the draw.
        chance: If given, those two are drawn afresh, and this is the p of `Binomial(m, p)`.
    """

    failures: Whole
    running: Whole
    turns: Whole
    chance: Real = None
    earliest: Real = None
    latest: Real = None
    least_failures: Whole = None
    adaptive_after: Real = None
    group_size: Real = None

    @classmethod
    def of(cls, removals: Any, **others: Real) -> Self:
        leaving = np.array(removals, np.int32) + 1
        turns = np.repeat(np.arange(leaving.size, dtype=np.int32), leaving)
        return cls(leaving.size, np.cumsum(leaving[::-1], dtype=np.int32)[::-1], turns, **others)

    def padded(self, rows: int, failures: int) -> Self:
        running = np.pad(self.running, (0, failures - self.running.size))
        return self._with(running=running, turns=np.pad(self.turns, (0, rows - self.turns.size)))

    def observe(self, units: Units) -> Observed:
        (planned, turns), m = self.planned(units), jnp.asarray(self.failures).astype(int)
        turn = jnp.arange(planned.size)

        def failures_among(running: Whole) -> tuple[Real, Real]:
            """Return the cumulative hazard at each failure, and the units at risk. Past the last, none is."""
            comes = turn < m if self.earliest is None else running > 0
            at_risk = jnp.where(comes, running, 0.0) * (1 if self.group_size is None else self.group_size)
            return units.ordered_hazards(jnp.where(comes, at_risk, jnp.inf)), at_risk

        limits = self.log_limits
        stages = m - 1  # the number of failures at which units are withdrawn while the test goes on
        if "adaptive_after" in limits:
            # The test runs as planned up to its first failure after that time, so the plan tells which it is.
            is_early = jnp.log(failures_among(planned)[0]) <= units.log_hazard(limits["adaptive_after"])
            stages = jnp.minimum(stages, is_early.sum())
        running = jnp.where(turn <= stages, planned, planned[stages] - (turn - stages))
        hazards, at_risk = failures_among(running)
        times, by, log_probability = units.split_progressive(hazards, at_risk, limits)

        seen, end = m, times[m - 1]  # the number of failures in the test, and when it ends
        counts = {name: (within & (at_risk > 0)).sum() for name, within in by.items()}
        if "earliest" in limits:
            seen, end = jnp.maximum(seen, counts["earliest"]), jnp.maximum(end, limits["earliest"])
        if "latest" in limits:
            seen, end = jnp.minimum(seen, counts["latest"]), jnp.minimum(end, limits["latest"])
        if self.least_failures is not None:
            least = jnp.asarray(self.least_failures).astype(int)
            seen, end = jnp.maximum(seen, least), jnp.maximum(end, times[least - 1])

        times = jnp.where(turn < seen, times, end)
        if self.group_size is None:
            found = self._by_unit(units, turns, stages, seen, times, end)
        else:
            found = self._by_count(running, seen, times, end)
        return found._replace(log_probability=log_probability)

    def planned(self, units: Units) -> tuple[Whole, Whole]:
        """Return `running`, with a place for every failure that may be seen, and a turn for every row."""

        def fitted(values: Whole, size: int) -> Whole:
            return jnp.pad(jnp.asarray(values)[:size], (0, max(size - values.size, 0)))

        size = min(self.running.size, units.rows) if self.earliest is None else units.rows
        if self.chance is None:
            return fitted(self.running, size), fitted(self.turns, units.rows)
        # Each of the n - m spare units leaves at each failure with that chance, so its turn is geometric.
        waits = units.stream.child(CENSORING_STREAM).exponential(units.rows)
        due = jnp.minimum(waits / jnp.abs(jnp.log1p(-self.chance)), self.failures - 1).astype(int)
        is_spare = jnp.arange(units.rows) < units.n - self.failures
        leaving = jnp.ones(size, int).at[due].add(is_spare.astype(int))
        running = units.n - jnp.cumsum(leaving) + leaving
        return running, jnp.repeat(jnp.arange(size), leaving, total_repeat_length=units.rows)

    def _by_unit(
        self, units: Units, turns: Whole, stages: Whole, seen: Whole, times: Real, end: Real
    ) -> Observed:
        """Return a row for each planned failure, each followed by one for every unit due to leave at it."""
        fails = jnp.diff(turns, prepend=-1) > 0
        stays = ~fails & (turns >= stages)
        if self.earliest is not None:  # the units that stay may fail too, after the m-th failure
            turns = jnp.where(stays, jnp.asarray(self.failures).astype(int) - 1 + jnp.cumsum(stays), turns)
            turns, fails, stays = jnp.minimum(turns, times.size - 1), fails | stays, False
        return Observed(
            jnp.where(stays, end, times[turns]), (fails & (turns < seen)).astype(float), units.count
        )

    def _by_count(self, running: Whole, seen: Whole, times: Real, end: Real) -> Observed:
        """Return a row for each failure, then one for the units withdrawn with each, and one for the rest."""
        turn, after = jnp.arange(times.size), jnp.append(running[1:], running[-1] - 1)
        failed, left_at = (turn < seen).astype(float), times
        if self.earliest is None and self.latest is None:  # the rest leave with the last failure
            withdrawn = failed * (self.group_size * (running - after * (turn < seen - 1)) - 1)
        else:
            rest, left_at = jnp.where(seen > 0, after[seen - 1], running[0]), jnp.append(times, end)
            withdrawn = jnp.append(failed * (self.group_size * (running - after) - 1), self.group_size * rest)
        event = jnp.append(failed, jnp.zeros(withdrawn.size))
        return Observed(jnp.append(times, left_at), event, jnp.append(failed, withdrawn))

    @property
    def log_limits(self) -> dict[str, Real]:
        times = {name: getattr(self, name) for name in ("earliest", "latest", "adaptive_after")}
        return {name: _log(time) for name, time in times.items() if time is not None}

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
    """Return the log of a limit. A traced one may be 0 or infinite, so it is kept to a finite age."""
    return jnp.log(jnp.where(time == 0, 1e-30, jnp.where(time == jnp.inf, 1e30, time)))
