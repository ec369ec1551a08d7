"""The results of a study, fresh or loaded from its folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console

from weibull_jax.errors import InputError
from weibull_jax.files.csv_output import restore_text
from weibull_jax.report.columns import GROUPS, RESULT_COLUMNS, TEXT_COLUMNS, has_groups
from weibull_jax.report.labelled import labelled
from weibull_jax.report.labels import renamed
from weibull_jax.report.page import write_report
from weibull_jax.report.plots import plot
from weibull_jax.report.tables import table
from weibull_jax.report.terminal import print_results
from weibull_jax.study.store import RESULTS, read_run

_COUNTS = {"n": "int64", "used": "int64", "failed": "int64", "warned": "int64", "paired": "Int64"}
_MOST_ROWS_SHOWN = 2_000


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What `Study.run` returns: tables, plots and a report of a study.

    Attributes:
        frame: The table of results.csv, with a row for each cell, estimator, target and measure.
        run: The record in run.json: the study, the versions, the device and the times.

    Example:
        >>> grid = {"n": [10, 40], "shape": 2.0, "scale": 1.0}
        >>> study = wj.Study(grid=grid, estimators={"method": "MLE"}, targets="Shape", measures="bias")
        >>> print(study.run().where("n == 40").frame.value.round(3).tolist())
        [0.071]
    """

    frame: pd.DataFrame
    run: dict[str, Any]

    @classmethod
    def load(cls, folder: str | Path) -> "Results":
        """Read a finished study from its folder."""
        run, path = read_run(Path(folder)), Path(folder) / RESULTS
        try:
            frame = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
            missing = [name for name in RESULT_COLUMNS if name not in frame]
            if missing or len(frame) != run["rows"]:
                raise ValueError(
                    f"no column {missing[0]}" if missing else f"{len(frame)} of its {run['rows']} rows"
                )
            for name in frame.columns.difference([*TEXT_COLUMNS, *[GROUPS] * has_groups(frame)]):
                frame[name] = (
                    frame[name].replace("", "nan").astype(float).astype(_COUNTS.get(name, "float64"))
                )
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}.") from None
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(
                f"{path} is damaged ({error}). Run the same study again to rewrite it."
            ) from None
        return cls(restore_text(frame), run)

    def show(self, *, tables: bool | None = None) -> None:
        """Print who wins overall, and the tables if they are short. `tables` prints all of them, or none."""
        console = Console()
        if not print_results(labelled(self.frame), console, level=self._level, tables=tables):
            console.out(
                "For the full tables: .show(tables=True), .table() or .report(folder).", highlight=False
            )

    def table(
        self,
        measure: Any = None,
        *,
        target: Any = None,
        rows: Any = None,
        columns: Any = None,
        format: str = "markdown",
    ) -> str:
        """Return paper-style tables in "markdown", "latex" or "html". `rows` and `columns` name keys."""
        return table(
            self.frame, measure, target=target, rows=rows, columns=columns, format=format, level=self._level
        )

    def plot(
        self,
        measure: Any = None,
        *,
        target: Any = None,
        x: str | None = None,
        panels: Any = None,
        ratio: bool = False,
        ax: Any = None,
    ) -> Any:
        """Return a figure of a measure against a grid axis; with `ratio`, relative to the baseline."""
        return plot(
            self.frame, measure, target=target, x=x, panels=panels, ratio=ratio, level=self._level, ax=ax
        )

    def report(self, folder: str | Path, *, rows: Any = None, columns: Any = None) -> list[Path]:
        """Write report.html, tables.md, tables.tex and plots into a folder, and return their paths."""
        return write_report(self.frame, self.run, folder, rows=rows, columns=columns)

    def where(self, condition: str) -> "Results":
        """Return the rows that meet a condition, as `pandas.DataFrame.query` takes it: "n <= 50"."""
        try:
            met = self.frame.eval(condition, level=1)
        except (NameError, SyntaxError, TypeError, ValueError) as error:
            raise InputError(f"cannot evaluate the condition {condition!r}: {error}") from None
        if np.shape(met) != (len(self.frame),) or pd.api.types.infer_dtype(met) not in ("boolean", "empty"):
            raise InputError(
                f"the condition {condition!r} is not true or false for each row. Write a comparison, "
                'such as "failed > 0" or "n == 50".'
            )
        return Results(self.frame.loc[met].reset_index(drop=True), self.run)

    def rename(self, names: Mapping[str, str]) -> "Results":
        """Return the results with other names for labels: {"Lindley(diagonal=True)": "diagonal Lindley"}."""
        return Results(renamed(self.frame, names), self.run)

    @property
    def _level(self) -> float:
        return self.run["study"]["level"]

    def __repr__(self) -> str:
        return f"Results({len(self.frame):,} rows; see .frame, .show(), .table() and .plot())"

    def _repr_html_(self) -> str | None:
        return self.table(format="html") if len(self.frame) <= _MOST_ROWS_SHOWN else None
