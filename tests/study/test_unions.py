"""Study files as papers need them: unions of grids, families, the rate form and `min_failures`."""

import numpy as np
import pytest
from scipy import stats

import weibull_jax as wj
from weibull_jax.cli.main import main

UNION = """\
replications = 2000
targets = ["Rate()"]
measures = ["mean", "sd"]

[[grid]]
n = [20]
shape = [2.0]
rate = [0.5, 4.0]
censoring = ["ProgressiveTypeII(removals=[10] + [0] * 9)"]

[[grid]]
n = [20, 30]
shape = [2.0]
rate = [4.0]

[[grid]]
n = [30]
shape = [2.0]
scale = [0.5]

[[estimators]]
method = "MLE()"
known = {shape = true}
"""


def from_text(folder, text):
    (folder / "study.toml").write_text(text)
    return wj.Study.from_toml(folder / "study.toml")


def test_the_cells_are_the_union_and_each_has_its_exact_answer(tmp_path):
    frame = from_text(tmp_path, UNION).run().frame
    cells = frame[frame.measure == "mean"]
    assert list(zip(cells.n, cells.rate, strict=True)) == [(20, 0.5), (20, 4), (20, 4), (30, 4)]
    np.testing.assert_allclose(cells.scale**2 * cells.rate, 1)
    failures = np.array([10, 10, 20, 30])
    mle = stats.invgamma(failures, scale=failures * cells.rate)
    assert np.all(np.abs(frame.value - np.ravel([mle.mean(), mle.std()], "F")) < 3.5 * frame.mcse)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[10] + [0] * 9", "[10, 0*9]", r"grid\[1\].censoring.*\[10\] \+ \[0\] \* 9"),
        ("[10] + [0] * 9", "[10] + [0] * 8", r"grid\[1\].censoring.*accounts for 19 units"),
        ("rate = [4.0]", "rate = [4.0]\nscale = [1.0]", r"grid\[2\].*exactly one of scale.*theta.*rate"),
        ("scale = [0.5]", "family = 'LogNormal'", r"grid\[3\].*shape"),
        ("scale = [0.5]", "family = 'LogLogistic'\nscale = 1", r"Rate\(\) is the Weibull's own"),
        ("{shape = true}", "{shap = true}", r"estimators\[1\].*shap.*shape"),
        ("replications = 2000", "min_failures = -1", "min_failures must be at least 0"),
    ],
)
def test_a_mistake_is_named_by_its_table(tmp_path, old, new, message):
    with pytest.raises(wj.InputError, match=message):
        from_text(tmp_path, UNION.replace(old, new))


@pytest.mark.slow
def test_families_in_the_grid_and_in_the_estimators(tmp_path):
    grid = [
        {"n": 8, "family": "LogNormal", "mu": [-1.0, 1.0], "sigma": 0.5},
        {"n": 8, "shape": 2.0, "scale": 3.0},
    ]
    estimators = [
        {"method": "MLE", "family": "Exponential"},
        {"method": "MLE", "family": "Weibull", "known": {"shape": 1}},
    ]
    study = wj.Study(grid=grid, estimators=estimators, targets="MeanLife", measures="bias", replications=2000)
    results = study.run(tmp_path)
    frame = wj.Results.load(tmp_path).frame
    assert frame.family.tolist() == ["LogNormal()"] * 4 + ["Weibull()"] * 2
    assert frame.fitted_family.tolist() == ["Exponential()", "Weibull()"] * 3
    np.testing.assert_array_equal(frame.mu, [-1, -1, 1, 1, np.nan, np.nan])
    assert np.all(np.abs(frame.value) < 3 * frame.mcse)  # both are the sample's mean
    np.testing.assert_allclose(frame.value[::2], frame.value[1::2], rtol=1e-6)
    assert "LogNormal" in results.table()


POOR = """\
replications = 2000
min_failures = 2
targets = ["Survival(1.0)"]
measures = ["mse"]

[grid]
n = [5]
shape = [1.0]
scale = [1.0]
censoring = ["TypeI(fraction=0.6)"]

[[estimators]]
method = ["MLE()", "RankRegression()"]
"""


def test_samples_set_aside_are_counted_but_are_no_estimators_failures(tmp_path, capsys):
    from_text(tmp_path, POOR)
    assert main(["study", str(tmp_path / "study.toml"), "--out", str(tmp_path)]) == 0
    frame, shown = wj.Results.load(tmp_path).frame, " ".join(capsys.readouterr().out.split())
    (aside,) = set(frame.failed)
    assert stats.binomtest(aside, 2000, stats.binom.cdf(1, 5, 0.4)).pvalue > 1e-3
    assert f"Set aside for every estimator, with fewer failures than min_failures: {aside} of 2,000" in shown
    assert "failed in" not in shown and "failed replications" not in shown.lower()
