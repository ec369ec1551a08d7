"""Which column holds what."""

from dataclasses import dataclass

from weibull_jax.errors import InputError
from weibull_jax.files.cells import listed, quoted
from weibull_jax.files.names import EVENT_ROLES, folded, matches, role_of
from weibull_jax.files.options import Options
from weibull_jax.files.tables.table import Column, Table


@dataclass
class Roles:
    """`used` maps an option's name to its column. `free` columns are neither used nor set aside."""

    used: dict[str, Column]
    free: list[Column]

    def usually(self, *roles: str) -> list[Column]:
        """Return the free columns whose names suggest one of these roles."""
        return [column for column in self.free if role_of(column.name) in roles]

    def assign(self, role: str, column: Column) -> None:
        self.used[role] = column
        self.free.remove(column)


def find_roles(table: Table, options: Options) -> Roles:
    """Find the columns that the user named, then the columns of numbers by their usual names."""
    used = {role: _named(table, wanted, role) for role, wanted in options.named.items()}
    ignored = [_named(table, wanted, "ignore") for wanted in options.ignored]
    for role, column in used.items():
        others = [other for other in used if other != role and used[other] is column]
        if others or column in ignored:
            raise InputError(f"{column.label} is given for both --{role} and --{[*others, 'ignore'][0]}.")
    roles = Roles(used, [column for column in table.columns if column not in [*used.values(), *ignored]])
    if "time" not in used:
        _find_times(table, roles, options)
    for role in ("count", "entry"):
        _take_usual(roles, role)
    return roles


def _named(table: Table, wanted: str, flag: str) -> Column:
    columns = table.columns
    found = (
        [column for column in columns if column.name == wanted]
        or [column for column in columns if folded(column.name) == folded(wanted)]
        or [column for column in columns if matches(column.name, wanted)]
        or [column for column in columns if str(column.number) == wanted]
    )
    if not found:
        raise InputError(f"there is no column {quoted(wanted)} for --{flag}. {_column_list(table)}")
    if len(found) > 1:
        raise _several(found, flag)
    return found[0]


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
    elif bounds:
        raise InputError(
            f"there are both times ({times[0].label}) and bounds ({listed(c.label for c in bounds)}). "
            "Choose with --time COLUMN, or with --lower COLUMN and --upper COLUMN."
        )
    elif times:
        _take_usual(roles, "time")
    elif len(table.columns) == 1 and roles.free and _may_be_times(roles.free[0]):
        roles.assign("time", roles.free[0])
    elif not any(column.name for column in table.columns):
        if len(roles.free) != 1:
            raise _no_header(table, options)
        roles.assign("time", roles.free[0])
    else:
        raise InputError(
            "no column is named like a time. Name it with --time COLUMN, or name the bounds of intervals "
            f"with --lower COLUMN and --upper COLUMN. {_column_list(table)}"
        )


def _may_be_times(column: Column) -> bool:
    """A lone column holds times whatever its name, unless that name and its cells say otherwise."""
    role = role_of(column.name)
    if role == "event":  # "failures" often heads a list of times
        return not set(column.distinct[1]) <= {"0", "1", "2"}
    return role not in (*EVENT_ROLES, "count", "entry") or role == "outcome"


def _take_usual(roles: Roles, role: str) -> None:
    found = [] if role in roles.used else roles.usually(role)
    if len(found) > 1:
        raise _several(found, role)
    if found:
        roles.assign(role, found[0])


def _several(columns: list[Column], flag: str) -> InputError:
    shown = listed(f"{column.label} (column {column.number})" for column in columns)
    return InputError(
        f"several columns could be meant for {flag}: {shown}. Choose with --{flag} NAME or NUMBER."
    )


def _no_header(table: Table, options: Options) -> InputError:
    advice = "Add a header such as time,event, or give the columns by number: --time 1 --event 2."
    if table.rows == 1:
        advice += " For a list of times, put each on its own line."
    elif table.separator in (",", " ") and len(table.columns) == 2 and options.decimal is None:
        advice += " If each line is one number, give --decimal comma or --decimal point."
    return InputError(f"there are {len(table.columns)} columns and no header. {advice}")


def _column_list(table: Table) -> str:
    return f"The columns are {listed((column.label for column in table.columns), most=20)}."
