"""Each name in the table is one that JAX still uses, and means what the table says."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import special

from weibull_jax.numerics import elementary
from weibull_jax.tracing.primitives import FUNCTIONS, PRIMITIVES, Kind, bodies, promised, unwrapped
from weibull_jax.tracing.programs import equations
from weibull_jax.tracing.switches import hidden, visible_switches
from weibull_jax.tracing.user_function import UserFunction

X, SQUARE, WHOLE = np.array([0.2, 0.7, 0.4]), np.eye(4) + 0.1, np.arange(3)


@jax.custom_vjp
def only_backward(x):
    return x


only_backward.defvjp(lambda x: (x, None), lambda _, cotangent: (cotangent,))


vectorised = jax.custom_batching.custom_vmap(jnp.sin)
vectorised.def_vmap(lambda size, is_batched, x: (jnp.sin(x), is_batched[0]))


def draws(x):
    key = jax.random.wrap_key_data(jax.random.key_data(jax.random.key(0)))
    return jax.random.uniform(jax.random.split(jax.random.fold_in(key, 1))[0]), jax.random.gamma(key, x)


# Any other primitive is made by the function of its name in `jax.lax`, of one to three arrays.
EXAMPLES = {
    "smooth_fast_log smooth_stored": lambda x: elementary.computed_once(elementary.fast_log(x)),
    "smooth_log smooth_log1p smooth_expm1 smooth_softplus smooth_log_complement": lambda x: [
        getattr(elementary, f)(x) for f in ("log", "log1p", "expm1", "softplus", "log_complement")
    ],
    "add_any": jax.grad(lambda x: (x * x).sum()),
    "integer_pow": lambda x: x**3,
    "polynomial": lambda x: jnp.polyval(x, x),
    "reduce_sum reduce_prod reduce_max reduce_min": lambda x: (x.sum(), x.prod(), x.max(), x.min()),
    "reduce_and reduce_or and or xor not": lambda x: (((b := x > 0) & b | b ^ ~b).all(), b.any()),
    "argmax argmin top_k": lambda x: (x.argmax(), x.argmin(), lax.top_k(x, 2)),
    "dot_general conv_general_dilated": lambda x: (x @ x, jnp.convolve(x, x)),
    "real imag conj": lambda x: (lax.real(z := lax.complex(x, x)), lax.imag(z), lax.conj(z)),
    "regularized_incomplete_beta": lambda x: special.betainc(x, x, x),
    "cholesky qr svd eigh": lambda _: [
        getattr(jnp.linalg, f)(SQUARE) for f in ("cholesky", "qr", "svd", "eigh")
    ],
    "lu triangular_solve custom_linear_solve": lambda _: jnp.linalg.inv(SQUARE),
    "broadcast_in_dim reshape squeeze transpose rev slice": lambda x: (
        x[None].T,
        x.reshape(3, 1),
        x[::-1][0],
    ),
    "concatenate stack unstack split": lambda x: jnp.split(jnp.append(x, jnp.stack(jnp.unstack(x))), 2),
    "tile pad iota copy": lambda x: (jnp.tile(x, 2), jnp.pad(x, 1), jnp.arange(3), jnp.copy(x)),
    "dynamic_slice dynamic_update_slice": lambda x: lax.dynamic_update_slice(
        x, lax.dynamic_slice(x, [1], [1]), [0]
    ),
    "gather scatter scatter-add": lambda x: x.at[WHOLE].set(x[WHOLE]).at[WHOLE].add(x),
    "select_n": lambda x: jnp.where(x > 0, x, 0),
    "fft": jnp.fft.fft,
    "custom_vmap_call": vectorised,
    "device_put": jax.device_put,
    "convert_element_type bitcast_convert_type": lambda x: (x.astype(int), jnp.signbit(x)),
    "platform_index cond": lambda x: lax.platform_dependent(x, cpu=jnp.sin, default=jnp.cos),
    "shift_left shift_right_logical shift_right_arithmetic": lambda x: lax.shift_right_logical(
        x.argmax() << 1 >> 1, 1
    ),
    "random_seed random_wrap random_unwrap random_split random_fold_in random_bits random_gamma": draws,
    "lt_to le_to": lambda x: (jnp.searchsorted(x, 0.3), jnp.searchsorted(x, 0.3, "right")),
    "jit": jax.jit(jnp.sin),
    "remat2 eval_jaxpr": jax.checkpoint(jnp.sin),
    "custom_jvp_call": jax.nn.relu,
    "custom_vjp_call": only_backward,
    "call_hi_primitive": lambda x: jnp.searchsorted(x, 0.3),
    "scan": lambda x: lax.map(jnp.sin, x),
    "while": lambda x: lax.while_loop(lambda y: y[0] < 1, jnp.exp, x),
}
NEWER = {"polynomial", "one_minus_square", "log2", "sinpi", "cospi", "call_hi_primitive", "eval_jaxpr"}
NEWER_FUNCTIONS = {
    *("logsumexp_impl", "squareplus", "ndtr", "betaln", "i0", "i1", "gammaincinv", "hypot", "soft_sign"),
    *("logit", "ndtri", "erfcinv", "rel_entr", "gamma_real", "dawsn"),
}
IS_OLDER = jax.__version_info__ < (0, 12)
# JAX has announced these flags. Under each, a composite operation takes the place of a primitive.
FLAGS = {"remat2": "jax_remat3", "custom_jvp_call": "jax_custom_jvp3", "custom_vjp_call": "jax_custom_vjp3"}


def traced(function, argument=X):
    """Return the equations of a call with the fewest arguments that it accepts."""
    for count in range(1, 5):
        try:
            return list(equations(jax.make_jaxpr(lambda *x: function(*x))(*[argument] * count)))
        except TypeError:
            continue
    raise AssertionError(f"{function} cannot be called")


@pytest.mark.parametrize("name", PRIMITIVES)
def test_jax_still_makes_a_primitive_of_this_name(name):
    if name in NEWER and IS_OLDER:
        pytest.skip("a later JAX makes it")
    example = next((each for names, each in EXAMPLES.items() if name in names.split()), None)
    found = {each.primitive.name for each in traced(example or getattr(lax, name))}
    is_composite = getattr(jax.config, FLAGS.get("remat2" if name == "eval_jaxpr" else name, ""), False)
    if name == "eval_jaxpr":
        assert (name if is_composite else "remat2") in found
    else:
        assert ("call_hi_primitive" if is_composite else name) in found


@pytest.mark.parametrize("name", FUNCTIONS)
def test_jax_still_has_a_function_of_this_name(name):
    if name in NEWER_FUNCTIONS and IS_OLDER:
        pytest.skip("a later JAX makes it")
    public = name.removesuffix("_impl").removesuffix("_real")
    function = next(
        getattr(each, public) for each in (jnp, jax.nn, special, jnp.linalg) if hasattr(each, public)
    )
    argument = SQUARE if hasattr(jnp.linalg, public) else X if public == "interp" else 0.5
    calls = [each for each in traced(function, argument) if promised(each) is FUNCTIONS[name]]
    assert name in {unwrapped(bodies(each)[0]).debug_info.func_name.lstrip("_") for each in calls}


# Each is a function of x that breaks at 1, and nowhere else between 0.8 and 1.2.
BREAKS = {
    **{
        name: lambda x, name=name: getattr(lax, name)(x, 1.0)
        for name in ("lt", "le", "gt", "ge", "max", "min", "rem")
    },
    **{name: lambda x, name=name: getattr(lax, name)(x - 1) for name in ("abs", "sign", "floor", "ceil")},
    **{
        name: lambda x, f=function: f(jnp.array([0.0, x, 1.0])).sum()
        for name, function in {
            "reduce_max": jnp.max,
            "reduce_min": jnp.min,
            "cummax": lax.cummax,
            "cummin": lax.cummin,
            "sort": jnp.sort,
            "argmax": jnp.argmax,
            "argmin": jnp.argmin,
            "top_k": lambda x: lax.top_k(x, 1)[0],
        }.items()
    },
    "clamp": lambda x: lax.clamp(0.0, x, 1.0),
    "lt_to": lambda x: jnp.searchsorted(np.array([0.0, 1.0]), x, "right"),
    "le_to": lambda x: jnp.searchsorted(np.array([0.0, 1.0]), x),
    "bitcast_convert_type": lambda x: jnp.signbit(x - 1),
    "atan2": lambda x: jnp.arctan2(x - 1, -1.0),
    "round": lambda x: jnp.round(x + 0.5),
    "a cast": lambda x: x.astype(int),
}


def frozen(function):
    return UserFunction.of(function, 1).frozen()


@pytest.mark.parametrize("name", [*(name for name in PRIMITIVES if PRIMITIVES[name].switch), "a cast"])
def test_a_switch_changes_sign_at_the_break_and_only_there(name):
    function = frozen(BREAKS[name])
    points = jnp.array([0.8, 0.999, 1.001, 1.2])
    signs = np.asarray(jax.jit(jax.vmap(lambda x: visible_switches(function, x)))(points)) > 0
    assert (signs[1:] != signs[:-1]).any(1).tolist() == [False, True, False]
    assert not hidden(function)


def test_a_primitive_that_the_table_lacks_may_jump_and_is_never_shared(monkeypatch):
    assert frozen(jnp.tanh).code == frozen(jnp.tanh).code and not hidden(frozen(jnp.tanh))
    monkeypatch.delitem(PRIMITIVES, "tanh")
    assert hidden(frozen(jnp.tanh)) == {Kind.JUMP}
    assert frozen(jnp.tanh).code != frozen(jnp.tanh).code and not frozen(jnp.tanh).code.is_storable


def test_a_users_function_gains_nothing_from_the_name_of_one_of_jaxs():
    @jax.jit
    def softplus(x):
        return x > 1

    assert visible_switches(frozen(softplus), jnp.asarray(3.0)).tolist() == [2.0]
