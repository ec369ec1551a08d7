"""The built-in families other than the Weibull, which has a folder of its own.

Each replaces a default of `BaseFamily` only where it has a formula. Several functions switch to a limiting
form far out in a tail, where the plain one would lose its digits. They also clip the argument of the branch
that is not chosen, since `jnp.where` would pass that branch's NaN into a gradient.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, gammaln, ndtri

from weibull_jax.errors import InputError
from weibull_jax.families.base import BaseFamily, LogLocationScale, Values
from weibull_jax.families.generic.point import LOG_AGE, log_of
from weibull_jax.numerics.checks import by_precision, is_traced
from weibull_jax.numerics.elementary import expm1, log, log1p, power, softplus
from weibull_jax.numerics.incomplete_gamma import log_upper_gamma
from weibull_jax.numerics.pytrees import Real


class SmallestExtreme(LogLocationScale):
    """The log lifetime has the smallest extreme value distribution."""

    has_finite_mean = True

    def standard_log_cumulative_hazard(self, z: Real) -> Real:
        return z

    def standard_log_density(self, z: Real) -> Real:
        return z - jnp.exp(z)

    def standard_quantile(self, log_cumulative_hazard: Real) -> Real:
        return log_cumulative_hazard

    def log_mean(self, p: Values) -> Real:
        return self.log_moment(p, 1)

    def log_moment(self, p: Values, order: int) -> Real:
        location, slope = self.line(p)
        return order * location + gammaln(1 + order / slope)

    def log_mean_of_least(self, p: Values, count: int) -> Real:
        return self.log_mean(p) - math.log(count) / self.line(p)[1]


class Exponential(SmallestExtreme):
    """S(t) = exp(-t / scale): a constant hazard.

    Example:
        >>> fit = wj.mle(wj.Lifetimes([2.0, 3.0, 7.0]), family=wj.families.Exponential())
        >>> print(f"{fit.scale:.3f}")
        4.000
    """

    names, line_names = ("scale",), ("scale", None)

    def line(self, p: Values) -> tuple[Real, Real]:
        return log_of(p, "scale"), 1.0


class LogNormal(LogLocationScale):
    """log t is normal, with mean `mu` and standard deviation `sigma`.

    Example:
        >>> fit = wj.mle(wj.Lifetimes([1.0, 10.0, 100.0]), family=wj.families.LogNormal())
        >>> print(f"{fit.estimate(wj.Quantile(0.5)).value:.3f}")
        10.000
    """

    names, nesting, bounds = ("mu", "sigma"), ("sigma", "mu"), {"mu": (None, None)}
    line_names, has_finite_mean = ("mu", "sigma"), True

    def line(self, p: Values) -> tuple[Real, Real]:
        return p["mu"], 1 / p["sigma"]

    def of_line(self, location: Real, slope: Real) -> dict[str, Real]:
        return {"mu": location, "sigma": 1 / slope}

    def log_survival(self, log_t: Real, p: Values) -> Real:
        return _log_normal_tail((log_t - p["mu"]) / p["sigma"])

    def standard_log_cumulative_hazard(self, z: Real) -> Real:
        # Below z = -9, the cumulative hazard equals F to rounding.
        return jnp.where(z < -9, _log_normal_tail(-z), log(-_log_normal_tail(jnp.maximum(z, -10.0))))

    def standard_log_density(self, z: Real) -> Real:
        return -0.5 * (z * z + math.log(2 * math.pi))

    def standard_quantile(self, log_cumulative_hazard: Real) -> Real:
        hazard = jnp.exp(log_cumulative_hazard)
        is_early = hazard < math.log(2)
        return jnp.where(is_early, 1.0, -1.0) * ndtri(jnp.where(is_early, -expm1(-hazard), jnp.exp(-hazard)))

    def log_mean(self, p: Values) -> Real:
        return p["mu"] + 0.5 * p["sigma"] ** 2


class LogLogistic(LogLocationScale):
    """S(t) = 1 / (1 + (t / scale)^shape). The scale is the median, and the mean is finite if shape > 1.

    Example:
        >>> fit = wj.mle(wj.Lifetimes([1.0, 10.0, 100.0]), family=wj.families.LogLogistic())
        >>> print(f"{fit.scale:.3f}")
        10.000
    """

    names = ("shape", "scale")

    def log_survival(self, log_t: Real, p: Values) -> Real:
        return -softplus(p["shape"] * (log_t - log_of(p, "scale")))

    def standard_log_cumulative_hazard(self, z: Real) -> Real:
        # Below z = -37, log(1 + exp(z)) equals exp(z) to rounding.
        return jnp.where(z < -37, z, log(softplus(jnp.maximum(z, -38.0))))

    def standard_log_density(self, z: Real) -> Real:
        return z - 2 * softplus(z)

    def standard_quantile(self, log_cumulative_hazard: Real) -> Real:
        return jnp.exp(log_cumulative_hazard) - jnp.exp(_other_tail(log_cumulative_hazard))

    def log_mean(self, p: Values) -> Real:
        angle = math.pi / jnp.where(p["shape"] > 1, p["shape"], 2.0)
        return jnp.where(p["shape"] > 1, log_of(p, "scale") + log(angle / jnp.sin(angle)), jnp.inf)


class InverseWeibull(LogLocationScale):
    """F(t) = exp(-(t / scale)^-shape), Frechet's distribution. The mean is finite if shape > 1.

    Example:
        >>> data = wj.Lifetimes([1 / 12, 1 / 25, 1 / 31, 1 / 44, 1 / 58])
        >>> print(f"{wj.mle(data, family=wj.families.InverseWeibull()).shape:.3f}")
        2.325
    """

    names = ("shape", "scale")

    def standard_log_cumulative_hazard(self, z: Real) -> Real:
        return _other_tail(-z)

    def standard_log_density(self, z: Real) -> Real:
        return -z - jnp.exp(-z)

    def standard_quantile(self, log_cumulative_hazard: Real) -> Real:
        return -_other_tail(log_cumulative_hazard)

    def log_mean(self, p: Values) -> Real:
        finite = gammaln(1 - 1 / jnp.where(p["shape"] > 1, p["shape"], 2.0))
        return jnp.where(p["shape"] > 1, log_of(p, "scale") + finite, jnp.inf)


class Gamma(BaseFamily):
    """Density proportional to t^(shape - 1) exp(-t / scale).

    Example:
        >>> fit = wj.mle(wj.Lifetimes([2.0, 3.0, 7.0]), family=wj.families.Gamma())
        >>> print(f"{fit.shape * fit.scale:.3f}")
        4.000
    """

    names, row_cost = ("shape", "scale"), 60.0
    has_one_maximum = has_finite_mean = True

    def log_survival(self, log_t: Real, p: Values) -> Real:
        return log_upper_gamma(p["shape"], log_t - log_of(p, "scale"))

    def log_density(self, log_t: Real, p: Values) -> Real:
        z = log_t - log_of(p, "scale")
        return p["shape"] * z - jnp.exp(z) - gammaln(p["shape"]) - log_t

    def log_hazard(self, log_t: Real, p: Values) -> Real:
        return self.log_density(log_t, p) - self.log_survival(log_t, p)

    def log_time(self, log_cumulative_hazard: Real, p: Values) -> Real:
        # With a mean of 1, the search starts near its root.
        unit = {"shape": p["shape"], "scale": 1 / p["shape"], LOG_AGE: 0.0}
        return super().log_time(log_cumulative_hazard, unit) + self.log_mean(p)

    def log_mean(self, p: Values) -> Real:
        return log(p["shape"]) + log_of(p, "scale")

    def log_moment(self, p: Values, order: int) -> Real:
        return sum(log((p["shape"] + j) * p["scale"]) for j in range(order))


class ExponentiatedWeibull(BaseFamily):
    """F(t) = (1 - exp(-(t / scale)^shape))^power. Its hazard can be a bathtub or a hump.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> fit = wj.mle(data, family=wj.families.ExponentiatedWeibull(), known={"power": 1.0})
        >>> print(f"{fit.shape:.3f}")
        2.325
    """

    names, nesting = ("shape", "scale", "power"), ("shape", "power", "scale")
    has_finite_mean = True

    def log_survival(self, log_t: Real, p: Values) -> Real:
        return -jnp.exp(self.log_cumulative_hazard(log_t, p))

    def log_cumulative_hazard(self, log_t: Real, p: Values) -> Real:
        return _other_tail(log_of(p, "power") + _other_tail(p["shape"] * (log_t - log_of(p, "scale"))))

    def log_density(self, log_t: Real, p: Values) -> Real:
        z = p["shape"] * (log_t - log_of(p, "scale"))
        return (
            log(p["power"] * p["shape"]) + (1 - p["power"]) * jnp.exp(_other_tail(z)) + z - jnp.exp(z) - log_t
        )

    def log_time(self, log_cumulative_hazard: Real, p: Values) -> Real:
        return (
            log_of(p, "scale")
            + _other_tail(_other_tail(log_cumulative_hazard) - log_of(p, "power")) / p["shape"]
        )


class ThreeParameterWeibull(BaseFamily):
    """t - location is Weibull. The location may be negative.

    The likelihood is unbounded as the location nears the first failure, so the MLE is the local maximum
    away from it. Where there is none, the status is "no-maximum".

    Example:
        >>> data = wj.Lifetimes([112.0, 125.0, 131.0, 144.0, 158.0])
        >>> fit = wj.mle(data, family=wj.families.ThreeParameterWeibull(), known={"location": 100.0})
        >>> print(f"{fit.shape:.3f}")
        2.325
    """

    names, nesting = ("shape", "scale", "location"), ("location", "shape", "scale")
    bounds, support = {"location": (None, None)}, ("location", None)
    has_finite_mean = True

    def log_survival(self, log_t: Real, p: Values) -> Real:
        return -power(jnp.maximum(jnp.exp(log_t) - p["location"], 0.0) / p["scale"], p["shape"])

    def log_time(self, log_cumulative_hazard: Real, p: Values) -> Real:
        return log(jnp.maximum(p["location"] + p["scale"] * jnp.exp(log_cumulative_hazard / p["shape"]), 0.0))

    def log_mean(self, p: Values) -> Real:
        return log(p["location"] + p["scale"] * jnp.exp(gammaln(1 + 1 / p["shape"])))

    def log_moment(self, p: Values, order: int) -> Real:
        moments = (p["scale"] ** j * jnp.exp(gammaln(1 + j / p["shape"])) for j in range(order + 1))
        return log(
            sum(math.comb(order, j) * p["location"] ** (order - j) * each for j, each in enumerate(moments))
        )

    def log_mean_of_least(self, p: Values, count: int) -> Real:
        return self.log_mean(
            {"shape": p["shape"], "location": p["location"], "scale": p["scale"] * count ** (-1 / p["shape"])}
        )

    def true_parameters(self, given: Values) -> dict[str, Real]:
        p = super().true_parameters(given)
        if not is_traced(p["location"]) and np.any(np.asarray(p["location"]) < 0):
            raise InputError(
                f"a true location of {p['location']} would draw negative lifetimes. Use 0 or more."
            )
        return p


# These have their own derivatives, which compile far faster than those of their branches.
@jax.custom_jvp
def _other_tail(u: Real) -> Real:
    """Turn log(-log S) into log(-log F), or back, with all digits at both extremes."""
    hazard = jnp.exp(jnp.minimum(u, by_precision(700.0, 80.0)))
    survival = jnp.exp(-hazard)
    log_rest = jnp.where(hazard < 0.7, jnp.log(-jnp.expm1(-hazard)), jnp.log1p(-survival))
    # Above u = 3.7, -log F equals S to rounding. Below u = -37, F equals -log S.
    return jnp.where(u > 3.7, -hazard, jnp.log(-jnp.where(u < -37, u, log_rest)))


@_other_tail.defjvp
def _other_tail_slope(primals: tuple[Real], tangents: tuple[Real]) -> tuple[Real, Real]:
    u, other = jnp.minimum(primals[0], by_precision(700.0, 80.0)), _other_tail(*primals)
    log_slope = jnp.where(u > 3.7, u, jnp.where(u < -37, -other, u - jnp.exp(u) - other + jnp.exp(other)))
    return other, -jnp.exp(log_slope) * tangents[0]


@jax.custom_jvp
def _log_normal_tail(z: Real) -> Real:
    """Return log P(Z > z). JAX's `log_ndtr` keeps only nine digits in one tail, and none in the other."""
    near = jnp.clip(z, -37.0, 12.0)
    smaller = 0.5 * erfc(jnp.where(near > 0, near, -near) / math.sqrt(2))
    far = jnp.maximum(z, 11.0)
    series: Real = 1.0  # the asymptotic series of Mills's ratio, times z
    for k in range(27, 0, -2):
        series = 1 - k / (far * far) * series
    beyond = log(series / (far * math.sqrt(2 * math.pi))) - 0.5 * far * far
    return jnp.where(z > 11.5, beyond, jnp.where(z > 0, log(smaller), log1p(-smaller)))


@_log_normal_tail.defjvp
def _normal_hazard(primals: tuple[Real], tangents: tuple[Real]) -> tuple[Real, Real]:
    (z,), tail = primals, _log_normal_tail(*primals)
    hazard = jnp.exp(jnp.minimum(-0.5 * (z * z + math.log(2 * math.pi)) - tail, 6.0))
    return tail, -jnp.where(z > 300, z + 1 / jnp.maximum(z, 300.0), hazard) * tangents[0]
