"""Prior distributions of one positive parameter x, each as a density of log x."""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from weibull_jax.errors import InputError
from weibull_jax.numerics.checks import is_traced, real
from weibull_jax.numerics.node import Real, Term


class Distribution(Term):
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


class Gamma(Distribution):
    """Density proportional to x^(a - 1) exp(-rate x)."""

    a: Real
    rate: Real

    def __post_init__(self) -> None:
        self._set(a=real(self.a, "Gamma's a", "positive"), rate=real(self.rate, "Gamma's rate", "positive"))

    def log_density(self, log_x: Real) -> Real:
        return self.a * (log_x + jnp.log(self.rate)) - self.rate * jnp.exp(log_x) - gammaln(self.a)

    def bulk(self) -> tuple[Real, Real]:
        return jnp.log(self.a / self.rate), self.a**-0.5


class InverseGamma(Distribution):
    """Density proportional to x^(-a - 1) exp(-b / x)."""

    a: Real
    b: Real

    def __post_init__(self) -> None:
        self._set(
            a=real(self.a, "InverseGamma's a", "positive"), b=real(self.b, "InverseGamma's b", "positive")
        )

    def log_density(self, log_x: Real) -> Real:
        return self.a * (jnp.log(self.b) - log_x) - self.b * jnp.exp(-log_x) - gammaln(self.a)

    def bulk(self) -> tuple[Real, Real]:
        return jnp.log(self.b / self.a), self.a**-0.5

    def tail_power(self) -> Real:
        return self.a


class GumbelII(Distribution):
    """Density b x^-2 exp(-b / x)."""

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
    """log x is normal, with mean mu and standard deviation sigma."""

    mu: Real
    sigma: Real

    def __post_init__(self) -> None:
        self._set(mu=real(self.mu, "LogNormal's mu"), sigma=real(self.sigma, "LogNormal's sigma", "positive"))

    def log_density(self, log_x: Real) -> Real:
        return -0.5 * ((log_x - self.mu) / self.sigma) ** 2 - jnp.log(self.sigma * math.sqrt(2 * math.pi))

    def bulk(self) -> tuple[Real, Real]:
        return self.mu, self.sigma


class Uniform(Distribution):
    """Constant density from low to high."""

    low: Real
    high: Real

    def __post_init__(self) -> None:
        low = real(self.low, "Uniform's low", "nonnegative")
        high = real(self.high, "Uniform's high", "positive")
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
