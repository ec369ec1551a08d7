"""Pick lanes out of a batch and put their results back, without moving the batch off its device.

This is *bookkeeping*: copying and counting, with no arithmetic of its own. Each such function is written
once, against the array library that is its first argument. A CPU's arrays are already in the host's memory,
so there NumPy runs it, and nothing compiles. On any other device JAX does, and the host reads only counts.
"""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, wraps
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.pytrees import Mask, Whole
from weibull_jax.runtime.lanes import Lanes, current_lanes, is_accelerated, using

T = TypeVar("T")
# Within `served`, where each lane was taken from: one array of indices for each level of narrowing.
_ORIGINS: ContextVar[tuple[Whole, ...]] = ContextVar("origins", default=())


def bookkeeping(function: Callable[..., T], overwrites: tuple[int, ...] = ()) -> Callable[..., T]:
    """Supply a function's first argument: `numpy` or `jax.numpy`. Its keywords must be plain constants."""
    keywords = inspect.getfullargspec(function).kwonlyargs
    compiled = jax.jit(partial(function, jnp), static_argnames=keywords, donate_argnums=overwrites)

    @wraps(function)
    def run(*arrays: Any, **constants: Any) -> T:
        if is_traced(arrays):
            return function(jnp, *arrays, **constants)
        if is_accelerated():
            with jax.ensure_compile_time_eval():  # the caller may be tracing something else meanwhile
                return compiled(*arrays, **constants)
        return function(np, *jax.tree.map(np.asarray, arrays), **constants)

    return run


def read(tree: T) -> T:
    """Bring results to the host. The device then stands idle, so a batch should need few of these."""
    return jax.device_get(tree) if is_accelerated() else tree


@bookkeeping
def take(xp: Any, tree: T, index: Whole) -> T:
    return jax.tree.map(lambda leaf: leaf[index], tree)


class PerSample:
    """A number that differs between a batch's samples, within a prior or a loss that they otherwise share."""

    def __init__(self, values: Any) -> None:
        self.values, self.shape, self.dtype = values, values.shape[1:], values.dtype

    def in_use(self) -> Any:
        """Return the values for the lanes in use, which `served` may have picked out."""
        values = self.values
        for index in _ORIGINS.get():
            values = take(values, index)
        return values


def per_sample(tree: Any) -> Any:
    """Return a stage's result in a form that other stages take as a keyword."""
    return tree if current_lanes() is None or is_traced(tree) else jax.tree.map(PerSample, tree)


def served(
    compute: Callable[[Any, Whole, list[int]], list[Any]],
    own: Any,
    masks: Mask,
    answers: Sequence[Any],
    lanes: Lanes,
    each: int = 1,
) -> list[Any]:
    """Gather the places that need work into batches like `lanes`, and return the answers with theirs put in.

    Args:
        compute: Takes a batch's part of `own`, its places, and the numbers of the questions that any of them
            needs. It returns the answers to those.
        own: What belongs to the samples.
        masks: Which places need each question, with axes (question, place).
        answers: Those so far. One that is None stands for zeros.
        lanes: The size of each batch.
        each: The number of places that belong to one sample.
    """
    order, counts, is_asked = _queued(masks, size=lanes.size)
    counts, is_asked = read((counts, is_asked))
    results, is_copied = list(answers), [False] * len(answers)
    for turn, count in enumerate(counts[counts > 0].tolist()):
        asked = np.flatnonzero(is_asked[:, turn]).tolist()
        places, samples, part = _batch(own, order, turn * lanes.size, count, size=lanes.size, each=each)
        with _narrowed(lanes._replace(count=count), samples):
            found = compute(part, places, asked)
        for i, answer in zip(asked, found, strict=True):
            if not is_copied[i]:  # later batches can then write into it in place
                results[i], is_copied[i] = _copied(results[i], answer, size=masks.shape[1]), True
        changed = _put([results[i] for i in asked], found, masks, np.array(asked), places, count)
        for i, answer in zip(asked, changed, strict=True):
            results[i] = answer
    return results


@contextmanager
def _narrowed(lanes: Lanes, samples: Whole) -> Iterator[None]:
    token = _ORIGINS.set((*_ORIGINS.get(), samples))
    try:
        with using(lanes):
            yield
    finally:
        _ORIGINS.reset(token)


@bookkeeping
def _queued(xp: Any, masks: Mask, *, size: int) -> tuple[Whole, Whole, Mask]:
    """Put the places that need work first. Say how many each batch of them holds, and what they ask."""
    order = xp.argsort(~masks.any(0), stable=True)
    queue = xp.pad(masks[:, order], ((0, 0), (0, -len(order) % size))).reshape(len(masks), -1, size)
    return order, queue.any(0).sum(-1), queue.any(-1)


@bookkeeping
def _batch(xp: Any, own: Any, order: Whole, first: Whole, count: Whole, *, size: int, each: int) -> Any:
    """The places are repeated to fill the batch, since made-up numbers could hold up a search."""
    places = order[first + xp.arange(size) % count]
    samples = places // each
    return places, samples, jax.tree.map(lambda leaf: leaf[samples], own)


@bookkeeping
def _copied(xp: Any, old: T, like: T, *, size: int) -> T:
    if old is None:
        return jax.tree.map(lambda leaf: xp.zeros((size, *leaf.shape[1:]), leaf.dtype), like)
    return jax.tree.map(xp.array, old)


@partial(bookkeeping, overwrites=(0,))
def _put(
    xp: Any, wholes: list[Any], parts: list[Any], masks: Mask, asked: Whole, places: Whole, count: Whole
) -> list[Any]:
    def written(is_kept: Mask, whole: Any, part: Any) -> Any:
        if xp is not np:  # JAX cannot select by a mask, but it drops what is written past the end
            return whole.at[xp.where(is_kept, places, len(whole))].set(part, mode="drop")
        whole[places[is_kept]] = part[is_kept]
        return whole

    kept = masks[asked[:, None], places] & (xp.arange(len(places)) < count)
    return [jax.tree.map(partial(written, kept[i]), wholes[i], parts[i]) for i in range(len(parts))]
