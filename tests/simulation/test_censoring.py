"""Each plan against a literal simulation of the test that it describes."""

import jax
import numpy as np
import pytest
from scipy import stats

import weibull_jax as wj

N, SHAPE, SCALE, COUNT = 8, 1.4, 2.0, 4000
KEY = jax.random.key(5)


def stopped(rule):
    def run(lives, rng):
        stop = rule(np.sort(lives))
        return np.minimum(lives, stop), lives <= stop

    return run


def randomly(lives, rng):
    leaves = SCALE * (0.7 / 0.3) ** (1 / SHAPE) * rng.weibull(SHAPE, N)
    return np.minimum(lives, leaves), lives <= leaves


def progressively(lives, rng):
    running, rows = list(lives), []
    for removed in (2, 0, 3):
        running.remove(now := min(running))
        running = running[removed:]  # the lives are in random order
        rows += [(now, True)] + [(now, False)] * removed
    return tuple(map(np.array, zip(*rows, strict=True)))


PLANS = {
    wj.Complete(): stopped(lambda lives: np.inf),
    wj.TypeI(time=1.7): stopped(lambda lives: 1.7),
    wj.TypeI(fraction=0.3): stopped(lambda lives: stats.weibull_min(SHAPE, scale=SCALE).isf(0.3)),
    wj.TypeII(failures=3): stopped(lambda lives: lives[2]),
    wj.TypeII(fraction=0.2): stopped(lambda lives: lives[5]),
    wj.HybridTypeI(time=1.7, failures=4): stopped(lambda lives: min(1.7, lives[3])),
    wj.HybridTypeII(time=1.7, failures=4): stopped(lambda lives: max(1.7, lives[3])),
    wj.RandomCensoring(fraction=0.3): randomly,
    wj.ProgressiveTypeII(removals=[2, 0, 3]): progressively,
}


def draws(plan):
    design = wj.Design(N, SHAPE, SCALE, plan)
    return jax.vmap(lambda i: wj.draw(design, KEY, i))(np.arange(COUNT))


@pytest.mark.parametrize("plan", PLANS, ids=repr)
def test_a_plan_draws_what_the_real_test_would(plan):
    rng, ours = np.random.default_rng(1), draws(plan)
    time, event = map(
        np.array, zip(*(PLANS[plan](SCALE * rng.weibull(SHAPE, N), rng) for _ in range(COUNT)), strict=True)
    )
    for summary in (
        lambda t, e: t.sum(1),
        lambda t, e: t.max(1),
        lambda t, e: (t * e).sum(1),
        lambda t, e: e.sum(1),
    ):
        one, other = summary(np.asarray(ours.time), np.asarray(ours.event)), summary(time, event)
        assert stats.ks_2samp(one.round(9), np.round(other * 1.0, 9), method="asymp").pvalue > 0.001


def test_inspections_give_multinomial_counts_at_the_plans_own_times():
    data = draws(wj.Inspections(times=[0.7, 1.9, 3.1]))
    chances = -np.diff(stats.weibull_min(SHAPE, scale=SCALE).sf([0, 0.7, 1.9, 3.1, np.inf]))
    assert stats.chisquare(data.count.sum(0), N * COUNT * chances).pvalue > 0.001
    assert data.upper[0].tolist() == [0.7, 1.9, 3.1, np.inf]


def test_a_simulated_replication_can_be_drawn_again():
    design = wj.Design(5, SHAPE, SCALE, wj.TypeI(fraction=0.7))
    found = wj.simulate(wj.Estimator(wj.MLE()), design, wj.Shape(), key=KEY, replications=300)
    assert np.mean(found.status == "no-maximum") == pytest.approx(0.7**5, abs=0.07)
    for i in (np.argmax(found.status == "ok"), np.argmax(found.status != "ok"), 299):
        np.testing.assert_allclose(wj.mle(wj.draw(design, KEY, i)).shape, found.value[i], rtol=1e-9)
