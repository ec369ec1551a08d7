"""The Weibull's estimates by moments and by L-moments, which need no general search.

Each has one equation in x = 1 / shape. That of the L-moments has a formula, and three of Newton's steps solve
the other. The scale then follows from the mean.
"""

import math

import jax.numpy as jnp
from jax.scipy.special import gammaln

from weibull_jax.model.ordered import Ordered
from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.elementary import log, log1p
from weibull_jax.numerics.pytrees import Real

# Taylor coefficients of `_log_second_moment`, from x^5 down to x^2.
_SERIES = (-6.221566530860220, 3.788131317988984, -2.404113806319188, math.pi**2 / 6)


def by_moments(sample: Ordered) -> dict[str, Real]:
    times, mean = _times(sample)
    wanted = log1p((sample.failed * (times / mean - 1) ** 2).sum() / sample.units)
    half = 0.36 * wanted
    x = half + jnp.sqrt(half**2 + wanted / _SERIES[-1])  # right at both extremes, and near between them
    for _ in range(3):  # Newton's method in logs, where the equation is nearly a line
        value, slope = with_slope(_log_second_moment, x)
        x *= jnp.exp(log(wanted / value) * value / (x * slope))
    return _with_mean(sample, mean, x)


def by_l_moments(sample: Ordered) -> dict[str, Real]:
    """The lesser of two lifetimes has 2^(-1 / shape) times the mean of one."""
    times, mean = _times(sample)
    pairs = sample.units * (sample.units - 1) / 2
    lesser = (sample.failed * (sample.at_risk - 1) * times).sum() / pairs
    return _with_mean(sample, mean, log(mean / lesser) / math.log(2))


def _times(sample: Ordered) -> tuple[Real, Real]:
    """Return the times and their mean, in units of the greatest."""
    times = jnp.exp(sample.log_t - sample.log_t[-1])
    return times, (sample.failed * times).sum() / sample.units


def _log_second_moment(x: Real) -> Real:
    """Return log(E[t^2] / E[t]^2) at x = 1 / shape. At small x the difference would lose its digits."""
    series = x * x * jnp.polyval(jnp.array(_SERIES, float), x)
    return jnp.where(x < 2e-3, series, gammaln(1 + 2 * x) - 2 * gammaln(1 + x))


def _with_mean(sample: Ordered, mean: Real, x: Real) -> dict[str, Real]:
    return {"shape": 1 / x, "scale": mean * jnp.exp(sample.log_t[-1] - gammaln(1 + x))}
