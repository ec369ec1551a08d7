"""The flags that say how a data file is read. Only argparse is imported, to keep --help instant."""

import argparse

_COLUMN = {"metavar": "COLUMN"}
_FLAGS: dict[str, dict] = {
    "time": {**_COLUMN, "help": "ages at failure, or at which units were last seen working"},
    "event": {**_COLUMN, "help": "events: 1, true or yes means failed"},
    "censored": {**_COLUMN, "help": "the opposite: 1, true or yes means still running"},
    "count": {**_COLUMN, "help": "the number of units in each row"},
    "entry": {**_COLUMN, "help": "ages at which units came under observation"},
    "lower": {**_COLUMN, "help": "lower bounds on failure times; 0 or empty is left-censored"},
    "upper": {**_COLUMN, "help": "upper bounds; empty or -1 is still running"},
    "mode": {**_COLUMN, "help": "the mode of each failure; with no events, empty or 0 is still running"},
    "censor_at": {
        "metavar": "AGE",
        "type": float,
        "help": "units that reach this age are still running there, as at the end of a test",
    },
    "ignore": {**_COLUMN, "action": "append", "help": "leave unused, whatever its name suggests; may repeat"},
    "failed": {
        "metavar": "VALUE",
        "action": "append",
        "help": "the event code that means failed, all others being censored; may repeat",
    },
    "code": {
        "metavar": "KIND=VALUE",
        "action": "append",
        "help": "what an event code means: KIND is failed, right, left or interval; may repeat",
    },
    "tally": {
        "metavar": "KIND=COLUMN",
        "action": "append",
        "help": "in a table with a row for each age, a column that counts units: failed (at that age), "
        "interval (since the age before), left (at any earlier time), right (suspended), total (in the row), "
        "at-risk or remaining (working before or after the row's failures); may repeat",
    },
    "stack": {
        "metavar": "KIND=COLUMN",
        "action": "append",
        "help": "one of several columns of ages side by side: failed, right or left; may repeat",
    },
    "all_failed": {"action": "store_true", "help": "no column holds events: every unit failed"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook, by name or number"},
    "decimal": {"metavar": "point|comma", "help": "the decimal mark, which settles what 1,234 means"},
    "encoding": {"metavar": "NAME", "help": "the encoding of a text file, such as cp1251"},
    "skip_empty_rows": {
        "action": "store_true",
        "help": "in a single column, an empty row is not a missing time",
    },
}


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each option of `read`."""
    group = parser.add_argument_group(
        "reading the file", "Columns with usual names need no flag. A COLUMN is a name, or a number from 1."
    )
    for option, settings in _FLAGS.items():
        group.add_argument("--" + option.replace("_", "-"), **settings)


def reading_options(args: argparse.Namespace) -> dict:
    """Return the flags that were given, as keyword arguments of `read`."""
    given = {option: getattr(args, option) for option in _FLAGS}
    return {option: value for option, value in given.items() if value is not None and value is not False}
