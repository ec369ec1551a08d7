import numpy as np
import pandas as pd
import pytest
from report.frames import AWKWARD, LINDLEY, LINEX, MLE, contest, study

from weibull_jax.report.columns import FEW_CARRY
from weibull_jax.report.labelled import labelled
from weibull_jax.report.overview import overview
from weibull_jax.report.overview_formats import html_overview, latex_overview, markdown_overview


def cells(*values, **options):
    """A cell for each list of values, which are those of the estimators A, B, C and so on."""
    parts = [contest(each, **options).assign(n=10 + number) for number, each in enumerate(values)]
    return pd.concat(parts, ignore_index=True)


def judged(frame, level=0.95):
    (found,) = overview(labelled(frame), level).contests
    return found.verdict, pd.DataFrame(found.lines, columns=found.header).set_index("estimator")


def test_ranks_ties_and_geometric_means():
    verdict, table = judged(cells([4.0, 1.0, 1.01], [4.0, 4.4, 8.0], [1.0, 0.5, 2.0], warned=[0, 0, 20]))
    assert verdict == "B wins: it has the best mean rank, and is best or tied in 2 of 3 cells."
    assert list(table.index) == ["B", "A", "C"]
    assert list(table.loc["B"]) == ["1.33", "2 of 3", f"{(0.25 * 1.1 * 0.5) ** (1 / 3):.3f}", "0", "0"]
    assert list(table.loc["C"]) == ["2.67", "1 of 3", "1.00", "0", "0.2%"]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([[1.0, 1.01, 2.0]] * 3, "A comes first, but cannot be told apart from B:"),
        (
            [[1.0, 2.0], [2.0, 1.0]],
            "It depends on the cell: A is clearly better than B in 1 cell, and clearly worse in 1",
        ),
        ([[1.0, 1.1], [1.0, 1.1], [9.0, 1.0]], "A has the better mean rank, and B the lower ratio"),
        ([[1.0, 1.01], [1.0, 2.0]], "A wins"),
    ],
)
def test_a_win_must_be_clear(values, words):
    assert words in judged(cells(*values))[0]


def test_one_estimate_reached_twice_shares_its_rank():
    verdict, table = judged(cells([1.0, 1.0 + 1e-15], errors=0.0))
    assert list(table["mean rank"]) == ["1.50", "1.50"]
    assert "cannot be told apart" in verdict


def test_the_paired_error_separates_what_independent_errors_cannot():
    paired = {"difference": [np.nan, -0.01], "difference_mcse": [np.nan, 0.001], "paired": [np.nan, 10_000]}
    assert "cannot be told apart" in judged(cells([1.01, 1.0]))[0]
    assert "B wins" in judged(cells([1.01, 1.0], **paired))[0]


@pytest.mark.parametrize(
    ("change", "mark", "words"),
    [
        ({"value": np.nan}, "M", "no value in 1 cell"),
        ({"used": 8000, "failed": 2000}, "F", "failed in up to 20.0%"),
        ({"note": FEW_CARRY}, "!", "a few replications carry its measure in 1 cell"),
    ],
)
def test_a_doubtful_leader_is_marked_and_does_not_win(change, mark, words):
    frame = cells(*[[1.0, 2.0, 3.0]] * 5)
    frame.loc[0, list(change)] = list(change.values())
    verdict, table = judged(frame)
    assert table["marks"].to_dict() == {"A": mark, "B": "", "C": ""}
    assert verdict.startswith("No clear winner: A") and words in verdict
    assert verdict.endswith("B comes first.")


@pytest.mark.parametrize("absent", [False, True])
def test_skipping_the_hard_cells_does_not_pay(absent):
    frame = cells([1.0, 2.0], [np.nan, 9.0], [np.nan, 9.0], [np.nan, np.nan])
    verdict, table = judged(frame.dropna(subset="value") if absent else frame)
    assert table["mean rank"].to_dict() == {"B": "1.33", "A": "1.67"}
    assert table.loc["B", "best or tied"] == "2 of 3"
    assert verdict.startswith("B wins")
    assert ("no estimator has a value: 1" in verdict) != absent


def test_a_winners_warnings_are_told():
    assert "But 30.0% of its replications carry a warning" in judged(cells([1.0, 2.0], warned=[3000, 0]))[0]


@pytest.mark.parametrize(
    ("measures", "title"),
    [
        (["bias", "Linex(0.6)", "mse"], "by Linex(0.6) of"),
        (["mean", "sd", "coverage"], "by sd of"),
        (["width", "coverage"], "by coverage of Shape() (nearest 0.95)"),
        (["mean", "width"], "Overall, for Shape()"),
    ],
)
def test_the_first_risk_judges(measures, title):
    assert title in overview(labelled(study(measures=measures)), 0.95).contests[0].title


def test_coverage_is_judged_by_its_distance_from_the_level():
    _, table = judged(cells([0.99, 0.89], [0.97, 0.93], errors=0.001, measure="coverage"), level=0.9)
    assert table["mean gap"].to_dict() == {"B": "0.020", "A": "0.080"}
    assert "ratio" not in table


@pytest.mark.parametrize(
    ("estimators", "baseline", "words"),
    [
        ([LINDLEY, MLE], True, "to Lindley (the baseline)"),
        ([("MLEish", "", ""), MLE], False, "to MLE (the only MLE"),
        ([LINEX, MLE, ('MLE(interval="bootstrap-t")', "", "")], False, "to Lindley (the first estimator"),
    ],
)
def test_the_reference_is_named(estimators, baseline, words):
    assert words in " ".join(overview(labelled(study(estimators, baseline=baseline)), 0.95).notes)


def test_a_risk_of_zero_is_no_error():
    assert list(judged(cells([0.0, 0.0], errors=0.0))[1]["ratio"]) == ["n/a", "n/a"]
    assert list(judged(cells([1.0, 0.0]))[1]["ratio"]) == ["0.00", "1.00"]


def test_one_estimator_has_no_overview():
    empty = overview(labelled(study([MLE])), 0.95)
    assert markdown_overview(empty) == html_overview(empty) == latex_overview(empty) == ""


def test_users_text_is_escaped():
    summary = overview(labelled(study([MLE, ("<b>|$", "", "")], targets=[AWKWARD])), 0.95)
    assert "<b>" not in html_overview(summary) + markdown_overview(summary)
    assert latex_overview(summary).isascii()
