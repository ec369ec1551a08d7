"""Read the cells of a column of events as failed, or right-, left- or interval-censored.

A *code* is a cell in a standard spelling (`code_of`). A *word* is a code such as "suspended", which means the
same under any header. An *answer* is a code such as 1 or "yes", which means failed under "event" but still
running under "censored". Other codes need --failed or --code.
"""

import re
from enum import IntEnum

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.files.cells import MISSING, SPREADSHEET_ERROR, folded, listed, plain_name, quoted, words
from weibull_jax.files.columns.number_text import not_a_number
from weibull_jax.files.names import is_descriptive, role_of
from weibull_jax.files.options import Options
from weibull_jax.files.tables.table import Column, Table


class Kind(IntEnum):
    """What a row says of its units. Every layout is read into these four."""

    FAILED = 0  # at the age, or within the bounds if there are two
    RIGHT = 1  # still running at the age
    LEFT = 2  # failed at some time before the age
    INTERVAL = 3  # failed between two ages


_WORDS = {
    Kind.FAILED: "f, fail, failed, failure, dead, death, died, broken, event, exact, exact failure, "
    "uncensored, not censored",
    Kind.RIGHT: "s, c, susp, suspend, suspended, suspension, cens, censor, censored, right censored, "
    "rightcensored, running, still running, survived, survivor, alive, working, operating, in service, "
    "not failed, no failure, unfailed, runout, run out",
    Kind.LEFT: "left censored, leftcensored, l censored",
    Kind.INTERVAL: "interval censored, intervalcensored",
}
WORDS = {word: kind for kind, text in _WORDS.items() for word in text.split(", ")}
SIDES = {"left": Kind.LEFT, "right": Kind.RIGHT, "interval": Kind.INTERVAL}
_SHORT_SIDES = {name[0] + end: kind for name, kind in SIDES.items() for end in ("", "c")}
_NOT_CENSORED = dict.fromkeys(("none", "observed", "complete", "e"), Kind.FAILED)
_KEY = ("failed", "censored", "left-censored", "interval-censored")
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


def first_codes(column: Column, most: int = 100) -> set[str]:
    """Return the codes of the first distinct cells. A column of codes has few, so these are enough."""
    return set(map(code_of, column.distinct[1][:most]))


def words_in(column: Column) -> dict[str, Kind]:
    """Return the words that this column may use. "Left" needs a sign of censoring, as it may be a side."""
    codes, name = first_codes(column), plain_name(column.name)
    if "cens" in name:
        return WORDS | SIDES | _SHORT_SIDES | _NOT_CENSORED
    if is_descriptive(name) and role_of(name) is None or re.search(r"\b(mode|cause)", name):
        return WORDS
    if codes & {"right", "interval"}:
        return WORDS | SIDES | {"observed": Kind.FAILED}
    return WORDS


def read_events(table: Table, column: Column, role: str, options: Options) -> tuple[np.ndarray, str]:
    """Return each row's `Kind`, and a key to the codes. `role` is one of `EVENT_ROLES`."""
    index, texts = column.distinct
    codes = [code_of(text) for text in texts]
    failed = {code_of(text) for text in options.failed_codes}
    given = {code_of(text): Kind[kind.upper()] for kind, text in options.pairs("code")}
    for at, text in enumerate(texts):
        if text.startswith("=") or SPREADSHEET_ERROR.fullmatch(text):
            raise not_a_number(table, column, int(np.argmax(index == at)))
    if "" not in {*failed, *given}:
        missing = np.array([code == "" for code in codes])[index]
        table.refuse(
            missing,
            f"the event is missing in {column.label}. Fill it in, or say what an empty cell means, "
            "with --code failed= or --code right=",
        )
    if failed:
        meanings = _chosen_meanings(table, column, codes, failed)
    elif given:
        meanings = words_in(column) | given
        _refuse_unknown(table, column, codes, meanings, "Give each code its meaning with --code KIND=VALUE.")
    else:
        meanings = _usual_meanings(table, column, codes, role)
    spelled = dict(reversed(list(zip(codes, texts, strict=True))))
    key = [
        f"{listed(shown, most=5)} = {_KEY[kind]}"
        for kind in Kind
        if (shown := [quoted(spelled[code]) for code in sorted(spelled) if meanings[code] == kind])
    ]
    return np.array([meanings[code] for code in codes], np.int8)[index], "; ".join(key)


def _chosen_meanings(table: Table, column: Column, codes: list[str], failed: set[str]) -> dict[str, Kind]:
    if absent := sorted(failed - set(codes)):
        raise InputError(
            f"--failed {quoted(absent[0])} does not occur in {column.label}, which {_holds(column)}."
        )
    for code in codes:
        if WORDS.get(code) == Kind.FAILED and code != "f" and code not in failed:
            raise InputError(
                f"{quoted(code)} in {column.label} would count as censored. Repeat --failed for it."
            )
    plain = WORDS if "right" in failed else words_in(column)
    inexact = {code: kind for code, kind in plain.items() if kind > Kind.RIGHT}
    if _may_be_kinds(set(codes) - inexact.keys()) and len(set(codes)) > 2:
        table.warnings.append(
            f"{column.label} {_holds(column)}, and with --failed each is a failure at its age or a unit "
            "still running. If some mark left or interval censoring, use --code KIND=VALUE instead."
        )
    return {code: Kind.FAILED if code in failed else Kind.RIGHT for code in codes} | inexact


def _usual_meanings(table: Table, column: Column, codes: list[str], role: str) -> dict[str, Kind]:
    present = set(codes)
    answers, meanings = dict(ANSWERS), dict(words_in(column))
    if "f" in present and present & {"t", "true"}:
        answers["f"] = False
    if role not in ("outcome", "censor"):  # programs disagree on what 1 means under these names
        # Kind(True) is RIGHT: that is yes under "censored", and no under "event".
        meanings |= {code: Kind(answer == (role == "censored")) for code, answer in answers.items()}
    advice = "Say which value means failed with --failed VALUE; the others then count as censored."
    unknown = present - meanings.keys()
    if not present <= {*ANSWERS, "2"} - ({"0"} if "2" in present else set()):
        if _may_be_kinds(present):
            advice = "Give each code its meaning with --code KIND=VALUE: failed, right, left or interval."
            if present <= {"-1", "0", "1", "2"}:
                advice += " SurPyval's are --code failed=0 --code right=1 --code left=-1 --code interval=2."
        elif all(map(str.isdigit, present)):
            advice = (
                f"If these are modes of failure, with 0 for none, give {column.flag('mode')}; or give "
                "--failed VALUE for each mode that counts, and the others are censored. "
                "If they are kinds of censoring, give --code KIND=VALUE for each; R's are --code right=0 "
                "--code failed=1 --code left=2 --code interval=3. For numbers of units, see --tally."
            )
        advice += f" If the column holds no events, give {column.flag('ignore')}."
        _refuse_unknown(table, column, codes, meanings, advice)
    if unknown or _unsure_of_f(column, present, role) or _legend_disagrees(column.name, meanings):
        raise InputError(f"{column.label} {_holds(column)}, and it is ambiguous which means failed. {advice}")
    return meanings


def _may_be_kinds(codes: set[str]) -> bool:
    """Whether some code may mark left or interval censoring, which --failed cannot express."""
    return any(re.fullmatch(r"-1|[li]c?|(left|interval|before|between)\b.*", code) for code in codes)


def _refuse_unknown(
    table: Table, column: Column, codes: list[str], meanings: dict[str, Kind], advice: str
) -> None:
    index, texts = column.distinct
    for at, code in enumerate(codes):
        if code not in meanings:
            raise table.row_error(
                np.flatnonzero(index == at),
                f"{quoted(texts[at])} is not a known event code; {column.label} {_holds(column)}. {advice}",
            )


def _unsure_of_f(column: Column, present: set[str], role: str) -> bool:
    """Whether F could be either false or failed. In a column of censoring, both mean failed."""
    if "f" not in present or role == "censored":
        return False
    if present & {"t", "true"}:
        return bool(present & WORDS.keys() - {"f"})
    return bool(present & ANSWERS.keys()) or (present == {"f"} and "failed" in words(column.name))


def _legend_disagrees(name: str, meanings: dict[str, Kind]) -> bool:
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
