"""True parameters drawn from a prior, so that derivatives in its hyperparameters are unbiased."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from weibull_jax.errors import InputError
from weibull_jax.model.distributions import Distribution, Gamma, GumbelII, InverseGamma, LogNormal, Uniform
from weibull_jax.model.priors import Independent
from weibull_jax.numerics.node import Real
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.design import Cell
from weibull_jax.simulation.units import METHOD_STREAM

_SHAPE_STREAM, _SCALE_STREAM = METHOD_STREAM + 1, METHOD_STREAM + 2
_DRAWN = (Gamma, InverseGamma, GumbelII, LogNormal, Uniform)


def as_proper(prior: Any, name: str) -> Independent:
    if not isinstance(prior, Independent):
        raise InputError(
            f"{name} must be a proper prior such as Independent(shape=Gamma(4, 2), scale=LogNormal(0, 1)), "
            f"not {prior!r}."
        )
    return prior


def drawn_cell(cell: Cell, truths: Independent | None, stream: Stream) -> tuple[Cell, Real]:
    """Return the cell with a truth from the prior, and the log density of what does not move with it."""
    if truths is None:
        return cell, 0.0
    shape, log_density = cell.shape, 0.0
    if truths.shape is not None:
        log_shape, log_density = _log_draw(truths.shape, stream.child(_SHAPE_STREAM))
        shape = jnp.exp(log_shape)
    log_value, more = _log_draw(truths._second, stream.child(_SCALE_STREAM))
    scale = jnp.exp(log_value / shape if truths.is_in_theta else log_value)
    return cell._with(shape=shape, scale=scale), log_density + more


def _log_draw(distribution: Distribution, stream: Stream) -> tuple[Real, Real]:
    u = stream.uniform(1)[0]
    # A subclass with a density of its own must not be drawn as its parent.
    known = any(type(distribution).log_density is kind.log_density for kind in _DRAWN)
    match distribution if known else None:
        case LogNormal(mu, sigma):
            return mu + sigma * ndtri(u), 0.0
        case Uniform(low, high):
            return jnp.log(low + (high - low) * u), 0.0
        case GumbelII(b):
            return jnp.log(b / -jnp.log(u)), 0.0
        case Gamma(a, rate):
            value, log_density = _log_gamma_draw(a, stream)
            return value - jnp.log(rate), log_density
        case InverseGamma(a, b):
            value, log_density = _log_gamma_draw(a, stream)
            return jnp.log(b) - value, log_density
    raise InputError(
        f"truths cannot be drawn from {distribution!r}, only from {', '.join(k.__name__ for k in _DRAWN)}. "
        "Use one of those, or average risk over designs that you draw yourself."
    )


def _log_gamma_draw(a: Real, stream: Stream) -> tuple[Real, Real]:
    """JAX's own draw has only a first derivative in a. This one moves with log a; a score does the rest."""
    fixed = jax.lax.stop_gradient(a)
    value = jax.random.loggamma(stream.key(), fixed) + jnp.log(a / fixed)
    return value, Gamma(a, 1.0).log_density(value)
