import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import weibull_jax as wj

LOTS = {"a": np.array([12.0, 25, 31, 31, 44, 58, 73]), "b": np.array([3.0, 9, 4, 20, 11])}
FRAME = pd.DataFrame({"time": np.concatenate(list(LOTS.values())), "lot": ["a"] * 7 + ["b"] * 5})
TIME = LOTS["a"]


def test_rank_regression_is_the_line_through_median_ranks_and_has_no_bounds():
    result = wj.fit(FRAME, by="lot", method="RankRegression", target=["Shape", "Scale"])
    for time, found in zip(LOTS.values(), result.frame["estimate"].to_numpy().reshape(2, 2), strict=True):
        shares = (np.arange(len(time)) + 0.7) / (len(time) + 0.4)
        line = stats.linregress(np.log(-np.log1p(-shares)), np.log(np.sort(time)))
        np.testing.assert_allclose(found, [1 / line.slope, np.exp(line.intercept)], rtol=1e-10)
    assert result.frame[["lower", "upper"]].isna().all(axis=None)
    assert (set(result.frame["status"]), result.warnings) == ({"ok"}, [])
    assert result.plot(ax=Figure().subplots()).axes[0].get_title().endswith("\nRankRegression()")


def test_a_method_refuses_data_that_it_does_not_serve():
    with pytest.raises(wj.InputError, match="not censored samples"):
        wj.fit(wj.Lifetimes(TIME, TIME < 50), method="Moments")


def test_a_users_estimator_sees_each_group_without_padding():
    def plain(data):
        return {"shape": 1.0 * data.time.size, "scale": data.time.mean()}

    result = wj.fit(FRAME, by="lot", method=plain, target=["Shape", "Scale"])
    np.testing.assert_allclose(result.frame["estimate"], [7, TIME.mean(), 5, LOTS["b"].mean()], rtol=1e-12)


def test_a_users_estimate_keeps_its_interval_and_is_plotted_over_the_mle():
    def middle(data, level):
        return {"value": data.time.mean(), "lower": level, "upper": data.time.max()}

    result = wj.fit(TIME, method=middle, target="MeanLife", level=0.8)
    assert result.frame.loc[0, ["estimate", "lower", "upper"]].tolist() == pytest.approx(
        [TIME.mean(), 0.8, 73]
    )
    assert "\nmaximum likelihood" in result.plot(ax=Figure().subplots()).axes[0].get_title()


def test_a_prior_is_made_from_each_groups_own_rows():
    def empirical(data):
        return wj.Independent(theta=wj.InverseGamma(3, data.time.mean()))

    result = wj.fit(
        FRAME,
        by="lot",
        method="ClosedForm",
        prior=empirical,
        loss="SquaredError",
        target="Scale",
        known_shape=1,
    )
    means = [(time.sum() + time.mean()) / (len(time) + 2) for time in LOTS.values()]
    np.testing.assert_allclose(result.frame["estimate"], means, rtol=1e-10)


def test_a_balanced_loss_pulls_the_posterior_mean_towards_the_mle():
    def balanced(estimate, truth, mle):
        return 0.3 * (estimate - mle) ** 2 + 0.7 * (estimate - truth) ** 2

    result = wj.fit(TIME, method="Lindley", loss=balanced, target="Scale", known_shape=1)
    assert result.frame["estimate"].item() == pytest.approx(TIME.mean() * (0.3 + 0.7 * (1 + 1 / 7)), rel=1e-7)


def test_the_plain_wald_interval_is_symmetric():
    row = wj.fit(TIME, method=wj.MLE("plain-wald"), target="Scale", known_shape=1).frame.iloc[0]
    ends = stats.norm.interval(0.95, TIME.mean(), TIME.mean() / np.sqrt(7))
    assert (row["lower"], row["upper"]) == pytest.approx(ends, rel=1e-9)


def test_the_bootstrap_t_nears_the_exact_interval_and_follows_the_seed():
    def fitted(seed):
        return wj.fit(TIME, method=wj.MLE("bootstrap-t", 20_000), target="Scale", known_shape=1, seed=seed)

    first, again, other = (fitted(seed) for seed in (1, 1, 2))
    exact = TIME.sum() / stats.gamma.ppf([0.975, 0.025], 7)
    np.testing.assert_allclose(first.frame.loc[0, ["lower", "upper"]].astype(float), exact, rtol=0.03)
    assert first.frame["lower"][0] == again.frame["lower"][0] != other.frame["lower"][0]
    assert "draws new samples from the fitted distribution" in first.summary()


def test_an_estimator_sees_events_in_complete_data_as_it_does_in_a_study():
    def exponential(data):
        return {"shape": 1.0, "scale": data.time.sum() / data.event.sum()}

    fit = wj.fit([2.0, 3.0, 7.0], method=exponential, target="Scale")
    assert fit.frame.estimate[0] == pytest.approx(4.0)


def test_an_estimator_tells_apart_two_targets_of_one_name():
    def plugged(data, target):
        return target(2.0, data.time.mean())

    fit = wj.fit([2.0, 3.0, 7.0], method=plugged, target=[lambda shape: shape, lambda scale: scale])
    assert list(fit.frame.estimate) == pytest.approx([2.0, 4.0])
