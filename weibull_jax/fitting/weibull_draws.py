"""Draws of a Weibull's parameters from their posterior, on a grid in NumPy, so that nothing is compiled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from weibull_jax.fitting.groups import fewer_rows
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.weibull_point import WeibullPoint

_SCAN, _NODES = 33, 160
_DEPTH = 18.0  # how far below its peak a log density is left out
_MOST_ZOOMS = 12
_NUMBERS_AT_ONCE = 4e6
Function = Callable[[np.ndarray], np.ndarray]


class Region(NamedTuple):
    """A log prior density in (log shape, intercept), and limits within which the posterior lies."""

    log_prior: Callable[[WeibullPoint], np.ndarray]
    log_shapes: tuple[float, float]  # equal if the shape is known
    log_scales: tuple[float, float] | None = None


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


def _log_hazard_between(shape: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return log(exp(shape end) - exp(shape start)), for log ages `start` and `end`."""
    return shape * end + np.log(-np.expm1(shape * (start - end)))


def draw_parameters(data: Lifetimes, region: Region, size: int, random: np.random.Generator) -> WeibullPoint:
    """Return `size` draws. The data have `event` and `count`."""
    if len(data.time) > 2000 or data.upper is not None:
        data = fewer_rows(data, is_weibull=True)
    with np.errstate(all="ignore"):
        posterior = _Posterior(data, region)
        low, high = (np.array([end]) for end in region.log_shapes)
        log_shapes = low
        if low < high:
            log_shapes = _nodes(
                lambda a: logsumexp(posterior.given_shapes(a[0], _SCAN)[1], axis=1)[None], low, high, _NODES
            )[0]
        intercepts, log_weights = posterior.given_shapes(log_shapes, _NODES)
    chosen = random.choice(intercepts.size, size, p=softmax(log_weights.ravel()))
    log_shape = log_shapes[chosen // _NODES]
    return WeibullPoint(np.exp(log_shape), log_shape, intercepts.ravel()[chosen], posterior.log_age)


class _Posterior:
    """The likelihood as three sums: over exact failures, over stretches survived, and over intervals."""

    def __init__(self, data: Lifetimes, region: Region) -> None:
        entry = np.zeros_like(data.time) if data.entry is None else data.entry
        lower, failed = np.maximum(data.time, entry), data.event == 1
        upper = lower if data.upper is None else np.where(failed, data.upper, lower)
        self.region, self.log_age = region, np.log(upper.max())
        entry, lower, upper = (np.log(ages) - self.log_age for ages in (entry, lower, upper))
        exact, survived, within = failed & (lower == upper), lower > entry, upper > lower
        self.exact, self.sum_of_logs = data.count[exact].sum(), data.count[exact] @ lower[exact]
        self.survived = entry[survived], lower[survived], data.count[survived]
        self.within = lower[within], upper[within], data.count[within]

    def given_shapes(self, log_shapes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return intercepts for each shape, and the log of the posterior mass about each."""
        work = len(log_shapes) * (len(self.survived[0]) + size * len(self.within[0]))
        chunks = np.array_split(log_shapes, min(len(log_shapes), 1 + int(work / _NUMBERS_AT_ONCE)))
        intercepts, log_weights = zip(
            *(self._given_shapes(chunk[:, None], size) for chunk in chunks), strict=True
        )
        return np.concatenate(intercepts), np.concatenate(log_weights)

    def _given_shapes(self, log_shape: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        shape = np.exp(log_shape)
        survived, within = (_log_hazard_between(shape, *spans[:2]) for spans in (self.survived, self.within))
        log_exposure = np.logaddexp.reduce(
            survived + np.log(self.survived[2]), axis=1, keepdims=True, initial=-np.inf
        )

        def log_density(intercept: np.ndarray) -> np.ndarray:
            rise = intercept[..., None] + within[:, None, :]
            total = np.where(rise < -30, rise, np.log(-np.expm1(-np.exp(rise)))) @ self.within[2]
            total += (
                self.exact * (intercept + log_shape)
                + shape * self.sum_of_logs
                - np.exp(intercept + log_exposure)
            )
            total += self.region.log_prior(WeibullPoint(shape, log_shape, intercept, self.log_age))
            return np.where(np.isnan(total), -np.inf, total)

        if self.region.log_scales is None:
            middle = -np.logaddexp.reduce(np.hstack([log_exposure, within]), axis=1)
            low, high = middle - 60, middle + 60 + shape[:, 0] * -self.within[1].min(initial=0)
        else:
            high, low = (shape[:, 0] * (self.log_age - end) for end in self.region.log_scales)
        intercepts = _nodes(log_density, low, high, size)
        return intercepts, log_density(intercepts) + np.log(intercepts[:, 1:2] - intercepts[:, :1])


def _nodes(log_density: Function, low: np.ndarray, high: np.ndarray, size: int) -> np.ndarray:
    """Narrow each pair of limits to where its density matters, and return evenly spaced points within."""
    rows = np.arange(len(low))
    for _ in range(_MOST_ZOOMS):
        points = np.linspace(low, high, _SCAN, axis=1)
        log_densities = log_density(points)
        matters = log_densities >= log_densities.max(axis=1, keepdims=True) - _DEPTH
        first = np.maximum(matters.argmax(axis=1) - 1, 0)
        last = np.minimum(_SCAN - matters[:, ::-1].argmax(axis=1), _SCAN - 1)
        low, high = points[rows, first], points[rows, last]
        if (last - first > _SCAN // 3).all():
            break
    return low[:, None] + (high - low)[:, None] * (np.arange(size) + 0.5) / size
