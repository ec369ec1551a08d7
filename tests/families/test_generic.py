"""A Weibull given only as its log survival, against the Weibull's own algebra."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from samples import TEN, gammas, general, plain
from scipy import special

import weibull_jax as wj


def weibull(t, shape, scale):
    return -((t / scale) ** shape)


SAMPLES = {
    "censored": plain(TEN * 1e4, [1, 1, 0, 1, 1, 1, 0, 1, 1, 0], [1, 2, 1, 1, 1, 1, 3, 1, 1, 1]),
    "late and vague": general(
        [0, 0.4, 0.6, 0.8, 1.1, 1.2, 1.6, 2.0, 2.4, 3.3],
        [0.3, 0.7, 0.6, np.inf, 1.1, 1.9, 1.6, np.inf, 2.4, np.inf],
        entry=[0, 0.1, 0.2, 0, 0.5, 0, 1.0, 0, 0, 0.3],
    ),
}
PRIORS = {"censored": wj.Reference(), "late and vague": gammas(4, 2, 4, 2)}
EACH = ["censored", pytest.param("late and vague", marks=pytest.mark.slow)]


def assert_same(ours, fast, names, rel):
    assert ours.status == fast.status == "ok"
    for name in names:
        assert float(getattr(ours, name)) == approx(float(getattr(fast, name)), rel=rel), name


@pytest.mark.parametrize("name", EACH)
def test_the_mle_and_its_intervals(name):
    ours, fast = (wj.mle(SAMPLES[name], family=family) for family in (weibull, None))
    assert_same(ours, fast, ["shape", "scale", "log_likelihood"], 1e-9)
    for target in (wj.Shape(), wj.Quantile(0.1), wj.MeanLife(), wj.Hazard(float(fast.scale))):
        assert_same(ours.estimate(target), fast.estimate(target), ["value", "se"], 1e-7)
    for target in (wj.Shape(), wj.Survival(0.5 * float(fast.scale))):
        assert_same(ours.interval(target), fast.interval(target), ["lower", "upper"], 1e-7)


@pytest.mark.parametrize("name", EACH)
@pytest.mark.parametrize("method", [wj.Quadrature(), wj.Lindley(), wj.Laplace()], ids=repr)
def test_posteriors(name, method):
    ours, fast = (
        wj.posterior(SAMPLES[name], PRIORS[name], method, family=family) for family in (weibull, None)
    )
    survival = wj.Survival(1e4 if name == "censored" else 1.0)
    for target, loss in ((wj.Shape(), wj.Linex(0.6)), (survival, wj.SquaredError())):
        assert_same(ours.estimate(target, loss), fast.estimate(target, loss), ["value", "risk"], 1e-6)
    if method == wj.Quadrature():
        for target, kind in ((wj.Shape(), "hpd"), (wj.Quantile(0.1), "equal-tailed")):
            assert_same(
                ours.interval(target, kind=kind), fast.interval(target, kind=kind), ["lower", "upper"], 2e-6
            )
        assert_same(
            ours.estimate(survival, wj.AbsoluteError()),
            fast.estimate(survival, wj.AbsoluteError()),
            ["value", "risk"],
            2e-6,
        )
        assert ours.log_marginal_likelihood == approx(
            float(fast.log_marginal_likelihood), abs=1e-6, nan_ok=True
        )
        draws = ours.sample(jax.random.key(0), 20_000)["shape"]
        assert draws.mean() == approx(
            float(fast.estimate(wj.Shape()).value), abs=4 * float(draws.std()) / 20_000**0.5
        )


def test_gibbs():
    exact = wj.posterior(SAMPLES["censored"], wj.Reference()).estimate(wj.Shape())
    chains = wj.posterior(
        SAMPLES["censored"], wj.Reference(), wj.Gibbs(), family=weibull, key=jax.random.key(1)
    )
    sampled = chains.estimate(wj.Shape())
    assert sampled.status == "ok" and sampled.error < 0.02
    assert sampled.value == approx(float(exact.value), abs=4 * float(sampled.error))


def test_a_stored_program_that_calls_lapack_loads_in_a_new_process(tmp_path):
    script = (
        "import jax; jax.config.update('jax_enable_x64', True); import weibull_jax as wj;"
        "root = lambda data: jax.numpy.linalg.cholesky(jax.numpy.diag(data.time * 0 + 4))[0, 0];"
        "design, key = wj.Design(3, 1.0, 1.0), jax.random.key(0);"
        "print(wj.simulate(wj.Estimator(root), design, wj.Shape(), key=key, replications=1).value)"
    )
    for _ in range(2):
        environment = os.environ | {"WEIBULL_JAX_CACHE": str(tmp_path)}
        assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "[2.]\n"


def test_known_parameters():
    data = plain(TEN)
    ours = wj.posterior(data, wj.Reference(), family=weibull, known={"shape": 2.0})
    mean = (TEN**2).sum() ** 0.5 * special.gamma(9.5) / special.gamma(10)
    assert ours.estimate(wj.Scale()).value == approx(mean, rel=1e-6)
    shape = float(wj.mle(data, known={"scale": 1.5}).shape)
    z = np.log(TEN / 1.5)
    assert 10 / shape + z.sum() == approx((z * np.exp(shape * z)).sum(), abs=1e-9)


def test_draws_are_the_same():
    designs = [wj.Design(12, 0.7, 3e5, wj.TypeI(fraction=0.3), family=family) for family in (weibull, None)]
    ours, fast = (wj.draw(design, jax.random.key(3)) for design in designs)
    assert ours.time == approx(np.asarray(fast.time), rel=1e-12)
    assert (ours.event == fast.event).all()


@pytest.mark.slow
def test_the_gradient_of_a_risk_is_the_same():
    def risk(x, family):
        design = wj.Design(15, x[0], 1.5, wj.TypeI(time=2.0), family=family)
        rule = wj.Estimator(wj.Quadrature(), wj.Independent(shape=wj.Gamma(4, x[1]), scale=wj.Gamma(4, 2)))
        return wj.risk(rule, design, wj.Shape(), wj.SquaredError(), key=jax.random.key(0), replications=40)

    ours, fast = (jax.value_and_grad(risk)(jnp.array([1.5, 2.0]), family) for family in (weibull, None))
    assert ours[0] == approx(float(fast[0]), rel=1e-5)
    assert ours[1] == approx(np.asarray(fast[1]), rel=1e-4)


def test_a_changed_global_is_seen():
    factor = [1.0]

    def exponential(t, mean):
        return -factor[0] * t / mean

    assert wj.mle(plain(TEN), family=exponential).parameters["mean"] == approx(TEN.mean())
    factor[0] = 2.0
    assert wj.mle(plain(TEN), family=exponential).parameters["mean"] == approx(2 * TEN.mean())


def test_a_marginal_likelihood_allows_for_bounds_that_cut_the_prior():
    family = wj.Family(lambda t, p: -p * t, bounds={"p": (0, 1)})
    found = wj.posterior(wj.Lifetimes([2.0, 3.0, 7.0]), wj.Independent(p=wj.Gamma(2, 1)), family=family)
    exact = 24 / 13**5 * special.gammainc(5, 13) / special.gammainc(2, 1)
    assert found.log_marginal_likelihood == pytest.approx(np.log(exact), abs=1e-6)


def test_truths_are_not_drawn_beyond_a_parameters_bounds():
    family = wj.Family(lambda t, p: -p * t, bounds={"p": (0, 1)})
    problem = wj.Estimator(wj.MLE()), wj.Design(5, family=family, parameters={"p": 0.5}), wj.MeanLife()
    options = {"truths": wj.Independent(p=wj.Gamma(2, 1)), "key": jax.random.key(0), "replications": 10}
    with pytest.raises(wj.InputError, match="beyond the bounds"):
        wj.bayes_risk(*problem, wj.SquaredError(), **options)
