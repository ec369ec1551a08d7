"""What a loss may ask of a posterior, about one target g.

Each posterior method supplies an `Expectation`, and each loss builds its Bayes estimate from that. So no loss
knows a method, and no method needs a loss's formula.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from weibull_jax.decision.minimiser import BayesEstimate, LossFunction, minimise_expected_loss
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.elementary import expm1, log, log1p
from weibull_jax.numerics.pytrees import Real


class NeededMoments(NamedTuple):
    """The expectations of these powers of a target g, and of exp(rate g) unless the rate is None."""

    powers: tuple[Real, ...] = ()
    rate: Real = None


class Expectation:
    """A way to take posterior expectations of functions of g.

    `centre` is a typical value of g, and `spread` is about its standard deviation. Moments are taken about
    `centre`, so that small spreads keep their digits.

    Only `expect` is required. A method overrides the moments that it has in a better form.
    """

    centre: Real
    spread: Real

    def expect(self, f: Callable[[Real], Real]) -> Real:
        """Return E[f(g)], for an f that works element by element."""
        raise NotImplementedError

    def offset(self) -> Real:
        """Return E[g] - centre."""
        return self.expect(lambda g: g - self.centre)

    def variance(self) -> Real:
        return self.expect(lambda g: (g - self.centre) ** 2) - self.offset() ** 2

    def mean_log(self) -> Real:
        """Return E[log(g / centre)]."""
        return self.expect(lambda g: log(g / self.centre))

    def log_power(self, power: Real) -> Real:
        """Return log E[(g / centre)^power]."""
        return log1p(self.expect(lambda g: expm1(power * log(g / self.centre))))

    def log_mgf(self, rate: Real) -> Real:
        """Return log E[exp(rate (g - centre))]."""
        return log1p(self.expect(lambda g: expm1(rate * (g - self.centre))))

    def recentred(self, log_mgf: Real, rate: Real) -> Real:
        """Turn `log_mgf(rate)` into log E[exp(rate (g - E[g]))], which is LINEX's risk."""
        slight = jnp.abs(rate * self.spread) < by_precision(1e-7, 1e-3)  # where the difference would cancel
        return jnp.where(slight, 0.5 * rate**2 * self.variance(), log_mgf - rate * self.offset())

    def minimise(self, loss: LossFunction) -> BayesEstimate:
        """Return the Bayes estimate under a smooth loss that has no formula for it."""
        return minimise_expected_loss(loss, self.expect, self.centre, self.spread)
