"""Stages: small programs that are compiled once for each kind of argument, and hand arrays on.

A method is written once, for one sample, as calls of stages. Given numbers, each stage runs as its own
program (`programs.py`), on one sample or on the batch in use (`lanes.py` defines lanes and passes). Under the
caller's `jit`, `vmap` or `grad` it is traced like any function. So the time to compile a study is the sum
over its kinds of plan, prior, target and loss, not their product.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial, wraps
from itertools import repeat
from operator import attrgetter
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from weibull_jax.runtime.gathering import PerSample
from weibull_jax.runtime.interpreter import interpreting
from weibull_jax.runtime.lanes import Lanes, current_device, current_lanes, using
from weibull_jax.runtime.machine import with_deep_stack
from weibull_jax.runtime.programs import TRACING, Call, Program

P = ParamSpec("P")
T = TypeVar("T")

_FIXED, _SHAPE_AND_DTYPE = (int, str), attrgetter("shape", "dtype")
_FINDING = threading.Lock()  # so that two threads get the same `Program`, and only one compiles it
_program = lru_cache(maxsize=1024)(Program)


def stage(function: Callable[P, T], *, per_sample: bool = True, weight: str = "") -> Callable[P, T]:
    """Make a function of one sample a stage.

    Its positional arguments belong to the sample, and its keywords are shared by all samples. Keywords that
    are whole numbers, flags or text shape the program. A keyword may hold `PerSample` numbers.
    """

    @wraps(function)
    def run(*own: Any, **shared: Any) -> Any:
        fixed = tuple([(name, shared.pop(name)) for name in list(shared) if isinstance(shared[name], _FIXED)])
        leaves, structure = jax.tree_util.tree_flatten((own, shared))
        call, outer = Call(function, structure, fixed, per_sample, weight), TRACING.get()
        # A study makes thousands of calls, so a leaf costs no step in Python unless it is unusual.
        is_traced, are_arrays = _sorts(frozenset(map(type, leaves)))
        if outer or is_traced:
            return _inline(call._replace(for_caller=outer.for_caller if outer else True), *leaves)
        if not are_arrays:
            call, leaves = _with_arrays(call, leaves)
        types = tuple(map(_SHAPE_AND_DTYPE, map(getattr, leaves, repeat("aval"), leaves)))
        lanes = current_lanes()
        with _FINDING:
            program = _program(call, types, lanes and Lanes(lanes.size, 0, *lanes[2:]), current_device())
        return program(leaves if lanes is None else [np.int32(lanes.count), *leaves])

    return run


@lru_cache(maxsize=256)
def _sorts(kinds: frozenset[type]) -> tuple[bool, bool]:
    """Say whether any of these classes is a tracer's, and whether all are those of arrays."""
    is_traced = any(issubclass(kind, jax.core.Tracer) for kind in kinds)
    return is_traced, all(hasattr(kind, "dtype") for kind in kinds)


def _with_arrays(call: Call, leaves: list[Any]) -> tuple[Call, list[Any]]:
    """Make arrays of Python's own numbers and of `PerSample` ones, and note which the latter are."""
    mapped, arrays = [], list(leaves)
    for i, leaf in enumerate(leaves):
        if type(leaf) is PerSample:
            mapped.append(i)
            arrays[i] = leaf.in_use()
        elif not hasattr(leaf, "dtype"):
            arrays[i] = np.asarray(leaf)
    return call._replace(mapped=tuple(mapped)) if mapped else call, arrays


def batch_stage(function: Callable[P, T]) -> Callable[P, T]:
    """Make a stage of a function that takes a batch's arrays whole."""
    return stage(function, per_sample=False, weight="light")


def narrow_stage(function: Callable[P, T]) -> Callable[P, T]:
    """Make a stage of a function that costs much for each sample, and often has only a few to serve."""
    return stage(function, weight="heavy")


def dense_stage(function: Callable[P, T]) -> Callable[P, T]:
    """Make a `narrow_stage` of a function that evaluates a family at many points, and repays faster code."""
    return stage(function, weight="dense")


def light_stage(function: Callable[P, T]) -> Callable[P, T]:
    """Make a stage of a little arithmetic. It takes a batch in one pass, and a short one uncompiled."""
    return stage(function, weight="light")


def is_tracing() -> bool:
    """Say whether a stage is being traced, so that even constants must stay within it."""
    return TRACING.get() is not None


def may_be_differentiated() -> bool:
    """Say whether the caller is tracing. If not, a stage can leave out what only gradients use."""
    call = TRACING.get()
    return call is None or call.for_caller


@contextmanager
def on_host() -> Iterator[None]:
    """Try out a user's function: at once, on one sample and in float64, even during a trace."""
    token = TRACING.set(None)
    try:
        with using(None), jax.enable_x64(True), interpreting():
            yield
    finally:
        TRACING.reset(token)


@partial(jax.jit, static_argnums=0)
def _inline(call: Call, *leaves: Any) -> Any:
    return with_deep_stack(call.__call__, *leaves)
