"""Check that no unused column would change the answer.

A file of times beside an unrecognised column of events reads without error, yet gives a wrong fit. So each
*judge* looks for one such misreading, from a column's name, its cells and the rows as they were read. A judge
returns an `Ambiguity` or None. A strong one refuses the file, and a slight one is a warning. The judges'
thresholds are rules of thumb, and --ignore COLUMN silences them all.
"""

from weibull_jax.errors import InputError
from weibull_jax.files.ambiguous import ages, counts, events, populations
from weibull_jax.files.ambiguous.unused import UnusedColumn
from weibull_jax.files.cells import cell_text, listed, quoted
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.columns.rows import LifeRows
from weibull_jax.files.options import Options
from weibull_jax.files.tables.table import Column, Table, glanced

# The more particular ambiguities come first, since theirs is the better advice.
_JUDGES = (
    ages.of_truncation,
    events.of_kinds,
    counts.of_table,
    populations.of_repairs,
    events.of_events,
    ages.of_bound,
    counts.of_count,
)


def check_unused_columns(table: Table, roles: Roles, rows: LifeRows, options: Options) -> None:
    """Raise the first strong ambiguity, or add the slight ones to the table's warnings."""
    has_events = bool(options.all_failed or roles.used.keys() & {"event", "censored"} or roles.stack)
    unused_columns = [
        UnusedColumn(column, roles, rows, has_events or len(roles.tally) > 1) for column in roles.free
    ]
    warnings: dict[Column, str] = {}
    # Which column holds the times is in doubt only if the user did not name it.
    for judge in _JUDGES if "time" in options.named else (ages.of_values, ages.of_follow_up, *_JUDGES):
        for unused in unused_columns:
            if ambiguity := judge(unused):
                column, ignore = unused.column, unused.column.flag("ignore")
                text = f"{column.label} ({_examples(column)}) {ambiguity.suspicion}. {ambiguity.advice}"
                if ambiguity.is_strong:
                    raise InputError(f"{text} If not, give {ignore}.")
                warnings.setdefault(column, f"The unused column {text} If not, {ignore} says so.")
    table.warnings += warnings.values()


def _examples(column: Column) -> str:
    texts = list(dict.fromkeys(map(cell_text, glanced(column.cells).tolist())))
    return listed(map(quoted, texts[:5])) + (", ..." if len(texts) > 5 else "")
