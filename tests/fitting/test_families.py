import json
import re

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import weibull_jax as wj
from weibull_jax.fitting.groups import Groups
from weibull_jax.fitting.ranking import ranking_blocks

SIZE = 24
TIME = stats.lognorm.ppf((np.arange(SIZE) + 0.5) / SIZE, 1.2, scale=50)
MU, SIGMA = np.log(TIME).mean(), np.log(TIME).std()
WALD = wj.MLE("wald")  # the quickest to compile


def words(text):
    return " ".join(text.split())


def lomax(t, alpha):
    return -alpha * jnp.log1p(t)


@pytest.fixture(scope="module")
def lognormal():
    return wj.fit(TIME, family="LogNormal", method=WALD)


@pytest.fixture(scope="module")
def rivals():
    lots = {"a": TIME, "b": stats.expon.ppf((np.arange(SIZE) + 0.5) / SIZE, scale=9)}
    frame = pd.DataFrame({"time": np.concatenate(list(lots.values())), "lot": np.repeat(list(lots), SIZE)})
    return wj.fit(frame, family=["Exponential", "Weibull", "LogNormal"], method=WALD, by="lot")


def test_a_family_has_its_own_parameters_and_no_words_of_the_weibulls(lognormal):
    frame, life = lognormal.frame, stats.lognorm(SIGMA, scale=np.exp(MU))
    assert list(frame["target"]) == ['Parameter("mu")', 'Parameter("sigma")', "Quantile(0.1)", "MeanLife()"]
    np.testing.assert_allclose(frame["estimate"], [MU, SIGMA, life.ppf(0.1), life.mean()], rtol=1e-8)
    np.testing.assert_allclose(frame["se"][:2], SIGMA / np.sqrt([SIZE, 2 * SIZE]), rtol=1e-7)
    assert set(frame["family"]) == {"LogNormal()"}
    assert not re.search("Weibull|shape", lognormal.summary())


def test_a_family_is_a_line_on_its_own_paper(lognormal):
    ax = Figure().subplots()
    lognormal.plot(ax=ax)
    ages, shares = ax.lines[0].get_data()
    np.testing.assert_allclose(shares, stats.norm.cdf(np.log(ages), MU, SIGMA), rtol=1e-7)
    slopes = np.diff(ax.yaxis.get_transform().transform(shares)) / np.diff(np.log(ages))
    np.testing.assert_allclose(slopes, slopes.mean(), rtol=1e-3)
    assert ax.get_title().startswith("LogNormal probability plot")


def test_families_are_scored_and_ranked_in_each_group(rivals):
    lives = [stats.expon(scale=TIME.mean()), stats.lognorm(SIGMA, scale=np.exp(MU))]
    heights, free = np.array([life.logpdf(TIME).sum() for life in lives]), np.array([1, 2])
    scores = rivals.groups
    assert list(scores["group"]) == ["a"] * 3 + ["b"] * 3
    assert list(scores["family"]) == ["Exponential()", "Weibull()", "LogNormal()"] * 2
    aicc = 2 * free + 2 * free * (free + 1) / (SIZE - free - 1) - 2 * heights
    np.testing.assert_allclose(scores["aicc"][[0, 2]], aicc, rtol=1e-10)
    np.testing.assert_allclose(scores["bic"][[0, 2]], free * np.log(SIZE) - 2 * heights, rtol=1e-10)
    assert re.findall(r"\n  (\w+)\(\) +1 +\d ", rivals.summary()) == ["LogNormal", "Exponential"]
    assert json.loads(rivals.to_json())["fits"][2]["family"] == "LogNormal()"


def test_families_share_one_plot_and_one_page(rivals):
    ax = Figure().subplots()
    rivals.plot("survival", ax=ax)
    assert len(ax.lines) == 2 * (3 + 1)
    ages, survival = ax.lines[0].get_data()
    np.testing.assert_allclose(survival, stats.norm.sf(np.log(ages), MU, SIGMA), rtol=1e-7)
    headings = re.findall("<h2>(.*?)</h2>", rivals.to_html())
    assert headings[:4] == ["Answer", "Plot", "Ranking", "Estimates"] and headings[-1] == "Reading"


@pytest.mark.parametrize(
    ("aicc", "verdict"),
    [
        ([11.9, 10.0, 30.0], "cannot tell B and A apart"),
        ([16.0, 10.0, 30.0], "B fits best, by 6.0 in AICc. The data give less support to A, but"),
        ([np.nan, 40.0, 10.0], "C fits best, by 30.0 in AICc. No maximum of the likelihood was found for A"),
        ([np.nan] * 3, "none can be ranked"),
    ],
)
def test_the_verdict_follows_the_differences(aicc, verdict):
    scores = pd.DataFrame(dict.fromkeys(("aic", "aicc", "bic", "hqic", "log_likelihood"), aicc))
    scores = scores.assign(family=list("ABC"), ks=np.nan, cvm=np.nan, ad=np.nan)
    table, (text,) = ranking_blocks(scores.assign(free=2, status="no-maximum", is_alarm=False))
    assert verdict in text
    assert all((row[1] == "-") == (row[-1] == "no-maximum") for row in table.rows)


def test_a_choice_applies_to_the_families_that_have_it():
    targets = ["Scale", 'Parameter("mu")']
    result = wj.fit(TIME, family=["Weibull", "LogNormal"], method=WALD, known={"shape": 2}, target=targets)
    assert list(result.frame["family"]) == ["Weibull()", "LogNormal()"]
    np.testing.assert_allclose(result.frame["estimate"], [np.sqrt(np.mean(TIME**2)), MU], rtol=1e-8)
    assert "Scale() does not apply to LogNormal()" in result.summary()


def test_a_family_that_no_prior_fits_takes_the_default():
    families, known = ["Weibull", "Exponential"], {"shape": 1}
    result = wj.fit(TIME, family=families, known=known, method="Lindley", prior="Jeffreys", target="Scale")
    assert list(result.frame["prior"]) == ["Jeffreys()", "Reference()"]
    np.testing.assert_allclose(result.frame["estimate"], TIME.mean() * (1 + 1 / SIZE), rtol=1e-9)


def test_an_infinite_mean_is_no_number():
    result = wj.fit(TIME, family=lomax, method=WALD, target=['Parameter("alpha")', "MeanLife"])
    alpha, mean = result.frame["estimate"]
    assert alpha == pytest.approx(1 / np.log1p(TIME).mean(), rel=1e-8)
    assert alpha < 1 and np.isnan(mean)
    assert "mean is infinite" in words(result.summary())
    assert "The family lomax fits these data poorly" in result.warnings[0]


def test_a_mean_that_may_be_infinite_has_no_upper_bound_and_its_posterior_mean_a_note():
    time = stats.fisk.ppf((np.arange(SIZE) + 0.5) / SIZE, 1.2)
    result = wj.fit(
        time, family="LogLogistic", known={"scale": 1}, method=["MLE", "Lindley"], target="MeanLife"
    )
    top = stats.fisk.logpdf(time, stats.fisk.fit(time, floc=0, fscale=1)[0]).sum()
    assert 2 * (top - stats.fisk.logpdf(time, 1.0).sum()) < stats.chi2.ppf(0.95, 1)
    assert (result.frame["upper"][0], result.frame["status"][0]) == (np.inf, "ok")
    assert "so is its posterior mean" in words(result.summary())


def test_the_forecast_of_an_exponential_is_that_of_the_gamma_mixture():
    data = wj.Lifetimes([3.0, 10.0], [1, 0], count=[6, 400])
    result = wj.fit(data, family="Exponential", method=WALD, target="Scale", forecast=8, level=0.9)
    row, exposure = result.frame.iloc[-1], 6 * 3 + 400 * 10
    rates = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, 6) / exposure
    below = stats.binom.cdf(np.arange(401)[:, None], 400, -np.expm1(-8 * rates)).mean(axis=1)
    assert row["estimate"] == pytest.approx(-400 * np.expm1(-8 * 6 / exposure), rel=1e-8)
    assert [row["lower"], row["upper"]] == np.searchsorted(below, [0.05, 0.95]).tolist()


def test_only_a_weibull_merges_close_times():
    time = np.random.default_rng(0).lognormal(size=40_000)
    rows = Groups(wj.Lifetimes(time), [""], np.zeros(len(time), int)).for_likelihood(
        0, wj.families.LogNormal()
    )
    np.testing.assert_array_equal(rows.time[rows.count > 0], time)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": ["Weibull", "Gamma"], "known": {"power": 2}}, "power is given as known, but"),
        ({"family": "Exponential", "known": {"scale": 2}}, "nothing to estimate"),
        ({"family": "LogNormal", "known": {"sigma": -1}}, "positive"),
        ({"family": ["LogNormal", "Exponential"], "target": "Shape"}, "none of the families"),
        ({"family": "LogNormal", "prior": "Jeffreys"}, "the Weibull's own"),
        ({"family": "Gamma", "method": "ClosedForm"}, "Weibull"),
        ({"family": ["Weibull", "weibull"]}, "given twice"),
        ({"family": ["Weibull", "Gamma"], "method": lambda data: {}}, "which family"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(wj.InputError, match=message):
        wj.fit(TIME, **options)


@pytest.mark.slow
def test_targets_that_share_a_program_get_the_bounds_that_each_gets_alone():
    family, data = wj.families.LogNormal(), wj.Lifetimes(TIME)
    targets = [wj.Parameter("mu"), wj.Survival(float(np.median(TIME))), lambda sigma: sigma - 1]
    together = wj.fit(data, family=family, method=wj.MLE(), target=targets).frame
    alone = [wj.mle(data, family=family).interval(target) for target in targets]
    np.testing.assert_allclose(
        together[["lower", "upper"]], [(each.lower, each.upper) for each in alone], rtol=1e-9
    )
