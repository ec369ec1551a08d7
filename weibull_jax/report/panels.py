"""Decide what goes on a plot's horizontal axis, into its panels and into its lines."""

from dataclasses import dataclass

import pandas as pd

from weibull_jax.errors import InputError
from weibull_jax.report.estimators import ESTIMATOR_PARTS
from weibull_jax.report.labelled import KEYS, Labelled, Names, describe, spelled

MOST_PANELS = 24
MOST_LINES = 42
_COMFORTABLE_LINES = 8


@dataclass(frozen=True)
class Panel:
    title: str
    lines: dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Arrangement:
    x: str
    panels: list[Panel]
    line_names: list[str]
    omissions: list[str]


def arrange(results: Labelled, x: str | None, panels: Names, one_panel: bool) -> Arrangement:
    """Give every key that varies a role, so that each point is one result."""
    chosen_x = spelled(x, [*KEYS[:5], "estimator"], "axis")
    panel_keys = spelled(panels, KEYS, "key")
    results = results.with_axes([*chosen_x, *panel_keys])
    axes = [key for key in results.varying(results.axes) if key not in panel_keys]
    x = (chosen_x or axes[-1:] or ["estimator"])[0]
    if x in panel_keys:
        raise InputError(f"'{x}' cannot be both the horizontal axis and a key of the panels.")
    free = [key for key in results.varying(["measure", "target", *axes]) if key not in (x, *panel_keys)]
    if panels is None and not one_panel:
        panel_keys, free = free + _crowded_parts(results, x), []
    elif not one_panel:
        # Different measures and targets have different units, and cannot share a vertical axis.
        panel_keys = [key for key in free if key in ("measure", "target")] + panel_keys
    named_elsewhere = "estimator" in (x, *panel_keys)
    parts = [] if named_elsewhere else [key for key in results.name_parts if key not in panel_keys]
    return _arranged(
        results, x, panel_keys, parts + [key for key in free if key not in panel_keys], one_panel
    )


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


def _arranged(
    results: Labelled, x: str, panel_keys: list[str], line_keys: list[str], one_panel: bool
) -> Arrangement:
    rows = results.rows
    # An estimator with no prior or loss, such as the MLE, belongs in the panel of each.
    optional = [key for key in panel_keys if key in ("prior", "loss")]
    placed = (rows[optional] != "").all(axis=1)
    required = [rows[key] for key in panel_keys if key not in optional]
    has_host = placed.groupby(required, observed=True).transform("any") if required else placed.any()
    places = _combinations(rows[placed | ~has_host], panel_keys)
    if one_panel and len(places) > 1:
        raise InputError(f"ax holds one panel, but these panels make {len(places)}. Leave out ax or panels.")
    lines = _combinations(rows, line_keys)
    names = {line: _line_name(line_keys, line) for line in lines[:MOST_LINES]}

    panels = []
    for place in places[:MOST_PANELS]:
        inside = rows
        for key, label in zip(panel_keys, place, strict=True):
            inside = inside[inside[key].isin([label, ""] if key in optional else [label])]
        groups = inside.groupby(line_keys, observed=True) if line_keys else [((), inside)]
        drawn = {names[line]: points.sort_values(x) for line, points in groups if line in names}
        panels.append(Panel(", ".join(map(describe, panel_keys, place)), drawn))
    omissions = [
        f"Only the first {most} of {len(found):,} {kind} are shown; filter the frame to see others."
        for kind, found, most in (("panels", places, MOST_PANELS), ("lines", lines, MOST_LINES))
        if len(found) > most
    ]
    return Arrangement(x, panels, list(names.values()), omissions)


def _combinations(rows: pd.DataFrame, keys: list[str]) -> list[tuple[str, ...]]:
    if not keys:
        return [()]
    return list(rows[keys].drop_duplicates().sort_values(keys).itertuples(index=False, name=None))


def _line_name(keys: list[str], labels: tuple[str, ...]) -> str:
    pairs = list(zip(keys, labels, strict=True))
    words = [label if key in ESTIMATOR_PARTS else describe(key, label) for key, label in pairs if label]
    return ", ".join(words or [describe(key, label) for key, label in pairs])
