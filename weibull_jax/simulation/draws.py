"""Draws from a distribution, for a true parameter or a covariate, with unbiased derivatives.

Most draws invert the distribution function at a uniform number, so they move smoothly with the
hyperparameters and can simply be differentiated. A gamma draw cannot be made that way. It comes with its log
density, whose derivative (the *score*) the caller must add to a gradient.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri

from weibull_jax.errors import InputError
from weibull_jax.model.distributions import (
    Beta,
    Distribution,
    Gamma,
    GumbelII,
    InverseGamma,
    LogNormal,
    Normal,
    Uniform,
)
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.pytrees import Real
from weibull_jax.numerics.streams import Stream

_DRAWN = (Gamma, InverseGamma, GumbelII, LogNormal, Uniform, Normal, Beta)


def drawn(distribution: Distribution, bounds: Constraint, stream: Stream) -> tuple[Real, Real]:
    """Return one draw, and the log density that gives its score, or 0. Only a Normal is cut to `bounds`."""
    u = stream.uniform(1)[0]
    # A subclass with a density of its own must not be drawn as its parent.
    known = any(type(distribution).log_density is kind.log_density for kind in _DRAWN)
    match distribution if known else None:
        case LogNormal(mu, sigma):
            return jnp.exp(mu + sigma * ndtri(u)), 0.0
        case Normal(mu, sigma):
            low = 0.0 if bounds.low is None else ndtr((bounds.low - mu) / sigma)
            high = 1.0 if bounds.high is None else ndtr((bounds.high - mu) / sigma)
            return mu + sigma * ndtri(low + (high - low) * u), 0.0
        case Uniform(low, high):
            return low + (high - low) * u, 0.0
        case GumbelII(b):
            return b / -jnp.log(u), 0.0
        case Gamma(a, rate):
            value, log_density = _log_gamma_draw(a, stream)
            return jnp.exp(value) / rate, log_density
        case InverseGamma(a, b):
            value, log_density = _log_gamma_draw(a, stream)
            return b * jnp.exp(-value), log_density
        case Beta(a, b):
            (first, own), (second, other) = (
                _log_gamma_draw(a, stream.child(0)),
                _log_gamma_draw(b, stream.child(1)),
            )
            return jax.nn.sigmoid(first - second), own + other
    raise InputError(
        f"values cannot be drawn from {distribution!r}, only from {', '.join(k.__name__ for k in _DRAWN)}. "
        "Use one of those, or average risk over designs that you draw yourself."
    )


def _log_gamma_draw(a: Real, stream: Stream) -> tuple[Real, Real]:
    """Return the log of a Gamma(a, 1) draw, and its log density.

    JAX's own draw has only a first derivative in a. This one is held at its multiple of a, which follows the
    mean, and the score accounts for the change of shape.
    """
    fixed = jax.lax.stop_gradient(a)
    value = jax.random.loggamma(stream.key(), fixed) + jnp.log(a / fixed)
    return value, Gamma(a, 1.0).log_density(value)
