"""The log-likelihood of any family, row by row.

log L = sum over exact failures of log f(t)
      + sum over units seen working of log S(t), less that at any late entry
      + sum over failure intervals of log(S(lower) - S(upper)).

Each row brings its own covariates. A failure of known mode adds the log of that mode's share of the hazard.

Each sum keeps the rows that it uses at the front of a padded array, and a loop stops after the last of them.
So padding costs nothing, and one program serves every right-censored plan and every size up to the padding.
"""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from weibull_jax.model.observed import Observed
from weibull_jax.model.schema import NO_MODE, keyed
from weibull_jax.model.status import Cause, Codes, cause_if, worst
from weibull_jax.numerics.derivatives import Coordinates, Derivatives
from weibull_jax.numerics.elementary import expm1, log, log_sum
from weibull_jax.numerics.pytrees import Module, Real, Spec, Whole, static
from weibull_jax.runtime.batches import greatest_in_batch
from weibull_jax.runtime.stages import may_be_differentiated, stage

T = TypeVar("T")
Term = Callable[..., Real]  # from a family, rows and parameters to each row's term
_FEWEST_ROWS = 64  # so that small samples share their programs


class Ages(NamedTuple):
    """Log ages, and the number of units at each. A row with no units holds a harmless age.

    For failure intervals, `log_t` is where each ends and `log_start` where it starts. The `covariates`
    are `keyed`.
    """

    log_t: Real
    weight: Real
    log_start: Real = None
    covariates: Any = None
    mode: Real = None

    def beside(self, p: Mapping[str, Real]) -> dict[str, Real]:
        """Return the parameters, with the covariates of these rows."""
        return {**p, **(self.covariates or {})}

    def total(self, values: Real) -> Real:
        """Return the weighted sum of a value for each row. A row with no units adds 0, even if it is NaN."""
        return jnp.where(self.weight != 0, self.weight * values, 0).sum(-1)

    def extreme(self, side: float) -> Real:
        """Return the earliest (-1) or the latest (1) age that has units; infinite if none has."""
        return side * jnp.where(self.weight > 0, side * self.log_t, -jnp.inf).max()

    def joined(self, other: "Ages | None") -> "Ages":
        parts = [part._replace(log_start=None, mode=None) for part in (self, other) if part is not None]
        return jax.tree.map(lambda *columns: jnp.concatenate(columns), *parts)

    def packed(self, size: int, merges: bool = False) -> "Ages":
        """Move the rows with units to the front of `size` rows.

        If `merges`, neighbours with the same age and covariates become one row.
        """
        is_kept, rows = self.weight != 0, len(self.weight)
        if merges:
            is_alike = [
                column[1:] == column[:-1] for column in jax.tree.leaves((self.log_t, self.covariates))
            ]
            is_kept &= ~jnp.append(reduce(jnp.logical_and, is_alike, is_kept[1:]), False)
        rank = jnp.cumsum(is_kept, dtype=jnp.int32)
        places = jnp.searchsorted(rank, jnp.arange(1, rows + 1, dtype=jnp.int32))
        is_used, places = places < rows, jnp.where(places < rows, places, places[0] % rows)
        front = jax.tree.map(lambda column: column[places], self)
        weight = jnp.diff(jnp.cumsum(self.weight)[places], prepend=0.0) if merges else front.weight
        padded = jax.tree.map(lambda column: jnp.pad(column, (0, size - rows), "edge"), front)
        return padded._replace(weight=jnp.pad(jnp.where(is_used, weight, 0.0), (0, size - rows)))

    def rows_in_use(self) -> Whole:
        places = jnp.arange(1, len(self.weight) + 1, dtype=jnp.int32)
        return greatest_in_batch(jnp.where(self.weight != 0, places, 0).max())


class Rows(Module):
    """A sample as the three sums need it. In `survived`, a late entry is a row of negative weight.

    `cause` is the status code of data that can have no MLE. If `is_empty`, the rows stand for no data at all,
    so that a posterior is its prior.
    """

    exact: Ages
    survived: Ages | None
    intervals: Ages | None
    failures: Real
    cause: Codes
    has_late_entry: bool = static()
    is_empty: bool = static(default=False)

    @classmethod
    def of(cls, seen: Observed) -> "Rows":
        time, upper = seen.time, seen.upper
        count = jnp.ones_like(time) if seen.count is None else seen.count
        used = count > 0
        failed = jnp.where(used, count if seen.event is None else count * seen.event, 0.0)
        # A failure is vague if it is known only to lie in an interval.
        vague = jnp.zeros_like(used) if upper is None else (failed > 0) & (upper > time)
        has_age = used & (time > -jnp.inf)
        ends = time if upper is None else jnp.where(vague, upper, time)
        harmless = jnp.nan_to_num(jnp.where(used, ends, -jnp.inf).max(), neginf=0.0)
        y = jnp.where(has_age, time, harmless)
        at = jax.tree.map(lambda column: jnp.where(used, column, column[jnp.argmax(used)]), seen.covariates)
        exact, intervals = Ages(y, jnp.where(vague, 0.0, failed), None, at, seen.mode), None
        survived = Ages(y, jnp.where(has_age & (failed == 0), count, 0.0), None, at)
        if seen.stop is not None and at is None and may_be_differentiated():
            # One row at the time limit stands for all the units still running.
            survived = Ages(seen.stop[None], survived.weight.sum(keepdims=True))
        if seen.entry is not None:
            late = used & (seen.entry > -jnp.inf)
            survived = survived.joined(
                Ages(jnp.where(late, seen.entry, harmless), jnp.where(late, -count, 0), None, at)
            )
        if upper is not None:
            start = jnp.where(vague, time, -jnp.inf)
            intervals = Ages(
                jnp.where(vague, upper, harmless), jnp.where(vague, failed, 0.0), start, at, seen.mode
            )
        exposed = (has_age & (True if seen.entry is None else time > seen.entry)).any()
        is_bad = (used & ~(time < jnp.inf)).any() | (False if seen.is_bad is None else seen.is_bad)
        cause = worst(
            cause_if(~exposed, Cause.NO_SURVIVAL),
            cause_if(failed.sum() == 0, Cause.NO_FAILURES),
            cause_if(is_bad, Cause.BAD_DATA),
        )
        rows = cls(exact, survived, intervals, failed.sum(), cause, seen.entry is not None)
        if may_be_differentiated():  # a gradient cannot pass through a loop that stops early
            return rows._with(survived=None) if seen.event is None and seen.entry is None else rows
        size = max(_FEWEST_ROWS, 1 << (len(time) - 1).bit_length())
        return rows._with(
            exact=exact.packed(size),
            survived=survived.packed(size * len(survived.weight) // len(time), merges=True),
            intervals=intervals and intervals.packed(size),
        )

    @property
    def is_plain(self) -> bool:
        """Whether every unit was watched from new, and every failure time is known."""
        return not self.has_late_entry and self.intervals is None

    def emptied(self) -> "Rows":
        none = self.exact._replace(weight=jnp.zeros_like(self.exact.weight))
        return self._with(exact=none, survived=None, intervals=None, is_empty=True)

    def failed_by(self) -> Ages:
        """Return ages by which each unit that failed had surely done so."""
        return self.exact.joined(self.intervals)

    def reached(self) -> Ages:
        """Return ages that each unit surely reached."""
        lower = self.intervals and self.intervals._replace(log_t=self.intervals.log_start)
        return self.exact.joined(self.survived).joined(lower)

    def everyone(self) -> Ages:
        """Return the rows of `failed_by`, followed by those of the units seen working."""
        return self.failed_by().joined(self.survived)

    def latest(self) -> Real:
        return self.everyone().extreme(1)

    def typical_covariates(self) -> dict[str, Real]:
        """Return the mean of each covariate."""
        units = self.everyone()
        units = units._replace(weight=jnp.maximum(units.weight, 0.0))
        return jax.tree.map(
            lambda x: units.total(x) / jnp.maximum(units.weight.sum(), 1e-30), units.covariates or {}
        )

    def changed(self, change: Callable[[Ages], Ages]) -> "Rows":
        """Return the rows with one change made to all three sums."""
        exact, survived, intervals = (
            ages and change(ages) for ages in (self.exact, self.survived, self.intervals)
        )
        rows = self._with(exact=exact, survived=survived, intervals=intervals)
        return rows._with(failures=rows.failed_by().weight.sum())

    def log_likelihood(self, family: Any, p: dict[str, Real]) -> Real:
        """Return it at one point, or at each of an array of points."""
        shape = jnp.broadcast_shapes(*map(jnp.shape, p.values()))
        if shape:
            return sum(_in_turn(partial(term, family, p=p), ages, shape) for ages, term in self._sums())

        def of(block: Ages, term: Term) -> Real:
            return block.total(term(family, block, p))

        zero = jnp.zeros_like(self.failures)
        return sum(_in_blocks(partial(of, term=term), ages, zero) for ages, term in self._sums())

    def derivatives(self, point_at: Callable[[Coordinates], Any], x: Coordinates, order: int) -> Derivatives:
        """Return the log-likelihood's derivatives in the coordinates that `point_at` takes."""

        def of(block: Ages, term: Term) -> Derivatives:
            def terms(x: Coordinates) -> Real:
                point = point_at(x)
                return term(point.family, block, point.values)

            return jax.tree.map(block.total, Derivatives.of(terms, x, order))

        zeros = Derivatives(*(jnp.zeros((len(x),) * rank, x.dtype) for rank in range(order + 1)))
        for ages, term in self._sums():
            zeros = _in_blocks(partial(of, term=term), ages, zeros)
        return zeros

    def _sums(self) -> list[tuple[Ages, Term]]:
        sums = (self.exact, _exact), (self.survived, _survived), (self.intervals, _within)
        return [(ages, term) for ages, term in sums if ages is not None]


def _exact(family: Any, rows: Ages, p: dict[str, Real]) -> Real:
    p = rows.beside(p)
    if rows.mode is None:
        return family.log_density(rows.log_t, p)
    log_hazards = family.log_mode_hazards(rows.log_t, p)
    return family.log_survival(rows.log_t, p) + of_mode(rows.mode, log_hazards, log_sum(log_hazards))


def _survived(family: Any, rows: Ages, p: dict[str, Real]) -> Real:
    return family.log_survival(rows.log_t, rows.beside(p))


def _within(family: Any, rows: Ages, p: dict[str, Real]) -> Real:
    is_new, p = rows.log_start == -jnp.inf, rows.beside(p)
    start = jnp.where(is_new, 0.0, family.log_survival(jnp.where(is_new, rows.log_t, rows.log_start), p))
    fall = jnp.where(rows.weight > 0, family.log_survival(rows.log_t, p) - start, -1.0)
    if rows.mode is None:
        return start + log(-expm1(fall))
    shares = family.mode_shares_between(-start, -start - fall, p)
    return start + log(-expm1(fall) * of_mode(rows.mode, shares, 1.0))


def of_mode(mode: Real, values: list[Real], unknown: Real) -> Real:
    """Return, for each row, the one of `values` that belongs to its mode, or `unknown` if it has none."""
    for place, value in enumerate(values):
        unknown = jnp.where(mode == place, value, unknown)
    return unknown


def _in_blocks(f: Callable[[Ages], T], ages: Ages, total: T) -> T:
    """Add f of each block of rows in use. A block is short, so that its derivatives stay in the cache."""
    rows = len(ages.weight)
    size = min(max(rows // 16, 8), 2048)
    if may_be_differentiated() or rows % size:
        return jax.tree.map(jnp.add, total, f(ages))

    f = jax.jit(f)  # `vmap` goes over a loop's body several times, but over this only once

    def add(turn: Whole, total: T) -> T:
        block = jax.tree.map(lambda column: jax.lax.dynamic_slice_in_dim(column, turn * size, size), ages)
        return jax.tree.map(jnp.add, total, f(block))

    return jax.lax.fori_loop(jnp.int32(0), -(-ages.rows_in_use() // size), add, total)


def _in_turn(term: Callable[[Ages], Real], ages: Ages, shape: tuple[int, ...]) -> Real:
    """Sum a term at many points, one row at a time. A CPU then vectorises over the points."""

    term = jax.jit(term)  # as above

    def added(total: Real, weight: Real, values: Real) -> Real:
        return total + jnp.where(weight != 0, weight * values, 0.0)

    def add(turn: Whole, state: tuple[Real, Real, Real]) -> tuple[Real, Real, Real]:
        # Each term is added a turn late. Computed within the choice above, it would not be vectorised.
        row = jax.tree.map(lambda column: column[turn], ages)
        return added(*state), row.weight, jnp.broadcast_to(term(row), shape)

    zeros = jnp.zeros(shape, ages.weight.dtype)
    count = len(ages.weight) if may_be_differentiated() else ages.rows_in_use()
    return added(*jax.lax.fori_loop(0, count, add, (zeros, jnp.zeros_like(ages.weight[0]), zeros)))


class RowSummary(Spec):
    """Reduces a sample to what a family needs of it. In a study, families with equal ones share the work."""

    def __call__(self, seen: Observed) -> Any:
        return Rows.of(seen._replace(covariates=None, mode=None))


@stage
def summarise(seen: Observed, *, kind: RowSummary) -> Any:
    """Reduce a sample or a resample, as a program of its own."""
    return kind(seen)


class DescribedRows(RowSummary):
    """A summary that keeps some `covariates`, and perhaps the modes.

    `places` gives, for each mode in the data, its index among the family's modes. If it is empty, the modes
    are dropped.
    """

    covariates: tuple[str, ...] = static()
    places: tuple[int, ...] = static()

    def __call__(self, seen: Observed) -> Any:
        kept = keyed({name: (seen.covariates or {})[name] for name in self.covariates})
        mode = of_mode(seen.mode, list(map(float, self.places)), NO_MODE) if self.places else None
        return Rows.of(seen._replace(covariates=kept or None, mode=mode))
