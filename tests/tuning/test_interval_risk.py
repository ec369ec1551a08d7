"""With a known shape of 1, the Wald interval for the scale is the MLE times exp(±z / sqrt(failures))."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import weibull_jax as wj

KEY = jax.random.key(0)
KEYS = jax.random.split(KEY, 20)
WALD = wj.Estimator(wj.MLE(interval="wald"), known_shape=True)
PLAIN = wj.Design(n=10, shape=1.0, scale=1.5)


def risk_of(loss, design=PLAIN, key=KEY, rule=WALD, **options):
    return wj.risk(rule, design, wj.Scale(), loss, key=key, replications=5000, **options)


def assert_value_and_slope(simulated, exact, x):
    both = jax.jit(jax.value_and_grad(simulated))
    runs = np.array([both(x, key) for key in KEYS])
    right = np.array([exact(x), (exact(x + 1e-5) - exact(x - 1e-5)) / 2e-5])
    error = runs.std(0, ddof=1) / math.sqrt(len(runs))
    assert np.all(np.abs(runs.mean(0) - right) <= 4 * error)
    assert np.all(error < 0.02 * np.abs(right))


def test_width_and_its_gradient_in_the_stopping_time():
    def simulated(time, key):
        return risk_of("width", wj.Design(10, 1.0, 1.0, wj.TypeI(time=time)), key, level=0.8)

    def exact(time):
        r, p = np.arange(1, 11), -math.expm1(-time)
        on_test = r * (1 - time * (1 - p) / p) + (10 - r) * time
        widths = on_test / r * 2 * np.sinh(stats.norm.ppf(0.9) / np.sqrt(r))
        return np.average(widths, weights=stats.binom.pmf(r, 10, p))

    assert_value_and_slope(simulated, exact, 0.4)


def test_likelihood_ratio_ends_beside_the_estimate():
    def fall(ratio):
        return 10 * (math.log(ratio) + 1 / ratio - 1) - stats.chi2.ppf(0.95, 1) / 2

    found = risk_of(lambda upper, estimate: upper / estimate, rule=wj.Estimator(wj.MLE(), known_shape=True))
    assert found == pytest.approx(optimize.brentq(fall, 1, 9), rel=1e-9)


def test_coverage():
    value, details = risk_of("coverage", level=0.9, has_aux=True)
    ends = np.exp(stats.norm.ppf([0.05, 0.95]) / math.sqrt(10))
    assert abs(value - np.diff(stats.gamma.cdf(ends, 10, scale=0.1))[0]) < 4 * details.mcse


def test_smoothed_coverage_and_its_gradient_in_the_level():
    def smoothed(lower, upper, truth):
        return jax.nn.sigmoid((truth - lower) / 0.03) - jax.nn.sigmoid((truth - upper) / 0.03)

    def exact(level):
        factors = np.exp(stats.norm.ppf(0.5 + level / 2) / math.sqrt(10) * np.array([-1, 1]))
        x = np.linspace(0, 9, 9001)
        lower, upper = special.expit((1.5 - factors[:, None] * x) / 0.03)
        return integrate.trapezoid((lower - upper) * stats.gamma.pdf(x, 10, scale=0.15), x)

    assert_value_and_slope(lambda level, key: risk_of(smoothed, key=key, level=level), exact, 0.9)


@pytest.mark.parametrize(
    ("derivative", "loss", "message"),
    [
        (jax.grad, "coverage", "under coverage.*jumps.*smoothed coverage"),
        (jax.grad, lambda lower, upper: upper / lower > 3, "jumps"),
        (jax.hessian, "width", "no second derivatives"),
    ],
)
def test_a_biased_derivative_is_refused(derivative, loss, message):
    with pytest.raises(wj.InputError, match=message):
        jax.eval_shape(derivative(lambda level: risk_of(loss, level=level)), 0.9)


def test_gibbs_refuses_a_gradient_in_the_level():
    rule = wj.Estimator(wj.Gibbs(), wj.Reference())
    with pytest.raises(wj.InputError, match="jump as the level moves"):
        jax.grad(lambda level: risk_of("width", rule=rule, level=level))(0.9)


def test_a_constant_named_upper_leaves_a_loss_of_the_estimate():
    found = risk_of(lambda guess, actual, upper=1e-9: jnp.minimum(guess / actual, upper))
    assert found == pytest.approx(1e-9)


@pytest.mark.parametrize(
    ("loss", "options", "message"),
    [
        ("widht", {}, "Did you mean width"),
        (lambda lower, hi: hi - lower, {}, "passed by name"),
        (wj.SquaredError(), {"level": 0.9}, "needs a loss of an interval"),
        ("width", {"level": 95}, "between 0 and 1"),
        ("width", {"rule": wj.Estimator(wj.Lindley(), wj.Reference())}, "not intervals"),
    ],
)
def test_bad_input(loss, options, message):
    with pytest.raises(wj.InputError, match=message):
        risk_of(loss, **options)
