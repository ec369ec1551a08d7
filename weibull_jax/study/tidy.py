"""From a study's sums to its tidy table: one row for each cell, estimator, target and measure.

Each column is first an array along those four axes, or along the few that it depends on. The arrays are then
broadcast and flattened, leaving out the measures that do not go with a target.
"""

from typing import Any

import numpy as np
import pandas as pd

from weibull_jax.families.base import BaseFamily
from weibull_jax.model.status import FIRST_WITHOUT_VALUE, Cause, brief, status_word
from weibull_jax.model.targets import Target
from weibull_jax.report.columns import (
    BASELINE_COLUMNS,
    FAMILY_COLUMNS,
    FEW_CARRY,
    GROUPS,
    INFINITE_MOMENT,
    NOT_APPLICABLE,
    NOTE_SEPARATOR,
    RESULT_COLUMNS,
)
from weibull_jax.simulation.estimator import Estimator
from weibull_jax.simulation.measures import INTERVAL_TALLIES, PAIRED, Measure
from weibull_jax.simulation.outcomes import Discrepancy, Judged
from weibull_jax.study.plan import Plan
from weibull_jax.study.progress import Progress

_NO_FINITE_VALUE = {"risk": "posterior risk infinite or tail-sensitive", "distance": "no exact estimate"}


def tidy(plan: Plan, progress: Progress) -> pd.DataFrame:
    settings = plan.settings
    estimators, cells = settings.estimators, settings.grid.columns
    shape = len(settings.grid), len(estimators), len(settings.targets), len(settings.measures)

    def along(axis: int, values: Any) -> np.ndarray:
        return np.expand_dims(values, tuple(other for other in range(4) if other != axis))

    def labels(axis: int, terms: list[Any]) -> np.ndarray:
        return along(axis, np.array(["" if term is None else str(term) for term in terms], dtype=object))

    columns = {name: along(0, values) for name, values in cells.items()}
    columns |= {
        key: labels(1, [getattr(estimator, key) for estimator in estimators])
        for key in ("method", "prior", "loss")
    }
    shapes = along(1, np.array([estimator.assumed.get("shape") for estimator in estimators], float))
    columns["known_shape"] = np.where(
        along(1, ["shape" in estimator.told for estimator in estimators]), columns["shape"], shapes
    )
    fitted = labels(1, [estimator.family for estimator in estimators])
    columns["fitted_family"] = np.where(fitted == "", columns["family"], fitted)
    columns["assumes"] = labels(1, [_assumes(estimator) for estimator in estimators])
    columns["target"] = labels(
        2, [None if isinstance(each, Discrepancy) else each for each in settings.targets]
    )
    columns["measure"] = labels(3, [measure.name for measure in settings.measures])
    parts = [_measured(measure, plan, progress) for measure in settings.measures]
    columns |= {name: np.stack([part[name] for part in parts], -1) for name in parts[0]}
    names: tuple[str, ...] = (
        RESULT_COLUMNS if settings.baseline is None else (*RESULT_COLUMNS, *BASELINE_COLUMNS)
    )
    last = [*FAMILY_COLUMNS[1:], *([GROUPS] if any(each.groups for each in settings.grid.products) else [])]
    parameters = [name for name in cells if name not in (*names, "family", *last)]
    names = (*names, FAMILY_COLUMNS[0], *parameters, *last)
    is_shown = np.broadcast_to(settings.pairs, shape)
    frame = pd.DataFrame({name: np.broadcast_to(columns[name], shape)[is_shown] for name in names})
    return frame if settings.baseline is None else frame.astype({"paired": "Int64"})


def _assumes(estimator: Estimator) -> str:
    known = [
        f"{name} known" if x is True else f"{name}={x}"
        for name, x in estimator.known.items()
        if name != "shape"
    ]
    return ", ".join([*([] if estimator.family is None else [repr(estimator.family)]), *known])


def _measured(measure: Measure, plan: Plan, progress: Progress) -> dict[str, np.ndarray]:
    settings, tallies = plan.settings, progress.sums.tallies
    tally = tallies[measure.tally]
    applies = np.array([measure.applies_to(estimator.method) for estimator in settings.estimators])[:, None]
    if measure.tally in INTERVAL_TALLIES:  # only its results tell whether a user's function gives one
        applies = applies & (progress.sums.causes[..., 1, Cause.NO_INTERVAL] == 0)
    value, mcse = measure.read(tally, plan.truth)
    used = np.where(applies, tally.used, 0).astype(np.int64)
    failed = np.where(applies, progress.done[:, None, None] - used, 0)
    columns = {
        "value": np.where(applies & np.isfinite(value), value, np.nan),
        "mcse": np.where(applies & np.isfinite(mcse), mcse, np.nan),
        "used": used,
        "failed": failed,
        "warned": np.where(applies, tally.warned, 0).astype(np.int64),
        "note": np.where(applies, _notes(measure, plan, progress, failed), NOT_APPLICABLE),
    }
    if settings.baseline is not None:
        paired = tallies[PAIRED + measure.tally]
        shown = (
            applies
            & applies[..., [settings.baseline], :]
            & (np.arange(len(settings.estimators)) != settings.baseline)[:, None]
        )
        shown = shown & ~tally.overflowed & ~tally.overflowed[:, [settings.baseline]]
        values = (*measure.read_difference(paired, plan.truth), paired.used)
        columns |= {
            name: np.where(shown, part, np.nan) for name, part in zip(BASELINE_COLUMNS, values, strict=True)
        }
    return columns


def _notes(measure: Measure, plan: Plan, progress: Progress, failed: np.ndarray) -> np.ndarray:
    """Return each row's note: why replications failed or were warned about, and any other caution."""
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
    for family in plan.settings.grid.families:
        is_used = (plan.settings.grid.columns["family"] == repr(family))[:, None, None] & (tally.used > 0)
        pairs = [
            [(estimator, estimator.family or family, target) for target in plan.settings.targets]
            for estimator in plan.settings.estimators
        ]
        if measure.tally not in INTERVAL_TALLIES:
            add(np.array([[_is_infinite(*each) for each in row] for row in pairs]) & is_used, INFINITE_MOMENT)
        borrowed = [
            [repr(fitted) != repr(family) and target.reads is not None for _, fitted, target in row]
            for row in pairs
        ]
        add(np.array(borrowed) & is_used, "the parameters of two families are compared by name")
    if plan.settings.stop is not None and plan.settings.stop.measure == measure:
        add(~progress.precise(plan), "the precision asked for was not reached")
    return notes


def _is_infinite(estimator: Estimator, fitted: BaseFamily, target: Target) -> bool:
    """Say whether the estimate rests on a posterior moment that is infinite in theory."""
    return not isinstance(target, Judged) and fitted.has_infinite_moment(
        estimator.prior, estimator.loss, target.form, tuple(estimator.known)
    )
