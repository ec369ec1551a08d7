"""Functions that ask for a distribution, the bootstrap of any estimator, and prediction."""

import jax.numpy as jnp
import numpy as np
import pytest
from samples import TEN
from scipy import optimize, special, stats

import weibull_jax as wj
from weibull_jax.families import Exponential, Gamma


def judged(estimators, replications=2000, n=8, censoring="Complete()", **study):
    grid = {"family": Exponential(), "scale": 2.0, "n": n, "censoring": censoring}
    return wj.Study(grid=grid, estimators=estimators, replications=replications, **study).run().frame


def assert_near(frame, expected):
    assert (frame["failed"] == 0).all()
    assert (abs(frame["value"] - expected) < 3.3 * frame["mcse"]).all(), frame[["value", "mcse"]]


def test_a_target_of_the_whole_distribution():
    def entropy(life):
        return life.expect(lambda t: -jnp.log(life.density(t)))

    def mixed(life):
        return life.quantile(0.3) * life.hazard(1.0) + life.survival(2.0) / life.mean()

    fit = wj.mle(wj.Lifetimes(TEN))
    true = stats.weibull_min(float(fit.shape), scale=float(fit.scale))
    assert fit.estimate(entropy).value == pytest.approx(true.entropy(), rel=1e-7)
    assert fit.estimate(lambda life: life.mean()).value == pytest.approx(true.mean())  # arrays have one too
    expected = true.ppf(0.3) * true.pdf(1) / true.sf(1) + true.sf(2) / true.mean()
    assert fit.estimate(mixed).value == pytest.approx(expected, rel=1e-9)


def test_a_parameter_called_life_is_still_a_number():
    fit = wj.mle(wj.Lifetimes(TEN), family=lambda t, life: -t / life)
    assert fit.estimate(lambda life: 2 * life).value == pytest.approx(2 * TEN.mean())


@pytest.mark.slow
def test_the_mean_kullback_leibler_divergence_of_an_exponential():
    def divergence(fitted, true):
        return true.expect(lambda t: jnp.log(true.density(t) / fitted.density(t)))

    frame = judged({"method": "MLE"}, targets="Scale", measures=divergence)
    assert frame["target"].fillna("").tolist() == [""]
    assert_near(frame, special.digamma(8) - np.log(8) + 1 / 7)


def right_tail(times, life):
    n, survival = len(times), life.survival(times)
    return n / 2 - 2 * jnp.sum(1 - survival) - jnp.sum((2 * jnp.arange(n, 0, -1) - 1) * jnp.log(survival)) / n


def greatest_gap(times, life):
    shares, n = 1 - life.survival(times), len(times)
    return jnp.maximum(jnp.arange(1, n + 1) / n - shares, shares - jnp.arange(n) / n).max()


@pytest.mark.parametrize(
    ("criterion", "family", "in_scipy"),
    [
        (right_tail, None, stats.weibull_min),
        pytest.param(right_tail, Gamma(), stats.gamma, marks=pytest.mark.slow),
        pytest.param(greatest_gap, None, stats.weibull_min, marks=pytest.mark.slow),
    ],
)
def test_a_users_criterion_is_least_where_scipy_finds_it(criterion, family, in_scipy):
    class Life:
        def __init__(self, shape, scale):
            self.survival = in_scipy(shape, scale=scale).sf

    method = wj.MinimumDistance(criterion)
    frame = wj.fit(TEN, family=family, method=method, target=["Shape", "Scale"]).frame
    best = optimize.minimize(
        lambda x: float(criterion(TEN, Life(*x))), [1.4, 1.2], method="Nelder-Mead", tol=1e-10
    )
    assert (frame["status"] == "ok").all()
    np.testing.assert_allclose(frame["estimate"], best.x, rtol=1e-5)


@pytest.mark.parametrize(
    ("criterion", "words"),
    [
        (lambda times, life: life.survival(times), "one number.*jnp.sum"),
        (lambda time, life: 0.0, "times"),
        (lambda times: times.sum(), "must ask for life"),
    ],
)
def test_a_wrong_criterion_is_refused(criterion, words):
    with pytest.raises(wj.InputError, match=words):
        wj.fit(TEN, method=wj.MinimumDistance(criterion))


def test_a_measure_that_returns_an_array_is_refused_before_the_run():
    def gaps(fitted, true):
        return fitted.survival(jnp.arange(1, 4)) - true.survival(jnp.arange(1, 4))

    with pytest.raises(wj.InputError, match="gaps"):
        wj.Study(
            grid={"n": 8, "shape": 1, "scale": 1},
            estimators={"method": "MLE"},
            targets="Scale",
            measures=gaps,
        ).dry_run()


@pytest.mark.slow
def test_the_bootstrap_of_a_users_mean_has_a_gammas_quantiles():
    def mean(data):
        return {"scale": jnp.sum(data.time * (1.0 if data.count is None else data.count)) / data.failures}

    frame = wj.fit(TEN, family=Exponential(), method=wj.Bootstrap(mean, 20_000), target="Scale").frame
    ends = stats.gamma(10, scale=0.1).ppf([0.025, 0.975])
    np.testing.assert_allclose(frame.loc[0, ["lower", "upper"]].tolist(), ends * TEN.mean(), rtol=0.025)
    covered = judged({"method": wj.Bootstrap(mean, 400)}, n=10, targets="Scale", measures="coverage")
    assert_near(covered, np.diff(stats.gamma(10, scale=0.1).cdf(1 / ends[::-1])))


def test_a_prediction_for_units_that_have_reached_an_age():
    """An exponential forgets its age, and under this prior the life that is left has a Lomax distribution."""
    posterior = wj.posterior(wj.Lifetimes(TEN), wj.Reference(), wj.Quadrature(), family=Exponential())
    found = posterior.predict(0.9, order=1, of=3, given=4.0)
    expected = 4 + stats.lomax(10, scale=TEN.sum() / 3).ppf([0.05, 0.95])
    np.testing.assert_allclose([found.lower, found.upper], expected, rtol=1e-6)


@pytest.mark.slow
def test_a_prediction_for_the_last_of_a_million_failures():
    posterior = wj.posterior(wj.Lifetimes(TEN), wj.Reference(), wj.Quadrature(), family=Exponential())
    upper = float(posterior.predict(0.99, order=10**6, of=10**6).upper)
    rate = stats.gamma(10, scale=1 / TEN.sum())
    beyond = rate.expect(lambda r: -np.expm1(1e6 * np.log1p(-np.exp(-r * upper))), epsabs=1e-12)
    assert beyond == pytest.approx(0.005, rel=0.01)


@pytest.mark.slow
def test_units_that_were_withdrawn_before_the_end_are_not_running():
    plans = ["ProgressiveTypeII([4, 0, 0, 0])", "ProgressiveTypeII([3, 0, 0, 1])"]
    frame = judged(
        {"method": "MLE"}, 50, censoring=plans, targets=wj.Future(of="running"), measures="coverage"
    )
    assert frame["failed"].tolist() == [50, 0]


@pytest.mark.slow
def test_a_posteriors_predictions_cover_exactly_and_a_plug_in_does_not():
    frame = judged(
        [{"method": "Quadrature", "prior": "Reference"}, {"method": "MLE"}],
        replications=4000,
        censoring="TypeII(failures=4)",
        targets=[wj.Future(), wj.Future(1, of="running")],
        measures="coverage",
    )
    is_exact = frame["method"] == "Quadrature()"
    assert_near(frame[is_exact], 0.95)
    assert_near(frame[~is_exact], np.diff(stats.f(2, 8).cdf(-np.log([0.975, 0.025]))))
