"""With no proof to lean on, what is not a maximum or a distribution must still never be "ok"."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from samples import TEN, general, plain
from scipy import integrate, stats

import weibull_jax as wj

F = wj.families


def product(t, a, b):
    return -a * b * t


def lomax(t, a, scale):
    return -a * jnp.log1p(t / scale)


def linear_hazard(t, a, b):
    return -a * t - b * t**2


def lossy(t, mean):
    return jnp.log(1 + jnp.expm1(-t / mean))


def two_modes(t, a, b, c, d):
    return -a * t**b - c * t**d


ONE_MODE = np.random.default_rng(2).weibull(1.5, 30) * 2


@pytest.mark.parametrize(
    ("family", "data"),
    [
        pytest.param(product, plain(TEN), id="not identified"),
        pytest.param(two_modes, wj.Lifetimes(ONE_MODE, ONE_MODE < 2), id="a flat ridge that curves"),
        pytest.param(lomax, plain(TEN), id="a ridge towards the exponential"),
        pytest.param(linear_hazard, plain(TEN**4), id="highest at b = 0"),
        pytest.param(F.LogLogistic(), plain([2.0, 2.0, 2.0]), id="no spread"),
        pytest.param(F.LogLogistic(), plain([1.0, 2.0], [0, 1]), id="the one failure is last"),
        pytest.param(F.LogLogistic(), plain(TEN, 0), id="no failures"),
        pytest.param(F.LogLogistic(), general([1, 1, 1], [2, 2, 2]), id="a plateau: all in one interval"),
    ],
)
def test_no_maximum(family, data):
    fit = wj.mle(data, family=family)
    assert fit.status == "no-maximum"
    assert np.isnan(list(fit.parameters.values())).all() and np.isnan(fit.estimate(wj.Survival(1.0)).value)


@pytest.mark.parametrize(
    ("family", "data"),
    [
        pytest.param(product, plain(TEN), id="not identified"),
        pytest.param(lomax, plain(TEN**2), id="a plateau beyond the maximum", marks=pytest.mark.slow),
        pytest.param(F.LogLogistic(), plain([1.0, 2.0], [1, 0]), id="one failure"),
        pytest.param(F.ExponentiatedWeibull(), plain(TEN), id="three parameters", marks=pytest.mark.slow),
    ],
)
def test_an_improper_posterior(family, data):
    posterior = wj.posterior(data, wj.Reference(), family=family)
    assert posterior.status == "improper"
    assert np.isnan(posterior.estimate(wj.Survival(1.0)).value)


def test_a_proper_prior_needs_no_identified_parameter():
    prior = wj.Independent(a=wj.Gamma(3, 2), b=wj.Gamma(4, 3))
    found = wj.posterior(plain(TEN), prior, family=product).estimate(wj.Parameter("a"))

    def weight(a):  # with b integrated out
        return a**10 / (3 + a * TEN.sum()) ** 14

    given = stats.gamma(3, scale=0.5)
    mean = given.expect(lambda a: a * weight(a), epsabs=0) / given.expect(weight, epsabs=0)
    assert (found.value, found.status) == (approx(mean, rel=1e-6), "ok")


def test_lost_digits_are_told_and_never_returned():
    fit = wj.mle(plain(TEN), family=lossy)
    assert fit.estimate(wj.Survival(2.0)).value == approx(np.exp(-2 / TEN.mean()), rel=1e-9)
    far = fit.estimate(wj.Hazard(45.0))
    assert np.isnan(far.value) and "log1p" in far.message


def test_one_minus_an_exponential_keeps_its_digits():
    def naive(t, a, rate):
        return jnp.log(1 - (1 - jnp.exp(-rate * t)) ** a)

    fit = wj.mle(plain(TEN), family=naive)
    a, rate = map(float, fit.parameters.values())
    assert float(fit.estimate(wj.Hazard(200.0)).value) == approx(rate, rel=1e-12)
    assert float(fit.estimate(wj.Quantile(1e-40)).value) == approx(1e-40 ** (1 / a) / rate, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    "family", [F.LogLogistic(), lambda t, shape, scale: -jnp.log(1 + (t / scale) ** shape)]
)
def test_a_scale_beyond_floating_point_is_not_taken_for_an_improper_posterior(family):
    """With two failures, the posterior reaches shapes so small that the scale overflows."""
    bounds = wj.posterior(plain([1.0, 3.0]), wj.Reference(), family=family).interval(wj.Shape())

    def density(shape):  # with the scale integrated out, that of the difference of two logistic variables
        d = shape * np.log(3)
        return (d / np.tanh(d / 2) - 2) / np.sinh(d / 2) ** 2

    below = [integrate.quad(density, 0, end)[0] for end in (float(bounds.lower), float(bounds.upper), 60)]
    assert bounds.status == "ok"
    assert [below[0] / below[2], below[1] / below[2]] == approx([0.025, 0.975], abs=1e-6)


def test_an_infinite_mean_is_no_number():
    fit = wj.mle(plain(TEN**4), family=F.LogLogistic())
    assert fit.shape < 1 and fit.estimate(wj.MeanLife()).status == "undefined"


def test_an_interval_for_the_mean_may_reach_infinity():
    times = TEN**2
    bounds = wj.posterior(plain(times), wj.Reference(), family=F.LogLogistic()).interval(wj.MeanLife())
    shape, scale = np.exp(np.meshgrid(np.linspace(-2, 2, 600), np.linspace(-4, 4, 600)))
    weights = np.exp(stats.fisk.logpdf(times[:, None, None], shape, scale=scale).sum(0))
    means = np.where(shape > 1, scale / np.sinc(1 / shape), np.inf)
    assert bounds.upper == np.inf
    assert weights[means < float(bounds.lower)].sum() / weights.sum() == approx(0.025, abs=2e-4)


@pytest.mark.slow
def test_gibbs_follows_a_curved_posterior_of_four_parameters():
    def competing(t, a, b, c, d):
        return -(a * b + c * d) * t

    prior = wj.Independent(**dict.fromkeys("abcd", wj.Gamma(3, 3)))
    weighed = wj.posterior(plain(TEN, count=10), prior, family=competing)
    assert weighed.status == "unreliable" and "Gibbs" in weighed.message
    chains = wj.posterior(plain(TEN, count=10), prior, wj.Gibbs(), family=competing, key=jax.random.key(0))
    a, b, c, d = np.random.default_rng(0).gamma(3, 1 / 3, (4, 2_000_000))
    weights = stats.gamma.pdf(a * b + c * d, 101, scale=0.1 / TEN.sum())
    found = chains.estimate(wj.Parameter("a"))
    assert found.status == "ok" and found.error < 0.02
    assert found.value == approx(np.average(a, weights=weights), abs=4 * float(found.error))


def fitted(family, **options):
    return lambda: wj.mle(plain(TEN), family=family, **options)


def believed(prior, method=wj.Quadrature(), **options):  # noqa: B008
    return lambda: wj.posterior(plain(TEN), prior, method, family=F.LogNormal(), **options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (fitted(lambda t, a: a * t), "is positive"),
        (fitted(lambda t, a: jnp.exp(-a * t)), "is positive"),
        (fitted(lambda t, a: jnp.log(-jnp.expm1(-a * t))), "rises with age"),
        (fitted(lambda t, a: -1 - a * t), "not at 0"),
        (fitted(lambda t, a: -jnp.sqrt(t - a)), "NaN"),
        (fitted(lambda t, a: -np.log1p(a * t)), "test_statuses.py, line .* jax.numpy"),
        (fitted(lambda t, n: -n * t), "a name that studies use"),
        (fitted(lambda t: -t), "one to 24 parameters"),
        (fitted(wj.Gamma(2, 1)), r"families.Gamma\(\)"),
        (fitted(F.LogNormal), "brackets"),
        (fitted(F.LogNormal(), known={"sigm": 1.0}), "Did you mean sigma"),
        (fitted(F.LogNormal(), known={"sigma": -1.0}), "positive"),
        (fitted(F.LogNormal(), known_shape=2.0), "no parameter of LogNormal"),
        (fitted(F.Exponential(), known={"scale": 1.0}), "nothing to estimate"),
        (lambda: wj.Family(lomax, bounds={"b": (0, 1)}), "no parameter of lomax"),
        (believed(wj.Independent(mu=wj.Normal(0, 1))), "no prior for the sigma"),
        (believed(wj.Jeffreys()), "Weibull's own"),
        (believed(wj.Reference(), wj.ClosedForm()), "Weibull's own"),
        (believed(wj.Reference(), wj.Lindley(coordinates="theta")), "Weibull's own"),
        (lambda: wj.mle(plain(TEN), family=F.LogLogistic()).estimate(wj.Theta()), "Weibull's own"),
        (lambda: wj.Design(5, family=F.LogNormal(), parameters={"mu": 0.0}), "no true sigma"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(wj.InputError, match=words):
        call()
