import io

import numpy as np
import pytest
from report.frames import AWKWARD, MANY, MLE, by_family, by_n, contest, study
from rich.console import Console

import weibull_jax as wj
from weibull_jax.numerics.digits import concise
from weibull_jax.report.labelled import labelled
from weibull_jax.report.terminal import print_results
from weibull_jax.report.text import printable


def printed(frame, width=80, tables=None, encoding="utf-8"):
    output = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    print_results(labelled(frame), Console(file=output, width=width, color_system=None), tables=tables)
    output.seek(0)
    return output.read()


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
    text = printed(frame, width, tables=True)
    assert all(
        concise(value, error) in text for value, error in zip(frame["value"], frame["mcse"], strict=True)
    )
    assert width < 80 or max(map(len, text.splitlines())) <= width


def test_a_small_study_prints_the_answer_and_then_its_tables():
    text = printed(study())
    assert text.index("Lindley, SquaredError wins") < text.index("\nmse of Shape()")
    assert "\nmse of Shape()" not in printed(study(), tables=False)


def test_a_large_study_prints_the_answer_and_the_warnings_alone():
    frame = study(MANY, n=range(10, 110, 10), shape=np.linspace(1, 2, 100), measures=["mse", "bias"])
    frame.loc[len(frame) - 1, ["failed", "note"]] = 1, "1 no-maximum"
    text = " ".join((raw := printed(frame)).split())
    assert "of 1,000" in text
    assert "1 of 10,001 in 1 cell (1 no-maximum)" in text
    assert f"Independent #1 is {MANY[1][1]}" in text
    assert len(raw.splitlines()) < 150


def test_show_says_where_long_tables_are_and_prints_all_on_request(capsys):
    frame = study(n=range(10, 70))
    results = wj.Results(frame, {"study": {"level": 0.95}})
    numbers = [concise(value, error) for value, error in zip(frame["value"], frame["mcse"], strict=True)]
    results.show()
    text = capsys.readouterr().out
    assert "show(tables=True)" in text and numbers[0] not in text
    results.show(tables=True)
    text = capsys.readouterr().out
    assert all(number in text for number in numbers)


def test_one_estimator_has_no_contest():
    assert "Overall" not in printed(study([MLE]))
    assert "no contest" in printed(study([MLE], n=range(10, 200)))


@pytest.mark.parametrize("estimators", [MANY[:3], MANY[:12]])
@pytest.mark.parametrize("make", [by_n, by_family])
def test_a_union_prints_every_result_on_an_ascii_terminal(make, estimators):
    frame = make(estimators=estimators)
    text = printed(frame, tables=True, encoding="ascii")
    assert all(concise(*pair) in text for pair in zip(frame["value"], frame["mcse"], strict=True))
    assert ("0x9" if make is by_n else "mu = 0") in text
    assert "nan" not in text and "no sigma" not in text


def test_users_text_stays_text():
    text = printed(study([MLE, ("[/b]:smile:", "", "")], targets=[AWKWARD]), width=200)
    assert printable(AWKWARD) in text
    assert "[/b]:smile:" in text
    assert "\x1b" not in text


def test_a_mark_does_not_run_into_a_missing_value():
    text = printed(contest([1.0, np.nan], failed=[0, 1]))
    assert "n/a f" in text
