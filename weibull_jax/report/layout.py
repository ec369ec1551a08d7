"""Choose the rows and columns of paper-style tables, and give each its title and notes.

The user may name keys for either side. Every other key that varies is given a side too, so that each entry is
one result and nothing is averaged. Columns are chosen so as to leave few entries empty (occupancy.py).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from weibull_jax.errors import InputError
from weibull_jax.report.estimators import ESTIMATOR_PARTS
from weibull_jax.report.footnotes import footnotes
from weibull_jax.report.grid import Crosstab, grid
from weibull_jax.report.labelled import Labelled, Names, spelled
from weibull_jax.report.occupancy import combinations, crossed
from weibull_jax.report.ranking import ERROR_BAR, ranked

MOST_COLUMNS = 6
_MOST_NESTED_COLUMNS = 24


@dataclass(frozen=True)
class ResultTable:
    subject: str
    title: str
    grid: Crosstab
    notes: list[str]
    pairs: list[tuple[str, str]]  # the (target, measure) pairs that it holds


def lay_out(
    results: Labelled, rows: Names, columns: Names, level: float, most_entries: int | None = None
) -> list[ResultTable]:
    """Return a table for each target and measure, unless those are among the rows or columns."""
    row_keys, column_keys = spelled(rows, results.keys, "key"), spelled(columns, results.keys, "key")
    if both := [key for key in row_keys if key in column_keys]:
        raise InputError(f"'{both[0]}' cannot be in both the rows and the columns.")
    named = [*row_keys, *column_keys]
    results = results.with_axes(named)
    if columns is None:
        column_keys = _default_columns(results, row_keys)
    else:
        column_keys = _with_tied_axes(results, row_keys, column_keys)
    row_keys, column_keys = _completed(results, row_keys, column_keys)
    separate = [key for key in ("target", "measure") if key not in (*row_keys, *column_keys)]
    groups = (
        [rows for _, rows in results.rows.groupby(separate, observed=True)] if separate else [results.rows]
    )
    return [
        _table(replace(results, rows=rows), row_keys, column_keys, named, level, most_entries)
        for rows in groups
    ]


def _default_columns(results: Labelled, row_keys: Sequence[str]) -> list[str]:
    """Put the estimators side by side if they are few and still free, and otherwise an axis."""
    if (
        not {"estimator", *ESTIMATOR_PARTS} & set(row_keys)
        and len(results.labels("estimator")) <= MOST_COLUMNS
    ):
        return ["estimator"]
    cells, axes = results.cells(), results.varying(results.axes)
    free = [key for key in axes if key not in row_keys]
    single = [[key] for key in reversed(free) if len(results.labels(key)) <= 2 * MOST_COLUMNS]
    # In a union of grids no one axis may cross the rest, but several together do: n, and its schemes.
    nested = [free[start:end] for end in range(len(free), 0, -1) for start in range(end - 2, -1, -1)]
    for keys in single + [keys for keys in nested if combinations(cells, keys) <= _MOST_NESTED_COLUMNS]:
        if crossed(cells, [key for key in axes if key not in keys], keys):
            return keys
    return []


def _with_tied_axes(results: Labelled, row_keys: list[str], column_keys: list[str]) -> list[str]:
    """Add to the columns the unnamed axes that go with them, which as rows would leave the table sparse."""
    cells, axes = results.cells(), results.varying(results.axes)
    across = [key for key in column_keys if key in axes]
    free = [key for key in axes if key not in (*row_keys, *column_keys)]
    tied = [key for key in free if not crossed(cells, [key], across)]
    if not tied or combinations(cells, across + tied) > _MOST_NESTED_COLUMNS:
        return column_keys
    outer = [key for key in tied if axes.index(key) < axes.index(across[0])]
    first, last = column_keys.index(across[0]), column_keys.index(across[-1]) + 1
    inner = [key for key in tied if key not in outer]
    return column_keys[:first] + outer + column_keys[first:last] + inner + column_keys[last:]


def _completed(results: Labelled, row_keys: list[str], column_keys: list[str]) -> tuple[list[str], list[str]]:
    """Add every key that still varies, so that no two results share a place."""
    chosen = {*row_keys, *column_keys}
    row_keys = [key for key in results.varying(results.axes) if key not in chosen] + row_keys
    if "estimator" in chosen:
        return row_keys, column_keys
    if not chosen & set(ESTIMATOR_PARTS):
        return [*row_keys, "estimator"], column_keys
    parts = [key for key in results.name_parts if key not in chosen]
    if set(row_keys) & set(ESTIMATOR_PARTS):
        return row_keys + parts, column_keys
    return row_keys, column_keys + parts


def _table(
    whole: Labelled,
    row_keys: list[str],
    column_keys: list[str],
    named: list[str],
    level: float,
    most_entries: int | None,
) -> ResultTable:
    cells = whole.rows["cell"].nunique()
    most_cells = cells if most_entries is None else max(1, most_entries * cells // len(whole.rows))
    results = ranked(whole.first_cells(most_cells), level)
    shown_cells = results.rows["cell"].nunique()
    title = results.subject()
    if constants := results.constants([*row_keys, *column_keys]):
        title += f": {constants}"
    notes = []
    if results.rows["best"].any():
        notes.append(
            f"Bold is the best estimator in its cell of the grid ({meaning_of_best(results, level)});"
            f" italics are tied with it, within {ERROR_BAR} standard errors."
        )
    if shown_cells < cells:
        notes.insert(0, f"Only the first {shown_cells:,} of {cells:,} cells are shown; results.csv has all.")
    pairs = results.rows[["target", "measure"]].drop_duplicates()
    return ResultTable(
        results.subject(),
        title,
        grid(results.rows, row_keys, column_keys, named),
        notes + results.legend() + footnotes(results.rows),
        list(pairs.itertuples(index=False, name=None)),
    )


def meaning_of_best(results: Labelled, level: float) -> str:
    """Say what makes an estimator best, for the measures that are ranked here."""
    special = {"bias": "bias nearest 0", "coverage": f"coverage nearest {level:g}"}
    measures = results.where(results.rows["best"]).labels("measure")
    return "; ".join(sorted({special.get(measure, "smallest") for measure in measures}, reverse=True))
