"""Families as papers print them, and a sweep that judges the package's answers about them.

    PYTHONPATH=.:tests python -m literature [family ...] [--seed N] [--truth]

The package gets each family in its naive form. The truth comes from a second, stable form in NumPy, and is
found once, in a unit of time in which the median is near 1. Every other unit is judged against that.
"""

import argparse
import inspect
import itertools
import sys
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from scipy import integrate, optimize, special, stats

import weibull_jax as wj

UNITS = (1e-6, 1.0, 1e3, 1e9)
SCENARIOS = ("few", "censored", "complete", "intervals", "late")
ROWS = 32
EXISTS, NONE, AMBIGUOUS = "exists", "none", "ambiguous"
RIGHT, REFUSED, WRONG, UNCOUNTED = "right", "refused", "WRONG", "uncounted"

# Searches visit places where terms overflow. Those count as impossible, and are no cause for a warning.
quietly = np.errstate(all="ignore")


# Pieces of the stable forms. H is a cumulative hazard and h a hazard.


def log1mexp(x):
    return np.where(x > -0.693, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_cdf(log_H):
    return np.where(log_H < -40, log_H, log1mexp(-np.exp(log_H)))


def softplus(x):
    return np.logaddexp(0, x)


def from_hazard(log_H, log_h):
    return -np.exp(log_H), log_h - np.exp(log_H)


def weibull_hazard(t, shape, scale):
    log_H = shape * np.log(t / scale)
    return log_H, log_H + np.log(shape / t)


def weibull_to_power(t, shape, scale, power):
    """Return log S and log h of F = (Weibull's F)^power, grouped so that no huge terms cancel."""
    log_H = shape * np.log(t / scale)
    H, log_G = np.exp(log_H), log_cdf(log_H)
    log_s = log_cdf(np.log(power) + np.where(H > 40, -H, np.log(-log_G)))
    ratio = np.where(H > 700, log_H, np.log(power) + power * log_G + (log_H - log_G) - H - log_s)
    return log_s, np.log(shape / t) + ratio


def with_density(log_s, log_h):
    return log_s, log_s + log_h


def power_of_survival(power, log_s, log_f):
    return power * log_s, np.log(power) + power * log_s + (log_f - log_s)


def transmute(lam, log_s, log_f):
    F, S = -np.expm1(log_s), np.exp(log_s)
    return log_s + np.log((1 - lam) * F + S), log_f + np.log((1 - lam) * F + (1 + lam) * S)


@dataclass(eq=False)
class Entry:
    """A family. `stable` gives log S and log f, and takes the parameters in the order of `true`.

    `rescale(c, *parameters)` gives the parameters of c times the lifetime.
    """

    name: str
    naive: Callable
    stable: Callable
    true: np.ndarray
    rescale: Callable | None = None
    options: dict = field(default_factory=dict)

    @cached_property
    def names(self):
        return list(inspect.signature(self.naive).parameters)[1:]

    @cached_property
    def family(self):
        return wj.Family(self.naive, **self.options)

    @cached_property
    def kinds(self):
        """Each parameter is "positive", "closed" (in [-1, 1]), or the support's "low" or "high" end."""
        low, high = self.options.get("support", (None, None))
        unusual = {low: "low", high: "high"} | dict.fromkeys(self.options.get("closed", ()), "closed")
        return [unusual.get(name, "positive") for name in self.names]

    @property
    def units(self):
        return UNITS if self.rescale else (1.0,)

    def in_unit(self, c, theta):
        return np.array(self.rescale(c, *theta) if self.rescale else theta)

    def named(self, theta):
        return {name: float(value) for name, value in zip(self.names, theta, strict=True)}

    @quietly
    def quantile(self, theta, p=None, *, log_s=None):
        """Bisect in log t, which needs no start. The parameters lie along the first axis."""
        goal = np.log1p(-np.asarray(p)) if log_s is None else log_s
        low, high = -300.0, 300.0
        for _ in range(62):
            middle = (low + high) / 2
            early = self.stable(np.exp(middle), *theta)[0] > goal
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.exp(high)

    @quietly
    def mean(self, theta):
        """Return a verdict and the mean. Far out, t h(t) is the index of a power-law tail."""
        cuts = self.quantile(theta, log_s=-np.array([1e-12, 1e-6, 1e-3, 0.1, 0.7, 2, 5, 12, 30, 60]))
        log_s, log_f = self.stable(cuts[-1], *theta)
        index = np.exp(np.log(cuts[-1]) + log_f - log_s) if log_s > -61 else np.inf
        if index < 1.05:
            return (NONE if index < 0.95 else AMBIGUOUS), np.inf
        pieces = [
            integrate.quad(
                lambda x: np.exp(x + self.stable(np.exp(x), *theta)[0]), a, b, epsrel=1e-9, full_output=True
            )[0]
            for a, b in itertools.pairwise(np.log(cuts))
        ]
        return EXISTS, float(cuts[0] + sum(pieces) + cuts[-1] * np.exp(log_s) / (index - 1))


FAMILIES = {}


def printed(naive, true, rescale=None, **options):
    """Register a family under the name of the decorated function, which is its stable form."""

    def register(stable):
        FAMILIES[stable.__name__] = Entry(stable.__name__, naive, stable, np.array(true), rescale, options)
        return stable

    return register


@printed(lambda t, sigma: jnp.log(1 - (1 - jnp.exp(-(t**2) / (2 * sigma**2)))), [0.9], lambda c, s: [s * c])
def rayleigh(t, sigma):
    return from_hazard(*weibull_hazard(t, 2.0, np.sqrt(2) * sigma))


@printed(
    lambda t, sigma: jnp.log(1 - (1 - jnp.exp(-t / sigma)) / (1 + jnp.exp(-t / sigma))),
    [0.8],
    lambda c, sigma: [sigma * c],
)
def half_logistic(t, sigma):
    x = t / sigma
    log_s = np.where(x < 1, -np.log1p(np.expm1(x) / 2), np.log(2) - softplus(x))
    return log_s, np.log(2 / sigma) - x - 2 * softplus(-x)


@printed(
    lambda t, theta: jnp.log(1 - (1 - (1 + theta + theta * t) / (1 + theta) * jnp.exp(-theta * t))), [1.2]
)
def lindley(t, theta):
    log_f = 2 * np.log(theta) - np.log1p(theta) + np.log1p(t) - theta * t
    return np.log1p(theta * t / (1 + theta)) - theta * t, log_f


@printed(lambda t, nu: jnp.log(1 - (2 * t - t**2) ** nu), [1.8], support=(0, 1))
def topp_leone(t, nu):
    t = np.minimum(t, 1)
    log_G = np.where(t < 0.5, np.log(t * (2 - t)), np.log1p(-((1 - t) ** 2)))
    return log1mexp(nu * log_G), np.log(2 * nu) + np.log1p(-t) + (nu - 1) * log_G


@printed(
    lambda t, alpha, lam: jnp.log(1 - (1 - jnp.exp(-lam * t)) ** alpha),
    [2.5, 1.5],
    lambda c, alpha, lam: [alpha, lam / c],
)
def exponentiated_exponential(t, alpha, lam):
    return with_density(*weibull_to_power(t, 1.0, 1 / lam, alpha))


@printed(
    lambda t, alpha, lam: jnp.log(1 - (1 - (1 - jnp.exp(-lam / t)) ** alpha)),
    [3.0, 1.6],
    lambda c, alpha, lam: [alpha, lam * c],
)
def inverted_exponentiated_exponential(t, alpha, lam):
    return power_of_survival(alpha, log_cdf(np.log(lam / t)), np.log(lam) - 2 * np.log(t) - lam / t)


@printed(
    lambda t, alpha, lam: jnp.log(1 - (1 - jnp.exp(-((lam * t) ** 2))) ** alpha),
    [0.6, 0.7],
    lambda c, alpha, lam: [alpha, lam / c],
)
def generalised_rayleigh(t, alpha, lam):
    return with_density(*weibull_to_power(t, 2.0, 1 / lam, alpha))


@printed(
    lambda t, alpha, beta: jnp.log(1 - (1 - (1 + t / beta) ** -alpha)),
    [1.8, 2.0],
    lambda c, alpha, beta: [alpha, beta * c],
)
def lomax(t, alpha, beta):
    return -alpha * np.log1p(t / beta), np.log(alpha / beta) - (alpha + 1) * np.log1p(t / beta)


@printed(
    lambda t, a, b: jnp.log(1 - (1 - jnp.exp(-b / a * (jnp.exp(a * t) - 1)))),
    [3.0, 0.1],
    lambda c, a, b: [a / c, b / c],
)
def gompertz(t, a, b):
    return from_hazard(np.log(b / a) + a * t + log1mexp(-a * t), np.log(b) + a * t)


@printed(lambda t, beta, lam: jnp.log(1 - (1 - jnp.exp(lam * (1 - jnp.exp(t**beta))))), [0.7, 0.4])
def chen(t, beta, lam):
    log_w, log_slope = weibull_hazard(t, beta, 1.0)
    log_rise = np.log(lam) + np.exp(log_w)
    return from_hazard(log_rise + log_cdf(log_w), log_rise + log_slope)


@printed(
    lambda t, alpha, beta: jnp.log(1 - (1 - (1 + beta * t**alpha / (beta + 1)) * jnp.exp(-beta * t**alpha))),
    [1.6, 0.9],
)
def power_lindley(t, alpha, beta):
    log_s, log_f = lindley(np.minimum(t**alpha, 1e250), beta)
    return log_s, log_f + np.log(alpha) + (alpha - 1) * np.log(t)


@printed(
    lambda t, alpha, lam: jnp.log(1 - (1 - jnp.exp(1 - (1 + lam * t) ** alpha))),
    [0.5, 2.0],
    lambda c, alpha, lam: [alpha, lam / c],
)
def nadarajah_haghighi(t, alpha, lam):
    x = np.log1p(lam * t)
    return -np.expm1(alpha * x), np.log(alpha * lam) + (alpha - 1) * x - np.expm1(alpha * x)


@printed(
    lambda t, beta, lam: jnp.log(1 - jnp.exp(-lam * t**-beta)),
    [2.2, 0.7],
    lambda c, beta, lam: [beta, lam * c**beta],
)
def inverse_weibull(t, beta, lam):
    log_w = np.log(lam) - beta * np.log(t)
    return log_cdf(log_w), np.log(beta / t) + log_w - np.exp(log_w)


@printed(
    lambda t, alpha, lam: jnp.log(1 - (alpha ** (1 - jnp.exp(-lam * t)) - 1) / (alpha - 1)),
    [5.0, 1.1],
    lambda c, alpha, lam: [alpha, lam / c],
)
def alpha_power_exponential(t, alpha, lam):
    x = -np.log(alpha) * np.exp(-lam * t)
    common = -lam * t - np.log(special.exprel(-np.log(alpha)))
    return common + np.log(special.exprel(x)), common + np.log(lam) + x


@printed(
    lambda t, alpha, beta: jnp.log(1 - (1 - jnp.exp(-jnp.exp(alpha * t - beta / t)))),
    [0.5, 0.9],
    lambda c, alpha, beta: [alpha / c, beta * c],
)
def flexible_weibull(t, alpha, beta):
    log_H = alpha * t - beta / t
    return from_hazard(log_H, log_H + np.log(alpha + beta / t**2))


@printed(
    lambda t, alpha, beta: jnp.log(1 - norm.cdf((jnp.sqrt(t / beta) - jnp.sqrt(beta / t)) / alpha)),
    [0.6, 1.1],
    lambda c, alpha, beta: [alpha, beta * c],
)
def birnbaum_saunders(t, alpha, beta):
    x = np.log(t / beta) / 2
    z = 2 * np.sinh(x) / alpha
    return special.log_ndtr(-z), np.log(np.cosh(x) / (alpha * t * np.sqrt(2 * np.pi))) - z**2 / 2


@printed(
    lambda t, a, b: jnp.log(1 - (1 - jnp.exp(-a * t - b * t**2 / 2))),
    [0.3, 0.9],
    lambda c, a, b: [a / c, b / c**2],
)
def linear_hazard(t, a, b):
    return from_hazard(np.log(a * t + b * t**2 / 2), np.log(a + b * t))


@printed(lambda t, a, b: jnp.log(1 - (1 - (1 - t**a) ** b)), [2.0, 3.0], support=(0, 1))
def kumaraswamy(t, a, b):
    x = np.log(np.minimum(t, 1))
    return power_of_survival(b, log1mexp(a * x), np.log(a) + (a - 1) * x)


@printed(
    lambda t, a, m: jnp.log(1 - (1 - (m / t) ** a)),
    [2.5, 0.7],
    lambda c, a, m: [a, m * c],
    support=("m", None),
)
def pareto(t, a, m):
    log_s = -a * np.log(np.maximum(t / m, 1))
    return log_s, np.where(t >= m, np.log(a / t) + log_s, -np.inf)


@printed(lambda t, a, b: jnp.log(1 - (t / b) ** a), [1.7, 1.5], lambda c, a, b: [a, b * c], support=(0, "b"))
def power_function(t, a, b):
    log_F = a * np.log(np.minimum(t / b, 1))
    return log1mexp(log_F), np.where(t <= b, np.log(a / t) + log_F, -np.inf)


def printed_transmuted(G, lam):
    return jnp.log(1 - ((1 + lam) * G - lam * G**2))


@printed(
    lambda t, theta, lam: printed_transmuted(1 - jnp.exp(-theta * t), lam),
    [0.9, -0.6],
    lambda c, theta, lam: [theta / c, lam],
    bounds={"lam": (-1, 1)},
    closed=["lam"],
)
def transmuted_exponential(t, theta, lam):
    return transmute(lam, -theta * t, np.log(theta) - theta * t)


@printed(
    lambda t, eta, sigma, lam: printed_transmuted(1 - jnp.exp(-((t / sigma) ** eta)), lam),
    [1.8, 1.4, 0.5],
    lambda c, eta, sigma, lam: [eta, sigma * c, lam],
    bounds={"lam": (-1, 1)},
    closed=["lam"],
)
def transmuted_weibull(t, eta, sigma, lam):
    return transmute(lam, *from_hazard(*weibull_hazard(t, eta, sigma)))


@printed(
    lambda t, c, k, s: jnp.log(1 - (1 - (1 + (t / s) ** c) ** -k)),
    [3.0, 0.8, 0.9],
    lambda unit, c, k, s: [c, k, s * unit],
)
def burr_xii(t, c, k, s):
    x = c * np.log(t / s)
    return -k * softplus(x), np.log(c * k / t) - softplus(-x) - k * softplus(x)


@printed(
    lambda t, a, b, p: jnp.log(1 - (1 + (t / b) ** -a) ** -p),
    [3.5, 1.2, 0.7],
    lambda c, a, b, p: [a, b * c, p],
)
def dagum(t, a, b, p):
    x = a * np.log(t / b)
    log_s = log_cdf(np.log(p) + np.where(x > 40, -x, np.log(softplus(-x))))
    return log_s, np.log(a * p / t) - softplus(x) - p * softplus(-x)


def printed_marshall_olkin(t, alpha, shape, scale):
    S = jnp.exp(-((t / scale) ** shape))
    return jnp.log(1 - (1 - S) / (1 - (1 - alpha) * S))


@printed(printed_marshall_olkin, [2.55, 4.0, 1.0], lambda c, alpha, shape, scale: [alpha, shape, scale * c])
def marshall_olkin_weibull(t, alpha, shape, scale):
    log_H, log_h = weibull_hazard(t, shape, scale)
    log_odds = log_cdf(log_H) + np.exp(log_H) - np.log(alpha)
    return -softplus(log_odds), log_h - log_cdf(log_H) - softplus(log_odds) - softplus(-log_odds)


@printed(
    lambda t, a, b, lam: jnp.log(1 - (1 - jnp.exp(-a * t**b * jnp.exp(lam * t)))),
    [0.25, 0.6, 1.0],
    lambda c, a, b, lam: [a / c**b, b, lam / c],
)
def modified_weibull(t, a, b, lam):
    log_H = np.log(a) + b * np.log(t) + lam * t
    return from_hazard(log_H, log_H + np.log(b / t + lam))


@printed(
    lambda t, alpha, theta, sigma: jnp.log(1 - (1 - jnp.exp(-((t / sigma) ** alpha))) ** theta),
    [1.3, 2.0, 0.9],
    lambda c, alpha, theta, sigma: [alpha, theta, sigma * c],
)
def exponentiated_weibull(t, alpha, theta, sigma):
    return with_density(*weibull_to_power(t, alpha, sigma, theta))


@printed(
    lambda t, a, b, c, lam: jnp.log(1 - (1 - (1 - (1 - jnp.exp(-((lam * t) ** c))) ** a) ** b)),
    [0.5, 0.3, 2.0, 1.3],
    lambda unit, a, b, c, lam: [a, b, c, lam / unit],
)
def kumaraswamy_weibull(t, a, b, c, lam):
    log_s, log_h = weibull_to_power(t, c, 1 / lam, a)
    return with_density(b * log_s, np.log(b) + log_h)


@dataclass
class Sample:
    """Each unit failed in (lower, upper], or exactly then if the two are equal."""

    lower: np.ndarray
    upper: np.ndarray
    count: np.ndarray
    entry: np.ndarray

    @property
    def exact(self):
        return self.lower == self.upper

    def lifetimes(self, unit):
        """Pad to one of two shapes, so that a family compiles at most twice."""
        failed = self.upper < np.inf
        t = self.upper[failed][0]
        plain = np.array_equal(failed, self.exact) and not self.entry.any()
        # A true interval as padding keeps `from_intervals` from choosing the right-censored shape.
        padding = (t if plain else t / 2, t, 0, 0)
        lower, upper, count, entry = (
            np.append(column, np.full(ROWS - len(column), value))
            for column, value in zip((self.lower, self.upper, self.count, self.entry), padding, strict=True)
        )
        if plain:
            return wj.Lifetimes(lower * unit, upper < np.inf, count=count)
        return wj.Lifetimes.from_intervals(lower * unit, upper * unit, count=count, entry=entry * unit)


def generator(*words):
    return np.random.default_rng([zlib.crc32(str(word).encode()) for word in words])


def sample(entry, scenario, seed):
    rng = generator(entry.name, scenario, seed)

    def age(p):
        return entry.quantile(entry.true, p)

    if scenario == "intervals":
        shares = np.array([0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 0.95, 1])
        edges = np.r_[0, age(shares[1:-1]), np.inf]
        count = rng.multinomial(60, np.diff(shares)).astype(float)
        seen = count > 0
        return Sample(edges[:-1][seen], edges[1:][seen], count[seen], np.zeros(seen.sum()))
    if scenario == "late":
        # A third are seen from new, or nothing would tell where the support starts.
        missed = np.where(np.arange(30) < 10, 0, rng.uniform(0.05, 0.5, 30))
        t, end = age(rng.uniform(missed, 1)), age(0.9)
        entered = np.where(missed > 0, age(missed), 0)
        return Sample(np.minimum(t, end), np.where(t < end, t, np.inf), np.ones(30), entered)
    failures, n = {"few": (5, 8), "censored": (10, 100), "complete": (30, 30)}[scenario]
    t = age(np.sort(rng.uniform(size=n))[:failures])
    if failures == n:
        return Sample(t, t, np.ones(n), np.zeros(n))
    return Sample(
        np.r_[t, t[-1]], np.r_[t, np.inf], np.r_[np.ones(failures), n - failures], np.zeros(len(t) + 1)
    )


def climb(f, z, free, limit, rounds=60):
    """Damped Newton on central differences, from all rows of z at once. Only the `free` entries move."""
    z, p, h = z.copy(), z.shape[1], 1e-4
    free = np.broadcast_to(free, z.shape)
    stencil = np.array([s for s in itertools.product((0, 1, -1), repeat=p) if np.count_nonzero(s) <= 2])
    axis, diagonal = (np.count_nonzero(stencil, axis=1) == k for k in (1, 2))
    first = stencil * axis[:, None] / (2 * h)
    second = np.einsum("si,sj->sij", stencil, stencil) / h**2
    second *= axis[:, None, None] + diagonal[:, None, None] * (1 - np.eye(p)) / 4
    damping = np.array([1e-9, 1e-9, 1e-9, 1e-9, 1e-4, 1e-2, 1, 1e2, 1e4])[:, None]
    stride = np.array([2, 1, 0.4, 0.1, 1, 1, 1, 1, 1])[:, None]
    value = f(z)
    going = np.flatnonzero(np.isfinite(value))
    for _ in range(rounds):
        if not going.size:
            break
        moves = free[going]
        rise = np.nan_to_num(f(z[going, None] + h * stencil) - value[going, None]).clip(-1e100, 1e100)
        hessian = np.tensordot(rise, second, 1) * moves[:, :, None] * moves[:, None, :]
        curvature, axes = np.linalg.eigh(hessian)
        slope = np.einsum("ni,nij->nj", rise @ first * moves, axes)
        step = stride * slope[:, None] / (np.abs(curvature)[:, None] + damping)
        step = np.einsum("nij,nkj->nki", axes, step) * moves[:, None]
        step /= np.maximum(1, np.abs(step).max(-1, keepdims=True) / 2)
        tried = np.clip(z[going, None] + step, -limit, limit)
        values = f(tried)
        gain = values.max(1) - value[going]
        better = gain > 0
        z[going[better]] = tried[np.arange(len(going)), values.argmax(1)][better]
        value[going[better]] = values.max(1)[better]
        going = going[gain > 1e-12]
    return z, value


def graded(cuts, panels):
    """Gauss-Legendre nodes and weights, on panels that meet at the cuts."""
    even = np.linspace(cuts[0], cuts[-1], panels + 1)
    edges = np.unique(np.r_[even, cuts])
    x, w = special.roots_legendre(6)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel()


class Truth:
    """What is true of one sample.

    Searches run in coordinates z. A positive parameter is its true value times exp(z). A closed one is
    sin(z), and an end of the support is the nearest datum times exp(±z²), so that a maximum on a legal
    edge is an ordinary smooth maximum in z.
    """

    WALLS = (2, 4, 6, 9, 12, 18)
    DROP = stats.chi2.ppf(0.95, 1) / 2
    PRIOR_SD = 0.7

    def __init__(self, entry, scenario, seed):
        self.entry, self.data = entry, sample(entry, scenario, seed)
        self.key = entry.name, scenario, seed
        self.positive = np.array(entry.kinds) == "positive"
        self.edge = {"low": self.data.upper.min(), "high": self.data.lower.max()}
        self.posteriors = {}
        self.search()

    def theta(self, z):
        columns = []
        for x, kind, true in zip(np.moveaxis(z, -1, 0), self.entry.kinds, self.entry.true, strict=True):
            if kind in self.edge:
                columns.append(self.edge[kind] * np.exp(x**2 if kind == "high" else -(x**2)))
            else:
                columns.append(np.sin(x) if kind == "closed" else true * np.exp(x))
        return np.array(columns)

    @quietly
    def coordinates(self, theta):
        z = []
        for x, kind, true in zip(theta, self.entry.kinds, self.entry.true, strict=True):
            if kind in self.edge:
                z.append(np.sqrt(np.abs(np.log(x / self.edge[kind]))))
            else:
                z.append(np.arcsin(x) if kind == "closed" else np.log(x / true))
        return np.array(z)

    @quietly
    def log_likelihood(self, theta):
        data, theta = self.data, np.asarray(theta)[..., None]
        begun, late = data.lower > 0, data.entry > 0
        vague = ~data.exact & (data.upper < np.inf)
        log_s, log_f = self.entry.stable(np.where(begun, data.lower, data.upper), *theta)
        terms = np.where(data.exact, log_f, np.where(begun, log_s, 0))
        if vague.any():
            terms[..., vague] += log1mexp(self.entry.stable(data.upper[vague], *theta)[0] - terms[..., vague])
        if late.any():
            terms[..., late] -= self.entry.stable(data.entry[late], *theta)[0]
        total = terms @ data.count
        # Under late entry huge terms cancel, and leave only rounding.
        is_sound = np.isfinite(total) & (not late.any() or log_s.min(-1) > -1e7)
        is_sound &= np.isfinite(theta[..., 0]).all(0)  # a parameter that has overflowed is no point at all
        return np.where(is_sound, total, -np.inf)

    @quietly
    def height(self, z):
        return self.log_likelihood(self.theta(z))

    def distance(self, z):
        return np.abs(z * self.positive).max(-1)

    @quietly
    def search(self):
        """Climb from many starts, and along each wall of ever larger boxes around the true parameters."""
        p, rng = len(self.positive), generator(*self.key, "starts")
        starts = rng.normal(size=(8 * p, p)) * np.resize([0.3, 1, 2], 8 * p)[:, None]
        starts[0] = self.coordinates(self.entry.true)
        z, value = climb(self.height, starts, True, 40)
        faces = np.concatenate([np.eye(p)[self.positive], -np.eye(p)[self.positive]])
        on_wall = before = np.tile(z[value.argmax()], (len(faces), 1))
        found, self.walls = [], []
        for wall in self.WALLS:
            # A ridge is nearly straight in logs, so the last two walls say where it meets the next.
            run = np.abs(((on_wall - before) * faces).sum(1, keepdims=True))
            ahead = wall - (on_wall * faces).sum(1, keepdims=True)
            guess = on_wall + (on_wall - before) * ahead / np.maximum(run, 0.5)
            both = np.tile(faces, (3, 1))
            starts = np.concatenate([on_wall, guess, np.tile(z[value.argmax()], (len(faces), 1))])
            there, heights = climb(self.height, np.where(both, wall * both, starts), both == 0, 200, 25)
            chosen = heights.reshape(3, -1).argmax(0) * len(faces) + np.arange(len(faces))
            before, on_wall = on_wall, there[chosen]
            found.append(on_wall)
            self.walls.append(heights.max())
        self.points = np.concatenate([z, *found])
        self.add(np.concatenate(found[:3]))

    @quietly
    def add(self, starts):
        """Climb from more starts, and decide afresh whether there is a maximum."""
        points = np.concatenate([self.points, climb(self.height, starts, True, 200)[0]])
        best = points[self.height(points).argmax()]
        if self.edge.keys() & set(self.entry.kinds):
            # The likelihood has a corner wherever an end of the support passes a datum.
            best = optimize.minimize(
                lambda z: -self.height(z), best, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}
            ).x
        self.points = np.concatenate([points, climb(self.height, best[None], True, 200, 200)[0]])
        heights = self.height(self.points)
        self.z, self.best = self.points[heights.argmax()], float(heights.max())
        self.mle = self.theta(self.z)
        for stale in ("region", "bounds"):
            self.__dict__.pop(stale, None)

        far = heights[self.distance(self.points) >= self.WALLS[-2]].max(initial=-np.inf)
        # A likelihood that still rises at the last wall may pass the best yet, or turn down, beyond it.
        rising = max(0, np.nan_to_num(self.walls[-1] - self.walls[-2]))
        rivals = self.theta(self.points[heights > self.best - 1e-6]).T
        alone = np.allclose(rivals, self.mle, rtol=0.05, atol=0.01)
        if self.distance(self.z) < 9 and alone and self.best - far > 0.01 + 3 * rising:
            self.verdict = EXISTS
        elif self.walls[-1] > self.best - 1e-6 and rising < 1e-3:
            self.verdict = NONE
        else:
            self.verdict = AMBIGUOUS

    def off_b10(self, z, log_t):
        """Zero if B10 is exp(log_t)."""
        log_s = self.entry.stable(np.exp(log_t), *self.theta(z))[0]
        return np.log(np.clip(log_s / np.log(0.9), 1e-300, 1e300))

    def constrained(self, start, objective, equal, at_least=None):
        """Minimise by SLSQP, with each gradient from one call on a batch."""
        steps = 1e-6 * np.eye(len(start))

        def pair(f):
            def finite(x):
                return np.clip(np.nan_to_num(f(x), nan=-1e6), -1e6, 1e6)

            return {
                "fun": finite,
                "jac": lambda x: np.subtract(*finite(x + np.array([steps, -steps]))) / 2e-6,
            }

        constraints = [{"type": "eq", **pair(equal)}]
        if at_least:
            constraints.append({"type": "ineq", **pair(at_least)})
        options = {"ftol": 1e-11, "maxiter": 60}
        return optimize.minimize(
            x0=start, method="SLSQP", constraints=constraints, options=options, **pair(objective)
        ).x

    @cached_property
    @quietly
    def region(self):
        """Points spread over the 95% likelihood region, by a walk that takes its steps from their spread."""
        rng, cut = generator(*self.key, "region"), self.best - self.DROP
        inside = self.points[(self.height(self.points) > cut) & (self.distance(self.points) < 13)]
        z = np.concatenate([np.tile(self.z, (60, 1)), rng.choice(inside, 60)])
        for _ in range(60):
            step = (rng.permutation(z) - rng.permutation(z)) + 0.1 * rng.normal(size=z.shape)
            tried = z + step * 10 ** rng.uniform(-1.5, 0, (len(z), 1))
            z = np.where(((self.height(tried) > cut) & (self.distance(tried) < 13))[:, None], tried, z)
        return z, np.log(self.entry.quantile(self.theta(z), 0.1))

    @cached_property
    @quietly
    def bounds(self):
        """A verdict and a value for the least and the greatest B10 in the 95% likelihood region.

        A bound that is only approached along a ridge is ambiguous: a refusal of it is fair.
        """
        (z, log_b10), cut, sides = self.region, self.best - self.DROP, []
        for sign in (1, -1):
            order = np.argsort(sign * log_b10)
            central = order[self.distance(z[order] - self.z) < 2]
            ends = [(sign * log_b10[order[0]], np.inf)]
            for i in dict.fromkeys([*order[:2], *central[:1]]):
                x = self.constrained(
                    np.r_[z[i], log_b10[i]],
                    lambda x, sign=sign: sign * x[..., -1],
                    lambda x: self.off_b10(x[..., :-1], x[..., -1]),
                    lambda x: self.height(x[..., :-1]) - cut,
                )
                if abs(self.height(x[:-1]) - cut) < 1e-6 and abs(self.off_b10(x[:-1], x[-1])) < 1e-6:
                    ends.append((sign * x[-1], self.distance(x[:-1])))
            end, distance = min(ends)
            sides.append((EXISTS if distance < 7 else AMBIGUOUS, float(np.exp(sign * end))))
        return sides

    @quietly
    def profile(self, b10):
        """The greatest log-likelihood found with this B10."""
        (z, log_b10), log_t, best = self.region, np.log(b10), -np.inf
        for start in [self.z, *z[np.argsort(np.abs(log_b10 - log_t))[:12]]]:
            x = self.constrained(start, lambda z: -self.height(z), lambda z: self.off_b10(z, log_t))
            if abs(self.off_b10(x, log_t)) < 1e-6:
                best = max(best, float(self.height(x)))
        return best

    def prior(self, unit):
        centres = zip(
            self.entry.names, self.entry.kinds, self.entry.in_unit(unit, self.entry.true), strict=True
        )
        return wj.Independent(
            **{
                name: wj.Uniform(-1, 1) if kind == "closed" else wj.LogNormal(np.log(centre), self.PRIOR_SD)
                for name, kind, centre in centres
            }
        )

    @quietly
    def posterior(self, unit):
        """A verdict, and the posterior mean under `prior(unit)` of the survival at the true median."""
        entry = self.entry
        if np.allclose(entry.in_unit(unit, 2 * entry.true), 2 * entry.in_unit(unit, entry.true), atol=0):
            unit = 1.0  # each parameter is only multiplied, so the prior is the same in every unit
        if unit in self.posteriors:
            return self.posteriors[unit]
        median, closed = entry.quantile(entry.true, 0.5), np.array(entry.kinds) == "closed"

        def evaluate(axes):
            # A change of unit only shears the logs of the parameters, so it has no Jacobian.
            u = np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)
            theta = np.where(closed[:, None], u, np.exp(u))
            away = np.log(entry.in_unit(unit, theta).T / entry.in_unit(unit, entry.true))[:, ~closed]
            log_density = self.log_likelihood(theta) - (away**2).sum(1) / (2 * self.PRIOR_SD**2)
            return u, np.nan_to_num(log_density, nan=-np.inf), np.exp(entry.stable(median, *theta)[0])

        box = np.where(closed[:, None], [-1, 1], np.log(entry.true)[:, None] + [-7, 7])
        for i, kind in enumerate(entry.kinds):
            if kind in self.edge:
                box[i, int(kind == "low")] = np.log(self.edge[kind])
        for _ in range(2):
            u, log_density, _ = evaluate([np.linspace(*ends, 71) for ends in box])
            kept, margin = u[:, log_density > log_density.max() - 25], np.diff(box)[:, 0] / 35
            box = np.c_[
                np.maximum(kept.min(1) - margin, box[:, 0]), np.minimum(kept.max(1) + margin, box[:, 1])
            ]
        corners = np.log(np.r_[self.data.lower, self.data.upper, self.data.entry, median])
        cuts = []
        for (low, high), kind in zip(box, entry.kinds, strict=True):
            # The density can vanish like a power at the edge that the data set, so panels shrink towards it.
            shrinking = (high - low) * 2.0 ** -np.arange(4, 14)
            inner = np.r_[corners, low + shrinking, high - shrinking] if kind in self.edge else np.empty(0)
            cuts.append(np.r_[low, inner[(inner > low) & (inner < high)], high])
        means = []
        for panels in (14, 22, 44):
            nodes, weights = zip(*(graded(each, panels) for each in cuts), strict=True)
            _, log_density, survival = evaluate(nodes)
            mass = np.prod(np.meshgrid(*weights, indexing="ij"), 0).ravel() * np.exp(
                log_density - log_density.max()
            )
            means.append(float(mass @ np.nan_to_num(survival) / mass.sum()))
            settled = len(means) > 1 and close(*means[-2:], 3e-7)
            if settled:
                break
        self.posteriors[unit] = EXISTS if settled else AMBIGUOUS, means[-1]
        return self.posteriors[unit]


@cache
def truth_of(name, scenario, seed=0):
    return Truth(FAMILIES[name], scenario, seed)


@dataclass
class Case:
    family: str
    scenario: str
    unit: float
    question: str
    verdict: str
    outcome: str
    ours: float
    truth: float
    status: str
    note: str = ""

    def __str__(self):
        return (
            f"{self.outcome} {self.family} {self.scenario} unit={self.unit:g} {self.question}: "
            f"ours {self.ours:.9g}, truth {self.truth:.9g} ({self.verdict}), {self.status} {self.note}"
        )


def close(ours, truth, rel):
    return bool(ours == truth or abs(ours - truth) <= rel * abs(truth) < np.inf)


def outcome(verdict, status, right):
    """`right` is None where nobody can tell."""
    if status != "ok":
        return REFUSED if verdict == EXISTS else UNCOUNTED
    if right is not None and not right:
        return WRONG
    return RIGHT if verdict == EXISTS else UNCOUNTED


def ask(question, *fields):
    """Return the status and some numbers of an answer. An exception is a refusal: the sweep goes on."""
    try:
        answer = question()
    except Exception as error:
        return f"{type(error).__name__}: {str(error)[:120]!r}", *[np.nan] * len(fields)
    return str(answer.status), *(float(getattr(answer, name)) for name in fields)


@quietly
def judge_mle(truth, unit, fit):
    entry, (status, ours) = truth.entry, ask(fit, "log_likelihood")
    shift = truth.data.count[truth.data.exact].sum() * np.log(unit)
    theta, right, note = truth.mle, None, ""
    if status == "ok":
        found = [float(fit().parameters[name]) for name in entry.names]
        # Rounding in the change of unit must not push an end of the support past its datum.
        nudge = [{"low": 1 - 1e-14, "high": 1 + 1e-14}.get(kind, 1) for kind in entry.kinds]
        theta = entry.in_unit(1 / unit, np.array(found)) * nudge
        actual = float(truth.log_likelihood(theta))
        if actual > truth.best + 1e-7:
            truth.add(truth.coordinates(theta)[None])
        note = f"at {entry.named(found)}, where it is {actual - shift:.9g};"
        right = abs(ours + shift - actual) < 1e-5 and truth.verdict != NONE
        right = right and actual > truth.best - (1e-5 if truth.verdict == EXISTS else 1e-3)
    note += f" best at {entry.named(entry.in_unit(unit, truth.mle))}"
    result = outcome(truth.verdict, status, right)
    yield "mle", truth.verdict, result, ours, truth.best - shift, status, note
    if truth.verdict != EXISTS and not right:
        return

    # At a right MLE the package's own parameters serve, so that a flat likelihood loosens no tolerance.
    theta = theta if right else truth.mle
    for question, target, (verdict, value), rel in (
        ("B10", wj.Quantile(0.1), (EXISTS, entry.quantile(theta, 0.1)), 1e-6),
        ("median", wj.Quantile(0.5), (EXISTS, entry.quantile(theta, 0.5)), 1e-6),
        ("mean", wj.MeanLife(), entry.mean(theta), 1e-4),
    ):
        status, ours = ask(lambda target=target: fit().estimate(target), "value")
        agrees = None if verdict == AMBIGUOUS else close(ours, value * unit, rel)
        verdict = verdict if truth.verdict == EXISTS else AMBIGUOUS
        yield question, verdict, outcome(verdict, status, agrees), ours, value * unit, status


def judge_bounds(truth, unit, fit):
    if truth.verdict != EXISTS:
        return
    said, *ends = ask(lambda: fit().interval(wj.Quantile(0.1)), "lower", "upper")
    for side, sign, ours, (verdict, value) in zip(
        ("lower", "upper"), (-1, 1), ends, truth.bounds, strict=True
    ):
        status = "NaN" if said == "ok" and np.isnan(ours) else said
        right, note = close(ours, value * unit, 1e-4), ""
        if status == "ok" and not right:
            # The region may be in pieces, or reach further than was found. Any true crossing is right.
            excess = truth.profile(ours / unit) - (truth.best - truth.DROP) if 0 < ours < np.inf else -np.inf
            right, note = abs(excess) < 1e-3, f"the profile there is {excess:+.3g} from the cut"
            if verdict == AMBIGUOUS and excess < 0 and sign * (ours - value * unit) > 0:
                right = None
        yield f"B10 {side}", verdict, outcome(verdict, status, right), ours, value * unit, status, note


def judge_posterior(truth, unit, data):
    entry = truth.entry
    if len(entry.names) > 2:
        return
    target = wj.Survival(float(entry.quantile(entry.true, 0.5)) * unit)
    status, ours = ask(
        lambda: wj.posterior(data, truth.prior(unit), family=entry.family).estimate(target), "value"
    )
    verdict, value = truth.posterior(unit)
    right = close(ours, value, 1e-5) if verdict == EXISTS else None
    yield "posterior", verdict, outcome(verdict, status, right), ours, value, status


@cache
def true_median(entry):
    """The route by which a study finds a target's true value."""
    family = entry.family
    return jax.jit(lambda parameters: wj.Quantile(0.5).at(family.at(parameters)))


@quietly
def judge_draws(entry, unit, seed):
    """Try parameters around the true ones too: a quantile's search can fail at one point in a dozen."""
    rng, n = generator(entry.name, unit, seed), 2001
    for spread in (0, 0.4, 0.4, 0.4):
        theta = entry.true * np.exp(spread * rng.uniform(-1, 1, len(entry.true)))
        parameters, median = entry.named(entry.in_unit(unit, theta)), float(entry.quantile(theta, 0.5)) * unit
        note = f"at {parameters}"
        try:
            design = wj.Design(n, family=entry.family, parameters=parameters)
            t = np.asarray(wj.draw(design, jax.random.key(seed)).time)
            ours = float(true_median(entry)(parameters))
        except Exception as error:
            for question in ("draws", "true median"):
                yield (
                    question,
                    EXISTS,
                    REFUSED,
                    np.nan,
                    median,
                    f"{type(error).__name__}: {str(error)[:120]!r}",
                    note,
                )
            continue
        status = "NaN" if np.isnan(t).any() else "ok"
        shares = np.sort(-np.expm1(entry.stable(t / unit, *theta)[0]))
        # Kolmogorov's statistic passes 2.7 once in a million samples.
        right = np.abs(shares - (np.arange(n) + 0.5) / n).max() * np.sqrt(n) < 2.7
        yield "draws", EXISTS, outcome(EXISTS, status, right), np.median(t), median, status, note
        status = "NaN" if np.isnan(ours) else "ok"
        yield (
            "true median",
            EXISTS,
            outcome(EXISTS, status, close(ours, median, 1e-7)),
            ours,
            median,
            status,
            note,
        )


def sweep(name, seed=0, scenarios=SCENARIOS):
    """Put every question about one family to the package, and return the judged cases."""
    entry, cases = FAMILIES[name], []
    for scenario, unit in itertools.product(scenarios, entry.units):
        truth = truth_of(name, scenario, seed)
        data = truth.data.lifetimes(unit)
        fit = cache(lambda data=data: wj.mle(data, family=entry.family))
        for judged in (
            judge_mle(truth, unit, fit),
            judge_bounds(truth, unit, fit),
            judge_posterior(truth, unit, data),
        ):
            cases += [Case(name, scenario, unit, *each) for each in judged]
    for unit in entry.units:
        cases += [Case(name, "design", unit, *each) for each in judge_draws(entry, unit, seed)]
    return cases


def tally(label, cases):
    counts = Counter(case.outcome for case in cases)
    exist = sum(case.verdict == EXISTS for case in cases)
    return (
        f"{label:36} exist {exist:5}  right and ok {counts[RIGHT]:5}  refused or marked {counts[REFUSED]:4}  "
        f"ok and WRONG {counts[WRONG]:4}  not counted {counts[UNCOUNTED]:4}"
    )


def show_truth(name, seed):
    for scenario in SCENARIOS:
        truth = truth_of(name, scenario, seed)
        found = list(truth.bounds) if truth.verdict == EXISTS else []
        if len(truth.mle) <= 2:
            found.append(truth.posterior(UNITS[-1]))
        mle = " ".join(f"{value:.5g}" for value in truth.mle)
        rest = ", ".join(f"{value:.6g} {verdict}" for verdict, value in found)
        print(f"{name} {scenario}: {truth.verdict} {truth.best:.6f} at {mle}; {rest}", flush=True)


def main():
    parser = argparse.ArgumentParser(description="Judge the package on families from the literature.")
    parser.add_argument("families", nargs="*", metavar="family", help=", ".join(FAMILIES))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scenario", action="append", choices=SCENARIOS)
    parser.add_argument("--truth", action="store_true", help="print the truth, and ask the package nothing")
    arguments = parser.parse_args()
    if unknown := set(arguments.families) - set(FAMILIES):
        parser.error(f"no such family: {', '.join(sorted(unknown))}")
    jax.config.update("jax_enable_x64", True)
    everything = []
    for name in arguments.families or FAMILIES:
        if arguments.truth:
            show_truth(name, arguments.seed)
            continue
        cases = sweep(name, arguments.seed, arguments.scenario or SCENARIOS)
        everything += cases
        faults = [f"  {case}" for case in cases if case.outcome in (WRONG, REFUSED)]
        print(tally(name, cases), *faults, sep="\n", flush=True)
        jax.clear_caches()  # no later family uses these programs, and together they fill the memory
    if everything:
        print(tally("total", everything))
    return int(any(case.outcome == WRONG for case in everything))


if __name__ == "__main__":
    sys.exit(main())
