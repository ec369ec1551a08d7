import numpy as np
import pytest
from scipy import special, stats

import weibull_jax as wj
from experiments.which_estimator.plugin import corrected, log_b10, log_shape, tilted
from experiments.which_estimator.run import PLUGIN

TIMES = np.array([12.0, 25.0, 31.0, 44.0, 58.0, 61.0, 61.0, 61.0, 61.0, 61.0])
FAILED = np.arange(10) < 6


@pytest.mark.parametrize("stem", ["study", "complete", "corrected"])
def test_the_full_size_study_files_are_valid(stem):
    assert wj.Study.from_toml(PLUGIN.with_name(f"{stem}.toml"), plugins=PLUGIN)


def test_the_corrected_mle_rescales_scipys_shape_and_refits_its_scale():
    data = stats.CensoredData.right_censored(TIMES, ~FAILED)
    shape = stats.weibull_min.fit(data, floc=0)[0] * 4 / (6 - 0.68 * 0.36)
    scale = stats.weibull_min.fit(data, fc=shape, floc=0)[2]
    found = corrected(wj.Lifetimes(TIMES, FAILED))
    assert (found["shape"], found["scale"]) == pytest.approx((shape, scale), rel=1e-4)


@pytest.mark.slow
def test_the_correction_removes_nearly_all_of_the_shapes_bias(small):
    censoring = [f"TypeII(failures={failures})" for failures in (5, 10, 25)]
    study = {
        "replications": 20_000,
        "grid": {"n": [25], "shape": [1], "scale": [1], "censoring": censoring},
        "targets": ["Shape()"],
        "measures": ["bias"],
    }
    frame = small("which_estimator", corrected=study).study("corrected", PLUGIN).frame
    bias = frame.set_index("method")["value"]
    assert (bias["corrected"].abs() < 0.03).all() and (bias["MLE"] > 0.05).all()


@pytest.mark.slow
@pytest.mark.parametrize(("prior", "power"), [(wj.Reference(), 0), (tilted, 2)])
def test_the_bayes_estimates_are_those_of_a_one_dimensional_integral(prior, power):
    # Given the shape, scale^-shape has a gamma posterior.
    shapes, r = np.exp(np.linspace(-8, 3, 4001)), FAILED.sum()
    log_total = special.logsumexp(shapes[:, None] * np.log(TIMES), axis=1)
    weights = special.softmax(
        (r - 1 + power) * np.log(shapes) + shapes * np.log(TIMES[FAILED]).sum() - r * log_total
    )
    b10 = (log_total - special.digamma(r) + np.log(-np.log(0.9))) / shapes
    posterior = wj.posterior(wj.Lifetimes(TIMES, FAILED), prior)
    assert posterior.estimate(log_shape).value == pytest.approx(weights @ np.log(shapes), abs=1e-5)
    assert posterior.estimate(log_b10).value == pytest.approx(weights @ b10, abs=1e-5)
