"""Give the columns their *roles*: time, lower or upper bound, count, entry and so on.

The columns that the user named are taken first. The rest are *free*, and are matched by their usual names
(`files/names.py`). If two could have one role, the file is usually refused. Events, tallies and stacks are
found by the files of those names. Whatever stays free is checked in `files/ambiguous/`.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.cells import (
    cell_text,
    counted,
    folded,
    listed,
    plain_name,
    quoted,
    starts_as_number,
    words,
)
from weibull_jax.files.columns.event_codes import ANSWERS, WORDS, first_codes
from weibull_jax.files.names import (
    EVENT_ROLES,
    STARTS,
    STOPS,
    USUAL_BOUNDS,
    is_count_name,
    is_descriptive,
    matches,
    role_of,
    span_end,
    tally_of,
)
from weibull_jax.files.options import Options
from weibull_jax.files.tables.table import Column, Table
from weibull_jax.files.units import MULTIPLIER, is_measurement


@dataclass
class Roles:
    """`used` maps an option's name to its column. `free` columns are neither used nor set aside."""

    used: dict[str, Column]
    free: list[Column]
    tally: list[tuple[str, Column]]  # columns that count units, each with what it counts
    stack: list[tuple[str, Column]]  # columns of ages side by side, each with what happened at them
    covariates: dict[str, Column]  # by the names that were asked for
    stack_counts: dict[Column, Column] = field(default_factory=dict)  # for a stacked column, its counts

    def usually(self, *roles: str) -> list[Column]:
        """Return the free columns whose names suggest one of these roles."""
        return [column for column in self.free if role_of(column.name) in roles]

    def assign(self, role: str, column: Column) -> None:
        self.used[role] = column
        self.free.remove(column)

    def release(self, columns: list[Column]) -> None:
        """Take away whatever use these columns had, for one in `tally` or `stack`."""
        self.used = {role: column for role, column in self.used.items() if column not in columns}
        self.free = [column for column in self.free if column not in columns]

    @property
    def strata(self) -> list[Column]:
        """The columns that tell one population from another: the groups and the covariates."""
        return [*([self.used["by"]] if "by" in self.used else []), *self.covariates.values()]

    @property
    def ages(self) -> list[Column]:
        """The columns of the values to fit."""
        single = [self.used[role] for role in ("time", "lower", "upper") if role in self.used]
        return single + [column for _, column in self.stack]


def named_roles(table: Table, options: Options) -> Roles:
    """Find the columns that the user named."""
    uses: dict[Column, str] = {}

    def claim(wanted: str, use: str) -> Column:
        column = _named(table, wanted, use)
        if column in uses and not uses[column] == use == "--ignore":
            raise InputError(f"{column.label} is given for both {uses[column]} and {use}.")
        uses[column] = use
        return column

    used = {role: claim(wanted, f"--{role}") for role, wanted in options.named.items()}
    tally, stack = (
        [(kind, claim(wanted, f"--{flag}")) for kind, wanted in options.pairs(flag)]
        for flag in ("tally", "stack")
    )
    covariates = {
        name: claim(wanted, f"the covariate {quoted(name)}")
        for name, wanted in options.covariate_columns.items()
    }
    for wanted in options.ignored:
        claim(wanted, "--ignore")
    return Roles(used, [column for column in table.columns if column not in uses], tally, stack, covariates)


def drop_unused_tail(table: Table, roles: Roles, options: Options) -> None:
    """Of samples side by side, the one that was named may be the shorter. Skip the rows below its end."""
    time = roles.used.get("time")
    if time is None or cell_text(time.cells[-1]):
        return
    used = [*roles.used.values(), *roles.covariates.values(), *(column for _, column in roles.tally)]
    used += roles.usually("count", "entry", *EVENT_ROLES) if len(used) == 1 else []
    # Beside nothing but a serial number or a note, an empty cell is a missing time.
    stem = re.sub(r"\d+|\b\w\b", "", time.name)
    has_twin = any(re.sub(r"\d+|\b\w\b", "", column.name) == stem for column in roles.free)
    filled = np.flatnonzero(np.any([[bool(cell_text(c)) for c in column.cells] for column in used], axis=0))
    if not (len(used) > 1 or has_twin or options.skip_empty_rows) or not filled.size:
        return
    if skipped := table.rows - (end := filled[-1] + 1):
        table.notes.append(f"Skipped {counted(skipped, 'row')} at the end, empty in every column used.")
        table.widths = None if table.widths is None else table.widths[:end]
        for column in table.columns:
            column.cells = column.cells[:end]


def add_usual_roles(table: Table, roles: Roles, options: Options) -> None:
    """Find the other columns of numbers by their usual names."""
    if "time" not in roles.used and not _take_span(roles, options):
        _find_times(table, roles, options)
    for role in ("entry",) if roles.tally else ("count", "entry"):
        _take_usual(roles, role)


def _named(table: Table, wanted: str, use: str) -> Column:
    columns = table.columns
    found = (
        [column for column in columns if column.name == wanted]
        or [column for column in columns if folded(column.name) == folded(wanted)]
        or [column for column in columns if matches(column.name, wanted)]
        or [column for column in columns if str(column.number) == wanted]
    )
    if not found:
        raise InputError(f"there is no column {quoted(wanted)} for {use}. {_column_list(table)}")
    if len(found) > 1:
        raise _several(found, use)
    return found[0]


def _take_span(roles: Roles, options: Options) -> bool:
    """Find columns such as Start and End: bounds on a failure, or the ages at entry and at exit."""
    numeric = [column for column in roles.free if column.glance is not None]
    entry = roles.used.get("entry")
    starts = [entry] if entry else [column for column in numeric if span_end(column.name) in STARTS]
    stops = [column for column in numeric if span_end(column.name) in STOPS]
    has_bounds = roles.used.keys() & {"lower", "upper"} or roles.usually("lower", "upper")
    if has_bounds or len(starts) != 1 or len(stops) != 1 or starts[0].glance is None:
        return False
    (start,), (stop,), rivals = starts, stops, roles.usually("time")
    first, last = np.nan_to_num(np.asarray(start.glance)), np.asarray(stop.glance)
    for ages in (column.glance for column in rivals if column.glance is not None):
        # A length of the span, or an age within it, is the time, and the span is only when it was measured.
        if np.allclose(ages, last - first) or ((first <= ages) & (ages <= last)).all():
            return False
    if rivals and ((last < first) & (last != -1)).any():
        return False
    is_entry = entry or role_of(start.name) == "entry"
    is_open = not (last > 0).all()  # an age at exit is never missing
    has_events = options.settles_events or "mode" in roles.used or _may_have_events(roles.free)
    is_usual = {span_end(start.name), span_end(stop.name)} <= USUAL_BOUNDS
    if is_entry and all(words(column.name) == ["age"] for column in rivals):
        roles.assign("time", stop)
    elif not is_entry and not rivals and (is_open or (is_usual and not has_events)):
        roles.assign("lower", start)
        roles.assign("upper", stop)
    else:
        other = f" If the times are in {rivals[0].label}, give {rivals[0].flag('time')}." if rivals else ""
        raise InputError(
            f"if each unit was watched from {start.label} to {stop.label}, give {start.flag('entry')} "
            f"{stop.flag('time')}. If it failed between them, give {start.flag('lower')} "
            f"{stop.flag('upper')}.{other}"
        )
    return True


def _may_have_events(columns: list[Column]) -> bool:
    """Whether some column could say of each row that its unit failed, in a table that is no tally."""
    if any(tally_of(c.name) == "failed" and c.counts is not None and c.counts.max() > 2 for c in columns):
        return False
    codes = [first_codes(column) for column in columns]
    is_named = any(role_of(column.name) in EVENT_ROLES for column in columns)
    return is_named or any(len(each) > 1 and each <= {*ANSWERS, *WORDS} for each in codes)


def _find_times(table: Table, roles: Roles, options: Options) -> None:
    times, bounds = roles.usually("time"), roles.usually("lower", "upper")
    if roles.used.keys() & {"lower", "upper"} or (bounds and not times):
        for role in ("lower", "upper"):
            _take_usual(roles, role)
            if role not in roles.used:
                raise InputError(
                    f"intervals need two bounds, but there is no {role} one. Name it with --{role} COLUMN, "
                    f"or name a single column of times with --time COLUMN. {_column_list(table)}"
                )
    elif len(times) == len(bounds) == 1 and words(bounds[0].name)[0] == "last":
        roles.assign("lower", bounds[0])  # "Last inspected" beside the age at which the state was found
        roles.assign("upper", times[0])
    elif bounds:
        raise InputError(
            f"there are both times ({times[0].label}) and bounds ({listed(c.label for c in bounds)}). "
            "If failures are known only to lie between two ages, give --lower COLUMN and --upper COLUMN. "
            "If their times are exact, give --time COLUMN."
        )
    elif len(times) > 1 and len(plain := [c for c in times if not _has_multiplier(c)]) == 1:
        roles.assign("time", plain[0])
        other = next(column for column in times if column not in plain)
        table.warnings.append(
            f"The times are taken from {plain[0].label}. For the others, give {other.flag('time')}."
        )
    elif times:
        _take_usual(roles, "time")
    elif len(table.columns) == 1 and roles.free and _may_be_times(roles.free[0]):
        roles.assign("time", roles.free[0])
    elif not any(column.name for column in table.columns):
        if len(roles.free) != 1:
            raise _no_header(table, options)
        roles.assign("time", roles.free[0])
    elif len(numeric := list(filter(_may_be_values, roles.free))) == 1 and _is_measured(numeric[0]):
        roles.assign("time", numeric[0])
    else:
        raise InputError(
            "no column is named like a time. Name it with --time COLUMN, or name the bounds of intervals "
            "with --lower COLUMN and --upper COLUMN, or lists of failure and suspension times with "
            f"--stack failed=COLUMN --stack right=COLUMN. {_column_list(table)}"
        )


def _may_be_times(column: Column) -> bool:
    """A lone column holds times whatever its name, unless that name and its cells say otherwise."""
    role = role_of(column.name)
    if role == "event":  # "failures" often heads a list of times
        return not set(column.distinct[1]) <= {"0", "1", "2"}
    return role not in (*EVENT_ROLES, "count", "entry") or role == "outcome"


def _may_be_values(column: Column) -> bool:
    """Whether the column holds numbers that are neither labels nor spoken for by their name."""
    is_label = (is_descriptive(column.name) or not column.name) and not _is_measured(column)
    is_spoken_for = role_of(column.name) or is_count_name(column.name) or tally_of(column.name)
    return starts_as_number(column.cells[0]) and not (is_label or is_spoken_for)


def _is_measured(column: Column) -> bool:
    """Whether the name is that of a strength or a speed. A bare load or voltage is as often a condition."""
    is_condition = is_descriptive(column.name) and not re.search(r"(?i)break|fail|fract|rupt", column.name)
    return is_measurement(column.name, column.unit) and not is_condition


def _has_multiplier(column: Column) -> bool:
    return bool(MULTIPLIER.search(plain_name(column.name)))


def _take_usual(roles: Roles, role: str) -> None:
    found = [] if role in roles.used else roles.usually(role)
    if len(found) > 1:
        raise _several(found, f"--{role}")
    if found:
        roles.assign(role, found[0])


def _several(columns: list[Column], use: str) -> InputError:
    shown = listed(f"{column.label} (column {column.number})" for column in columns)
    advice = f"Choose with {use} NAME or NUMBER." if use.startswith("--") else "Rename all but one."
    return InputError(f"several columns could be meant for {use.removeprefix('--')}: {shown}. {advice}")


def _no_header(table: Table, options: Options) -> InputError:
    advice = "Add a header such as time,event, or give the columns by number: --time 1 --event 2."
    if table.rows == 1:
        advice += " For a list of times, put each on its own line."
    elif table.separator in (",", " ") and len(table.columns) == 2 and options.decimal is None:
        advice += " If each line is one number, give --decimal comma or --decimal point."
    return InputError(f"there are {len(table.columns)} columns and no header. {advice}")


def _column_list(table: Table) -> str:
    return f"The columns are {listed((column.label for column in table.columns), most=20)}."
