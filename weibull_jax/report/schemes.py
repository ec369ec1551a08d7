"""Progressive censoring schemes as papers write them: R = (10, 0×9)."""

import re
from collections.abc import Iterable
from itertools import groupby

TIMES = "×"
_SCHEME = re.compile(r"(\w+)\((?:removals=)?\[(\d+(?:, \d+)*)\](?:, (?:time|group_size)=([^,()]+))?\)")
_LIFE_TEST = re.compile(r"LifeTest\(removals=\[([\d, ]+)\](, .+)\)")
_SHORTEST_RUN = 3
# For each plan: the words before its other argument, and what they mean.
_PLANS = {
    "ProgressiveTypeII": ("", ""),
    "ProgressiveHybrid": ("stop at", "the test ends at that time, if its last failure has not come (hybrid)"),
    "AdaptiveProgressive": ("adapt at", "after that time none is withdrawn until the last failure"),
    "ProgressiveFirstFailure": ("groups of", "n and R count groups, each seen until its first failure"),
}


def scheme_label(label: str) -> str:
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
