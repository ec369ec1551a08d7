"""The check of fit: a parametric bootstrap of the life table, refitted each time."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from weibull_jax.fitting.life_table import MOST_STRETCHES, LifeTable, life_tables
from weibull_jax.fitting.programs import run
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.status import if_valued
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.sample import Sample
from weibull_jax.numerics.node import Real

FALSE_ALARM_RATE = 0.05
_FEWEST_FAILURES = 5
_MOST_UNITS = 1e15  # whole numbers beyond this lose digits
_LANES = 50
_MOST_RESAMPLES = 1000
_ENOUGH_EXCEEDANCES = 60  # the p-value is then plainly no alarm (Besag and Clifford's stopping rule)


class Check(NamedTuple):
    """A p-value, or NaN and the reason why there is none."""

    p_value: float
    obstacle: str = ""


def check_fit(data: Lifetimes, shape: float, log_scale: float, known_shape: Real, seed: int) -> Check:
    """Test whether lifetimes came from a Weibull, given their MLE. It is NaN if there is none."""
    if data.failures < _FEWEST_FAILURES:
        return Check(np.nan, f"it needs at least {_FEWEST_FAILURES} failures")
    if np.isnan(shape):
        return Check(np.nan, "the likelihood has no maximum")
    if np.any(data.count % 1) or data.units > _MOST_UNITS:
        return Check(np.nan, "the counts are not whole numbers of units that can be resampled")
    tables = life_tables(data, shape, log_scale)
    if not tables:
        return Check(np.nan, "the intervals overlap, so the schedule of inspections cannot be resampled")
    # Tied times may have been rounded in any direction, so the kindest reading decides.
    p_values = np.array([_p_value(table, known_shape, np.random.default_rng(seed)) for table in tables])
    if np.isnan(p_values).any():
        return Check(np.nan, "the failures fall at too few distinct ages")
    return Check(float(p_values.max()))


def _p_value(table: LifeTable, known_shape: Real, random: np.random.Generator) -> float:
    if np.count_nonzero(table.at_risk) <= (2 if known_shape is None else 1):
        return np.nan
    copies = (np.tile(column, (_LANES, 1)) for column in (table.at_risk, table.failed))
    observed, chance = (part[0] for part in _misfits(table.edges, *copies, known_shape))  # type: ignore[call-arg]
    if np.isnan(observed):
        return np.nan
    exceeding = used = 0
    for _ in range(_MOST_RESAMPLES // _LANES):
        misfits, _ = _misfits(table.edges, *_resample(table, chance, random), known_shape)
        exceeding += np.count_nonzero(misfits >= observed * (1 - 1e-6))
        used += np.count_nonzero(~np.isnan(misfits))
        if exceeding >= _ENOUGH_EXCEEDANCES:
            break
    return (exceeding + 1) / (used + 1)


def _resample(table: LifeTable, chance: np.ndarray, random: np.random.Generator) -> tuple[Real, Real]:
    """Age the units through the stretches. They are withdrawn at the observed rate, and enter as observed."""
    at_risk, failed = np.zeros((2, _LANES, len(chance)))
    alive, survivors = np.zeros(_LANES, np.int64), 0.0
    for j, seen in enumerate(table.at_risk):
        alive = (
            random.binomial(alive, seen / survivors) if seen < survivors else alive + int(seen - survivors)
        )
        lost = random.binomial(alive, chance[j])
        at_risk[:, j], failed[:, j] = alive, lost
        alive, survivors = alive - lost, seen - table.failed[j]
    return at_risk, failed


def _misfits(edges: np.ndarray, at_risk: Real, failed: Real, known_shape: Real) -> tuple[Real, Real]:
    """Refit each table. Return how far it strays from its fit, and each stretch's fitted chance to fail."""
    size = len(edges) - 1
    padding = MOST_STRETCHES - size
    counts = tuple(np.pad(column, ((0, 0), (0, padding))) for column in (at_risk, failed))
    starts, ends = (np.pad(part, (0, padding), "edge") for part in (edges[:-1], edges[1:]))
    chance = np.asarray(run(_fitted_chances, counts, starts, ends, known_shape, batched=True))[:, :size]

    # Anderson and Darling's distance, on the running sum of failures less those expected.
    variance = at_risk * chance * (1 - chance)
    excess = np.cumsum(failed - at_risk * chance, axis=1)
    total = np.maximum(variance.sum(1, keepdims=True), 1e-300)
    share, middle = variance / total, (np.cumsum(variance, axis=1) - variance / 2) / total
    height = (excess**2 + np.pad(excess[:, :-1], ((0, 0), (1, 0))) ** 2) / 2
    return (height / total * share / np.maximum(middle * (1 - middle), 1e-12)).sum(1), chance


def _fitted_chances(counts: tuple[Real, Real], starts: Real, ends: Real, known_shape: Real) -> Real:
    at_risk, failed = counts
    sample = Sample.from_logs(
        jnp.concatenate([ends, starts]),
        np.repeat([0.0, 1.0], MOST_STRETCHES),
        jnp.concatenate([at_risk - failed, failed]),
        jnp.concatenate([starts, starts]),
        jnp.concatenate([ends, ends]),
        zeros=True,
    )
    found = Evidence.of(sample, known_shape)
    best = found.maximum
    rise = jnp.exp(best.level + best.shape * (ends - best.centre)) * -jnp.expm1(best.shape * (starts - ends))
    return if_valued(found.cause, -jnp.expm1(-rise))
