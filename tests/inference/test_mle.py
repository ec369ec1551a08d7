import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import truth
from samples import TEN, general, plain
from scipy import optimize, stats
from truth import approx

import weibull_jax as wj

INF = np.inf


def exact_fit(time, event, count):
    """The MLE and its standard errors in 40 digits."""
    with mpmath.workdps(40):
        rows = [(mpmath.mpf(t), int(e), int(c)) for t, e, c in zip(time, event, count, strict=True)]
        failures, top = sum(e * c for _, e, c in rows), max(time)

        def score(log_shape):
            k = mpmath.exp(log_shape)
            weights = [c * (t / top) ** k for t, _, c in rows]
            tilted = mpmath.fdot(weights, [mpmath.log(t) for t, _, _ in rows]) / sum(weights)
            return 1 / k + sum(e * c * mpmath.log(t) for t, e, c in rows) / failures - tilted

        shape = mpmath.exp(mpmath.findroot(score, (-8, 12), solver="bisect", maxsteps=100, verify=False))
        scale = top * (sum(c * (t / top) ** shape for t, _, c in rows) / failures) ** (1 / shape)

        def height(x, y):
            k, s = shape * x, scale * y
            return sum(
                c * (e * (mpmath.log(k / t) + k * mpmath.log(t / s)) - (t / s) ** k) for t, e, c in rows
            )

        a, b, d = (mpmath.diff(height, (1, 1), order) for order in ((2, 0), (1, 1), (0, 2)))
        errors = shape * mpmath.sqrt(-d / (a * d - b * b)), scale * mpmath.sqrt(-a / (a * d - b * b))
        return [float(value) for value in (shape, scale, height(1, 1), *errors)]


@pytest.mark.parametrize("seed", range(16))
def test_the_mle_matches_mpmath_at_any_unit_shape_and_count(seed):
    rng = np.random.default_rng(seed)
    time = 10 ** rng.uniform(-9, 12) * np.sort(rng.weibull(np.geomspace(0.05, 3000, 16)[seed], 9))
    event = np.r_[1, rng.random(8) < rng.choice([0.0, 0.5, 1.0])]
    count = np.where(event, 1, rng.choice([1, 1000, 10**9]))
    fit = wj.mle(plain(time, event, count))
    found = [
        fit.shape,
        fit.scale,
        fit.log_likelihood,
        fit.estimate(wj.Shape()).se,
        fit.estimate(wj.Scale()).se,
    ]
    assert fit.status == "ok"
    np.testing.assert_allclose(found, exact_fit(time, event, count), rtol=1e-8)


VAGUE = {
    "intervals": general([0, 1, 2, 4, 6], [1, 2, 4, 6, INF], [3, 9, 14, 6, 4]),
    "late entry": general([2, 3, 3.5, 5, 6], [2, 3, INF, 5, INF], [2, 3, 1, 4, 2], [1, 1, 2, 3, 2]),
    "left-censored with entry": general([0, 0, 3, 4], [2, 5, 4, INF], [2, 6, 5, 3], [1, 2, 0, 1]),
    "single inspections": general([0, 1, 0, 5], [1, INF, 5, INF], [3, 17, 15, 5]),
    "huge counts": general([0, 1e9, 2e9], [1e9, 2e9, INF], [3, 40, 1e9]),
}


@pytest.mark.parametrize("name", VAGUE)
def test_with_intervals_or_entry_the_fit_is_the_maximum(name):
    data = VAGUE[name]
    fit = wj.mle(data)
    start = np.log([fit.shape, fit.scale]) + 0.05
    best = optimize.minimize(
        lambda x: -truth.log_likelihood(data, np.exp(x[0]), x[1]),
        start,
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-12},
    )
    np.testing.assert_allclose([fit.shape, fit.scale], np.exp(best.x), rtol=2e-6)
    assert fit.log_likelihood == approx(-best.fun, rel=1e-11)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (plain([1, 2], 0), "No unit has failed"),
        (plain([1, 2, 3], [0, 0, 1]), "shape grows"),
        (plain([4, 4, 4]), "shape grows"),
        (general([1, 2], [3, 4]), "shape grows"),
        (general([0, 2], [2, INF], [4, 6]), "shape grows"),
        (general([0, 0], [1, 2]), "when first seen"),
        (general([0, 1, 0, 5], [1, INF, 5, INF], [10, 10, 5, 15]), "goes to 0"),
        (general([0, 1, 0, 5], [1, INF, 5, INF], [5, 5, 5, 5]), "goes to 0"),
        (general([1.1, 1.2, 90], [1.1, 1.2, INF], 1, 1), "goes to 0"),
    ],
)
def test_where_no_maximum_exists_the_fit_says_why(data, words):
    fit = wj.mle(data)
    assert fit.status == "no-maximum"
    assert words in fit.message
    assert np.isnan([fit.shape, fit.scale, fit.log_likelihood]).all()


def test_with_a_known_shape_theta_is_exposure_over_failures():
    event = np.arange(10) < 4
    estimate = wj.mle(plain(TEN, event), known_shape=1.5).estimate(wj.Theta())
    assert estimate.value == approx((TEN**1.5).sum() / 4, rel=1e-13)
    assert estimate.se == approx(estimate.value / 2, rel=1e-13)


def test_theta_overflows_alone():
    fit = wj.mle(plain(1e12 * TEN**0.001))
    assert fit.estimate(wj.Scale()).status == "ok"
    assert fit.estimate(wj.Theta()).status == "undefined"


@pytest.mark.parametrize(
    "data",
    [
        plain(TEN),
        plain([3, 7, 20], [1, 1, 0], [1, 1, 300]),
        plain([3, 5], [1, 0], [1, 4]),
        VAGUE["intervals"],
    ],
)
def test_likelihood_ratio_bounds_sit_where_the_profile_has_dropped(data):
    fit, drop = wj.mle(data), stats.chi2.ppf(0.9, 1) / 2
    interval = fit.interval(wj.Quantile(0.1), 0.9)
    assert interval.lower < fit.estimate(wj.Quantile(0.1)).value < interval.upper
    for end in (float(interval.lower), float(interval.upper)):
        best = optimize.minimize_scalar(
            lambda k, end=end: -truth.log_likelihood(data, k, np.log(end) - np.log(-np.log(0.9)) / k),
            bounds=(0.01, 12),
            options={"xatol": 1e-10},
        )
        assert fit.log_likelihood + best.fun == approx(drop, abs=1e-6)


def test_wald_bounds_respect_the_range():
    fit = wj.mle(plain([3, 7, 20], [1, 1, 0], [1, 1, 300]))
    interval, estimate = fit.interval(wj.Survival(1.0), kind="wald"), fit.estimate(wj.Survival(1.0))
    assert 0 < interval.lower < interval.upper < 1 < estimate.value + 1.96 * estimate.se
    spread = stats.norm.ppf(0.975) * estimate.se / (estimate.value * -np.log(estimate.value))
    assert interval.lower == approx(estimate.value ** np.exp(spread), rel=1e-10)


def test_a_batch_has_a_status_for_each_sample_and_jit_sees_integers():
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), plain(TEN), plain(TEN, 0))
    fits, codes = jax.jit(jax.vmap(lambda data: (wj.mle(data), wj.mle(data).status)))(batch)
    assert fits.status.tolist() == ["ok", "no-maximum"]
    assert codes[0] == 0 < codes[1]


def test_bounds_for_a_target_that_peaks_within_the_region_reach_the_peak():
    def failing_between(scale):
        return jnp.exp(-((1 / scale) ** 2)) - jnp.exp(-((2 / scale) ** 2))

    interval = wj.mle(plain(TEN), known_shape=2.0).interval(failing_between)
    assert interval.upper == approx(4 ** (-1 / 3) - 4 ** (-4 / 3), rel=1e-8)


def test_a_batch_of_fits_answers_for_each_sample():
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), plain(TEN), plain(TEN**2))
    errors = jax.vmap(wj.mle)(batch).estimate(wj.Shape()).se
    np.testing.assert_allclose(errors, wj.mle(plain(TEN)).estimate(wj.Shape()).se / np.array([1, 2]), 1e-9)
