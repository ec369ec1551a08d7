"""The check of fit: a parametric bootstrap of the life table, refitted each time."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from weibull_jax.families.weibull.parameterisation import WeibullParameterisation
from weibull_jax.families.weibull.power_sums import log_likelihood
from weibull_jax.families.weibull.sample import Sample, Spans
from weibull_jax.fitting.life_table import MOST_STRETCHES, LifeTable, life_tables
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.checks import as_float64
from weibull_jax.numerics.maximise import maximise
from weibull_jax.numerics.node import Real
from weibull_jax.runtime.lanes import Lanes, using
from weibull_jax.runtime.stages import stage

FALSE_ALARM_RATE = 0.05
FEWEST_FAILURES = 5
_MOST_UNITS = 1e15  # whole numbers beyond this lose digits
_LANES = 50
_MOST_RESAMPLES = 1000
_ENOUGH_EXCEEDANCES = 60  # the p-value is then plainly no alarm (Besag and Clifford's stopping rule)


class Check(NamedTuple):
    """A p-value, or NaN and the reason why there is none."""

    p_value: float
    obstacle: str = ""


def check_fit(data: Lifetimes, shape: float, log_scale: float, known_shape: bool, seed: int) -> Check:
    """Test whether lifetimes came from a Weibull, given their MLE. It is NaN if there is none."""
    if data.failures < FEWEST_FAILURES:
        return Check(np.nan, f"it needs at least {FEWEST_FAILURES} failures")
    if np.isnan(shape):
        return Check(np.nan, "the likelihood has no maximum")
    if np.any(data.count % 1) or data.units > _MOST_UNITS:
        return Check(np.nan, "the counts are not whole numbers of units that can be resampled")
    tables = life_tables(data, shape, log_scale)
    if not tables:
        return Check(np.nan, "the intervals overlap, so the schedule of inspections cannot be resampled")
    p_value = 0.0
    for table in tables:  # an alarm must stand however the times were rounded
        p_value = np.maximum(p_value, _p_value(table, known_shape, np.random.default_rng(seed)))
        if not p_value < FALSE_ALARM_RATE:
            break
    return Check(float(p_value), "the failures fall at too few distinct ages" if np.isnan(p_value) else "")


def _p_value(table: LifeTable, known_shape: bool, random: np.random.Generator) -> float:
    if np.count_nonzero(table.at_risk) <= (1 if known_shape else 2):
        return np.nan
    at_risk, failed = (np.tile(column, (_LANES, 1)) for column in (table.at_risk, table.failed))
    observed, chance = (part[0] for part in _misfits(table.edges, at_risk, failed, known_shape))
    if np.isnan(observed):
        return np.nan
    exceeding = used = 0
    for _ in range(_MOST_RESAMPLES // _LANES):
        misfits, _ = _misfits(table.edges, *_resample(table, chance, random), known_shape)
        exceeding += int(np.sum(misfits >= observed * (1 - 1e-6)))
        used += int(np.sum(~np.isnan(misfits)))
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


def _misfits(edges: np.ndarray, at_risk: Real, failed: Real, known_shape: bool) -> tuple[Real, Real]:
    """Refit each table. Return how far it strays from its fit, and each stretch's fitted chance to fail."""
    size = len(edges) - 1
    padding = MOST_STRETCHES - size
    widths = (0, 0), (0, padding)
    counts = np.pad(at_risk, widths), np.pad(failed, widths)
    starts, ends = (np.pad(part, (0, padding), "edge") for part in (edges[:-1], edges[1:]))
    start = WeibullParameterisation(WeibullPoint(1.0, 0.0, edges[-1], edges[-1]), "level", known_shape)
    with using(Lanes(_LANES, _LANES)):
        chances = _fitted_chances(counts, starts=starts, ends=ends, start=as_float64(start))
    chance = np.asarray(chances)[:, :size]

    # Anderson and Darling's distance, on the running sum of failures less those expected.
    variance = at_risk * chance * (1 - chance)
    excess = np.cumsum(failed - at_risk * chance, axis=1)
    total = np.maximum(variance.sum(1, keepdims=True), 1e-300)
    share, middle = variance / total, (np.cumsum(variance, axis=1) - variance / 2) / total
    height = (excess**2 + np.pad(excess[:, :-1], ((0, 0), (1, 0))) ** 2) / 2
    return (height / total * share / np.maximum(middle * (1 - middle), 1e-12)).sum(1), chance


@stage
def _fitted_chances(
    counts: tuple[Real, Real], *, starts: Real, ends: Real, start: WeibullParameterisation
) -> Real:
    """Maximise a table's likelihood by Newton's method from the data's own MLE, which is close."""
    at_risk, failed = counts
    ends, lengths = ends - start.base.centre, ends - starts
    survived, within = Spans(ends, lengths, at_risk - failed), Spans(ends, lengths, failed)
    sample = Sample(start.base.centre, survived, 0.0, 0.0, within, True)
    x, found = maximise(lambda x: log_likelihood(sample, start.point(x)) / failed.sum(), start.origin)
    best = start.point(x)
    rise = jnp.exp(best.level + best.shape * ends) * -jnp.expm1(-best.shape * lengths)
    return jnp.where(found, -jnp.expm1(-rise), jnp.nan)
