import numpy as np
import pytest
from report.frames import contest

from weibull_jax.report.columns import FEW_CARRY
from weibull_jax.report.footnotes import footnotes
from weibull_jax.report.labelled import labelled
from weibull_jax.report.ranking import ranked


def marks(frame, level=0.95):
    rows = ranked(labelled(frame), level).rows
    return "".join(np.select([rows["best"], rows["tied"]], ["*", "="], "."))


@pytest.mark.parametrize(
    ("measure", "values", "expected"),
    [
        ("mse", [1.03, 1.0, 1.02], ".*="),
        ("Linex(0.6)", [2.0, 1.0, 1.0], ".**"),
        ("bias", [-0.5, 0.1, -0.135, 0.135], ".*=."),
        ("coverage", [0.99, 0.95, 0.8], ".*."),
        ("mean", [1.0, 2.0], ".."),
        ("posterior_risk", [1.0, 2.0], ".."),
        ("mse", [np.nan, np.inf, 1.0], "..*"),
        ("mse", [np.nan, 1.0], ".."),
    ],
)
def test_best_and_tied(measure, values, expected):
    assert marks(contest(values, measure=measure)) == expected


def test_coverage_aims_at_the_level():
    assert marks(contest([0.95, 0.8], measure="coverage"), level=0.8) == ".*"


def test_a_measure_that_few_replications_carry_is_not_ranked():
    notes = [f"no-maximum; {FEW_CARRY}", "", FEW_CARRY]
    assert marks(contest([0.5, 1.0, 1.0], note=notes)) == ".*."


@pytest.mark.parametrize(
    ("values", "paired_error", "expected"),
    [
        ([1.0, 1.01, 1.02], 0.001, "*.."),
        ([1.0, 1.01, 1.02], 0.008, "*=."),
        ([1.01, 1.0, 1.02], 0.001, ".*="),
        ([1.01, 1.0, 1.02], 0.008, "=*="),
    ],
)
def test_only_ties_with_the_baseline_use_the_paired_error(values, paired_error, expected):
    others = np.array([np.nan, 1, 1])
    difference = others * (np.array(values) - values[0])
    frame = contest(values, difference=difference, difference_mcse=others * paired_error, paired=others)
    assert marks(frame) == expected


@pytest.mark.parametrize(("failed", "warns"), [(100, False), (101, True)])
def test_footnotes_count_failures_and_warn_of_many(failed, warns):
    frame = contest([1.0, 2.0], failed=[failed, 0], used=[10_000 - failed, 10_000], warned=[0, 7])
    notes = footnotes(ranked(labelled(frame.assign(note=["no-maximum", ""])), 0.95).rows)
    assert notes[0].endswith(f"A: {failed} of 10,000 in 1 cell (no-maximum).")
    assert notes[1].endswith("B: 7 of 10,000 in 1 cell.")
    assert ("the ranking may mislead" in notes[-1]) == warns
