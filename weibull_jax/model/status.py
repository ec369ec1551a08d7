"""Why an estimate is missing or doubtful.

Compiled code never raises, since one bad sample would stop its whole batch. It returns a `Cause` instead: a
status code, which has nothing to do with why a unit failed. Each code has one of the `STATUSES`, and a
message that says what to do. Codes from `FIRST_WITHOUT_VALUE` on leave no estimate.
"""

from enum import IntEnum
from typing import Any

import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.pytrees import Mask, Module, Real

Codes = Any  # values of `Cause`, as an integer array that compiled code can carry

STATUSES = ("ok", "tail-sensitive", "unreliable", "no-maximum", "improper", "undefined", "not-converged")


class Cause(IntEnum):
    """In order of precedence: of two causes, the later one is reported."""

    NONE = 0
    COARSE_RULE = 1
    UNEVEN_WEIGHTS = 2
    POOR_MIXING = 3
    NOT_CONVEX = 4
    NEGATIVE_RISK = 5
    OUT_OF_RANGE = 6
    NEAR_BOUND = 7
    UNSEEN_BREAK = 8
    JUMPING_TARGET = 9
    FEW_RESAMPLES = 10
    ON_A_BOUND = 11
    ONE_END_FOUND = 12
    SEVERAL_MAXIMA = 13
    HEAVY_TAIL = 14
    NO_MINIMUM = 15
    OVERFLOW = 16
    LOST_DIGITS = 17
    NO_ESTIMATE = 18
    NO_MEASURE = 19
    NOT_STATIONARY = 20
    NOT_CONVERGED = 21
    UNKNOWN_TAIL = 22
    AT_A_WALL = 23
    IMPROPER = 24
    IMPROPER_AT_LARGE_SHAPE = 25
    IMPROPER_AT_SMALL_SHAPE = 26
    TOO_FEW_FAILURES = 27
    NO_SOLUTION = 28
    RISES_TO_AN_EDGE = 29
    NOT_IDENTIFIED = 30
    RISES_AT_SMALL_SHAPE = 31
    RISES_AT_LARGE_SHAPE = 32
    NO_FAILURE_IN_A_PART = 33
    NO_SURVIVAL = 34
    NO_FAILURES = 35
    BAD_PRIOR = 36
    UNSERVED_DATA = 37
    BAD_DATA = 38
    NONE_LEFT = 39
    SET_ASIDE = 40
    NO_INTERVAL = 41


FIRST_WITHOUT_VALUE = Cause.NO_MINIMUM

_USE_EXACT = "Use Quadrature()."
_GIVE_SHAPE = "Give a known shape, or a proper prior such as Independent(shape=Gamma(2, 1), scale=...)."

# For each cause: its status, a few words for a table's note, and what to tell the user.
_MEANINGS: dict[Cause, tuple[str, str, str]] = {
    Cause.NONE: ("ok", "", ""),
    Cause.COARSE_RULE: (
        "unreliable",
        "integration error above the tolerance",
        "The integration error is above the tolerance. Ask for a smaller tolerance, which adds nodes, "
        "or compare with Gibbs().",
    ),
    Cause.UNEVEN_WEIGHTS: (
        "unreliable",
        "posterior far from normal",
        "With more than three free parameters, Quadrature() weighs points from a t distribution. This "
        "posterior is too unlike one, or the error is above 1% of a standard deviation. Use Gibbs().",
    ),
    Cause.POOR_MIXING: (
        "unreliable",
        "chains mixed poorly",
        "The chains mixed poorly (R-hat above 1.05, under 100 effective draws, or a missed mode). "
        "Ask for more draws and warm-up, or use Quadrature().",
    ),
    Cause.NOT_CONVEX: (
        "unreliable",
        "approximate expected loss not convex",
        f"The approximate expected loss is not convex, so its minimum may be false. {_USE_EXACT}",
    ),
    Cause.NEGATIVE_RISK: (
        "unreliable",
        "negative risk",
        f"The approximation gave no positive risk: the sample is too small for this prior. {_USE_EXACT}",
    ),
    Cause.OUT_OF_RANGE: (
        "unreliable",
        "estimate outside the target's range",
        f"The approximation gave a value that the target cannot take. {_USE_EXACT}",
    ),
    Cause.NEAR_BOUND: (
        "unreliable",
        "near a bound of the prior",
        f"A bound of the prior cuts into the posterior, and the approximation cannot see it. {_USE_EXACT}",
    ),
    Cause.UNSEEN_BREAK: (
        "unreliable",
        "loss not smooth",
        "The loss jumps, has a corner within the posterior's reach, or has several minima. An expansion "
        f"about one point cannot see that. {_USE_EXACT}",
    ),
    Cause.JUMPING_TARGET: (
        "unreliable",
        "target not smooth",
        "The target jumps or has a corner within the posterior's reach, and the method cannot follow that. "
        "For the probability that a quantity exceeds a value, use 1 - posterior.cdf(target, value).value "
        "under Quadrature(). Gibbs() serves any target.",
    ),
    Cause.FEW_RESAMPLES: (
        "unreliable",
        "too few usable resamples",
        "Too many resamples had no estimate, or there are too few for this level, so the bootstrap cannot "
        "place the ends. Ask for more resamples, or use the likelihood-ratio interval.",
    ),
    Cause.ON_A_BOUND: (
        "unreliable",
        "MLE on a bound",
        "The MLE lies on a bound of its parameters, so it is not nearly normal, and this interval treats "
        "that parameter as known. Use the likelihood-ratio interval, or a posterior.",
    ),
    Cause.ONE_END_FOUND: (
        "unreliable",
        "only one end found",
        "The search found only one end of this interval. The other is given as the end of its range.",
    ),
    Cause.SEVERAL_MAXIMA: (
        "unreliable",
        "many local maxima",
        "The likelihood has many local maxima, and fresh starts kept finding higher ones. Give the family a "
        "start, or use a posterior.",
    ),
    Cause.HEAVY_TAIL: (
        "tail-sensitive",
        "the posterior's tail moves the estimate",
        "The far tail of the posterior moves this estimate, so the value, which comes from the bulk, may be "
        "far off, or no estimate may exist. Use the median (AbsoluteError()), a gentler loss, or a prior "
        "with lighter tails.",
    ),
    Cause.NO_MINIMUM: (
        "undefined",
        "expected loss has no minimum",
        "The expected loss is infinite or, as this method computes it, has no minimum. "
        "Use Quadrature() with the median (AbsoluteError()), which always exists.",
    ),
    Cause.OVERFLOW: (
        "undefined",
        "target not finite",
        "The target is not a finite floating-point number here. A mean may be infinite: estimate a quantile. "
        "A power of time, such as a Weibull's theta, may overflow: change the time unit.",
    ),
    Cause.LOST_DIGITS: (
        "undefined",
        "the family's function loses its digits here",
        "This needs the family's log survival so far into a tail that its function gives only rounding "
        "noise, as log(1 - F) does. Write it with jnp.log1p and jnp.expm1, so that nothing near 1 is "
        "subtracted from 1.",
    ),
    Cause.NO_ESTIMATE: (
        "undefined",
        "the estimator gave no valid number",
        "The estimator's function gave NaN, an infinite number or a parameter outside the family's bounds.",
    ),
    Cause.NOT_STATIONARY: (
        "undefined",
        "MLE on a bound",
        f"The MLE lies on a bound of its parameters, so no expansion about it holds. {_USE_EXACT}",
    ),
    Cause.NO_SOLUTION: (
        "no-maximum",
        "the method's criterion has no optimum",
        "No parameters of this family optimise the method's criterion, or solve its equations, for these "
        "data. It needs at least as many distinct failure times as there are free parameters.",
    ),
    Cause.RISES_TO_AN_EDGE: (
        "no-maximum",
        "likelihood highest at an edge",
        "The likelihood keeps rising along a ridge, onto a plateau or up to a boundary of the parameters, so "
        "no point is its maximum. If a parameter may lie on its bound, say so with "
        "wj.Family(f, closed=[...]). Or fit a family with fewer parameters, give one as known, or use a "
        "proper prior.",
    ),
    Cause.NOT_IDENTIFIED: (
        "no-maximum",
        "a parameter is not identified",
        "Different parameters fit these data equally well, so the data cannot tell them apart. Fit a family "
        "with fewer parameters, give one as known, or use a proper prior.",
    ),
    Cause.BAD_PRIOR: (
        "undefined",
        "the prior's function gave no valid prior",
        "The function that makes the prior gave NaN or an impossible hyperparameter for this sample.",
    ),
    Cause.UNSERVED_DATA: (
        "undefined",
        "the method does not serve such data",
        "The method does not serve this sample's censoring, overlapping intervals, late entry or counts. "
        "MLE() serves all of them.",
    ),
    Cause.NO_MEASURE: (
        "undefined",
        "the measure gave no finite number",
        "The measure gave no finite number.",
    ),
    Cause.NONE_LEFT: (
        "undefined",
        "too few units left running",
        "Too few units were left running to predict.",
    ),
    Cause.SET_ASIDE: ("undefined", "set aside: fewer than min_failures", "The sample has too few failures."),
    Cause.NO_INTERVAL: ("undefined", "the method gives no interval", "The method gives no interval."),
    Cause.NOT_CONVERGED: (
        "not-converged",
        "search did not converge",
        f"The search for a mode or a root did not converge. {_USE_EXACT}",
    ),
    Cause.UNKNOWN_TAIL: (
        "not-converged",
        "cannot tell if the posterior is proper",
        "The posterior has a long ridge that could not be followed to its end, so we cannot tell whether it "
        "is a probability distribution. Give a parameter as known, or a proper prior.",
    ),
    Cause.AT_A_WALL: (
        "not-converged",
        "stopped at an undeclared edge",
        "The search stopped at an edge beyond which the data would be impossible, as when a threshold "
        "passes the first failure. Declare where lifetimes start or end, as in "
        'wj.Family(f, support=("threshold", None)), or give the parameters their bounds.',
    ),
    Cause.IMPROPER: (
        "improper",
        "posterior does not die away",
        "The posterior does not die away, so it is no probability distribution. Give a parameter as known, "
        "or a proper prior such as Independent(shape=Gamma(2, 1), scale=...).",
    ),
    Cause.IMPROPER_AT_LARGE_SHAPE: (
        "improper",
        "improper at large shapes",
        "The posterior does not die away as the shape grows: no failure surely precedes the greatest age, "
        f"or ExtendedJeffreys(c) is used with times too far from 1. {_GIVE_SHAPE}",
    ),
    Cause.IMPROPER_AT_SMALL_SHAPE: (
        "improper",
        "improper at small shapes",
        "The posterior does not die away as the shape goes to 0. That happens when every unit enters late "
        f"or is inspected only once. Use a prior for the shape. {_GIVE_SHAPE}",
    ),
    Cause.TOO_FEW_FAILURES: (
        "improper",
        "too few failures for this prior",
        "There are too few failures for this improper prior (Reference() needs two, or one with a known "
        "shape). Use a proper prior, such as Independent(shape=Gamma(2, 1), scale=LogNormal(mu, sigma)).",
    ),
    Cause.RISES_AT_SMALL_SHAPE: (
        "no-maximum",
        "likelihood highest at shape 0",
        "The likelihood is highest as the shape goes to 0: the data do not show more failures with age. "
        + _GIVE_SHAPE,
    ),
    Cause.RISES_AT_LARGE_SHAPE: (
        "no-maximum",
        "no failure before the greatest age",
        "No failure surely precedes the greatest age that a unit reached, so the likelihood never falls as "
        f"the shape grows. {_GIVE_SHAPE}",
    ),
    Cause.NO_FAILURE_IN_A_PART: (
        "no-maximum",
        "a level or a mode has no failure",
        "No unit failed at some level of a factor, or from some mode, so the likelihood rises without end as "
        "that life grows. Merge it with another, or use a proper prior.",
    ),
    Cause.NO_SURVIVAL: (
        "no-maximum",
        "no unit seen working",
        "Every unit had failed when first seen, so the likelihood rises as the scale goes to 0. "
        "Use a proper prior.",
    ),
    Cause.NO_FAILURES: (
        "no-maximum",
        "no failures",
        "No unit has failed, so the likelihood rises without end as the scale grows. Use a proper prior.",
    ),
    Cause.BAD_DATA: (
        "undefined",
        "invalid data",
        "The data hold a negative, missing or infinite time, a failure at time 0, or a bad event or count.",
    ),
}
_STATUS_CODES = np.array([STATUSES.index(_MEANINGS[cause][0]) for cause in Cause])


def status_word(cause: int) -> str:
    return _MEANINGS[Cause(cause)][0]


def brief(cause: int) -> str:
    return _MEANINGS[Cause(cause)][1]


def cause_if(condition: Mask, cause: Cause) -> Codes:
    return jnp.where(condition, np.int32(cause), np.int32(0))


def worst(*causes: Codes) -> Codes:
    """Return the code of highest precedence, element by element."""
    result = jnp.asarray(causes[0], jnp.int32)
    for cause in causes[1:]:
        result = jnp.maximum(result, cause)
    return result


def has_value(cause: Codes) -> Mask:
    return cause < int(FIRST_WITHOUT_VALUE)


def if_valued(cause: Codes, value: Real) -> Real:
    """Return the value, or NaN where the cause leaves none."""
    return jnp.where(has_value(cause), value, jnp.nan)


class Outcome(Module):
    """A result that carries a status code."""

    cause: Codes

    @property
    def status(self) -> Any:
        """The status: a word, or an array of words. Inside `jit` it is an integer, and 0 is "ok"."""
        if is_traced(self.cause):
            return jnp.asarray(_STATUS_CODES)[self.cause]
        return self._text(0)

    @property
    def message(self) -> Any:
        """Why the status is not "ok", and what to do. Not available inside `jit`."""
        return self._text(2)

    def _text(self, part: int) -> Any:
        texts = np.array([_MEANINGS[cause][part] for cause in Cause], dtype=object)
        return texts[np.asarray(self.cause)]

    def _describe(self, *names: str, **first: Any) -> str:
        values = first | {name: getattr(self, name) for name in (*names, "status")}
        shown = (
            f"{name}={value!r}" if isinstance(value, str) else f"{name}={value}"
            for name, value in values.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"
