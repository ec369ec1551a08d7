"""Short names for the long labels of priors, methods, losses and censoring plans."""

from collections import Counter
from collections.abc import Sequence

from weibull_jax.report.text import printable

LONGEST_LABEL = {"method": 24, "prior": 24, "loss": 24, "censoring": 36}


def short_names(labels: Sequence[str], longest: int) -> list[str]:
    """Drop empty brackets, and replace each long label by its first word and a number."""
    names = []
    seen: Counter[str] = Counter()
    for label in labels:
        name = printable(label if label.removesuffix("()") in labels else label.removesuffix("()"))
        if len(name) > longest:
            head = name.partition("(")[0][: longest - 4]
            seen[head] += 1
            name = f"{head} #{seen[head]}"
        names.append(name)
    return names


def abbreviations(labels: Sequence[str], longest: int) -> dict[str, str]:
    """Map each short name that needs a legend to its label."""
    pairs = zip(short_names(labels, longest), map(printable, labels), strict=True)
    return {name: label for name, label in pairs if not label.startswith(name)}
