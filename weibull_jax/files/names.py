"""The usual names of columns, and the unit that a name may carry."""

import re
import unicodedata
from functools import lru_cache


def _phrases(text: str) -> list[str]:
    return [phrase.strip() for phrase in text.split(",")]


_UNIT_SPELLINGS = (
    "h hr hrs hour hours, min mins minute minutes, s sec secs second seconds, ms milliseconds, d day days, "
    "wk wks week weeks, mo month months, y yr yrs year years, cycle cycles, kcycles kilocycles, "
    "mi mile miles, "
    "km kilometres kilometers, rev revs revolutions, operations, actuations, landings"
)
# Each spelling of a unit, with one spelling that stands for them all.
UNITS = {word: group.split()[0] for group in _phrases(_UNIT_SPELLINGS) for word in group.split()}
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
_EVENT_FILLERS = set(_phrases("is, has, was, flag, indicator, code, unit"))

# "status", "outcome" and "censor" hold events too, but say less about them than "event" and "censored" do.
_NAMES = {
    "event": "event, events, failed, failure, failures, fail, dead, death, died, observed, event observed, "
    "event status, failure status, f s, f or s, state f or s",
    "status": "status, state",
    "outcome": "outcome, result, condition, event type",
    "censored": "censored, right censored, suspended, suspension, suspensions, survived, still running",
    "censor": "censor, cens, censoring, cnsr, censor status, censoring status, censoring type",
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
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def folded(text: str) -> str:
    """Return the text with letter case, spacing and Unicode variants evened out."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def words(name: str) -> list[str]:
    """Return the words of a name, without what is in brackets: "FailureTime_h (raw)" has three."""
    name = _BRACKETS.sub(" ", unicodedata.normalize("NFKC", name))
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)
    name = re.sub(r"(?<=\D)\.\d$", "", name)  # pandas renames a second "time" to "time.1"
    return re.findall(r"[^\W_]+", name.casefold())


def canonical_unit(unit: str) -> str:
    """Return one spelling for "h", "hrs" and "Hours"."""
    return UNITS.get(folded(unit), folded(unit))


def unit_of(name: str) -> str:
    """Return the unit in a name such as "Time (h)", "time_days" or "Cycles to failure", or ""."""
    if bracket := _BRACKETS.search(unicodedata.normalize("NFKC", name)):
        unit = " ".join(bracket[1].split())
        return unit if unit.isprintable() else ""
    return next((word for word in words(name) if word in UNITS), "")


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """Return what a column of this name usually holds, if anything."""
    parts = words(name)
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


def matches(name: str, wanted: str) -> bool:
    """Whether the user means this column: case and spacing are free, and the unit may be left out."""
    return folded(name) == folded(wanted) or (
        not _BRACKETS.search(wanted) and bool(words(wanted)) and words(name) == words(wanted)
    )
