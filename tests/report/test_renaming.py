import pandas as pd
import pytest

import weibull_jax as wj

RESULTS = wj.Results(
    pd.DataFrame(
        {
            "censoring": "Complete()",
            "method": ["MLE()", "Lindley()", "Lindley(diagonal=True)"],
            "prior": ["", "Reference()", "Reference()"],
            "loss": ["", "SquaredError()", "SquaredError()"],
            "target": "Shape()",
        }
    ),
    {},
)


def test_whole_labels_are_renamed_in_a_copy():
    frame = RESULTS.rename({"Lindley()": "full", "Reference()": "flat"}).frame
    assert list(frame["method"]) == ["MLE()", "full", "Lindley(diagonal=True)"]
    assert list(frame["prior"]) == ["", "flat", "flat"]
    assert RESULTS.frame["method"][1] == "Lindley()"


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"Lindly()": "full"}, "no label 'Lindly"),
        ({"Lindley(diagonal=True)": "Lindley()"}, "name of its own"),
        ({"Reference()": ""}, "name of its own"),
    ],
)
def test_unknown_labels_and_clashing_names_are_refused(names, message):
    with pytest.raises(wj.InputError, match=message):
        RESULTS.rename(names)
