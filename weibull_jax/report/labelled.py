"""The results with every key turned into an ordered label: what all tables and plots start from.

A *key* is a column that says what a row is about, such as n, the prior or the measure. A *label* is one of
its values, as the text that will be shown. The *axes* are the keys that describe the cells of the study's
grid: the family, its parameters, n, any groups, and the plan. All is worked out from the table of results
alone, so that a filtered or reloaded one serves too.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from weibull_jax.errors import InputError, suggestion
from weibull_jax.report.columns import (
    BASELINE_COLUMNS,
    ESTIMATOR_COLUMNS,
    GROUPS,
    NOTE_SEPARATOR,
    RESULT_COLUMNS,
    SET_ASIDE,
    has_groups,
)
from weibull_jax.report.estimators import (
    ASSUMING,
    ESTIMATOR_PARTS,
    OWN_FAMILY,
    UNSAID,
    joined_names,
    shape_knowledge,
    telling_parts,
)
from weibull_jax.report.labels import LONGEST_LABEL, scheme_key, short_names
from weibull_jax.report.occupancy import crossed
from weibull_jax.report.parameters import SIZES, WEIBULL, add_parameters, number_labels, numbers, with_sizes
from weibull_jax.report.text import printable

_OTHER_KEYS = (*ESTIMATOR_COLUMNS, "assumes", "target", "measure", "estimator")
_CELL_WORDS = ("censoring", "family", GROUPS)
Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Labelled:
    """Rows whose keys are categoricals, with the added columns `cell`, `estimator` and `is_baseline`."""

    rows: pd.DataFrame
    axes: list[str]  # the grid's axes, outermost first
    parameters: list[str]  # the keys of all parameters, whether or not they are axes
    name_parts: list[str]  # the keys that make up an estimator's name
    long_labels: dict[str, dict[str, str]]  # key -> short name -> label
    baseline: str | None

    @property
    def cell_keys(self) -> list[str]:
        return ["n", *self.parameters, *_CELL_WORDS]

    @property
    def keys(self) -> list[str]:
        return [*self.cell_keys, *_OTHER_KEYS]

    def cells(self) -> pd.DataFrame:
        """Return one row for each cell."""
        return self.rows.drop_duplicates("cell")[["cell", *self.cell_keys]]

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
        """Let a Weibull's scale, theta or rate stand in for the others, where the user asks for it."""
        asked = [key for key in SIZES if key in chosen]
        if not asked:
            return self
        rows = with_sizes(self.rows, asked)
        return replace(self, rows=rows, axes=_axes(rows, self.parameters))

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
        keys = [key for key in single if key not in shown]
        return describe_all(keys, [single[key] for key in keys])

    def legend(self, cells: bool = True) -> list[str]:
        """Return sentences that give what the short names leave out: the estimators', and the cells' too."""
        sentences = []
        unseen = [] if cells else self.varying(_CELL_WORDS)
        keys = [key for key in (*LONGEST_LABEL, "known_shape") if key not in unseen]
        for key in keys:
            long_labels = self.long_labels.get(key, {})
            labels = [label for label in self.labels(key) if label not in UNSAID]
            if key not in (*self.name_parts, *_CELL_WORDS):
                opening = {"known_shape": "All have the", "assumes": "All assume"}.get(key, f"The {key} is")
                sentences += [f"{opening} {label.removeprefix(ASSUMING)}." for label in labels]
            names = [label.removeprefix(ASSUMING) if key == "assumes" else label for label in labels]
            sentences += [f"{name} is {long_labels[name]}." for name in names if name in long_labels]
        if "censoring" not in keys:
            return sentences
        plans = self.long_labels["censoring"]
        return sentences + scheme_key(plans.get(label, label) for label in self.labels("censoring"))


def is_number(key: str) -> bool:
    """Say whether the key is n or a parameter."""
    return key not in (*_CELL_WORDS, "repeat", *_OTHER_KEYS)


def describe(key: str, label: str) -> str:
    """Return a key's label in a form that can stand alone."""
    if is_number(key):
        return f"{key} = {label}" if label else f"no {key}"
    return f"{key} {label or 'none'}" if key in LONGEST_LABEL and key != "assumes" else label


def describe_all(keys: Sequence[str], labels: Sequence[str]) -> str:
    """Describe a place in the results, passing over the parameters that its family lacks."""
    pairs = zip(keys, labels, strict=True)
    return ", ".join(describe(key, label) for key, label in pairs if label or not is_number(key))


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
    frame = _with_set_aside(frame.reset_index(drop=True))
    rows = pd.DataFrame({key: numbers(frame, key) for key in ("value", "mcse", *BASELINE_COLUMNS)})
    for key in ("used", "failed", "warned", "set_aside"):
        rows[key] = frame[key].to_numpy(dtype=int)
    rows["is_baseline"] = rows["paired"].isna() & rows["paired"].notna().any()

    long_labels = {}
    for key in (*LONGEST_LABEL, "target", "measure", "note"):
        codes, labels = _texts(frame, key)
        if key in LONGEST_LABEL:
            labels, long_labels[key] = short_names(key, labels)
        if key == "family":
            labels = [label or WEIBULL for label in labels]
        elif key == "assumes":
            labels = [ASSUMING + label if label else OWN_FAMILY for label in labels]
        rows[key] = _categorical(codes, map(printable, labels))
    rows["n"] = number_labels(numbers(frame, "n"))
    parameters = add_parameters(rows, frame)

    axes = _axes(rows, parameters)
    rows["cell"] = rows.groupby(axes, observed=True).ngroup()
    rows["known_shape"] = shape_knowledge(rows, numbers(frame, "shape"), numbers(frame, "known_shape"))
    name_parts = _add_estimators(rows)
    # Other estimators lack a difference too, for a measure that the baseline does not have.
    never_paired = rows.groupby("estimator", observed=True)["is_baseline"].all()
    baseline = never_paired.idxmax() if never_paired.sum() == 1 else None
    rows["is_baseline"] = rows["estimator"].isin([baseline])
    return Labelled(rows, axes, parameters, name_parts, long_labels, baseline)


def _with_set_aside(frame: pd.DataFrame) -> pd.DataFrame:
    """Count apart the samples that `min_failures` took from every estimator: they are no one's failures."""
    codes, notes = _texts(frame, "note")
    phrase = re.compile(rf"(\d+) {re.escape(SET_ASIDE)}({NOTE_SEPARATOR})?")
    counts = np.array([int(found[1]) if (found := phrase.match(note)) else 0 for note in notes])[codes]
    rest = np.array([phrase.sub("", note) for note in notes], dtype=object)[codes]
    return frame.assign(set_aside=counts, failed=frame["failed"] - counts, note=rest)


def _texts(frame: pd.DataFrame, key: str) -> tuple[np.ndarray, list[str]]:
    if key not in frame or (key == GROUPS and not has_groups(frame)):
        return np.zeros(len(frame), int), [""]
    codes, labels = pd.factorize(frame[key], use_na_sentinel=False)
    return codes, ["" if pd.isna(label) else str(label) for label in labels]


def _categorical(codes: np.ndarray, labels: Iterable[str]) -> pd.Categorical:
    merged_codes, merged = pd.factorize(np.array(list(labels), dtype=object))
    return pd.Categorical.from_codes(merged_codes[codes], merged)


def _axes(rows: pd.DataFrame, parameters: list[str]) -> list[str]:
    family = ["family"] if (rows["family"] != WEIBULL).any() else []
    present = [key for key in parameters if (rows[key] != "").any()]
    sizes = ["n", GROUPS] if (rows[GROUPS] != "").any() else ["n"]
    if crossed(rows, ["censoring"], ["n"]):
        return [*family, "censoring", *present, *sizes]
    return [*family, *present, *sizes, "censoring"]  # each n has its own plans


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
