"""A gradient through `draw` or `simulate` is unbiased, or is refused."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import weibull_jax as wj

KEY = jax.random.key(0)
KNOWN_MLE = wj.Estimator(wj.MLE(), known_shape=True)
PLANS = {
    "time": (lambda x: wj.TypeI(time=x), {"shape", "scale", "plan"}),
    "fraction": (lambda x: wj.TypeI(fraction=x), {"plan"}),
    "hybrid-I": (lambda x: wj.HybridTypeI(time=x, failures=3), {"shape", "scale", "plan"}),
    "hybrid-II": (lambda x: wj.HybridTypeII(time=x, failures=3), {"shape", "scale", "plan"}),
    "random": (lambda x: wj.RandomCensoring(fraction=x), {"plan"}),
    "inspections": (lambda x: wj.Inspections(times=[x, 2.0]), {"shape", "scale", "plan"}),
    "count": (lambda x: wj.TypeII(failures=3), set()),
}


@pytest.mark.parametrize(("plan", "jumping"), PLANS.values(), ids=PLANS)
def test_draw_refuses_just_the_parameters_that_move_a_unit_across_a_limit(plan, jumping):
    def total(shape, scale, x):
        return wj.draw(wj.Design(6, shape, scale, plan(x)), KEY).time.sum()

    refused = set()
    for place, name in enumerate(("shape", "scale", "plan")):
        try:
            jax.eval_shape(jax.grad(jax.jit(total), place), 1.2, 1.5, 0.4)
        except wj.InputError as error:
            assert "wj.risk" in str(error)
            refused.add(name)
    assert refused == jumping


@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd, lambda f: jax.grad(jax.checkpoint(f))])
def test_simulate_refuses_a_gradient_in_the_stopping_time(derivative):
    def mse(time):
        design = wj.Design(20, 1.2, 1.5, wj.TypeI(time=time))
        return jnp.mean(wj.simulate(KNOWN_MLE, design, wj.Scale(), key=KEY, replications=8).value ** 2)

    with pytest.raises(wj.InputError, match="TypeI a sample jumps.*wj.risk"):
        derivative(mse)(1.5)


def test_the_scale_under_a_fixed_fraction_keeps_its_gradient():
    def mean(scale):
        design = wj.Design(20, 1.2, scale, wj.TypeI(fraction=0.3))
        return wj.simulate(KNOWN_MLE, design, wj.Scale(), key=KEY, replications=16).value.mean()

    value, slope = jax.value_and_grad(mean)(1.5)
    assert slope == pytest.approx(float(value) / 1.5, rel=1e-10)  # the MLE is equivariant


def test_a_hyperparameter_keeps_its_gradient_though_the_time_is_traced():
    def estimate(c, time):
        rule = wj.Estimator(wj.ClosedForm(), wj.ExtendedJeffreys(c), known_shape=True)
        design = wj.Design(20, 1.0, 1.5, wj.TypeI(time=time))
        return wj.simulate(rule, design, wj.Theta(), key=KEY, replications=1).value[0]

    data = wj.draw(wj.Design(20, 1.0, 1.5, wj.TypeI(time=1.5)), KEY)
    exact = -2 * np.sum(data.time) / (np.sum(data.event) + 2 * 0.7 - 2) ** 2
    assert jax.grad(jax.jit(estimate))(0.7, 1.5) == pytest.approx(float(exact), rel=1e-9)
