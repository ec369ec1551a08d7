"""True parameters drawn from a prior, so that derivatives in its hyperparameters are unbiased."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri

from weibull_jax.errors import InputError
from weibull_jax.families.base import BaseFamily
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
from weibull_jax.model.priors import Independent
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.pytrees import Real
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.design import Cell
from weibull_jax.simulation.units import METHOD_STREAM

_DRAWN = (Gamma, InverseGamma, GumbelII, LogNormal, Uniform, Normal, Beta)


def as_proper(prior: Any, name: str) -> Independent:
    if not isinstance(prior, Independent) or not prior.is_proper:
        raise InputError(
            f"{name} must be a proper prior such as Independent(shape=Gamma(4, 2), scale=LogNormal(0, 1)), "
            f"not {prior!r}."
        )
    return prior


def as_truths(prior: Any, family: BaseFamily) -> Independent:
    """Return a prior for some of the family's parameters. The others keep the design's values."""
    truths, space = as_proper(prior, "truths"), family.space()
    drawn = set(map(space.own_name, truths.names))
    family.space(tuple(set(space.names) - drawn)).check_prior(truths)
    if not truths.is_normalised({name: space.constraint(name) for name in drawn}):
        raise InputError(
            f"truths={truths!r} would draw values beyond the bounds of {family!r}. "
            "For a parameter with bounds, use Uniform, Beta or Normal."
        )
    return truths


def drawn_cell(cell: Cell, truths: Independent | None, stream: Stream) -> tuple[Cell, Real]:
    """Return the cell with a truth from the prior, and the log density of what does not move with it."""
    if truths is None:
        return cell, 0.0
    space, values, log_density = cell.family.space(), dict(cell.parameters), 0.0
    for name, distribution in truths.parts.items():
        own = name if name in space.names else "scale"  # theta or the rate stands in for it
        own_stream = stream.child(METHOD_STREAM + 1 + space.names.index(own))
        del values[own]
        values[name], more = _draw(distribution, space.constraint(own), own_stream)
        log_density += more
    return cell._with(parameters=cell.family.in_own_names(values)), log_density


def _draw(distribution: Distribution, bounds: Constraint, stream: Stream) -> tuple[Real, Real]:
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
        f"truths cannot be drawn from {distribution!r}, only from {', '.join(k.__name__ for k in _DRAWN)}. "
        "Use one of those, or average risk over designs that you draw yourself."
    )


def _log_gamma_draw(a: Real, stream: Stream) -> tuple[Real, Real]:
    """JAX's own draw has only a first derivative in a. This one moves with log a; a score does the rest."""
    fixed = jax.lax.stop_gradient(a)
    value = jax.random.loggamma(stream.key(), fixed) + jnp.log(a / fixed)
    return value, Gamma(a, 1.0).log_density(value)
