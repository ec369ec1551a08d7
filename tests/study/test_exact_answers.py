"""Studies against results that are known exactly."""

import jax
import numpy as np
import pandas as pd
import pytest
from samples import gammas
from scipy import stats

import weibull_jax as wj
from weibull_jax.report.columns import FEW_CARRY

N, THETA, COUNT = 25, 1.5, 200_000
DIVISORS = {"": N, "ExtendedJeffreys(0.4)": N - 1.2, "ExtendedJeffreys(1.5)": N + 1}


@pytest.fixture(scope="module")
def known_shape():
    return (
        wj.Study(
            grid={"n": N, "shape": 0.8, "theta": THETA},
            estimators=[
                {"method": "MLE", "known_shape": True, "baseline": True},
                {"method": "ClosedForm", "prior": list(DIVISORS)[1:], "known_shape": True},
            ],
            targets="Theta",
            measures=[
                "mean",
                "bias",
                "variance",
                "mse",
                "rmse",
                "mae",
                "mpe",
                "posterior_risk",
                "Linex(0.6)",
            ],
            replications=COUNT,
        )
        .run()
        .frame.set_index(["prior", "measure"])
    )


def influences(divisor):
    """For each measure of T / divisor: its exact value, and the function of T whose mean estimates it."""
    mean, variance = N * THETA / divisor, N * (THETA / divisor) ** 2
    rmse = np.sqrt(variance + (mean - THETA) ** 2)
    assert rmse**2 == pytest.approx(THETA**2 * (N + (N - divisor) ** 2) / divisor**2)
    return {
        "mean": lambda t: t / divisor,
        "bias": lambda t: t / divisor - THETA,
        "variance": lambda t: (t / divisor - mean) ** 2,
        "mse": lambda t: (t / divisor - THETA) ** 2,
        "rmse": lambda t: rmse / 2 + (t / divisor - THETA) ** 2 / (2 * rmse),
        "mae": lambda t: abs(t / divisor - THETA),
        "mpe": lambda t: abs(t / divisor / THETA - 1),
        "Linex(0.6)": lambda t: np.expm1(0.6 * (t / divisor - THETA)) - 0.6 * (t / divisor - THETA),
    }


def assert_estimates(value, mcse, f):
    t = np.linspace(0.01, 150, 30_001)
    weights = stats.gamma(N, scale=THETA).pdf(t) * (t[1] - t[0])
    mean = weights @ f(t)
    assert abs(value - mean) < 3.5 * mcse
    assert mcse == pytest.approx(np.sqrt(weights @ (f(t) - mean) ** 2 / COUNT), rel=0.03)


@pytest.mark.parametrize("prior", DIVISORS)
def test_measures_and_their_error_bars_match_the_gamma_distribution(known_shape, prior):
    for measure, f in influences(DIVISORS[prior]).items():
        row = known_shape.loc[prior, measure]
        assert (row.used, row.failed, row.warned, row.note) == (COUNT, 0, 0, "")
        assert_estimates(row.value, row.mcse, f)
        if prior:
            baseline = influences(N)[measure]
            assert_estimates(row.difference, row.difference_mcse, lambda t, f=f, g=baseline: f(t) - g(t))


def test_posterior_risk_is_the_mean_posterior_variance(known_shape):
    row = known_shape.loc["ExtendedJeffreys(1.5)", "posterior_risk"]
    assert_estimates(row.value, row.mcse, lambda t: (t / (N + 1)) ** 2 / N)
    assert np.isnan(known_shape.loc["", "posterior_risk"].value)


def test_reference_intervals_have_exact_coverage_with_four_failures():
    frame = (
        wj.Study(
            grid={"n": 10, "shape": 1.2, "scale": 1.5, "censoring": "TypeII(failures=4)"},
            estimators={"method": "Quadrature", "prior": "Reference"},
            targets=["Quantile(0.1)", "Quantile(0.632)"],
            measures="coverage",
            level=0.8,
            replications=2000,
        )
        .run()
        .frame
    )
    assert (abs(frame.value - 0.8) < 3 * np.sqrt(0.16 / 2000)).all()
    assert frame.failed.sum() == 0


def test_an_infinite_mse_is_flagged_and_failures_are_counted():
    frame = (
        wj.Study(
            grid={"n": [10, 60], "shape": 1.2, "scale": 1.5, "censoring": "TypeI(fraction=0.6)"},
            estimators=wj.Estimator(wj.MLE()),
            targets="Shape",
            measures="mse",
            replications=50_000,
        )
        .run()
        .frame
    )
    assert [FEW_CARRY in note for note in frame.note] == [True, False]
    assert stats.binomtest(int(frame.failed[0]), 50_000, 0.6**10).pvalue > 0.001
    assert f"{frame.failed[0]} no-maximum (no failures)" in frame.note[0]


def test_a_study_with_its_shortcuts_equals_the_plain_calls():
    priors, count = [gammas(2, 1, 3, 2), gammas(6, 2, 2, 1)], 40
    design, key = wj.Design(12, 1.2, 1.5), jax.random.key(4)
    rules = [wj.Estimator(wj.Lindley(), prior) for prior in priors]
    frame = (
        wj.Study(
            grid={"n": 12, "shape": 1.2, "scale": 1.5},
            estimators=[*rules, wj.Estimator(wj.Quadrature(), priors[1])],
            targets=wj.Scale(),
            measures=["mean", "approximation_error"],
            replications=count,
            seed=4,
        )
        .run()
        .frame.set_index(["method", "prior", "measure"])
        .value
    )
    samples = [wj.draw(design, key, i) for i in range(count)]
    samples = [wj.Lifetimes(data.time, data.event, count=1.0) for data in samples]
    for prior in priors:
        lindley, exact = (
            pd.Series(
                [float(wj.posterior(data, prior, method).estimate(wj.Scale()).value) for data in samples]
            )
            for method in (wj.Lindley(), wj.Quadrature())
        )
        assert frame["Lindley()", repr(prior), "mean"] == pytest.approx(lindley.mean(), rel=1e-10)
        assert frame["Lindley()", repr(prior), "approximation_error"] == pytest.approx(
            (lindley - exact).abs().mean(), abs=1e-6
        )
    assert frame["Quadrature()", repr(priors[1]), "mean"] == pytest.approx(exact.mean(), rel=1e-6)


def test_a_loss_that_overflows_gives_no_value():
    grid = {"n": 5, "shape": 1.0, "scale": [1.0, 1e4]}
    study = wj.Study(
        grid=grid, estimators={"method": "MLE"}, targets="Scale", measures="Linex(1)", replications=500
    )
    frame = study.run().frame
    assert frame.value.isna().tolist() == [False, True]
    assert "infinite" in frame.note[1]
