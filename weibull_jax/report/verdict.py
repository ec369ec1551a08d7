"""Say in words which estimator wins, or why none does.

The *leader* has the best mean rank. It wins only if it has no *caution* (missing values, many failures, or a
measure that a few replications carry), and is clearly better than each rival in more cells than it is clearly
worse. "Clearly" means by more than Monte Carlo error.
"""

import pandas as pd

from weibull_jax.report.footnotes import MANY_FAILURES, listed
from weibull_jax.report.standings import head_to_head

# Of many cells, about this share differ by more than their error bars through chance alone.
_CHANCE = 0.05


def verdict(rows: pd.DataFrame, table: pd.DataFrame) -> str:
    """Judge ranked rows from their standings. An estimator with a caution is never called the winner."""
    leader = table.index[0]
    if not (reasons := _cautions(table.iloc[0])):
        return _undecided(rows, table) or _victory(table)
    sentence = f"No clear winner: {leader} comes first by mean rank, but {' and '.join(reasons)}."
    sound = table.loc[[name for name, standing in table.iterrows() if not _cautions(standing)]]
    if sound.empty:
        return f"{sentence} Every estimator is marked."
    if len(sound) == 1:
        return f"{sentence} Only {sound.index[0]} has no mark."
    among = _undecided(rows, sound) or f"{sound.index[0]} comes first."
    return f"{sentence} Of those with no mark: {among}"


def _victory(table: pd.DataFrame) -> str:
    winner = table.iloc[0]
    record = f"best or tied in {winner['top']:,} of {_cells(winner['cells'])}"
    sentence = f"{winner.name} wins: it has the best mean rank, and is {record}."
    if (warned := winner["warned"] / max(winner["replications"], 1)) > MANY_FAILURES:
        sentence += f" But {share(warned)} of its replications carry a warning."
    return sentence


def _cautions(standing: pd.Series) -> list[str]:
    cautions = {
        f"it has no value in {_cells(standing['missing'])}": standing["missing"],
        f"it failed in up to {share(standing['worst_failure'])} of a cell's replications": standing[
            "fails_often"
        ],
        f"a few replications carry its measure in {_cells(standing['carried'])}": standing["carried"],
    }
    return [caution for caution, applies in cautions.items() if applies]


def _undecided(rows: pd.DataFrame, table: pd.DataFrame) -> str | None:
    """Say why the first in the table has not beaten all the others, if it has not."""
    leader, cells = table.index[0], table["cells"].iloc[0]
    rivals = table.iloc[1:].join(head_to_head(rows, leader))
    rivals["behind"] = rivals[["behind", "missing"]].max(axis=1)  # its rows may be absent altogether
    alike = rivals[(rivals["behind"] <= _CHANCE * cells) & (rivals["ahead"] <= _CHANCE * cells)]
    if not alike.empty:
        names = listed([name + " (marked)" * bool(_cautions(each)) for name, each in alike.iterrows()])
        extent = "nearly every" if alike[["behind", "ahead"]].any(axis=None) else "every"
        return (
            f"{leader} comes first, but cannot be told apart from {names}: the gap is within Monte Carlo "
            f"error in {extent} cell."
        )
    level = rivals[(rivals["ahead"] >= rivals["behind"]) | (rivals["rank"] == table["rank"].iloc[0])]
    if not level.empty:
        rival = level.iloc[0]
        return (
            f"It depends on the cell: {leader} is clearly better than {rival.name} in "
            f"{_cells(rival['behind'])}, and clearly worse in {rival['ahead']:,}."
        )
    lower = rivals[rivals["ratio"] < table["ratio"].iloc[0]].sort_values("ratio")
    for name, rival in lower.iterrows():
        if rival["ahead"] and not _cautions(rival):
            return (
                f"It depends on the summary: {leader} has the better mean rank, and {name} the lower ratio."
            )
    return None


def _cells(count: int) -> str:
    return f"{count:,} cell{'s' * int(count != 1)}"


def share(part: float) -> str:
    """Write a share so that a few never read as none, nor most as all."""
    if part in (0, 1):
        return "100%" if part else "0"
    return "<0.1%" if part < 0.001 else ">99.9%" if part > 0.999 else f"{part:.1%}"
