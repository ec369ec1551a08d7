"""A gradient that misses replications gaining or losing their estimate says so, and no other does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import weibull_jax as wj

MOVING = "gain or lose their estimate"
OPTIONS = {"key": jax.random.key(0), "replications": 500, "has_aux": True}


def lomax(t, shape, scale):
    return -shape * jnp.log1p(t / scale)


def moments_risk(design, factor=1.0):
    """The Lomax's moment estimator of its shape exists only if the variance exceeds the squared mean."""

    def moments(data):
        m, v = data.time.mean(), data.time.var()
        return factor * 2 * v / jnp.maximum(v - m**2, 0.0)

    return wj.risk(wj.Estimator(moments), design, lambda shape: shape, relative, **OPTIONS)


def relative(estimate, truth):
    return (truth / estimate - 1) ** 2


@pytest.mark.slow
def test_it_warns_under_jit_and_vmap_when_the_truth_moves_failures():
    def risk(shape):
        return moments_risk(wj.Design(20, family=lomax, shape=shape, scale=1.0))

    with pytest.warns(UserWarning, match=MOVING):
        _, details = jax.device_get(jax.jit(jax.vmap(jax.grad(risk, has_aux=True)))(np.array([3.0, 0.3])))
    assert details.failures_move.tolist() == [True, False]


@pytest.mark.slow
def test_it_warns_though_so_many_units_are_censored_that_their_number_always_moves():
    with pytest.warns(UserWarning, match=MOVING):
        float(jax.grad(lambda time: moments_risk(wj.Design(400, 0.8, 1.0, wj.TypeI(time=time)))[0])(3.0))


def test_failures_that_stay_as_they_are_leave_the_gradient_exact():
    design = wj.Design(20, 0.9, 1.0)
    both = jax.jit(jax.value_and_grad(lambda factor: moments_risk(design, factor), has_aux=True))
    (_, details), slope = both(1.0)
    assert details.failed > 100 and not details.failures_move
    np.testing.assert_allclose(slope, (both(1 + 1e-6)[0][0] - both(1 - 1e-6)[0][0]) / 2e-6, rtol=1e-6)


def from_three_failures(data):
    """It divides by zero if there are fewer."""
    return data.time.sum() / (data.failures * (data.failures > 2))


@pytest.mark.parametrize(
    ("method", "plan"),
    [
        (from_three_failures, lambda x: wj.TypeI(time=x)),
        pytest.param(wj.MLE(), lambda x: wj.RandomCensoring(fraction=x), marks=pytest.mark.slow),
    ],
)
def test_too_few_failures_do_not_warn(method, plan):
    def risk(x):
        design = wj.Design(6, 1.0, 1.0, plan(x))
        return wj.risk(wj.Estimator(method), design, wj.Scale(), lambda e, g: jnp.log(e / g) ** 2, **OPTIONS)

    slope, details = jax.grad(risk, has_aux=True)(0.7)
    assert details.failed > 50 and not details.failures_move and np.isfinite(slope)


def shifted_risk(values, key):
    """The estimate is lost where the mean falls below the shift, so fewer are lost as that falls."""
    rule = wj.Estimator(lambda data: jnp.sqrt(data.time.mean() - values["shift"]))
    return wj.risk(rule, wj.Design(4, 1.0, 1.0), wj.Scale(), wj.SquaredError(), **OPTIONS | {"key": key})


def test_tune_says_that_it_followed_such_a_gradient():
    with pytest.warns(UserWarning, match=MOVING), pytest.warns(RuntimeWarning, match="steps may have gone"):
        tuned = wj.tune(shifted_risk, {"shift": 0.7}, key=OPTIONS["key"], steps=5)
    assert tuned.status == "biased-gradient"


def test_an_accelerators_gradient_never_calls_the_host():
    slope = jax.jit(jax.grad(shifted_risk, has_aux=True)).trace({"shift": 0.7}, OPTIONS["key"])
    assert "callback" not in slope.lower(lowering_platforms=("cuda",)).as_text()
