"""Branches and loops between stages. What one sample gets never depends on the others in its batch.

Given numbers, the *host* decides: that is, Python reads how many samples need more work. So a stage
that none needs is never compiled, and those that do are gathered into a smaller batch (`gathering.py`). Under
the caller's `jit`, the same calls become JAX's own control flow.

Throughout, `own` is what belongs to each sample, and has a first axis of lanes (see `lanes.py`) in a batch.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.pytrees import Mask, Whole
from weibull_jax.runtime.gathering import bookkeeping, read, served, take
from weibull_jax.runtime.lanes import (
    Lanes,
    batch_size,
    current_device,
    current_lanes,
    narrow_width,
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
    masks, counts = _in_use(list(needed), lanes.count, size=lanes.size)
    counts, size = read(counts), min(batch_size(numbers, current_device()), lanes.size)
    if not counts.any():
        return results
    if size == lanes.size and counts.min() == lanes.count:  # the batch will do as it is
        return compute(own, shared, list(questions))

    def of_asked(own: Any, _: Whole, asked: list[int]) -> list[T]:
        return compute(own, shared, [questions[i] for i in asked])

    return served(of_asked, own, masks, results, lanes._replace(size=size))


def if_needed(
    compute: Callable[..., T], own: Any, needed: Mask, answer: Any, numbers: int = 1, *shared: Any
) -> T:
    """Do as `where_needed` does, for the one answer that `compute(own, *shared)` gives."""

    def of_one(own: Any, shared: Any, _: Any) -> list[T]:
        return [compute(own, *shared)]

    return where_needed(of_one, own, shared, [None], [needed], [answer], numbers)[0]


def repeat(step: Callable[[Any, T], T], own: Any, state: T) -> T:
    """Apply `step(own, state)` until `state.done`. A step must leave a state that is done as it is.

    The result carries no derivatives. A step that holds numbers, which the caller may be tracing, must be a
    pytree, such as JAX's `Partial`.
    """
    if is_abstract(step, own, state):
        own, state = jax.lax.stop_gradient((own, state))
        end = jax.lax.while_loop(
            lambda s: greatest_in_batch(~s.done),  # type: ignore[attr-defined]
            lambda s: jax.lax.stop_gradient(step(own, s)),
            state,
        )
        return jax.lax.stop_gradient(end)
    lanes = current_lanes()
    if lanes is None:
        while not state.done:  # type: ignore[attr-defined]
            state = step(own, state)
        return state
    return _finished(step, own, _most_done(step, own, state), lanes, lanes.count)


def repeat_each(step: Callable[[Any, T], T], own: Any, states: T) -> T:
    """Do as `repeat` does, for several states of each sample, which lie along a first axis.

    Given numbers, each state that is not yet done gets a lane of its own, in batches of one size. So the
    stages of `step` compile once, however many states there are.
    """
    if is_abstract(step, own, states):
        return jax.vmap(lambda state: repeat(step, own, state))(states)
    batch, each = current_lanes(), states.done.shape[-1]  # type: ignore[attr-defined]
    own = own if batch else _reshaped(own, axes=0, to=(1,))
    flat, numbers = _reshaped(states, axes=2 if batch else 1, to=(-1,)), _most_numbers(own)
    size = search_size(numbers, batch, current_device())
    if batch and each == 1 and batch.size == size:  # the samples' own batch will do
        flat = repeat(step, own, flat)
    else:
        lanes = batch or Lanes(1, 1, is_brief=numbers <= _FEW_NUMBERS)
        flat = _finished(step, own, flat, lanes._replace(size=size), each * lanes.count, each)
    return _reshaped(flat, axes=1, to=(-1, each)) if batch else flat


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
    own = own if batch else _reshaped(own, axes=0, to=(1,))
    size = max(lanes.size, search_size(rows, lanes, current_device()))
    pairs, _ = _in_use([True], lanes.count * count, size=lanes.size * count)

    def of_pairs(own: Any, places: Whole, _: Any) -> list[T]:
        return [compute(own, places % count)]

    (found,) = served(of_pairs, own, pairs, [None], lanes._replace(size=size), count)
    return _reshaped(found, axes=1, to=(-1, count)) if batch else found


def _most_done(step: Any, own: Any, state: Any) -> Any:
    """Step the batch in use until half of it is done or, if it is small, all of it."""
    lanes = current_lanes()
    assert lanes is not None
    few = (lanes.count - 1) // 2 if lanes.count > narrow_width(lanes.size) else 0
    while _unfinished(state, lanes.count)[1] > few:
        state = step(own, state)
    return state


def _finished(step: Any, own: Any, states: T, lanes: Lanes, count: int, each: int = 1) -> T:
    """Run the first `count` states to their ends. The stragglers of all batches go on together."""

    def advanced(own: Any, places: Whole, _: Any) -> list[T]:
        # The arrays are handed to the device once, and not at each step.
        with jax.ensure_compile_time_eval():
            inputs = jax.device_put((own, take(states, places)))
        return [_most_done(step, *inputs)]

    while (going := _unfinished(states, count))[1]:
        (states,) = served(advanced, own, going[0], [states], lanes, each)
    return states


def _unfinished(states: Any, count: int) -> tuple[Mask, int]:
    going, counts = _in_use([states.done], count, size=len(states.done), negated=True)
    return going, int(read(counts)[0])


@bookkeeping
def _in_use(
    xp: Any, masks: list[Mask], count: Whole, *, size: int, negated: bool = False
) -> tuple[Mask, Whole]:
    """Stack the masks, clear them beyond the lanes in use, and count what is left of each."""
    is_used = xp.arange(size) < count
    stacked = xp.stack([(mask ^ negated) & is_used for mask in masks])
    return stacked, xp.count_nonzero(stacked, axis=1)


@bookkeeping
def _reshaped(xp: Any, tree: T, *, axes: int, to: tuple[int, ...]) -> T:
    """Replace so many leading axes of each array."""
    return jax.tree.map(lambda leaf: leaf.reshape((*to, *leaf.shape[axes:])), tree)


def _most_numbers(batch: Any) -> int:
    return max(math.prod(leaf.shape[1:]) for leaf in jax.tree.leaves(batch))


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
