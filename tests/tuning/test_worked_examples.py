"""Each worked example at a small size. Lindley's method stands in where quadrature would compile for long."""

import numpy as np
import pytest

import weibull_jax as wj
from experiments.best_c import run as best_c
from experiments.minimax_prior import run as minimax_prior
from experiments.stopping_time import run as stopping_time
from experiments.warranty_loss import run as warranty_loss

pytestmark = pytest.mark.slow


def test_the_best_c_is_one_and_a_half(tmp_path):
    tuned = best_c.run(tmp_path, sizes=(10,), replications=2000, steps=100)[10]
    assert tuned.status == "ok"
    assert tuned.values["c"] == pytest.approx(1.5, abs=0.05)
    assert abs(tuned.after.value - 1 / 11) < 4 * tuned.after.mcse
    assert f"{tuned.values['c']:.3f}" in (tmp_path / "README.md").read_text(encoding="utf-8")


def test_the_minimax_prior_beats_the_mle_and_the_published_priors(tmp_path):
    worst = minimax_prior.run(tmp_path, wj.Lindley(), replications=256, steps=40, checks=2000)
    assert worst.idxmin() == "tuned gamma"
    assert worst["tuned gamma"] < 0.8 * worst["MLE"]


def test_the_tuned_stopping_time_has_the_least_exact_cost(tmp_path):
    tuned = stopping_time.run(tmp_path, cases=("known",), replications=96, steps=30)["known"]
    least = stopping_time.exact_cost(np.linspace(0.3, 2.0, 35)).min()
    assert stopping_time.exact_cost(np.array(tuned.values["time"])) < 1.01 * least
    assert abs(tuned.after.value - least) < 4 * tuned.after.mcse
    assert tuned.failed_after == 0


def test_minimising_the_warranty_cost_beats_the_mle(tmp_path):
    rows = warranty_loss.run(tmp_path, wj.Lindley(), sizes=(40,), replications=2000).set_index("name")
    own = rows.loc["least expected warranty cost"]
    assert own["difference"] < -4 * own["difference_mcse"]
    assert own["value"] == rows["value"].min()
