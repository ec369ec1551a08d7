"""The interpreter gives what the compiler gives, and hands over what it cannot do or would do slowly."""

import pickle
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax import lax
from samples import TEN

import weibull_jax as wj
from weibull_jax.numerics import elementary
from weibull_jax.runtime import numpy_operations, programs, stages
from weibull_jax.runtime.interpreter import Interpreted, NeedsCompiling, interpreting
from weibull_jax.study import runner
from weibull_jax.tracing.programs import equations

X = np.array([[0.3, -1.7, 2.5, 0.0], [np.inf, np.nan, -np.inf, 1e30], [0.9, 0.9, -0.2, 40.0]])
FINITE = np.random.default_rng(0).normal(size=(3, 4))
WHOLE = np.array([[7, -7, 0, 2], [-1, 5, 9, -12], [3, 3, 1, 0]], np.int32)
UNARY = """neg abs exp exp2 expm1 log log1p sqrt rsqrt cbrt square sign floor ceil sin cos tan asin acos atan
    sinh cosh tanh asinh acosh atanh erf erfc logistic is_finite"""
BINARY = "add sub mul div rem max min atan2 nextafter eq ne lt le gt ge"


def loop(start):
    return lax.while_loop(lambda s: s[0] < 3, lambda s: (s[0] + 0.7, s[1] * 2), (start[0], start))


def scan(x, reverse):
    return lax.scan(lambda top, row: (top * x[0, 0] + row, (top, row.sum())), x[1], x, reverse=reverse)


CASES = {
    "unary": lambda x, y, k: [getattr(lax, name)(jnp.where(x == 1e30, 9.0, x)) for name in UNARY.split()],
    "binary": lambda x, y, k: [getattr(lax, name)(x, y) for name in BINARY.split()],
    "powers": lambda x, y, k: (abs(x) ** y, x**3, x**-2, jnp.polyval(y[0], y), lax.clamp(-1.0, x, y + 2)),
    "special": lambda x, y, k: (
        lax.lgamma(y),
        lax.digamma(y),
        lax.polygamma(1.0, abs(y)),
        jax.scipy.special.ndtri(abs(y) / 3),
    ),
    "ours": lambda x, y, k: [
        *(f(x) for f in (elementary.log, elementary.log1p, elementary.expm1, elementary.softplus)),
        *(elementary.fast_log(abs(y)), elementary.log_complement(-abs(x)), elementary.computed_once(x)),
    ],
    "whole": lambda x, y, k: (
        lax.div(k, jnp.int32(-2)),
        k % 3,
        k & 5 | 2 ^ k,
        ~k,
        ~(k > 0),
        k << 2,
        lax.shift_right_logical(k, jnp.int32(3)),
    ),
    "types": lambda x, y, k: (
        x.astype(np.int32),
        x.astype(np.int64),
        x > 0,
        k * y,
        x.astype(np.float32),
        y.view(np.int64),
    ),
    "choices": lambda x, y, k: (
        jnp.where(k > 0, x, 1.0),
        jnp.where(y[0, 0] > 0, 2.0, y),
        lax.select_n(k % 3, x, y, -y),
    ),
    "reductions": lambda x, y, k: [
        f(z, axis=axis)
        for f in (jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.argmax, jnp.argmin, jnp.any, jnp.all)
        for z in (x, k)
        for axis in (0, 1)
    ],
    "running": lambda x, y, k: [
        f(y, 1, back) for f in (lax.cumsum, lax.cumprod, lax.cummax, lax.cummin) for back in (False, True)
    ],
    "moves": lambda x, y, k: (
        x.T,
        x[::-1, 1::2],
        x.reshape(2, 6),
        jnp.tile(x, (2, 1)),
        jnp.split(x, [1], 1),
        jnp.unstack(x, axis=1),
    ),
    "joins": lambda x, y, k: (
        jnp.stack([x, y], 1),
        jnp.append(x, y, 0),
        lax.pad(x, 5.0, [(1, 2, 1), (-1, 0, 0)]),
        jnp.eye(3, 4) + y,
    ),
    "broadcasts": lambda x, y, k: (
        jnp.broadcast_to(y[:, :1], (2, 3, 4)).sum(0),
        jnp.zeros((2, 2)),
        lax.broadcast_in_dim(y[0], (4, 2), (0,)) + 1,
    ),
    "windows": lambda x, y, k: (
        lax.dynamic_slice(x, k[0, :2], (2, 2)),
        lax.dynamic_update_slice(x, y[:2, :2], k[0, :2]),
    ),
    "gathers": lambda x, y, k: (
        y[k],
        y[:, k[0]],
        jnp.take(y, k, 1),
        jnp.take_along_axis(y, k, 1, mode="clip"),
        jax.vmap(lambda row, at: lax.dynamic_slice(row, (at,), (2,)))(y, k[:, 1]),
    ),
    "products": lambda x, y, k: (
        y @ y.T,
        y[0] @ y[1],
        jnp.einsum("ij,ij->j", y, y),
        jnp.einsum("ij,ik->kij", y, y),
    ),
    "sorts": lambda x, y, k: (
        jnp.sort(x),
        jnp.argsort(k, 0),
        lax.sort((k, y), num_keys=2),
        *(jnp.searchsorted(jnp.sort(y[0]), x, side) for side in ("left", "right")),
    ),
    "control": lambda x, y, k: (
        *(loop(y[0]), jax.vmap(loop)(y), scan(y, False), scan(y, True)),
        lax.switch(k[0, 3], [jnp.sin, jnp.cos, jnp.exp], y),
        lax.platform_dependent(y, cpu=jnp.sin, default=jnp.cos),
    ),
    "derivatives": lambda x, y, k: jax.hessian(
        lambda y: (jax.nn.softplus(y) * lax.stop_gradient(y) * y).sum()
    )(y),
}


@pytest.mark.parametrize("case", CASES)
def test_operations_agree_with_the_compiler(case):
    traced = jax.jit(CASES[case]).trace(X, FINITE, WHOLE)
    found = pickle.loads(pickle.dumps(Interpreted(traced))).run([X, FINITE, WHOLE])
    wanted = jax.jit(CASES[case])(X, FINITE, WHOLE)
    assert jax.tree.structure(found) == jax.tree.structure(wanted)
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
        if ours.dtype.kind == "f":
            np.testing.assert_allclose(ours, np.asarray(theirs), rtol=1e-12, atol=1e-300, strict=True)
        else:
            np.testing.assert_array_equal(ours, np.asarray(theirs), strict=True)


def test_every_operation_is_among_those_cases():
    traces = [jax.make_jaxpr(case)(X, FINITE, WHOLE) for case in CASES.values()]
    tried = {equation.primitive.name for trace in traces for equation in equations(trace)}
    only_in_newer_jax = {"polynomial"}
    assert {*numpy_operations.ELEMENTWISE, *numpy_operations.WHOLE} - tried <= only_in_newer_jax


@pytest.mark.parametrize(
    "function",
    [
        lambda y: jnp.linalg.cholesky(y @ y.T),
        lambda y: lax.reshape(y, (4, 3), dimensions=(1, 0)),
        lambda y: lax.broadcast_in_dim(y[:, :3], (3, 2, 3), (2, 0)),
        lambda y: y[:0].max(initial=1.0),
        lambda y: lax.pow(y.astype(np.float32), WHOLE),
        lambda y: lax.fori_loop(0, 10**6, lambda _, y: jnp.cos(y), y),
        lambda y: lax.while_loop(lambda y: y < 10**6, lambda y: y + 1, y[0, 0]),
    ],
    ids=["unknown", "a setting", "swapped axes", "empty", "mixed types", "a long loop", "an open loop"],
)
def test_the_rest_is_left_to_the_compiler(function, monkeypatch):
    monkeypatch.setenv("WEIBULL_JAX_CACHE", "")  # which would know these functions by one name
    with interpreting():
        with pytest.raises(NeedsCompiling):
            Interpreted(jax.jit(function).trace(FINITE)).run_on_allowance([FINITE])
        np.testing.assert_allclose(stages.stage(function)(FINITE), function(FINITE), rtol=1e-12)


def test_a_fit_compiles_nothing_and_gives_the_compiled_numbers():
    options = {"family": ["Weibull", "LogNormal"], "target": ["Quantile(0.1)", "MeanLife"]}
    compiled = wj.fit(TEN, **options).frame
    with pytest.MonkeyPatch.context() as patch, interpreting():
        patch.setattr(stages, "_program", cache(programs.Program))
        patch.setattr(programs.Program, "_load_or_compile", lambda *_: pytest.fail("it compiled"))
        interpreted = wj.fit(TEN, **options).frame
    pd.testing.assert_frame_equal(interpreted, compiled, rtol=1e-8, atol=1e-10)


@pytest.mark.slow
def test_a_study_gives_the_same_numbers_however_its_programs_are_run(monkeypatch):
    def run():
        monkeypatch.setattr(stages, "_program", cache(programs.Program))
        return wj.Study(
            grid={"family": "LogNormal", "n": 12, "mu": 0.5, "sigma": 0.8, "censoring": "TypeI(time=2)"},
            estimators={"method": ["MLE", "Lindley"], "prior": "Reference"},
            targets=["Parameter(sigma)", "Survival(1)"],
            measures=["bias", "mse"],
            replications=200,
        ).run()

    monkeypatch.setenv("WEIBULL_JAX_CACHE", "")
    rehearsed = run().frame
    monkeypatch.setattr(runner, "_compile", lambda *_: None)
    pd.testing.assert_frame_equal(run().frame, rehearsed, check_exact=True)
    monkeypatch.setattr(Interpreted, "is_within", lambda *_: False)
    pd.testing.assert_frame_equal(run().frame, rehearsed, rtol=1e-10, atol=0)
