import jax
import jax.numpy as jnp
import numpy as np
import pytest
from samples import TEN, plain
from scipy import optimize
from truth import approx

import weibull_jax as wj
from weibull_jax.decision.expectation import Expectation

BARE = {
    wj.SquaredError(): lambda e, t: (e - t) ** 2,
    wj.Linex(0.6): lambda e, t: jnp.exp(0.6 * (e - t)) - 0.6 * (e - t) - 1,
    wj.RelativeLinex(-1.6): lambda e, t: jnp.exp(-1.6 * (e / t - 1)) + 1.6 * (e / t - 1) - 1,
    wj.Precautionary(): lambda e, t: (e - t) ** 2 / e,
    wj.GeneralEntropy(1.5): lambda e, t: (e / t) ** 1.5 - 1.5 * jnp.log(e / t) - 1,
    wj.RelativeSquaredError(): lambda e, t: (e / t - 1) ** 2,
}


class Points(Expectation):
    def __init__(self, values):
        self.values, self.centre, self.spread = values, values[0], values.std()

    def expect(self, f):
        return f(self.values).mean()


@pytest.mark.parametrize("loss", BARE, ids=repr)
def test_a_loss_and_its_bare_function_find_scipys_minimum(loss):
    values = np.array([0.3, 0.05, 0.9, 2.5])  # the first step would cross zero
    best = optimize.minimize_scalar(
        lambda e: float(BARE[loss](e, values).mean()), bounds=(0.01, 3), options={"xatol": 1e-10}
    )
    for form in (loss, wj.Loss(BARE[loss])):
        decision = jax.jit(lambda values, form=form: form.bayes_estimate(Points(values)))(values)
        assert decision.value == approx(best.x, rel=1e-6)
        assert decision.risk == approx(best.fun, rel=1e-10)


@pytest.mark.parametrize("loss", BARE, ids=repr)
def test_under_lindley_a_bare_function_gives_the_built_in_estimate(loss):
    for unit in (1.0, 1e-4, 3.0) if isinstance(loss, wj.Linex) else (1.0, 1e-9, 1e12):
        posterior = wj.posterior(plain(unit * TEN), wj.Reference(), wj.Lindley())
        built_in, bare = posterior.estimate(wj.Scale(), loss), posterior.estimate(wj.Scale(), BARE[loss])
        assert built_in.status == bare.status == "ok"
        assert bare.value == approx(built_in.value, rel=1e-9, abs=0)
        assert bare.risk == approx(built_in.risk, rel=1e-6, abs=0)


def test_the_minimiser_serves_a_target_of_either_sign():
    bayes_estimate = jax.jit(
        lambda values: wj.Loss(lambda e, t: (e - t) ** 4).bayes_estimate(Points(values)).value
    )
    assert bayes_estimate(np.array([1.0, -7.0])) == approx(-3.0, rel=1e-10)


@pytest.mark.parametrize(
    ("function", "kink"),
    [
        (lambda e, t: jnp.abs(e - t), True),
        (lambda e, t: jnp.abs(jnp.log(e / t)) + (e - t) ** 2, True),
        (lambda e, t: jnp.where(e > t, 3.0, 1.0) * (e - t) ** 2, True),
        (lambda e, t: jnp.log(jnp.cosh(e - t)), False),
        (lambda e, t: (e - t) ** 4, False),
    ],
)
def test_an_undeclared_kink_is_found(function, kink):
    assert wj.Loss(function).has_kink == kink


def test_linex_keeps_its_digits_for_a_tiny_error():
    assert wj.Linex(2.0)(3e-20, 1e-20) == approx(8e-40, rel=1e-12, abs=0)


def test_the_precautionary_loss_has_no_minimum_for_a_negative_target():
    assert np.isnan(wj.Precautionary().bayes_estimate(Points(np.array([-1.0, -2.0]))).value)
