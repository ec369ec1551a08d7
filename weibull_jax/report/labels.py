"""Short names for the long labels of priors, methods, losses and censoring plans."""

import re
from collections import Counter
from collections.abc import Sequence

from weibull_jax.report.schemes import scheme_label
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
        full = scheme_label(label) if key == "censoring" else _in_words(label) if key == "groups" else label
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
