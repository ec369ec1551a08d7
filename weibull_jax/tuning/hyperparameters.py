"""The priors among which `elicit` searches, in coordinates z that may take any real value.

They all have the same kinds of distribution as the user's *template*. The usual distributions move by a
location and a spread (`LocationSpread`), and any other by its own numbers (`OwnNumbers`).
`HyperparameterSpace` joins the coordinates of those that are not fixed.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from weibull_jax.model.distributions import Distribution, Gamma, GumbelII, InverseGamma, LogNormal, Uniform
from weibull_jax.model.priors import Independent
from weibull_jax.numerics.checks import one_of
from weibull_jax.numerics.pytrees import Real

_LOG_SPREAD_REACH = math.log(300.0)
_NEWTON_STEPS, _LONGEST_STEP = 30, 2.0


class HyperparameterSpace:
    """The free distributions' coordinates, end to end."""

    def __init__(self, template: Independent, fixed: Any) -> None:
        given = template.names
        held = {one_of(name, "fixed", given) for name in ([fixed] if isinstance(fixed, str) else fixed)}
        self.template = template
        free = [name for name in given if name not in held and jax.tree.leaves(getattr(template, name))]
        self.transforms = {name: _transform_of(getattr(template, name)) for name in free}
        origins = {name: transform.origin for name, transform in self.transforms.items()}
        self.origin = np.concatenate([np.zeros(0), *origins.values()])
        ends = np.cumsum([len(origin) for origin in origins.values()])
        self.slices = {
            name: slice(end - len(origins[name]), end) for name, end in zip(origins, ends, strict=True)
        }

    def prior(self, z: Real) -> Independent:
        return self.template.with_parts(
            {name: self.transforms[name].at(z[part]) for name, part in self.slices.items()}
        )

    def plain(self, z: np.ndarray) -> Independent:
        return jax.tree.map(lambda x: np.asarray(x) if np.ndim(x) else float(x), self.prior(z))

    def holds(self, z: np.ndarray) -> bool:
        """Say whether the point is a prior that its distributions' own checks accept."""
        prior = self.plain(z)
        return all(_is_valid(getattr(prior, name)) for name in self.transforms)

    def scattered(self, log_times: Sequence[float], count: int) -> np.ndarray:
        """Return points to start from, about the template and about the times that the expert named."""
        random = np.random.default_rng(0)
        z = self.origin + random.normal(size=(count, self.origin.size))
        half, locations = count // 2, {}
        for name, part in self.slices.items():
            if isinstance(self.transforms[name], LocationSpread):
                z[:half, part][:, 1:] = random.normal(-0.7, 0.8, (half, part.stop - part.start - 1))
        for name, part in self.slices.items():
            if name == "shape":
                locations[name] = random.normal(0.5, 0.8, half)
            elif len(log_times):
                locations[name] = random.choice(log_times, half) + random.normal(0.5, 1.0, half)
                if name != "scale" and "shape" in locations:
                    # The log of theta is the shape times the log of the scale.
                    locations[name] *= np.exp(locations["shape"])
                locations[name] *= -1 if name == "rate" else 1
            else:
                continue
            z[:half, part] = self.transforms[name].moved(z[:half, part], locations[name])
        return z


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
            [x > 0 and not _is_valid(self.unravel(flat.at[i].set(-x))) for i, x in enumerate(flat.tolist())]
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


def _transform_of(like: Distribution) -> LocationSpread | OwnNumbers:
    return LocationSpread(like) if type(like) in LocationSpread.kinds else OwnNumbers(like)


def _is_valid(distribution: Distribution) -> bool:
    """Say whether a distribution passes its own checks, if it has any, and has a density in its bulk."""
    distribution = jax.tree.map(jnp.asarray, distribution)
    try:
        getattr(copy.copy(distribution), "__post_init__", lambda: None)()
    except ValueError:
        return False
    location, spread = distribution.bulk()
    return bool(spread > 0 and jnp.isfinite(distribution.log_density(location)))
