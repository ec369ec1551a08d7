"""Each unused column is judged by its name and its cells, against the rows as they were read."""

from weibull_jax.errors import InputError
from weibull_jax.files.cells import cell_text, listed, quoted
from weibull_jax.files.columns.roles import Roles
from weibull_jax.files.columns.rows import Rows
from weibull_jax.files.doubts import ages, counts, events
from weibull_jax.files.doubts.leftover import Leftover
from weibull_jax.files.options import Options
from weibull_jax.files.tables.table import Column, Table, glanced

# The more particular doubts come first, since theirs is the better advice.
_JUDGES = (
    ages.of_truncation,
    events.of_kinds,
    counts.of_table,
    events.of_events,
    ages.of_bound,
    counts.of_count,
)


def weigh_leftovers(table: Table, roles: Roles, rows: Rows, options: Options) -> None:
    """Raise the first strong doubt, or add the slight ones to the table's warnings."""
    has_events = bool(options.all_failed or roles.used.keys() & {"event", "censored"} or roles.stack)
    leftovers = [Leftover(column, roles, rows, has_events or len(roles.tally) > 1) for column in roles.free]
    warnings: dict[Column, str] = {}
    for judge in _JUDGES if "time" in options.named else (ages.of_values, *_JUDGES):
        for leftover in leftovers:
            if doubt := judge(leftover):
                column, ignore = leftover.column, leftover.column.flag("ignore")
                text = f"{column.label} ({_examples(column)}) {doubt.suspicion}. {doubt.advice}"
                if doubt.is_strong:
                    raise InputError(f"{text} If not, give {ignore}.")
                warnings.setdefault(column, f"The unused column {text} If not, {ignore} says so.")
    table.warnings += warnings.values()


def _examples(column: Column) -> str:
    texts = list(dict.fromkeys(map(cell_text, glanced(column.cells).tolist())))
    return listed(map(quoted, texts[:5])) + (", ..." if len(texts) > 5 else "")
