"""Judges of unused columns that may count units. Ignoring such a column would weigh the rows wrongly."""

import re

import numpy as np

from weibull_jax.files.ambiguous.unused import Ambiguity, UnusedColumn
from weibull_jax.files.columns.rows import LifeRows
from weibull_jax.files.columns.tallies import ambiguous_table, may_count_units
from weibull_jax.files.names import is_count_name, is_descriptive, role_of, tally_of
from weibull_jax.files.tables.table import glanced
from weibull_jax.files.units import COUNT_UNITS, UNITS, is_measurement

_RUNNING_TOTAL = re.compile(r"(?=.*\b(cum\w*|total|to date)\b).*(fail|claim|death|event)")
_SHARE = re.compile(r"%|percent|proportion|probability", re.IGNORECASE)
_MOST_CLASSES = 1000


def of_table(unused: UnusedColumn) -> Ambiguity | None:
    """Suspect a tally of failures and survivors, where every unit was read as failed."""
    column, roles, rows, counts = unused.column, unused.roles, unused.rows, unused.column.counts
    if unused.has_events or rows.is_running.any() or counts is None:
        return None
    if _RUNNING_TOTAL.match(unused.name):
        advice = "If so, list the new failures at each age under failed, and the survivors under suspended."
        ambiguity = Ambiguity(not column.is_numbering, "may be a running total of failures", advice)
        return ambiguity if rows.count is None else None
    if tally_of(column.name) == "right" and counts.max() > 1 and rows.count is None:
        advice = f"If so, and each row is one failure, give {column.flag('tally', 'right')}."
        return Ambiguity(True, "may count the units withdrawn at each age", advice)
    if not may_count_units(column):
        return None
    used = [roles.used["count"]] if "count" in roles.used else [other for _, other in roles.tally]
    for other in used or filter(may_count_units, roles.free):
        if other.counts is None or (counts == other.counts).all() or (counts == other.counts.cumsum()).all():
            continue
        if used and _is_named(column.name) and (roles.tally or tally_of(other.name)):
            raise ambiguous_table(roles, other, column)
        is_part = (counts <= other.counts).all() and counts.max() > max(counts.min(), 1)
        dwindles = other.is_monotone and other.counts[0] > other.counts[-1] and len(counts) > 2
        if is_part and (used or _is_named(other.name) or dwindles or _are_classes(rows)):
            raise ambiguous_table(roles, column, other)
        if used and (counts >= other.counts).all():
            advice = f"If so, give {other.flag('tally', 'failed')}, and for it --tally KIND=COLUMN."
            return Ambiguity(False, "may count units that did not all fail", advice)
    return None


def of_count(unused: UnusedColumn) -> Ambiguity | None:
    """Suspect numbers of units or weights, where each row was read as one unit."""
    column, roles, rows, values = unused.column, unused.roles, unused.rows, unused.column.glance
    if values is None or np.nanmin(values) < 0 or "count" in roles.used:
        return None
    tally, is_share = tally_of(column.name), _SHARE.search(column.name)
    is_named = is_count_name(column.name) and column.unit.lower() in COUNT_UNITS
    if rows.source is not None:  # the layout has its counts, but this may be one more
        advice = "If so, give a row for each age, and every such column with --tally KIND=COLUMN."
        is_another = tally in ("failed", "claims", "right") or (is_named and roles.stack)
        return Ambiguity(False, "may count units too", advice) if is_another else None
    is_index = column.is_numbering and column.is_monotone and len(values) > 3
    is_all_ones = np.nanmax(values) <= 1 and unused.codes <= {"1", ""}
    if is_index or is_all_ones or (tally == "at-risk" and unused.has_events):
        return None
    ambiguity = Ambiguity(
        True, "may hold the number of units in each row", f"If so, give {column.flag('count')}."
    )
    if is_named and not is_share:
        return ambiguity
    if np.nanstd(values) == 0 or column.is_numbering or is_descriptive(column.name):
        return None
    # Fractions count units only as shares of a whole, or as the hours for which each speed blew.
    is_whole = np.isclose(np.nansum(values), [1, 100], rtol=0.01).any()
    is_normalised = np.isclose([values.mean(), values.sum()], 1, rtol=1e-3).any() and not column.unit
    if column.counts is None and not (is_share or is_whole or is_normalised or column.unit.lower() in UNITS):
        return None
    if is_measurement(column.name, column.unit):
        return None
    if not unused.has_events and _are_classes(rows) and column.unit.lower() in (*COUNT_UNITS, *UNITS):
        is_measured = is_measurement(roles.ages[0].name, roles.ages[0].unit)
        return ambiguity._replace(is_strong=bool(is_share or is_measured or rows.is_span.any()))
    if (is_normalised and column.counts is None) or (
        may_count_units(column) and not role_of(column.name) and _look_like_counts(values, rows)
    ):
        return ambiguity._replace(is_strong=False)
    return None


def _look_like_counts(values: np.ndarray, rows: LifeRows) -> bool:
    """Whether a column of whole numbers looks like the number of units in each row.

    With counts, few rows repeat an age. Also, many counts are 1, or the suspensions have the largest, or the
    table is short and sorted by age.
    """
    bounds, running = np.stack([glanced(rows.lower), glanced(rows.upper)], axis=1), glanced(rows.is_running)
    if np.nanmax(values) <= 2 or len(np.unique(bounds, axis=0)) <= 0.8 * len(bounds):
        return False
    if running.any() and not running.all() and values[running].mean() > 2.5 * values[~running].mean():
        return True
    is_sorted = len(values) <= 100 and (np.diff(bounds[:, 0]) >= 0).all()
    return bool(np.mean(values == 1) >= 0.25 or (is_sorted and (np.diff(values) <= 0).any()))


def _is_named(name: str) -> bool:
    return is_count_name(name) or tally_of(name) is not None


def _are_classes(rows: LifeRows) -> bool:
    """Whether the rows are intervals one after another, or evenly spaced values."""
    lower, upper = rows.lower, rows.upper
    if not 3 <= len(lower) <= _MOST_CLASSES or not np.isfinite(lower).all():
        return False
    order = np.argsort(lower)
    if rows.is_span.sum() >= len(lower) - 1:
        return bool((lower[order][1:] >= upper[order][:-1]).all())
    steps = np.diff(lower)
    return bool(steps[0] != 0 and np.ptp(steps) < 1e-6 * abs(steps[0]))
