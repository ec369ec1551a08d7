"""Prior distributions of one parameter x.

Each has two densities. `log_density` is that of log x, for a positive parameter. `log_pdf_within` is that of
x itself, for a parameter with any bounds. A distribution's *bulk* is where most of its mass lies, which tells
a search where to start.
"""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betaln, gammaln, log_ndtr, xlog1py, xlogy

from weibull_jax.errors import InputError
from weibull_jax.numerics.checks import is_traced, real
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.pytrees import Mask, Real, Spec, static


class Distribution(Spec):
    is_bounded: ClassVar[bool] = False  # whether it rules out some positive values

    def log_density(self, log_x: Real) -> Real:
        """Return the normalised log density of log x, continued smoothly past any bounds."""
        raise NotImplementedError

    def bulk(self) -> tuple[Real, Real]:
        """Return a typical value of log x, and its spread."""
        raise NotImplementedError

    def log_bounds(self) -> tuple[Real, Real]:
        return -math.inf, math.inf

    def tail_power(self) -> Real:
        """Return the order from which moments are infinite."""
        return math.inf

    @property
    def support(self) -> Constraint:
        return Constraint(0.0, None)

    @property
    def is_of_log(self) -> bool:
        """Whether `log_density` is all that defines it, so that it ignores a parameter's bounds."""
        return type(self).log_pdf_within is Distribution.log_pdf_within

    def typical(self) -> Real:
        return jnp.exp(self.bulk()[0])

    def is_valid(self) -> Mask:
        """Say whether its numbers are possible. Traced ones could not be checked when it was made."""
        middle, spread = self.bulk()
        return (spread > 0) & jnp.isfinite(self.log_density(middle))

    def log_pdf_within(self, x: Real, bounds: Constraint) -> Real:
        """Return the log density of x itself, for a parameter with these bounds."""
        return self.log_density(jnp.log(x)) - jnp.log(x)


class Gamma(Distribution):
    """A prior for one parameter x, with density proportional to x^(a - 1) exp(-rate x).

    `Gamma(0, 0)` is the improper limit 1 / x. The family of lifetimes is `wj.families.Gamma()`.

    Args:
        a: The shape.
        rate: The rate, so that the mean is a / rate.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> prior = wj.Independent(shape=wj.Gamma(4, 2), scale=wj.Gamma(2, 0.05))
        >>> print(f"{wj.posterior(data, prior).estimate(wj.Shape()).value:.3f}")
        2.012
    """

    a: Real
    rate: Real

    def __post_init__(self) -> None:
        domain = _domain(self.a, self.rate)
        self._set(a=real(self.a, "Gamma's a", domain), rate=real(self.rate, "Gamma's rate", domain))

    def log_density(self, log_x: Real) -> Real:
        return self.a * (log_x + jnp.log(self.rate)) - self.rate * jnp.exp(log_x) - gammaln(self.a)

    def bulk(self) -> tuple[Real, Real]:
        return jnp.log(self.a / self.rate), self.a**-0.5


class InverseGamma(Distribution):
    """A prior for one parameter x, with density proportional to x^(-a - 1) exp(-b / x).

    It is conjugate for a Weibull's theta. `InverseGamma(0, 0)` is the improper limit 1 / x.

    Args:
        a: The shape.
        b: The scale, so that the mean is b / (a - 1).

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> prior = wj.Independent(shape=wj.InverseGamma(4, 6), scale=wj.Gamma(2, 0.05))
        >>> print(f"{wj.posterior(data, prior).estimate(wj.Shape()).value:.3f}")
        1.878
    """

    a: Real
    b: Real

    def __post_init__(self) -> None:
        domain = _domain(self.a, self.b)
        self._set(a=real(self.a, "InverseGamma's a", domain), b=real(self.b, "InverseGamma's b", domain))

    def log_density(self, log_x: Real) -> Real:
        return self.a * (jnp.log(self.b) - log_x) - self.b * jnp.exp(-log_x) - gammaln(self.a)

    def bulk(self) -> tuple[Real, Real]:
        return jnp.log(self.b / self.a), self.a**-0.5

    def tail_power(self) -> Real:
        return self.a


class GumbelII(Distribution):
    """A prior for one parameter x, with density b x^-2 exp(-b / x). It is `InverseGamma(1, b)`.

    Args:
        b: The scale.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> prior = wj.Independent(shape=wj.GumbelII(2), scale=wj.Gamma(2, 0.05))
        >>> print(f"{wj.posterior(data, prior).estimate(wj.Shape()).value:.3f}")
        2.048
    """

    b: Real

    def __post_init__(self) -> None:
        self._set(b=real(self.b, "GumbelII's b", "positive"))

    def log_density(self, log_x: Real) -> Real:
        return jnp.log(self.b) - log_x - self.b * jnp.exp(-log_x)

    def bulk(self) -> tuple[Real, Real]:
        return jnp.log(self.b), 1.0

    def tail_power(self) -> Real:
        return 1.0


class LogNormal(Distribution):
    """A prior for one parameter x, under which log x is normal.

    The family of lifetimes is `wj.families.LogNormal()`.

    Args:
        mu: The mean of log x.
        sigma: Its standard deviation.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> prior = wj.Independent(shape=wj.LogNormal(0.5, 0.5), scale=wj.Gamma(2, 0.05))
        >>> print(f"{wj.posterior(data, prior).estimate(wj.Shape()).value:.3f}")
        1.903
    """

    mu: Real
    sigma: Real

    def __post_init__(self) -> None:
        self._set(mu=real(self.mu, "LogNormal's mu"), sigma=real(self.sigma, "LogNormal's sigma", "positive"))

    def log_density(self, log_x: Real) -> Real:
        return -0.5 * ((log_x - self.mu) / self.sigma) ** 2 - jnp.log(self.sigma * math.sqrt(2 * math.pi))

    def bulk(self) -> tuple[Real, Real]:
        return self.mu, self.sigma


class Uniform(Distribution):
    """A prior for one parameter, with constant density between two bounds.

    Args:
        low: The least value.
        high: The greatest.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> prior = wj.Independent(shape=wj.Uniform(1, 3), scale=wj.Gamma(2, 0.05))
        >>> print(f"{wj.posterior(data, prior).estimate(wj.Shape()).value:.3f}")
        2.056
    """

    low: Real
    high: Real
    is_bounded = True

    def __post_init__(self) -> None:
        low = real(self.low, "Uniform's low")
        high = real(self.high, "Uniform's high")
        if not is_traced(low, high) and np.any(low >= high):
            raise InputError(f"Uniform's low must be below its high, not {low} and {high}.")
        self._set(low=low, high=high)

    def log_density(self, log_x: Real) -> Real:
        return log_x - jnp.log(self.high - self.low)

    def bulk(self) -> tuple[Real, Real]:
        middle = 0.5 * (self.low + self.high)
        return jnp.log(middle), 0.3 * (self.high - self.low) / middle

    def log_bounds(self) -> tuple[Real, Real]:
        positive = self.low > 0
        return jnp.where(positive, jnp.log(jnp.where(positive, self.low, 1.0)), -jnp.inf), jnp.log(self.high)

    @property
    def support(self) -> Constraint:
        return Constraint(self.low, self.high)

    def typical(self) -> Real:
        return 0.5 * (self.low + self.high)

    def is_valid(self) -> Mask:
        return self.low < self.high

    def log_pdf_within(self, x: Real, bounds: Constraint) -> Real:
        kept = bounds.within(self.support)
        return 0 * x - jnp.log(kept.high - kept.low)


class Normal(Distribution):
    """A normal prior for one parameter. If the parameter has bounds, it is cut off at them.

    Args:
        mu: The mean, before any cut.
        sigma: The standard deviation, before any cut.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> prior = wj.Independent(shape=wj.Normal(2, 0.5), scale=wj.Gamma(2, 0.05))
        >>> print(f"{wj.posterior(data, prior).estimate(wj.Shape()).value:.3f}")
        2.036
    """

    mu: Real
    sigma: Real

    def __post_init__(self) -> None:
        self._set(mu=real(self.mu, "Normal's mu"), sigma=real(self.sigma, "Normal's sigma", "positive"))

    def log_density(self, log_x: Real) -> Real:
        return self.log_pdf_within(jnp.exp(log_x), Constraint(0.0, None)) + log_x

    def bulk(self) -> tuple[Real, Real]:
        mode = 0.5 * (self.mu + jnp.sqrt(self.mu**2 + 4 * self.sigma**2))
        return jnp.log(mode), jax.lax.rsqrt(1 + (mode / self.sigma) ** 2)

    @property
    def support(self) -> Constraint:
        return Constraint()

    def typical(self) -> Real:
        return self.mu

    def is_valid(self) -> Mask:
        return self.sigma > 0

    def log_pdf_within(self, x: Real, bounds: Constraint) -> Real:
        low, high = (
            None if end is None else (end - self.mu) / self.sigma for end in (bounds.low, bounds.high)
        )
        if low is None:
            kept = 0.0 if high is None else log_ndtr(high)
        elif high is None:
            kept = log_ndtr(-low)
        else:  # by symmetry, from the lower tail, where the two probabilities keep their digits
            far, near = jnp.minimum(low, -high), jnp.minimum(high, -low)
            kept = log_ndtr(near) + jnp.log(-jnp.expm1(log_ndtr(far) - log_ndtr(near)))
        return -0.5 * ((x - self.mu) / self.sigma) ** 2 - jnp.log(self.sigma * math.sqrt(2 * math.pi)) - kept


class Beta(Distribution):
    """A prior for one parameter x between 0 and 1, with density proportional to x^(a - 1) (1 - x)^(b - 1).

    Args:
        a: Positive. The mean is a / (a + b).
        b: Positive.

    Example:
        >>> data = wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0])
        >>> prior = wj.Independent(shape=wj.Beta(5, 2), scale=wj.Gamma(2, 0.05))
        >>> print(f"{wj.posterior(data, prior).estimate(wj.Shape()).value:.3f}")
        0.813
    """

    a: Real
    b: Real
    is_bounded = True

    def __post_init__(self) -> None:
        self._set(a=real(self.a, "Beta's a", "positive"), b=real(self.b, "Beta's b", "positive"))

    def log_density(self, log_x: Real) -> Real:
        return (
            self.a * log_x
            + xlogy(self.b - 1, jnp.maximum(-jnp.expm1(log_x), 1e-300))
            - betaln(self.a, self.b)
        )

    def bulk(self) -> tuple[Real, Real]:
        total = self.a + self.b
        return jnp.log(self.a / total), jnp.sqrt(self.b / (self.a * (total + 1)))

    def log_bounds(self) -> tuple[Real, Real]:
        return -math.inf, 0.0

    @property
    def support(self) -> Constraint:
        return Constraint(0.0, 1.0)

    def log_pdf_within(self, x: Real, bounds: Constraint) -> Real:
        return xlogy(self.a - 1, x) + xlog1py(self.b - 1, -x) - betaln(self.a, self.b)


class Flat(Distribution):
    """The improper limit 1 / x of a gamma or an inverse gamma. `spelling` says which was written."""

    spelling: str = static()

    def __repr__(self) -> str:
        return self.spelling

    def log_density(self, log_x: Real) -> Real:
        return 0 * log_x

    def bulk(self) -> tuple[Real, Real]:
        return 0.0, 10.0

    def tail_power(self) -> Real:
        return 0.0


def as_distribution(given: Any, name: str) -> Distribution:
    if not isinstance(given, Distribution):
        raise InputError(f"Independent's {name} must be a distribution such as Gamma(2, 1), not {given!r}.")
    is_limit = type(given) in (Gamma, InverseGamma) and _domain(*jax.tree.leaves(given)) != "positive"
    return Flat(repr(given)) if is_limit else given


def _domain(*numbers: Any) -> str:
    """Both of a gamma's numbers may be 0, but not one alone."""
    return "nonnegative" if all(isinstance(x, int | float) and x == 0 for x in numbers) else "positive"
