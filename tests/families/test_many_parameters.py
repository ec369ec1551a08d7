"""A hazard that is constant on each of several pieces, whose MLE and posterior have formulas."""

import inspect
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import weibull_jax as wj

pytestmark = pytest.mark.slow


@cache
def pieces(count):
    """Return the family, a sample, and the failures and the exposure in each piece."""
    edges = np.append(-np.log1p(-np.arange(count) / count), np.inf)
    names = [f"rate_{i}" for i in range(count)]

    def piecewise(t, **rates):
        spans = zip(names, edges, edges[1:], strict=False)
        return -sum(rates[name] * (jnp.clip(t, low, high) - low) for name, low, high in spans)

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    piecewise.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in ("t", *names)])
    times = np.random.default_rng(count).exponential(size=25 * count)
    exposures = (np.clip(times[:, None], edges[:-1], edges[1:]) - edges[:-1]).sum(0)
    return wj.Family(piecewise), wj.Lifetimes(times), np.histogram(times, edges)[0], exposures


def gamma_priors(family):
    return wj.Independent(**dict.fromkeys(family.names, wj.Gamma(2, 1)))


def test_the_mle_of_twelve_parameters():
    family, data, failures, exposures = pieces(12)
    fit = wj.mle(data, family=family)
    assert list(fit.parameters.values()) == approx(failures / exposures, rel=1e-9)
    assert fit.estimate(wj.Parameter("rate_7")).se == approx(failures[7] ** 0.5 / exposures[7], rel=1e-7)
    bounds = fit.interval(wj.Parameter("rate_7"))
    ratios = np.array([bounds.lower, bounds.upper]) * exposures[7] / failures[7]
    assert 2 * failures[7] * (ratios - 1 - np.log(ratios)) == approx([stats.chi2.ppf(0.95, 1)] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("method", "allowed"),
    [(wj.Lindley(), 0.05), (wj.Laplace(), 0.01), (wj.Quadrature(), 0.01), (wj.Gibbs(), 0.12)],
    ids=repr,
)
def test_posterior_means_of_twelve_parameters(method, allowed):
    family, data, failures, exposures = pieces(12)
    posterior = wj.posterior(data, gamma_priors(family), method, family=family, key=jax.random.key(0))
    truth = stats.gamma(failures[3] + 2, scale=1 / (exposures[3] + 1))
    found = posterior.estimate(wj.Parameter("rate_3"))
    assert found.status == "ok"
    assert found.value == approx(truth.mean(), abs=allowed * truth.std())


def test_quasi_random_points_answer_every_question():
    family, data, failures, exposures = pieces(5)
    posterior, target = wj.posterior(data, gamma_priors(family), family=family), wj.Parameter("rate_2")
    truth = stats.gamma(failures[2] + 2, scale=1 / (exposures[2] + 1))
    within = {"abs": 0.01 * truth.std()}

    mean = posterior.estimate(target)
    assert mean.value == approx(truth.mean(), abs=5 * float(mean.error)) and mean.error < 0.004 * truth.std()
    assert mean.risk == approx(truth.var(), rel=0.02)
    assert posterior.estimate(target, wj.AbsoluteError()).value == approx(truth.median(), **within)
    assert posterior.cdf(target, truth.ppf(0.3)).value == approx(0.3, abs=0.003)
    ends = posterior.interval(target)
    assert [ends.lower, ends.upper] == approx(truth.interval(0.95), abs=0.03 * truth.std())
    ends = posterior.interval(target, kind="hpd")
    assert truth.cdf(ends.upper) - truth.cdf(ends.lower) == approx(0.95, abs=0.003)
    assert truth.pdf(ends.upper) == approx(truth.pdf(ends.lower), rel=0.15)
    evidence = np.log(failures + 1).sum() + sum(np.log(np.arange(1, d + 1)).sum() for d in failures)
    evidence -= ((failures + 2) * np.log(exposures + 1)).sum()
    assert posterior.log_marginal_likelihood == approx(evidence, abs=0.005)
    draws = posterior.sample(jax.random.key(0), 4000)["rate_2"]
    assert stats.kstest(draws, truth.cdf).pvalue > 1e-3


def test_a_gradient_through_quasi_random_points():
    family, data, failures, exposures = pieces(5)

    def mean(rate):
        prior = wj.Independent(**{**gamma_priors(family).parts, "rate_2": wj.Gamma(2, rate)})
        return wj.posterior(data, prior, family=family).estimate(wj.Parameter("rate_2")).value

    assert jax.grad(mean)(1.0) == approx(-(failures[2] + 2) / (exposures[2] + 1) ** 2, rel=0.02)
