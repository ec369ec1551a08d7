"""The studies in examples/papers are short, run through the command, and give sensible tables."""

import ast

import numpy as np
import pytest
from samples import EXAMPLES

import weibull_jax as wj
from weibull_jax.cli.main import main

STUDIES = sorted((EXAMPLES / "papers").glob("*.toml"))


@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.stem)
def test_a_paper_is_twenty_lines_and_one_function(study):
    assert len(study.read_text().splitlines()) <= 20
    if (plugin := study.with_suffix(".py")).exists():
        assert sum(isinstance(node, ast.FunctionDef) for node in ast.parse(plugin.read_text()).body) == 1


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.stem)
def test_a_paper_runs(study, tmp_path):
    plugin = ["--plugin", str(study.with_suffix(".py"))] * study.with_suffix(".py").exists()
    assert main(["study", str(study), *plugin, "--out", str(tmp_path / "out")]) == 0
    frame = wj.Results.load(tmp_path / "out").frame
    assert np.isfinite(frame["value"]).all()
    assert (frame["failed"] <= 0.1 * frame["used"]).all()
    assert frame["value"][frame["measure"] == "coverage"].between(0.85, 0.99).all()
    # A wrong estimator's error would be nearly all bias. The rows of both measures come in the same order.
    bias, error = (frame[frame["measure"].isin(names)] for names in (["bias"], ["mae", "rmse"]))
    assert (np.abs(bias["value"].to_numpy()) < 0.8 * error["value"].to_numpy()).all()
