import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import weibull_jax as wj
from weibull_jax.families.weibull.condensing import condensed

TIME = np.array([12.0, 31, 44, 58, 63, 79, 95, 110, 126, 150, 150, 150])
EVENT = np.array([1, 1, 0, 1, 1, 1, 0, 1, 1, 0, 0, 0])
DATA = wj.Lifetimes(TIME, EVENT)


def exact_mle(time, event):
    def score(k):
        return 1 / k + np.log(time[event == 1]).mean() - np.average(np.log(time), weights=time**k)

    shape = optimize.brentq(score, 0.05, 50, xtol=1e-14)
    return shape, ((time**shape).sum() / event.sum()) ** (1 / shape)


def log_likelihood(shape, scale):
    model = stats.weibull_min(shape, scale=scale)
    return np.where(EVENT, model.logpdf(TIME), model.logsf(TIME)).sum()


@pytest.fixture(scope="module")
def default():
    with jax.enable_x64(False):
        return wj.fit(DATA)


def test_default_rows_and_empty_cells(default):
    frame = default.frame
    assert ",".join(frame) == "group,method,prior,loss,target,estimate,se,risk,lower,upper,status,family"
    assert list(frame["target"]) == ["Shape()", "Scale()", "Quantile(0.1)", "MeanLife()"] * 2
    assert list(frame["loss"]) == [""] * 4 + ["AbsoluteError()"] * 4
    assert list(frame["se"].notna()) == [True] * 4 + [False] * 4
    assert frame["risk"][:4].isna().all()
    assert set(frame["status"]) == {"ok"}


def test_mle_and_its_bounds(default):
    shape, scale = exact_mle(TIME, EVENT)
    truth = [shape, scale, stats.weibull_min.ppf(0.1, shape) * scale, scale * special.gamma(1 + 1 / shape)]
    np.testing.assert_allclose(default.frame["estimate"][:4], truth, rtol=1e-9)
    top = log_likelihood(shape, scale)
    assert default.groups["log_likelihood"][0] == pytest.approx(top, rel=1e-12)
    for k in default.frame.loc[0, ["lower", "upper"]]:
        drop = top - log_likelihood(k, ((TIME**k).sum() / EVENT.sum()) ** (1 / k))
        assert 2 * drop == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-7)


def test_posterior_median_interval_and_risk(default):
    shapes = np.linspace(1e-3, 10, 20_000)
    logs, failures = np.log(TIME), EVENT.sum()
    sums = np.exp(shapes[:, None] * logs).sum(1)
    mass = special.softmax(
        (failures - 2) * np.log(shapes) + shapes * (logs @ EVENT) - failures * np.log(sums)
    )
    shape, scale = default.frame.iloc[4], default.frame.iloc[5]
    for column, share in {"lower": 0.025, "estimate": 0.5, "upper": 0.975}.items():
        assert np.interp(shape[column], shapes, mass.cumsum() - mass / 2) == pytest.approx(share, abs=1e-6)
        below = mass @ stats.gamma.sf(sums / scale[column] ** shapes, failures)
        assert below == pytest.approx(share, abs=1e-6)
    assert shape["risk"] == pytest.approx(mass @ np.abs(shapes - shape["estimate"]), rel=1e-5)


def test_a_prior_or_loss_alone_joins_the_default_methods_in_the_order_given():
    frame = wj.fit(DATA, loss=["pinball(0.9)", wj.AbsoluteError()], target=["scale", wj.Shape()]).frame
    assert list(frame["method"]) == ["MLE()"] * 2 + ["Quadrature()"] * 4
    assert list(frame["loss"][2:]) == ["Pinball(0.9)"] * 2 + ["AbsoluteError()"] * 2
    assert list(frame["target"]) == ["Scale()", "Shape()"] * 3
    assert frame["estimate"][2] > frame["estimate"][4]


def test_zero_failures_with_a_known_shape_give_the_classical_bound():
    result = wj.fit(wj.Lifetimes([500.0, 800.0], 0, count=[12, 8]), known_shape=2, level=0.9, target="Scale")
    assert list(result.frame["status"]) == ["no-maximum", "improper", "ok"]
    bound = np.sqrt(2 * (12 * 500**2 + 8 * 800**2) / stats.chi2.ppf(0.95, 2))
    assert result.frame["lower"][2] == pytest.approx(bound, rel=1e-6)
    assert "one-sided 95% confidence bound" in " ".join(result.warnings)


def test_a_group_without_an_estimate_keeps_its_rows_and_stops_no_other(default):
    frame = pd.DataFrame({"time": [*TIME, 5, 6], "event": [*EVENT, 0, 0], "lot": ["b"] * 12 + ["a"] * 2})
    result = wj.fit(frame, by="lot")
    assert list(result.frame["group"]) == ["b"] * 8 + ["a"] * 8
    np.testing.assert_allclose(result.frame["estimate"][:8], default.frame["estimate"], rtol=1e-12)
    assert list(result.frame["status"][8:]) == ["no-maximum"] * 4 + ["improper"] * 4
    document = json.loads(result.to_json(), parse_constant=pytest.fail)
    assert document["fits"][1] == {
        "group": "a",
        "units": 2,
        "failures": 0,
        "log_likelihood": None,
        "aicc": None,
        "bic": None,
        "family": "Weibull()",
    }


def test_many_groups_of_unequal_size_fit_as_a_batch():
    random = np.random.default_rng(1)
    lot = random.permutation(np.repeat(np.arange(600), random.integers(4, 17, 600)))
    frame = pd.DataFrame({"time": random.weibull(2, len(lot)), "lot": lot})
    result = wj.fit(frame, by="lot", method=wj.MLE("wald"), target="Shape")
    truth = [exact_mle(t.to_numpy(), np.ones(len(t)))[0] for _, t in frame.groupby("lot", sort=False)["time"]]
    np.testing.assert_allclose(result.frame["estimate"], truth, rtol=1e-8)
    assert list(result.frame["group"]) == [str(name) for name in pd.unique(lot)]
    assert "check of fit is not done" in " ".join(result.summary().split())


def test_lindley_gives_the_mean_and_no_interval():
    row = wj.fit(DATA, method="Lindley", known_shape=1, target="Scale").frame.iloc[0]
    assert row["loss"] == "SquaredError()"
    assert row["estimate"] == pytest.approx(TIME.sum() / 7 * (1 + 1 / 7), rel=1e-9)
    assert row[["se", "lower", "upper"]].isna().all()


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
def test_condensed_rows_keep_the_sums_of_the_likelihood(unit):
    random = np.random.default_rng(2)
    time, event = unit * random.weibull(0.7, 100_000), random.integers(0, 2, 100_000)
    data = wj.Lifetimes(time, event, count=random.integers(1, 9, 100_000))
    fewer = condensed(data)
    assert len(fewer.time) < 10_000

    def sums(rows):
        y = np.log(rows.time / time.max())
        powers = [rows.count @ np.exp(shape * y) for shape in (0, 0.01, 0.7, 5, 200)]
        return [*powers, rows.failures, (rows.count * rows.event) @ y]

    np.testing.assert_allclose(sums(fewer), sums(data), rtol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "Lindley", "loss": "AbsoluteError"}, "kink"),
        ({"method": "ClosedForm"}, "needs a known shape"),
        ({"method": "MLE", "prior": "Jeffreys"}, "takes no prior"),
        ({"known_shape": True}, "the shape itself"),
        ({"level": 95}, "between 0 and 1"),
        ({"target": wj.Survival([1.0, 2.0])}, "single numbers"),
        ({"by": "lot"}, "no columns"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(wj.InputError, match=message):
        wj.fit(DATA, **options)
