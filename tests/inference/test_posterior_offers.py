"""Probabilities, draws, predictions and the marginal likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from samples import TEN, gammas, plain
from scipy import integrate, stats
from truth import ShapeMarginal, approx, log_likelihood

import weibull_jax as wj

KEY, TRUTH = jax.random.key(1), ShapeMarginal(TEN)
EXPOSURE = (TEN**2).sum()


def known_shape(method, prior=wj.Reference()):  # noqa: B008
    return wj.posterior(plain(TEN), prior, method, known_shape=2.0, key=KEY)


@pytest.mark.parametrize(
    ("method", "error"), [(wj.Quadrature(), 1e-7), (wj.Gibbs(draws=20_000), 0.015)], ids=repr
)
def test_cdf_and_draws_of_the_shape(method, error):
    posterior = wj.posterior(plain(TEN), wj.Reference(), method, key=KEY)
    for value in (1.0, 2.0):
        found = posterior.cdf(wj.Shape(), value)
        assert (found.status, found.value) == ("ok", approx(TRUTH.cdf(value), abs=error))
    draws = posterior.sample(KEY, 2000)
    assert stats.kstest(draws["shape"], TRUTH.cdf).statistic < 0.04
    exposures = (TEN ** np.asarray(draws["shape"])[:, None]).sum(1)
    assert stats.kstest(exposures / draws["theta"], stats.gamma(10).cdf).statistic < 0.04
    np.testing.assert_allclose(draws["scale"] ** draws["shape"], draws["theta"], rtol=1e-9)


@pytest.mark.parametrize(
    ("method", "error"), [(wj.ClosedForm(), 1e-7), (wj.Quadrature(), 1e-6), (wj.Gibbs(), 0.04)], ids=repr
)
def test_a_known_shape_against_its_closed_forms(method, error):
    posterior, theta = known_shape(method), stats.invgamma(10, scale=EXPOSURE)
    assert posterior.cdf(wj.Scale(), 1.7).value == approx(theta.cdf(1.7**2), abs=error)
    assert stats.kstest(posterior.sample(KEY, 2000)["theta"], theta.cdf).statistic < 0.04
    first_of_five = posterior.predict(0.9, order=1, of=5)
    expected = np.sqrt(stats.lomax(10, scale=EXPOSURE / 5).ppf([0.05, 0.95]))
    np.testing.assert_allclose([first_of_five.lower, first_of_five.upper], expected, rtol=error)


def test_prediction_intervals_cover_as_they_say():
    """Given the interval, the chance that it covers is known, which leaves little Monte Carlo error."""
    rng, lifetime, chances = np.random.default_rng(3), stats.weibull_min(1.2, scale=1.5), []
    for _ in range(400):
        time = np.sort(lifetime.rvs(10, random_state=rng))
        posterior = wj.posterior(plain(np.minimum(time, time[5]), np.arange(10) < 6), wj.Reference())
        one, third = posterior.predict(), posterior.predict(order=3, of=8)
        assert one.status == third.status == "ok"
        chances.append(
            [
                np.diff(lifetime.cdf([one.lower, one.upper]))[0],
                np.diff(stats.beta(3, 6).cdf(lifetime.cdf([third.lower, third.upper])))[0],
            ]
        )
    errors = stats.sem(chances)
    assert (abs(np.mean(chances, 0) - 0.95) < 3 * errors).all()
    assert (errors < 0.006).all()


def test_the_marginal_likelihood_has_all_its_constants():
    shape, scale = np.linspace(0.01, 6, 601)[:, None], np.linspace(0.01, 12, 1201)
    joint = np.exp(log_likelihood(plain(TEN), shape, np.log(scale)))
    joint *= stats.gamma(2).pdf(shape) * stats.gamma(3, scale=0.5).pdf(scale)
    expected = np.log(integrate.simpson(integrate.simpson(joint, x=scale), x=shape[:, 0]))
    for prior in (
        gammas(2, 1, 3, 2),
        lambda shape, scale: jnp.log(shape) + 2 * jnp.log(scale) - shape - 2 * scale,
    ):
        assert wj.posterior(plain(TEN), prior).log_marginal_likelihood == approx(expected, abs=1e-6)
    assert np.isnan(wj.posterior(plain(TEN), wj.Reference()).log_marginal_likelihood)


@pytest.mark.parametrize("method", [wj.ClosedForm(), wj.Quadrature()], ids=repr)
def test_the_marginal_likelihood_with_a_known_shape(method):
    def joint(theta):
        return stats.weibull_min(2, scale=theta**0.5).pdf(TEN).prod() * stats.invgamma(3, scale=4).pdf(theta)

    expected = np.log(integrate.quad(joint, 0, 100, epsabs=0, points=[1, 3, 9])[0])
    posterior = known_shape(method, wj.Independent(theta=wj.InverseGamma(3, 4)))
    assert posterior.log_marginal_likelihood == approx(expected, abs=1e-6)


def test_an_expansion_says_what_it_does_not_offer():
    with pytest.raises(wj.InputError, match="Quadrature"):
        wj.posterior(plain(TEN), wj.Reference(), wj.Lindley()).cdf(wj.Shape(), 1.0)
