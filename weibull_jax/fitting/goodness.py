"""The check of fit: a parametric bootstrap of the life table, refitted each time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.generic.point import FamilyPoint
from weibull_jax.fitting.life_table import MOST_STRETCHES, LifeTable, life_tables
from weibull_jax.inference.likelihood import Parameterisation
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.point import Point
from weibull_jax.numerics.derivatives import Coordinates
from weibull_jax.numerics.maximise import climb, remaining_gain
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.stages import stage
from weibull_jax.tracing.inputs import as_float64

FALSE_ALARM_RATE = 0.05
FEWEST_FAILURES = 5
_MOST_UNITS = 1e15  # whole numbers beyond this lose digits
_AT_ONCE = 50
_MOST_RESAMPLES = 1000
_ENOUGH_EXCEEDANCES = 60  # the p-value is then plainly no alarm (Besag and Clifford's stopping rule)


class Check(NamedTuple):
    """A p-value, or NaN and the reason why there is none."""

    p_value: float
    obstacle: str = ""


def check_fit(data: Lifetimes, fit: Parameterisation | None, seed: int) -> Check:
    """Test whether lifetimes came from a family, given coordinates about their MLE, if there is one."""
    if data.failures < FEWEST_FAILURES:
        return Check(np.nan, f"it needs at least {FEWEST_FAILURES} failures")
    if fit is None:
        return Check(np.nan, "the likelihood has no maximum")
    if np.any(data.count % 1) or data.units > _MOST_UNITS:
        return Check(np.nan, "the counts are not whole numbers of units that can be resampled")
    tables = life_tables(data, fit.base)
    if not tables:
        return Check(np.nan, "the intervals overlap, so the schedule of inspections cannot be resampled")
    p_value = 0.0
    for table in tables:  # an alarm must stand however the times were rounded
        p_value = np.maximum(p_value, _p_value(table, fit, np.random.default_rng(seed)))
        if not p_value < FALSE_ALARM_RATE:
            break
    if not np.isnan(p_value):
        return Check(float(p_value))
    if np.count_nonzero(table.failed) <= len(fit.origin):
        return Check(np.nan, "the failures fall at too few distinct ages")
    return Check(np.nan, "the likelihood of the life table has no maximum")


def _p_value(table: LifeTable, fit: Parameterisation, random: np.random.Generator) -> float:
    if np.count_nonzero(table.at_risk) <= len(fit.origin):
        return np.nan
    at_risk, failed = (np.tile(column, (_AT_ONCE, 1)) for column in (table.at_risk, table.failed))
    observed, chance = (part[0] for part in _misfits(table.edges, at_risk, failed, fit))
    if np.isnan(observed):
        return np.nan
    exceeding = used = 0
    for _ in range(_MOST_RESAMPLES // _AT_ONCE):
        misfits, _ = _misfits(table.edges, *_resample(table, chance, random), fit)
        exceeding += int(np.sum(misfits >= observed * (1 - 1e-6)))
        used += int(np.sum(~np.isnan(misfits)))
        if exceeding >= _ENOUGH_EXCEEDANCES:
            break
    return (exceeding + 1) / (used + 1)


def _resample(table: LifeTable, chance: np.ndarray, random: np.random.Generator) -> tuple[Real, Real]:
    """Age the units through the stretches. They are withdrawn at the observed rate, and enter as observed."""
    at_risk, failed = np.zeros((2, _AT_ONCE, len(chance)))
    alive, survivors = np.zeros(_AT_ONCE, np.int64), 0.0
    for j, seen in enumerate(table.at_risk):
        alive = (
            random.binomial(alive, seen / survivors) if seen < survivors else alive + int(seen - survivors)
        )
        lost = random.binomial(alive, chance[j])
        at_risk[:, j], failed[:, j] = alive, lost
        alive, survivors = alive - lost, seen - table.failed[j]
    return at_risk, failed


def _misfits(edges: np.ndarray, at_risk: Real, failed: Real, fit: Parameterisation) -> tuple[Real, Real]:
    """Refit each table. Return how far it strays from its fit, and each stretch's fitted chance to fail."""
    size = len(edges) - 1
    padding = MOST_STRETCHES - size
    widths = (0, 0), (0, padding)
    counts = np.pad(at_risk, widths), np.pad(failed, widths)
    chances = _fitted_chances(*counts, np.pad(edges, (0, padding), "edge"), as_float64(fit))
    chance = np.asarray(chances)[:, :size]

    # Anderson and Darling's distance, on the running sum of failures less those expected.
    variance = at_risk * chance * (1 - chance)
    excess = np.cumsum(failed - at_risk * chance, axis=1)
    total = np.maximum(variance.sum(1, keepdims=True), 1e-300)
    share, middle = variance / total, (np.cumsum(variance, axis=1) - variance / 2) / total
    square = (excess**2 + np.pad(excess[:, :-1], ((0, 0), (1, 0))) ** 2) / 2
    return (square / total * share / np.maximum(middle * (1 - middle), 1e-12)).sum(1), chance


@stage
def _fitted_chances(at_risk: Real, failed: Real, edges: Real, start: Parameterisation) -> Real:
    return jax.lax.map(lambda table: _refitted(edges, start, *table), (at_risk, failed))


def _refitted(edges: Real, start: Parameterisation, at_risk: Real, failed: Real) -> Real:
    """Maximise a table's likelihood by Newton's method from the data's own MLE, which is close."""

    def rises(x: Coordinates) -> Real:
        is_new = edges == -jnp.inf  # the slopes there would be NaN, so a later age stands in
        return jnp.diff(jnp.where(is_new, 0.0, _hazards(start.point(x), jnp.where(is_new, edges[-1], edges))))

    def maximand(x: Coordinates) -> Real:
        rise = rises(x)
        log_chance = jnp.log(-jnp.expm1(-jnp.where(failed > 0, rise, 1.0)))
        return (failed * log_chance - (at_risk - failed) * rise).sum() / failed.sum()

    end = climb(maximand, start.origin)
    # A third parameter often runs off along a ridge, where the chances have settled all the same.
    has_settled = (len(end.x) > 2) & (remaining_gain(end.jet) * failed.sum() < 0.01)
    is_fitted = end.found | (has_settled & jnp.isfinite(end.jet.value))
    return jnp.where(is_fitted, -jnp.expm1(-rises(end.x)), jnp.nan)


def _hazards(point: Point, log_t: Real) -> Real:
    if isinstance(point, FamilyPoint):  # quicker to compile than the log, and sound where the hazard is 0
        return -point.family.log_survival(log_t, point.values)
    return jnp.exp(point.log_cumulative_hazard(log_t))
