"""Forecast how many of the units still running will fail within some more use, the *horizon*.

A unit is *covered* if it is still running and younger than the warranty. The prediction interval comes from
simulation: parameters are drawn from a posterior, and under each draw every *cohort* of like units has a
binomial number of failures. The expected number is the MLE's. But if the user gave a prior other than
`Reference()`, or no unit has failed and the family has a prior for that case, it is the posterior mean.
"""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd

from weibull_jax.errors import InputError
from weibull_jax.fitting.distribution import chance_to_fail, mode_shares
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.request import Request
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior, Reference
from weibull_jax.model.status import has_value, status_word

_FEWEST_DRAWS, _MOST_DRAWS, _DRAWS_BEYOND_THE_INTERVAL = 20_000, 1_000_000, 200
_MOST_AGES, _MOST_COHORTS = 200, 20_000
Draw = Callable[[int, np.random.Generator], Point]  # takes the number of draws


def forecast_table(estimation: Estimation, request: Request) -> pd.DataFrame:
    """Return a row for each group and horizon, with the columns of a fit's frame, `index` and `running`."""
    records = []
    for group, name in enumerate(estimation.groups.names):
        data = estimation.groups.rows(group)
        priors = (estimator.prior for estimator in request.estimators)
        prior = next((each for each in priors if each and not isinstance(each, Reference)), None)
        if prior is None and not data.failures:
            prior = request.zero_failure_prior
        numbers, status = _forecast(estimation, request, group, prior)
        labels = {"index": group, "group": name, "method": "Forecast", "prior": repr(prior) if prior else ""}
        records += [
            labels
            | {"loss": "", "target": f"Failures({horizon!r})", "horizon": horizon, "status": status}
            | dict(zip(("estimate", "lower", "upper"), row, strict=True))
            | {"by_mode": _by_mode(estimation, request, group, horizon)}
            | {"se": np.nan, "risk": np.nan, "running": data.count @ _is_covered(data, request.warranty)}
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
    if fit and not _is_covered(data, request.warranty).any():
        return np.zeros_like(numbers), "ok"
    draw, status = posterior_draws(estimation, request, group, prior)
    if draw:
        best = fit.base if fit else None
        numbers = predict(data, draw, best, request.horizons, request.level, request.seed, request.warranty)
        return numbers, "unreliable" if np.isnan(numbers).any() else status
    if fit:
        numbers[:, 0] = [
            _expected(data, fit.base, horizon, request.warranty).sum() for horizon in request.horizons
        ]
    return numbers, "unreliable" if fit else status


def posterior_draws(
    estimation: Estimation, request: Request, group: int, prior: Prior | None
) -> tuple[Draw | None, str]:
    """Return a way to draw, or None, and the posterior's status. With no prior, the MLE must exist."""
    estimator = request.exact(
        prior or request.family.neutral_prior(estimation.groups.rows(group), tuple(request.known))
    )
    posterior = estimation.posterior(group, estimator, request.seed)

    def draw(size: int, random: np.random.Generator) -> Point:
        values = jax.device_get(posterior.sample(jax.random.key(random.integers(2**31)), size))
        return estimation.family.of_draws(values)

    return draw if has_value(int(posterior.cause)) else None, posterior.status


def predict(
    data: Lifetimes,
    draw: Draw,
    best: Point | None,
    horizons: tuple[float, ...],
    level: float,
    seed: int,
    warranty: float = np.inf,
) -> np.ndarray:
    """Return the expected failures and their prediction interval, for each horizon.

    Each draw of the parameters gives one future of the fleet, so the interval holds both what the data leave
    unknown and chance. The expectation is at `best`, or without it over the draws.
    """
    if not _is_covered(data, warranty).any():
        return np.zeros((len(horizons), 3))
    random = np.random.default_rng(seed)
    size = int(np.clip(_DRAWS_BEYOND_THE_INTERVAL / (1 - level), _FEWEST_DRAWS, _MOST_DRAWS))
    draws = draw(size, random)
    rows = []
    for horizon in horizons:
        failures, mean = np.zeros(size), 0.0
        for age, count, covariates in _cohorts(_covered(data, warranty), horizon):
            chance = chance_to_fail(draws.given(covariates), age, min(horizon, warranty - age))
            # A fractional count is rounded up or down at random, which keeps its mean.
            units = int(min(count, 2**62)) + (random.random(size) < count % 1 if count % 1 else 0)
            failures += random.binomial(units, np.nan_to_num(chance))
            mean += count * chance.mean()
        ends = np.quantile(failures, [0.5 - level / 2, 0.5 + level / 2], method="inverted_cdf")
        expected = mean if best is None else _expected(data, best, horizon, warranty).sum()
        # A user's family may give NaN at some draw, and then the interval is not known.
        rows.append([expected, *np.where(np.isnan(mean), np.nan, ends)])
    return np.array(rows)


def _is_covered(data: Lifetimes, warranty: float) -> np.ndarray:
    return (data.event == 0) & (data.time < warranty)


def _covered(data: Lifetimes, warranty: float) -> Lifetimes:
    return jax.tree.map(lambda column: column[_is_covered(data, warranty)], data)


def _expected(data: Lifetimes, point: Point, horizon: float, warranty: float) -> np.ndarray:
    """Return the failures expected in each row that is covered."""
    rows = _covered(data, warranty)
    more = np.minimum(horizon, warranty - rows.time)
    return rows.count * chance_to_fail(point.given(rows.covariates or {}), rows.time, more)


def _by_mode(estimation: Estimation, request: Request, group: int, horizon: float) -> dict[str, float]:
    """Return each mode's share of the failures that the MLE expects."""
    data, fit = estimation.groups.rows(group), request.family.modes and estimation.about_maximum(group)
    if not fit or not _is_covered(data, request.warranty).any():
        return {}
    rows, expected = _covered(data, request.warranty), _expected(data, fit.base, horizon, request.warranty)
    point: Any = fit.base.given(rows.covariates or {})
    shares = mode_shares(point, rows.time, np.minimum(rows.time + horizon, request.warranty))
    return dict(zip(point.modes, np.nansum(shares * expected, 1) / (expected.sum() or 1.0), strict=True))


def _cohorts(rows: Lifetimes, horizon: float) -> Iterator[tuple[float, float, dict[str, float]]]:
    """Yield the age, number and covariates of like units. If there are many ages, close ones are merged."""
    ages, columns = rows.time, rows.covariates or {}
    if len(np.unique(ages)) > _MOST_AGES:
        logs = np.log(ages + horizon / 10)
        ages = np.floor(_MOST_AGES * (logs - logs.min()) / (np.ptp(logs) or 1))
    kinds, cohort = np.unique(np.stack([ages, *columns.values()], 1), axis=0, return_inverse=True)
    if len(kinds) > _MOST_COHORTS:
        raise InputError(
            f"a forecast serves {_MOST_COHORTS:,} kinds of running unit, not {len(kinds):,}. "
            "Round the covariates."
        )
    totals = np.bincount(cohort.ravel(), rows.count)
    for age, count, kind in zip(
        np.bincount(cohort.ravel(), rows.count * rows.time) / totals, totals, kinds, strict=True
    ):
        yield age, count, dict(zip(columns, kind[1:], strict=True))
