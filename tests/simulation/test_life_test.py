"""`LifeTest` and `impose`, against the test run unit by unit in NumPy."""

from functools import cache

import jax
import numpy as np
import pytest
from scipy import stats

import weibull_jax as wj
from weibull_jax.model.observed import as_lifetimes
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.design import with_schemes_as_data

KEY, SHAPE, SCALE, N, R = jax.random.key(0), 1.4, 2.0, 12, [2, 0, 2, 4]
EVERYTHING = {"earliest": 0.9, "latest": 1.3, "least_failures": 3, "adaptive_after": 0.5}
TESTS = {
    "type II hybrid": {"removals": R, "earliest": 1.4},
    "generalised": {"removals": R, "latest": 0.7, "least_failures": 3},
    "improved adaptive": {"removals": R, "adaptive_after": 0.5, "latest": 1.1},
    "unified adaptive": {"removals": R, **EVERYTHING},
    "binomial": {"removals": wj.Binomial(4, 0.3)},
    "groups with everything": {"removals": wj.Binomial(4, 0.3), "group_size": 2, **EVERYTHING},
    "adaptive groups": {"removals": R, "adaptive_after": 0.3, "group_size": 3},
}


def by_hand(rng, removals, earliest=0, latest=np.inf, least_failures=0, adaptive_after=np.inf, group_size=1):
    """Let the test run until no unit is left, find its end by the formula, and then cut it there."""
    if isinstance(random := removals, wj.Binomial):
        removals = []
        for _ in range(random.m):
            removals.append(rng.binomial(N - random.m - sum(removals), random.p))
    running, history = list((SCALE * rng.weibull(SHAPE, (N, group_size))).min(1)), []
    while running:
        running.remove(time := min(running))
        withdraws = len(history) < len(removals) - 1 and time <= adaptive_after
        history.append((time, removals[len(history)] if withdraws else 0))
        for _ in range(history[-1][1]):
            running.pop(rng.integers(len(running)))
    x = [0, *(time for time, _ in history)]
    end = max(x[least_failures], min(max(x[len(removals)], earliest), latest))
    rows = [(t, e, c) for t, r in history if t <= end for e, c in ((1, 1), (0, group_size * (r + 1) - 1))]
    return np.array([*rows, (end, 0, N * group_size - sum(row[2] for row in rows))], float).T


def summaries(time, event, count=None):
    count = np.ones_like(time) if count is None else count
    failed, withdrawn, end = event * count, (1 - event) * count, np.where(count > 0, time, 0).max(-1)
    totals = [failed, withdrawn, failed * time, withdrawn * time, withdrawn * (time == end[..., None])]
    return np.round([*(each.sum(-1) for each in totals), end], 9)


@cache
def expected(name):
    rng = np.random.default_rng(1)
    return np.array([summaries(*by_hand(rng, **TESTS[name])) for _ in range(3000)]).T


def assert_alike(found, name):
    for ours, theirs in zip(found, expected(name), strict=True):
        assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > 1e-3


@jax.jit
def samples(cell, index):
    return jax.vmap(lambda i: as_lifetimes(cell.observe(Stream.from_seed(0).child(i))))(index)


def drawn(plan, count, rows=None):
    (cell,) = with_schemes_as_data([wj.Design(N, SHAPE, SCALE, plan).cell(rows)], keeps_rows=not rows)
    return jax.device_get(samples(cell, np.arange(count)))


@pytest.mark.parametrize("name", TESTS)
def test_a_life_test_is_the_one_that_it_describes(name):
    data = drawn(wj.LifeTest(**TESTS[name]), 10_000, rows=16)
    assert_alike(summaries(data.time, data.event, data.count), name)
    if wj.LifeTest(**TESTS[name]).is_in_order:
        assert np.all(np.diff(data.time[:, :N]) >= 0)


@pytest.mark.parametrize("name", ["unified adaptive", "groups with everything"])
def test_padding_changes_no_sample(name):
    padded, plain = (drawn(wj.LifeTest(**TESTS[name]), 10_000, rows) for rows in (16, None))
    found = [summaries(data.time, data.event, data.count) for data in (padded, plain)]
    np.testing.assert_allclose(*found, rtol=0, atol=2e-9)


@pytest.mark.parametrize(
    "name", [pytest.param("unified adaptive", marks=pytest.mark.slow), "groups with everything"]
)
def test_imposing_it_on_complete_data_gives_the_same_distribution(name):
    plan, rng = wj.LifeTest(**TESTS[name]), np.random.default_rng(2)
    lifetimes = np.sort(SCALE * rng.weibull(SHAPE, (1000, N * plan.group_size)))
    keys = np.asarray(jax.random.key_data(jax.random.split(KEY, 1000)))
    seen = [wj.impose(plan, times, key) for times, key in zip(lifetimes, keys, strict=True)]
    assert_alike(np.array([summaries(data.time, data.event) for data in seen]).T, name)


@pytest.mark.parametrize(
    ("plan", "limits"),
    [(wj.HybridTypeI(1.1, 4), {"latest": 1.1}), (wj.HybridTypeII(1.1, 4), {"earliest": 1.1})],
)
def test_a_hybrid_plan_has_the_samples_of_its_life_test(plan, limits):
    ours, theirs = (drawn(each, 200) for each in (plan, wj.LifeTest([0, 0, 0, N - 4], **limits)))
    np.testing.assert_allclose(ours.time, theirs.time, rtol=1e-13)
    np.testing.assert_array_equal(ours.event, theirs.event)


def test_traced_limits_may_be_absent_and_stops_are_exact():
    def draw(*limits):
        return wj.draw(wj.Design(N, SHAPE, SCALE, wj.LifeTest(R, *limits)), KEY)

    traced = jax.jit(draw)
    np.testing.assert_allclose(traced(0.0, np.inf).time, draw().time, rtol=1e-13)
    assert traced(0.1, 0.1).time.max() == 0.1


def jumpy(data):
    """It jumps whenever a failure crosses a limit: by the failure, or by the units withdrawn with it."""
    count = 1.0 if data.count is None else data.count
    return data.failures + (count * data.time).sum() / 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["unified adaptive", "groups with everything"])
def test_the_gradient_in_each_time_is_unbiased(name):
    def risk(x, key):
        times = dict(zip(("adaptive_after", "earliest", "latest"), x[1:], strict=True))
        design = wj.Design(N, SHAPE, x[0], wj.LifeTest(**TESTS[name] | times))
        rule, size = wj.Estimator(jumpy), lambda estimate, truth: estimate
        return wj.risk(rule, design, wj.Scale(), size, key=key, replications=8192)

    at, steps = np.array([SCALE, 0.45, 0.9, 1.3]), 0.06 * np.eye(4)
    both, keys = jax.jit(jax.value_and_grad(risk)), jax.random.split(KEY, 10)
    slopes = np.array([both(at, key)[1] for key in keys])
    differences = np.array([[both(at + h, k)[0] - both(at - h, k)[0] for h in steps] for k in keys]) / 0.12
    gaps = slopes - differences
    allowed = 4 * stats.sem(gaps) + 0.005 * np.abs(differences.mean(0))  # the step's own error
    assert np.all(np.abs(gaps.mean(0)) <= allowed)
    assert np.all(allowed <= 0.3 * np.abs(differences.mean(0)))


@pytest.mark.parametrize(
    ("plan", "time", "failures"),
    [
        (wj.TypeI(time=3), [1, 2, 2, 3, 3], 4),
        (wj.TypeII(failures=2), [1, 2, 2, 2, 2], 2),
        (wj.HybridTypeI(1.5, 2), [1, 1.5, 1.5, 1.5, 1.5], 1),
        (wj.HybridTypeII(2.5, 2), [1, 2, 2, 2.5, 2.5], 3),
        (wj.AdaptiveProgressive([3, 0], 0.5), [1, 2, 2, 2, 2], 2),
        (wj.ProgressiveFirstFailure([0], 5), [1, 1, 1, 1, 1], 1),
    ],
)
def test_the_short_plans_can_be_imposed_on_tied_data(plan, time, failures):
    seen = wj.impose(plan, wj.Lifetimes([9.0, 2.0, 3.0, 1.0], count=[1, 2, 1, 1]), KEY)
    assert (seen.time.tolist(), seen.event.tolist()) == (time, [1] * failures + [0] * (5 - failures))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wj.Design(N + 1, 1.0, 1.0, wj.LifeTest(R)), "Write n = 12, or make the last removal 5"),
        (lambda: wj.Design(5, 1.0, 1.0, wj.LifeTest(R)), "take 7 from the scheme"),
        (lambda: wj.Design(3, 1.0, 1.0, wj.LifeTest(wj.Binomial(4, 0.5))), "an m of at most 3"),
        (lambda: wj.LifeTest(R, earliest=2, latest=1), "wrong order.*Write earliest=1, latest=2"),
        (lambda: wj.LifeTest(R, adaptive_after=2, latest=1), "Write adaptive_after=1, latest=2"),
        (lambda: wj.LifeTest(R, least_failures=5), "Write at most 4"),
        (lambda: wj.LifeTest(R, latest=0), "latest must be a positive number"),
        (lambda: wj.LifeTest(R, earliest=np.nan), "earliest must be a positive number"),
        (lambda: wj.LifeTest(4), "removals must be a list"),
        (lambda: wj.Binomial(4, 30), "from 0 to 1"),
        (lambda: wj.impose(wj.LifeTest(R), [1.0, 2.0], KEY), "accounts for 12 units"),
        (lambda: wj.impose(wj.LifeTest([0], group_size=2), [1.0, 2.0, 3.0], KEY), "whole groups of 2"),
        (lambda: wj.impose(wj.LifeTest([1]), wj.Lifetimes([1.0, 2.0], [1, 0]), KEY), "complete sample"),
        (lambda: wj.impose(wj.TypeI(fraction=0.2), [1.0, 2.0], KEY), r"Give a LifeTest.*TypeI\(time"),
    ],
)
def test_bad_input_is_refused_with_what_to_write(make, message):
    with pytest.raises(wj.InputError, match=message):
        make()
