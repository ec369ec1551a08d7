import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from weibull_jax.files.csv_output import csv_text, restore_text


def test_each_kind_of_value_has_its_plain_spelling():
    frame = pd.DataFrame(
        {
            "value": [0.1 + 0.2, np.nan, -1e-300],
            "used": [3, -4, 2**60],
            "paired": pd.array([1, None, 2], dtype="Int64"),
            "known": [True, False, None],
        }
    )
    assert csv_text(frame).splitlines() == [
        "value,used,paired,known",
        "0.30000000000000004,3,1,true",
        ",-4,,false",
        f"-1e-300,{2**60},2,",
    ]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "-40C"])
def test_formulas_are_guarded_in_cells_and_headers(text):
    assert csv_text(pd.DataFrame({text: [text]})) == f"'{text}\n'{text}\n"


@pytest.mark.parametrize("text", ["-40", "+1.5e3", "007", "a=b", "'quoted'"])
def test_numbers_and_harmless_text_stay(text):
    assert csv_text(pd.DataFrame({"group": [text]})) == f"group\n{text}\n"


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(st.text("'=+-@ \t\r\n,;\"a1é", max_size=5), min_size=1, max_size=8), st.floats(allow_nan=False)
)
def test_text_and_floats_survive_the_round_trip(texts, number):
    written = csv_text(pd.DataFrame({"=group": texts, "value": number}))
    back = pd.read_csv(
        io.StringIO(written), dtype={"'=group": str}, converters={"value": float}, na_filter=False
    )
    assert restore_text(back).to_dict("list") == {"=group": texts, "value": [number] * len(texts)}
