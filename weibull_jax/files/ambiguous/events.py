"""Judges of unused columns that may say which units failed, or how they are censored."""

import re

import numpy as np

from weibull_jax.files.ambiguous.unused import Ambiguity, UnusedColumn
from weibull_jax.files.cells import is_number
from weibull_jax.files.columns.event_codes import ANSWERS, SIDES, WORDS, Kind, code_of, words_in
from weibull_jax.files.columns.labels import says_running
from weibull_jax.files.names import EVENT_ROLES, is_cause_name, is_count_name, is_descriptive, role_of

_EVENT_NAME = re.compile(
    r"\b(status|state|event|fail|cens|susp|surviv|alive|dead|running|remov|run ?out|delta\b)"
)
_EVENT_TEXT = re.compile(
    r"\b(censor|suspen|surviv|still (running|working)|(no|not|did not) fail|run ?out|unfailed)"
)
_INITIALS = {"l", "r", "i", "lc", "rc", "ic"}
_SUSPICION = "may hold events, but was not understood"


def of_kinds(unused: UnusedColumn) -> Ambiguity | None:
    """Suspect a column that names a kind of censoring on rows that were read as another kind."""
    column, name, rows = unused.column, unused.name, unused.rows
    if side := re.search(r"\b(left|interval) cens", name):
        index, texts = column.distinct
        marked = np.array([ANSWERS.get(code, bool(code)) for code in map(code_of, texts)])[index]
        advice = "If so, use the columns lower,upper, or see --tally for counts and --stack for ages."
        is_unread = (rows.of(marked) & ~rows.is_span).any()
        return Ambiguity(True, f"may mark {side[1]} censoring", advice) if is_unread else None
    if column.glance is not None or "trunc" in name or len(column.distinct[1]) > 20:
        return None
    known, (index, texts) = words_in(column), column.distinct
    if is_descriptive(name) and "a" in unused.codes:  # lots A, B and C
        return None
    kinds = rows.of(np.array([known.get(code_of(text), -1) for text in texts])[index])
    # Left and Right alone are as likely sides, unless Right is just where units are still running.
    are_sides = unused.codes <= {"left", "right", ""} and "cens" not in name
    if are_sides and ((kinds == Kind.RIGHT) != rows.is_running).any():
        return None
    unread = ((kinds == Kind.LEFT) & ~rows.is_span) | ((kinds == Kind.INTERVAL) & rows.is_exact)
    unread |= (kinds == Kind.RIGHT) & ~rows.is_running & (not unused.has_events)
    return Ambiguity(True, _SUSPICION, f"If so, give {column.flag('event')}.") if unread.any() else None


def of_events(unused: UnusedColumn) -> Ambiguity | None:
    """With no column of events every unit counts as failed, which must not happen by oversight."""
    column, rows = unused.column, unused.rows
    has_bounds = "time" not in unused.roles.used or rows.is_span.any()
    if unused.has_events:
        return None
    if rows.is_running.any() and not has_bounds:
        return _beside_modes(unused)
    is_strong: bool | None
    if _may_hold_events(unused):
        is_strong = _beside_bounds(unused) if has_bounds else True
    else:
        is_strong = None if has_bounds else _as_causes(unused)
    advice = (
        f"Give {column.flag('event')} if 1 or yes means failed or the codes are your own, "
        f"{column.flag('censored')} if 1 or yes means still running, {column.flag('mode')} if it names modes "
        "of failure and is 0 or empty for a running unit, or --all-failed if every unit failed."
    )
    return None if is_strong is None else Ambiguity(is_strong, _SUSPICION, advice)


def _as_causes(unused: UnusedColumn) -> bool | None:
    """Suspect modes of failure, with a code for none. Return whether strongly, or None if not at all."""
    column, codes = unused.column, unused.codes
    running = set(filter(says_running, codes)) - {"c", "s"}  # these are as likely labels
    if not running or running == codes or column.is_numbering:
        return None
    if column.glance is not None and (column.counts is None or column.unit) and "-1" not in codes:
        return None
    if is_cause_name(column.name):
        return True
    are_codes = "code" in unused.name.split() or len(codes) <= min(20, 0.7 * len(column.cells))
    return False if are_codes and not (is_descriptive(column.name) or is_count_name(column.name)) else None


def _beside_modes(unused: UnusedColumn) -> Ambiguity | None:
    """If the modes gave the events, a failure of unknown mode passed for a running unit."""
    column, index = unused.column, unused.column.distinct[0]
    if "mode" not in unused.roles.used or unused.rows.source is not None:
        return None
    if len(unused.codes) != 2 or not _may_hold_events(unused):
        return None
    on_running, on_failed = (
        set(index[which].tolist()) for which in (unused.rows.is_running, ~unused.rows.is_running)
    )
    advice = f"If so, give {column.flag('event')} or {column.flag('censored')}."
    return Ambiguity(False, _SUSPICION, advice) if len(on_failed) == 1 < len(on_running) else None


def _beside_bounds(unused: UnusedColumn) -> bool | None:
    """Return whether the ambiguity is strong, or None if the bounds leave the codes nothing to say."""
    column, rows, codes = unused.column, unused.rows, unused.codes
    index, texts = column.distinct
    on_exact = {code_of(texts[at]) for at in np.unique(rows.of(index)[rows.is_exact])}
    has_running = rows.is_running.any()
    tells_kinds = "-1" in codes or len(codes & _INITIALS) > 1
    is_named = role_of(column.name) in EVENT_ROLES or "cens" in unused.name
    if not on_exact:
        return False if is_named and codes == {"0", "1"} and not has_running else None
    if set(map(words_in(column).get, on_exact)) == {Kind.FAILED}:
        return None
    if has_running and (len(on_exact) == 1 or not (is_named or tells_kinds)):
        return None
    return tells_kinds or (is_named and len(codes) > 1 and not has_running)


def _may_hold_events(unused: UnusedColumn) -> bool:
    column, name = unused.column, unused.name
    if column.glance is not None and len(np.unique(column.glance)) > 8 and not _EVENT_NAME.search(name):
        return False
    codes, rows = unused.codes, len(column.cells)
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
    return len(codes) == 2 < rows or codes <= {"", "f", "s", "e", *ANSWERS, *SIDES, *_INITIALS}
