"""The incomplete gamma function in logs, accurate in both tails, with derivatives of every order.

JAX's own has no second derivative in the shape. Here the smaller tail is a fixed Gauss-Legendre sum,
which autodiff can follow:  x^a e^-x / Gamma(a)  times the integral of  exp(a u - x (e^u - 1)),
over u > 0 for the upper tail and u < 0 for the lower.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.elementary import expm1, log, log1p
from weibull_jax.numerics.pytrees import Real

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(28)
_DEPTH = 36.0  # the integrand is followed until its log has fallen this far
_BY_PARTS = 3  # steps of the lower tail's series, after which its integrand has one scale


def log_upper_gamma(a: Real, log_x: Real) -> Real:
    """Return log Q(a, x), the log survival of a gamma variable with shape a and scale 1."""
    x = jnp.exp(log_x)
    is_upper = x > jnp.maximum(a, 1.0)
    side, power = jnp.where(is_upper, 1.0, -1.0), jnp.where(is_upper, a, a + _BY_PARTS)
    reach = _reach(*jax.lax.stop_gradient((power, x, side)))
    u = (side * reach)[..., None] * floats(0.5 * (_NODES + 1))
    terms = floats(0.5 * _WEIGHTS) * jnp.exp(power[..., None] * u - x[..., None] * expm1(u))
    integral = reach * terms.sum(-1)
    series = integral
    for step in reversed(range(_BY_PARTS)):
        series = (1 + jnp.where(is_upper, 0.0, x) * series) / (a + step)
    tail = a * log_x - x - gammaln(a) + log(jnp.where(is_upper, integral, series))
    return jnp.where(is_upper, tail, log1p(-jnp.exp(jnp.where(is_upper, -1.0, tail))))


def _reach(power: Real, x: Real, side: Real) -> Real:
    """Return about the distance at which the integrand's log has fallen by `_DEPTH`."""
    slope = jnp.abs(x - power)
    reach = 2 * _DEPTH / (slope + jnp.sqrt(slope**2 + 2 * _DEPTH * x))  # exact if it were a parabola
    for _ in range(3):
        rise = expm1(side * reach)
        reach -= (x * rise - side * power * reach - _DEPTH) / (side * (x * (rise + 1) - power))
        reach = jnp.where(side > 0, jnp.minimum(reach, log1p((_DEPTH + power * reach) / x)), reach)
    return reach
