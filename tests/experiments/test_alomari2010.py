import pytest

from experiments.alomari2010.run import run
from experiments.shared.multiples import with_formula
from experiments.shared.verdicts import FAILS, HOLDS, IN_PART
from weibull_jax import Results

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def workspace(small):
    grid = {"n": [25, 100], "shape": [0.8, 1.2], "theta": [0.5, 1.5]}
    return small("alomari2010", study={"replications": 10_000, "grid": grid})


@pytest.fixture(scope="module")
def findings(workspace):
    return run(workspace)


def test_the_simulation_agrees_with_the_exact_risks(workspace, findings):
    assert with_formula(Results.load(workspace.runs / "study").frame)["z"].abs().max(skipna=False) < 4


def test_the_printed_cells_come_from_data_with_scale_theta(workspace, findings):
    assert findings.cells["scale theta"] == (96, 96)
    assert findings.cells["as described"][0] < 96 / 3
    assert "**96 of 96**" in (workspace.page / "README.md").read_text(encoding="utf-8")


def test_verdicts(findings):
    verdicts = {name: one.verdict for name, one in findings.conclusions.items()}
    assert verdicts == {"mle": HOLDS, "half": FAILS, "extension": IN_PART, "n": HOLDS}
