import tomllib

import numpy as np
import pytest
from scipy import optimize, special, stats

from experiments.shared.workspace import EXPERIMENTS

GRIDS = {
    grid["family"]: grid
    for path in sorted((EXPERIMENTS / "wrong_model").glob("*.toml"))
    for grid in tomllib.loads(path.read_text(encoding="utf-8"))["grid"]
}


def truth(family):
    grid = GRIDS[family]
    if family == "LogNormal":
        return stats.lognorm(grid["sigma"][0], scale=np.exp(grid["mu"][0]))
    return {"LogLogistic": stats.fisk, "Gamma": stats.gamma}[family](grid["shape"][0], scale=grid["scale"][0])


def limit_of_b10(distribution, censored):
    """The B10 of the Weibull that has the greatest expected log-likelihood."""
    nodes, weights = special.roots_legendre(2000)
    seen = 1 - censored
    times, stop = distribution.ppf(seen * (nodes + 1) / 2), distribution.ppf(seen)

    def misfit(x):
        weibull = stats.weibull_min(np.exp(x[0]), scale=np.exp(x[1]))
        survivors = censored * weibull.logsf(stop) if censored else 0.0
        return -(seen / 2 * weights @ weibull.logpdf(times) + survivors)

    shape, scale = np.exp(optimize.minimize(misfit, [0.5, 1.0]).x)
    return stats.weibull_min(shape, scale=scale).ppf(0.1)


@pytest.mark.parametrize("family", GRIDS)
def test_each_truth_has_the_b10_and_the_median_of_one_weibull(family):
    weibull = stats.weibull_min(2).ppf([0.1, 0.5])
    assert truth(family).ppf([0.1, 0.5]) == pytest.approx(weibull / weibull[0], rel=1e-8)


@pytest.mark.slow
def test_the_weibull_b10_tends_to_the_limit_that_scipy_finds(small):
    study = {
        "replications": 64,
        "grid": [grid | {"n": [2048]} for grid in GRIDS.values()],
        "estimators": [{"method": "MLE()", "family": "Weibull"}],
        "measures": ["bias"],
    }
    frame = small("wrong_model", study=study).study().frame
    assert len(frame) == 9
    for row in frame.itertuples():
        censored = float(row.censoring.partition("=")[2].rstrip(")"))
        limit = limit_of_b10(truth(row.family.removesuffix("()")), censored)
        assert row.value == pytest.approx(limit - 1, abs=4 * row.mcse), (row.family, censored)


@pytest.mark.slow
def test_the_right_family_has_the_error_and_coverage_of_a_plain_simulation(small):
    n, grid = 25, GRIDS["LogNormal"]
    study = {"grid": grid | {"n": [n], "censoring": ["Complete()"]}}
    found = small("wrong_model", study=study).study().frame.query("assumes == ''").set_index("measure")
    logs = np.log(truth("LogNormal").rvs((100_000, n), random_state=1))
    z = stats.norm.ppf(0.1)
    log_b10, error = logs.mean(1) + z * logs.std(1), logs.std(1) * np.sqrt((1 + z**2 / 2) / n)
    expected = {
        "bias": np.expm1(log_b10).mean(),
        "rmse": np.sqrt((np.expm1(log_b10) ** 2).mean()),
        "coverage": (np.abs(log_b10) < 1.96 * error).mean(),
    }
    for measure, value in expected.items():
        assert found["value"][measure] == pytest.approx(value, abs=4 * found["mcse"][measure])
