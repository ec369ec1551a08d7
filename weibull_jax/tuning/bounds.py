"""Named parameters with bounds, and the free coordinates in which an optimiser moves them."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError, suggestion
from weibull_jax.numerics.checks import is_traced, real
from weibull_jax.numerics.node import Real

Values = dict[str, Real]


class Space:
    """A parameter with one bound moves by the log of its distance from it, and one with two by its logit."""

    def __init__(self, start: Mapping[str, Real], bounds: Mapping[str, Any] | None) -> None:
        if not isinstance(start, Mapping) or not start:
            raise InputError(f'start must name each parameter, such as {{"c": 0.5}}, not {start!r}.')
        if is_traced(dict(start)):
            raise InputError("tune compiles its own loop, so it cannot run under jit, vmap or grad.")
        bounds = {} if bounds is None else bounds
        if not isinstance(bounds, Mapping):
            raise InputError(f'bounds must be given by name, such as {{"rate": "positive"}}, not {bounds!r}.')
        for name in bounds.keys() - start.keys():
            raise InputError(f"bounds names {name!r}, which start does not. {suggestion(str(name), start)}")
        self.limits = {name: _limits(name, bounds.get(name, (None, None))) for name in start}
        self.origin = {name: self._free(name, value) for name, value in start.items()}

    def values(self, free: Values) -> Values:
        return {name: _bounded(free[name], *limits) for name, limits in self.limits.items()}

    def plain(self, free: Values) -> Values:
        """Return the values as Python numbers and NumPy arrays."""
        return {name: np.asarray(x) if x.ndim else float(x) for name, x in self.values(free).items()}

    def _free(self, name: str, value: Real) -> Real:
        x, (low, high) = np.asarray(real(value, f"the start of {name}"), np.float64), self.limits[name]
        if not np.all((x > low) & (x < high)):
            raise InputError(
                f"{name} must start strictly between its bounds, {low} and {high}, not at {value}."
            )
        if math.isinf(low) and math.isinf(high):
            return x
        above, below = (np.log(gap) if np.isfinite(gap).all() else 0.0 for gap in (x - low, high - x))
        return np.asarray(above - below)


def _bounded(z: Real, low: float, high: float) -> Real:
    if math.isfinite(low):
        return low + ((high - low) * jax.nn.sigmoid(z) if math.isfinite(high) else jnp.exp(z))
    return high - jnp.exp(-z) if math.isfinite(high) else jnp.asarray(z)


def _limits(name: str, bound: Any) -> tuple[float, float]:
    try:
        low, high = (0.0, None) if isinstance(bound, str) and bound == "positive" else bound
        return -math.inf if low is None else float(low), math.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise InputError(
            f'the bounds of {name} must be "positive" or (low, high), with None for no bound, not {bound!r}.'
        ) from None
