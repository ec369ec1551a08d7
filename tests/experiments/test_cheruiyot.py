import pytest

from experiments.cheruiyot.run import run
from experiments.shared.verdicts import FAILS, HOLDS
from weibull_jax import Results

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def workspace(small):
    # Four sizes this close share one compiled program.
    known = {"replications": 5_000, "grid": {"n": [10, 15, 20, 30], "shape": [1, 2], "scale": [1]}}
    unknown = {"replications": 200, "grid": {"n": [30], "shape": [2], "scale": [1]}, "targets": ["Shape()"]}
    return small("cheruiyot", study=known, unknown_shape=unknown)


@pytest.fixture(scope="module")
def findings(workspace):
    return run(workspace)


def test_the_exact_posterior_agrees_with_its_formula(findings):
    assert findings.cells["formula"] == (8, 8)


def test_verdicts(findings):
    assert {name: one.verdict for name, one in findings.conclusions.items()} == {
        "above": HOLDS,
        "bias": HOLDS,
        "variance": FAILS,
        "smallest": FAILS,
        "accurate variance": HOLDS,
        "accurate mean": FAILS,
        "better": FAILS,
        "converge": HOLDS,
    }


def test_with_the_shape_unknown_both_approximations_are_close(workspace, findings):
    frame = Results.load(workspace.runs / "unknown_shape").frame
    values = frame.set_index(["measure", "method"])["value"]
    errors = values["approximation_error"][["Lindley()", "Laplace()"]]
    assert ((errors > 0) & (errors < 0.05 * values["mse", "Quadrature()"] ** 0.5)).all()
