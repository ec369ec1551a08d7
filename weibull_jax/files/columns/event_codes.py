"""What the codes in a column of events mean."""

import re

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.cells import MISSING, SPREADSHEET_ERROR, listed, quoted
from weibull_jax.files.columns.number_text import not_a_number
from weibull_jax.files.names import folded, words
from weibull_jax.files.tables.table import Column, Table

_FAILED = "f, fail, failed, failure, dead, death, died, broken, event, exact, uncensored, not censored"
_RUNNING = (
    "s, c, susp, suspend, suspended, suspension, cens, censor, censored, right censored, "
    "running, still running, "
    "survived, survivor, alive, working, operating, in service, not failed, no failure, "
    "unfailed, runout, run out"
)
# Words say what happened, whatever the column is called. Answers depend on what its name asks.
WORDS = dict.fromkeys(_FAILED.split(", "), True) | dict.fromkeys(_RUNNING.split(", "), False)
ANSWERS = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(
    ("0", "false", "no", "n"), False
)


def code_of(text: str) -> str:
    """Return one spelling for each code: "1.0" is "1", "Run-out" is "run out", and "NA" is ""."""
    text = folded(text)
    if text in MISSING - {"none", "*"}:  # these two may well be codes
        return ""
    text = re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)
    return re.sub(r"(?<=[a-z])[-_](?=[a-z])", " ", text).removesuffix(".")


def read_events(table: Table, column: Column, role: str, failed: list[str]) -> tuple[np.ndarray, str]:
    """Return whether each unit failed, and a key to the codes.

    `role` is one of `EVENT_ROLES`. `failed` holds the codes that the user says mean failed.
    """
    index, texts = column.distinct
    codes = [code_of(text) for text in texts]
    chosen = {code_of(text) for text in failed}
    for at, text in enumerate(texts):
        if text.startswith("=") or SPREADSHEET_ERROR.fullmatch(text):
            raise not_a_number(table, column, int(np.argmax(index == at)))
    if "" not in chosen:
        missing = np.array([code == "" for code in codes])[index]
        table.refuse(missing, f"the event is missing in {column.label}. Say whether the unit failed or not.")
    meanings = (
        _chosen_meanings(column, codes, chosen) if chosen else _usual_meanings(table, column, codes, role)
    )
    spelled = dict(reversed(list(zip(codes, texts, strict=True))))
    key = [
        f"{listed(shown, most=5)} = {name}"
        for name, meaning in (("failed", True), ("censored", False))
        if (shown := [quoted(spelled[code]) for code in sorted(spelled) if meanings[code] == meaning])
    ]
    return np.array([meanings[code] for code in codes])[index], "; ".join(key)


def _chosen_meanings(column: Column, codes: list[str], chosen: set[str]) -> dict[str, bool]:
    if absent := sorted(chosen - set(codes)):
        raise InputError(
            f"--failed {quoted(absent[0])} does not occur in {column.label}, which {_holds(column)}."
        )
    for code in codes:
        if WORDS.get(code) and code != "f" and code not in chosen:
            raise InputError(
                f"{quoted(code)} in {column.label} would count as censored. Repeat --failed for it."
            )
    return {code: code in chosen for code in codes}


def _usual_meanings(table: Table, column: Column, codes: list[str], role: str) -> dict[str, bool]:
    present = set(codes)
    answers, meanings = dict(ANSWERS), dict(WORDS)
    if "f" in present and present & {"t", "true"}:
        answers["f"] = False
    if role not in ("outcome", "censor"):  # programs disagree on what 1 means under these names
        meanings |= {code: answer != (role == "censored") for code, answer in answers.items()}
    advice = "Say which value means failed with --failed VALUE; the others then count as censored."
    unknown = np.array([code not in meanings for code in codes])
    if unknown.any() and not present <= {*ANSWERS, "2"} - ({"0"} if "2" in present else set()):
        index, texts = column.distinct
        first = int(np.argmax(unknown))
        raise table.row_error(
            np.flatnonzero(index == first),
            f"{quoted(texts[first])} is not a known event code; {column.label} {_holds(column)}. {advice} "
            "If the column holds no events, give --ignore COLUMN, or --count COLUMN for numbers of units.",
        )
    if unknown.any() or _unsure_of_f(column, present, role) or _legend_disagrees(column.name, meanings):
        raise InputError(f"{column.label} {_holds(column)}, and it is ambiguous which means failed. {advice}")
    return meanings


def _unsure_of_f(column: Column, present: set[str], role: str) -> bool:
    """Whether F could be either false or failed. In a column of censoring, both mean failed."""
    if "f" not in present or role == "censored":
        return False
    if present & {"t", "true"}:
        return bool(present & WORDS.keys() - {"f"})
    return bool(present & ANSWERS.keys()) or (present == {"f"} and "failed" in words(column.name))


def _legend_disagrees(name: str, meanings: dict[str, bool]) -> bool:
    """Whether a name such as "Status (0 = failed)" gives a key that does not confirm the usual one."""
    pairs = [
        (code_of(left), code_of(right))
        for left, right in re.findall(r"(\w+) *[=:] *([^\W\d]+(?: [^\W\d]{2,})*|\w+)", name)
        + re.findall(r"\b([01]) +(?:- +|if +|for +)?([^\W\d]+)", name)
    ]
    pairs += [(right, left) for left, right in pairs]
    agreements = [
        meanings[code] == (WORDS[word] if word in WORDS else meanings[word])
        for code, word in pairs
        if code in meanings and word in meanings
    ]
    return bool(pairs) and not (agreements and all(agreements))


def _holds(column: Column) -> str:
    return f"holds {listed(map(quoted, column.distinct[1][:1000]), most=6)}"
