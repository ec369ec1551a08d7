"""A user's family whose mean is infinite for some parameters, against closed forms and a fine grid."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import weibull_jax as wj

LOMAX = wj.Family(lambda t, a, s: -a * jnp.log1p(t / s))
GOMPERTZ = wj.Family(lambda t, a, b: -a * jnp.expm1(b * t) / b, bounds={"b": (None, None)})
DROP = stats.chi2.ppf(0.95, 1) / 2


def test_the_mean_holds_right_up_to_where_it_turns_infinite():
    a = np.array([0.01, 0.9, 1.0, 1 + 1e-5, 1.001, 1.02, 1.5, 1e4])
    found = np.exp(jax.jit(LOMAX.log_mean)({"a": a, "s": 100.0}))
    np.testing.assert_allclose(found, [np.inf] * 3 + list(100 / (a[3:] - 1)), rtol=1e-8)


def test_the_mean_is_infinite_if_some_units_never_fail():
    found = np.exp(jax.jit(GOMPERTZ.log_mean)({"a": 0.02, "b": np.array([-0.01, -1e-3, 0.01])}))
    np.testing.assert_allclose(found, [np.inf, np.inf, np.exp(2) * special.exp1(2) / 0.01], rtol=1e-8)


def assert_bounds(family, time, log_likelihood, mean):
    within = mean[log_likelihood > log_likelihood.max() - DROP]
    found = wj.mle(wj.Lifetimes(time), family=family).interval(wj.MeanLife())
    assert found.status == "ok"
    np.testing.assert_allclose([found.lower, found.upper], [within.min(), within.max()], rtol=5e-3)
    return np.isinf(within.max())


@pytest.mark.slow
def test_a_bound_is_open_where_the_tail_may_be_too_heavy():
    time = np.array([13, 44, 67, 79, 94, 117, 119, 119, 246, 255, 1389, 2271.0])
    a, s = np.meshgrid(np.geomspace(0.2, 20, 1500), np.geomspace(10, 1e4, 1500))
    log_likelihood = sum(np.log(a / s) - (a + 1) * np.log1p(t / s) for t in time)
    assert assert_bounds(LOMAX, time, log_likelihood, np.where(a > 1, s / (a - 1), np.inf))


@pytest.mark.slow
def test_a_bound_is_open_just_where_the_mean_leaps_within_the_region():
    a, b = np.meshgrid(np.geomspace(2e-4, 0.05, 1200), np.linspace(-0.02, 0.08, 1200))
    ratio = np.clip(a / b, 1e-9, 600)
    mean = np.where(b > 0, ratio * np.exp(ratio) * special.exp1(ratio) / a, np.inf)
    are_open = []
    for c in np.linspace(0.1, 1.0, 10):
        time = stats.gompertz.ppf((np.arange(15) + 0.5) / 15, c, scale=50)
        log_likelihood = sum(np.log(a) + b * t - a * np.expm1(b * t) / b for t in time)
        are_open.append(assert_bounds(GOMPERTZ, time, log_likelihood, mean))
    assert any(are_open) and not all(are_open)
