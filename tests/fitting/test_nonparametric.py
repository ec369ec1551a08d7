import numpy as np
from scipy import stats

import weibull_jax as wj
from weibull_jax.fitting.nonparametric import survival_steps


def test_right_censored_times_give_kaplan_and_meier():
    random = np.random.default_rng(0)
    time, event = random.integers(1, 30, 80), random.integers(0, 2, 80)
    steps = survival_steps(wj.Lifetimes(time, event, count=1))
    truth = stats.ecdf(stats.CensoredData.right_censored(time, event == 0)).sf
    np.testing.assert_allclose(steps.survival, truth.evaluate(steps.ages), atol=1e-12)


def test_a_unit_is_at_risk_only_after_its_entry():
    steps = survival_steps(wj.Lifetimes([2, 5, 6, 7], [1, 1, 0, 0], count=1, entry=[0, 0, 2, 4]))
    ages, heights = steps.positions()
    np.testing.assert_allclose(ages, [2, 5])
    np.testing.assert_allclose(heights, [(1 + 1 / 2) / 2, (1 / 2 + 1 / 3) / 2])


def test_the_estimate_starts_again_when_all_at_risk_have_failed():
    steps = survival_steps(wj.Lifetimes([1, 5, 6], [1, 1, 0], count=1, entry=[0, 2, 2]))
    assert steps.ages[0] == 1
    assert steps.survival[-1] == 0.5


def test_single_inspections_give_the_isotonic_shares():
    # Of ten units at each of the ages 1, 2 and 3, these had failed: 5, 3 and 8. The first two pool to 4.
    lower, upper = [0, 0, 0, 1, 2, 3], [1, 2, 3, np.inf, np.inf, np.inf]
    steps = survival_steps(wj.Lifetimes.from_intervals(lower, upper, count=[5, 3, 8, 5, 7, 2]))
    np.testing.assert_allclose(steps.survival, [1, 0.6, 0.6, 0.2], atol=1e-5)
