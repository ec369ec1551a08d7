"""Covariates and modes with every kind of row, against likelihoods written out for SciPy; and bad input."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import weibull_jax as wj
from weibull_jax.families import CompetingRisks, Exponential, LimitedFailure, Regression, Weibull

TIMES = [3.0, 5.0, 8.0, 13.0, 2.0, 4.0]
VOLTS = [30, 30, 30, 38, 38, 38]


def maximum(log_likelihood, start):
    options = {"xatol": 1e-9, "fatol": 1e-13, "maxiter": 20_000, "maxfev": 20_000}
    found = optimize.minimize(lambda x: -log_likelihood(*x), start, method="Nelder-Mead", options=options)
    return found.x, -found.fun


@pytest.mark.slow
def test_a_regression_with_intervals_late_entry_and_counts():
    lower = np.array([0.0, 2.0, 3.0, 4.0, 6.0, 0.5, 1.0, 1.5, 2.0, 2.0])
    upper = np.array([2.0, 4.0, 3.0, 7.0, np.inf, 1.0, 1.0, 2.5, np.inf, 4.0])
    entry, count = np.array([0, 0, 1, 1, 2, 0, 0.5, 0, 0, 0]), np.array([1, 3, 1, 2, 4, 2, 1, 3, 1, 3])
    load = np.repeat([1.0, 2.0], 5)  # the second and last rows differ in their load alone

    def log_likelihood(intercept, slope, shape):
        life = stats.weibull_min(shape, scale=np.exp(intercept + slope * load))
        seen = np.where(lower == upper, life.pdf(lower), life.sf(lower) - life.sf(upper))
        return count @ np.log(seen / life.sf(entry))

    data = wj.Lifetimes.from_intervals(lower, upper, count=count, entry=entry, covariates={"load": load})
    fit = wj.mle(data, family=Regression(Weibull(), "load"))
    expected, top = maximum(log_likelihood, [2.0, -0.5, 1.5])
    np.testing.assert_allclose([fit.parameters[x] for x in ("intercept", "load", "shape")], expected, 1e-6)
    assert fit.log_likelihood == pytest.approx(top, abs=1e-9)


def test_masked_failures_count_for_the_system_and_not_for_the_shares():
    modes = ["wear", "wear", "shock", None, None, None]
    data = wj.Lifetimes(TIMES, [1, 1, 1, 1, 1, 0], mode=modes)
    fit = wj.mle(data, family=CompetingRisks(Exponential()))
    rate = 5 / sum(TIMES)
    assert 1 / fit.parameters["wear_scale"] == pytest.approx(rate * 2 / 3, rel=1e-8)
    assert 1 / fit.parameters["shock_scale"] == pytest.approx(rate / 3, rel=1e-8)
    assert fit.estimate(wj.Incidence(4.0, mode="wear")).value == pytest.approx(-np.expm1(-4 * rate) * 2 / 3)


@pytest.mark.slow
def test_a_mode_that_is_found_at_an_inspection():
    lower, upper = [0.0, 1.0, 2.0, 0.0, 1.0, 2.0, 3.0], [1.0, 2.0, 3.0, 1.0, 2.0, 3.0, np.inf]
    modes, count = ["wear"] * 3 + ["shock"] * 3 + [None], [1, 5, 8, 4, 3, 1, 6]

    def log_likelihood(shape, scale, mean):
        def density(t, mode):
            hazard = shape / scale * (t / scale) ** (shape - 1) if mode == "wear" else 1 / mean
            return hazard * np.exp(-((t / scale) ** shape) - t / mean)

        rows = zip(lower[:-1], upper, modes, strict=False)
        chances = [integrate.quad(density, a, b, (mode,), epsrel=1e-12)[0] for a, b, mode in rows]
        return np.dot(count, np.log([*chances, np.exp(-((3 / scale) ** shape) - 3 / mean)]))

    data = wj.Lifetimes.from_intervals(lower, upper, count=count, mode=modes)
    fit = wj.mle(data, family=CompetingRisks(wear=Weibull(), shock=Exponential()))
    expected, top = maximum(log_likelihood, [2.5, 3.0, 6.0])
    names = "wear_shape", "wear_scale", "shock_scale"
    np.testing.assert_allclose([fit.parameters[name] for name in names], expected, rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(top, abs=1e-7)


@pytest.mark.slow
def test_a_limited_failure_population():
    times = stats.weibull_min.ppf((np.arange(12) + 0.5) / 13, 1.3, scale=10)

    def log_likelihood(shape, scale, fraction):
        life = stats.weibull_min(shape, scale=scale)
        return np.log(fraction * life.pdf(times)).sum() + 200 * np.log1p(-fraction * life.cdf(30))

    data = wj.Lifetimes([*times, 30], [1] * 12 + [0], count=[1] * 12 + [200])
    fit = wj.mle(data, family=LimitedFailure(Weibull()))
    expected, _ = maximum(log_likelihood, [1.3, 10, 0.05])
    np.testing.assert_allclose([fit.parameters[x] for x in ("shape", "scale", "fraction")], expected, 1e-6)
    assert fit.estimate(wj.Quantile(0.5)).status != "ok"  # half of the units never fail


def test_a_mode_with_no_failure_has_no_maximum():
    data = wj.Lifetimes(TIMES, mode=["wear"] * 6)
    family = CompetingRisks(wear=Exponential(), shock=Exponential())
    assert wj.mle(data, family=family).status == "no-maximum"


def fit(terms, target=None, **covariates):
    data = wj.Lifetimes(TIMES, covariates=covariates)
    return wj.mle(data, family=Regression(Exponential(), terms)).estimate(target or wj.Parameter("intercept"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fit("volts", volts=[30, 30, np.nan, 38, 38, 38]), "row 3.*volts"),
        (lambda: fit("log(volts)", volts=[30, 30, 0, 38, 38, 38]), "volts.*positive"),
        (lambda: fit("log(lot)", lot=list("aabbab")), "lot"),
        (lambda: fit("volt", volts=VOLTS), "volts"),
        (lambda: fit("volts + amps", volts=VOLTS, amps=np.multiply(VOLTS, 2)), "amps.*volts|volts.*amps"),
        (lambda: fit("volts", wj.Quantile(0.1), volts=VOLTS), r"At\("),
        (lambda: fit("volts", wj.At(wj.Quantile(0.1), amps=2), volts=VOLTS), "amps"),
        (lambda: fit("volts", wj.Incidence(1.0, mode="wear"), volts=VOLTS), "no mode"),
        (lambda: fit("lot", wj.At(wj.MeanLife(), lot="c"), lot=list("aabbab")), "lot.*c|c.*lot"),
        (lambda: Regression(Weibull(), "__import__('os')"), "term"),
        (lambda: wj.Ratio(wj.MeanLife(), volts=30), "two values"),
    ],
)
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises(wj.InputError, match=words):
        call()
