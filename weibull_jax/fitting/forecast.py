"""How many of the units still running will fail within some more use."""

import numpy as np
import pandas as pd

from weibull_jax.fitting.distribution import chance_to_fail
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.parameter_draws import Draw, posterior_draws
from weibull_jax.fitting.request import Request
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior, Reference
from weibull_jax.model.status import status_word

_FEWEST_DRAWS, _MOST_DRAWS, _DRAWS_BEYOND_THE_INTERVAL = 20_000, 1_000_000, 200
_MOST_AGES = 200


def forecast_table(estimation: Estimation, request: Request) -> pd.DataFrame:
    """Return a row for each group and horizon, with the columns of a fit's frame, `index` and `running`."""
    records = []
    for group, name in enumerate(estimation.groups.names):
        data = estimation.groups.rows(group)
        prior = next((r.prior for r in request.rules if r.prior and not isinstance(r.prior, Reference)), None)
        if prior is None and not data.failures:
            prior = request.zero_failure_prior
        numbers, status = _forecast(estimation, request, group, prior)
        labels = {"index": group, "group": name, "method": "Forecast", "prior": repr(prior) if prior else ""}
        records += [
            labels
            | {"loss": "", "target": f"Failures({horizon!r})", "horizon": horizon, "status": status}
            | dict(zip(("estimate", "lower", "upper"), row, strict=True))
            | {"se": np.nan, "risk": np.nan, "running": data.count @ (1 - data.event)}
            for horizon, row in zip(request.horizons, numbers, strict=True)
        ]
    return pd.DataFrame(records)


def _forecast(
    estimation: Estimation, request: Request, group: int, prior: Prior | None
) -> tuple[np.ndarray, str]:
    data, numbers = estimation.groups.rows(group), np.full((len(request.horizons), 3), np.nan)
    fit = None if prior else estimation.about_maximum(group)
    if not prior and not fit:
        return numbers, status_word(estimation.causes[group])
    if fit and data.event.all():
        return np.zeros_like(numbers), "ok"
    draw, status = posterior_draws(estimation, request, group, prior)
    if draw:
        numbers = predict(
            data, draw, fit.base if fit else None, request.horizons, request.level, request.seed
        )
        return numbers, "unreliable" if np.isnan(numbers).any() else status
    if fit:
        numbers[:, 0] = [_expected(data, fit.base, horizon) for horizon in request.horizons]
    return numbers, "unreliable" if fit else status


def predict(
    data: Lifetimes, draw: Draw, best: Point | None, horizons: tuple[float, ...], level: float, seed: int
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
    draws = draw(size, random)
    rows = []
    for horizon in horizons:
        failures, mean = np.zeros(size), 0.0
        for age, count in zip(*_cohorts(ages, counts, horizon), strict=True):
            chance = chance_to_fail(draws, age, horizon)
            units = int(min(count, 2**62)) + (random.random(size) < count % 1 if count % 1 else 0)
            failures += random.binomial(units, np.nan_to_num(chance))
            mean += count * chance.mean()
        ends = np.quantile(failures, [0.5 - level / 2, 0.5 + level / 2], method="inverted_cdf")
        expected = mean if best is None else _expected(data, best, horizon)
        rows.append(
            [expected, *np.where(np.isnan(mean), np.nan, ends)]
        )  # a draw may defeat a user's function
    return np.array(rows)


def _expected(data: Lifetimes, point: Point, horizon: float) -> float:
    running = data.event == 0
    return data.count[running] @ chance_to_fail(point, data.time[running], horizon)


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
