"""The Weibull's MLE, by a search of the profile likelihood for the shape.

At a given shape, the best intercept is the log of the number of failures over the exposure. Only failures
within intervals make it need a search of its own. The shape of a *plain* sample, with no late entry and no
intervals, comes from Halley's method. Any other gets a bracketed search in the log shape. The `cause` is a
status code that says why there is no MLE.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.weibull.power_sums import LikelihoodGivenShape
from weibull_jax.families.weibull.sample import Sample
from weibull_jax.families.weibull.space import WeibullSpace
from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.status import Cause, Codes, cause_if, has_value, worst
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.checks import by_precision
from weibull_jax.numerics.derivatives import derivative, with_slope
from weibull_jax.numerics.pytrees import Mask, Real, Whole, static
from weibull_jax.numerics.roots import find_root, implicit_root

_MAX_HALLEY_STEPS = 60


class WeibullMaximum(Likelihood):
    """A sample with its MLE. `WeibullLikelihood` adds what the methods need."""

    maximum: WeibullPoint
    sample: Sample
    known_shape: bool = static()

    @classmethod
    def of(cls, sample: Sample, known_shape: Real = None) -> Self:
        cause = worst(
            cause_if(~jnp.asarray(sample.exposed), Cause.NO_SURVIVAL),
            cause_if(sample.failures == 0, Cause.NO_FAILURES),
            cause_if(jnp.isnan(sample.exact_sum + sample.log_age), Cause.BAD_DATA),
        )
        if known_shape is None:
            cause = worst(cause, cause_if(sample.failure_lead == 0, Cause.RISES_AT_LARGE_SHAPE))
            search = _halley if sample.is_plain else _secant
            shape, trouble = search(sample, has_value(cause))
            cause = worst(cause, trouble)
            shape = jnp.where(has_value(cause), shape, 1.0)
        else:
            shape = jnp.asarray(known_shape, sample.log_age.dtype)
            cause = worst(cause, cause_if(~(shape > 0), Cause.BAD_DATA))
        given_shape = LikelihoodGivenShape.of(sample, shape)
        intercept = best_intercept(given_shape)
        return cls(
            given_shape.at(intercept),
            given_shape.log_likelihood(intercept),
            cause,
            sample,
            known_shape is not None,
        )

    @property
    def space(self) -> ParameterSpace:
        return WeibullSpace.knowing(("shape",) * self.known_shape)

    @property
    def failures(self) -> Real:
        return self.sample.failures

    @property
    def bad_data(self) -> Codes:
        return cause_if(self.cause == Cause.BAD_DATA, Cause.BAD_DATA)


def best_intercept(given_shape: LikelihoodGivenShape) -> Real:
    """Return the intercept that maximises the likelihood at one shape."""
    failures = (
        given_shape.exact if given_shape.weights is None else given_shape.exact + given_shape.weights.sum()
    )
    intercept = jnp.log(
        jnp.where(failures > 0, failures, 0.5)
        / jnp.where(given_shape.exposure > 0, given_shape.exposure, 1.0)
    )
    if given_shape.weights is None:
        return intercept
    start, slope = jax.lax.stop_gradient(intercept), derivative(given_shape.log_likelihood)
    return start + find_root(lambda x: -jnp.arcsinh(slope(start + x) / (failures + 1)), reach=300.0)[0]


def profile(sample: Sample, shape: Real, log_shape: Real = None) -> Real:
    """Return the log-likelihood at the best intercept for a shape."""
    given_shape = LikelihoodGivenShape.of(sample, shape, log_shape)
    return given_shape.log_likelihood(best_intercept(given_shape))


class _Halley(NamedTuple):
    shape: Real
    low: Real
    high: Real
    steps: Whole
    converged: Mask


def _halley(sample: Sample, exists: Mask) -> tuple[Real, Codes]:
    """Maximise the profile of a plain sample. It is concave in the shape, so a bracket keeps steps safe."""
    score = derivative(lambda shape: profile(sample, shape))

    def solve(_: Any, start: Real) -> tuple[Real, Mask]:
        def step(state: _Halley) -> _Halley:
            shape, low, high, count, _ = state
            # Times the shape, the score is nearly linear far from the root too.
            (value, slope), (_, second_derivative) = with_slope(
                lambda k: with_slope(lambda k: k * score(k), k), shape
            )
            low, high = jnp.where(value > 0, shape, low), jnp.where(value > 0, high, shape)
            newton = -value / slope
            move = newton / jnp.clip(1 + 0.5 * newton * second_derivative / slope, 0.5, 2.0)
            done = jnp.abs(move) < by_precision(1e-4, 1e-2) * shape  # the error left is its cube
            safe = (shape + move > jnp.maximum(low, 0.1 * shape)) & (
                shape + move < jnp.minimum(high, 10 * shape)
            )
            fallback = jnp.sqrt(jnp.maximum(low, 0.01 * shape) * jnp.minimum(high, 100 * shape))
            return _Halley(jnp.where(safe | done, shape + move, fallback), low, high, count + 1, done)

        begin = _Halley(start, jnp.zeros_like(start), jnp.full_like(start, jnp.inf), np.int32(0), ~exists)
        end = jax.lax.while_loop(lambda s: ~s.converged & (s.steps < _MAX_HALLEY_STEPS), step, begin)
        return end.shape, end.converged

    shape, found = implicit_root(score, jax.lax.stop_gradient(_first_shape(sample, exists)), solve)
    return shape, cause_if(~found, Cause.NOT_CONVERGED)


def _first_shape(sample: Sample, exists: Mask) -> Real:
    """Guess the shape: from the spread of a complete sample, or from how early the failures came."""
    y, weight = sample.survived.end, sample.survived.weight
    units = y.size if weight is None else weight.sum()
    mean = sample.exact_sum / sample.exact
    variance = (y * y if weight is None else weight * y * y).sum() / units - mean**2
    # The standard deviation of the log lifetime is pi / sqrt(6) = 1.2825 over the shape.
    guess = jnp.where(
        sample.exact == units, 1.2825 * jax.lax.rsqrt(variance), -(1 + sample.exact / units / 2) / mean
    )
    return jnp.where(exists & (guess > 0) & (guess < jnp.inf), guess, 1.0)


def _secant(sample: Sample, exists: Mask) -> tuple[Real, Codes]:
    """Maximise the profile under late entry or intervals, where the best shape can be 0."""
    failures = jnp.maximum(sample.failures, 1.0)
    start = jax.lax.stop_gradient(jnp.where(exists, jnp.log(-failures / sample.failure_lead), 0.0))
    start = jnp.minimum(start, jax.lax.stop_gradient(-jnp.log(_breadth(sample))) + 2)

    def fall(x: Real) -> Real:
        given_shape, change = with_slope(lambda a: LikelihoodGivenShape.of(sample, jnp.exp(a), a), start + x)
        # The intercept is at its best, so its own change adds nothing.
        intercept = best_intercept(given_shape)
        slope = jax.jvp(lambda s: s.log_likelihood(intercept), (given_shape,), (change,))[1]
        # Where the profile has flattened into rounding noise, only a clear slope counts as a rise.
        return jnp.where(exists, by_precision(1e-14, 1e-6) - slope / failures, x)

    x, found = find_root(fall, reach=by_precision(40.0, 12.0))
    # At such a shape, t^shape is the same at every age in the data.
    vanishing = jnp.exp(start + x) * _breadth(sample) < by_precision(1e-6, 1e-3)
    return jnp.exp(start + x), worst(
        cause_if(~found, Cause.NOT_CONVERGED), cause_if(vanishing, Cause.RISES_AT_SMALL_SHAPE)
    )


def _breadth(sample: Sample) -> Real:
    """Return the range of log time that the data cover."""
    breadth: Real = 1e-300
    for spans in (sample.survived, sample.failed_within):
        if spans is not None:
            length = 0.0 if spans.length is None else jnp.where(spans.length < jnp.inf, spans.length, 0.0)
            breadth = jnp.maximum(breadth, jnp.maximum(spans.end, length - spans.end).max())
    return breadth
