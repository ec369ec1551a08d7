"""The *tally* layout: a row for each age, and columns that count the units failed and not failed.

`MEANINGS` lists what a column can count. The column of failures needs a *partner*, which counts the other
units. The same numbers can be one *cohort* followed from row to row, or a separate batch in each row, and the
two have different likelihoods. So a tally is read without --tally only if its names and numbers leave one
meaning.
"""

import re

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.cells import folded
from weibull_jax.files.columns.event_codes import Kind
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.columns.rows import LifeRows, at_age, combinations
from weibull_jax.files.names import EVENT_ROLES, is_count_name, is_descriptive, tally_of
from weibull_jax.files.options import Options
from weibull_jax.files.tables.table import Column, Table, glanced
from weibull_jax.files.units import COUNT_UNITS

MEANINGS = {
    "failed": "failed at that age",
    "interval": "failed since the age before",
    "left": "failed at any time before that age",
    "right": "last seen working at that age",
    "total": "in a batch of their own, failed or not",
    "at-risk": "followed from row to row, and working before that row's failures",
    "remaining": "followed from row to row, and working after that row's failures",
}
_FAILURES = ("failed", "interval", "left")
_PARTNERS = ("at-risk", "inspected", "right", "survivors")  # of a column of failures, the likeliest first
_TOTALS = ("total", "at-risk", "remaining")


def find_tally(table: Table, roles: Roles, options: Options) -> None:
    """Fill `roles.tally` if names and numbers leave one meaning. Refuse a table that has several."""
    if roles.tally or options.settles_events:
        return
    columns = [c for c in table.columns if c in roles.free or c is roles.used.get("count")]
    named = {c: tally_of(c.name) for c in columns if c.glance is not None}
    found = [
        column
        for column, tally in named.items()
        if tally in ("failed", "claims") and column.counts is not None
    ]
    if len(found) != 1 or any(not named.get(c) for c in roles.usually(*EVENT_ROLES) if any(c.distinct[1])):
        return
    failures = found[0]
    failed = _counts(failures)
    # Small numbers are taken as event codes, unless a column beside them plainly counts units.
    is_plural = re.search(r"(?i)s\b|^(n|#)|qty|count", failures.name)
    is_code = (
        failed.max() <= 1 or (not is_plural and set(failed) <= {1, 2}) or folded(failures.name) == "event"
    )
    partners = {
        column: tally
        for column, tally in named.items()
        if tally in _PARTNERS and (_counts(column).max() > 1 or not is_code)
    }
    if is_code:  # a row for each unit may well show the number at risk, or repeat its age
        partners = {c: tally for c, tally in partners.items() if not _follows_units(table, roles, c, tally)}
    if not partners:
        if not is_code and roles.used.get("count") is not failures:
            raise _no_partner(roles, failures, [column for column in named if column is not failures])
        return
    partner = min(partners, key=lambda column: _PARTNERS.index(partners[column]))
    suspended = [column for column, tally in partners.items() if tally == "right"]
    kinds = _plain_kinds(roles, failures, partner, partners[partner])
    if not kinds or len(suspended) > 1 or named[failures] == "claims" or (is_code and kinds[0] == "left"):
        raise ambiguous_table(roles, failures, partner)
    roles.tally = [(kinds[0], failures), (kinds[1], partner)]
    roles.tally += [("right", column) for column in suspended if column is not partner]
    roles.release([column for _, column in roles.tally])
    if total := roles.used.get("count"):
        raise ambiguous_table(roles, failures, total)
    _warn_of_inspections(table, roles, failed)


def ambiguous_table(roles: Roles, failures: Column, partner: Column) -> InputError:
    """Return the refusal that offers each meaning which the numbers allow."""
    failed, others = _counts(failures), _counts(partner)
    allowed = {
        "total": (others >= failed).all(),
        "at-risk": _is_cohort(roles, others, failed),
        "remaining": _is_cohort(roles, others + failed, failed),
        "right": True,
    }
    by_name = {"at-risk": "at-risk total", "inspected": "total at-risk", "survivors": "right remaining"}
    usual = by_name.get(tally_of(partner.name) or "", " ".join(allowed)).split()
    kinds = [kind for kind in usual if allowed[kind]] or ["right"]

    def choices(column: Column, kinds: list[str]) -> str:
        return "; ".join(f"{column.flag('tally', kind)} if {MEANINGS[kind]}" for kind in kinds)

    when = choices(failures, list(_FAILURES))
    if "time" not in roles.used:
        when = f"{failures.flag('tally', 'failed')} if failed within the bounds"
    return InputError(
        f"the rows look like a table of counts, not like single units. Give two flags. For the units in "
        f"{failures.label}: {when}. For those in {partner.label}: {choices(partner, kinds)}. "
        f"If that column counts no units, give {partner.flag('ignore')}."
    )


def may_count_units(column: Column) -> bool:
    """Whether the column holds whole numbers that nothing shows to be labels, years or measurements."""
    if column.counts is None or column.is_numbering or column.unit.lower() not in COUNT_UNITS:
        return False
    if is_count_name(column.name) or tally_of(column.name):
        return True
    low, high = column.counts.min(), column.counts.max()
    is_year_or_serial = low > 1900 and high < 1.1 * low
    return not (is_descriptive(column.name) or is_year_or_serial)


def tallied_rows(
    table: Table, parts: list[tuple[str, np.ndarray]], lower: np.ndarray, upper: np.ndarray, group: np.ndarray
) -> LifeRows:
    """Return a row for each kind of unit at each age. Where a row has one age, its bounds are equal."""
    kinds = [kind for kind, _ in parts]
    totals = [(kind, counts) for kind, counts in parts if kind in _TOTALS]
    if len(totals) > 1 or ("left" in kinds and {"at-risk", "remaining"} & set(kinds)):
        raise InputError(
            "--tally takes only one of total, at-risk and remaining. The last two follow the same units "
            "from row to row, so they go with failed or interval, not with left."
        )
    if not set(kinds) & set(_FAILURES):
        if totals:
            raise InputError(
                "--tally needs the failures too: add --tally failed=COLUMN, or left or interval."
            )
        parts = [("failed", np.ones_like(lower)), *parts]  # progressive censoring
    table.refuse(~np.isfinite(lower), "the time is missing or infinite.")
    for kind, counts in parts:
        table.refuse((counts < 0) | np.isinf(counts), "a count must be zero or a positive number.")
        table.refuse(np.isnan(counts) & (kind in _TOTALS), f"the count for {kind} is missing.")
    counted = {
        k: sum((np.nan_to_num(c) for kind, c in parts if kind == k), np.zeros_like(lower)) for k in MEANINGS
    }
    failed = sum(counted[kind] for kind in _FAILURES)
    table.refuse((upper == np.inf) & (failed > 0), "failures are counted, but the upper bound is missing.")
    age = np.where(upper == np.inf, lower, upper)

    order = np.lexsort((-counted["at-risk"] - counted["remaining"], age, group))
    earlier, later = _successive(order, group)
    # A total gives the suspensions: the units that neither failed in its row nor went on to the next.
    for kind, counts in totals:
        working = counts + (failed + counted["right"] if kind == "remaining" else 0)
        rest = working - failed - counted["right"]
        table.refuse(rest < -1e-9 * working, "more units fail or leave than the row holds.")
        if kind != "total":
            rest[earlier] -= working[later]
            table.refuse(
                rest < -1e-9 * working,
                "fewer units are left than the next age has at risk. If the table holds several groups, give "
                "--by COLUMN. If each row is a batch of its own, use --tally total=COLUMN.",
            )
        counted["right"] = counted["right"] + np.maximum(rest, 0)
    before = np.zeros_like(age)
    before[later] = age[earlier]
    if "interval" in kinds:
        table.refuse((before == age) & (age > 0), "the age repeats. If there are groups, give --by COLUMN.")
    bounds = {
        "failed": (lower, upper),
        "interval": (np.where(lower == upper, before, lower), upper),
        "left": at_age(Kind.LEFT, age),
        "right": at_age(Kind.RIGHT, age),
    }
    rows = []
    for kind, (low, high) in bounds.items():
        # A row with no units stays, as running, so that its age is checked and its group exists.
        source = np.flatnonzero((counted[kind] > 0) | ((kind == "right") & (failed == 0)))
        rows.append(LifeRows(low[source], high[source], counted[kind][source], source))
    if ((lower < upper) & (upper < np.inf) & (counted["right"] > 0)).any():
        table.notes.append(
            "Units that leave without failing are taken as working to the end of their interval."
        )
    return LifeRows.joined(rows)


def _counts(column: Column) -> np.ndarray:
    return np.nan_to_num(np.asarray(column.glance))


def _follows_units(table: Table, roles: Roles, column: Column, tally: str) -> bool:
    """Whether a column that is named like a count may only describe single units, and so is no partner."""
    counts, age = _counts(column), roles.ages[0].glance
    if tally == "at-risk":
        return counts.max() <= table.rows or column.name.lower() == "risk"
    is_year = ((counts > 1900) & (counts < 2100)).all()
    return bool(is_year or (age is not None and ((counts == age) | (counts == 0)).all()))


def _neighbours(roles: Roles) -> tuple[np.ndarray, np.ndarray]:
    """Return each glanced row that has a next one by age in its group, and that next one."""
    age, size = roles.ages[0].glance, len(glanced(roles.ages[0].cells))
    group = combinations([np.zeros(size), *(glanced(column.distinct[0]) for column in roles.strata)])
    order = np.lexsort((np.arange(size) if age is None else np.nan_to_num(age), group))
    return _successive(order, group)


def _successive(order: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row that `order` follows with another of its group, and that other row."""
    same = group[order][1:] == group[order][:-1]
    return order[:-1][same], order[1:][same]


def _is_cohort(roles: Roles, working: np.ndarray, failed: np.ndarray, *, closed: bool = False) -> bool:
    """Whether the same units can have been followed from age to age; if `closed`, with none withdrawn."""
    earlier, later = _neighbours(roles)
    withdrawn = (working - failed)[earlier] - working[later]
    return bool((working >= failed).all() and (withdrawn == 0 if closed else withdrawn >= 0).all())


def _plain_kinds(roles: Roles, failures: Column, partner: Column, tally: str) -> tuple[str, str] | None:
    """Return what the failures and their partner count, as keys of `MEANINGS`, or None if in doubt."""
    failed, others = _counts(failures), _counts(partner)
    if tally in ("right", "at-risk"):
        return "failed", tally
    if tally == "inspected":
        is_plain = "time" in roles.used and not _is_cohort(roles, others, failed)
        return ("left", "total") if is_plain else None
    earlier, _ = _neighbours(roles)
    if earlier.size and not others[earlier].any():
        return "failed", "right"
    is_closed = earlier.size > 1 and _is_cohort(roles, others + failed, failed, closed=True)
    return ("failed", "remaining") if is_closed else None


def _no_partner(roles: Roles, failures: Column, others: list[Column]) -> InputError:
    """Refuse numbers of failures beside which no column is named for the units that did not fail."""
    for column in others:
        if may_count_units(column):
            return ambiguous_table(roles, failures, column)
    return InputError(
        f"{failures.label} looks like numbers of failures, and no column counts the units that did not fail. "
        f"If there were none, give {failures.flag('count')}; otherwise add a column for them, named "
        "suspended or at risk. If the numbers are codes, give --event COLUMN."
    )


def _warn_of_inspections(table: Table, roles: Roles, failed: np.ndarray) -> None:
    """Say where the numbers suggest another meaning than the names do."""
    (kind, failures), (other, partner), *rest = roles.tally
    age, (earlier, later) = roles.ages[0].glance, _neighbours(roles)
    if age is None or "time" not in roles.used or earlier.size < 2:
        return
    if kind == "left":
        if np.ptp(_counts(partner)) == 0 and (failed[later] >= failed[earlier]).all():
            table.warnings.append(
                f"Each row is read as a batch of its own. If the same units were inspected each time, and "
                f"{failures.label} is a running total, the intervals are too narrow: list the new failures."
            )
    elif failed.max() > 1 and (other == "remaining" or np.ptp(age[later] - age[earlier]) < 1e-9 * age.max()):
        flags = " ".join(c.flag("tally", k) for k, c in [("interval", failures), (other, partner), *rest])
        table.warnings.append(
            f"The failures in {failures.label} are taken at the stated ages. If they happened at any time "
            f"since the age before, as between inspections, give {flags}."
        )
