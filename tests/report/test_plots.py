import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from report.frames import MANY, MLE, contest, study

from weibull_jax.errors import InputError
from weibull_jax.report.plots import plot


def points(ax, line):
    """Return a line's positions, values and half-lengths of bars."""
    drawn, _, (bars,) = ax.containers[line]
    return *drawn.get_data(), [np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments() if len(bar)]


def legend(figure):
    return [label.get_text() for label in figure.legends[0].get_texts()]


def test_a_line_for_each_estimator_and_a_panel_for_the_rest():
    frame, settings = study(measures=["bias", "mse"]), dict(matplotlib.rcParams)
    figure = plot(frame.sample(frac=1, random_state=1).sort_values("method", ascending=False))
    assert [ax.get_title() for ax in figure.axes] == ["shape = 0.8", "shape = 1.2"]
    expected = frame.query("shape == 1.2 and method == 'MLE()' and measure == 'mse'")
    drawn = points(figure.axes[1], legend(figure).index("MLE"))
    np.testing.assert_allclose(
        np.array(drawn, float), [expected["n"], expected["value"], 1.96 * expected["mcse"]]
    )
    assert dict(matplotlib.rcParams) == settings


def test_keys_left_out_of_the_panels_become_lines():
    figure = plot(study([MLE], censoring=["Complete()", "TypeI(time=1.0)"]), x="censoring", panels="n")
    assert legend(figure) == ["MLE, shape = 0.8", "MLE, shape = 1.2"]
    assert [tick.get_text() for tick in figure.axes[0].get_xticklabels()] == ["Complete", "TypeI(time=1.0)"]


def test_many_estimators_spread_over_panels_that_each_hold_the_mle():
    figure = plot(study(MANY, shape=[1.2]))
    assert [len(ax.containers) for ax in figure.axes] == [4] * 12
    assert legend(figure) == ["MLE", "Lindley", "Lindley #1", "Quadrature"]


def test_too_many_panels_are_cut_with_a_note():
    figure = plot(study([MLE], shape=np.linspace(1, 2, 30)))
    assert any("Only the first 24 of 30 panels" in text.get_text() for text in figure.texts)


def test_coverage_on_the_callers_axes_has_the_nominal_line():
    figure = Figure()
    ax = figure.subplots()
    assert plot(study(measures=["coverage"]), level=0.9, ax=ax) is figure
    assert len(ax.containers) == 6
    assert list(ax.lines[-1].get_ydata()) == [0.9, 0.9]


def test_the_error_of_a_ratio_matches_its_spread():
    random = np.random.default_rng(1)
    baseline = random.exponential(size=(1000, 1000))
    other = 0.5 * baseline + 0.2 * random.exponential(size=baseline.shape)
    first = np.array([baseline[0], other[0], other[0] - baseline[0]])
    means, errors = first.mean(axis=1), first.std(axis=1) / np.sqrt(1000)
    paired = {
        "difference": [np.nan, means[2]],
        "difference_mcse": [np.nan, errors[2]],
        "paired": [np.nan, 10_000],
    }
    _, values, bars = points(plot(contest(means[:2], errors[:2], **paired), ratio=True).axes[0], 0)
    assert list(values) == pytest.approx([1, means[1] / means[0]])
    assert bars[-1] / 1.96 == pytest.approx(np.std(other.mean(axis=1) / baseline.mean(axis=1)), rel=0.15)


def test_a_ratio_to_a_baseline_from_other_samples_keeps_both_errors():
    paired = {"difference": [np.nan, 1.0], "difference_mcse": [np.nan, 0.03], "paired": [np.nan, 100]}
    frame = contest([1.0, 2.0], [0.001, 0.2], used=[1_000_000, 100], **paired)
    _, _, bars = points(plot(frame, ratio=True).axes[0], 0)
    assert bars[-1] / 1.96 == pytest.approx(0.2, rel=1e-3)


def test_users_text_is_never_mathematics():
    figure = plot(study([("_own", "", ""), (r"$\unknown{$", "", "")], shape=[1], targets=["$^^$"]))
    figure.savefig(io.BytesIO())
    assert legend(figure) == [" _own", r"\$\unknown{\$"]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"x": "censor"}, "Did you mean censoring"),
        ({"x": "n", "panels": "n"}, "both"),
        ({"ratio": True}, "needs a baseline"),
        ({"panels": "shape", "ax": Figure().subplots()}, "one panel"),
    ],
)
def test_bad_choices(choice, message):
    with pytest.raises(InputError, match=message):
        plot(study(baseline=False), **choice)


@pytest.mark.parametrize("panels", [["method", "loss"], ["estimator"], ["estimator", "prior"], []])
def test_no_choice_of_panels_hides_a_result(panels):
    frame = study().assign(value=np.arange(18.0))
    axes = plot(frame, panels=panels).axes
    drawn = [value for ax in axes for line in range(len(ax.containers)) for value in points(ax, line)[1]]
    assert sorted(drawn) == list(frame["value"])
