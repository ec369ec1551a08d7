import io

import numpy as np
import pytest
from report.frames import AWKWARD, MANY, MLE, contest, study
from rich.console import Console

from weibull_jax.numerics.digits import concise
from weibull_jax.report.terminal import print_results
from weibull_jax.report.text import printable


def printed(frame, width=80):
    output = io.StringIO()
    print_results(frame, Console(file=output, width=width, color_system=None))
    return output.getvalue()


def test_marks_are_visible_without_colour():
    lines = [line.split() for line in printed(contest([1.0, 1.01, 2.0], warned=[0, 0, 1])).splitlines()]
    assert ["1.000(10)*", "1.010(10)=", "2.000(10)w"] in lines


def test_paired_differences_stand_under_their_values():
    text = printed(study(n=[10], shape=[1.2]))
    assert "-0.04320(29)" in text
    assert "baseline (MLE)" in text


@pytest.mark.parametrize("width", [10, 40, 80, 200])
@pytest.mark.parametrize("estimators", [MANY[:3], MANY[::3]])
def test_no_number_is_cropped(estimators, width):
    frame = study(estimators, shape=[1.2], censoring=["Complete()", "RandomCensoring(fraction=0.2)"])
    text = printed(frame, width)
    assert all(
        concise(value, error) in text for value, error in zip(frame["value"], frame["mcse"], strict=True)
    )
    assert width == 10 or max(map(len, text.splitlines())) <= width


def test_a_large_grid_is_shown_in_part_and_says_so():
    frame = study(MANY, n=range(10, 110, 10), shape=np.linspace(1, 2, 100))
    frame.loc[len(frame) - 1, "failed"] = 1
    text = printed(frame)
    assert "of 1,000 cells are shown" in text
    assert "in 1 of the cells not shown" in text
    assert len(text.splitlines()) < 250


def test_users_text_stays_text():
    text = printed(study([MLE, ("[/b]:smile:", "", "")], targets=[AWKWARD]), width=200)
    assert printable(AWKWARD) in text
    assert "[/b]:smile:" in text
    assert "\x1b" not in text
