"""Which units failed, from the columns that say so."""

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.columns.doubts import refuse_possible_events
from weibull_jax.files.columns.event_codes import ANSWERS, WORDS, code_of, read_events
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.names import EVENT_ROLES, role_of
from weibull_jax.files.options import Options
from weibull_jax.files.tables.table import Column, Table


def find_events(
    table: Table, roles: Roles, options: Options, *, needed: bool
) -> tuple[np.ndarray | None, str]:
    """Return whether each unit failed and a key to the codes, or None if no column says.

    Events are not `needed` when the times themselves show which units are still running.
    """
    if options.all_failed:
        _check_all_failed(table, roles)
        return None, ""
    for role in ("event", "censored"):
        if column := roles.used.get(role):
            if role == "event" and role_of(column.name) == "censored" and not options.failed_codes:
                raise InputError(
                    f"{column.label} is the opposite of an event. Give it as --censored, or add --failed."
                )
            return read_events(table, column, role, options.failed_codes)

    candidates = roles.usually("event", "censored")
    vague = roles.usually("status", "outcome", "censor")
    # "State" may hold Texas and "Result" a measurement: they count only if their cells agree.
    candidates += [column for column in vague if _shows_events(column)]
    if options.failed_codes or not candidates:
        candidates = roles.usually(*EVENT_ROLES) if needed or options.failed_codes else []
    if not candidates:
        if options.failed_codes:
            raise InputError("--failed needs a column of events. Name it with --event COLUMN.")
        if needed:
            refuse_possible_events(table, roles)
        return None, ""
    first = candidates[0]
    if len(candidates) > 1 and options.failed_codes:
        raise InputError(
            f"both {first.label} and {candidates[1].label} may hold events. Choose with --event COLUMN."
        )
    failed, key = _read(table, first, options.failed_codes)
    for other in candidates[1:]:
        problem = (
            f"{first.label} and {other.label} disagree. Choose with --event COLUMN or --censored COLUMN."
        )
        table.refuse(_read(table, other, [])[0] != failed, problem)
    roles.assign("censored" if role_of(first.name) == "censored" else "event", first)
    return failed, key


def _read(table: Table, column: Column, failed: list[str]) -> tuple[np.ndarray, str]:
    return read_events(table, column, str(role_of(column.name)), failed)


def _shows_events(column: Column) -> bool:
    """Whether the column has a word such as "failed", or only codes that are plain under its name."""
    codes = {code_of(text) for text in column.distinct[1][:100]} - {""}
    known = WORDS.keys() | (ANSWERS.keys() if role_of(column.name) == "status" else set())
    return bool(codes) and (codes <= known or any(len(code) > 1 for code in codes & WORDS.keys()))


def _check_all_failed(table: Table, roles: Roles) -> None:
    for column in roles.usually(*EVENT_ROLES):
        try:
            failed, _ = _read(table, column, [])
        except InputError:
            continue
        problem = f"{column.label} says censored, against --all-failed. To overrule it, add --ignore COLUMN."
        table.refuse(~failed, problem)
