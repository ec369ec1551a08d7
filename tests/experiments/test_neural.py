import jax
import numpy as np
import pytest
from scipy import special, stats

import weibull_jax as wj
from experiments.neural.network import PRIOR, N, bayes_risk, estimator, log_b10, train
from experiments.shared.workspace import EXPERIMENTS

pytestmark = pytest.mark.slow
LOG_SHAPE, LOG_SCALE = (stats.norm(float(part.mu), float(part.sigma)) for part in (PRIOR.shape, PRIOR.scale))


def posterior_mean(times, nodes=61):
    """The Bayes estimate of log B10, by a sum over a grid."""
    steps = np.linspace(-6, 6, nodes)
    a, b = LOG_SHAPE.mean() + LOG_SHAPE.std() * steps[:, None], np.log(times).mean() + steps / 3
    z = np.exp(a)[..., None] * (np.log(times) - b[:, None])
    log_prior = -0.5 * (steps[:, None] ** 2 + ((b - LOG_SCALE.mean()) / LOG_SCALE.std()) ** 2)
    weights = special.softmax(log_prior + N * a + (z - np.exp(np.minimum(z, 50))).sum(-1))
    return (weights * (b + np.log(-np.log(0.9)) / np.exp(a))).sum()


@pytest.fixture(scope="module")
def samples():
    """Lifetimes and their true log B10, drawn by SciPy."""
    generator = np.random.default_rng(3)
    shape, scale = (np.exp(part.rvs((3000, 1), generator)) for part in (LOG_SHAPE, LOG_SCALE))
    truth = stats.weibull_min(shape, scale=scale)
    return truth.rvs((3000, N), generator), np.log(truth.ppf(0.1))[:, 0]


@pytest.fixture(scope="module")
def network():
    *_, weights = train(jax.random.key(1), 1000, 256)
    return estimator(weights)


@pytest.fixture(scope="module")
def losses(network, samples):
    times, truth = samples
    return np.asarray(jax.vmap(lambda each: network(wj.Lifetimes(each)))(times) - truth) ** 2


def test_the_bound_is_the_posterior_mean_under_the_training_prior(samples):
    times = samples[0][0]
    found = wj.posterior(wj.Lifetimes(times), PRIOR).estimate(log_b10).value
    assert found == pytest.approx(posterior_mean(times, 601), abs=1e-5)


def test_a_short_training_comes_near_the_bound_and_does_not_pass_it(losses, samples):
    times, truth = samples
    least = (np.array([posterior_mean(each) for each in times]) - truth) ** 2
    excess = losses - least
    assert -3 * stats.sem(excess) < excess.mean() < 0.05 * least.mean()


def test_the_risk_that_is_trained_on_is_the_risk_on_scipys_samples(network, losses):
    risk, details = bayes_risk(wj.Estimator(network), jax.random.key(2), 20_000)
    assert risk == pytest.approx(losses.mean(), abs=4 * np.hypot(details.mcse, stats.sem(losses)))


def test_the_network_enters_the_study(network):
    words = {"network": network, "prior": PRIOR, "log_b10": log_b10}
    path = EXPERIMENTS / "neural" / "study.toml"
    assert wj.Study.from_toml(path, plugins=words)
    frame = wj.Study.from_toml(path, plugins=words, estimators=[{"method": "network"}]).run().frame
    times = np.random.default_rng(4).weibull(2.0, (20_000, N))
    errors = jax.vmap(lambda each: network(wj.Lifetimes(each)))(times) - np.log(-np.log(0.9)) / 2
    row = frame.query("shape == 2").iloc[0]
    assert (frame["n"] == N).all()
    assert row["value"] == pytest.approx(float((errors**2).mean()), abs=4 * row["mcse"])
