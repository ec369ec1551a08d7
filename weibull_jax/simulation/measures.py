"""Measures of an estimator's performance, such as bias and coverage, with their Monte Carlo errors.

A *feature* is a number computed from each replication, such as the error or its square. A *tally* holds the
means and covariance of a few features (tallies.py). Every measure is a function of one tally's means, so its
Monte Carlo standard error (mcse) follows by the delta method. For the variance that uses the fourth moment,
and for the RMSE it is mcse(mse) / (2 rmse).

A *paired* tally holds an estimator's features less the baseline's, on the same samples.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.method import Method
from weibull_jax.model.status import Codes
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.pytrees import Real
from weibull_jax.simulation.tallies import Tally

PAIRED = "paired "  # starts the name of a tally of differences from the baseline


class Answers(NamedTuple):
    """One estimator's answers for one target, in a batch. What was not asked for is None."""

    estimate: Any
    interval: Any
    mle: Real = None  # for a balanced loss among the measures


class Trial(NamedTuple):
    """One estimator's answers as arrays, beside the truth and the exact Bayes estimates.

    A number that was not asked for is NaN.
    """

    value: Real
    risk: Real
    cause: Codes
    lower: Real
    upper: Real
    interval_cause: Codes
    truth: Real
    exact: Any

    @classmethod
    def of(cls, answers: Answers, truth: Real, exact: Answers | None, shape: tuple[int, ...]) -> "Trial":
        def field(answer: Any, name: str) -> Real:
            found = getattr(answer, name, None)
            return jnp.full(shape, 0 if name == "cause" else jnp.nan) if found is None else found

        estimate = (field(answers.estimate, name) for name in ("value", "risk", "cause"))
        interval = (field(answers.interval, name) for name in ("lower", "upper", "cause"))
        return cls(*estimate, *interval, truth, exact and exact.estimate)  # type: ignore[call-arg]

    def cause_of(self, tally: str) -> Codes:
        """Return the status codes that decide which replications enter this tally."""
        if tally == "distance":
            return jnp.maximum(self.cause, self.exact.cause)
        return self.interval_cause if tally in INTERVAL_TALLIES else self.cause

    @property
    def unit(self) -> Real:
        return error_unit(self.truth)

    @property
    def error(self) -> Real:
        return (self.value - self.truth) / self.unit


def error_unit(truth: Real) -> Real:
    """Errors are summed in this unit, so that their fourth powers fit in floating point at any time unit."""
    xp = np if isinstance(truth, np.ndarray) else jnp
    return xp.where(truth == 0, 1.0, xp.maximum(xp.abs(truth), 1e-30))


def _covered(trial: Trial) -> Real:
    lower, upper = trial.lower, trial.upper
    slack = by_precision(1e-13, 5e-7) * jnp.abs(trial.truth)  # a known shape covers itself
    return jnp.where(
        jnp.isnan(lower), jnp.nan, (lower - slack <= trial.truth) & (trial.truth <= upper + slack)
    )


# What each tally holds. These names are stored in checkpoints.
FEATURES: dict[str, Callable[[Trial], list[Real]]] = {
    "error": lambda trial: [trial.error],
    "square": lambda trial: [trial.error**2],
    "root": lambda trial: [trial.error**2],
    "spread": lambda trial: [trial.error, trial.error**2],
    "absolute": lambda trial: [jnp.abs(trial.error)],
    "risk": lambda trial: [trial.risk],
    "covered": lambda trial: [_covered(trial)],
    "width": lambda trial: [(trial.upper - trial.lower) / trial.unit],
    "distance": lambda trial: [jnp.abs(trial.value - trial.exact.value) / trial.unit],
}
INTERVAL_TALLIES = ("covered", "width")
# The measures of these tallies are not linear in the means, so a difference of two is not a mean of
# differences. Their paired tallies keep the baseline's features too.
CURVED_TALLIES = ("root", "spread")


def feature_count(tally: str) -> int:
    name = tally.removeprefix(PAIRED)
    return (2 if name == "spread" else 1) * (2 if name != tally and name in CURVED_TALLIES else 1)


class MeasuredValue(NamedTuple):
    value: np.ndarray
    mcse: np.ndarray


class Measure(NamedTuple):
    """A measure, and the name of the tally that it is read from.

    Tallies are kept in multiples of `error_unit`, so the measure is scaled back by that unit to this `power`.
    """

    name: str
    tally: str
    power: int = 0
    is_of_distributions: bool = False  # so that its rows have no target

    def applies_to(self, method: Method) -> bool:
        if self.tally in INTERVAL_TALLIES:
            return method.interval_kind is not None
        return method.is_bayesian or self.tally not in ("risk", "distance")

    def read(self, tally: Tally, truth: np.ndarray) -> MeasuredValue:
        value, gradient = self._function(tally.mean, tally.used)
        value, mcse = self._finish(value, gradient, tally, truth)
        return MeasuredValue(value + truth if self.name == "mean" else value, mcse)

    def read_difference(self, tally: Tally, truth: np.ndarray) -> MeasuredValue:
        """Read a paired tally: the differences of the features, then any features of the baseline."""
        if self.tally not in CURVED_TALLIES:
            return self._finish(*self._function(tally.mean, tally.used), tally, truth)
        change, baseline = np.split(tally.mean, 2, axis=-1)
        (own, own_slope), (other, other_slope) = (
            self._function(m, tally.used) for m in (baseline + change, baseline)
        )
        return self._finish(
            own - other, np.concatenate([own_slope, own_slope - other_slope], -1), tally, truth
        )

    def few_carry(self, tally: Tally) -> np.ndarray:
        """Say where one replication holds so much of the spread or the sum that the error bar means little.

        That is the sign of a heavy tail, under which the true measure may be infinite.
        """
        mean, scatter, used = tally.mean[..., -1], tally.scatter[..., -1, -1], tally.used
        with np.errstate(all="ignore"):
            furthest = np.maximum(tally.greatest - mean, mean - tally.least)
            # With light tails the share falls like 1 / used; with an infinite variance it does not fall.
            carried = furthest**2 > np.maximum(0.9 * (used / 100) ** -0.25, 0.1) * scatter
            carried |= (tally.least >= 0) & (used >= 500) & (tally.greatest > 0.15 * used * mean)
        # A feature that is constant but for rounding has no tail.
        varies = furthest > 1e-9 * np.abs(mean) + (1e-13 if self.power else 0.0)
        return (carried & varies | ~np.isfinite(scatter)) & (used > 1) & (self.tally != "covered")

    def _function(self, means: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the measure in error units, and its gradient in the means."""
        first = means[..., 0]
        with np.errstate(all="ignore"):
            if self.tally == "root":
                root = np.sqrt(np.maximum(first, 0.0))
                return root, np.where(root > 0, 0.5 / root, 0.0)[..., None]
            if self.tally == "spread":
                unbiased = used / (used - 1)
                variance = unbiased * np.maximum(means[..., 1] - first**2, 0.0)
                slopes, sd = np.stack([-2 * first * unbiased, unbiased], -1), np.sqrt(variance)
                if self.name == "sd":
                    return sd, slopes * np.where(sd > 0, 0.5 / sd, 0.0)[..., None]
                return variance, slopes
        return first, np.ones_like(means)

    def _finish(
        self, value: np.ndarray, gradient: np.ndarray, tally: Tally, truth: np.ndarray
    ) -> MeasuredValue:
        """Return the measure in the target's own units, with its error by the delta method."""
        with np.errstate(all="ignore"):
            unit = error_unit(truth) ** self.power / (np.abs(truth) if self.name == "mpe" else 1.0)
            spread = np.einsum("...i,...ij,...j->...", gradient, tally.scatter, gradient)
            unit = np.where(tally.overflowed, np.nan, unit)  # the mean of the rest would mislead
            mcse = np.sqrt(np.maximum(spread, 0.0) / (tally.used * (tally.used - 1)))
            return MeasuredValue(
                np.where(tally.used > 0, value * unit, np.nan), np.where(tally.used > 1, mcse * unit, np.nan)
            )


MEASURES = {
    measure.name: measure
    for measure in (
        Measure("mean", "error", 1),
        Measure("bias", "error", 1),
        Measure("variance", "spread", 2),
        Measure("sd", "spread", 1),
        Measure("mse", "square", 2),
        Measure("rmse", "root", 1),
        Measure("mae", "absolute", 1),
        Measure("mpe", "absolute", 1),
        Measure("posterior_risk", "risk"),
        Measure("coverage", "covered"),
        Measure("width", "width", 1),
        Measure("approximation_error", "distance", 1),
    )
}
