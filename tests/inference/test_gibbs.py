import jax
import numpy as np
import pytest
from samples import TEN, gammas, plain
from scipy import signal

import weibull_jax as wj
from weibull_jax.inference.mcmc.gibbs import effective_size, r_hat

KEYS = jax.random.split(jax.random.key(0), 60)


def test_diagnostics_match_an_autoregression():
    draws = signal.lfilter([1.0], [1.0, -0.6], np.random.default_rng(0).normal(size=(4, 20_000)))
    assert effective_size(draws) == pytest.approx(80_000 * 0.4 / 1.6, rel=0.06)
    assert r_hat(draws) < 1.001
    assert r_hat(draws + np.arange(4)[:, None]) > 1.2


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
def test_the_monte_carlo_error_is_honest_at_any_time_unit(unit):
    prior, data = gammas(2, 1, 3, 2 / unit), plain(unit * TEN, np.arange(10) < 6)
    estimates = many(data, prior)
    scores = (estimates.value - wj.posterior(data, prior).estimate(wj.Scale()).value) / estimates.error
    assert set(estimates.status) == {"ok"}
    assert abs(scores.mean()) < 0.5
    assert 0.7 < scores.std() < 1.4


@jax.jit
def many(data, prior):
    return jax.vmap(lambda key: wj.posterior(data, prior, wj.Gibbs(), key=key).estimate(wj.Scale()))(KEYS)


def test_short_chains_are_unreliable_and_draws_are_by_chain():
    posterior = wj.posterior(plain(TEN), wj.Jeffreys(), wj.Gibbs(draws=40, warmup=0), key=KEYS[0])
    draws = posterior.draws
    assert (posterior.status, posterior.ess < 100) == ("unreliable", True)
    assert draws["shape"].shape == (4, 10)
    np.testing.assert_allclose(draws["theta"], draws["scale"] ** draws["shape"], rtol=1e-10)
