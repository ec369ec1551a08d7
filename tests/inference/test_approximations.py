import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from samples import TEN, gammas, plain
from scipy import integrate, optimize, special, stats

import weibull_jax as wj

EVENT = np.arange(10) < 7
EXPOSURE = (TEN**2).sum()


def known(prior, method, event=EVENT):
    return wj.posterior(plain(TEN, event), prior, method, known_shape=2.0)


@pytest.mark.parametrize(
    ("prior", "event", "a", "b"),
    [
        (wj.ExtendedJeffreys(0.5), EVENT, 7, 0),
        (wj.ExtendedJeffreys(1.4), EVENT, 8.8, 0),
        (wj.Independent(theta=wj.InverseGamma(3, 2)), 0, 3, 2),
    ],
)
def test_the_closed_form_is_inverse_gamma(prior, event, a, b):
    posterior, law = known(prior, wj.ClosedForm(), event), stats.invgamma(a, scale=EXPOSURE + b)
    estimate = posterior.estimate(wj.Theta())
    np.testing.assert_allclose([estimate.value, estimate.risk], law.stats(), rtol=1e-12)
    survival = posterior.estimate(wj.Survival(1.5))
    assert survival.value == pytest.approx(law.expect(lambda theta: np.exp(-2.25 / theta)), rel=1e-8)


@pytest.mark.parametrize(
    ("target", "loss"),
    [
        (wj.Theta(), wj.RelativeLinex(1.6)),
        (wj.Hazard(1.5), wj.Linex(-0.6)),
        (wj.Scale(), wj.Linex(0.6)),
        (wj.MeanLife(), wj.GeneralEntropy(1.5)),
        (wj.Survival(1.5), wj.RelativeSquaredError()),
        (wj.Quantile(0.1), wj.Precautionary()),
    ],
    ids=repr,
)
def test_closed_forms_minimise_the_integrated_loss(target, loss):
    law = stats.invgamma(8.8, scale=EXPOSURE)
    log_theta = np.linspace(-2.5, 7, 2001)
    theta = np.exp(log_theta)
    values = np.asarray(target(2.0, np.sqrt(theta)))

    def risk(estimate):
        return integrate.simpson(np.asarray(loss(estimate, values)) * law.pdf(theta) * theta, x=log_theta)

    estimate = known(wj.ExtendedJeffreys(1.4), wj.ClosedForm()).estimate(target, loss)
    best = optimize.minimize_scalar(risk, bounds=(0.01, 5), options={"xatol": 1e-10})
    assert estimate.status == "ok"
    np.testing.assert_allclose([estimate.value, estimate.risk], [best.x, best.fun], rtol=1e-6)


def test_closed_form_intervals_are_the_inverse_gammas():
    posterior, law = known(wj.ExtendedJeffreys(0.5), wj.ClosedForm()), stats.invgamma(7, scale=EXPOSURE)
    equal, shortest = posterior.interval(wj.Theta(), 0.9), posterior.interval(wj.Theta(), 0.9, kind="hpd")
    np.testing.assert_allclose([equal.lower, equal.upper], law.interval(0.9), rtol=1e-8)
    assert law.cdf(shortest.upper) - law.cdf(shortest.lower) == pytest.approx(0.9, abs=1e-8)
    assert law.pdf(shortest.lower) == pytest.approx(law.pdf(shortest.upper), rel=1e-6)


def test_closed_forms_say_what_does_not_exist():
    def status(failures, target, loss):
        return (
            known(wj.ExtendedJeffreys(0.5), wj.ClosedForm(), np.arange(10) < failures)
            .estimate(target, loss)
            .status
        )

    assert status(0, wj.Theta(), wj.SquaredError()) == "improper"
    assert status(1, wj.Theta(), wj.SquaredError()) == "undefined"
    assert status(9, wj.Scale(), wj.Linex(-0.6)) == "undefined"
    two = known(wj.ExtendedJeffreys(0.5), wj.ClosedForm(), np.arange(10) < 2).estimate(wj.Theta())
    assert two.value == pytest.approx(EXPOSURE) and np.isnan(two.risk)


def test_with_a_known_shape_both_expansions_match_their_formulas():
    n, p = 10, 2.0
    scale = (EXPOSURE / n) ** (1 / p)
    shift = scale * (p + 1) / (2 * n * p**2)
    lindley = known(wj.Reference(), wj.Lindley(), 1).estimate(wj.Scale())
    np.testing.assert_allclose(
        [lindley.value, lindley.risk], [scale + shift, scale**2 / (n * p**2) - shift**2], 1e-12
    )

    def integral(j):
        k = n * p + 1 - j
        return (p * EXPOSURE / k) ** ((1 - k) / p) * np.exp(-k / p) / np.sqrt(k)

    laplace = known(wj.Reference(), wj.Laplace(), 1)
    assert laplace.estimate(wj.Scale()).value == pytest.approx(integral(1) / integral(0), rel=1e-11)
    # A target that changes sign takes the expansion, which is as good: right to O(1 / n^2).
    exact = (np.log(EXPOSURE) - special.digamma(n)) / p
    assert laplace.estimate(lambda scale: jnp.log(scale / 1.5)).value == pytest.approx(
        exact - np.log(1.5), abs=5e-3
    )


def test_a_users_prior_in_either_pair_of_parameters_is_the_same_prior():
    def in_scale(shape, scale):
        return -jnp.log(scale)

    def in_theta(theta, shape):
        return -jnp.log(theta * shape)

    values = [
        wj.posterior(plain(TEN), prior, wj.Lindley()).estimate(wj.Scale()).value
        for prior in (wj.Jeffreys(), in_scale, in_theta)
    ]
    np.testing.assert_allclose(values, values[0], rtol=1e-12)


def test_lindley_keeps_but_marks_what_cannot_be_right():
    clash = wj.posterior(plain(TEN), gammas(2, 30, 2, 1), wj.Lindley())
    estimate = clash.estimate(wj.Shape())
    assert (estimate.status, estimate.value < 0, estimate.risk < 0) == ("unreliable", True, True)
    wide = wj.posterior(plain(5 * TEN), wj.Reference(), wj.Lindley())
    well = wide.estimate(wj.Scale(), lambda e, t: jnp.log(jnp.cosh(e - t)))
    assert well.status == "unreliable"
    bounded = wj.Independent(shape=wj.Uniform(1, 1.6), scale=wj.Gamma(2, 1))
    assert "bound" in wj.posterior(plain(TEN), bounded, wj.Lindley()).estimate(wj.Shape()).message


@pytest.mark.parametrize("unit", [1e-3, 10.0, 1e3])
def test_linex_for_theta_matches_the_bessel_function_at_any_unit(unit):
    posterior = wj.posterior(
        plain(unit * TEN, EVENT), wj.ExtendedJeffreys(1.4), wj.ClosedForm(), known_shape=2.0
    )
    with mpmath.workdps(40):
        x, size = mpmath.mpf(0.6) * EXPOSURE * unit**2, mpmath.mpf("8.8")
        exact = (
            -mpmath.log(2 * x ** (size / 2) * mpmath.besselk(size, 2 * mpmath.sqrt(x)) / mpmath.gamma(size))
            / 0.6
        )
    estimate = posterior.estimate(wj.Theta(), wj.Linex(0.6))
    assert estimate.status == "ok"
    np.testing.assert_allclose(estimate.value, float(exact), rtol=1e-8)


def test_ties_at_the_greatest_age_can_outgrow_a_proper_prior():
    def status(tail):
        prior = wj.Independent(shape=wj.InverseGamma(tail, 2), scale=wj.LogNormal(6, 1))
        posterior = wj.posterior(plain([300, 500], [0, 1], 3), prior, wj.Gibbs(), key=jax.random.key(0))
        return posterior.status

    assert (status(1.5), status(9.0)) == ("improper", "ok")


@pytest.mark.parametrize("method", [wj.ClosedForm(), wj.Lindley(), wj.Laplace(), wj.Quadrature()], ids=repr)
def test_a_slight_linex_risk_is_half_the_scaled_variance(method):
    # In these units the hazard is near 1e-12, so the loss is a parabola and its risk is all cancellation.
    times = stats.weibull_min(2.0).ppf(np.arange(0.5, 200) / 200) * 1e12
    posterior = wj.posterior(wj.Lifetimes(times), wj.Jeffreys(), method, known_shape=2.0)
    variance = stats.gamma(200, scale=2e12 / (times**2).sum()).var()
    estimate = posterior.estimate(wj.Hazard(1e12), wj.Linex(0.5))
    assert estimate.status == "ok"
    assert estimate.risk / (0.5 * 0.5**2 * variance) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("a", [1e-5, 1e-3, -1e-3])
def test_laplaces_linex_risk_holds_at_a_small_constant(a):
    exact = known(wj.Jeffreys(), wj.ClosedForm(), 1).estimate(wj.Hazard(1.5), wj.Linex(a))
    near = known(wj.Jeffreys(), wj.Laplace(), 1).estimate(wj.Hazard(1.5), wj.Linex(a))
    assert near.risk / exact.risk == pytest.approx(1, rel=1 / len(TEN))  # a variance is good to O(1/n)


def test_a_risk_that_cancels_exactly_is_unreliable_whatever_the_rounding():
    # Lindley's variance of theta is theta² (1/r - ((2 - 2c)/r)²), which is 0 at c = 3 and r = 16.
    @jax.vmap
    def estimate(times):
        data = wj.Lifetimes(times)
        return wj.posterior(data, wj.ExtendedJeffreys(3), wj.Lindley(), known_shape=2.0).estimate(wj.Theta())

    estimates = estimate(np.random.default_rng(0).weibull(2.0, (20, 16)))
    assert set(np.ravel(estimates.status)) == {"unreliable"}


def test_laplaces_linex_risk_has_no_step_at_a_small_constant():
    data = plain(TEN, 1, 2)
    laplace, exact = (
        wj.posterior(data, wj.Reference(), method) for method in (wj.Laplace(), wj.Quadrature())
    )
    sizes = [0.0344, *np.geomspace(1e-3, 1, 40)]
    for a in (*sizes, *np.negative(sizes)):
        risks = [each.estimate(wj.Shape(), wj.Linex(a)).risk for each in (laplace, exact)]
        np.testing.assert_allclose(*risks, rtol=0.08, err_msg=str(a))


@pytest.mark.parametrize("unit", [1e-170, 1e152, 1e200])
def test_laplaces_mean_follows_the_unit_of_time(unit):
    def mean(unit):
        data = wj.Lifetimes(unit * np.array([12.0, 25.0, 31.0, 44.0, 58.0, 90.0, 131.0]))
        return float(wj.posterior(data, wj.Reference(), wj.Laplace()).estimate(wj.Scale()).value) / unit

    assert mean(unit) == pytest.approx(mean(1.0), rel=1e-8)
