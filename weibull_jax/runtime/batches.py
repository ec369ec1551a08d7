"""Branches and loops between stages. What one sample gets never depends on the others in its batch.

Given numbers, the *host* decides: that is, Python looks at the results so far. So a stage that no sample
needs is never compiled, and the samples that need more work are gathered into a smaller batch. Under the
caller's `jit`, the same calls become JAX's own control flow.

Throughout, `own` is what belongs to each sample, and has a first axis of lanes (see `lanes.py`) in a batch.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.pytrees import Mask, Whole
from weibull_jax.runtime.lanes import (
    Lanes,
    batch_size,
    current_device,
    current_lanes,
    narrow_width,
    narrowed,
    search_size,
)
from weibull_jax.runtime.stages import is_tracing

T = TypeVar("T")
_FEW_NUMBERS = 1024  # in the largest array of a sample whose searches are not worth optimising
_NUMBERS_AT_ONCE = 2**11  # for each sample of a batch: few enough to stay in the processor's cache


def is_abstract(*values: Any) -> bool:
    """Say whether the host cannot look at these values."""
    return is_tracing() or is_traced(*values)


def where_needed(
    compute: Callable[[Any, Any, list[Any]], list[T]],
    own: Any,
    shared: Any,
    questions: Sequence[Any],
    needed: Sequence[Mask],
    answers: Sequence[Any],
    numbers: int,
) -> list[T]:
    """Replace each answer, in the samples where it is needed, by that of `compute(own, shared, questions)`.

    Args:
        compute: Answers a list of questions.
        own: What belongs to the samples.
        shared: What all of them share.
        questions: Pytrees that all samples share too.
        needed: For each question, which samples need it.
        answers: The answers so far. Each may be None, which stands for zeros.
        numbers: How many numbers the stages of `compute` hand on for each sample.
    """
    if is_abstract(own, shared, questions, needed, answers):
        return _where_traced(compute, (own, shared, list(questions)), needed, answers)
    lanes, results = current_lanes(), list(answers)
    if lanes is None:
        asked = [i for i, wanted in enumerate(needed) if wanted]
        found = compute(own, shared, [questions[i] for i in asked]) if asked else []
        for i, answer in zip(asked, found, strict=True):
            results[i] = answer
        return results
    masks = np.array([np.broadcast_to(mask, lanes.size)[: lanes.count] for mask in needed])
    pieces: list[list[tuple[np.ndarray, np.ndarray, Any]]] = [[] for _ in questions]
    for index, inputs in _gathered(own, np.asarray(masks.any(0)), numbers, lanes):
        asked = np.flatnonzero(masks[:, index].any(1)).tolist()
        with narrowed(lanes._replace(size=_size(numbers, lanes)), index):
            found = compute(inputs, shared, [questions[i] for i in asked])
        for i, answer in zip(asked, found, strict=True):
            chosen = np.flatnonzero(masks[i, index])
            pieces[i].append((index[chosen], chosen, jax.tree.map(np.asarray, answer)))
    return [_put(old, new, lanes.size) if new else old for old, new in zip(results, pieces, strict=True)]


def repeat(step: Callable[[Any, T], T], own: Any, state: T) -> T:
    """Apply `step(own, state)` until `state.done`. A step must leave a state that is done as it is.

    The result carries no derivatives. A step that holds numbers, which the caller may be tracing, must be a
    pytree, such as JAX's `Partial`.
    """
    if is_abstract(step, own, state):
        own, state = jax.lax.stop_gradient((own, state))
        end = jax.lax.while_loop(lambda s: ~s.done, lambda s: jax.lax.stop_gradient(step(own, s)), state)  # type: ignore[attr-defined]
        return jax.lax.stop_gradient(end)
    lanes = current_lanes()
    while True:
        going = ~np.asarray(state.done)  # type: ignore[attr-defined]
        index = np.flatnonzero(going if lanes is None else going[: lanes.count])
        if not len(index):
            return state
        if lanes and lanes.count > narrow_width(lanes.size) and 2 * len(index) < lanes.count:
            with narrowed(lanes, index):  # the stragglers go on alone
                rest = repeat(step, *_on_device(_take((own, state), index, lanes.size)))
            return _put(state, [(index, np.arange(len(index)), jax.tree.map(np.asarray, rest))], lanes.size)
        state = step(own, state)


def repeat_each(step: Callable[[Any, T], T], own: Any, states: T) -> T:
    """Do as `repeat` does, for several states of each sample, which lie along a first axis.

    Given numbers, each state that is not yet done gets a lane of its own, in batches of one size. So the
    stages of `step` compile once, however many states there are.
    """
    if is_abstract(step, own, states):
        return jax.vmap(lambda state: repeat(step, own, state))(states)
    lanes, each = current_lanes(), states.done.shape[-1]  # type: ignore[attr-defined]
    if lanes and each == 1 and lanes.size == search_size(_most_numbers(own), lanes, current_device()):
        # The samples' own batch will do, so nothing need be copied.
        ends = repeat(step, own, jax.tree.map(lambda leaf: np.asarray(leaf)[:, 0], states))
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:, None], ends)
    own, states = jax.tree.map(lambda leaf: np.asarray(leaf)[() if lanes else None], (own, states))
    flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), states)
    going = np.flatnonzero(~flat.done[: each * (lanes.count if lanes else 1)])
    if len(going):
        numbers = _most_numbers(own)
        size = search_size(numbers, lanes, current_device())
        lanes_of_searches = lanes or Lanes(1, 1, is_brief=numbers <= _FEW_NUMBERS)
        pieces = []
        for index in np.split(going, range(size, len(going), size)):
            with narrowed(lanes_of_searches._replace(size=size), index // each):
                inputs = _take(own, index // each, size), _take(flat, index, size)
                ends = repeat(step, *_on_device(inputs))
            pieces.append((index, np.arange(len(index)), jax.tree.map(np.asarray, ends)))
        flat = _put(flat, pieces, len(flat.done))
    return jax.tree.map(lambda new, old: new.reshape(old.shape[0 if lanes else 1 :]), flat, states)


def replicated(compute: Callable[[Any, Whole], T], own: Any, count: int, rows: int) -> T:
    """Return `compute(own, index)` for each index below `count`, along a new first axis of each sample.

    Given numbers, each pair of a sample and an index gets a lane of its own. So batches are full however
    few the samples are, and a hard pair holds up no other. One pair works on `rows` rows.
    """
    if is_abstract(own):
        size = min(max(_NUMBERS_AT_ONCE // rows, 1), count)
        passes = jnp.arange(-(-count // size) * size).reshape(-1, size)
        found = jax.lax.map(jax.vmap(lambda index: compute(own, index)), passes)
        return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:count], found)
    batch = current_lanes()
    lanes = batch or Lanes(1, 1)
    own = jax.tree.map(lambda leaf: np.asarray(leaf)[() if batch else None], own)
    size, pieces = max(lanes.size, search_size(rows, lanes, current_device())), []
    for pairs in np.split(np.arange(lanes.count * count), range(size, lanes.count * count, size)):
        samples, index = np.divmod(pairs, count)
        with narrowed(lanes._replace(size=size), samples):
            found = compute(_take(own, samples, size), np.resize(index, size))
        pieces.append((pairs, np.arange(len(pairs)), jax.tree.map(np.asarray, found)))
    shape = (lanes.size, count) if batch else (count,)
    return jax.tree.map(
        lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), _put(None, pieces, lanes.size * count)
    )


def _most_numbers(batch: Any) -> int:
    return max(math.prod(leaf.shape[1:]) for leaf in jax.tree.leaves(batch))


def _on_device(tree: T) -> T:
    """Copy arrays once, and not at each step. The caller may be tracing something else meanwhile."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(tree)


def _size(numbers: int, lanes: Lanes) -> int:
    return min(batch_size(numbers, current_device()), lanes.size)


def _gathered(own: Any, needed: np.ndarray, numbers: int, lanes: Lanes) -> Iterator[tuple[np.ndarray, Any]]:
    """Yield the lanes that are needed, a small batch at a time: their indices, and their part of `own`."""
    order, size = np.flatnonzero(needed), _size(numbers, lanes)
    if len(order) and size < lanes.size and current_device().platform == "cpu":
        own = jax.tree.map(np.asarray, own)
    for first in range(0, len(order), size):
        index = order[first : first + size]
        is_whole = size == lanes.size and index[-1] == len(index) - 1
        yield index, own if is_whole else _take(own, index, size)


def _take(tree: T, index: np.ndarray, size: int) -> T:
    """Return these lanes, repeated to fill a batch: made-up numbers could hold up a search."""
    filled = np.resize(index, size)
    on_host = current_device().platform == "cpu"
    return jax.tree.map(lambda leaf: (np.asarray(leaf) if on_host else leaf)[filled], tree)


def _put(old: Any, pieces: list[tuple[np.ndarray, np.ndarray, Any]], size: int) -> Any:
    """Write lanes of smaller batches into a whole one. Each piece is (its places, its lanes, its arrays)."""
    places = np.concatenate([piece[0] for piece in pieces])

    def merged(whole: Any, *parts: np.ndarray) -> np.ndarray:
        whole = np.zeros((size, *parts[0].shape[1:]), parts[0].dtype) if old is None else np.array(whole)
        whole[places] = np.concatenate([part[piece[1]] for part, piece in zip(parts, pieces, strict=True)])
        return whole

    return jax.tree.map(merged, pieces[0][2] if old is None else old, *(piece[2] for piece in pieces))


def _where_traced(compute: Any, inputs: Any, needed: Sequence[Mask], answers: Sequence[Any]) -> list[Any]:
    """Do as `where_needed` does under tracing: answer every question if any is needed, then choose."""
    if all(answer is None for answer in answers):
        return compute(*inputs)
    wanted = jnp.stack([jnp.asarray(mask) for mask in needed]).any()

    def run(inputs: Any) -> list[Any]:
        found = compute(*_held(inputs, ~wanted))
        return jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), found, list(answers))

    # The checkpoint spares a gradient the branch's large arrays when it is not taken.
    found = jax.lax.cond(greatest_in_batch(wanted), jax.checkpoint(run), lambda _: list(answers), inputs)
    return [
        jax.tree.map(lambda a, b, mask=mask: jnp.where(mask, a, b), new, old)
        for new, old, mask in zip(found, answers, needed, strict=True)
    ]


def only_if_settled(compute: Callable[..., list[Any]], *inputs: Any) -> list[Any]:
    """Return `compute(*inputs)`, with no derivative unless some answer is `settled`, or within its tolerance.

    Answers that will all be replaced could otherwise put a NaN in a gradient.
    """
    if not is_abstract(inputs):
        return compute(*inputs)
    guarded = jax.custom_jvp(lambda *inputs: compute(*inputs))

    @guarded.defjvp
    def follow(primals: Any, tangents: Any) -> Any:
        settled = jnp.stack([answer.settled for answer in compute(*primals)]).any()
        return jax.jvp(compute, primals, _zero_if(~settled, tangents))

    return guarded(*inputs)


@jax.custom_jvp
def _held(tree: T, condition: Mask) -> T:
    """Return `tree`, with no derivative where the condition holds."""
    return tree


@_held.defjvp
def _held_jvp(primals: Any, tangents: Any) -> Any:
    return _held(*primals), _zero_if(primals[1], tangents[0])


def _zero_if(condition: Mask, tangents: T) -> T:
    return jax.tree.map(lambda t: t if t.dtype == jax.dtypes.float0 else jnp.where(condition, 0, t), tangents)


@jax.custom_batching.custom_vmap
def greatest_in_batch(value: Mask | Whole) -> Mask | Whole:
    """Return the value or, under `vmap`, the greatest in the batch.

    A branch on that is still skipped when no sample needs it. Otherwise `vmap` would run both sides.
    """
    return value


@greatest_in_batch.def_vmap
def _over_lanes(size: int, batched: Any, value: Mask | Whole) -> tuple[Mask | Whole, bool]:
    return greatest_in_batch(value.max()), False
