import pandas as pd
import pytest

from experiments.trust_map.run import run
from experiments.trust_map.trust import failures_needed

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def found(small):
    censoring = ["TypeII(fraction=0.0)", "TypeII(fraction=0.8)"]
    methods = ["Lindley(diagonal=True)", "Lindley()", "Laplace()", "Quadrature()"]
    study = {
        "replications": 200,
        "grid": {"n": [5, 15, 100], "shape": [1.5], "scale": [1], "censoring": censoring},
        "estimators": [{"method": "MLE()", "baseline": True}, {"method": methods, "prior": "Reference()"}],
    }
    gibbs = study | {"replications": 32, "estimators": [{"method": "Gibbs()", "prior": "Reference()"}]}
    return run(small("trust_map", study=study, gibbs=gibbs))


def test_the_full_expansions_need_many_failures_and_the_diagonal_one_fails_under_censoring(found):
    trusted = found.trust.groupby(["method", "failures"])["trusted"].all()
    for method in ("Lindley", "Laplace"):
        assert trusted[method, 100] and trusted[method, 20] and not trusted[method, 3]
    assert not trusted["diagonal Lindley", 20]


def test_nothing_is_judged_or_ranked_with_one_failure(found):
    assert found.trust["failures"].min() == found.risks["failures"].min() == 3


def test_the_exact_mean_beats_the_mle_for_the_shape_with_three_failures(found):
    few = found.risks.query("target == 'Shape()' and method == 'exact' and failures == 3")
    assert len(few) == 1
    assert (few["ratio"] + 2 * few["ratio_error"] < 1).all()


@pytest.mark.parametrize(
    ("trusted", "needed"), [("yyyy", 2), ("ynyy", 8), ("yyny", 20), ("yyyn", float("inf"))]
)
def test_failures_needed_lie_past_the_last_doubt(trusted, needed):
    rows = pd.DataFrame({"failures": [2, 4, 8, 20], "trusted": [flag == "y" for flag in trusted]})
    assert failures_needed(rows) == needed
