"""Counter-based random numbers: SplitMix64 (Steele, Lea and Flood, OOPSLA 2014), which passes BigCrush.

Number j of a stream depends on the stream and j alone. It costs a fraction of JAX's own generator.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.numerics.elementary import fast_log
from weibull_jax.numerics.pytrees import Module, Real, Whole

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio: the step between states


def _mix(z: Whole) -> Whole:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


class Stream(Module):
    """A sequence of random numbers. Reading it changes nothing, so each use takes a `child` of its own."""

    state: Whole

    @classmethod
    def from_key(cls, key: Any) -> "Stream":
        """Start from a JAX key."""
        try:
            words = jax.random.key_data(key)
        except (TypeError, ValueError):
            raise InputError(f"key must be a JAX key, such as jax.random.key(0), not {key!r}.") from None
        if words.ndim != 1:
            raise InputError("key must be a single JAX key. Use jax.vmap for a batch of keys.")
        words = words.astype(jnp.uint64)
        return cls(_mix((words[-2] << np.uint64(32) | words[-1]) + _GOLDEN))

    @classmethod
    def from_seed(cls, seed: int) -> "Stream":
        """Start where `jax.random.key(seed)` does, on the host."""
        return cls(_mix(np.array([seed], np.uint64) + _GOLDEN).reshape(()))

    def child(self, index: Any) -> "Stream":
        """Return the stream that this one's number `index` seeds."""
        return Stream(self._bits(index))

    def uniform(self, size: int) -> Real:
        """Return the first numbers, strictly between 0 and 1, in the precision in use."""
        dtype = jnp.result_type(float)
        with jax.enable_x64(True):
            return self._uniform(size).astype(dtype)

    def exponential(self, size: int) -> Real:
        """Return minus the logs of the first numbers. Single precision gets the same values, rounded."""
        if jnp.result_type(float) == jnp.float64:
            return -fast_log(self._uniform(size))
        with jax.enable_x64(True):
            u = self._uniform(size)
            u, rest = u.astype(jnp.float32), (1 - u).astype(jnp.float32)
        return -jnp.where(u < 0.5, jnp.log(u), jnp.log1p(-rest))

    def key(self) -> jax.Array:
        """Return a JAX key, for the distributions that JAX draws."""
        words = jax.lax.bitcast_convert_type(self.state, jnp.uint32)
        return jax.random.wrap_key_data(words, impl="threefry2x32")

    def _uniform(self, size: int) -> Real:
        bits = self._bits(jnp.arange(size, dtype=jnp.uint64))
        # 52 random bits under the exponent of 1.0 make a float in [1, 2). Half a step then keeps it off 0.
        one_to_two = (bits >> np.uint64(12)) | np.uint64(0x3FF0000000000000)
        return jax.lax.bitcast_convert_type(one_to_two, jnp.float64) - (1 - 2.0**-53)

    def _bits(self, index: Any) -> Whole:
        with jax.enable_x64(True):
            return _mix(self.state + (jnp.asarray(index, jnp.uint64) + np.uint64(1)) * _GOLDEN)
