"""Unused columns that would change the answer if they held what they seem to.

Each is judged by its name and its cells against the rows as they were read. A strong doubt is a refusal,
and a slight one a warning.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.cells import is_number, listed, quoted, starts_as_number, words
from weibull_jax.files.columns.event_codes import ANSWERS, SIDES, WORDS, Kind, code_of, words_in
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.columns.rows import Rows
from weibull_jax.files.columns.tallies import ambiguous_table, may_count_units
from weibull_jax.files.names import EVENT_ROLES, is_count_name, is_descriptive, role_of, tally_of
from weibull_jax.files.options import Options
from weibull_jax.files.tables.table import Column, Table, glanced
from weibull_jax.files.units import COUNT_UNITS, is_measurement, is_unit

_EVENT_NAME = re.compile(
    r"\b(status|state|event|fail|cens|susp|surviv|alive|dead|running|remov|run ?out|delta\b)"
)
_EVENT_TEXT = re.compile(
    r"\b(censor|suspen|surviv|still (running|working)|(no|not|did not) fail|run ?out|unfailed)"
)
_ENTRY_NAME = re.compile(
    r"^(age at |t ?)?(start|entered|truncated)( age| time| hours)?$|^(delayed|late) entry|trunc|^tl$"
    r"|^(age|hours|time|cycles|miles|mileage) (at|on) (entry|enrol)"
)
_BOUND_NAME = re.compile(r"\b(t ?\d|time ?\d|from|begin|start|end|stop|lower|upper|left|right|entry)\b")
_LIMIT = 1000  # distinct values; a column of codes has few


class Doubt(NamedTuple):
    is_strong: bool
    suspicion: str  # follows the column's name
    advice: str


class _Case(NamedTuple):
    """An unused column, beside what was read."""

    column: Column
    name: str
    roles: Roles
    rows: Rows
    has_events: bool  # whether a column or a flag says which units failed


def weigh_leftovers(table: Table, roles: Roles, rows: Rows, options: Options) -> None:
    """Raise the first strong doubt, or add the slight ones to the table's warnings."""
    has_events = bool(options.all_failed or roles.used.keys() & {"event", "censored"} or roles.stack)
    has_events |= len(roles.tally) > 1
    cases = [_Case(column, " ".join(words(column.name)), roles, rows, has_events) for column in roles.free]
    judges = [_of_truncation, _of_other_kinds, _of_table, _of_events, _of_bound, _of_count]
    if "time" not in options.named:
        judges.insert(0, _of_values)
    warnings: dict[Column, str] = {}
    for judge in judges:
        for case in cases:
            for doubt in judge(case):
                column = case.column
                text = f"{column.label} ({_values(column)}) {doubt.suspicion}. {doubt.advice}"
                if doubt.is_strong:
                    raise InputError(f"{text} If not, give {column.flag('ignore')}.")
                warnings.setdefault(
                    column, f"The unused column {text} If not, {column.flag('ignore')} says so."
                )
    table.warnings += warnings.values()


def _of_values(case: _Case) -> Iterator[Doubt]:
    """Hours beside wind speeds say how often each speed blew, and are no lifetimes."""
    column, time = case.column, case.roles.used.get("time")
    if time is None or time.glance is None or role_of(time.name) != "time" or len(time.cells) < 3:
        return
    if case.has_events or is_descriptive(column.name) or not starts_as_number(column.cells[0]):
        return
    is_measured = is_measurement(column.name, column.unit) and "rpm" not in column.name.lower()
    is_wind = is_measured and bool(re.search(r"wind|speed|velocity", case.name) or "/" in column.unit)
    fills_a_year = 8760 <= round(np.nansum(time.glance)) <= 8784
    slopes = np.sign(np.diff(time.glance))
    has_one_peak = slopes[0] > 0 > slopes[-1] and (np.diff(slopes[slopes != 0]) <= 0).all()
    is_histogram = has_one_peak and (is_measured or len(slopes) > 4)
    if (_rises(column.glance) or _has_ranges(column)) and (is_wind or fills_a_year or is_histogram):
        yield Doubt(
            is_measured or fills_a_year or not column.is_numbering,
            f"may hold the values of a frequency table, and {time.label} how often each occurred",
            f"If so, give {column.flag('time')} {time.flag('count')}.",
        )
    elif is_wind or "strength" in case.name:
        yield Doubt(
            False, f"may hold the values to fit, not {time.label}", f"If so, give {column.flag('time')}."
        )


def _of_truncation(case: _Case) -> Iterator[Doubt]:
    column = case.column
    by_name = re.search(r"(right|upper) trunc|trunc\w* (right|upper)|^tr$", case.name)
    if (by_name and column.glance is not None) or ("trunc" in case.name and "right" in _codes(column)):
        yield Doubt(
            True, "may mark right truncation", "If so, the data cannot be fitted: only late entry can."
        )


def _of_other_kinds(case: _Case) -> Iterator[Doubt]:
    """Codes for left and interval censoring, on rows that were read as exact or still running."""
    column, rows = case.column, case.rows
    if side := re.search(r"\b(left|interval) cens", case.name):
        index, texts = column.distinct
        marked = np.array([ANSWERS.get(code, bool(code)) for code in map(code_of, texts)])[index]
        if (rows.of(marked) & ~rows.is_span).any():
            advice = "If so, use the columns lower,upper, or see --tally for counts and --stack for ages."
            yield Doubt(True, f"may mark {side[1]} censoring", advice)
    elif column.glance is None and "trunc" not in case.name and len(column.distinct[1]) <= 20:
        known, (index, texts) = words_in(column), column.distinct
        kinds = rows.of(np.array([known.get(code_of(text), -1) for text in texts])[index])
        # Left and Right alone are as likely sides, unless Right is just where units are still running.
        are_sides = _codes(column) <= {"left", "right", ""} and "cens" not in case.name
        if are_sides and ((kinds == Kind.RIGHT) != rows.is_running).any():
            return
        unread = ((kinds == Kind.LEFT) & ~rows.is_span) | ((kinds == Kind.INTERVAL) & rows.is_exact)
        if unread.any() or (not case.has_events and ((kinds == Kind.RIGHT) & ~rows.is_running).any()):
            yield Doubt(
                True, "may hold events, but was not understood", f"If so, give {column.flag('event')}."
            )


def _of_table(case: _Case) -> Iterator[Doubt]:
    """Two columns of counts and no events: one may count the failures among the other."""
    column, roles = case.column, case.roles
    if case.has_events or case.rows.is_running.any() or column.counts is None:
        return
    if re.search(r"\b(cum\w*|total|to date)\b", case.name) and re.search(
        r"fail|claim|death|event", case.name
    ):
        if case.rows.count is None:
            advice = (
                "If so, list the new failures at each age under failed, and the survivors under suspended."
            )
            yield Doubt(not column.is_numbering, "may be a running total of failures", advice)
        return
    if tally_of(column.name) == "right" and column.counts.max() > 1 and case.rows.count is None:
        advice = f"If so, and each row is one failure, give {column.flag('tally', 'right')}."
        yield Doubt(True, "may count the units withdrawn at each age", advice)
    used = [roles.used["count"]] if "count" in roles.used else [other for _, other in roles.tally]
    for other in used or filter(may_count_units, roles.free):
        if other is column or other.counts is None or not may_count_units(column):
            continue
        if np.array_equal(np.cumsum(other.counts), column.counts) or np.array_equal(
            other.counts, column.counts
        ):
            continue
        is_named = is_count_name(column.name) or tally_of(column.name)
        if used and is_named and (roles.tally or tally_of(other.name)):
            raise ambiguous_table(roles, other, column)
        if (column.counts <= other.counts).all() and column.counts.max() > 1 and np.ptp(column.counts):
            if used or is_count_name(other.name) or tally_of(other.name) or _is_table(case.rows):
                raise ambiguous_table(roles, column, other)
        elif used and (column.counts >= other.counts).all():
            advice = (
                f"If so, give {other.flag('tally', 'failed')} and --tally KIND=COLUMN for it (see --help)."
            )
            yield Doubt(False, "may count units that did not all fail", advice)


def _of_events(case: _Case) -> Iterator[Doubt]:
    """With no column of events every unit counts as failed, which must not happen by oversight."""
    column, rows = case.column, case.rows
    has_running = rows.is_running.any()
    has_bounds = "time" not in case.roles.used or rows.is_span.any()
    if case.has_events or (has_running and not has_bounds) or not _may_hold_events(column, case.name):
        return
    is_strong = not has_bounds
    if has_bounds:  # they tell the kinds themselves, unless equal bounds stand for more than one
        on_exact = np.unique(rows.of(column.distinct[0])[rows.is_exact])
        is_named = role_of(column.name) in EVENT_ROLES or "cens" in case.name or "-1" in _codes(column)
        if not on_exact.size or has_running and (on_exact.size == 1 or not is_named):
            return
        if all(words_in(column).get(code_of(column.distinct[1][at])) == Kind.FAILED for at in on_exact):
            return
        is_strong = is_named and (on_exact.size > 1 or len(_codes(column)) > 1) and not has_running
        is_strong |= "-1" in _codes(column) or len(_codes(column) & {"l", "r", "i", "lc", "rc", "ic"}) > 1
    yield Doubt(
        is_strong,
        "may hold events, but was not understood",
        f"Give {column.flag('event')} if 1 or yes means failed or the codes are your own, "
        f"{column.flag('censored')} if 1 or yes means still running, or --all-failed if every unit failed.",
    )


def _of_count(case: _Case) -> Iterator[Doubt]:
    column, rows, values = case.column, case.rows, case.column.glance
    if values is None or np.nanmin(values) < 0 or "count" in case.roles.used:
        return
    is_named = is_count_name(column.name) and column.unit.lower() in COUNT_UNITS or "%" in column.name
    advice = f"If so, give {column.flag('count')}."
    if rows.source is not None:  # the layout has its counts, but this may be one more
        if tally_of(column.name) in ("failed", "claims", "right") or is_named and case.roles.stack:
            yield Doubt(
                False, "may count units too", "If so, give every such column with --tally KIND=COLUMN."
            )
        return
    suspicion = "may hold the number of units in each row"
    in_order = column.is_numbering and len(values) > 3 and _rises(values)
    if in_order or tally_of(column.name) == "at-risk" and case.has_events or _is_all_ones(column):
        return
    is_table = not case.has_events and _is_table(rows)
    if is_named and (is_table or "%" not in column.name and not re.search("^p", case.name)):
        yield Doubt(True, suspicion, advice)
    elif is_table and not column.is_numbering and np.nanstd(values) > 0 and not is_descriptive(column.name):
        if not column.unit or is_unit(column.unit) and not is_measurement("", column.unit):
            is_classes = rows.is_span.any() or is_measurement(
                case.roles.ages[0].name, case.roles.ages[0].unit
            )
            yield Doubt(bool(is_classes), suspicion, advice)
    elif (
        may_count_units(column) and np.nanmax(values) > 2 and np.ptp(values) > 0 and not role_of(column.name)
    ):
        # Rows that stand for several units seldom repeat, and are mostly single or make a short sorted list.
        bounds = np.stack([glanced(rows.lower), glanced(rows.upper)], axis=1)
        is_grouped = len(np.unique(bounds, axis=0)) > 0.8 * len(bounds)
        is_sorted = len(values) <= 100 and (np.diff(bounds[:, 0]) >= 0).all() and not _rises(values)
        if is_grouped and (is_sorted or np.mean(values == 1) >= 0.25):
            yield Doubt(False, suspicion, advice)


def _of_bound(case: _Case) -> Iterator[Doubt]:
    """Ages that lie on one side of the time in every row."""
    column, values, roles = case.column, case.column.glance, case.roles
    if values is None or not np.nan_to_num(values).any() or roles.stack:
        return
    entry = f"If they are ages at which units came under observation, give {column.flag('entry')}."
    if time := roles.used.get("time"):
        bounds = f"{column.flag('lower')} {time.flag('upper')}"
        entry += f" If each starts an interval in which the unit failed, give {bounds}."
    if _ENTRY_NAME.search(case.name) and "entry" not in roles.used:
        yield Doubt(True, "may hold earlier ages", entry)
    if column.is_numbering or is_descriptive(column.name) or is_measurement(case.name, column.unit):
        return
    if (ages := roles.ages[-1].glance) is None:
        return
    values, ages = (x[~np.isnan(values + ages) & (ages > 0)] for x in (values, ages))
    if (values == ages).all():
        return
    is_named = bool(_BOUND_NAME.search(case.name)) or "" != column.unit == roles.ages[-1].unit
    if (values >= 0).all() and (values <= ages).all() and "entry" not in roles.used:
        # Any small measurement lies below every age. Entry ages exceed the ages in other rows.
        overlap = np.searchsorted(np.sort(ages), values).mean() / len(ages)
        if is_named or (overlap > 0.1 and len(ages) > 4):
            yield Doubt(False, "may hold earlier ages", entry)
    elif (values >= ages).all() and time and is_named and not case.has_events:
        bounds = f"{time.flag('lower')} {column.flag('upper')}"
        yield Doubt(False, "may end an interval in which the unit failed", f"If so, give {bounds}.")


def _may_hold_events(column: Column, name: str) -> bool:
    if column.glance is not None and len(np.unique(column.glance)) > 8 and not _EVENT_NAME.search(name):
        return False
    codes, rows = _codes(column), len(column.cells)
    if codes == {""}:
        return False
    if _EVENT_NAME.search(name) or any(map(_EVENT_TEXT.search, codes)):
        return True
    if any(len(code) > 1 and code in WORDS for code in codes) or {"f", "s"} <= codes <= set("fsclri"):
        return True
    if is_descriptive(name):
        return False
    if any(map(is_number, codes)):
        has_modes = "0" in codes and codes <= set("012345") and len(codes) < rows  # 0 is no mode of failure
        return has_modes or (codes <= {"", "-1", "0", "1", "2"} and (len(codes) < rows or "0" in codes))
    return len(codes) == 2 < rows or codes - {""} <= {*ANSWERS, *SIDES, *"fsrli", "rc", "lc", "ic", "e"}


def _is_table(rows: Rows) -> bool:
    """Whether the rows are classes: intervals one after another, or evenly spaced values."""
    lower, upper = rows.lower, rows.upper
    if not 3 <= len(lower) <= _LIMIT or not np.isfinite(lower).all():
        return False
    order = np.argsort(lower)
    if rows.is_span.sum() >= len(lower) - 1:
        return bool((lower[order][1:] >= upper[order][:-1]).all())
    steps = np.diff(lower)
    return bool(steps[0] != 0 and np.ptp(steps) < 1e-6 * abs(steps[0]))


def _is_all_ones(column: Column) -> bool:
    return np.nanmax(np.abs(np.asarray(column.glance) - 1)) == 0 and _codes(column) <= {"1", ""}


def _rises(values: np.ndarray | None) -> bool:
    return values is not None and bool((np.diff(values) > 0).all())


def _has_ranges(column: Column) -> bool:
    is_range = re.fullmatch(r"[\d.,]+ *([-–]|to) *[\d.,]+", str(column.cells[1]))
    return bool(is_range) and len(column.distinct[1]) == len(column.cells)


def _codes(column: Column) -> set[str]:
    return {code_of(text) for text in column.distinct[1][:_LIMIT]}


def _values(column: Column) -> str:
    return listed(map(quoted, column.distinct[1][:5])) + (", ..." if len(column.distinct[1]) > 5 else "")
