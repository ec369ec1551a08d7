"""Bootstrap and plain Wald intervals, against exact coverage and exact pivots."""

import jax
import numpy as np
import pytest
from scipy import stats

import weibull_jax as wj

KEY = jax.random.key(0)
TIME = np.array([3.0, 5.0, 5.0, 8.0, 13.0, 21.0, 21.0, 21.0])
EVENT = np.array([1.0, 1, 1, 1, 1, 1, 0, 0])


def own_weibull(t, shape, scale):
    return -((t / scale) ** shape)


def type_two(interval, replications, family=None, **run):
    return (
        wj.Study(
            grid={"n": 12, "shape": 1.5, "scale": 2.0, "censoring": wj.TypeII(failures=5)},
            estimators=wj.Estimator(wj.MLE(interval, resamples=199), family=family),
            targets=['Parameter("shape")', "Quantile(0.1)"],
            measures=["coverage", "width"],
            replications=replications,
        )
        .run(**run)
        .frame
    )


def test_bootstrap_t_covers_with_five_failures_and_the_percentile_interval_does_not():
    exact, percentile = (
        type_two(kind, 10_000).query("measure == 'coverage'") for kind in ("bootstrap-t", "bootstrap-p")
    )
    assert np.all(np.abs(exact.value - 0.95) < 3 * exact.mcse) and not (exact.failed + exact.warned).any()
    assert np.all(percentile.value < 0.9)


def test_the_split_changes_no_interval():
    whole, split = type_two("bootstrap-t", 700), type_two("bootstrap-t", 700, chunk=130)
    np.testing.assert_allclose(whole.value, split.value, rtol=1e-11)


@pytest.mark.slow
def test_resamples_that_are_searched_stage_by_stage_agree_with_those_of_one_program():
    searched, built_in = type_two("bootstrap-t", 70, own_weibull), type_two("bootstrap-t", 70)
    np.testing.assert_allclose(searched.value, built_in.value, rtol=1e-6)
    searched, built_in = (
        wj.mle(wj.Lifetimes(TIME, EVENT), family=family).interval(
            wj.Quantile(0.1), 0.9, "bootstrap-t", key=KEY
        )
        for family in (own_weibull, None)
    )
    np.testing.assert_allclose([searched.lower, searched.upper], [built_in.lower, built_in.upper], rtol=1e-6)


def ends(data, kind, **options):
    found = wj.mle(data, known_shape=1.0).interval(wj.Scale(), 0.9, kind, **options)
    return np.array([found.lower, found.upper])


@pytest.mark.parametrize(
    "data",
    [
        wj.Lifetimes(TIME, EVENT),
        wj.Lifetimes([21, 3, 5, 8, 13, 21], [0, 1, 1, 1, 1, 1], count=[2, 1, 2, 1, 1, 1]),
    ],
    ids=["rows", "counts"],
)
def test_own_data_are_resampled_with_as_many_failures(data):
    """With a known shape, the MLE over the truth is then a gamma variable."""
    pivot, mle, options = stats.gamma(6, scale=1 / 6), TIME.sum() / 6, {"key": KEY, "resamples": 40_000}
    np.testing.assert_allclose(
        ends(data, "bootstrap-p", **options), mle * pivot.ppf([0.05, 0.95]), rtol=0.015
    )
    np.testing.assert_allclose(
        ends(data, "bootstrap-t", **options), mle / pivot.ppf([0.95, 0.05]), rtol=0.015
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["late entry", "intervals", "traced counts"])
def test_other_data_are_resampled_unit_by_unit(kind):
    rng = np.random.default_rng(0)
    time, count = rng.integers(1, 9, 30).astype(float), rng.integers(1, 4, 30)
    units, options = (
        rng.choice(np.repeat(time, count), (40_000, count.sum())),
        {"key": KEY, "resamples": 4000},
    )
    if kind == "late entry":
        found, mles = (
            ends(wj.Lifetimes(time, count=count, entry=time / 2), "bootstrap-p", **options),
            units.mean(1) / 2,
        )
    elif kind == "intervals":  # whole steps survived are geometric
        found = ends(wj.Lifetimes.from_intervals(time - 1, time, count=count), "bootstrap-p", **options)
        mles = -1 / np.log1p(-1 / units.mean(1))
    else:

        @jax.jit
        def traced(data):
            bounds = wj.mle(data, known_shape=1.0).interval(wj.Scale(), 0.9, "bootstrap-p", **options)
            return bounds.lower, bounds.upper

        found, mles = traced(wj.Lifetimes(time, count=count)), units.mean(1)
    np.testing.assert_allclose(found, np.quantile(mles, [0.05, 0.95]), rtol=0.01)


def test_the_plain_wald_interval_is_symmetric_about_the_mle():
    expected = TIME.sum() / 6 * (1 + stats.norm.ppf([0.05, 0.95]) / np.sqrt(6))
    np.testing.assert_allclose(ends(wj.Lifetimes(TIME, EVENT), "plain-wald"), expected)


def test_a_bootstrap_needs_a_key_and_enough_resamples_and_has_no_gradient():
    fit = wj.mle(wj.Lifetimes(TIME, EVENT), known_shape=1.0)
    with pytest.raises(wj.InputError, match="pass key="):
        fit.interval(wj.Scale(), kind="bootstrap-t")
    assert fit.interval(wj.Scale(), 0.99999, "bootstrap-p", key=KEY, resamples=40_000).status == "unreliable"
    with pytest.raises(wj.InputError, match="cannot be differentiated"):
        jax.grad(lambda t: wj.mle(wj.Lifetimes(t)).interval(wj.Scale(), kind="bootstrap-p", key=KEY).upper)(
            TIME
        )
