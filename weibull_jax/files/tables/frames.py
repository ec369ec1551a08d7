"""From a frame, an Arrow table, a Series or a list to a table."""

from collections.abc import Mapping
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from weibull_jax.errors import InputError
from weibull_jax.files.cells import counted, is_number, quoted
from weibull_jax.files.options import Options
from weibull_jax.files.tables.limits import check_table_size
from weibull_jax.files.tables.table import Column, Table
from weibull_jax.files.units import unit_of


def plain_cell(value: Any) -> str | float:
    """Return a number as a number, what is missing as "", and anything else as text."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if value is None or value is pd.NA or value is pd.NaT or value is np.ma.masked:
        return ""
    if isinstance(value, timedelta | np.timedelta64):
        return str(pd.Timedelta(value))
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return "" if value != value else float(value)
    return str(value)


def frame_table(source: Any, options: Options) -> Table:
    """Return the table of data held in memory."""
    frame = _as_frame(source)
    if frame.empty:
        raise InputError("there are no rows of data.")
    check_table_size(len(frame))
    labels = frame.index
    if all(labels.names) and not set(labels.names) & set(frame.columns):
        frame = frame.reset_index()
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    if (
        all(isinstance(name, str) and name != "0" and is_number(name) for name in frame.columns)
        and not options.named
    ):
        raise InputError(
            f"the column name {quoted(names[0])} looks like a row of data. Load the frame with header=None, "
            "or confirm the column with --time."
        )
    columns = [
        Column(name.strip(), number, _cells(frame.iloc[:, number - 1]), unit_of(name))
        for number, name in enumerate(names, 1)
    ]
    kept = np.arange(len(frame))
    has_labels = isinstance(source, pd.DataFrame | pd.Series)
    table = Table(columns, lambda row: f"index {labels[kept[row]]}" if has_labels else "")

    empty = np.all([pd.isna(c.cells) if c.cells.dtype != object else c.cells == "" for c in columns], axis=0)
    if len(columns) == 1 and not options.skip_empty_rows:
        table.refuse(empty, "the time is missing (NaN). Fill it in, or give --skip-empty-rows.")
    if empty.all():
        raise InputError("there are no rows of data: every cell is missing.")
    if empty.any():
        kept = kept[~empty]
        for column in columns:
            column.cells = column.cells[kept]
        table.notes.append(f"Skipped {counted(int(empty.sum()), 'empty row')}.")
    return table


def _as_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return source.to_frame("" if source.name is None else source.name)
    if hasattr(source, "column_names") and hasattr(source, "to_pandas"):  # Arrow
        return source.to_pandas()
    if hasattr(source, "columns"):  # Polars, whose own conversion needs Arrow
        source = {name: np.asarray(source[name]) for name in source.columns}
    if hasattr(source, "__array__") and not isinstance(source, np.ndarray):
        source = np.asarray(source)
    if not isinstance(source, Mapping | list | tuple | range | np.ndarray):
        raise InputError(
            f"cannot read lifetimes from {type(source).__name__}. Give a path, an open file, "
            "a frame or a list."
        )
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise InputError(f"the data do not form a table ({error}).") from None
    if isinstance(frame.columns, pd.RangeIndex):
        frame.columns = pd.Index([""] * frame.shape[1])
    return frame


def _cells(series: pd.Series) -> np.ndarray:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        return series.to_numpy(dtype=float if series.dtype.kind == "f" else None)
    return np.fromiter(map(plain_cell, series.tolist()), object, len(series))
