"""Families as papers print them: with closed bounds, thresholds, corners and naive formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from samples import DATA, TEN
from scipy import integrate, optimize, stats

import weibull_jax as wj

weibull = wj.families.Weibull()
PARETO_TIMES = np.array([0.12, 0.25, 0.31, 0.44, 0.52, 0.58, 0.67, 0.73, 0.85, 0.93])


def marshall_olkin(t, alpha, shape, scale):
    s = jnp.exp(-((t / scale) ** shape))
    return jnp.log(alpha * s / (1 - (1 - alpha) * s))


def transmuted(t, shape, scale, lam):
    g = 1 - jnp.exp(weibull(t, shape=shape, scale=scale))
    return jnp.log(1 - (1 + lam) * g + lam * g**2)


def pareto(t, a, m):
    return -a * jnp.log(t / m)


def gompertz(t, a, b):
    return -b / a * (jnp.exp(a * t) - 1)


def kumaraswamy(t, a, b):
    return b * jnp.log(1 - t**a)


@pytest.mark.parametrize("scale", [1e-6, 1e5, 1e9])
def test_draws_are_right_far_from_a_time_of_one(scale):
    design = wj.Design(2001, family=marshall_olkin, parameters={"alpha": 2.55, "shape": 4.0, "scale": scale})
    s = np.exp(-((np.asarray(wj.draw(design, jax.random.key(0)).time) / scale) ** 4))
    assert stats.kstest(2.55 * s / (1 + 1.55 * s), "uniform").pvalue > 1e-3


@pytest.mark.slow
def test_an_exponentiated_family_keeps_its_far_tail():
    """There S = (a exp(-H))^b. If it underflowed, a search would stop short of a distant, higher point."""

    def kumaraswamy_exponential(t, a, b):
        return jnp.log(1 - (1 - (1 - (1 - jnp.exp(-t)) ** a) ** b))

    times = np.array([500.0, 900.0, 2000.0, 4000.0])
    fit = wj.mle(wj.Lifetimes(times), family=kumaraswamy_exponential, known={"a": 3.0})
    assert fit.status == "ok"
    assert fit.estimate(wj.Parameter("b")).value == approx(1 / (times - np.log(3)).mean(), rel=1e-10)


def test_a_family_written_through_its_distribution_function_keeps_its_far_tail():
    def inverted(t, b, s):
        return jnp.log(1 - (1 - (1 - jnp.exp(-s / t)) ** b))

    times = np.array([1e100, 1e120, 1e150])  # where S = (s / t)^b
    fit = wj.mle(wj.Lifetimes(times), family=inverted, known={"s": 1.0})
    assert fit.estimate(wj.Parameter("b")).value == approx(1 / np.log(times).mean(), rel=1e-10)


def test_a_maximum_on_a_closed_bound():
    data = wj.read(DATA / "transmuted.csv")
    fit = wj.mle(data, family=wj.Family(transmuted, {"lam": (-1, 1)}, closed=["lam"]))
    assert (fit.status, fit.parameters["lam"]) == ("ok", -1)
    # With lam = -1 it is the Weibull's distribution function squared.
    _, shape, _, scale = stats.exponweib.fit(np.asarray(data.time), fa=2, floc=0)
    assert [fit.shape, fit.scale] == approx([shape, scale], rel=2e-4)
    assert fit.estimate(wj.Quantile(0.1)).status == "ok"
    assert fit.interval(wj.Quantile(0.1), kind="wald").status == "unreliable"
    assert fit.interval(wj.Parameter("lam")).lower == approx(-1, abs=1e-9)

    left_open = wj.mle(data, family=wj.Family(transmuted, {"lam": (-1, 1)}))
    assert left_open.status == "no-maximum" and "closed" in left_open.message


def test_a_threshold_at_the_first_failure():
    family, data = wj.Family(pareto, support=("m", None)), wj.Lifetimes(PARETO_TIMES)
    fit, total = wj.mle(data, family=family), np.log(PARETO_TIMES / 0.12).sum()
    assert fit.status == "ok"
    assert [fit.parameters["m"], fit.parameters["a"]] == approx([0.12, 10 / total], rel=1e-10)
    bounds = fit.interval(wj.Parameter("m"))
    lowest = 0.12 * np.exp(-total / 10 * np.expm1(stats.chi2.ppf(0.95, 1) / 20))
    assert [bounds.lower, bounds.upper] == approx([lowest, 0.12], rel=1e-7)
    # Under 1 / (a m), a is a gamma variable.
    mean = wj.posterior(data, wj.Reference(), family=family).estimate(wj.Parameter("a"))
    assert (mean.value, mean.status) == (approx(9 / total, rel=1e-6), "ok")


@pytest.mark.slow
def test_an_undeclared_threshold_is_named():
    def clipped(t, a, m):
        return -a * jnp.log(jnp.maximum(t / m, 1))

    data, proper = wj.Lifetimes(PARETO_TIMES), wj.Independent(a=wj.Gamma(2, 2), m=wj.Uniform(0, 1))
    for found in (
        wj.mle(data, family=clipped),
        wj.posterior(data, wj.Reference(), family=clipped),
        wj.posterior(data, proper, family=clipped),
    ):
        assert found.status == "not-converged" and "support" in found.message


def test_likelihood_ratio_bounds_where_a_parameter_runs_off():
    fit = wj.mle(wj.Lifetimes([5.0, 14, 31, 39, 41, 66, 84, 125, 126, 132]), family=gompertz)
    bounds = fit.interval(wj.Quantile(0.1))
    assert ([bounds.lower, bounds.upper], bounds.status) == (approx([4.79775, 35.5539], rel=2e-6), "ok")


@pytest.mark.slow
def test_bounds_for_a_threshold_stop_short_of_its_spike():
    times = 100 + 150 * np.random.default_rng(4).weibull(2.6, 30)
    fit = wj.mle(wj.Lifetimes(times), family=wj.families.ThreeParameterWeibull())
    bounds = fit.interval(wj.Parameter("location"))

    def fall(location):
        shape, _, scale = stats.weibull_min.fit(times - location, floc=0)
        return fit.log_likelihood - stats.weibull_min.logpdf(times - location, shape, scale=scale).sum()

    assert bounds.status == "ok"
    assert [fall(float(bounds.lower)), fall(float(bounds.upper))] == approx([1.92073] * 2, abs=1e-4)


@pytest.mark.slow
def test_a_long_ridge_is_not_called_improper():
    def exponentiated(t, shape, rate):
        return jnp.log(1 - (1 - jnp.exp(-rate * t)) ** shape)

    for seed in range(4):
        times = np.sort(-np.log1p(-(np.random.default_rng(seed).random(1000) ** 2)) / 1000)[:15]
        data = wj.Lifetimes([*times, times[-1]], [1] * 15 + [0], count=[1] * 15 + [985])
        assert wj.posterior(data, wj.Reference(), family=exponentiated).status in ("ok", "unreliable")


@pytest.mark.slow
def test_the_highest_of_a_change_points_maxima():
    def change_point(t, base, slope, tau):
        return -base * t - slope * jnp.maximum(t - tau, 0) ** 2 / 2

    def profile(times, tau):
        """The likelihood is concave in the two rates, and at its best their exposures sum to the failures."""
        late = np.maximum(times - tau, 0)
        hazard = lambda share: 40 * (share / times.sum() + (1 - share) * late / (late @ late / 2))  # noqa: E731
        best = optimize.minimize_scalar(lambda share: -np.log(hazard(share)).sum(), bounds=(1e-9, 1))
        return -best.fun - 40

    design = wj.Design(40, family=change_point, parameters={"base": 0.3, "slope": 1.0, "tau": 1.5})
    for replication in range(10):
        data = wj.draw(design, jax.random.key(0), replication)
        fit, times = wj.mle(data, family=change_point), np.asarray(data.time)
        highest = max(profile(times, tau) for tau in np.linspace(0.01, np.sort(times)[-3], 300))
        assert fit.status == "ok" and fit.log_likelihood > highest - 1e-6


def test_the_mean_of_a_hazard_that_turns_sharply():
    def additive(t, b, d):
        return -((0.0118 * t) ** b) - (0.016 * t) ** d

    data = wj.draw(wj.Design(60, family=additive, parameters={"b": 82.0, "d": 0.7}), jax.random.key(1))
    fit = wj.mle(data, family=wj.Family(additive, start={"b": 80.0}))
    b, d = map(float, fit.parameters.values())
    mean = integrate.quad(lambda t: np.exp(additive(t, b, d)), 0, 120, points=[80, 85, 90], epsrel=1e-10)[0]
    found = fit.estimate(wj.MeanLife())
    assert b > 30 and (found.value, found.status) == (approx(mean, rel=1e-6), "ok")


def test_a_family_of_proportions_needs_no_declaration():
    times = TEN / 4
    fit = wj.mle(wj.Lifetimes(times), family=kumaraswamy)

    def profile(a):
        b = -10 / np.log1p(-(times**a)).sum()
        return -(np.log(a * b) + (a - 1) * np.log(times) + (b - 1) * np.log1p(-(times**a))).sum()

    assert fit.parameters["a"] == approx(optimize.minimize_scalar(profile, (0.5, 2)).x, rel=1e-6)
    with pytest.raises(wj.InputError, match=r"reached age 3\.3.*ends by 1"):
        wj.mle(wj.Lifetimes(TEN), family=kumaraswamy)


@pytest.mark.parametrize("start", [{"k": 1e20}, lambda data: {"k": 1e20 * jnp.median(data.time)}])
def test_a_start_leads_where_the_data_give_no_hint(start):
    def hidden(t, k):  # it is flat in k, except within a factor of a few hundred of 1e20
        return -t * jnp.exp(5 * jnp.tanh(jnp.log(k / 1e20) / 2))

    fit = wj.mle(wj.Lifetimes(TEN), family=wj.Family(hidden, start=start))
    assert fit.parameters["k"] == approx(1e20 * np.exp(2 * np.arctanh(-np.log(TEN.mean()) / 5)), rel=1e-8)


def test_a_family_can_be_called():
    t = np.array([0.0, 0.5, 2.0])
    assert weibull(t, shape=2.0, theta=9.0) == approx(stats.weibull_min.logsf(t, 2, scale=3))
    assert wj.families.LogNormal()(t, mu=0.3, sigma=2) == approx(stats.lognorm.logsf(t, 2, scale=np.exp(0.3)))
    assert wj.Family(pareto, support=("m", None))(t, a=2, m=1) == approx(stats.pareto.logsf(t, 2))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: wj.Family(pareto), "support"),
        (lambda: wj.Family(gompertz, closed=["c"]), "closed names c"),
        (lambda: wj.Family(gompertz, {"a": (None, None)}, closed=["a"]), "no bound to lie on"),
        (lambda: wj.Family(gompertz, start={"c": 1.0}), "start names c"),
        (lambda: wj.Family(gompertz, start={"a": -1.0}), "positive"),
        (lambda: wj.Family(gompertz, start=lambda data: {"c": data.time[0]}), "start names c"),
        (lambda: wj.Family(gompertz, start=lambda data: data.time), "numbers by name"),
        (lambda: wj.Family(pareto, support=("k", None)), "support names k"),
        (lambda: wj.Family(pareto, support=(2, 1)), "must rise"),
        (lambda: wj.Family(pareto, support="m"), r"\(low, high\)"),
        (lambda: weibull(1.0, shape=2.0), "lacks its scale"),
        (
            lambda: wj.mle(
                wj.Lifetimes(TEN), family=wj.Family(pareto, support=("m", None)), known={"m": 0.5}
            ),
            r"failed by age 0\.2.*starts at 0\.5",
        ),
    ],
)
def test_refusals(call, words):
    with pytest.raises(wj.InputError, match=words):
        call()
