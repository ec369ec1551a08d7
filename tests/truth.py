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


class ShapeMarginal:
    """The posterior of the shape under Reference() for complete data, with theta integrated out exactly."""

    def __init__(self, time):
        self.time, self.shapes = np.asarray(time), np.linspace(1e-3, 6, 6001)
        log_sum = special.logsumexp(self.shapes[:, None] * np.log(time), axis=1)
        height = (
            (len(time) - 2) * np.log(self.shapes) + self.shapes * np.log(time).sum() - len(time) * log_sum
        )
        spline = CubicSpline(self.shapes, np.exp(height - height.max()))
        self.density = CubicSpline(self.shapes, spline(self.shapes) / spline.integrate(1e-3, 6))
        self.cdf = self.density.antiderivative()

    def mean(self, f, breaks=()):
        """Gauss's rule on each stretch between the breaks of f."""
        edges = np.unique(np.clip([*np.linspace(1e-3, 6, 41), *breaks], 1e-3, 6))
        nodes, weights = special.roots_legendre(12)
        halves = np.diff(edges)[:, None] / 2
        shapes = edges[:-1, None] + halves * (1 + nodes)
        return (halves * weights * self.density(shapes) * f(shapes)).sum()

    def best(self, loss, breaks):
        """Return the global minimiser, and the risk, of a loss of d = estimate - truth with these breaks."""

        def risk(estimate):
            return self.mean(lambda k: loss(estimate - k, np), [estimate - d for d in breaks])

        scan = np.linspace(0.2, 3, 561)
        start = scan[np.argmin([risk(estimate) for estimate in scan])]
        found = optimize.minimize_scalar(risk, bounds=(start - 0.005, start + 0.005), options={"xatol": 1e-9})
        return found.x, found.fun
