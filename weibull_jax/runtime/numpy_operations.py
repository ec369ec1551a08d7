"""JAX's operations in NumPy's words, for `interpreter.py`.

Each takes the arrays and the settings of the primitive of the same name in `jax.lax`. One that is missing
here, or is given a setting that it does not take, is no fault: its program is then compiled.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from importlib import import_module
from typing import Any

import numpy as np

Array = Any
Axes = Sequence[int]


def _special(name: str, *arrays: Array) -> Array:
    return getattr(import_module("scipy.special"), name)(*arrays)  # slow to import, and few programs need it


def _polygamma(order: Array, x: Array) -> Array:
    return _special("polygamma", order, x).astype(x.dtype)


def _divide(a: Array, b: Array) -> Array:
    """Whole numbers are rounded towards zero."""
    return a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b


def _select(which: Array, *cases: Array) -> Array:
    return np.where(which, cases[1], cases[0]) if len(cases) == 2 else np.choose(which, cases, mode="clip")


def _converted(x: Array, *, new_dtype: np.dtype) -> Array:
    if x.dtype.kind != "f" or new_dtype.kind not in "iu":
        return x.astype(new_dtype)
    limits = np.iinfo(new_dtype)  # a number beyond these stops at them, and NaN becomes 0
    within = np.where(np.isnan(x), 0, np.maximum(x, limits.min)).astype(new_dtype)
    return np.where(x >= limits.max, new_dtype.type(limits.max), within)


def _same_bits(x: Array, *, new_dtype: np.dtype) -> Array:
    return x.view(new_dtype)


def _shifted_right(x: Array, by: Array) -> Array:
    unsigned = f"u{x.dtype.itemsize}"
    return (x.view(unsigned) >> by.view(unsigned)).view(x.dtype)


def _sorts_before(a: Array, b: Array) -> Array:
    return (a < b) | (np.isnan(b) & ~np.isnan(a))


def _sorts_no_later(a: Array, b: Array) -> Array:
    return ~_sorts_before(b, a)


def _clamp(low: Array, x: Array, high: Array) -> Array:
    return np.minimum(np.maximum(x, low), high)


def _integer_power(x: Array, *, y: int) -> Array:
    return x**y


def _polynomial(x: Array, *coefficients: Array, unroll: int = 0) -> Array:
    return reduce(lambda total, term: total * x + term, reversed(coefficients))


def _inverse_root(x: Array) -> Array:
    return 1 / np.sqrt(x)


def _logistic(x: Array) -> Array:
    return 1 / (1 + np.exp(-x))


def _softplus(z: Array) -> Array:
    return np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z)))


def _log_complement(z: Array) -> Array:
    return np.where(z > -0.7, np.log(-np.expm1(z)), np.log1p(-np.exp(z)))


def _named(library: Any, names: str) -> dict[str, Callable[..., Array]]:
    return {name.rstrip("_"): getattr(library, name) for name in names.split()}


# These work element by element, and broadcast their inputs. Python's operators are the quickest on scalars.
ELEMENTWISE: dict[str, Callable[..., Array]] = {
    **_named(operator, "add sub mul neg abs eq ne lt le gt ge and_ or_ xor"),
    **_named(np, "exp exp2 expm1 log log1p sqrt cbrt square pow sign floor ceil nextafter"),
    **_named(np, "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"),
    **{name: partial(_special, name) for name in ("erf", "erfc", "digamma")},
    "add_any": operator.add,
    "bitcast_convert_type": _same_bits,
    "clamp": _clamp,
    "convert_element_type": _converted,
    "div": _divide,
    "integer_pow": _integer_power,
    "is_finite": np.isfinite,
    "le_to": _sorts_no_later,
    "lgamma": partial(_special, "gammaln"),
    "logistic": _logistic,
    "lt_to": _sorts_before,
    "max": np.maximum,
    "min": np.minimum,
    "not": operator.invert,
    "polygamma": _polygamma,
    "polynomial": _polynomial,
    "rem": np.fmod,
    "rsqrt": _inverse_root,
    "select_n": _select,
    "shift_left": operator.lshift,
    "shift_right_logical": _shifted_right,
    "smooth_expm1": np.expm1,
    "smooth_fast_log": np.log,
    "smooth_log": np.log,
    "smooth_log1p": np.log1p,
    "smooth_log_complement": _log_complement,
    "smooth_softplus": _softplus,
}
# These matter only to a compiler or to a derivative.
UNCHANGING = "copy", "optimization_barrier", "smooth_stored", "stop_gradient"


def filled_out(x: Array, *, shape: Axes) -> Array:
    full = np.empty(shape, x.dtype)
    full[...] = x
    return full


def _reshape(x: Array, *, new_sizes: Axes) -> Array:
    return x.reshape(new_sizes)


def _squeeze(x: Array, *, dimensions: Axes) -> Array:
    return x.squeeze(dimensions)


def _transpose(x: Array, *, permutation: Axes) -> Array:
    return x.transpose(permutation)


def _reverse(x: Array, *, dimensions: Axes) -> Array:
    return np.flip(x, tuple(dimensions))


def _slice(x: Array, *, start_indices: Axes, limit_indices: Axes, strides: Axes = ()) -> Array:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _window(x: Array, starts: Sequence[Array], sizes: Axes) -> tuple[slice, ...]:
    """A window that would stick out is moved to lie within."""
    firsts = (
        min(max(int(at), 0), whole - size) for at, whole, size in zip(starts, x.shape, sizes, strict=True)
    )
    return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))


def _dynamic_slice(x: Array, *starts: Array, slice_sizes: Axes) -> Array:
    return x[_window(x, starts, slice_sizes)]


def _dynamic_update(x: Array, part: Array, *starts: Array) -> Array:
    x = np.array(x)
    x[_window(x, starts, part.shape)] = part
    return x


def _concatenate(*parts: Array, dimension: int) -> Array:
    return np.concatenate(parts, dimension)


def _stack(*parts: Array, axis: int) -> Array:
    return np.stack(parts, axis)


def _tile(x: Array, *, reps: Axes) -> Array:
    return np.tile(x, reps)


def _unstack(x: Array, *, axis: int) -> list[Array]:
    return [x[(slice(None),) * axis + (i,)] for i in range(x.shape[axis])]


def _split(x: Array, *, sizes: Axes, axis: int) -> list[Array]:
    return np.split(x, np.cumsum(sizes)[:-1], axis)


def _pad(x: Array, value: Array, *, padding_config: Sequence[Axes]) -> Array:
    """Each axis has a number of places to add before, after and between. A negative number cuts."""
    for axis, (before, after, between) in enumerate(padding_config):
        places = before + (between + 1) * np.arange(x.shape[axis])
        size = before + after + x.shape[axis] + between * max(x.shape[axis] - 1, 0)
        is_kept, padded = (
            (places >= 0) & (places < size),
            np.full((*x.shape[:axis], size, *x.shape[axis + 1 :]), value),
        )
        padded.swapaxes(0, axis)[places[is_kept]] = x.swapaxes(0, axis)[is_kept]
        x = padded
    return x


def _counting(size: int, axis: int, rank: int) -> Array:
    """Return 0, 1, 2 and so on, along one of `rank` axes."""
    return np.arange(size).reshape([size if each == axis else 1 for each in range(rank)])


def _iota(*, dtype: np.dtype, shape: Axes, dimension: int) -> Array:
    return filled_out(_counting(shape[dimension], dimension, len(shape)).astype(dtype), shape=shape)


def _gather(
    x: Array, starts: Array, *, dimension_numbers: Any, slice_sizes: Axes, mode: Any, fill_value: Any = None
) -> Array:
    """Take a window of x at each start. `jax.lax.GatherDimensionNumbers` says which axis means what."""
    numbers = dimension_numbers
    rank, window_axes = len(numbers.offset_dims) + starts.ndim - 1, iter(numbers.offset_dims)
    start_axes = [axis for axis in range(rank) if axis not in numbers.offset_dims]
    batched = dict(zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True))
    starts, index, is_within = np.expand_dims(starts, numbers.offset_dims), [], np.True_
    for axis, size in enumerate(slice_sizes):
        at = np.zeros(starts.shape[:-1], np.int64)
        if axis in numbers.start_index_map:
            asked = starts[..., numbers.start_index_map.index(axis)].astype(np.int64)
            at = _clamp(0, asked, x.shape[axis] - size)
            is_within = is_within & (at == asked)
        if axis in batched:
            at = at + _counting(x.shape[axis], start_axes[batched[axis]], rank)
        elif axis not in numbers.collapsed_slice_dims:
            at = at + _counting(size, next(window_axes), rank)
        index.append(at)
    found = x[tuple(index)]
    return np.where(is_within, found, x.dtype.type(fill_value)) if mode.name == "FILL_OR_DROP" else found


def _product(a: Array, b: Array, *, dimension_numbers: Any, preferred_element_type: Any = None) -> Array:
    """Multiply as stacks of matrices."""

    def as_matrices(x: Array, summed: Axes, batched: Axes) -> tuple[Array, list[int], list[int]]:
        free = [axis for axis in range(x.ndim) if axis not in (*summed, *batched)]
        shapes = [[x.shape[axis] for axis in axes] for axes in (batched, free, summed)]
        matrices = x.transpose(*batched, *free, *summed).reshape(list(map(math.prod, shapes)))
        return matrices.astype(preferred_element_type or x.dtype, copy=False), shapes[0], shapes[1]

    (a, batch, rows), (b, _, columns) = map(as_matrices, (a, b), *dimension_numbers)
    return (a @ b.swapaxes(1, 2)).reshape((*batch, *rows, *columns))


def _reduced(by: np.ufunc, x: Array, *, axes: Axes) -> Array:
    return by.reduce(x, tuple(axes), x.dtype)


def _accumulated(by: np.ufunc, x: Array, *, axis: int, reverse: bool) -> Array:
    flipped = (axis,) * reverse
    return np.flip(by.accumulate(np.flip(x, flipped), axis, x.dtype), flipped)


def _place(of: Callable[..., Array], x: Array, *, axes: Axes, index_dtype: np.dtype) -> Array:
    return of(x, axes[0]).astype(index_dtype)


def _sort(*arrays: Array, dimension: int, is_stable: bool, num_keys: int) -> list[Array]:
    order = np.lexsort(arrays[:num_keys][::-1], dimension)
    return [np.take_along_axis(x, order, dimension) for x in arrays]


def _cpu_branch(*, platforms: Sequence[Any]) -> Array:
    return np.int32(next(i for i, names in enumerate(platforms) if names is None or "cpu" in names))


_REDUCTIONS = {"sum": np.add, "prod": np.multiply, "max": np.maximum, "min": np.minimum}
# These need their inputs whole.
WHOLE: dict[str, Callable[..., Array]] = {
    **{f"reduce_{name}": partial(_reduced, by) for name, by in _REDUCTIONS.items()},
    **{f"cum{name}": partial(_accumulated, by) for name, by in _REDUCTIONS.items()},
    "argmax": partial(_place, np.argmax),
    "argmin": partial(_place, np.argmin),
    "concatenate": _concatenate,
    "dot_general": _product,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "iota": _iota,
    "pad": _pad,
    "platform_index": _cpu_branch,
    "reduce_and": partial(_reduced, np.bitwise_and),
    "reduce_or": partial(_reduced, np.bitwise_or),
    "reshape": _reshape,
    "rev": _reverse,
    "slice": _slice,
    "sort": _sort,
    "split": _split,
    "squeeze": _squeeze,
    "stack": _stack,
    "tile": _tile,
    "transpose": _transpose,
    "unstack": _unstack,
}
