import pandas as pd
import pytest

import weibull_jax as wj

RESULTS = wj.Results(
    pd.DataFrame({"n": [5, 10, 20], "failed": [0, 0, 2], "paired": pd.array([None, 9, 3], "Int64")}), {}
)


@pytest.mark.parametrize("condition", ["failed", "n - 5", "n = 5", "1 > 0", "faild > 0", "n >", ""])
def test_what_is_not_true_or_false_for_each_row_is_refused(condition):
    with pytest.raises(wj.InputError, match="the condition"):
        RESULTS.where(condition)


def test_conditions_may_use_variables_and_meet_blanks():
    most = 10  # noqa: F841
    assert RESULTS.where("n <= @most").frame.n.tolist() == [5, 10]
    assert RESULTS.where("paired > 5").frame.n.tolist() == [10]
    assert RESULTS.where("n > 99").where("failed > 0").frame.empty
