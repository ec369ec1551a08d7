"""Judges of unused columns that may hold ages: a bound, an age at entry, or the very values to fit."""

import re

import numpy as np

from weibull_jax.files.ambiguous.unused import Ambiguity, UnusedColumn
from weibull_jax.files.cells import starts_as_number, words
from weibull_jax.files.names import is_descriptive, role_of
from weibull_jax.files.units import UNITS, is_measurement

_ENTRY_NAME = re.compile(
    r"^(age at |t ?)?(start|entered|truncated)( age| time| hours)?$|^(delayed|late) entry|trunc|^tl$"
    r"|^(age|hours|time|cycles|miles|mileage) (at|on) (entry|enrol)"
)
_BOUND_NAME = re.compile(r"\b(t ?\d|time ?\d|from|begin|start|end|stop|lower|upper|left|right|entry)\b")
_DURATION_NAME = re.compile(r"time|\b(dur|follow|fu\b|surv|tenure|stop|end\b|exit|tte\b|os\b)")
_RANGE = re.compile(r"[\d.,]+ *([-–]|to) *[\d.,]+")
_HOURS_IN_A_YEAR = range(8760, 8785)


def of_values(unused: UnusedColumn) -> Ambiguity | None:
    """Suspect a frequency table: hours beside wind speeds say how long each blew, and are no lifetimes."""
    column, name, time = unused.column, unused.name, unused.roles.used.get("time")
    if time is None or time.glance is None or role_of(time.name) != "time" or len(time.cells) < 3:
        return None
    if unused.has_events or is_descriptive(name) or not starts_as_number(column.cells[0]):
        return None
    is_measured = is_measurement(name, column.unit) and "rpm" not in column.name.lower()
    is_wind = is_measured and bool(re.search(r"wind|speed|velocity", name) or "/" in column.unit)
    fills_a_year = round(np.nansum(time.glance)) in _HOURS_IN_A_YEAR
    slopes = np.sign(np.diff(time.glance))
    has_one_peak = slopes[0] > 0 > slopes[-1] and (np.diff(slopes[slopes != 0]) <= 0).all()
    is_histogram = has_one_peak and (is_measured or len(slopes) > 4)
    has_ranges = _RANGE.fullmatch(str(column.cells[1])) and len(column.distinct[1]) == len(column.cells)
    if (column.is_monotone or has_ranges) and (is_wind or fills_a_year or is_histogram):
        return Ambiguity(
            is_measured or fills_a_year or not column.is_numbering,
            f"may hold the values of a frequency table, and {time.label} how often each occurred",
            f"If so, give {column.flag('time')} {time.flag('count')}.",
        )
    if is_wind or "strength" in name:
        advice = f"If so, give {column.flag('time')}."
        return Ambiguity(False, f"may hold the values to fit, not {time.label}", advice)
    return None


def of_follow_up(unused: UnusedColumn) -> Ambiguity | None:
    """Beside another column of durations, "age" is as likely a covariate as the time."""
    column, time = unused.column, unused.roles.used.get("time")
    if time is None or "age" not in words(time.name) or column.glance is None or column.is_numbering:
        return None
    is_duration = _DURATION_NAME.search(unused.name) or column.unit.lower() in UNITS
    is_year = 1900 < np.nanmin(column.glance) <= np.nanmax(column.glance) < 2100
    if not is_duration or is_year or len(column.distinct[1]) < 3 or _ENTRY_NAME.search(unused.name):
        return None
    advice = f"If so, give {column.flag('time')}; {time.terms_flag} then fits the effect of age."
    return Ambiguity(False, f"may hold the times, and {time.label} a covariate", advice)


def of_truncation(unused: UnusedColumn) -> Ambiguity | None:
    by_name = re.search(r"(right|upper) trunc|trunc\w* (right|upper)|^tr$", unused.name)
    by_code = "trunc" in unused.name and "right" in unused.codes
    if by_code or (by_name and unused.column.glance is not None):
        return Ambiguity(True, "may mark right truncation", "If so, the data cannot be fitted.")
    return None


def of_bound(unused: UnusedColumn) -> Ambiguity | None:
    """Suspect ages at entry, or bounds, in a column that lies on one side of the time in every row."""
    column, name, roles = unused.column, unused.name, unused.roles
    values, ages, time = column.glance, roles.ages[-1].glance, roles.used.get("time")
    if values is None or not np.nan_to_num(values).any() or roles.stack:
        return None
    earlier = f"If they are ages at which units came under observation, give {column.flag('entry')}."
    if time:
        bounds = f"{column.flag('lower')} {time.flag('upper')}"
        earlier += f" If each starts an interval in which the unit failed, give {bounds}."
    if _ENTRY_NAME.search(name) and "entry" not in roles.used:
        return Ambiguity(True, "may hold earlier ages", earlier)
    if ages is None or column.is_numbering or is_descriptive(name) or is_measurement(name, column.unit):
        return None
    values, ages = (x[~np.isnan(values + ages) & (ages > 0)] for x in (values, ages))
    if (values == ages).all():
        return None
    is_named = _BOUND_NAME.search(name) or (column.unit and column.unit == roles.ages[-1].unit)
    if (values >= 0).all() and (values <= ages).all() and "entry" not in roles.used:
        # Any small measurement lies below every age. Entry ages exceed the ages in other rows.
        overlap = np.searchsorted(np.sort(ages), values).mean() / len(ages)
        if is_named or (overlap > 0.1 and len(ages) > 4):
            return Ambiguity(False, "may hold earlier ages", earlier)
    elif (values >= ages).all() and time and is_named and not unused.has_events:
        bounds = f"{time.flag('lower')} {column.flag('upper')}"
        return Ambiguity(False, "may end an interval in which the unit failed", f"If so, give {bounds}.")
    return None
