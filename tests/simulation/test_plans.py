"""The plans that withdraw units, records and users' plans, against life tests run unit by unit in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import weibull_jax as wj
from weibull_jax.model.observed import as_lifetimes
from weibull_jax.numerics.streams import Stream

KEY, SHAPE, SCALE, N, REMOVALS, TIME = jax.random.key(0), 1.4, 2.0, 10, [2, 0, 3, 1], 1.1
TIMES, FRACTIONS = [0.6, 1.3, 2.2], [0.25, 0.5, 1.0]


def progressive(rng, stop=np.inf, adapt=np.inf, group=1):
    """Return rows of (time, event, count)."""
    running, rows = list((SCALE * rng.weibull(SHAPE, (N, group))).min(1)), []
    for i, removed in enumerate(REMOVALS):
        time = min(running)
        if time > stop:
            return [*rows, (stop, 0, len(running))]
        running.remove(time)
        removed = len(running) if i == len(REMOVALS) - 1 else removed * (time <= adapt)
        running = list(rng.permutation(running)[removed:])
        rows += [(time, 1, 1), (time, 0, group * (removed + 1) - 1)]
    return rows


def inspected(rng):
    running, rows = SCALE * rng.weibull(SHAPE, N), []
    for last, time, fraction in zip([0, *TIMES], TIMES, FRACTIONS, strict=False):
        alive = rng.permutation(running[running > time])
        removed = int(fraction * len(alive))
        rows += [(last, 1, len(running) - len(alive)), (time, 0, removed)]
        running = alive[removed:]
    return rows


def records(rng):
    """Each is the first later lifetime to exceed the last, so it is drawn from that tail."""
    lifetime, times = stats.weibull_min, [0.0]
    for u in rng.uniform(size=N):
        times.append(lifetime._isf(u * lifetime._sf(times[-1], SHAPE), SHAPE))
    return [(SCALE * time, 1, 1) for time in times[1:]]


PLANS = {
    "hybrid": (lambda t=TIME: wj.ProgressiveHybrid(REMOVALS, t), lambda rng: progressive(rng, stop=TIME)),
    "adaptive": (
        lambda t=TIME: wj.AdaptiveProgressive(REMOVALS, t),
        lambda rng: progressive(rng, adapt=TIME),
    ),
    "first-failure": (
        lambda t=None: wj.ProgressiveFirstFailure(REMOVALS, 3),
        lambda rng: progressive(rng, group=3),
    ),
    "inspections": (lambda t=TIMES[1]: wj.ProgressiveInspections([0.6, t, 2.2], FRACTIONS), inspected),
    "records": (lambda t=None: wj.Records(), records),
}


def samples(plan, count, shape=SHAPE, scale=SCALE):
    return jax.vmap(lambda i: wj.draw(wj.Design(N, shape, scale, plan), KEY, i))(jnp.arange(count))


def summaries(time, event, count):
    count = np.ones_like(time) if count is None else count
    failed, withdrawn = event * count, (1 - event) * count
    totals = [failed, withdrawn, failed * time, withdrawn * time, count * time**2]
    return np.round([*(each.sum(-1) for each in totals), np.where(count > 0, time, 0).max(-1)], 9)


@pytest.mark.parametrize(("plan", "life_test"), PLANS.values(), ids=PLANS)
def test_a_plan_is_the_life_test_that_it_describes(plan, life_test):
    rng, data = np.random.default_rng(1), jax.device_get(samples(plan(), 20_000))
    expected = np.array([summaries(*np.array(life_test(rng), float).T) for _ in range(4000)]).T
    for ours, theirs in zip(summaries(data.time, data.event, data.count), expected, strict=True):
        assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > 1e-3


@pytest.mark.parametrize("name", PLANS)
def test_padding_changes_no_sample(name):
    design = wj.Design(N, SHAPE, SCALE, PLANS[name][0]())

    def seen(rows):
        cell, root = jax.tree.map(jnp.asarray, design.cell(rows)), Stream.from_seed(0)
        data = jax.jit(jax.vmap(lambda i: as_lifetimes(cell.observe(root.child(i)))))(jnp.arange(50))
        return summaries(*jax.device_get((data.time, data.event, data.count)))

    np.testing.assert_allclose(seen(32), seen(None), rtol=0, atol=2e-9)


def exposure(data):
    """It reads the times, the failures and the withdrawals, and exists in every sample."""
    count = 1.0 if data.count is None else data.count
    return (count * data.time * (1 + data.event)).sum() / (1 + data.failures)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name == "adaptive" else pytest.mark.slow) for name in PLANS]
)
def test_the_gradient_of_a_risk_is_unbiased(name):
    def size(estimate, truth):
        return jnp.log(estimate)

    def risk(x, key):
        design = wj.Design(N, x[0], x[1], PLANS[name][0](x[2]))
        return wj.risk(wj.Estimator(exposure), design, wj.Scale(), size, key=key, replications=20_000)

    at, steps = np.array([SHAPE, SCALE, 1.2]), 0.06 * np.eye(3)
    both, keys = jax.jit(jax.value_and_grad(risk)), jax.random.split(KEY, 16)
    slopes = np.array([both(at, key)[1] for key in keys])
    differences = (
        np.array([[both(at + h, key)[0] - both(at - h, key)[0] for h in steps] for key in keys]) / 0.12
    )
    gaps = slopes - differences
    allowed = 4 * stats.sem(gaps) + 0.005 * np.abs(differences.mean(0))  # the step's own error
    assert np.all(np.abs(gaps.mean(0)) <= allowed)
    assert np.all(allowed <= 0.05 * np.abs(differences.mean(0)).max())


@pytest.mark.parametrize("name", ["hybrid", "adaptive", "inspections"])
def test_draw_refuses_a_gradient_that_would_miss_the_jumps(name):
    with pytest.raises(wj.InputError, match="jumps.*wj.risk"):
        jax.grad(lambda scale: wj.draw(wj.Design(N, SHAPE, scale, PLANS[name][0]()), KEY).time.sum())(SCALE)


def sixth_failure(times):
    return wj.Lifetimes(jnp.minimum(times, times[5]), jnp.arange(times.size) < 6)


def coin_toss(times, key):
    return wj.Lifetimes(times, count=jax.random.bernoulli(key, 0.7, times.shape))


def stopped(times):
    return wj.Lifetimes(jnp.minimum(times, 1.5), times < 1.5)


def lose_the_first(times):
    return wj.Lifetimes.from_intervals(times.at[0].set(0.0), times.at[0].set(times[1]))


def shifted(times):
    return wj.Lifetimes(times - 0.2)


@pytest.mark.slow
def test_a_copy_of_a_built_in_plan_gives_its_results():
    grid = {"n": [8, N], "shape": SHAPE, "scale": SCALE, "censoring": [wj.TypeII(failures=6), sixth_failure]}
    estimators = {"method": "MLE"}
    frame = wj.Study(grid=grid, estimators=estimators, measures="mse", replications=500).run().frame
    own, built_in = (frame[frame.censoring == name] for name in ("sixth_failure", "TypeII(failures=6)"))
    assert len(own) == 4
    np.testing.assert_allclose(own.value, built_in.value, rtol=1e-7)


def test_a_plans_key_is_new_in_each_replication_and_apart_from_the_lifetimes():
    data = jax.device_get(samples(coin_toss, 4000))
    assert stats.binomtest(int(data.count.sum()), data.count.size, 0.7).pvalue > 1e-3
    assert data.count.sum(1).var() == pytest.approx(N * 0.21, rel=0.1)
    assert stats.kstest(data.time[data.count > 0], "weibull_min", (SHAPE, 0, SCALE)).pvalue > 1e-3


@pytest.mark.parametrize(
    "method", [wj.MLE(), wj.RankRegression(), lambda data: 1.0], ids=["MLE", "ranks", "own"]
)
def test_invalid_lifetimes_are_counted_failures(method):
    is_invalid = np.asarray(samples(lambda times: wj.Lifetimes(times), 300).time[:, 0] <= 0.2)
    design = wj.Design(N, SHAPE, SCALE, shifted)
    found = wj.simulate(wj.Estimator(method), design, wj.Shape(), key=KEY, replications=300)
    assert 50 < is_invalid.sum() < 250
    np.testing.assert_array_equal(np.isnan(found.value), is_invalid)
    assert set(found.status[is_invalid]) == {"undefined"}


def scale_risk(plan, scale):
    rule, design = wj.Estimator(exposure), wj.Design(N, SHAPE, scale, plan)
    return wj.risk(rule, design, wj.Scale(), wj.SquaredError(), key=KEY, replications=64)


@pytest.mark.parametrize("plan", [sixth_failure, coin_toss, lose_the_first])
def test_a_plan_that_compares_no_lifetimes_keeps_its_gradient(plan):
    value, slope = jax.value_and_grad(lambda scale: scale_risk(plan, scale))(SCALE)
    assert slope == pytest.approx(2 * float(value) / SCALE, rel=1e-9)  # the risk grows as the scale squared


def test_a_plan_that_compares_lifetimes_refuses_a_gradient():
    def stopped_at(time):
        return lambda times: wj.Lifetimes(jnp.minimum(times, time), times < time)

    with pytest.raises(wj.InputError, match="the plan stopped compares lifetimes"):
        jax.grad(lambda scale: scale_risk(stopped, scale))(SCALE)
    with pytest.raises(wj.InputError, match="compares lifetimes or its own settings"):
        jax.grad(lambda time: scale_risk(stopped_at(time), SCALE))(1.5)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (lambda times: times, r"returned an array.*wj\.Lifetimes\(time, event\)"),
        (lambda times: wj.Lifetimes(times[times < 1]), r"test_plans.py, line \d+.*jnp.where\(mask"),
        (lambda times: wj.Lifetimes(np.sort(times)), r"line \d+.*jax.numpy"),
        (lambda times: wj.Lifetimes(times, times[:3]), r"line \d+.*event has 3 values"),
        (lambda times, rng: times, "asks for rng.*`key`"),
    ],
)
def test_a_bad_plan_is_explained(plan, message):
    with pytest.raises(wj.InputError, match=message):
        wj.Design(N, SHAPE, SCALE, plan)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wj.Design(9, 1.0, 1.0, wj.ProgressiveHybrid(REMOVALS, 1.0)), "accounts for 10 units"),
        (lambda: wj.AdaptiveProgressive(REMOVALS, -1.0), "time must be a positive"),
        (lambda: wj.ProgressiveFirstFailure(REMOVALS, 0), "group_size must be at least 1"),
        (lambda: wj.ProgressiveInspections(TIMES, [0.5]), "for each of its 3 times"),
        (lambda: wj.ProgressiveInspections(TIMES, [0.5, 25]), "from 0 to 1"),
    ],
)
def test_impossible_plans_are_refused(make, message):
    with pytest.raises(wj.InputError, match=message):
        make()


@pytest.mark.slow
def test_a_plan_gets_its_key_in_a_float32_study():
    grid, rule = (
        {"n": N, "shape": SHAPE, "scale": SCALE, "censoring": coin_toss},
        wj.Estimator(lambda data: data.units),
    )
    study = wj.Study(grid=grid, estimators=rule, targets="Scale", measures="mean", precision="float32")
    (row,) = study.run().frame.itertuples()
    assert abs(row.value - 0.7 * N) < 3 * row.mcse


def test_fractions_withdrawn_have_no_derivative():
    with pytest.raises(wj.InputError, match="no derivative") as refusal:
        jax.grad(lambda share: wj.ProgressiveInspections([1.0, 2.0], [share]).times.sum())(0.25)
    assert "Tracer" not in str(refusal.value)
