"""The check of fit: a parametric bootstrap of the life table, refitted each time.

A stretch's *rise* is the growth of the cumulative hazard across it, so a unit at risk there fails with chance
1 - exp(-rise). The family is fitted to the observed table. Near that fit the log rises are close to linear in
the parameters, so each resampled table is refitted as a binomial regression with a complementary log-log
link, in NumPy. All that is compiled is the cumulative hazard with its first derivatives.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from weibull_jax.fitting.life_table import MOST_STRETCHES, LifeTable, life_tables
from weibull_jax.inference.likelihood import Parameterisation
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.stages import stage
from weibull_jax.tracing.inputs import as_float64

FALSE_ALARM_RATE = 0.05
FEWEST_FAILURES = 5
_MOST_UNITS = 1e15  # whole numbers beyond this lose digits
_AT_ONCE = 50  # resampled tables in one array
_MOST_RESAMPLES = 1000
_ENOUGH_EXCEEDANCES = 60  # the p-value is then plainly no alarm (Besag and Clifford's stopping rule)
_MOST_STEPS = 100
_NEGLIGIBLE_GAIN = 1e-8  # in log-likelihood
_LEAST_VARIANCE = 1e-4  # of a stretch's failures, below which the fit takes their number as certain
_LOG_RISES = (-200.0, 6.0)  # beyond these, the chance to fail is 0 or 1 for every purpose

# From coordinates (table, parameter) to log rises (table, stretch) and slopes (table, stretch, parameter).
Model = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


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
    parameters = len(fit.origin)
    if np.count_nonzero(table.at_risk) <= parameters:
        return np.nan
    seen = table.at_risk[None], table.failed[None]
    # The data's own MLE is only a start: with many rounded times it lies many standard errors from this fit.
    family = partial(_log_rises, table.edges, as_float64(fit))
    log_rises, slopes = _refit(family, np.array([fit.origin], float), *seen)

    def linear(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return log_rises + x @ slopes[0].T, slopes

    def chances(at_risk: np.ndarray, failed: np.ndarray) -> np.ndarray:
        return _chance(_refit(linear, np.zeros((len(failed), parameters)), at_risk, failed)[0])

    chance = chances(*seen)  # so that the observed table is treated just as the resampled ones are
    (observed,) = _misfits(*seen, chance, parameters)
    if np.isnan(observed):
        return np.nan
    exceeding = used = 0
    for _ in range(_MOST_RESAMPLES // _AT_ONCE):
        drawn = _resample(table, chance[0], random)
        misfits = _misfits(*drawn, chances(*drawn), parameters)
        exceeding += int(np.sum(misfits >= observed * (1 - 1e-6)))
        used += int(np.sum(~np.isnan(misfits)))
        if exceeding >= _ENOUGH_EXCEEDANCES:
            break
    return (exceeding + 1) / (used + 1)


def _resample(
    table: LifeTable, chance: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw tables' numbers at risk and failed. Units leave at the observed rate, and enter as observed."""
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


def _misfits(at_risk: np.ndarray, failed: np.ndarray, chance: np.ndarray, parameters: int) -> np.ndarray:
    """Return Anderson and Darling's distance, on each table's running sum of failures less those expected.

    It is NaN if no more stretches are left to chance than there are parameters, as the fit is then perfect.
    """
    variance = at_risk * chance * (1 - chance)
    excess = np.cumsum(failed - at_risk * chance, axis=1)
    total = np.maximum(variance.sum(1, keepdims=True), 1e-300)
    share, middle = variance / total, (np.cumsum(variance, axis=1) - variance / 2) / total
    square = (excess**2 + np.pad(excess[:, :-1], ((0, 0), (1, 0))) ** 2) / 2
    distance = (square / total * share / np.maximum(middle * (1 - middle), 1e-12)).sum(1)
    return np.where((variance > _LEAST_VARIANCE).sum(1) > parameters, distance, np.nan)


def _chance(log_rise: np.ndarray) -> np.ndarray:
    return -np.expm1(-np.exp(np.clip(log_rise, *_LOG_RISES)))


def _refit(
    model: Model, x: np.ndarray, at_risk: np.ndarray, failed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the model's log rises and slopes where each table is most likely, searching from `x`.

    The search is Levenberg and Marquardt's: scoring, with damping that grows when a step fails. It ends when
    little is left to gain, since a parameter may run off along a ridge after the chances have settled.
    """

    def log_likelihood(log_rise: np.ndarray) -> np.ndarray:
        rise = np.exp(np.clip(log_rise, *_LOG_RISES))
        return (failed * np.log(_chance(log_rise)) - (at_risk - failed) * rise).sum(1)

    log_rises, slopes = model(x)
    damping = np.zeros(len(x))
    if np.isnan(log_rises).any():
        return log_rises, slopes
    for _ in range(_MOST_STEPS):
        step, gain = _scoring_step(log_rises, slopes, at_risk, failed, damping)
        moving = gain > _NEGLIGIBLE_GAIN
        if not moving.any():
            break
        new_rises, new_slopes = model(x + step)
        # Among very many units, a real gain can be smaller than the log-likelihood's rounding error.
        better = moving & (log_likelihood(new_rises) >= log_likelihood(log_rises) * (1 + 1e-13))
        x = np.where(better[:, None], x + step, x)
        log_rises = np.where(better[:, None], new_rises, log_rises)
        slopes = np.where(better[:, None, None], new_slopes, slopes)
        curvature = gain / np.maximum((step**2).sum(1), 1e-300)  # along the step
        damping = np.where(better, damping / 10, np.where(moving, 4 * curvature, damping))
    return log_rises, slopes


def _scoring_step(
    log_rises: np.ndarray, slopes: np.ndarray, at_risk: np.ndarray, failed: np.ndarray, damping: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each table's step, and the gain in log-likelihood that the score promises for it."""
    rise = np.exp(np.clip(log_rises, *_LOG_RISES))
    ratio, survived = rise / np.expm1(rise), (at_risk - failed) * rise
    # The binomial log-likelihood's first derivative in the log rise, and minus its second.
    first, second = failed * ratio - survived, failed * ratio * np.maximum(rise + ratio - 1, 0) + survived
    score = (first[:, None] @ slopes)[:, 0]
    information = slopes.swapaxes(1, 2) @ (second[..., None] * slopes)
    information += damping[:, None, None] * np.eye(score.shape[1])
    # A parameter on a bound has no slope, and the pseudo-inverse leaves it there. Scaling to a unit diagonal
    # keeps it from treating likewise a parameter that merely has small units.
    size = np.sqrt(np.maximum(np.diagonal(information, axis1=1, axis2=2), 1e-100))
    inverse = np.linalg.pinv(information / size[:, None] / size[..., None], 1e-12, hermitian=True)
    step = (inverse @ (score / size)[..., None])[..., 0] / size
    return step, (score * step).sum(1)


def _log_rises(edges: np.ndarray, fit: Parameterisation, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The family itself as a `Model` of one table."""
    padded = np.pad(edges, (0, MOST_STRETCHES + 1 - len(edges)), "edge")
    hazards, slopes = (np.array(part)[: len(edges)] for part in _hazards_and_slopes(x[0], padded, fit))
    is_new = edges == -np.inf
    hazards[is_new], slopes[is_new] = 0.0, 0.0
    with np.errstate(all="ignore"):
        rises = np.maximum(np.diff(np.minimum(hazards, 1e300)), 0.0)
        log_rises, slopes = np.log(rises), np.diff(slopes, axis=0) / rises[:, None]
    # Outside the family's range of ages a stretch's outcome is certain, and has no slope.
    is_uncertain = (log_rises > _LOG_RISES[0]) & (log_rises < _LOG_RISES[1])
    return log_rises[None], np.where(is_uncertain[:, None] & np.isfinite(slopes), slopes, 0.0)[None]


@stage
def _hazards_and_slopes(x: Real, log_t: Real, fit: Parameterisation) -> tuple[Real, Real]:
    slopes, hazards = jax.jacfwd(lambda x: (-fit.point(x).log_survival(log_t),) * 2, has_aux=True)(x)
    return hazards, slopes
