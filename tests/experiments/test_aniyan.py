import jax
import numpy as np
import pytest

import weibull_jax as wj
from experiments.aniyan import one_sample
from experiments.aniyan.negative_risks import shares
from experiments.aniyan.run import run
from experiments.shared.verdicts import FAILS

pytestmark = pytest.mark.slow

GRID = {"n": [10], "shape": [0.8, 1.2], "scale": [0.5, 1.5]}
MLE = {"method": "MLE()", "baseline": True}
DIAGONAL = {
    "method": "Lindley(diagonal=True)",
    "prior": list(one_sample.STATED.values()),
    "loss": ["SquaredError()", "Linex(0.6)", "Linex(1.6)"],
}


@pytest.fixture(scope="module")
def workspace(small):
    exact = {"method": "Quadrature(tolerance=1e-3)", "prior": "Reference()"}
    return small(
        "aniyan",
        study={"replications": 5_000, "grid": GRID, "estimators": [MLE, DIAGONAL]},
        exact={"replications": 100, "grid": GRID, "estimators": [MLE, exact], "targets": ["Shape()"]},
    )


@pytest.fixture(scope="module")
def findings(workspace):
    return run(workspace, elicited=lambda: "")


def test_the_sample_is_the_one_that_gives_the_printed_mle():
    fit = wj.mle(one_sample.sample(10, 0.8, 0.5))
    assert (fit.scale, fit.shape) == pytest.approx((0.3554, 0.7632), abs=5e-5)


def test_the_printed_cells_come_from_one_sample(findings):
    assert findings.cells["one sample"] == (475, 672)
    assert findings.cells["one sample, fitted priors"] == (571, 672)
    reproduced, cells = findings.cells["as described"]
    assert reproduced < cells / 10


def test_the_diagonal_form_often_gives_a_negative_variance(workspace, findings):
    results = wj.Results.load(workspace.runs / "study")
    rows = shares(results.frame).query("target == 'Scale()' and shape == 0.8 and scale == 0.5")
    reference, gamma, _ = rows["share"]
    rule = wj.Estimator(wj.Lindley(diagonal=True), one_sample.STATED["gamma"])
    key = jax.random.key(results.run["study"]["seed"])
    direct = wj.simulate(rule, wj.Design(10, 0.8, 0.5), wj.Scale(), key=key, replications=5_000)
    assert reference == 0
    assert gamma == np.mean((np.asarray(direct.risk) < 0) | (np.asarray(direct.value) < 0)) > 0.8


def test_the_recommended_estimator_is_never_best(findings):
    assert findings.conclusions["recommended"].verdict == FAILS
