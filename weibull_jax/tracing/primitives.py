"""The one table of JAX's operations: which are smooth, where the others break, and which hold a program.

A *trace*, or program, is JAX's record of what a function computes. It is a list of *equations*, each of which
applies a *primitive*, such as `exp` or `scan`. A primitive that the table lacks is `OPAQUE`: it may jump
anywhere, and its name does not tell what it computes. So if JAX renames one, answers are flagged and programs
compile afresh, but no number is wrong in silence.

A *switch* is a number whose sign chooses a branch, such as a - b in `a > b` or `maximum(a, b)`.
"""

import os
from collections.abc import Callable
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.pytrees import Real

JAX_FOLDER = f"{Path(jax.__file__).parent}{os.sep}"


class Kind(Enum):
    SMOOTH = auto()  # or it only moves numbers about, or works on whole numbers
    EQUALITY = auto()  # it holds on a set of no width, which no integral sees
    CORNER = auto()  # continuous, but its slope jumps
    JUMP = auto()
    CALL = auto()  # it runs one program on its inputs
    RULE = auto()  # a call with a derivative of its own, which the trace does not show
    REVERSE_RULE = auto()  # the same, where that derivative serves only `jax.grad`
    BRANCHES = auto()  # its first input chooses among programs
    SCAN = auto()  # a loop of a fixed length
    LOOP = auto()  # its programs can be read, but not followed step by step
    OPAQUE = auto()


CALLS = (Kind.CALL, Kind.RULE, Kind.REVERSE_RULE)


class Operation(NamedTuple):
    """`switch` takes the inputs of a corner or jump. The result is smooth between the zeros of its values."""

    kind: Kind
    switch: Callable[..., Real] | None = None


def _each(names: str, kind: Kind, switch: Callable[..., Real] | None = None) -> dict[str, Operation]:
    return dict.fromkeys(names.split(), Operation(kind, switch))


def all_differences(x: Real, *_: Real) -> Real:
    """Return the difference of every pair of elements: the switches of a sort, or of a maximum."""
    first, second = np.triu_indices(x.size, 1)
    return x.ravel()[first] - x.ravel()[second]


def _at_whole_numbers(x: Real) -> Real:
    return jnp.sin(np.pi * x)


_ARITHMETIC = """add add_any sub mul div neg pow integer_pow square sqrt rsqrt cbrt polynomial
    one_minus_square reduce_sum reduce_prod cumsum cumprod cumlogsumexp dot_general conv_general_dilated
    fft complex real imag conj"""
_ELEMENTARY = """exp exp2 expm1 log log2 log1p logistic sin cos tan sinpi cospi asin acos atan
    sinh cosh tanh asinh acosh atanh"""
_OURS = """smooth_log smooth_fast_log smooth_log1p smooth_expm1 smooth_softplus smooth_log_complement
    smooth_stored"""  # in `elementary.py`
_SPECIAL = """erf erfc erf_inv lgamma digamma polygamma zeta igamma igammac igamma_grad_a
    regularized_incomplete_beta bessel_i0e bessel_i1e"""
# A pivot or a sign may change within these, but not what is solved with them.
_MATRICES = "cholesky lu qr svd eigh triangular_solve"
_MOVING = """broadcast_in_dim reshape squeeze transpose rev concatenate stack unstack split tile pad slice
    dynamic_slice dynamic_update_slice gather scatter scatter-add select_n iota copy device_put
    convert_element_type stop_gradient optimization_barrier platform_index is_finite nextafter"""
_WHOLE = """and or xor not reduce_and reduce_or shift_left shift_right_logical shift_right_arithmetic
    random_seed random_wrap random_unwrap random_split random_fold_in random_bits"""

PRIMITIVES: dict[str, Operation] = {
    **_each(" ".join([_ARITHMETIC, _ELEMENTARY, _OURS, _SPECIAL, _MATRICES, _MOVING, _WHOLE]), Kind.SMOOTH),
    **_each("random_gamma", Kind.SMOOTH),  # JAX differentiates the draw as a quantile
    **_each("eq ne", Kind.EQUALITY),
    **_each("abs", Kind.CORNER, lambda x: x),
    **_each("max min", Kind.CORNER, lambda a, b: a - b),
    **_each("clamp", Kind.CORNER, lambda low, x, high: jnp.append(x - low, x - high)),
    **_each("reduce_max reduce_min cummax cummin sort", Kind.CORNER, all_differences),
    **_each("lt le gt ge lt_to le_to", Kind.JUMP, lambda a, b: a - b),
    **_each("argmax argmin top_k", Kind.JUMP, all_differences),
    # `signbit` and `copysign` read the bits, and the angle jumps as its first input changes sign.
    **_each("sign bitcast_convert_type atan2", Kind.JUMP, lambda x, *_: x),
    **_each("floor ceil", Kind.JUMP, _at_whole_numbers),
    **_each("round", Kind.JUMP, lambda x: _at_whole_numbers(x + 0.5)),
    **_each("rem", Kind.JUMP, lambda a, b: _at_whole_numbers(a / b)),
    **_each("jit remat2 eval_jaxpr custom_vmap_call", Kind.CALL),
    **_each("custom_jvp_call call_hi_primitive", Kind.RULE),
    **_each("custom_vjp_call", Kind.REVERSE_RULE),
    **_each("cond", Kind.BRANCHES),
    **_each("scan", Kind.SCAN),
    **_each("while custom_linear_solve", Kind.LOOP),
}

# JAX's own functions whose comparisons overstate how rough they are: they branch to keep their digits, loop
# until a series settles, or join their pieces with no gap but at a pole. Others go by their primitives.
_SMOOTH_FUNCTIONS = """logaddexp logaddexp2 softplus log_sigmoid log1mexp logsumexp_impl logmeanexp squareplus
    sinc var std det slogdet lstsq pinv geomspace ndtr log_ndtr erfcx owens_t_impl dawsn betaln poch i0 i1
    expi expn hyp1f1 hyp2f1 gammaincinv"""
_CONTINUOUS_FUNCTIONS = """median quantile percentile nanmedian nanquantile nanpercentile interp fmax fmin
    hypot elu selu leaky_relu hard_tanh soft_sign sparse_plus logit ndtri erfcinv rel_entr gamma_real
    gammasgn"""
FUNCTIONS: dict[str, Kind] = {
    **dict.fromkeys(_SMOOTH_FUNCTIONS.split(), Kind.SMOOTH),
    **dict.fromkeys(_CONTINUOUS_FUNCTIONS.split(), Kind.CORNER),
}


def operation(equation: Any) -> Operation:
    """Look an equation up. Three primitives mean different things by their types or settings."""
    name = equation.primitive.name
    if name == "convert_element_type" and is_float(equation.invars[0]):
        if np.issubdtype(equation.params["new_dtype"], np.integer):
            return PRIMITIVES["floor"]
        if equation.params["new_dtype"] == np.bool_:
            return PRIMITIVES["ne"]
    if name == "sort" and len(equation.invars) > 1:  # the other inputs change places as the first ones cross
        return PRIMITIVES["argmax"]
    if name == "call_hi_primitive" and hasattr(equation.params["_prim"], "bwd"):
        return PRIMITIVES["custom_vjp_call"]
    return PRIMITIVES.get(name, Operation(Kind.OPAQUE))


def promised(equation: Any) -> Kind | None:
    """Return what `FUNCTIONS` says of a call, or None. A user's function of the same name does not count."""
    if operation(equation).kind not in CALLS:
        return None
    source = unwrapped(bodies(equation)[0]).debug_info
    return FUNCTIONS.get(source.func_name.lstrip("_")) if is_jaxs(equation) else None


def is_jaxs(call: Any) -> bool:
    """Say whether JAX itself defines the function that an equation calls."""
    return (unwrapped(bodies(call)[0]).debug_info.func_filename or "").startswith(JAX_FOLDER)


def bodies(equation: Any) -> list[Any]:
    """Return the programs that an equation holds: a call's or a loop's body, or its branches."""
    if equation.primitive.name == "call_hi_primitive":
        return [_expanded(equation.params["_prim"], [v.aval for v in equation.invars])]
    settings = (value if isinstance(value, tuple | list) else [value] for value in equation.params.values())
    return [part for parts in settings for part in parts if hasattr(unwrapped(part), "eqns")]


def _expanded(composite: Any, inputs: list[Any]) -> Any:
    """Newer JAX keeps some operations as Python objects, which spell themselves out only when asked."""
    return jax.make_jaxpr(lambda *flat: composite.expand(*composite.in_tree.unflatten(flat)))(*inputs)


def unwrapped(program: Any) -> Any:
    """Older JAX wraps a program together with its constants."""
    return getattr(program, "jaxpr", program)


def is_float(variable: Any) -> bool:
    return getattr(getattr(variable.aval, "dtype", None), "kind", "") == "f"  # a key's type has no kind
