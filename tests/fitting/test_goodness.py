import numpy as np
import pytest
from scipy import stats

import weibull_jax as wj
from weibull_jax.families.weibull.parameterisation import WeibullParameterisation
from weibull_jax.fitting import goodness
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.groups import Groups
from weibull_jax.model.weibull_point import WeibullPoint


def check(data, seed=0, family=wj.families.Weibull()):  # noqa: B008
    groups = Groups(data, [""], np.zeros(len(data.time), int))
    return goodness.check_fit(groups.rows(0), Estimation(groups, family, {}).about_maximum(0), seed)


def about(shape, scale):
    return WeibullParameterisation(WeibullPoint.of(shape, scale), "quick", False)


def censored(life, watched):
    return wj.Lifetimes(np.minimum(life, watched), life <= watched)


def rounded_and_censored(random):
    data = censored(10 * random.weibull(2, 120), 20 * random.weibull(2, 120))
    return wj.Lifetimes(np.maximum(data.time.round(), 1), data.event)


def a_billion_units(random):
    chances = np.diff(stats.weibull_min.cdf(np.arange(40), 1.8, scale=6))
    return wj.Lifetimes(np.arange(39) + 0.5, count=random.multinomial(10**9, chances))


WEIBULL_SAMPLES = {
    "complete": lambda random: wj.Lifetimes(random.weibull(2, 20)),
    "stopped early": lambda random: censored(random.weibull(1, 120), 0.15),
    "censored at random": lambda random: censored(random.weibull(2, 60), random.weibull(1, 60)),
    "rounded and censored": rounded_and_censored,
    "rounded up": lambda random: wj.Lifetimes(np.ceil(4 * random.weibull(1.2, 120))),
    "one digit": lambda random: wj.Lifetimes([float(f"{t:.1g}") for t in random.weibull(1.2, 120)]),
    "a billion units": a_billion_units,
}


@pytest.mark.parametrize("kind", WEIBULL_SAMPLES)
def test_false_alarms_are_rare(kind, monkeypatch):
    monkeypatch.setattr(goodness, "_MOST_RESAMPLES", 50)
    random = np.random.default_rng(0)
    p_values = np.array([check(WEIBULL_SAMPLES[kind](random), seed).p_value for seed in range(60)])
    assert np.count_nonzero(p_values < 0.05) <= stats.binom.ppf(0.995, 60, 0.05)
    assert 0.25 < p_values.mean() < 0.65


def test_another_family_passes_its_own_samples_and_fails_others(monkeypatch):
    monkeypatch.setattr(goodness, "_MOST_RESAMPLES", 50)
    random, family = np.random.default_rng(0), wj.families.LogNormal()
    samples = [censored(random.lognormal(size=30), 3 * random.weibull(2, 30)) for _ in range(60)]
    p_values = np.array([check(data, seed, family).p_value for seed, data in enumerate(samples)])
    assert np.count_nonzero(p_values < 0.05) <= stats.binom.ppf(0.995, 60, 0.05)
    assert 0.25 < p_values.mean() < 0.65
    assert check(wj.Lifetimes(np.arange(20) + 0.5, count=20), 0, family).p_value < 0.05


def test_two_failure_modes_raise_the_alarm():
    shares = (np.arange(30) + 0.5) / 30
    modes = [stats.weibull_min.ppf(shares, 0.6, scale=5), stats.weibull_min.ppf(shares, 9, scale=80)]
    result = wj.fit(censored(np.concatenate(modes), 85), method="MLE")
    assert result.groups["p_value"][0] < 0.01
    assert "fits these data poorly" in result.warnings[0]


def test_a_weak_few_among_many_sound_units_raise_the_alarm():
    weak = stats.expon.ppf((np.arange(30) + 0.5) / 30, scale=20)
    assert check(wj.Lifetimes([*weak, 2000], [1] * 30 + [0], count=[1] * 30 + [5000])).p_value < 0.01


def test_the_gaps_between_whole_number_bins_are_no_misfit():
    counts = np.round(300 * np.diff(stats.weibull_min.cdf([0, 10, 20, 30, 40, np.inf], 1.5, scale=20)))
    data = wj.Lifetimes.from_intervals([0, 11, 21, 31, 41], [10, 20, 30, 40, np.inf], count=counts)
    rows = Groups(data, [""], np.zeros(5, int)).rows(0)
    assert goodness.check_fit(rows, about(1.5, 20.0), 0).p_value > 0.5


@pytest.mark.parametrize(
    ("data", "obstacle"),
    [
        (wj.Lifetimes([1, 2, 3, 4, 9], [1, 1, 1, 1, 0]), "at least 5 failures"),
        (wj.Lifetimes([1, 2, 3, 4], count=2.5), "not whole"),
        (wj.Lifetimes([1, 2], count=9), "too few distinct ages"),
        (wj.Lifetimes.from_intervals([0, 1, 2, 3], [2, 3, 4, 5], count=3), "overlap"),
    ],
)
def test_what_cannot_be_checked_says_why(data, obstacle):
    rows = Groups(data, [""], np.zeros(len(data.time), int)).rows(0)
    outcome = goodness.check_fit(rows, about(2.0, np.exp(0.5)), 0)
    assert np.isnan(outcome.p_value)
    assert obstacle in outcome.obstacle
