"""The priors that share a template's distributions, in coordinates that any real numbers may take."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.model.distributions import Distribution, Gamma, GumbelII, InverseGamma, LogNormal, Uniform
from weibull_jax.model.priors import Independent
from weibull_jax.numerics.checks import one_of
from weibull_jax.numerics.node import Real

_LOG_SPREAD_REACH = math.log(300.0)


class Family:
    """Each free distribution has a location on the log scale and, but for `GumbelII`, a log spread."""

    def __init__(self, template: Independent, fixed: Any) -> None:
        given = tuple(name for name in ("shape", "scale", "theta") if getattr(template, name) is not None)
        held = {one_of(name, "fixed", given) for name in ([fixed] if isinstance(fixed, str) else fixed)}
        self.template = template
        parts = {name: _coordinates(getattr(template, name)) for name in given if name not in held}
        self.origin = np.concatenate([np.zeros(0), *parts.values()])
        ends = np.cumsum([len(part) for part in parts.values()])
        self.slices = {
            name: slice(end - len(parts[name]), end) for name, end in zip(parts, ends, strict=True)
        }

    def prior(self, z: Real) -> Independent:
        changed = {name: _placed(getattr(self.template, name), z[part]) for name, part in self.slices.items()}
        return self.template._with(**changed)

    def plain(self, z: np.ndarray) -> Independent:
        return jax.tree.map(float, self.prior(z))

    def scattered(self, log_times: Sequence[float], count: int) -> np.ndarray:
        """Return points to start from, about the template and about the times that the expert named."""
        random = np.random.default_rng(0)
        z = self.origin + random.normal(size=(count, self.origin.size))
        half, shape = count // 2, self.slices.get("shape")
        for part in self.slices.values():
            z[:half, part][:, 1:] = random.normal(-0.7, 0.8, (half, part.stop - part.start - 1))
        if shape is not None:
            z[:half, shape.start] = random.normal(0.5, 0.8, half)
        for name, part in self.slices.items():
            if name != "shape" and len(log_times):
                z[:half, part.start] = random.choice(log_times, half) + random.normal(0.5, 1.0, half)
                if name == "theta" and shape is not None:
                    z[:half, part.start] *= np.exp(z[:half, shape.start])
        return z


def _coordinates(distribution: Distribution) -> np.ndarray:
    if isinstance(distribution, Uniform):
        low = max(distribution.low, 1e-3 * distribution.high)
        location, spread = 0.5 * math.log(low * distribution.high), 0.5 * math.log(distribution.high / low)
    else:
        location, spread = map(float, distribution.bulk())
    return np.array([location] if isinstance(distribution, GumbelII) else [location, math.log(spread)])


def _placed(like: Distribution, z: Real) -> Distribution:
    middle = jnp.exp(z[0])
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
