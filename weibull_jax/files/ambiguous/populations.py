"""Checks that each row is what a fit assumes: a separate unit, from a group known before it failed.

Three kinds of file read without error but break that: a log of repairs to the same machines, groups that are
really modes of failure, and a test that ended with units still running but marks none of them.
"""

import numpy as np
import pandas as pd

from weibull_jax.errors import InputError
from weibull_jax.files.ambiguous.unused import Ambiguity, UnusedColumn
from weibull_jax.files.columns.event_codes import code_of
from weibull_jax.files.columns.labels import says_running
from weibull_jax.files.columns.rows import LifeRows
from weibull_jax.files.names import is_cause_name, is_descriptive, is_group_name, is_serial_name
from weibull_jax.files.tables.table import Column, Table

_MOST_TESTS = 50


def of_repairs(unused: UnusedColumn) -> Ambiguity | None:
    """A log of repairs names a machine at each failure, and at most once as running, at its last age."""
    column, rows = unused.column, unused.rows
    if "entry" in unused.roles.used or rows.count is not None or rows.source is not None:
        return None
    index, texts = column.distinct
    if not 1 < len(texts) <= len(index) - 2 or "" in texts or rows.is_span.any():
        return None
    is_serial, running = is_serial_name(column.name), rows.is_running
    if (np.bincount(index, running) > 1).any():
        return None
    ages = pd.Series(rows.lower).groupby(index)
    if (rows.lower < ages.transform("max"))[running].any():
        return None
    steps = ages.diff().dropna()
    is_ordered = (steps >= 0).all() or (steps <= 0).all()
    # Lots sorted by age are ordered too, but they do not each end with one running unit.
    ends = (running & (np.bincount(index)[index] > 1)).sum()
    has_ends = ends >= (2 if is_serial else 3) and running.sum() > 0.6 * len(texts)
    is_sorted = (np.diff(rows.lower) >= 0).all() or (np.diff(rows.lower) <= 0).all()
    is_label = column.glance is None or column.counts is not None
    has_short_runs = is_ordered and not is_sorted and len(texts) >= 5 and 1 <= len(steps) / len(texts) < 6
    is_unnamed = is_label and not (is_descriptive(column.name) or is_group_name(column.name))
    if not (has_ends or (is_serial and is_ordered) or (is_unnamed and has_short_runs)):
        return None
    return Ambiguity(
        bool(is_serial and has_ends and is_ordered),
        "repeats with rising ages, as in a log of repairs, but each row would be fitted as a new unit",
        "If repairs leave a machine as old as it was, add a column named entry, with its age in its previous "
        "row (0 at first). If they make it new, give the times between its rows.",
    )


def check_groups(table: Table, by: Column, rows: LifeRows, has_events: bool) -> None:
    """Groups must be known before units fail. A mode fitted alone loses the units that outlived it."""
    index, texts = by.distinct
    group = rows.of(index)
    running, failed = (np.bincount(group, x, len(texts)) > 0 for x in (rows.is_running, ~rows.is_running))
    if len(texts) < 2 or (running & failed).any():
        return
    is_cause = is_cause_name(by.name)
    # With no events, the group that is named for running units was read as failed.
    names = [text for text, runs in zip(texts, running, strict=True) if runs or not has_events]
    codes = {
        code
        for code in map(code_of, names)
        if says_running(code) and (len(code) > 1 or is_cause and code == "0")
    }
    is_condition = (is_descriptive(by.name) or is_group_name(by.name)) and not is_cause
    # At the mildest stress of a test every unit may well be running, and a treatment may be None.
    is_named = codes if has_events or not is_condition else codes - {"none", "no"}
    if not (is_cause or is_named or (running.sum() == 1 and not is_condition)):
        return
    text = (
        f"{by.label} seems to say how each unit ended, so --by fits each kind of failure without the units "
        f"that had not failed that way, and makes lives too short. Give {by.flag('mode')} in place of --by."
    )
    if is_cause and (codes or running.any()):
        raise InputError(text)
    table.warnings.append(text)


def check_end_of_test(table: Table, rows: LifeRows, strata: np.ndarray) -> None:
    """Where nothing marks events, a heap of units at the largest time probably outlived the test."""
    counts = np.ones_like(rows.lower) if rows.count is None else rows.count
    parts = [strata >= 0, *(strata == at for at in range(strata.max() + 1) if 0 < strata.max() < _MOST_TESTS)]
    for part in parts:
        ages, index = np.unique(rows.lower[part], return_inverse=True)
        *earlier, last = np.bincount(index, counts[part])
        # Rounded times tie too, but less and less towards the largest.
        stands_out = last > max(earlier, default=0) or last >= max(5, 3 * np.mean(earlier[-3:]))
        is_round = ages[-1] % 10 == 0
        if stands_out and last >= (2 if is_round else 3):
            table.warnings.append(
                f"{last:,.12g} of {counts[part].sum():,.12g} units{'' if part.all() else ' in one group'} "
                f"share the largest time, {ages[-1]:.12g}, and count as failed. If the test ended then, give "
                f"--censor-at {ages[-1]:.12g}, or a column of events if groups ended at different times. "
                "If they did fail, --all-failed says so."
            )
            return
