"""The names under which methods, priors, losses, families and plans are shown.

The results label each as it is written in a study file, which may be too long for a table. So a progressive
scheme is shown as papers write it, R = (10, 0×9), and a label that is still too long is cut to a word and a
number, such as "Independent #2", for a legend to explain. `renamed` puts in the user's own names.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

import pandas as pd

from weibull_jax.errors import InputError, suggestion
from weibull_jax.report.columns import FAMILY_COLUMNS, GROUPS
from weibull_jax.report.text import printable

LONGEST_LABEL = {
    "method": 24,
    "prior": 24,
    "loss": 24,
    "assumes": 36,
    "censoring": 36,
    "family": 36,
    "groups": 44,
}
# Options that read well as one word.
_OPTION = re.compile(r'(?<=^MLE\()interval="([\w-]+)"|(weighted)=True')

TIMES = "×"
_SCHEME = re.compile(r"(\w+)\((?:removals=)?\[(\d+(?:, \d+)*)\](?:, (?:time|group_size)=([^,()]+))?\)")
_LIFE_TEST = re.compile(r"LifeTest\(removals=\[([\d, ]+)\](, .+)\)")
_SHORTEST_RUN = 3  # of equal removals, to be written with TIMES
# For each plan: the words before its other argument, and what they mean.
_PLANS = {
    "ProgressiveTypeII": ("", ""),
    "ProgressiveHybrid": ("stop at", "the test ends at that time, if its last failure has not come (hybrid)"),
    "AdaptiveProgressive": ("adapt at", "after that time none is withdrawn until the last failure"),
    "ProgressiveFirstFailure": ("groups of", "n and R count groups, each seen until its first failure"),
}

# The measures cannot be renamed, since their names say how they are ranked.
_RENAMED_COLUMNS = ["censoring", "method", "prior", "loss", "target", *FAMILY_COLUMNS, GROUPS]


def _in_words(groups: str) -> str:
    """Return a list of groups as "20: volts=30; 10: volts=38"."""
    if not groups.startswith("[Group("):
        return groups
    each = (group.replace(", ", ": ", 1) for group in groups[len("[Group(") : -2].split("), Group("))
    return re.sub(r'(?<=\d)\.0\b|"', "", "; ".join(each))


def short_names(key: str, labels: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Return a name for each label, and what those that were cut to a word and a number stand for."""
    names, meanings, longest = [], {}, LONGEST_LABEL[key]
    seen: Counter[str] = Counter()
    for label in labels:
        full = _scheme_label(label) if key == "censoring" else _in_words(label) if key == "groups" else label
        bare = full.replace("(),", ",") if key == "assumes" else full
        if key == "method" and (plain := _OPTION.sub(r"\1\2", full)) not in labels:
            bare = plain
        name = printable(full if bare.removesuffix("()") in labels else bare.removesuffix("()"))
        if len(name) > longest:
            head = "set" if key == "groups" else name.partition("(")[0].removesuffix(" = ")[: longest - 4]
            seen[head] += 1
            name = f"{head} #{seen[head]}"
            meanings[name] = printable(full)
        names.append(name)
    return names, meanings


def _scheme_label(label: str) -> str:
    """Return the short form of a progressive plan's label. Any other label is returned as it is."""
    if found := _LIFE_TEST.fullmatch(label):
        return _in_runs(found[1]) + found[2]
    found = _SCHEME.fullmatch(label)
    if not found or found[1] not in _PLANS or bool(found[3]) != bool(words := _PLANS[found[1]][0]):
        return label
    return _in_runs(found[2]) + f", {words} {found[3]}" * bool(words)


def _in_runs(listed: str) -> str:
    runs = [(removed, len(list(run))) for removed, run in groupby(listed.split(", "))]
    removals = ", ".join(
        f"{removed}{TIMES}{count}" if count >= _SHORTEST_RUN else ", ".join([removed] * count)
        for removed, count in runs
    )
    return f"R = ({removals})"


def scheme_key(labels: Iterable[str]) -> list[str]:
    """Return sentences that say how to read the short forms among these labels."""
    schemes = " ".join(label for label in labels if label.startswith("R = ("))
    if not schemes:
        return []
    key = "R is a progressive censoring scheme: the number of units withdrawn at each failure in turn"
    if run := re.search(rf"(\d+){TIMES}(\d+)", schemes):
        key += f"; {run[0]} is {run[1]} at each of {run[2]} failures"
    used = [(words, meaning) for words, meaning in _PLANS.values() if words and words in schemes]
    return [f"{key}.", *(f"With '{words}', {meaning}." for words, meaning in used)]


def renamed(frame: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """Replace whole labels. Each must occur, and those that differ must still differ."""
    keys = [key for key in _RENAMED_COLUMNS if key in frame]
    labels = {key: [label for label in frame[key].dropna().unique() if label] for key in keys}
    known = [label for some in labels.values() for label in some]
    for old in names:
        if old not in known:
            raise InputError(f"The results have no label '{old}'. {suggestion(str(old), known)}")
    for key, some in labels.items():
        if len({names.get(label, label) for label in some} - {""}) < len(some):
            raise InputError(f"Each {'assumption' if key == 'assumes' else key} needs a name of its own.")
    return frame.assign(**{key: frame[key].map(lambda label: names.get(label, label)) for key in labels})
