"""Choose a plot's horizontal axis, so that its lines have several points even in a union of grids."""

from typing import NamedTuple

import pandas as pd

from weibull_jax.report.occupancy import determines


class Sweep(NamedTuple):
    """Cells that are drawn along one axis. Its companions change with it, and so get no panels or lines."""

    x: str
    companions: list[str]
    cells: pd.DataFrame


def sweeps(cells: pd.DataFrame, axes: list[str], fixed: list[str], may_split: bool) -> list[Sweep]:
    """Cover the cells with sweeps along the axes, within each value of the fixed keys. One is the rule."""
    if not axes:
        return [Sweep("estimator", [], cells)]
    preferred = sorted(axes, key=lambda key: (key != "n", -axes.index(key)))
    whole = [key for key in preferred if (cells[key] != "").all()] or ["estimator"]
    if not may_split:
        return [best_sweep(cells, whole, axes, fixed)]
    found = []
    while not cells.empty:
        sweep = best_sweep(cells, preferred, axes, fixed)
        alone = _alone(sweep, axes, fixed)
        if alone.all():
            found.append(Sweep(whole[0], [], cells))
            break
        found.append(sweep._replace(cells=cells[~alone]))
        cells = cells[alone]
    return sorted(found, key=lambda sweep: sweep.cells["cell"].min())


def best_sweep(cells: pd.DataFrame, choices: list[str], axes: list[str], fixed: list[str]) -> Sweep:
    """Return the first sweep that leaves the fewest cells alone on their lines."""
    if choices == ["estimator"]:
        return Sweep("estimator", [], cells)
    varying = [key for key in axes if cells[key].nunique() > 1]
    options = [
        Sweep(x, companions, cells)
        for x in choices
        for companions in ([], [key for key in varying if key != x and determines(cells, x, key)])
        if "family" not in companions  # a line must not pass from one family to another
    ]
    return min(options, key=lambda sweep: _alone(sweep, axes, fixed).sum())


def _alone(sweep: Sweep, axes: list[str], fixed: list[str]) -> pd.Series:
    cells = sweep.cells
    others = [cells[key] for key in (*axes, *fixed) if key not in (sweep.x, *sweep.companions)]
    placed = cells[sweep.x] != ""
    points = placed.groupby(others, observed=True).transform("sum") if others else placed.sum()
    return ~placed | (points < 2)
