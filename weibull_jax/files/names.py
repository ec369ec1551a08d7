"""What a column probably holds, judged by its name alone.

A name is split into words, and *fillers* such as "at" or "of" are dropped before the rest is looked up.
`role_of` and `tally_of` know the names that are sure enough to choose a column by. The `is_..._name` tests
are looser: they mostly raise a doubt or settle one.
"""

import re
from functools import lru_cache

from weibull_jax.files.cells import BRACKETS, folded, plain_name, words
from weibull_jax.files.units import MULTIPLIER, UNITS, is_measurement


def _phrases(text: str) -> list[str]:
    return [phrase.strip() for phrase in text.split(",")]


# Alone, these more often name a part of a date, or a minimum, than a lifetime.
_UNITS_THAT_NAME_NO_COLUMN = set(
    _phrases("h, min, s, sec, second, minute, hour, ms, d, day, week, mo, month, y, yr, year, mi, rev")
)
_TIME_WORDS = set(
    _phrases(
        "time, times, life, lives, lifetime, lifetimes, lifespan, age, duration, ttf, runtime, "
        "mileage, distance, exit, futime"
    )
)
_TIME_FILLERS = set(
    _phrases(
        "to, at, in, of, on, or, until, failure, failures, fail, event, operating, operation, "
        "running, run, service, "
        "survival, test, observed, number, count, fatigue, breakdown, suspension, total"
    )
)
_BOUND_FILLERS = set(_phrases("time, age, bound, limit, at, of, in, interval"))
_ENDS = set(_phrases("lower, upper, left, right, from, start, end, interval, begin, finish, stop"))
_EVENT_FILLERS = set(_phrases("is, has, was, flag, indicator, code, unit"))

# "status", "outcome" and "censor" hold events too, but say less about them than "event" and "censored" do.
_NAMES = {
    "event": "event, events, failed, failure, failures, fail, dead, death, died, observed, event observed, "
    "event status, failure status, f s, f or s, state f or s",
    "status": "status, state",
    "outcome": "outcome, result, condition, event type",
    "censored": "censored, right censored, suspended, suspension, suspensions, survived, still running",
    "censor": "censor, cens, censoring, cnsr, censor status, censoring status, censoring type, censor type",
    "count": "count, counts, quantity, qty, freq, frequency, number of units, no of units, "
    "num units, n units, "
    "unit count, number in state",
    "time": "t, state end time",
    "entry": "entry, truncation, left truncation",
    "lower": "lower, left, last inspected",
    "upper": "upper, right",
}
_ROLE_OF_NAME = {name: role for role, names in _NAMES.items() for name in _phrases(names)}
EVENT_ROLES = ("event", "censored", "status", "outcome", "censor")

# What a column counts in a table with a row for each age.
_TALLIES = {
    "failed": "failed, failure, failures, fail, fails, failing, event, events, death, deaths, dead, died, "
    "cracked, broken, defective, defectives",
    "claims": "claims, returns, returned, warranty claims, warranty returns",
    "right": "suspended, suspension, suspensions, susp, censored, censor, right censored, withdrawn, "
    "withdrawals, removed, removals",
    "survivors": "survived, surviving, survivors, running, working, alive, unfailed, not failed, passed, ok, "
    "good, remaining, uncracked, not cracked",
    "at-risk": "at risk, risk, atrisk, entering",
    "inspected": "inspected, tested, examined, checked, sampled",
}
_TALLY_OF_NAME = {name: tally for tally, names in _TALLIES.items() for name in _phrases(names)}
_TALLY_FILLERS = set(_phrases("n, no, nr, num, number, of, units, items, parts, count, qty, quantity, still"))
_COUNT_NAME = re.compile(
    r"^(n|num|number|units|weights?|wts?|w|amount|total|sample size|multiplicity|occurrences|observations"
    r"|cases|percent|percentage|proportion|probability)$"
    r"|\b(counts?|qty|quantity|freq|frequency|(number|no|num|n) (of|failed))\b"
    r"|^(n|no|nr|num|number|total) ?(events|units|items|parts|obs|cases|failures|samples)$"
    r"|^(of )?(units\b|(specimens|samples|parts|items|pieces)( in | on |$))|^group size$|^w i$"
    r"|\b(case|sampl\w+|survey|row|obs) (weights?|wts?)$"
)
_DESCRIPTIVE = re.compile(
    r"\b(group|batch|lot|id|serial|name|site|location|plant|line|operator|supplier|vendor|model|material|design"
    r"|machine|rig|product|part|sex|gender|treatment|arm|date|temp|temperature|voltage|load|stress"
    r"|note|comment|remark|description|unit|sample|specimen|side|position|row|rank|index|sn)s?\b"
)

_CAUSE = re.compile(
    r"\b(mode|cause|reason|fault|defect|mechanism|symptom|problem|replaced|repaired|fail\w*)s?\b"
)
_GROUP = re.compile(
    r"\b(group|supplier|vendor|manufacturer|maker|brand|batch|lot|design|material|treatment|variant)s?\b"
)
_SERIAL = re.compile(
    r"\b(serial|id|s ?n|vin|tag|asset)\b"
    r"|^(unit|machine|system|equipment|vehicle|engine|device|item|subject|patient)( (no|nr|number|name))?$"
)
# Names for the two ends of a span. All but the first three of each more often mean entry and exit.
STARTS = ("start", "begin", "from", "tstart", "entry", "t0", "time1")
STOPS = ("end", "finish", "to", "stop", "tstop", "tend", "t1", "time2")
USUAL_BOUNDS = {*STARTS[:3], *STOPS[:3]}


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """Return what a column of this name usually holds, if anything."""
    parts = words(MULTIPLIER.sub(" ", name.replace("_", " ")))
    if role := _ROLE_OF_NAME.get(" ".join(parts)):
        return None if role == "count" and "hz" in folded(name) else role
    role = _ROLE_OF_NAME.get(" ".join(part for part in parts if part not in _EVENT_FILLERS))
    if role in EVENT_ROLES:
        return role
    role = _ROLE_OF_NAME.get(" ".join(p for p in parts if p not in _BOUND_FILLERS and p not in UNITS))
    if role in ("entry", "lower", "upper"):
        return role
    core = [part for part in parts if part not in _TIME_FILLERS]
    is_time = all(part in _TIME_WORDS or part in UNITS for part in core)
    return "time" if is_time and set(core) - _UNITS_THAT_NAME_NO_COLUMN else None


def tally_of(name: str, *, of_times: bool = False) -> str | None:
    """Return which units a column of this name counts, or with `of_times`, whose ages it lists."""
    fillers = {*_TIME_WORDS, *UNITS, "to", "at", "of", "data", "still"} if of_times else _TALLY_FILLERS
    core = " ".join(part for part in words(name) if part not in fillers)
    return "right" if of_times and core == "censoring" else _TALLY_OF_NAME.get(core)


def is_count_name(name: str) -> bool:
    """Whether the name suggests numbers of units or weights, though too vaguely to be taken at its word."""
    return bool(_COUNT_NAME.search(plain_name(name)))


def is_descriptive(name: str) -> bool:
    """Whether the name is that of a label or a condition of the test, which leaves the lifetimes alone."""
    return bool(_DESCRIPTIVE.search(plain_name(name)))


def is_cause_name(name: str) -> bool:
    """Whether the name is that of a mode or a cause of failure."""
    return bool(_CAUSE.search(plain_name(name)))


def is_group_name(name: str) -> bool:
    """Whether the name is that of groups which a user may want to compare."""
    return bool(_GROUP.search(plain_name(name)))


def is_serial_name(name: str) -> bool:
    """Whether the name is that of a label for one unit."""
    return bool(_SERIAL.search(plain_name(name))) and not is_group_name(name)


@lru_cache(maxsize=4096)
def span_end(name: str) -> str:
    """Return "start" for "Start time (h)", and so on: the name without its words for an age."""
    fillers = {*_BOUND_FILLERS, *_TIME_WORDS, *UNITS, "t"}
    return " ".join(part for part in words(name) if part not in fillers)


def quantity_of(name: str, unit: str) -> tuple[str, bool]:
    """Return what to call the values in a column, and whether they are ages."""
    parts = [part for part in words(name) if part not in _ENDS]
    is_plain = role_of(name) or tally_of(name, of_times=True) or _TIME_WORDS & set(parts)
    if is_plain or span_end(name) in STOPS or set(parts) <= UNITS.keys():
        return ("Value", False) if is_measurement("", unit) else ("Age", True)
    label = " ".join(word for word in re.split(r"[ _]+", BRACKETS.sub("", name)) if word.lower() not in _ENDS)
    label = label.strip().removesuffix(" " + unit.replace("/", " ")).removesuffix(" " + unit).strip(" ,")
    return label or "Value", not is_measurement(name, unit)


def matches(name: str, wanted: str) -> bool:
    """Whether the user means this column: case and spacing are free, and the unit may be left out."""
    return folded(name) == folded(wanted) or (
        not BRACKETS.search(wanted) and bool(words(wanted)) and words(name) == words(wanted)
    )
