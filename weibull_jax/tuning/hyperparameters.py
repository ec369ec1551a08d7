"""The priors that share a template's distributions, in coordinates that any real numbers may take."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from weibull_jax.model.priors import Independent
from weibull_jax.numerics.checks import one_of
from weibull_jax.numerics.pytrees import Real
from weibull_jax.tuning.transforms import LocationSpread, is_valid, transform_of


class HyperparameterSpace:
    """The free distributions' coordinates, end to end."""

    def __init__(self, template: Independent, fixed: Any) -> None:
        given = template.names
        held = {one_of(name, "fixed", given) for name in ([fixed] if isinstance(fixed, str) else fixed)}
        self.template = template
        free = [name for name in given if name not in held and jax.tree.leaves(getattr(template, name))]
        self.transforms = {name: transform_of(getattr(template, name)) for name in free}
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
        return all(is_valid(getattr(prior, name)) for name in self.transforms)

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
                    locations[name] *= np.exp(locations["shape"])
                locations[name] *= -1 if name == "rate" else 1
            else:
                continue
            z[:half, part] = self.transforms[name].moved(z[:half, part], locations[name])
        return z
