"""The likelihood and the posterior again, in NumPy and SciPy alone, to test the package against."""

import numpy as np
import pytest
from scipy import integrate, optimize, special
from scipy.interpolate import CubicSpline


def log_likelihood(data, shape, log_scale):
    """The textbook formula, row by row."""
    lower = np.asarray(data.time)
    ones = np.ones_like(lower)
    event, count = (ones if column is None else np.asarray(column) for column in (data.event, data.count))
    entry = 0 * ones if data.entry is None else np.asarray(data.entry)
    upper = np.where(event == 1, lower, np.inf) if data.upper is None else np.asarray(data.upper)
    total = 0.0
    with np.errstate(all="ignore"):

        def hazard(time):
            return np.exp(np.minimum(shape * (np.log(time) - log_scale), 600.0))

        for low, high, start, weight in zip(np.maximum(lower, entry), upper, entry, count, strict=True):
            term = hazard(start) - hazard(low)
            if high == low:
                term = term + np.log(shape / low) + shape * (np.log(low) - log_scale)
            elif high < np.inf:
                term = term + np.log(-np.expm1(hazard(low) - hazard(high)))
            total = total + weight * term if weight else total
    return total


class DensePosterior:
    """Simpson's rule on a fine grid in (log shape, second), within limits that the test gives.

    `second` is the log scale, or with `pivot` the log cumulative hazard at that age.
    `log_prior` is a density in (shape, scale), and takes the log scale.
    """

    def __init__(self, data, log_prior, log_shapes, seconds, pivot=None, size=801):
        self.a, self.b = np.linspace(*log_shapes, size)[:, None], np.linspace(*seconds, size)[None, :]
        self.shape = np.exp(self.a) + 0 * self.b
        self.log_scale = self.b + 0 * self.a if pivot is None else np.log(pivot) - self.b / self.shape
        with np.errstate(all="ignore"):
            height = log_likelihood(data, self.shape, self.log_scale) + log_prior(self.shape, self.log_scale)
        height = np.nan_to_num(height + self.log_scale + (self.a if pivot is None else 0), nan=-np.inf)
        self.density = np.exp(height - height.max())

    def mean(self, values):
        def total(z):
            return integrate.simpson(integrate.simpson(z))

        return total(np.where(self.density > 0, values, 0.0) * self.density) / total(self.density)

    def quantile(self, axis, probability):
        """Of the log shape (axis 0) or of the second coordinate (axis 1)."""
        x = (self.a, self.b)[axis].ravel()
        cumulative = CubicSpline(x, integrate.simpson(self.density, axis=1 - axis)).antiderivative()
        return optimize.brentq(
            lambda z: cumulative(z) - probability * cumulative(x[-1]), x[0], x[-1], xtol=1e-13
        )


def reference_log_quantile(data, p, probability):
    """A posterior quantile of log B(p) under Reference(), by one dense sum over the log shape."""
    time, event = np.asarray(data.time), np.asarray(data.event)
    count = np.ones_like(time) if data.count is None else np.asarray(data.count)
    y, failures = np.log(time / time.max()), (count * event).sum()

    def log_exposure(a):
        return special.logsumexp(np.exp(a)[:, None] * y, b=count, axis=1)

    def log_marginal(a):
        return (failures - 1) * a + np.exp(a) * (count * event * y).sum() - failures * log_exposure(a)

    scan = np.linspace(-10, 10, 201)
    a = scan[np.argmax(log_marginal(scan))] + np.linspace(-30, 4, 17_001)
    weights, exposure = special.softmax(log_marginal(a)), log_exposure(a)

    def below(z):
        log_hazard = np.log(-np.log1p(-p)) - np.exp(a) * z + exposure
        return weights @ special.gammaincc(failures, np.exp(np.minimum(log_hazard, 600)))

    return np.log(time.max()) + optimize.brentq(lambda z: below(z) - probability, -3000, 3000, xtol=1e-10)


def approx(expected, **tolerances):
    """`pytest.approx`, which cannot take a JAX array."""
    return pytest.approx(float(expected), **tolerances)
