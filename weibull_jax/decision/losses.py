"""Losses, with d = estimate - truth and r = estimate / truth.

A loss needs only `__call__`. One whose estimate is a function of moments may also say so,
in `bayes_estimate` and `moments`.
"""

import jax.numpy as jnp

from weibull_jax.decision.expectation import BayesEstimate, Expectation, NeededMoments
from weibull_jax.model.roughness import Roughness
from weibull_jax.numerics.checks import real
from weibull_jax.numerics.elementary import exp_remainder
from weibull_jax.numerics.pytrees import Real, Spec


class BaseLoss(Spec):
    def __call__(self, estimate: Real, truth: Real) -> Real:
        raise NotImplementedError

    def judge(self, estimate: Real, truth: Real, mle: Real) -> Real:
        """Return the loss. `mle` is the target's, and None unless the loss `asks_mle`."""
        return self(estimate, truth)

    def bayes_estimate(self, expectation: Expectation) -> BayesEstimate:
        return expectation.minimise(self)

    def moments(self) -> NeededMoments:
        """Return the moments that `bayes_estimate` asks for. Laplace's method finds each beforehand."""
        return NeededMoments()

    @property
    def roughness(self) -> Roughness:
        return Roughness()

    @property
    def asks_mle(self) -> bool:
        return False

    @property
    def has_kink(self) -> bool:
        """Whether the loss has a corner at estimate = truth, where autodiff sees no curvature."""
        return self.roughness.kink_at_truth


class SquaredError(BaseLoss):
    """The loss (estimate - truth)^2. Its Bayes estimate is the posterior mean, and its risk the variance.

    Example:
        >>> posterior = wj.posterior(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]), wj.Reference())
        >>> print(f"{posterior.estimate(wj.Shape(), wj.SquaredError()).value:.3f}")
        1.958
    """

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return (estimate - truth) ** 2

    def bayes_estimate(self, expectation: Expectation) -> BayesEstimate:
        return BayesEstimate(expectation.centre + expectation.offset(), expectation.variance())

    def moments(self) -> NeededMoments:
        return NeededMoments((1.0, 2.0))


class Linex(BaseLoss):
    """The linear-exponential loss exp(a d) - a d - 1, where d = estimate - truth.

    Its Bayes estimate is -log(E exp(-a truth)) / a.

    Args:
        a: Not 0. A positive one makes overestimates cost more. Its unit is that of 1 / truth.

    Example:
        >>> posterior = wj.posterior(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]), wj.Reference())
        >>> print(f"{posterior.estimate(wj.Shape(), wj.Linex(0.6)).value:.3f}")
        1.787
    """

    a: Real

    def __post_init__(self) -> None:
        self._set(a=real(self.a, "Linex's a", "nonzero"))

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return exp_remainder(self.a * (estimate - truth))

    def bayes_estimate(self, expectation: Expectation) -> BayesEstimate:
        log_mgf = expectation.log_mgf(-self.a)
        return BayesEstimate(expectation.centre - log_mgf / self.a, expectation.recentred(log_mgf, -self.a))

    def moments(self) -> NeededMoments:
        return NeededMoments((1.0,), -self.a)


class RelativeLinex(BaseLoss):
    """The loss exp(a (r - 1)) - a (r - 1) - 1, where r = estimate / truth. It is free of the unit of time.

    Args:
        a: Not 0. A positive one makes overestimates cost more.

    Example:
        >>> posterior = wj.posterior(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]), wj.Reference())
        >>> print(f"{posterior.estimate(wj.Shape(), wj.RelativeLinex(0.6)).value:.3f}")
        1.025
    """

    a: Real

    def __post_init__(self) -> None:
        self._set(a=real(self.a, "RelativeLinex's a", "nonzero"))

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return exp_remainder(self.a * (estimate / truth - 1))


class Precautionary(BaseLoss):
    """The loss (estimate - truth)^2 / estimate, which guards against an estimate near 0.

    Its Bayes estimate is the root of the posterior mean square.

    Example:
        >>> posterior = wj.posterior(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]), wj.Reference())
        >>> print(f"{posterior.estimate(wj.Shape(), wj.Precautionary()).value:.3f}")
        2.113
    """

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return (estimate - truth) ** 2 / estimate

    def bayes_estimate(self, expectation: Expectation) -> BayesEstimate:
        mean, variance = expectation.centre + expectation.offset(), expectation.variance()
        value = jnp.where(expectation.centre < 0, jnp.nan, jnp.sqrt(mean**2 + variance))  # no minimum below 0
        return BayesEstimate(
            value, jnp.where(mean > 0, 2 * variance / (value + jnp.abs(mean)), 2 * (value - mean))
        )

    def moments(self) -> NeededMoments:
        return NeededMoments((1.0, 2.0))


class GeneralEntropy(BaseLoss):
    """The loss r^c - c log r - 1, where r = estimate / truth. Its Bayes estimate is (E truth^-c)^(-1/c).

    Args:
        c: Not 0. A positive one makes overestimates cost more, and -1 gives the posterior mean.

    Example:
        >>> posterior = wj.posterior(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]), wj.Reference())
        >>> print(f"{posterior.estimate(wj.Shape(), wj.GeneralEntropy(1.0)).value:.3f}")
        1.612
    """

    c: Real

    def __post_init__(self) -> None:
        self._set(c=real(self.c, "GeneralEntropy's c", "nonzero"))

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return exp_remainder(self.c * jnp.log(estimate / truth))

    def bayes_estimate(self, expectation: Expectation) -> BayesEstimate:
        log_power = expectation.log_power(-self.c)
        return BayesEstimate(
            expectation.centre * jnp.exp(-log_power / self.c), log_power + self.c * expectation.mean_log()
        )

    def moments(self) -> NeededMoments:
        return NeededMoments((-self.c,))


class RelativeSquaredError(BaseLoss):
    """The loss (estimate / truth - 1)^2. Its Bayes estimate is E(1 / truth) / E(1 / truth^2).

    Example:
        >>> posterior = wj.posterior(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]), wj.Reference())
        >>> print(f"{posterior.estimate(wj.Shape(), wj.RelativeSquaredError()).value:.3f}")
        1.226
    """

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return (estimate / truth - 1) ** 2

    def bayes_estimate(self, expectation: Expectation) -> BayesEstimate:
        first, second = expectation.log_power(-1.0), expectation.log_power(-2.0)
        log_ratio = jnp.where(second < jnp.inf, first - second, jnp.nan)
        return BayesEstimate(expectation.centre * jnp.exp(log_ratio), -jnp.expm1(2 * first - second))

    def moments(self) -> NeededMoments:
        return NeededMoments((-1.0, -2.0))


class QuantileLoss(BaseLoss):
    """A loss whose estimate is a posterior quantile."""

    @property
    def probability(self) -> Real:
        raise NotImplementedError

    @property
    def roughness(self) -> Roughness:
        return Roughness(corner=True, kink_at_truth=True)


class AbsoluteError(QuantileLoss):
    """The loss |estimate - truth|. Its Bayes estimate is the posterior median, which always exists.

    Example:
        >>> posterior = wj.posterior(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]), wj.Reference())
        >>> print(f"{posterior.estimate(wj.Shape(), wj.AbsoluteError()).value:.3f}")
        1.868
    """

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return jnp.abs(estimate - truth)

    @property
    def probability(self) -> Real:
        return 0.5


class Pinball(QuantileLoss):
    """The loss q |d| for an underestimate and (1 - q) |d| for an overestimate, where d = estimate - truth.

    Its Bayes estimate is the posterior q-quantile.

    Args:
        q: Between 0 and 1. A small one gives a cautious, low estimate.

    Example:
        >>> posterior = wj.posterior(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]), wj.Reference())
        >>> print(f"{posterior.estimate(wj.Shape(), wj.Pinball(0.1)).value:.3f}")
        1.012
    """

    q: Real

    def __post_init__(self) -> None:
        self._set(q=real(self.q, "Pinball's q", "probability"))

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return jnp.maximum(self.q * (truth - estimate), (1 - self.q) * (estimate - truth))

    @property
    def probability(self) -> Real:
        return self.q
