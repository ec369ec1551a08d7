import math

import numpy as np
import pytest
from scipy import integrate, stats

import weibull_jax as wj

B10 = wj.Quantile(0.1)
LOG_B10_HAZARD = math.log(-math.log(0.9))


def test_published_gamma_prior_misses_its_own_statements():
    prior = wj.Independent(shape=wj.Gamma(1.68, 3.01), scale=wj.Gamma(3.38, 0.53))
    found = wj.elicit(
        prior, [wj.Statement(0.2, 1.2, 0.01), wj.Statement(1.2, 2.2, 0.02)], fixed=["shape", "scale"]
    )

    def integrand(x):
        shape, scale = x.T
        density = stats.gamma.pdf(shape, 1.68, scale=1 / 3.01) * stats.gamma.pdf(scale, 3.38, scale=1 / 0.53)
        return (density * np.diff(stats.weibull_min.cdf([[0.2], [1.2], [2.2]], shape, scale=scale), axis=0)).T

    exact = integrate.cubature(integrand, [0, 0], [15, 80], rtol=1e-7).estimate
    assert found.status == "no-fit"
    np.testing.assert_allclose(found.residuals, exact - [0.01, 0.02], rtol=1e-6)


def test_probabilities_of_targets_match_scipy():
    prior = wj.Independent(shape=wj.Uniform(1.0, 3.0), theta=wj.InverseGamma(3.0, 2.0))
    statements = [
        wj.Statement(1.5, None, 0.5, lambda shape: shape),
        wj.Statement(0.2, 0.7, 0.5, wj.Survival(0.8)),
        wj.Statement(2.5, None, 0.2, wj.Parameter("shape")),
    ]

    def given(shape):
        return np.diff(stats.invgamma.cdf(-(0.8**shape) / np.log([0.2, 0.7]), 3.0, scale=2.0))[0] / 2

    found = wj.elicit(prior, statements, fixed=["shape", "theta"])
    np.testing.assert_allclose(found.probabilities, [0.75, integrate.quad(given, 1, 3)[0], 0.25], rtol=1e-8)


def solve(*statements):
    return wj.elicit(wj.Independent(scale=wj.LogNormal(0.0, 1.0)), statements, known_shape=2.0)


def test_two_statements_on_b10_fix_a_lognormal():
    found = solve(wj.Statement(800, 2000, 0.9, B10), wj.Statement(None, 800, 0.05, B10))
    exact = [math.log(800 * 2000) / 2 - LOG_B10_HAZARD / 2, math.log(2000 / 800) / 2 / stats.norm.ppf(0.95)]
    assert (found.status, found.alternatives) == ("ok", ())
    np.testing.assert_allclose([found.prior.scale.mu, found.prior.scale.sigma], exact, rtol=1e-6)


def test_statements_that_repeat_each_other_leave_several_priors():
    found = solve(wj.Statement(None, 800, 0.3, B10), wj.Statement(800, None, 0.7, B10))
    assert found.status == "several"
    assert found.alternatives
    for prior in (found.prior, *found.alternatives):
        below = stats.norm.cdf(math.log(800) - LOG_B10_HAZARD / 2, prior.scale.mu, prior.scale.sigma)
        assert below == pytest.approx(0.3, abs=0.003)


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ([(0, 1, 0.5), (0.5, 3, 0.6), (1, 2, 0.3), (2, None, 0.3)], "sum to 1.1, above 1"),
        ([(1, 2, 0.5), (0, 3, 0.4)], "contradicts"),
        ([(2, 1, 0.5)], "low below high"),
        ([(1, 2, 90)], "between 0 and 1"),
        ([(0.5, 2, 0.5, wj.Survival(1.0))], "range from 0 to 1"),
        ([], "must be a list"),
    ],
)
def test_impossible_statements_are_refused(statements, message):
    with pytest.raises(wj.InputError, match=message):
        solve(*(wj.Statement(*statement) for statement in statements))


def test_an_improper_template_is_refused():
    with pytest.raises(wj.InputError, match="must be a proper prior"):
        wj.elicit(wj.Reference(), [wj.Statement(1, 2, 0.5)])
