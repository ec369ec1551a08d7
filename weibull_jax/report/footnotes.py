"""What a reader must know before trusting a table: failed and warned replications, and other notes.

A *failed* replication gave no value, and is left out of a measure. A *warned* one gave a doubtful value,
which is kept. A measure is *carried* if a few replications account for much of it, as under a heavy tail.
Each has a mark that flags an entry, and a footnote. Samples *set aside* by `min_failures` are counted apart.
"""

from collections import defaultdict

import pandas as pd

from weibull_jax.report.columns import FEW_CARRY, INFINITE_MOMENT, NOT_APPLICABLE, NOTE_SEPARATOR
from weibull_jax.report.ranking import CONTEST

FAILED, WARNED, CARRIED = "f", "w", "!"
MANY_FAILURES = 0.01  # the share of a cell's replications above which a ranking may mislead
_MOST_NAMES = 4
_MOST_GROUPS = 8


def footnotes(rows: pd.DataFrame) -> list[str]:
    """Return the footnotes for ranked rows. Their length is bounded, however large the grid."""
    notes = []
    if counts := _counts(rows, "failed"):
        notes.append(f"{FAILED}: failed replications, left out. {counts}")
    if counts := _counts(rows, "warned"):
        notes.append(f"{WARNED}: replications kept with a warning. {counts}")
    if rows["few_carry"].any():
        notes.append(f"{CARRIED}: {FEW_CARRY}, so its true value may be infinite. It is not ranked.")
    return notes + set_aside(rows) + _infinite_moments(rows) + _remarks(rows) + _ranking_warning(rows)


def warnings(rows: pd.DataFrame) -> list[str]:
    """Return what a reader who sees no table must still be told, of all its measures."""
    notes = []
    if counts := _counts(rows, "failed"):
        notes.append(f"Failed replications, left out. {counts}")
    if counts := _counts(rows, "warned"):
        notes.append(f"Replications kept with a warning. {counts}")
    return notes + _infinite_moments(rows) + _remarks(rows)


def set_aside(rows: pd.DataFrame) -> list[str]:
    """Say how many samples `min_failures` took away, since every figure is conditional on the rest."""
    some = rows[rows["set_aside"] > 0]
    if some.empty:
        return []
    worst, cells = some.loc[some["set_aside"].idxmax()], some["cell"].nunique()
    fewest, most = some["set_aside"].min(), worst["set_aside"]
    return [
        f"Set aside for every estimator, with fewer failures than min_failures: {_span(fewest, most)} of "
        f"{most + worst['used'] + worst['failed']:,} samples in {cells:,} cell{'s' * (cells > 1)}. "
        "The figures are of the other samples."
    ]


def _counts(rows: pd.DataFrame, column: str) -> str:
    """Say how many replications each estimator has in the column `failed` or `warned`, worst first."""
    names_by_account = defaultdict(list)
    for name, flagged in rows[rows[column] > 0].groupby("estimator", observed=True):
        worst = flagged.loc[flagged[column].idxmax()]
        fewest, most, cells = flagged[column].min(), worst[column], flagged["cell"].nunique()
        total = worst["used"] + worst["failed"]
        account = f"{_span(fewest, most)} of {total:,} in {cells:,} cell{'s' * (cells > 1)}"
        if causes := NOTE_SEPARATOR.join(_phrases(worst["note"])):
            account += f" ({causes})" if fewest == most else f" (at worst: {causes})"
        names_by_account[most, account].append(name)
    worst_first = sorted(names_by_account.items(), key=lambda item: -item[0][0])
    everyone = rows["estimator"].nunique()
    return _bounded(
        [
            f"{'Every estimator' if len(names) == everyone > 1 else listed(names)}: {account}."
            for (_, account), names in worst_first
        ]
    )


def _span(fewest: int, most: int) -> str:
    return f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"


def _infinite_moments(rows: pd.DataFrame) -> list[str]:
    noted = rows[rows["note"].str.contains(INFINITE_MOMENT, regex=False)]
    if noted.empty:
        return []
    targets, names = (listed(list(noted[key].unique())) for key in ("target", "estimator"))
    return [f"For {targets} under {names}: {INFINITE_MOMENT}. A median always exists."]


def _remarks(rows: pd.DataFrame) -> list[str]:
    noted = rows[(rows["failed"] == 0) & (rows["warned"] == 0) & (rows["note"] != "")]
    names_by_phrase = defaultdict(list)
    for name, measure, note in (
        noted[["estimator", "measure", "note"]].drop_duplicates().itertuples(index=False)
    ):
        for phrase in _phrases(note):
            names_by_phrase[f"{measure} {phrase}" if phrase == NOT_APPLICABLE else phrase].append(name)
    remarks = [f"{listed(names)}: {phrase}." for phrase, names in names_by_phrase.items()]
    return [f"Notes. {_bounded(remarks)}"] if remarks else []


def _ranking_warning(rows: pd.DataFrame) -> list[str]:
    many = rows["failed"] > MANY_FAILURES * (rows["used"] + rows["failed"])
    has_best = rows.groupby(CONTEST, observed=True)["best"].transform("any")
    cells = rows.loc[many & has_best & rows["value"].notna(), "cell"].nunique()
    if not cells:
        return []
    return [
        f"Warning: in {cells:,} cell{'s' * (cells > 1)} an estimator failed in over {MANY_FAILURES:.0%} of "
        "replications. Each is judged only on the samples where it succeeded, so the ranking may mislead."
    ]


def _phrases(note: str) -> list[str]:
    phrases = note.split(NOTE_SEPARATOR)
    return [each for each in phrases if each and FEW_CARRY not in each and each != INFINITE_MOMENT]


def listed(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    if len(names) > _MOST_NAMES:
        return f"{'; '.join(names[: _MOST_NAMES - 1])} and {len(names) - _MOST_NAMES + 1} others"
    return "; ".join(names)


def _bounded(sentences: list[str]) -> str:
    left_out = len(sentences) - _MOST_GROUPS
    return " ".join(sentences[:_MOST_GROUPS] + [f"And {left_out:,} more, in results.csv."] * (left_out > 0))
