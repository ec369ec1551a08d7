"""Elementary functions in forms that are faster or more accurate than JAX's own.

On a CPU, XLA calls the C library for each float64 logarithm, which stops a loop from being vectorised. The
logarithms here are plain arithmetic on a CPU, and JAX's own on any other device. Other functions avoid a
cancellation, or a NaN in a derivative.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce, wraps
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.scipy.special import gammaln

from weibull_jax.numerics.pytrees import Real, Whole

T = TypeVar("T")
Function = Callable[[Real], Real]
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_TWO_TO_52_BITS = int(np.float64(2.0**52).view(np.int64))


def _log_near(x: Real, excess: Real) -> Real:
    """Return log(x). `excess`, if given, is x - 1 with all its digits, and is used where x is near 1.

    The bits of x are split so that x = mantissa 2^exponent, with a mantissa from sqrt(1/2) to sqrt(2).
    """
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    biased = jax.lax.shift_right_logical(bits - _ROOT_HALF_BITS + (1023 << 52), jnp.int64(52))
    mantissa = jax.lax.bitcast_convert_type(bits - ((biased - 1023) << 52), jnp.float64)
    exponent = jax.lax.bitcast_convert_type(biased | _TWO_TO_52_BITS, jnp.float64) - (2.0**52 + 1023)
    excess = mantissa - 1 if excess is None else jnp.where(exponent == 0, excess, mantissa - 1)
    s = excess / (mantissa + 1)  # log(mantissa) = 2 atanh(s), with |s| < 0.172
    square = s * s
    series: Real = 2 / 19
    for order in range(17, 0, -2):
        series = series * square + 2 / order
    return exponent * math.log(2) + s * series


def _with_edges(x: Real, value: Real) -> Real:
    """Return `value`, which is log(x), corrected where x is 0, negative, infinite or NaN."""
    # Added, not selected: the compiler would turn a choice into a branch, which does not vectorise.
    return value + jnp.where(
        x > 0, jnp.where(x < jnp.inf, 0.0, jnp.inf), jnp.where(x == 0, -jnp.inf, jnp.nan)
    )


def _elementary(
    slope: Callable[[Real, Real], Real], elsewhere: Function | None = None
) -> Callable[[Function], Function]:
    """Make a function one operation of JAX's, whose derivative at x, times a change, is `slope(change, x)`.

    Its dozens of steps are then traced once, at the end, and not again by each `vmap` and each derivative.
    A formula that helps only a CPU names the function to use `elsewhere`.
    """

    def decorate(formula: Function) -> Function:
        operation = Primitive(f"smooth_{formula.__name__.strip('_')}")
        operation.def_impl(jax.jit(operation.bind))
        operation.def_abstract_eval(lambda x: x.update(weak_type=False))
        ad.defjvp(operation, slope)
        batching.defvectorized(operation)
        for platform, function in (("cpu", formula), (None, elsewhere or formula)):
            mlir.register_lowering(operation, mlir.lower_fun(function, multiple_results=False), platform)
        return wraps(formula)(lambda x: operation.bind(jnp.asarray(x, jnp.result_type(x, float))))

    return decorate


@_elementary(lambda change, x: change / x, jnp.log)
def fast_log(x: Real) -> Real:
    """Return log(x), for an x that is known to be finite, normal and positive."""
    return _log_near(x, None) if x.dtype == jnp.float64 else jnp.log(x)


@_elementary(lambda change, x: change / x, jnp.log)
def log(x: Real) -> Real:
    """Return log(x) for any x."""
    return _with_edges(x, _log_near(x, None)) if x.dtype == jnp.float64 else jnp.log(x)


@_elementary(lambda change, x: change / (1 + x), jnp.log1p)
def log1p(x: Real) -> Real:
    return _with_edges(1 + x, _log_near(1 + x, x)) if x.dtype == jnp.float64 else jnp.log1p(x)


@_elementary(lambda change, x: change * jnp.exp(x), jnp.expm1)
def expm1(x: Real) -> Real:
    """Return exp(x) - 1, in a form that vectorises."""
    small = jnp.abs(x) < 0.05
    return jnp.where(small, x + _remainder_series(x), jnp.exp(x) - 1)


@_elementary(lambda change, z: change * jax.lax.logistic(z))
def softplus(z: Real) -> Real:
    """Return log(1 + exp(z))."""
    return jnp.maximum(z, 0.0) + log1p(jnp.exp(-jnp.abs(z)))


def _log_complement(z: Real) -> Real:
    return jnp.where(z > -0.7, jnp.log(-jnp.expm1(z)), jnp.log1p(-jnp.exp(z)))


@_elementary(lambda change, z: change * (jnp.exp(z) / expm1(z)), _log_complement)
def log_complement(z: Real) -> Real:
    """Return log(1 - exp(z)), with all its digits at both extremes."""
    if z.dtype != jnp.float64:
        return _log_complement(z)
    return _with_edges(rest := -expm1(z), _log_near(rest, -jnp.exp(z)))


def power(x: Real, y: Real) -> Real:
    """Return x^y for x >= 0, by `log`. At 0 its derivatives are 0."""
    at_zero = jnp.where(y > 0, 0.0, jnp.where(y == 0, 1.0, jnp.inf))
    return jnp.where(x == 0, at_zero, jnp.exp(y * log(jnp.where(x == 0, 1.0, x))))


@_elementary(lambda change, x: change, lambda x: x)
def _stored(x: Real) -> Real:
    # XLA never repeats a division, and JAX 0.10 drops an `optimization_barrier` too early.
    return x / jnp.where(jnp.isnan(x), 2, jnp.ones_like(x))


def computed_once(tree: T) -> T:
    """Return `tree`, whose arrays a CPU must then store.

    It would otherwise compute each again within every loop that reads it, unvectorised if the loop is larger.
    """
    return jax.tree.map(lambda x: _stored(x) > 0 if jnp.result_type(x) == np.bool_ else _stored(x), tree)


def heaviest(weights: Real) -> Whole:
    """Return `argmax` along the last axis, in steps that vectorise. With a NaN, it is the last place."""
    places = np.arange(weights.shape[-1], dtype=np.int32)
    return jnp.where(weights == weights.max(-1, keepdims=True), places, places[-1]).min(-1)


def guarded_exp(x: Real) -> Real:
    """Return exp(x). An element that leaves floating point, and goes unused, puts no NaN in a gradient."""
    limits = jnp.finfo(jnp.result_type(x, float))
    held = (x > math.log(limits.tiny)) & (x < math.log(limits.max))
    return jnp.exp(jnp.where(held, x, jax.lax.stop_gradient(x)))


def exp_remainder(x: Real) -> Real:
    """Return exp(x) - 1 - x, without cancellation at small x."""
    small = jnp.abs(x) < 0.05
    return jnp.where(small, _remainder_series(jnp.where(small, x, 0.0)), jnp.exp(x) - 1 - x)


def _remainder_series(x: Real) -> Real:
    """Return the Taylor series of exp(x) - 1 - x, for |x| below 0.05."""
    series: Real = 1.0
    for k in range(9, 2, -1):
        series = 1 + x * (1 / k) * series
    return 0.5 * x * x * series


def log_failure_probability(log_hazard: Real) -> Real:
    """Return log(1 - exp(-H)) from log H, with finite derivatives at both extremes."""
    # Below log H = -30 the result is log H itself, and above 6 it is 0, to within rounding.
    hazard = jnp.exp(jnp.clip(log_hazard, -30.0, 6.0))
    return jnp.log(-jnp.expm1(-hazard)) + jnp.minimum(log_hazard + 30.0, 0.0)


def log_gamma_ratio(x: Real, step: Real) -> Real:
    """Return log(Gamma(x + step) / (Gamma(x) x^step)), without cancellation at large x."""
    large = jnp.minimum(x, x + step) > 30
    a, b = jnp.where(large, x, 31.0), jnp.where(large, step, 0.0)

    def correction(z: Real) -> Real:
        return (1 / 12 - (1 / 360 - (1 / 1260 - 1 / (1680 * z * z)) / (z * z)) / (z * z)) / z

    stirling = (a + b - 0.5) * jnp.log1p(b / a) - b + correction(a + b) - correction(a)
    return jnp.where(large, stirling, gammaln(x + step) - gammaln(x) - step * jnp.log(x))


def log_sum(logs: Sequence[Real]) -> Real:
    """Return the log of the sum of a few numbers, from their logs. Some of the numbers may be 0."""
    top = jax.lax.stop_gradient(reduce(jnp.maximum, logs))
    top = jnp.where(jnp.isfinite(top), top, 0.0)
    return top + log(sum(jnp.exp(each - top) for each in logs))
