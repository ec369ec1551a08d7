import json

import jax
import numpy as np
import pandas as pd
import pytest
from samples import EXAMPLES, TEN
from scipy import stats
from truth import DensePosterior

import weibull_jax as wj
from benchmarks.forecast_coverage import fleet
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.forecast import posterior_draws, predict
from weibull_jax.fitting.groups import Groups
from weibull_jax.fitting.request import Request


def forecasts(result):
    return result.frame[result.frame["method"] == "Forecast"]


def neutral_draws(data):
    """Return the rows as a forecast sees them, and its way to draw a Weibull's parameters."""
    groups, family = Groups(data, [""], np.zeros(len(data.time), int)), wj.families.Weibull()
    request = Request(family, {}, (), (), 0.95, 0, False)
    draw, status = posterior_draws(Estimation(groups, family, {}), request, 0, None)
    assert status == "ok"
    return groups.rows(0), draw


def test_the_expected_failures_are_the_sum_of_each_running_units_risk():
    fans = pd.read_csv(EXAMPLES / "generator_fans.csv")
    result = wj.fit(fans, method="MLE", forecast=[500, 4000])
    life, ages = stats.weibull_min(1.0584458, scale=26296.845), fans["time"][fans["event"] == 0]
    expected = [(1 - life.sf(ages + more) / life.sf(ages)).sum() for more in (500, 4000)]
    np.testing.assert_allclose(forecasts(result)["estimate"], expected, rtol=1e-6)
    assert json.loads(result.to_json())["estimates"][-1]["target"] == "Failures(4000.0)"
    assert "among the 58 units still running" in result.summary()


@pytest.mark.parametrize("failures", [0, 6])
def test_with_a_known_shape_the_interval_is_that_of_the_gamma_mixture(failures):
    data = wj.Lifetimes([3.0, 10.0], [1, 0], count=[failures, 400])
    (row,) = forecasts(wj.fit(data, method="MLE", known_shape=2, forecast=8, level=0.9)).to_dict("records")
    rates = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, max(failures, 1)) / (9 * failures + 400 * 100)
    below = stats.binom.cdf(np.arange(401)[:, None], 400, -np.expm1(-rates * (18**2 - 10**2))).mean(axis=1)
    assert [row["lower"], row["upper"]] == np.searchsorted(below, [0.05, 0.95]).tolist()
    assert row["prior"] == ("" if failures else "ExtendedJeffreys(1.0)")


def test_a_users_prior_shapes_the_forecast():
    data = wj.Lifetimes([100.0], 0, count=30)
    prior = wj.Independent(shape=wj.Uniform(1.5, 2.5), scale=wj.Uniform(300, 330))
    result = wj.fit(data, prior=prior, method="Quadrature", target="Scale", forecast=100)
    limits = np.log([1.5, 2.5]), np.log([300, 330])
    truth = DensePosterior(data, lambda shape, log_scale: 0, *limits, size=101)
    hazard = np.exp(-truth.shape * truth.log_scale) * (200**truth.shape - 100**truth.shape)
    assert forecasts(result)["estimate"].item() == pytest.approx(
        30 * truth.mean(-np.expm1(-hazard)), rel=3e-3
    )


def test_the_draws_follow_the_posterior_of_intervals_with_late_entry():
    data = wj.Lifetimes.from_intervals(
        [0, 1, 2, 2.5, 3, 4], [1, 2, 3, 2.5, None, None], count=[3, 6, 8, 2, 9, 12], entry=[0, 0, 1, 2, 0, 2]
    )
    draws = neutral_draws(data)[1](100_000, np.random.default_rng(0))
    truth = DensePosterior(data, lambda shape, log_scale: -log_scale, (-2, 2), (0, 4), size=301)
    assert draws.shape.mean() == pytest.approx(truth.mean(truth.shape), rel=3e-3)
    assert draws.log_scale.mean() == pytest.approx(truth.mean(truth.log_scale), abs=3e-3)


def test_the_interval_covers_as_stated():
    random, covered = np.random.default_rng(3), []
    for kind in ("exact", "intervals", "one inspection", "late entry") * 40:
        seen, future = fleet(kind, 300, 1.8, 4.0, random)
        data, draw = neutral_draws(seen)
        ((_, lower, upper),) = predict(data, draw, None, (4.0,), 0.8, 0)
        covered.append(lower <= future <= upper)
    assert np.mean(covered) == pytest.approx(0.8, abs=2.5 * np.sqrt(0.8 * 0.2 / len(covered)))


def test_each_group_has_its_forecast_or_the_reason_for_none():
    frame = pd.DataFrame({"time": [*TEN, 1, 2], "event": [1] * 10 + [0, 0], "lot": ["a"] * 10 + ["b"] * 2})
    result = wj.fit(frame, by="lot", method="MLE", target="Scale", forecast=1)
    assert result.frame["group"].tolist() == ["a", "a", "b", "b"]
    assert forecasts(result)["status"].tolist() == ["ok", "no-maximum"]
    assert "no unit is still running" in result.summary()
    with pytest.raises(wj.InputError, match="forecast must be a positive number"):
        wj.fit(frame, forecast=0)


def test_survival_given_an_age_is_a_ratio_of_survivals():
    life = stats.weibull_min(1.7, scale=40)
    assert wj.Survival(30, given=20)(1.7, 40.0) == pytest.approx(life.sf(30) / life.sf(20), rel=1e-12)
    slopes = [jax.grad(target)(1.7, 40.0) for target in (wj.Survival(30, given=0), wj.Survival(30))]
    assert slopes[0] == slopes[1]
    assert (repr(wj.Survival(1)), repr(wj.Survival(3, 2))) == ("Survival(1.0)", "Survival(3.0, given=2.0)")
    with pytest.raises(wj.InputError, match="must exceed given"):
        wj.Survival(10, given=20)


def test_the_posterior_of_survival_given_an_age_is_that_of_the_gamma():
    result = wj.fit(
        TEN, method="ClosedForm", loss="SquaredError", known_shape=2, target="Survival(3, given=2)"
    )
    assert result.frame["estimate"].item() == pytest.approx((1 + 5 / np.sum(TEN**2)) ** -10, rel=1e-10)
