"""An engineer's three jobs, a paper's table, and the size of the tests behind them."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from samples import EXAMPLES
from scipy import stats

import weibull_jax as wj
from weibull_jax.cli.main import main
from weibull_jax.fitting.ratio_tests import RatioTest

FIBRES = pd.read_csv(EXAMPLES / "carbon_fibres.csv")
STRENGTHS = FIBRES["time"][FIBRES["group"] == "10mm"].to_numpy()


def flat(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def accelerated():
    return wj.fit(EXAMPLES / "motorettes.csv", terms="arrhenius(temperature)", at="temperature=130")


@pytest.mark.slow
def test_an_accelerated_test_opens_with_life_at_use(accelerated):
    """The figures are survreg's, to three digits."""
    opening = flat(accelerated.summary().split("\n\n")[0])
    assert re.match(r"B10 life at temperature = 130 is 22,800 \(95%: 13,300 to 37,600\)", opening)
    assert "activation energy is 0.838 eV (95%: 0.719 to 0.975)" in opening
    assert "lies beyond those at which units failed (170 to 220), by 0.8 times" in opening
    for words in ("Acceleration factors", "no effect of arrhenius(temperature)", "a common shape"):
        assert words in accelerated.summary()


@pytest.mark.slow
def test_its_page_has_the_answer_then_the_plot_then_the_tables(accelerated):
    page = accelerated.to_html()
    assert page.index("B10 life at") < page.index("<img") < page.index("<table")
    assert all(f"The {kind} plot" in page for kind in ("probability", "life-stress", "residuals"))


@pytest.mark.slow
def test_failure_modes_are_fitted_with_their_suspensions():
    data = pd.read_csv(EXAMPLES / "shock_absorbers.csv")
    result = wj.fit(data, mode="mode", method="MLE", forecast=5000)
    assert flat(result.summary()).startswith("B10 life is 13,600 (95%: 9,320 to 17,300).")
    assert "Removing mode1 would gain most" in flat(result.summary())

    def hazard(t):
        return (t / 31205.79794) ** 3.383946233 + (t / 40865.86122) ** 2.822211029

    ages = data["time"][data["event"] == 0]
    expected = -np.expm1(hazard(ages) - hazard(ages + 5000)).sum()
    assert result.frame["estimate"].iloc[-1] == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_two_groups_are_compared():
    summary = flat(wj.fit(FIBRES, terms="group", method="MLE").summary())
    assert "The groups 10mm and 20mm differ" in summary
    assert f"of 20mm is {2.641229244 / 3.328423133:.3f} (95%" in summary
    assert f"a common shape {2 * (111.7803506 - 111.5531164):.4f} 1 " in summary


def test_the_test_of_a_term_holds_its_size_with_few_failures():
    """Two lognormal groups of five, whose likelihood ratio has a closed form."""
    logs = np.random.default_rng(0).normal(size=(20_000, 2, 5))
    falls = 5 * np.log(logs.var((1, 2)) / logs.var(2).mean(1))
    tests = pd.DataFrame([RatioTest.of(fall, 1, 3, 10) for fall in falls])
    assert (tests["p_value"] < 0.05).mean() == pytest.approx(0.05, abs=0.005)
    assert (tests["large_sample_p"] < 0.05).mean() > 0.08


def test_the_distances_are_scipys():
    (row,) = wj.fit(STRENGTHS, method="MLE(wald)").comparison.itertuples()
    for name in ("ks", "cvm", "ad"):
        theirs = stats.goodness_of_fit(
            stats.weibull_min, STRENGTHS, known_params={"loc": 0}, statistic=name, n_mc_samples=99, rng=0
        )
        assert getattr(row, name) == pytest.approx(theirs.statistic, rel=1e-3)
        assert getattr(row, f"{name}_p") == pytest.approx(theirs.pvalue, abs=0.12)
    assert row.aic == pytest.approx(-2 * row.log_likelihood + 4)
    assert row.hqic == pytest.approx(-2 * row.log_likelihood + 4 * np.log(np.log(len(STRENGTHS))))


@pytest.mark.slow
def test_the_distances_hold_their_size_under_censoring():
    lives = np.sort(np.random.default_rng(1).weibull(1.5, (200, 20)))
    frame = pd.DataFrame({"time": np.minimum(lives, lives[:, 11:12]).ravel()})
    frame = frame.assign(
        event=np.tile(np.arange(20) < 12, 200).astype(int), lot=np.repeat(np.arange(200), 20)
    )
    found = wj.fit(frame, by="lot", method="MLE(wald)", target="Shape").comparison
    for name in ("ks_p", "cvm_p", "ad_p"):
        assert stats.kstest(found[name], "uniform").pvalue > 0.005


@pytest.mark.slow
def test_a_unit_withdrawn_before_any_failure_changes_no_verdict_on_the_fit():
    time = np.r_[1.0, np.linspace(10, 12, 15), np.linspace(100, 110, 15)]
    found = wj.fit(wj.Lifetimes(time, time > 1), method="MLE(wald)", target="Shape").comparison
    assert (found[["ks_p", "cvm_p", "ad_p"]] < 0.01).all(axis=None)


def test_latex_keeps_a_users_text_as_text(tmp_path, capsys):
    pd.DataFrame({"time": STRENGTHS, "lot": "a_1 & 50%"}).to_csv(tmp_path / "a.csv", index=False)
    assert main(["fit", str(tmp_path / "a.csv"), "--by", "lot", "--method", "MLE", "--format", "latex"]) == 0
    latex = capsys.readouterr().out
    assert r"a\_1 \& 50\%" in latex and "HQIC" in latex
    assert latex.count(r"\begin{tabular}") == latex.count(r"\end{tabular}") > 1


def test_the_density_and_p_p_plots_show_the_fit():
    result = wj.fit(STRENGTHS, method="MLE")
    life = stats.weibull_min(5.049413387, scale=3.314722615)
    result.plot("density", ax=(ax := Figure().subplots()))
    ages, density = max((line.get_data() for line in ax.lines), key=lambda xy: len(xy[0]))
    np.testing.assert_allclose(density, life.pdf(ages), rtol=1e-3)  # the curve is drawn from differences
    result.plot("p-p", ax=(ax := Figure().subplots()))
    shares = max((line.get_data() for line in ax.lines), key=lambda xy: len(xy[0]))
    assert any(np.allclose(each, life.cdf(np.unique(STRENGTHS)), atol=1e-6) for each in shares)


def test_a_warranty_stops_the_forecast():
    data = wj.Lifetimes([2.0, 4.0, 9.0, 15.0], [1, 0, 0, 0], count=[10, 100, 200, 300])
    found = wj.fit(data, method="MLE", known_shape=1, forecast=6, warranty=12).frame
    rate = 10 / (20 + 400 + 1800 + 4500)
    expected = -100 * np.expm1(-6 * rate) - 200 * np.expm1(-3 * rate)
    assert found["estimate"].iloc[-1] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"terms": "log(temprature)"}, "temperature"),
        ({"terms": "temperature", "at": "volts=3"}, "volts"),
        ({"at": "temperature=130"}, "--terms"),
        ({"mode": "cause"}, "cause"),
    ],
)
def test_a_wrong_option_is_refused_by_name(options, words):
    with pytest.raises(wj.InputError, match=words):
        wj.fit(EXAMPLES / "motorettes.csv", **options)
