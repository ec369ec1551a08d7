"""Families, their parameters, and grids that are not a full product."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from report.frames import LINDLEY, MANY, MLE, by_family, by_n, scheme, study, union

import weibull_jax as wj
from weibull_jax.report.labelled import labelled
from weibull_jax.report.plots import plot
from weibull_jax.report.tables import table

WRONG_MODEL = {"estimators": [MLE, MLE, LINDLEY], "assumes": ["", "Weibull()", ""]}
L_SHAPED = union({"n": [10, 20, 40]}, {"shape": [1.0, 3.0]})
ONE_SCHEME_EACH = union(*({"n": [n], "censoring": [scheme(n, 0)]} for n in (20, 30, 40)))
ONE_CELL_EACH = union({"shape": [2.0]}, {"family": ["LogNormal()"], "mu": [0.0], "sigma": [1.0]})


def lines(markdown):
    return [line[2:-2].split(" | ") for line in markdown.splitlines() if re.match(r"\| (?!:--)", line)]


def drawn(figure):
    return [list(line[0].get_ydata()) for ax in figure.axes for line in ax.containers]


def test_a_weibull_study_reads_the_same_with_the_family_columns():
    frame = study()
    assert table(frame.assign(family="Weibull()", fitted_family="Weibull()", assumes="")) == table(frame)


def test_each_family_shows_its_own_parameters_in_one_column():
    header, *body = lines(table(by_family(**WRONG_MODEL)))
    assert header == ["family", "parameters", "MLE", "MLE, assuming Weibull", "Lindley"]
    assert [line[:2] for line in body[1:3]] == [
        ["", "shape = 2, theta = 3"],
        ["LogNormal", "mu = 0, sigma = 0.5"],
    ]


@pytest.mark.parametrize("size", ["scale", "theta", "rate"])
def test_a_weibull_has_one_size_whatever_the_other_families_have(size):
    own = {"family": ["own"], "shape": [2.0], "scale": [7.0], "theta": [8.0], "rate": [9.0]}
    frame = union({"shape": [0.8], size: [3.0]}, own)
    for shown in (frame, wj.Results(frame, {}).rename({"Weibull()": "W"}).frame):
        weibull, other = (", ".join(line[1:-3]) for line in lines(table(shown))[1:])
        assert re.findall(r"[\d.]+", weibull) == ["0.8", "3"]
        assert sorted(re.findall(r"[\d.]+", other)) == ["2", "7", "8", "9"]


def test_rate_stands_in_for_theta_on_request():
    assert [line[0] for line in lines(table(union({"theta": [2.0, 4.0]}), rows="rate"))] == [
        "rate",
        "0.25",
        "0.5",
    ]


def test_an_assumption_is_named_and_the_fitted_family_is_not():
    assumes = ["", "power known", "ExponentiatedWeibull(), power=2.0"]
    names = labelled(by_family(estimators=[MLE] * 3, assumes=assumes)).labels("estimator")
    assert names == ["MLE", "MLE, assuming power known", "MLE, assuming ExponentiatedWeibull, power=2.0"]
    shared = labelled(by_family(estimators=[MLE, LINDLEY], assumes=["Weibull()"] * 2))
    assert shared.labels("estimator") == ["MLE", "Lindley"]
    assert "All assume Weibull." in shared.legend()


def test_a_family_is_renamed_wherever_it_is_a_label():
    frame = wj.Results(by_family(**WRONG_MODEL), {}).rename({"Weibull()": "W"}).frame
    assert all("W" in set(frame[key]) for key in ("family", "fitted_family", "assumes"))


@pytest.mark.parametrize("name", ["score", "cell", "best", "fixed", "N", "<b>"])
def test_a_parameter_may_have_any_name(name):
    frame = union({"family": ["own"], name: [4.0, 7.0]})
    assert [line[0] for line in lines(table(frame))[1:]] == ["4", "7"]
    assert "<b>" not in table(frame, format="html")
    assert plot(frame).axes[0].get_xlabel().endswith(name)


@pytest.mark.parametrize("layout", [{}, {"rows": "estimator"}, {"columns": "family"}, {"columns": "n"}])
@pytest.mark.parametrize("estimators", [MANY[:3], MANY[:8]])
@pytest.mark.parametrize("make", [by_n, by_family, lambda **options: by_family((10, 20), **options)])
def test_a_table_of_a_union_is_full_and_shows_every_result_once(make, estimators, layout):
    frame = make(estimators=estimators)
    text = table(frame.assign(value=1000.0 + np.arange(len(frame)), mcse=5.0), **layout)
    header, *body = lines(text)
    first = next(place for place, entry in enumerate(body[0]) if "±" in entry)
    assert (len(header) - first) * len(body) == len(frame) == len(set(re.findall(r"1\d{3} ± 5", text)))
    assert "nan" not in text


def test_a_union_read_back_from_csv_gives_the_same_table():
    frame = by_family(**WRONG_MODEL)
    assert table(pd.read_csv(io.StringIO(frame.to_csv(index=False)))) == table(frame)


@pytest.mark.parametrize(
    ("frame", "axes"),
    [
        (by_n(), ["censoring"] * 2),
        (by_family(), ["shape", "sigma", "k"]),
        (by_family(n=(10, 20)), ["n"] * 6),
        (L_SHAPED, ["shape", "n"]),
        (ONE_SCHEME_EACH, ["n"]),
        (ONE_CELL_EACH, ["family"]),
    ],
)
def test_a_plot_of_a_union_has_no_lonely_points_and_hides_none(frame, axes):
    figure = plot(frame)
    assert [ax.get_xlabel() for ax in figure.axes] == axes
    assert min(map(len, drawn(figure))) > 1
    assert sorted(value for line in drawn(figure) for value in line) == sorted(frame["value"])


def test_a_plot_says_what_changes_with_its_axis_and_what_it_leaves_out():
    def notes(figure):
        return " ".join(text.get_text() for text in figure.texts).replace("\n", " ")

    assert "For n = 30: censoring R = (0×14, 15)." in notes(plot(ONE_SCHEME_EACH))
    figure = plot(by_family(), x="sigma")
    assert [ax.get_title() for ax in figure.axes] == ["family LogNormal, mu = 0"]
    assert "Cells with no sigma are left out." in notes(figure)
    with pytest.raises(wj.InputError, match="No cell here has a sigma"):
        plot(by_family().query("family == 'burr'"), x="sigma")


@pytest.mark.parametrize(
    ("plan", "short", "meaning"),
    [
        (f"ProgressiveTypeII(removals={[10] + [0] * 9})", "R = (10, 0×9)", "0×9 is 0 at each of 9 failures"),
        ("ProgressiveTypeII(removals=[1, 1, 2])", "R = (1, 1, 2)", "withdrawn at each failure"),
        ("ProgressiveHybrid(removals=[2, 2, 2], time=1.5)", "R = (2×3), stop at 1.5", "the test ends"),
        ("AdaptiveProgressive(removals=[2, 2, 2], time=1.5)", "R = (2×3), adapt at 1.5", "none is withdrawn"),
        ("ProgressiveFirstFailure(removals=[4], group_size=3)", "R = (4), groups of 3", "count groups"),
        ("LifeTest(removals=[2, 2, 2], latest=1.5)", "R = (2×3), latest=1.5", "withdrawn at each failure"),
        (f"ProgressiveTypeII(removals={[0, 1] * 10})", "R #1", "R #1 is R = (0, 1, 0, 1,"),
    ],
)
def test_a_progressive_scheme_has_a_short_label(plan, short, meaning):
    frame = study(censoring=[plan])
    results = labelled(frame)
    assert results.labels("censoring") == [short]
    assert meaning in " ".join(results.legend())
    assert table(frame, format="latex").isascii()
    assert "U+" not in table(frame, format="latex")


def test_the_real_plans_label_is_understood():
    frame = study(censoring=[repr(wj.ProgressiveTypeII([10] + [0] * 9))])
    assert labelled(frame).labels("censoring") == ["R = (10, 0×9)"]
