"""Decide what goes on a plot's horizontal axis, into its panels and into its lines.

Every key that varies gets one of those three roles, so that each point is one result. A *sweep* is a set of
cells that are drawn along one horizontal axis. A full grid needs only one. A union of grids may need several,
or its lines would have one point each. A *companion* is a key that changes in step with the horizontal axis,
as a censoring scheme may with n.
"""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from weibull_jax.errors import InputError
from weibull_jax.report.estimators import ESTIMATOR_PARTS, OWN_FAMILY
from weibull_jax.report.labelled import Labelled, Names, describe, describe_all, is_number, spelled
from weibull_jax.report.occupancy import determines

MOST_PANELS = 24
MOST_LINES = 42
_COMFORTABLE_LINES = 8
_MOST_COMPANIONS_LISTED = 12


@dataclass(frozen=True)
class Panel:
    title: str
    x: str
    lines: dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Arrangement:
    panels: list[Panel]
    line_names: list[str]
    omissions: list[str]


class Sweep(NamedTuple):
    """Cells that are drawn along one axis. Its companions change with it, and so get no panels or lines."""

    x: str
    companions: list[str]
    cells: pd.DataFrame


def arrange(results: Labelled, x: str | None, panels: Names, one_panel: bool) -> Arrangement:
    """Give every key that varies a role, so that each point is one result."""
    chosen_x = spelled(x, [*results.cell_keys, "estimator"], "axis")
    panel_keys = spelled(panels, results.keys, "key")
    results = results.with_axes([*chosen_x, *panel_keys])
    axes = [key for key in results.varying(results.axes) if key not in panel_keys]
    cells, fixed = results.cells(), [key for key in panel_keys if key in results.cell_keys]
    omissions = []
    if not chosen_x:
        found = _sweeps(cells, axes, fixed, not one_panel and (panels is None or "family" in panel_keys))
    else:
        placed = cells if chosen_x == ["estimator"] else cells[cells[chosen_x[0]] != ""]
        if placed.empty:
            raise InputError(f"No cell here has a {chosen_x[0]} to put on the horizontal axis.")
        if len(placed) < len(cells):
            omissions.append(f"Cells with no {chosen_x[0]} are left out.")
        found = [_best_sweep(placed, chosen_x, axes, fixed)]

    shown: list[Panel] = []
    lines: list[str] = []
    places = 0
    for sweep in found:
        if sweep.x in panel_keys:
            raise InputError(f"'{sweep.x}' cannot be both the horizontal axis and a key of the panels.")
        roles = _roles(results, sweep, axes, None if panels is None else panel_keys, one_panel)
        rows = results.rows[results.rows["cell"].isin(sweep.cells["cell"])]
        places += _add_panels(shown, lines, rows, sweep.x, *roles)
        omissions += _companions(sweep)
    if one_panel and places > 1:
        raise InputError(f"ax holds one panel, but these panels make {places}. Leave out ax or panels.")
    omissions += [
        f"Only the first {most} of {count:,} {kind} are shown; filter the frame to see others."
        for kind, count, most in (("panels", places, MOST_PANELS), ("lines", len(lines), MOST_LINES))
        if count > most
    ]
    return Arrangement(shown, lines[:MOST_LINES], omissions)


def _roles(
    results: Labelled, sweep: Sweep, axes: list[str], chosen: list[str] | None, one_panel: bool
) -> tuple[list[str], list[str]]:
    """Return the keys of the panels and those of the lines."""
    panel_keys = chosen or []
    taken = (sweep.x, *sweep.companions, *panel_keys)
    free = [key for key in results.varying(["measure", "target", *axes]) if key not in taken]
    if chosen is None and not one_panel:
        panel_keys = free + _crowded_parts(results, sweep.x)
    elif not one_panel:
        # Different measures and targets have different units, and cannot share a vertical axis.
        panel_keys = [key for key in free if key in ("measure", "target")] + panel_keys
    parts = [] if "estimator" in (sweep.x, *panel_keys) else results.name_parts
    return panel_keys, [key for key in (*parts, *free) if key not in panel_keys]


def _companions(sweep: Sweep) -> list[str]:
    """Say what changes along the horizontal axis beside its own key."""
    if not sweep.companions:
        return []
    places = _combinations(sweep.cells, [sweep.x, *sweep.companions])
    sentences = [
        f"For {describe(sweep.x, at)}: {others}."
        for at, *labels in places[:_MOST_COMPANIONS_LISTED]
        if (others := describe_all(sweep.companions, labels))
    ]
    return sentences + ["The tables give the rest."] * (len(places) > _MOST_COMPANIONS_LISTED)


def _crowded_parts(results: Labelled, x: str) -> list[str]:
    """Move losses, then priors, into panels until the lines are few enough to follow."""
    moved: list[str] = []
    estimators = results.rows.drop_duplicates("estimator")
    for part in ("loss", "prior"):
        others = [key for key in results.name_parts if key not in moved]
        crowded = x != "estimator" and len(estimators.drop_duplicates(others)) > _COMFORTABLE_LINES
        if crowded and part in others and len(others) > 1:
            moved.append(part)
    return moved


def _add_panels(
    panels: list[Panel],
    lines: list[str],
    rows: pd.DataFrame,
    x: str,
    panel_keys: list[str],
    line_keys: list[str],
) -> int:
    """Add these rows' panels while there is room, and their lines' names. Return how many they need."""
    # An estimator with no prior or loss, such as the MLE, belongs in the panel of each.
    optional = [key for key in panel_keys if key in ("prior", "loss")]
    placed = (rows[optional] != "").all(axis=1)
    required = [rows[key] for key in panel_keys if key not in optional]
    has_host = placed.groupby(required, observed=True).transform("any") if required else placed.any()
    places = _combinations(rows[placed | ~has_host], panel_keys)
    names = {line: _line_name(line_keys, line) for line in _combinations(rows, line_keys)}
    lines[:] = dict.fromkeys([*lines, *names.values()])
    names = {line: name for line, name in names.items() if name in lines[:MOST_LINES]}

    for place in places[: MOST_PANELS - len(panels)]:
        inside = rows
        for key, label in zip(panel_keys, place, strict=True):
            inside = inside[inside[key].isin([label, ""] if key in optional else [label])]
        groups = inside.groupby(line_keys, observed=True) if line_keys else [((), inside)]
        drawn = {names[line]: points.sort_values(x) for line, points in groups if line in names}
        panels.append(Panel(describe_all(panel_keys, place), x, drawn))
    return len(places)


def _combinations(rows: pd.DataFrame, keys: list[str]) -> list[tuple[str, ...]]:
    if not keys:
        return [()]
    return list(rows[keys].drop_duplicates().sort_values(keys).itertuples(index=False, name=None))


def _line_name(keys: list[str], labels: tuple[str, ...]) -> str:
    pairs = list(zip(keys, labels, strict=True))
    said = [(key, label) for key, label in pairs if label not in ("", OWN_FAMILY)]
    words = [label if key in ESTIMATOR_PARTS else describe(key, label) for key, label in said]
    return ", ".join(words or [describe(key, label) for key, label in pairs if not is_number(key)])


def _sweeps(cells: pd.DataFrame, axes: list[str], fixed: list[str], may_split: bool) -> list[Sweep]:
    """Cover the cells with sweeps along the axes, within each value of the fixed keys. One is usual."""
    if not axes:
        return [Sweep("estimator", [], cells)]
    preferred = sorted(axes, key=lambda key: (key != "n", -axes.index(key)))
    whole = [key for key in preferred if (cells[key] != "").all()] or ["estimator"]
    if not may_split:
        return [_best_sweep(cells, whole, axes, fixed)]
    found = []
    while not cells.empty:
        sweep = _best_sweep(cells, preferred, axes, fixed)
        alone = _alone(sweep, axes, fixed)
        if alone.all():
            found.append(Sweep(whole[0], [], cells))
            break
        found.append(sweep._replace(cells=cells[~alone]))
        cells = cells[alone]
    return sorted(found, key=lambda sweep: sweep.cells["cell"].min())


def _best_sweep(cells: pd.DataFrame, choices: list[str], axes: list[str], fixed: list[str]) -> Sweep:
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
    """Say which cells would be the only point on their line, or have no place on the axis."""
    cells = sweep.cells
    others = [cells[key] for key in (*axes, *fixed) if key not in (sweep.x, *sweep.companions)]
    placed = cells[sweep.x] != ""
    points = placed.groupby(others, observed=True).transform("sum") if others else placed.sum()
    return ~placed | (points < 2)
