import math
import re

import numpy as np
import pandas as pd
import pytest

from experiments.papers import OUR_OWN, PAPERS, index
from experiments.shared.paired import plus_minus, with_ratios
from experiments.shared.printed import compared, read_printed
from experiments.shared.verdicts import (
    FAILS,
    HOLDS,
    IN_PART,
    UNDECIDED,
    Conclusion,
    Findings,
    claim,
    is_least,
)
from experiments.shared.workspace import EXPERIMENTS
from weibull_jax import Study


@pytest.mark.parametrize(
    ("cases", "verdict"),
    [
        ([True, True], HOLDS),
        ([True, False], IN_PART),
        ([1, math.nan], IN_PART),
        ([0, math.nan], FAILS),
        ([math.nan], UNDECIDED),
        ([], UNDECIDED),
    ],
)
def test_a_claim_holds_only_if_every_case_shows_it(cases, verdict):
    assert Conclusion("", cases, "").verdict == verdict


@pytest.mark.parametrize(("difference", "outcome"), [(-0.3, 1.0), (0.3, 0.0), (-0.1, math.nan)])
def test_a_lead_within_its_error_decides_nothing(difference, outcome):
    cell = dict.fromkeys(["n", "shape", "scale", "censoring", "target", "measure"], 1)
    rows = {"method": ["MLE", "Gibbs"], "difference": [None, difference], "difference_mcse": [None, 0.1]}
    assert is_least(pd.DataFrame(cell | rows), "method == 'Gibbs'")[0] == pytest.approx(outcome, nan_ok=True)


@pytest.mark.parametrize("cases", [False, [True, False], []])
def test_a_page_refuses_a_claim_that_its_results_do_not_bear_out(cases):
    assert claim("So it is.", True, [True, True]) == "So it is."
    with pytest.raises(ValueError, match="condition 2 of the claim: So it is"):
        claim("So it is.", True, cases)


def test_the_error_of_a_ratio_is_its_spread_over_repeated_studies():
    shared, own = np.random.default_rng(0).exponential(size=(2, 2000, 400))
    baseline, rival = shared, 2 * shared + own

    def rows(losses, **more):
        errors = {"mcse": losses.std(1) / 20, "target": "", "measure": "", "failed": 0}
        return pd.DataFrame({"study": range(2000), "value": losses.mean(1), **errors, **more})

    frame = pd.concat(
        [rows(baseline), rows(rival, paired=400, difference_mcse=(rival - baseline).std(1) / 20)]
    )
    found = with_ratios(frame.reset_index(), ["study"]).query("paired == 400")
    assert found["ratio_mcse"].mean() == pytest.approx(found["ratio"].std(), rel=0.05)
    with pytest.raises(ValueError, match="not judged on the same samples"):
        with_ratios(frame.assign(failed=1), ["study"])


def test_a_figure_is_written_to_the_digits_of_its_error():
    assert plus_minus({"value": 1.23456, "mcse": 0.04}) == "1.23 ± 0.04"
    assert plus_minus({"value": -0.26104, "mcse": 0.0017}, percent=True) == "−26.10 ± 0.17%"


def test_a_cell_reproduces_within_three_combined_errors_and_its_rounding():
    printed = pd.DataFrame({"n": 1, "printed": [1.064, 1.066], "last_digit": 0.01})
    ours = pd.DataFrame({"n": [1], "value": 1.0, "mcse": 0.01, "used": 3_000})
    assert list(compared(printed, ours, 1_000, shrunk=False)["reproduces"]) == [True, False]
    with pytest.raises(ValueError, match="1 printed cells have no row"):
        compared(printed.assign(n=[1, 2]), ours, 1_000, shrunk=False)


@pytest.mark.parametrize(
    ("name", "cells"), [("alomari2010", 144), ("ahmad", 216), ("alomari2014", 840), ("aniyan", 672)]
)
def test_every_printed_cell_is_kept(name, cells):
    assert read_printed(name)["printed"].notna().sum() == cells


@pytest.mark.parametrize("name", [*PAPERS, "trust_map", "wrong_model"])
def test_the_full_size_study_files_are_valid(name):
    paths = list((EXPERIMENTS / name).glob("*.toml"))
    assert paths and all(Study.from_toml(path) for path in paths)


def test_the_index_links_to_every_experiment():
    text = index({name: Findings(name, "", {}, {}) for name in PAPERS})
    folders = {path.parent.name for path in EXPERIMENTS.glob("*/run.py")}
    assert set(re.findall(r"\]\((\w+)/README", text)) == folders == {*PAPERS, *OUR_OWN}
