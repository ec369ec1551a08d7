"""Three distances between a sample and its fitted distribution, with p-values by parametric bootstrap.

Each compares Kaplan and Meier's estimate E with the fitted F, as far as the greatest age. For n units they
are the greatest gap (Kolmogorov-Smirnov), and n times the integral over F of the squared gap, plain
(Cramer-von Mises) or over F(1 - F) (Anderson-Darling). In a complete sample those are the usual statistics.
"""

from typing import Any

import jax
import numpy as np

from weibull_jax.fitting.distribution import log_cumulative_hazard
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.groups import Groups, is_plain
from weibull_jax.fitting.request import Request
from weibull_jax.inference.bootstrap import Repetition
from weibull_jax.inference.own_data import OwnData
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.point import Point
from weibull_jax.numerics.pytrees import Real
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.stages import stage
from weibull_jax.tracing.inputs import as_float64

NAMES = "ks", "cvm", "ad"
RESAMPLES = 999
_MOST_FAILURES = 5000  # that are resampled


def distances(estimation: Estimation, request: Request, group: int) -> np.ndarray:
    """Return the three, or NaN if there is no MLE, or the units are unlike or not exact or right-censored."""
    rows, fit = estimation.groups.rows(group), estimation.about_maximum(group)
    if fit is None or not is_plain(rows) or request.family.covariates:
        return np.full(len(NAMES), np.nan)
    order = np.lexsort((-rows.event, rows.time))
    return _distances(log_cumulative_hazard(fit.base, rows.time[order]), rows.event[order], rows.count[order])


def p_values(estimation: Estimation, request: Request, group: int) -> np.ndarray:
    """Each resample has the data's number of failures, and of withdrawals after each. It is refitted."""
    seen, rows = distances(estimation, request, group), estimation.groups.rows(group)
    is_unserved = np.any(rows.count % 1) or len(rows.time) + rows.failures > 2 * _MOST_FAILURES
    if np.isnan(seen).all() or is_unserved or request.family.modes:
        return np.full(len(NAMES), np.nan)
    fitted = estimation.likelihood(group).maximum
    repetition = OwnData(as_float64(rows), False).ready()
    log_t, event, count = jax.device_get(_resamples(fitted, repetition, Stream.from_seed(request.seed)))
    is_drawn = np.isfinite(times := np.exp(log_t)).all(1) & (times > 0).all(1)  # some units may never fail
    times, event, count = times[is_drawn], event[is_drawn], count[is_drawn]
    if len(times) < RESAMPLES // 2:
        return np.full(len(NAMES), np.nan)
    data = Lifetimes(times.ravel(), event.ravel(), count=count.ravel())
    groups = Groups(data, [""] * len(times), np.repeat(np.arange(len(times)), times.shape[1]))
    maxima = Estimation(groups, request.family, request.known).maxima()
    points = estimation.family.of_draws({name: values[:, None] for name, values in maxima.items()})
    again = _distances(log_cumulative_hazard(points, times), event, count)
    return ((again >= seen[:, None]).sum(1) + 1) / ((~np.isnan(again)).sum(1) + 1)


@stage
def _resamples(fitted: Point, repetition: Repetition, stream: Stream) -> tuple[Real, Real, Real]:
    return jax.vmap(lambda i: repetition.observe(fitted, stream.child(i))[:3])(np.arange(RESAMPLES))


def _distances(log_hazards: Any, event: Any, count: Any) -> np.ndarray:
    """Return the three distances. The last axis holds a sample's rows, in order of age."""
    at_risk = np.cumsum(count[..., ::-1], -1)[..., ::-1]
    after = 1 - np.cumprod(1 - event * count / np.maximum(at_risk, 1e-300), -1)
    hazards = np.exp(np.clip(log_hazards, -700.0, 6.5))  # so that neither F nor 1 - F underflows
    # Between two rows E is level. If it has reached 1, one more stretch runs on to where F does.
    is_whole = after[..., -1:] > 1 - 1e-12
    ends = np.concatenate(
        [1e-305 + 0 * hazards[..., :1], hazards, np.where(is_whole, 700.0, hazards[..., -1:])], -1
    )
    level, shares = np.concatenate([0 * after[..., :1], after], -1), -np.expm1(-ends)
    gaps = shares[..., :-1] - level, shares[..., 1:] - level
    squares = (gaps[1] ** 3 - gaps[0] ** 3) / 3
    weighted = level**2 * np.diff(np.log(shares)) + (1 - level) ** 2 * np.diff(ends) - np.diff(shares)
    units = at_risk[..., 0]
    return np.array([np.abs(gaps).max((0, -1)), units * squares.sum(-1), units * weighted.sum(-1)])
