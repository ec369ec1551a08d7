"""From a study's sums to its tidy table: one row for each cell, estimator, target and measure."""

from typing import Any

import numpy as np
import pandas as pd

from weibull_jax.inference.infinite_moments import has_infinite_moment
from weibull_jax.inference.status import FIRST_WITHOUT_VALUE, brief, status_word
from weibull_jax.report.columns import (
    BASELINE_COLUMNS,
    FEW_CARRY,
    INFINITE_MOMENT,
    NOTE_SEPARATOR,
    RESULT_COLUMNS,
)
from weibull_jax.simulation.measures import INTERVAL_TALLIES, PAIRED, Measure
from weibull_jax.study.plan import Plan
from weibull_jax.study.progress import Progress

_NO_FINITE_VALUE = {"risk": "posterior risk infinite or tail-sensitive", "distance": "no exact estimate"}


def tidy(plan: Plan, progress: Progress) -> pd.DataFrame:
    settings = plan.settings
    rules, cells = settings.estimators, settings.grid.columns
    shape = len(settings.grid), len(rules), len(settings.targets), len(settings.measures)

    def along(axis: int, values: Any) -> np.ndarray:
        return np.expand_dims(values, [other for other in range(4) if other != axis])

    def labels(axis: int, terms: list[Any]) -> np.ndarray:
        return along(axis, np.array(["" if term is None else str(term) for term in terms], dtype=object))

    columns = {name: along(0, values) for name, values in cells.items()}
    columns |= {key: labels(1, [getattr(rule, key) for rule in rules]) for key in ("method", "prior", "loss")}
    assumed = along(1, np.array([rule.assumed_shape for rule in rules], float))
    columns["known_shape"] = np.where(
        along(1, [rule.knows_true_shape for rule in rules]), columns["shape"], assumed
    )
    columns["target"] = labels(2, settings.targets)
    columns["measure"] = labels(3, [measure.name for measure in settings.measures])
    parts = [_measured(measure, plan, progress) for measure in settings.measures]
    columns |= {name: np.stack([part[name] for part in parts], -1) for name in parts[0]}
    names = RESULT_COLUMNS if settings.baseline is None else (*RESULT_COLUMNS, *BASELINE_COLUMNS)
    frame = pd.DataFrame({name: np.broadcast_to(columns[name], shape).ravel() for name in names})
    return frame if settings.baseline is None else frame.astype({"paired": "Int64"})


def _measured(measure: Measure, plan: Plan, progress: Progress) -> dict[str, np.ndarray]:
    settings, tallies = plan.settings, progress.sums.tallies
    tally = tallies[measure.tally]
    applies = np.array([measure.applies_to(rule.method) for rule in settings.estimators])[:, None]
    value, mcse = measure.read(tally, plan.truth)
    used = np.where(applies, tally.used, 0).astype(np.int64)
    failed = np.where(applies, progress.done[:, None, None] - used, 0)
    columns = {
        "value": np.where(applies & np.isfinite(value), value, np.nan),
        "mcse": np.where(applies & np.isfinite(mcse), mcse, np.nan),
        "used": used,
        "failed": failed,
        "warned": np.where(applies, tally.warned, 0).astype(np.int64),
        "note": np.where(applies, _notes(measure, plan, progress, failed), "does not apply to this method"),
    }
    if settings.baseline is not None:
        paired = tallies[PAIRED + measure.tally]
        shown = applies & applies[settings.baseline] & (np.arange(len(applies)) != settings.baseline)[:, None]
        shown = shown & ~tally.overflowed & ~tally.overflowed[:, [settings.baseline]]
        values = (*measure.read_difference(paired, plan.truth), paired.used)
        columns |= {
            name: np.where(shown, part, np.nan) for name, part in zip(BASELINE_COLUMNS, values, strict=True)
        }
    return columns


def _notes(measure: Measure, plan: Plan, progress: Progress, failed: np.ndarray) -> np.ndarray:
    tally = progress.sums.tallies[measure.tally]
    causes = progress.sums.causes[..., int(measure.tally in INTERVAL_TALLIES), :]
    notes = np.full(failed.shape, "", dtype=object)

    def add(counts: np.ndarray, phrase: str) -> None:
        where = counts > 0
        texts = [phrase.format(count) for count in counts[where].tolist()]
        notes[where] = [
            old + NOTE_SEPARATOR + new if old else new for old, new in zip(notes[where], texts, strict=True)
        ]

    for cause in np.flatnonzero(causes.any((0, 1, 2)))[::-1].tolist():
        add(causes[..., cause], f"{{}} {status_word(cause)} ({brief(cause)})")
    explained = causes[..., FIRST_WITHOUT_VALUE:].sum(-1)
    add(failed - explained, f"{{}} left out ({_NO_FINITE_VALUE.get(measure.tally, 'measure not finite')})")
    add(tally.overflowed, "the measure is infinite in some replications")
    add(measure.few_carry(tally) & ~tally.overflowed, FEW_CARRY)
    if measure.tally not in INTERVAL_TALLIES:
        infinite = [
            [
                has_infinite_moment(rule.prior, rule.loss, target, rule.known_shape is not None)
                for target in plan.settings.targets
            ]
            for rule in plan.settings.estimators
        ]
        add(np.array(infinite) & (tally.used > 0), INFINITE_MOMENT)
    if plan.settings.stop is not None and plan.settings.stop.measure == measure:
        add(~progress.precise(plan), "the precision asked for was not reached")
    return notes
