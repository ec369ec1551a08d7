import pytest

from experiments.ahmad.run import run
from experiments.shared.multiples import with_formula
from weibull_jax import Results

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def workspace(small):
    grid = {"n": [25], "shape": [0.8, 1.2], "theta": [0.5, 1.5]}
    return small("ahmad", study={"replications": 10_000, "grid": grid})


@pytest.fixture(scope="module")
def findings(workspace):
    return run(workspace)


def test_the_simulation_agrees_with_the_exact_risks(workspace, findings):
    assert with_formula(Results.load(workspace.runs / "study").frame)["z"].abs().max(skipna=False) < 4


def test_the_printed_cells_follow_the_multipliers_and_are_not_mses(findings):
    # At n = 25 one row of six repeats another, and one cell has lost a zero.
    assert findings.cells["multipliers"] == (72 - 7, 72)
    assert findings.cells["as described"][0] < 72 / 3


def test_linex_wins_under_two_priors_of_three_but_never_with_the_papers_choice(findings):
    assert findings.conclusions["linex"].counts == (8, 4, 0)
    assert findings.conclusions["a"].counts == (0, 12, 0)
