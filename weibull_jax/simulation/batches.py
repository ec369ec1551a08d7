"""How many replications run side by side, and how to run only those that need it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.numerics.node import Real

_CPU_CACHE = 2**17  # numbers: a CPU is fastest when a batch stays in its cache
_CPU_MEMORY = 2**22  # but wants a few lanes to vectorise, while they fit in this
_ASSUMED_DEVICE_BYTES = 8 * 2**30


def batch_size(footprint: int, backend: str, memory: int | None = None) -> int:
    """Return a power of two, for replications that each hold `footprint` numbers.

    An accelerator wants all the lanes that a small share of its `memory`, in bytes, can hold.
    """
    if backend == "cpu":
        size = max(min(_CPU_CACHE // footprint, 256), min(_CPU_MEMORY // footprint, 16))
    else:
        size = min((memory or _ASSUMED_DEVICE_BYTES) // (128 * footprint), 2**20)
    return 1 << max(size, 1).bit_length() - 1


def where_needed(f: Callable[[Any], Any], inputs: Any, needed: Real, size: int) -> Any:
    """Apply f to the needed lanes, `size` at a time. The other lanes of the result are 0.

    Lanes run along the first axis of `inputs`, and the last axis of what f returns.
    """
    lanes = needed.size
    size = min(size, lanes)
    order = jnp.nonzero(needed, size=lanes, fill_value=lanes)[0]
    first = order[0]
    traced = jax.jit(f)  # so that asking for its shapes costs no second trace

    def take(index: Real) -> Any:
        return jax.tree.map(lambda leaf: leaf[jnp.where(index < lanes, index, first)], inputs)

    def step(turn: Real, results: Any) -> Any:
        index = jax.lax.dynamic_slice_in_dim(order, turn * size, size)
        return jax.tree.map(
            lambda whole, part: whole.at[..., index].set(part, mode="drop"), results, traced(take(index))
        )

    shapes = traced.eval_shape(take(order[:size]))
    empty = jax.tree.map(lambda part: jnp.zeros((*part.shape[:-1], lanes), part.dtype), shapes)
    return jax.lax.fori_loop(0, -(-needed.sum() // size), step, empty)
