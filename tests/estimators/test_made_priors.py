"""Priors made from the truth or the sample, priors on the rate, and balanced losses.

With a known shape of 1, a Gamma(a, b) prior on the rate has the posterior Gamma(a + n, b + total time).
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import weibull_jax as wj

KEY, COUNT, N = jax.random.key(0), 200, 30
DESIGN = wj.Design(N, 1.0, rate=0.5)
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def total():
    return np.asarray(jax.vmap(lambda i: wj.draw(DESIGN, KEY, i).time.sum())(jnp.arange(COUNT)))


def estimates(method, prior, loss=None):
    rule = wj.Estimator(method, prior, loss, known_shape=True)
    return wj.simulate(rule, DESIGN, wj.Rate(), key=KEY, replications=COUNT)


def centred(truth):
    return wj.Independent(rate=wj.Gamma(4, 4 / truth["rate"]))


def empirical(data):
    return wj.Independent(rate=wj.Gamma(2, data.time.mean()))


def balanced(estimate, truth, mle, weight=0.3):
    return weight * (estimate - mle) ** 2 + (1 - weight) * (estimate - truth) ** 2


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        (wj.ClosedForm(), 1e-10),
        (wj.Quadrature(), 1e-6),
        pytest.param(wj.Laplace(), 2e-3, marks=slow),
        pytest.param(wj.Gibbs(), 2e-2, marks=slow),
    ],
    ids=repr,
)
def test_each_sample_gets_its_own_prior(method, tolerance, total):
    np.testing.assert_allclose(
        estimates(method, empirical).value, (N + 2) / (total + total / N), rtol=tolerance
    )


def test_each_cell_gets_its_own_prior(total):
    rule, grid = (
        wj.Estimator(wj.Quadrature(), centred, known_shape=True),
        {"n": N, "shape": 1, "rate": [0.5, 2]},
    )
    frame = (
        wj.Study(grid=grid, estimators=rule, targets="Rate", measures="mean", replications=COUNT).run().frame
    )
    np.testing.assert_allclose(frame.value, np.array([1, 4]) * ((N + 4) / (total + 8)).mean(), rtol=1e-6)
    assert frame.rate.tolist() == [0.5, 2]


def test_an_impossible_prior_is_a_counted_failure(total):
    found = estimates(wj.ClosedForm(), lambda data: wj.Independent(rate=wj.Gamma(2, data.time.mean() - 2)))
    np.testing.assert_array_equal(found.status == "undefined", total < 2 * N)
    np.testing.assert_array_equal(np.isnan(found.value), total < 2 * N)


@pytest.mark.parametrize("prior", [{"rate": wj.Gamma(0, 0)}, {"theta": wj.InverseGamma(0, 0)}], ids=repr)
def test_the_improper_limits(prior, total):
    np.testing.assert_allclose(estimates(wj.ClosedForm(), wj.Independent(**prior)).value, N / total)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        (wj.Lindley(coordinates="rate"), 1e-7),
        pytest.param(wj.ClosedForm(), 1e-6, marks=slow),
        pytest.param(wj.Quadrature(), 1e-6, marks=slow),
        pytest.param(wj.Laplace(), 5e-3, marks=slow),
        pytest.param(wj.Gibbs(), 2e-2, marks=slow),
    ],
    ids=repr,
)
def test_a_balanced_loss_mixes_the_mle_with_the_posterior_mean(method, tolerance, total):
    mle, found = N / total, estimates(method, wj.Independent(rate=wj.Gamma(4, 2)), balanced)
    mean = mle * (1 + (4 - 2 * mle) / N) if isinstance(method, wj.Lindley) else (N + 4) / (total + 2)
    np.testing.assert_allclose(found.value, 0.3 * mle + 0.7 * mean, rtol=tolerance)


def test_a_balanced_loss_judges_any_estimator(total):
    rule = wj.Estimator(lambda data: {"rate": (N - 1) / data.time.sum()}, known_shape=True)
    expected = balanced((N - 1) / total, 0.5, N / total).mean()
    keys = {"grid": {"n": N, "shape": 1, "rate": 0.5}, "targets": "Rate", "replications": COUNT}
    assert wj.Study(estimators=rule, measures=balanced, **keys).run().frame.value[0] == pytest.approx(
        expected
    )
    assert wj.risk(rule, DESIGN, wj.Rate(), balanced, key=KEY, replications=COUNT) == pytest.approx(expected)


def test_a_risk_has_a_gradient_in_what_a_prior_is_made_from(total):
    def risk(weight):
        def prior(truth):
            return wj.Independent(rate=wj.Gamma(weight, weight / truth["rate"]))

        rule = wj.Estimator(wj.ClosedForm(), prior, known_shape=True)
        return wj.risk(rule, DESIGN, wj.Rate(), wj.SquaredError(), key=KEY, replications=COUNT)

    exact = jax.grad(lambda weight: (((N + weight) / (total + 2 * weight) - 0.5) ** 2).mean())
    assert jax.grad(risk)(4.0) == pytest.approx(float(exact(4.0)))


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda data: data.time.mean(), "must return a prior"),
        (lambda truth: wj.Independent(rate=wj.Gamma(1, truth["mu"])), r"line \d+.*KeyError"),
        (
            lambda truth: wj.Independent(shape=wj.Gamma(1, truth["shape"])),
            "exactly one of scale, theta and rate",
        ),
    ],
)
def test_a_bad_maker_is_explained_before_the_run(prior, message):
    with pytest.raises(wj.InputError, match=message):
        wj.Study(grid={"n": N, "shape": 1, "rate": 0.5}, estimators=wj.Estimator(wj.Lindley(), prior))


def test_own_data_have_no_truth():
    with pytest.raises(wj.InputError, match="only a simulation knows"):
        wj.posterior(wj.Lifetimes([1.0, 2.0]), centred, known_shape=1.0)
