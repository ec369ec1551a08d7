"""Find the column of events. If several may hold them, they must agree on which units are still running."""

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.columns.event_codes import (
    ANSWERS,
    WORDS,
    Kind,
    code_of,
    first_codes,
    read_events,
    words_in,
)
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.names import EVENT_ROLES, role_of
from weibull_jax.files.options import Options
from weibull_jax.files.tables.table import Column, Table


def find_events(
    table: Table, roles: Roles, options: Options, *, needed: bool
) -> tuple[np.ndarray | None, str]:
    """Return each row's `Kind` and a key to the codes, or None if no column says.

    Events are not `needed` when the times themselves show which units are still running.
    """
    if options.all_failed:
        _check_all_failed(table, roles)
        return None, ""
    explained = bool(options.failed_codes or options.pairs("code"))
    for role in ("event", "censored"):
        if column := roles.used.get(role):
            if role == "event" and role_of(column.name) == "censored" and not explained:
                raise InputError(
                    f"{column.label} is the opposite of an event. Give it as --censored, or add --failed."
                )
            return read_events(table, column, role, options)

    candidates = roles.usually("event", "censored")
    vague = roles.usually("status", "outcome", "censor")
    # "State" may hold Texas and "Result" a measurement: they count only if their cells agree.
    candidates += [column for column in vague if _shows_events(column)]
    if explained or not candidates:
        candidates = roles.usually(*EVENT_ROLES) if needed or explained else []
    candidates = [column for column in candidates if any(map(code_of, column.distinct[1]))] or candidates
    if not candidates:
        if explained:
            flag = "--failed" if options.failed_codes else "--code"
            raise InputError(f"{flag} needs a column of events. Name it with --event COLUMN.")
        return None, ""
    if len(candidates) > 1 and explained:
        both = f"{candidates[0].label} and {candidates[1].label}"
        raise InputError(f"both {both} may hold events. Choose with --event COLUMN.")
    readings = {column: _read(table, column, options) for column in candidates}
    # Of columns that agree on what failed, one that also tells left and interval censoring says the most.
    best = max(candidates, key=lambda column: readings[column][0].max() > Kind.RIGHT)
    kinds, key = readings.pop(best)
    for other, (others, _) in readings.items():
        table.refuse(
            (others == Kind.RIGHT) != (kinds == Kind.RIGHT),
            f"{best.label} and {other.label} disagree. If they count units, give "
            f"--tally failed=COLUMN --tally right=COLUMN. Otherwise choose with --event COLUMN or "
            "--censored COLUMN.",
        )
    roles.assign("censored" if role_of(best.name) == "censored" else "event", best)
    return kinds, key


def _read(table: Table, column: Column, options: Options) -> tuple[np.ndarray, str]:
    return read_events(table, column, str(role_of(column.name)), options)


def _shows_events(column: Column) -> bool:
    """Whether the column has a word such as "failed", or only codes that are plain under its name."""
    codes = first_codes(column)
    known = WORDS.keys() | (ANSWERS.keys() if role_of(column.name) == "status" else set())
    if codes <= words_in(column).keys() or {""} != codes <= {"", *known}:
        return True
    return any(len(code) > 1 for code in codes & WORDS.keys())


def _check_all_failed(table: Table, roles: Roles) -> None:
    for column in roles.usually(*EVENT_ROLES):
        try:
            kinds, _ = _read(table, column, Options())
        except InputError:
            continue
        problem = f"{column.label} says censored, against --all-failed. To overrule it, add --ignore COLUMN."
        table.refuse(kinds != Kind.FAILED, problem)
