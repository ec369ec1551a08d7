"""Unused columns that would change the answer if they held what they seem to."""

import re

from weibull_jax.errors import InputError
from weibull_jax.files.cells import is_number, listed, quoted
from weibull_jax.files.columns.event_codes import ANSWERS, WORDS, code_of
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.names import UNITS, folded, words
from weibull_jax.files.tables.table import Column, Table

_EVENT_NAME = re.compile(
    r"\b(status|state|event|fail|cens|susp|surviv|alive|dead|running|remov|run ?out|delta\b)"
)
_EVENT_TEXT = re.compile(
    r"\b(censor|suspen|surviv|still (running|working)|(no|not|did not) fail|run ?out|unfailed)"
)
_DESCRIPTIVE_NAME = re.compile(
    r"\b(group|batch|lot|id|serial|name|site|location|plant|line|operator|supplier|vendor|model|material|design"
    r"|machine|rig|product|part|sex|gender|treatment|arm|date|temp|temperature|voltage|load|stress"
    r"|note|comment|remark|description|unit|sample|specimen)s?\b"
)
_COUNT_NAME = re.compile(
    r"^(n|num|number|units|weights?|wt|w|amount)$|\b(count|qty|quantity|(number|no|num|n) (of|failed))\b"
)
_ENTRY_NAME = re.compile(
    r"^(age at |t ?)?(start|entered|truncated)( age| time| hours)?$|^(delayed|late) entry"
)
_LIMIT = 1000  # distinct values; a column of codes has few


def refuse_possible_events(table: Table, roles: Roles) -> None:
    """With no column of events every unit counts as failed, which must not happen by oversight."""
    for column in roles.free:
        if _may_hold_events(column, table.rows):
            raise InputError(
                f"{column.label} may hold events ({_values(column)}), "
                "but was not understood. Give --event COLUMN "
                "or --censored COLUMN (with --failed VALUE for codes of your own), or --all-failed if every "
                "unit failed."
            )


def refuse_possible_counts(roles: Roles) -> None:
    for column in roles.free:
        if _COUNT_NAME.search(" ".join(words(column.name))) and not column.unit and _may_hold_counts(column):
            raise InputError(
                f"{column.label} may hold the number of units in each row ({_values(column)}). "
                "Give --count COLUMN if it does, or --ignore COLUMN."
            )


def refuse_possible_entry(roles: Roles) -> None:
    for column in roles.free:
        name, texts = " ".join(words(column.name)), column.distinct[1][:_LIMIT]
        if _ENTRY_NAME.search(name) and all(map(is_number, filter(None, texts))) and set(texts) - {"", "0"}:
            raise InputError(
                f"{column.label} may hold the ages at which units came under observation "
                f"({_values(column)}). "
                "Give --entry COLUMN if it does, --lower COLUMN if it starts an interval, or --ignore COLUMN."
            )


def refuse_other_censoring(roles: Roles) -> None:
    """Left and interval censoring are read from bounds only, never from a flag beside a time."""
    for column in roles.free:
        if re.search(r"\b(left|interval) cens", " ".join(words(column.name))):
            raise InputError(
                f"{column.label} marks censoring that one time cannot express. Use the columns lower,upper, "
                "or give --ignore COLUMN."
            )


def unit_in_column(roles: Roles) -> str:
    """Return the unit of time that a column named "unit" gives to every row, or ""."""
    for column in roles.free:
        if {"unit", "units", "uom"} & set(words(column.name)):
            texts = [text for text in column.distinct[1][:_LIMIT] if text]
            units = {UNITS.get(folded(text)) for text in texts}
            if None in units or not units:
                continue
            if len(units) > 1:
                raise InputError(
                    f"{column.label} holds several units ({_values(column)}). Convert the times to one unit, "
                    "or give --ignore COLUMN."
                )
            return texts[0]
    return ""


def _may_hold_events(column: Column, rows: int) -> bool:
    codes = {code_of(text) for text in column.distinct[1][:_LIMIT]}
    name = " ".join(words(column.name))
    if codes == {""}:
        return False
    if _EVENT_NAME.search(name) or any(map(_EVENT_TEXT.search, codes)):
        return True
    if any(len(code) > 1 and code in WORDS for code in codes) or {"f", "s"} <= codes <= set("fsclri"):
        return True
    if _DESCRIPTIVE_NAME.search(name):
        return False
    if any(map(is_number, codes)):
        has_modes = "0" in codes and codes <= set("012345") and len(codes) < rows  # 0 is no mode of failure
        return has_modes or (codes <= {"", "-1", "0", "1", "2"} and (len(codes) < rows or "0" in codes))
    return len(codes) == 2 < rows or codes - {""} <= ANSWERS.keys() | set("fsrli")


def _may_hold_counts(column: Column) -> bool:
    codes = [code_of(text) for text in column.distinct[1][:_LIMIT] if text]
    if not all(re.fullmatch(r"[0-9]{1,12}|[0-9]{1,3}([,. ][0-9]{3})+", code) for code in codes) or set(
        codes
    ) <= {"1"}:
        return False
    numbering = codes == [str(number) for number in range(1, len(codes) + 1)]
    return not (numbering and len(column.distinct[1]) == len(column.cells) > 3)


def _values(column: Column) -> str:
    return listed(map(quoted, column.distinct[1][:5])) + (", ..." if len(column.distinct[1]) > 5 else "")
