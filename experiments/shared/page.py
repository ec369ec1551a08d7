"""The parts of a page, in Markdown."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from experiments.shared.verdicts import Conclusion


def page(title: str, module: str, *parts: str) -> str:
    notice = f"<!-- Written by `python -m experiments.{module}`. Change the code, not this page. -->"
    return "\n\n".join(part.strip() for part in (f"# {title}", notice, *parts) if part) + "\n"


def command(name: str) -> str:
    return f"```sh\npython -m experiments.{name}.run\n```"


def bullets(*items: str) -> str:
    return "\n".join(f"- {item}" for item in items)


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def pivot(frame: pd.DataFrame, rows: Sequence[str], column: str, text: str) -> str:
    """Set out the column `text`, keeping the frame's order."""
    headings = list(frame[column].unique())
    lines = []
    for stub, group in frame.groupby(list(rows), sort=False):
        entries = group.set_index(column, drop=False)[text]
        lines.append([*stub, *entries.reindex(headings, fill_value="")])
    return table([*rows, *headings], lines)


def out_of(counts: tuple[int, int]) -> str:
    return "{:,} of {:,}".format(*counts)


def span(values: Any, form: str = ".2f") -> str:
    """Write the least and the greatest value, or one number if they read the same."""
    values = np.asarray(values, dtype=float)
    if not np.isfinite(values).any():
        return "n/a"
    return " to ".join(dict.fromkeys(format(end(values), form) for end in (np.nanmin, np.nanmax)))


def conclusions_section(conclusions: Mapping[str, Conclusion], preface: str = "") -> str:
    def cases(conclusion: Conclusion) -> str:
        held, failed, close = conclusion.counts
        return out_of((held, held + failed + close)) + f"; {close} too close to call" * (close > 0)

    rows = [(one.claim, f"**{one.verdict}**", cases(one), one.evidence) for one in conclusions.values()]
    body = table(["The paper concludes, in our words", "Verdict", "True in", "Evidence"], rows)
    return "\n\n".join(filter(None, ["## Conclusions", preface, body]))
