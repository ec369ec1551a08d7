"""Coordinates for one distribution's hyperparameters, which any real numbers may take."""

import copy
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from weibull_jax.model.distributions import Distribution, Gamma, GumbelII, InverseGamma, LogNormal, Uniform
from weibull_jax.numerics.pytrees import Real

_LOG_SPREAD_REACH = math.log(300.0)
_NEWTON_STEPS, _LONGEST_STEP = 30, 2.0


class LocationSpread:
    """A location on the log scale and, but for `GumbelII`, a log spread."""

    kinds = (Gamma, InverseGamma, GumbelII, LogNormal, Uniform)

    def __init__(self, like: Distribution) -> None:
        if isinstance(like, Uniform):
            low = max(like.low, 1e-3 * like.high)
            location, spread = 0.5 * math.log(low * like.high), 0.5 * math.log(like.high / low)
        else:
            location, spread = map(float, like.bulk())
        self.like = like
        self.origin = np.array([location] if isinstance(like, GumbelII) else [location, math.log(spread)])

    def at(self, z: Real) -> Distribution:
        like, middle = self.like, jnp.exp(z[0])
        if isinstance(like, GumbelII):
            return like._with(b=middle)
        spread = jnp.exp(jnp.clip(z[1], -_LOG_SPREAD_REACH, _LOG_SPREAD_REACH))
        match like:
            case Gamma():
                return like._with(a=spread**-2, rate=spread**-2 / middle)
            case InverseGamma():
                return like._with(a=spread**-2, b=spread**-2 * middle)
            case LogNormal():
                return like._with(mu=z[0], sigma=spread)
        return like._with(low=middle * jnp.exp(-spread), high=middle * jnp.exp(spread))

    def moved(self, points: np.ndarray, locations: np.ndarray) -> np.ndarray:
        """Return points near these, whose distributions have these typical values of log x."""
        return np.column_stack([locations, points[:, 1:]])


class OwnNumbers:
    """Any distribution's own numbers: the log of each that must be positive, and the asinh of the others."""

    def __init__(self, like: Distribution) -> None:
        flat, self.unravel = ravel_pytree(jax.tree.map(lambda leaf: jnp.asarray(leaf, float), like))
        self.positive = np.array(
            [x > 0 and not is_valid(self.unravel(flat.at[i].set(-x))) for i, x in enumerate(flat.tolist())]
        )
        self.origin = np.where(self.positive, np.log(np.where(self.positive, flat, 1.0)), np.arcsinh(flat))

    def at(self, z: Real) -> Distribution:
        return self.unravel(jnp.where(self.positive, jnp.exp(z), jnp.sinh(z)))

    def moved(self, points: np.ndarray, locations: np.ndarray) -> np.ndarray:
        """Return points near these, whose distributions have these typical values of log x."""

        def move(start: Real, location: Real) -> Real:
            def step(_: int, z: Real) -> Real:
                gap, slope = jax.value_and_grad(lambda z: self.at(z).bulk()[0] - location)(z)
                change = jnp.nan_to_num(gap * slope / (slope @ slope), posinf=0.0, neginf=0.0)
                return z - jnp.clip(change, -_LONGEST_STEP, _LONGEST_STEP)

            return jax.lax.fori_loop(0, _NEWTON_STEPS, step, start)

        return np.asarray(jax.vmap(move)(points, locations))


def transform_of(like: Distribution) -> LocationSpread | OwnNumbers:
    return LocationSpread(like) if type(like) in LocationSpread.kinds else OwnNumbers(like)


def is_valid(distribution: Distribution) -> bool:
    """Say whether a distribution passes its own checks, if it has any, and has a density in its bulk."""
    distribution = jax.tree.map(jnp.asarray, distribution)
    try:
        getattr(copy.copy(distribution), "__post_init__", lambda: None)()
    except ValueError:
        return False
    location, spread = distribution.bulk()
    return bool(spread > 0 and jnp.isfinite(distribution.log_density(location)))
