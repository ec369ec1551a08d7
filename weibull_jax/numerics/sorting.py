"""Sort many short samples side by side. XLA's own sort takes them one at a time, and ten times as long.

A *sorting network* compares and swaps fixed pairs of rows, whatever they hold. So each of its rounds is one
array operation over all the *lanes*, which are the samples of a batch. Other devices sort well
enough, so only a CPU uses it.
"""

from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.pytrees import Real, Whole

_LONGEST = 2048  # rows. Longer samples leave too few lanes to vectorise


def in_order(keys: tuple[Real, ...]) -> tuple[Real, ...]:
    """Return the arrays sorted by the first, and at its ties by the second."""
    return tuple(jax.lax.sort(keys, num_keys=len(keys)))


@jax.custom_batching.custom_vmap
def quickly_in_order(keys: tuple[Real, ...]) -> tuple[Real, ...]:
    """Do as `in_order` does, by a sorting network under `vmap`. It has no gradient."""
    return in_order(keys)


@quickly_in_order.def_vmap
def _over_lanes(lanes: int, batched: list[tuple[bool, ...]], keys: tuple[Real, ...]) -> tuple[Real, ...]:
    rows, all_batched = keys[0].shape[-1], (True,) * len(keys)
    keys = tuple(jnp.broadcast_to(key, (lanes, rows)) for key in keys)
    if not 1 < rows <= _LONGEST:
        return in_order(keys), all_batched

    def exchange(own: tuple[Real, ...], partners: Whole) -> tuple[tuple[Real, ...], None]:
        other = tuple(
            key.at[partners].get(mode="promise_in_bounds", wrap_negative_indices=False) for key in own
        )
        is_less = other[0] < own[0]
        if len(own) > 1:
            is_less |= (other[0] == own[0]) & (other[1] < own[1])
        swaps = is_less == (partners > np.arange(rows, dtype=np.int32))[:, None]
        return tuple(jnp.where(swaps, *pair) for pair in zip(other, own, strict=True)), None

    def by_network(keys: tuple[Real, ...]) -> tuple[Real, ...]:
        found, _ = jax.lax.scan(exchange, tuple(key.T for key in keys), _network(rows))
        return tuple(key.T for key in found)

    return jax.lax.platform_dependent(keys, cpu=by_network, default=in_order), all_batched


@lru_cache(maxsize=64)
def _network(rows: int) -> np.ndarray:
    """Return each row's partner in each round of a bitonic sort (Batcher, 1968), or itself if it has none."""
    index, rounds = np.arange(rows, dtype=np.int32), []
    for merge in range(1, (rows - 1).bit_length() + 1):
        rounds += [index ^ (2**merge - 1), *(index ^ 2**bit for bit in reversed(range(merge - 1)))]
    return np.where(np.array(rounds) < rows, rounds, index)
