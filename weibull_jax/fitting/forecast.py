"""How many of the units still running will fail within some more use."""

import numpy as np
import pandas as pd

from weibull_jax.decision.losses import Pinball
from weibull_jax.families.weibull.condensing import condensed
from weibull_jax.families.weibull.priors import in_level
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.parameter_draws import Region, draw_parameters, log_hazard_between
from weibull_jax.fitting.request import ZERO_FAILURE_RULE, Request, Rule
from weibull_jax.inference.quadrature import Quadrature
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.priors import Prior, Reference
from weibull_jax.model.targets import Scale, Shape
from weibull_jax.model.weibull_point import WeibullPoint

_FEWEST_DRAWS, _MOST_DRAWS, _DRAWS_BEYOND_THE_INTERVAL = 20_000, 1_000_000, 200
_MOST_AGES = 200
_FAR_TAIL = 1e-6


def forecast_table(estimation: Estimation, request: Request) -> pd.DataFrame:
    """Return a row for each group and horizon, with the columns of a fit's frame, `index` and `running`."""
    records = []
    for group, name in enumerate(estimation.groups.names):
        data = estimation.groups.rows(group)
        shape, log_scale = estimation.maxima.loc[group, ["shape", "log_scale"]]
        best = None if np.isnan(shape) else WeibullPoint(shape, np.log(shape), 0.0, log_scale)
        prior = next((r.prior for r in request.rules if r.prior and not isinstance(r.prior, Reference)), None)
        if prior is None and request.known_shape is not None and not data.failures:
            prior = ZERO_FAILURE_RULE.prior
        if prior is None:
            region = None if best is None else neutral_region(data, shape, request.known_shape is not None)
            status = "no-maximum"
        else:
            best, (region, status) = None, _region_under(prior, estimation, request, group)
        numbers = np.full((len(request.horizons), 3), np.nan)
        if region is not None:
            numbers, status = predict(data, region, best, request.horizons, request.level, request.seed), "ok"
        labels = {"index": group, "group": name, "method": "Forecast", "prior": repr(prior) if prior else ""}
        records += [
            labels
            | {"loss": "", "target": f"Failures({horizon!r})", "horizon": horizon, "status": status}
            | dict(zip(("estimate", "lower", "upper"), row, strict=True))
            | {"se": np.nan, "risk": np.nan, "running": data.count @ (1 - data.event)}
            for horizon, row in zip(request.horizons, numbers, strict=True)
        ]
    return pd.DataFrame(records)


def predict(
    data: Lifetimes,
    region: Region,
    best: WeibullPoint | None,
    horizons: tuple[float, ...],
    level: float,
    seed: int,
) -> np.ndarray:
    """Return the expected failures and their prediction interval, for each horizon.

    Each draw of the parameters gives one future of the fleet, so the interval holds both what the data leave
    unknown and chance. The expectation is at `best`, or without it over the draws.
    """
    running = data.event == 0
    ages, counts = data.time[running], data.count[running]
    if not running.any():
        return np.zeros((len(horizons), 3))
    random = np.random.default_rng(seed)
    size = int(np.clip(_DRAWS_BEYOND_THE_INTERVAL / (1 - level), _FEWEST_DRAWS, _MOST_DRAWS))
    draws = draw_parameters(
        condensed(data) if len(data.time) > 2000 or data.upper is not None else data, region, size, random
    )
    rows = []
    for horizon in horizons:
        failures, mean = np.zeros(size), 0.0
        for age, count in zip(*_cohorts(ages, counts, horizon), strict=True):
            chance = _chance(draws, age, horizon)
            units = int(min(count, 2**62)) + (random.random(size) < count % 1 if count % 1 else 0)
            failures += random.binomial(units, chance)
            mean += count * chance.mean()
        ends = np.quantile(failures, [0.5 - level / 2, 0.5 + level / 2], method="inverted_cdf")
        rows.append([mean if best is None else counts @ _chance(best, ages, horizon), *ends])
    return np.array(rows)


def neutral_region(data: Lifetimes, shape: float, known_shape: bool) -> Region:
    """Return `Jeffreys()`, or where its posterior is improper, a prior flat in the shape itself.

    A fleet is censored by age, with few units failed. `Jeffreys()` then covers as stated, while `Reference()`
    puts the shape too low. It needs a failure with a lower bound, and a unit seen working from new.
    """
    entry = np.zeros_like(data.time) if data.entry is None else data.entry
    has_bounded_failure = (data.event * np.maximum(data.time, entry)).any()
    power = 0 if has_bounded_failure and ((entry == 0) & (data.time > 0)).any() else 1
    reach = (0.0, 0.0) if known_shape else (-20.0, 6.0)
    return Region(lambda point: power * point.log_shape, (np.log(shape) + reach[0], np.log(shape) + reach[1]))


def _region_under(
    prior: Prior, estimation: Estimation, request: Request, group: int
) -> tuple[Region | None, str]:
    """Return the region within far quantiles of the exact posterior, or None and the reason."""
    rule = Rule(Quadrature(), prior, (Pinball(_FAR_TAIL), Pinball(1 - _FAR_TAIL)))
    table = estimation.table(request.asking([rule], [Shape(), Scale()]), only=group)
    if np.isnan(table["estimate"][0]):
        return None, table["status"][0]
    ends = (
        table["estimate"].fillna(pd.Series([0, 0, 1e4, np.inf])).clip(1e-300, 1e300)
    )  # a far end may overflow
    low_shape, low_scale, high_shape, high_scale = np.log(ends)
    known, density = request.known_shape is not None, in_level(prior)

    def log_prior(point: WeibullPoint) -> np.ndarray:
        return np.where(density.allows(point, known), density.log_density(point, known), -np.inf)

    return Region(log_prior, (low_shape, low_shape if known else high_shape), (low_scale, high_scale)), "ok"


def _chance(point: WeibullPoint, age: np.ndarray, horizon: float) -> np.ndarray:
    """Return the chance to fail within the horizon, for a unit working at this age."""
    with np.errstate(divide="ignore", over="ignore"):
        start, end = np.log(age) - point.centre, np.log(age + horizon) - point.centre
        return -np.expm1(-np.exp(point.level + log_hazard_between(point.shape, start, end)))


def _cohorts(ages: np.ndarray, counts: np.ndarray, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the units at each age, with close ages merged at their mean if there are many."""
    distinct, cohort = np.unique(ages, return_inverse=True)
    if len(distinct) > _MOST_AGES:
        logs = np.log(ages + horizon / 10)
        cohort = np.unique(
            np.floor(_MOST_AGES * (logs - logs.min()) / (np.ptp(logs) or 1)), return_inverse=True
        )[1]
    totals = np.bincount(cohort, counts)
    return np.bincount(cohort, counts * ages) / totals, totals
