"""The results with every key turned into an ordered label: what all tables and plots start from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from weibull_jax.errors import InputError, suggestion
from weibull_jax.numerics.digits import distinct
from weibull_jax.report.columns import BASELINE_COLUMNS, CELL_COLUMNS, KEY_COLUMNS, RESULT_COLUMNS
from weibull_jax.report.estimators import (
    ESTIMATOR_PARTS,
    SHAPE_ESTIMATED,
    joined_names,
    shape_knowledge,
    telling_parts,
)
from weibull_jax.report.labels import LONGEST_LABEL, abbreviations, short_names
from weibull_jax.report.text import printable

KEYS = (*KEY_COLUMNS, "estimator")
Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Labelled:
    """Rows whose keys are categoricals, with the added columns `cell`, `estimator` and `is_baseline`."""

    rows: pd.DataFrame
    axes: list[str]  # the grid's axes, outermost first: scale or theta, not both
    name_parts: list[str]  # the keys that make up an estimator's name
    long_labels: dict[str, dict[str, str]]  # key -> short name -> label
    baseline: str | None

    def where(self, keep: pd.Series | np.ndarray) -> "Labelled":
        return replace(self, rows=self.rows[keep])

    def labels(self, key: str) -> list[str]:
        """Return the labels of this key that occur, in order."""
        column = self.rows[key].cat
        return list(column.categories[np.sort(column.codes.unique())])

    def varying(self, keys: Iterable[str]) -> list[str]:
        return [key for key in keys if len(self.labels(key)) > 1]

    def only(self, key: str, names: Names) -> "Labelled":
        """Keep the named measures or targets; None keeps all."""
        if names is None:
            return self
        chosen = spelled(names, self.labels(key), key)
        if not chosen:
            raise InputError(f"Name at least one {key}. {suggestion('', self.labels(key))}")
        return self.where(self.rows[key].isin(chosen))

    def with_axes(self, chosen: Sequence[str]) -> "Labelled":
        """Let scale stand in for theta, or theta for scale, where the user asks for it."""
        asked = [key for key in ("scale", "theta") if key in chosen]
        if len(asked) != 1:
            return self
        return replace(self, axes=[asked[0] if key in ("scale", "theta") else key for key in self.axes])

    def first_cells(self, count: int) -> "Labelled":
        """Keep at most this many cells, stopping after a whole run of sample sizes if one fits."""
        cells = np.sort(self.rows["cell"].unique())
        if len(cells) <= count:
            return self
        return self.where(self.rows["cell"] < cells[count - count % len(self.labels("n")) or count])

    def subject(self) -> str:
        return f"{', '.join(self.labels('measure'))} of {', '.join(self.labels('target'))}"

    def constants(self, shown: Sequence[str] = ()) -> str:
        """Describe the axes that have one value here and are not shown."""
        single = {key: labels[0] for key in self.axes if len(labels := self.labels(key)) == 1}
        return ", ".join(describe(key, label) for key, label in single.items() if key not in shown)

    def legend(self) -> list[str]:
        """Return sentences that give what the short names leave out."""
        sentences = []
        for key in (*LONGEST_LABEL, "known_shape"):
            long_labels = self.long_labels.get(key, {})
            labels = [label for label in self.labels(key) if label not in ("", SHAPE_ESTIMATED)]
            if key not in (*self.name_parts, "censoring"):
                opening = "All have the" if key == "known_shape" else f"The {key} is"
                sentences += [f"{opening} {label}." for label in labels]
            sentences += [f"{label} is {long_labels[label]}." for label in labels if label in long_labels]
        return sentences


def describe(key: str, label: str) -> str:
    """Return a key's label in a form that can stand alone."""
    if key in ("n", "shape", "scale", "theta"):
        return f"{key} = {label}"
    return f"{key} {label or 'none'}" if key in LONGEST_LABEL else label


def spelled(names: Names, choices: Sequence[str], kind: str) -> list[str]:
    """Return the choices that the names mean. Case, spaces, empty brackets and a trailing .0 are free."""

    def plain(name: str) -> str:
        return name.lower().replace(" ", "").removesuffix("()").replace(".0)", ")")

    by_plain_name = {plain(choice): choice for choice in choices}
    found = []
    for given in names if isinstance(names, Iterable) and not isinstance(names, str) else [names]:
        if given is None:
            continue
        name = printable(str(given))
        if plain(name) not in by_plain_name:
            raise InputError(f"The results have no {kind} '{name}'. {suggestion(name, choices)}")
        found.append(name if name in choices else by_plain_name[plain(name)])
    return list(dict.fromkeys(found))


def labelled(frame: pd.DataFrame) -> Labelled:
    """Label a frame of results, which may have been filtered, sorted or read back from results.csv."""
    if missing := [column for column in RESULT_COLUMNS if column not in frame]:
        raise InputError(f"These are not a study's results: they have no column {', '.join(missing)}.")
    if frame.empty:
        raise InputError("The results have no rows to show.")
    frame = frame.reset_index(drop=True)
    rows = pd.DataFrame({key: _numbers(frame, key) for key in ("value", "mcse", *BASELINE_COLUMNS)})
    for key in ("used", "failed", "warned"):
        rows[key] = frame[key].to_numpy(dtype=int)
    rows["is_baseline"] = rows["paired"].isna() & rows["paired"].notna().any()

    for key in CELL_COLUMNS[:-1]:
        codes, numbers = pd.factorize(_numbers(frame, key), sort=True, use_na_sentinel=False)
        rows[key] = pd.Categorical.from_codes(codes, distinct(numbers))
    long_labels = {}
    for key in (*LONGEST_LABEL, "target", "measure", "note"):
        codes, labels = _texts(frame[key])
        if key in LONGEST_LABEL:
            long_labels[key] = abbreviations(labels, LONGEST_LABEL[key])
            labels = short_names(labels, LONGEST_LABEL[key])
        rows[key] = _categorical(codes, map(printable, labels))

    axes = ["censoring", "shape", _scale_or_theta(rows), "n"]
    rows["cell"] = rows.groupby(axes, observed=True).ngroup()
    rows["known_shape"] = shape_knowledge(rows, _numbers(frame, "shape"), _numbers(frame, "known_shape"))
    name_parts = _add_estimators(rows)
    # Other estimators lack a difference too, for a measure that the baseline does not have.
    never_paired = rows.groupby("estimator", observed=True)["is_baseline"].all()
    baseline = never_paired.idxmax() if never_paired.sum() == 1 else None
    rows["is_baseline"] = rows["estimator"].isin([baseline])
    return Labelled(rows, axes, name_parts, long_labels, baseline)


def _numbers(frame: pd.DataFrame, key: str) -> np.ndarray:
    if key not in frame:
        return np.full(len(frame), np.nan)
    return pd.to_numeric(frame[key], errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _texts(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    codes, labels = pd.factorize(column, use_na_sentinel=False)
    return codes, ["" if pd.isna(label) else str(label) for label in labels]


def _categorical(codes: np.ndarray, labels: Iterable[str]) -> pd.Categorical:
    merged_codes, merged = pd.factorize(np.array(list(labels), dtype=object))
    return pd.Categorical.from_codes(merged_codes[codes], merged)


def _scale_or_theta(rows: pd.DataFrame) -> str:
    """Pick the one that the grid was given in: it has fewer values, or else rounder ones."""

    def clutter(key: str) -> tuple[bool, int, int]:
        labels = rows[key].cat.categories
        return bool({"inf", "0", "nan"} & set(labels)), len(labels), sum(map(len, labels))

    return min(("scale", "theta"), key=clutter)


def _add_estimators(rows: pd.DataFrame) -> list[str]:
    """Add the columns `repeat` and `estimator`, and return the parts that the names are made of."""
    repeat = rows.groupby(["cell", *ESTIMATOR_PARTS[:-1], "target", "measure"], observed=True).cumcount()
    repeats = ["", *(f"repeat {count + 2}" for count in range(repeat.max()))]
    rows["repeat"] = pd.Categorical.from_codes(repeat, repeats)
    codes = rows.groupby(list(ESTIMATOR_PARTS), observed=True, sort=False).ngroup()
    estimators = rows.loc[codes.drop_duplicates().sort_values().index, list(ESTIMATOR_PARTS)]
    name_parts = telling_parts(estimators)
    rows["estimator"] = pd.Categorical.from_codes(codes, joined_names(estimators, name_parts))
    return name_parts
