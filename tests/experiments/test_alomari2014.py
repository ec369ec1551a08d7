import numpy as np
import pytest

from experiments.alomari2014.run import run
from experiments.alomari2014.shapes import at_shape
from experiments.shared.verdicts import FAILS, HOLDS, IN_PART

pytestmark = pytest.mark.slow

GRID = {"n": [25], "shape": [1.5], "theta": [1, 2], "censoring": ["TypeI(fraction=0.125)"]}
METHODS = ["Lindley(diagonal=True, coordinates='theta')", "Gibbs(draws=600, warmup=50, chains=2)"]
PRIORS = ["ExtendedJeffreys(0.5)", "ExtendedJeffreys(1.5)"]
STUDY = {
    "replications": 1_000,
    "grid": GRID,
    "estimators": [{"method": "MLE()", "baseline": True}, {"method": METHODS, "prior": PRIORS}],
}


@pytest.fixture(scope="module")
def workspace(small):
    return small("alomari2014", study=STUDY, expansions={"replications": 10_000, "grid": GRID})


@pytest.fixture(scope="module")
def findings(workspace):
    return run(workspace)


def test_the_errors_of_the_shapes_mle_reproduce_but_the_table_of_its_means_cannot(findings):
    assert findings.cells["MLE of the shape"][0] >= 6
    assert findings.cells["table 2"][0] == 0
    assert findings.cells["impossible shapes"] == (83, 84)
    reproduced, cells = findings.cells["as described"]
    assert reproduced < cells / 2


def test_gibbs_is_best_for_theta_and_the_mle_is_not_for_the_shape(findings):
    assert findings.conclusions["theta"].verdict == HOLDS
    assert findings.conclusions["shape, MLE"].verdict == FAILS
    assert findings.conclusions["survival, Gibbs"].verdict == IN_PART


def test_all_ten_tables_are_written(workspace, findings):
    assert (workspace.page / "tables.md").read_text(encoding="utf-8").count("## Table") == 10


def test_the_results_for_one_shape_follow_from_the_other(small):
    both = small("alomari2014", study=STUDY | {"replications": 100, "grid": GRID | {"shape": [0.5, 1.5]}})
    frame = both.study().frame
    derived, simulated = at_shape(frame[frame["shape"] == 1.5], 0.5), frame[frame["shape"] == 0.5]
    columns = ["shape", "scale", "theta", "value", "mcse", "difference", "difference_mcse"]
    np.testing.assert_allclose(derived[columns], simulated[columns], rtol=1e-6)
