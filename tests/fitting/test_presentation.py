import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

import weibull_jax as wj

NAMES = ["=1+1", "<b>$x^$\x1b[31m"]


def quantiles(shape, size):
    return stats.weibull_min.ppf((np.arange(size) + 0.5) / size, shape, scale=100)


@pytest.fixture(scope="module")
def grouped():
    frame = pd.DataFrame({"Time (h)": [*quantiles(3, 20), *quantiles(0.5, 20)], "lot": np.repeat(NAMES, 20)})
    return wj.fit(frame, by="lot")


@pytest.mark.parametrize(
    ("shape", "size", "meaning"),
    [
        (3, 20, "The parts wear"),
        (0.5, 20, "Early failures"),
        (1, 120, "Random failures"),
        (1, 8, "Cannot tell"),
    ],
)
def test_the_summary_says_what_the_shape_means(shape, size, meaning):
    result = wj.fit(quantiles(shape, size), method="MLE")
    assert f"). {meaning}" in result.summary().splitlines()[0]
    assert result.warnings == []


def test_a_users_text_stays_text(grouped):
    assert "\x1b" not in grouped.summary()
    assert "\n'=1+1," in grouped.to_csv()
    assert "&lt;b&gt;$x" in grouped._repr_html_()


def test_gibbs_shows_its_diagnostics_and_agrees_with_the_gamma_posterior():
    time = quantiles(1, 20)
    result = wj.fit(time, method="Gibbs", known_shape=1, target="Scale")
    assert all(words in result.summary() for words in ("R-hat", "effective sample size", "Monte Carlo error"))
    assert result.frame["estimate"][0] == pytest.approx(time.sum() / stats.gamma.median(20), rel=0.03)


def test_probability_paper_holds_each_groups_line_points_and_band(grouped):
    ax = Figure().subplots()
    assert grouped.plot(ax=ax) is ax.figure
    line, points = ax.lines[:2]
    shape, scale = grouped.frame["estimate"][:2]
    np.testing.assert_allclose(line.get_ydata(), stats.weibull_min.cdf(line.get_xdata(), shape, scale=scale))
    np.testing.assert_allclose(points.get_ydata(), (np.arange(20) + 0.5) / 20)
    assert (len(ax.lines), len(ax.collections), ax.get_xlabel()) == (5, 2, "Age (h)")
    assert ax.lines[-1].get_ydata()[0] == pytest.approx(0.632, abs=5e-4)


def test_the_posterior_curve_is_a_density(grouped):
    ax = Figure().subplots()
    grouped.plot("posterior", ax=ax)
    shapes, density = ax.lines[0].get_data()
    assert np.trapezoid(density, np.log(shapes)) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "name", "start"),
    [("probability", "a.png", b"\x89PNG"), ("survival", "a.svg", b"<?xml"), ("hazard", "a.pdf", b"%PDF")],
)
def test_plots_are_written(grouped, tmp_path, kind, name, start):
    grouped.plot(kind, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize("kind", ["probability", "survival", "hazard", "posterior"])
def test_data_with_no_estimate_still_plot(kind, tmp_path):
    wj.fit(wj.Lifetimes([5.0, 9.0], 0)).plot(kind, tmp_path / "a.svg")
    assert (tmp_path / "a.svg").stat().st_size > 0


def test_the_summary_gives_units_the_log_likelihood_and_aicc(grouped):
    shape, scale = grouped.frame["estimate"][:2]
    log_likelihood = stats.weibull_min.logpdf(quantiles(3, 20), shape, scale=scale).sum()
    aicc = -2 * log_likelihood + 2 * 2 + 2 * 2 * 3 / (20 - 2 - 1)
    assert grouped.groups["aicc"][0] == pytest.approx(aicc)
    assert f"log-likelihood {log_likelihood:.3f}; AICc {aicc:.3f}." in grouped.summary()
    assert re.search(r"\n  scale\b.*\bh\b", grouped.summary())


def test_strengths_are_not_called_ages():
    result = wj.fit(pd.DataFrame({"Strength (MPa)": quantiles(9, 20)}), method="MLE")
    figure = result.plot()
    texts = [result.summary(), *(text.get_text() for text in figure.findobj(Text))]
    assert not re.search(r"(?i)\bages?\b|wear|\blife\b", " ".join(texts))
    assert figure.axes[0].get_xlabel() == "Strength (MPa)"


def test_a_plot_stands_alone(tmp_path):
    file = tmp_path / "pumps.csv"
    file.write_text("Hours,State,Qty,Rig\n20,F,1,A\n45,F,1,A\n70,F,1,A\n60,S,90,A\n80,S,400,A\n")
    result = wj.fit(file, method="MLE", by="Rig")
    shape, _, b10 = result.frame["estimate"][:3]
    figure = result.plot("hazard")
    (ax,) = figure.axes
    legend = " ".join(text.get_text() for text in figure.legends[0].get_texts())
    assert f"Rig = A: 493 units, 3 failures; shape {shape:.2f}" in legend
    assert "steps:" in legend and "suspensions" in legend
    assert "pumps.csv" in ax.get_title()
    assert ax.get_ylabel() == "Failure rate (per hour)"
    assert ax.lines[-1].get_xdata().tolist() == [60, 80]
    assert ax.get_xlim()[1] > b10 > 200


def test_the_page_holds_everything_and_a_users_text_stays_text(grouped):
    page = grouped.to_html()
    tables = ["Estimates", "Percentiles", "Check of fit"]
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "Answer",
        "Plot",
        *tables,
        "More plots",
        "Reading",
        "Methods",
    ]
    assert page.count('src="data:image/png;base64,') == page.count("src=") == 4
    assert "&lt;b&gt;$x" in page and "<b>$x" not in page


def test_a_doubt_about_the_reading_stands_beside_the_result():
    result = wj.fit(io.StringIO("time,event,Stk\n10,1,1\n25,1,2\n32,0,14\n"), method="MLE")
    assert "Warning: The unused column 'Stk'" in result.summary()
