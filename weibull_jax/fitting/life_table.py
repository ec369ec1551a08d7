"""Lifetimes as a life table: for each stretch of age, the units at risk and those that failed.

Given those at risk, each stretch's failures are binomial, whatever the censoring and however many units.
"""

from typing import NamedTuple

import numpy as np

from weibull_jax.fitting.distribution import age_at, log_cumulative_hazard
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.point import Point

_EVEN_STRETCHES, _TAIL_STRETCHES = 24, 8
MOST_STRETCHES = _EVEN_STRETCHES + _TAIL_STRETCHES


class LifeTable(NamedTuple):
    """Stretch j runs from `edges[j]` to `edges[j + 1]`, in log age."""

    edges: np.ndarray
    at_risk: np.ndarray
    failed: np.ndarray


def life_tables(data: Lifetimes, fitted: Point) -> list[LifeTable]:
    """Return a table for each way in which the times may have been rounded; none if intervals overlap.

    The edges give each stretch the same expected number of failures under the fitted distribution.
    """
    rows = _Rows(data, fitted)
    stretches = int(min(data.failures, _EVEN_STRETCHES))
    wanted = rows.even_edges(stretches)
    wanted = np.append(wanted, rows.tail_edges(wanted[-1], data.failures / stretches))
    if data.upper is None:
        return [rows.table(edges) for edges in _between_ties(wanted, data)]
    edges = _at_inspections(wanted, rows)
    return [] if edges is None else [rows.table(edges)]


class _Rows:
    def __init__(self, data: Lifetimes, fitted: Point) -> None:
        self.fitted, self.count, self.failed = fitted, data.count, data.event == 1
        self.entry = np.zeros_like(data.time) if data.entry is None else data.entry
        self.lower = np.maximum(data.time, self.entry)
        self.exit = self.lower if data.upper is None else np.where(self.failed, data.upper, self.lower)

    def hazard(self, time: np.ndarray) -> np.ndarray:
        """Return the fitted cumulative hazard."""
        logs = np.where(time < np.inf, log_cumulative_hazard(self.fitted, time), np.inf)
        return np.exp(np.minimum(logs, 600.0))

    def even_edges(self, stretches: int) -> np.ndarray:
        times, position = np.unique(np.concatenate([self.entry, self.exit]), return_inverse=True)
        at_risk = np.cumsum(np.bincount(position, np.concatenate([self.count, -self.count])))[:-1]
        hazard = self.hazard(times)
        expected = np.append(0.0, np.cumsum(at_risk * np.diff(hazard)))
        inner = np.interp(np.arange(1, stretches) / stretches * expected[-1], expected, hazard)
        return age_at(self.fitted, inner)

    def tail_edges(self, start: float, failures_each: float) -> np.ndarray:
        """Divide the ages after `start` again, if more units reach it than one stretch should hold.

        A last stretch that is open tells nothing, since all in it must fail. If lives end more abruptly than
        the family allows, it would hide the very failures that show this. The new edges are quantiles of the
        fitted remaining life: an edge at the last failure would make a sound fit look abrupt too.
        """
        parts = int(np.clip(self.count[self.exit > start].sum() / failures_each, 1, _TAIL_STRETCHES))
        return age_at(self.fitted, self.hazard(np.array([start])) - np.log1p(-np.arange(1, parts) / parts))

    def table(self, inner: np.ndarray) -> LifeTable:
        # After the last failure of a complete sample nothing is left to chance, so that stretch stays open.
        last = self.exit.max()
        end = last if (~self.failed & (self.exit == last)).any() else np.inf
        first = self.entry.min()
        edges = np.concatenate([[first], np.unique(inner[(inner > first) & (inner < end)]), [end]])
        size = len(edges) - 1
        hazard = self.hazard(edges)
        chance = np.maximum(-np.expm1(-np.diff(hazard)), 1e-300)

        def joining(time: np.ndarray, count: np.ndarray) -> np.ndarray:
            """A unit that joins within a stretch counts there by its share of the chance to fail."""
            stretch = np.clip(np.searchsorted(edges, time, "right") - 1, 0, size - 1)
            share = -np.expm1(self.hazard(time) - hazard[stretch + 1]) / chance[stretch]
            return _before(np.bincount(stretch, count, size)) + np.bincount(stretch, count * share, size)

        running = ~self.failed
        failed = np.bincount(
            np.searchsorted(edges, self.exit[self.failed]) - 1, self.count[self.failed], size
        )
        at_risk = joining(self.entry, self.count) - joining(self.exit[running], self.count[running])
        at_risk = np.maximum(np.round(at_risk - _before(failed)), failed)
        closed = size - int(end == np.inf)
        return LifeTable(_log(edges[: closed + 1]), at_risk[:closed], failed[:closed])


def _between_ties(edges: np.ndarray, data: Lifetimes) -> list[np.ndarray]:
    """Move edges beside tied failures to where one rounded value gives way to the next.

    That place depends on whether times were rounded to the nearest value, up or down.
    """
    failed = data.event == 1
    values, position = np.unique(data.time[failed], return_inverse=True)
    tied = np.bincount(position, data.count[failed]) > 1
    if len(values) < 2 or not tied.any():
        return [edges]
    below = np.clip(np.searchsorted(values, edges) - 1, 0, len(values) - 2)
    low, high = values[below], values[below + 1]
    # Rounding to significant digits grows coarser with age, so the step is judged from the next gaps up.
    gaps = np.diff(values, append=np.inf)
    step = np.minimum(gaps[below], gaps[below + 1])
    moves = (tied[below] | tied[below + 1]) & (edges < high + step)
    # Within a wide gap an edge needs only to stay a step clear of both values.
    whole_steps = np.clip(np.floor((edges - low) / step), 0, np.round((high - low) / step) - 1)
    places = (low + step * (whole_steps + share) for share in (0.5, 1e-6, 1 - 1e-6))
    return [np.where(moves, np.minimum(place, np.nextafter(high, 0)), edges) for place in places]


def _at_inspections(edges: np.ndarray, rows: _Rows) -> np.ndarray | None:
    """Move edges to recorded ages, or return None if the units were not inspected on one schedule."""
    ages = np.unique(np.concatenate([rows.entry, rows.lower, rows.exit]))
    if np.any(np.searchsorted(ages, rows.exit) - np.searchsorted(ages, rows.lower) > 1):
        return None
    # In bins written 0-10, 11-20, the gap from 10 to 11 is no stretch free of failures.
    starts_bin = np.isin(ages, rows.lower[rows.failed]) & ~np.isin(ages, np.append(rows.exit, rows.entry))
    after_gap = np.diff(ages, prepend=-np.inf) <= np.diff(ages, append=ages[-1]) / 2
    ages = ages[~(starts_bin & after_gap)]
    if len(ages) <= _EVEN_STRETCHES:
        return ages
    return ages[np.minimum(np.searchsorted(ages, edges), len(ages) - 1)]


def _before(counts: np.ndarray) -> np.ndarray:
    return np.cumsum(counts) - counts


def _log(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(values)
