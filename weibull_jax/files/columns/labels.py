"""Columns that describe units: their group, their covariates, and the mode of each failure."""

import re
import unicodedata

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.cells import MISSING, SPREADSHEET_ERROR, folded, is_number, quoted, starts_as_number
from weibull_jax.files.columns.event_codes import WORDS, Kind, code_of
from weibull_jax.files.columns.number_text import not_a_number
from weibull_jax.files.columns.rows import LifeRows
from weibull_jax.files.tables.table import Column, Table

_NO_FAILURE = re.compile(
    r"(0|-1|no|none|nil|ok|good|intact|pass|passed|removed|withdrawn|active|\*|-+)?$"
    r"|censored|suspended|surviv|still |(no|not|did not) (fail|fault|defect)|end of (test|study)|test end"
)
_UNKNOWN_MODE = re.compile(r"\?+|unk|unknown|not known|undetermined|masked")
# Codes for a running unit that could as well name a mode, as C does beside A and B.
_RUNNING_OR_MODE = ("0", "-1", "c", "s", "suspension")
_BLANKS = ("", "none", "*")


def read_group_column(table: Table, column: Column | None) -> tuple[list[str], np.ndarray]:
    """Return the names in order of first appearance, and each row's position among them."""
    if column is None:
        return [""], np.zeros(table.rows, dtype=int)
    index, texts = column.distinct
    table.refuse(
        np.array([text == "" or _is_broken(text) for text in texts])[index],
        f"the group is missing in {column.label}. Each row needs its own. "
        f"If it holds modes of failure, give {column.flag('mode')} instead.",
    )
    names = _spellings(table, texts, "Groups")
    positions = {name: at for at, name in enumerate(dict.fromkeys(names))}
    return list(positions), np.array([positions[name] for name in names])[index]


def covariate_words(table: Table, column: Column) -> np.ndarray | None:
    """Return each row's level, or None if the covariate holds numbers. Refuse one that is partly each."""
    index, texts = column.distinct
    # "None" is a level like any other: no coating, or no treatment.
    missing = np.array([folded(text) in MISSING - {"none"} or text == "?" for text in texts])
    table.refuse(missing[index], f"the covariate is missing in {column.label}. Fill it in, or drop the row.")
    numeric = np.array([is_number(text) for text in texts])
    if numeric.all() or column.cells.dtype != object:
        return None
    # Lots A, B and 7 are labels, but 30 beside "32 kV" is a number written in two ways.
    like_numbers = np.array([starts_as_number(text) for text in texts])
    are_numbers = numeric.any() and 2 * like_numbers[index].sum() >= table.rows
    bad = ~numeric if are_numbers else np.array([_is_broken(text) for text in texts])
    if bad.any():
        raise not_a_number(table, column, int(bad[index].argmax()))
    if like_numbers.all():
        table.notes.append(
            f"Cells such as {quoted(texts[0])} in {column.label} are labels. "
            "To use them as numbers, move the unit to the header."
        )
    return np.array(_spellings(table, texts, "Levels"), dtype=object)[index]


def says_running(code: str) -> bool:
    """Whether a cell of a column of modes, as `code_of` spells it, says that there was no failure."""
    return WORDS.get(code) == Kind.RIGHT or bool(_NO_FAILURE.match(code))


def events_of_modes(table: Table, column: Column) -> np.ndarray:
    """Return each row's `Kind`, where only the column of modes tells which units failed."""
    index, texts = column.distinct
    codes = [code_of(text) for text in texts]
    running = set(filter(says_running, codes))
    if any(re.fullmatch(r"[a-eg-z]", code) for code in set(codes) - running):  # the modes are letters
        letters = running & {"c", "s"}
        if letters and letters == running:
            raise InputError(
                f"{quoted(min(letters).upper())} in {column.label} may be a mode, or mean still running. "
                "Write 'censored' for a running unit, or give --all-failed if there is none."
            )
        running -= letters
    shown = [quoted(text) for text, code in zip(texts, codes, strict=True) if code in running]
    meaning = f"{' or '.join(shown)} in {column.label} means still running" if shown else "every unit failed"
    table.notes.append(f"No event column: {meaning}.")
    return np.array([Kind.RIGHT if code in running else Kind.FAILED for code in codes], np.int8)[index]


def read_modes(table: Table, column: Column, rows: LifeRows) -> np.ndarray:
    """Return the mode that the table gives to each of `rows`, or None where it gives none."""
    index, texts = column.distinct
    codes = [code_of(text) for text in texts]
    # In a tally or a stack, one row of the table may hold both failures and running units.
    has_failures = np.zeros(table.rows, dtype=bool)
    has_failures[rows.in_table(~rows.is_running)] = True
    on_running = {codes[at] for at in np.unique(index[~has_failures])}
    is_blank = np.array([code in _BLANKS for code in codes])
    is_running = np.array(
        [says_running(code) and (code not in _RUNNING_OR_MODE or code in on_running) for code in codes]
    )
    broken = np.array([_is_broken(text) for text in texts])[index]
    if broken.any():
        raise not_a_number(table, column, int(broken.argmax()))
    clashes = {
        "is still running, but {} gives it the mode {}": ~has_failures & ~is_running[index],
        "failed, but {} says {}, as for a running unit": has_failures & (is_running & ~is_blank)[index],
    }
    for problem, bad in clashes.items():
        if bad.any() and (rows.source is None or has_failures[bad].any()):  # a tally may count 0 of a mode
            said = problem.format(column.label, quoted(column.cells[bad.argmax()]))
            table.refuse(bad, f"the unit {said}. Empty that cell, or correct the event.")
    named = [at for at, code in enumerate(codes) if not (is_running[at] or _UNKNOWN_MODE.fullmatch(code))]
    if not named:
        raise InputError(f"{column.label} gives no failure a mode, so there is nothing for --mode to fit.")
    names = np.full(len(texts), None, dtype=object)
    names[named] = _spellings(
        table, [codes[at] if is_number(texts[at]) else texts[at] for at in named], "Modes"
    )
    return rows.of(names[index])


def _is_broken(text: str) -> bool:
    """Whether the cell is a spreadsheet's error, or a formula with no result."""
    return text == "=" or bool(SPREADSHEET_ERROR.fullmatch(text))


def _spellings(table: Table, texts: list[str], noun: str) -> list[str]:
    """Return a name for each text. Those that look the same, as both encodings of "é" do, share one."""
    first: dict[str, str] = {}
    names = [first.setdefault(unicodedata.normalize("NFC", t.replace("\xa0", " ")), t) for t in texts]
    alike: dict[str, str] = {}
    for name in names:
        if (other := alike.setdefault(code_of(name).replace(" ", ""), name)) != name:
            table.notes.append(
                f"{noun} {quoted(other)} and {quoted(name)} are spelled alike, but kept apart."
            )
            if noun != "Groups":  # the result does not set these side by side, and `read` shows no notes
                table.warnings.append(f"If {quoted(other)} and {quoted(name)} are one, spell them the same.")
            break
    return names
