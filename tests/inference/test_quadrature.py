import jax.numpy as jnp
import numpy as np
import pytest
from samples import TEN, gammas, general, plain
from scipy import optimize, stats
from truth import DensePosterior, approx, reference_log_quantile

import weibull_jax as wj
from weibull_jax.families.weibull.rules.adaptive import AdaptiveRule

INF = np.inf


@pytest.mark.parametrize(
    "columns",
    [
        ([1, 2.0], [1, 1], [1, 1]),
        ([3, 7, 20.0], [1, 1, 0], [1, 1, 30]),
        ([1, 3, 4, 6, 8, 9, 10.0], [1] * 6 + [0], [1] * 6 + [1700]),
        ([1, 3, 4, 6, 8, 9, 10.0], [1] * 6 + [0], [1] * 6 + [1e9]),
        (1e12 * TEN**0.001, [1] * 10, [1] * 10),
        (1e-9 * TEN**20, [1] * 10, [1] * 10),
    ],
    ids=["two", "two censored", "six in 1,700", "six in a billion", "steep", "flat"],
)
@pytest.mark.parametrize("share", [0.1, 0.632])
def test_interval_ends_hold_with_few_failures_and_at_extremes(columns, share):
    interval = wj.posterior(plain(*columns), wj.Reference()).interval(wj.Quantile(share))
    rows = wj.Lifetimes(*columns[:2], count=columns[2])
    assert interval.status == "ok"
    expected = [reference_log_quantile(rows, share, p) for p in (0.025, 0.975)]
    np.testing.assert_allclose(np.log([interval.lower, interval.upper]), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("data", "numbers", "log_shapes", "log_scales"),
    [
        (plain([1, 2], 0, 10), (2, 1, 3, 0.5), (-12, 3.5), (-5, 4.5)),
        (plain(1e4 * TEN), (1.68, 3.01, 3.38, 0.53), (-6, 0), (-5, 5)),
        (plain(60 * TEN**0.3, 1, 2), (2, 1, 2, 1), (-5, 2.5), (-6, 5)),
        (plain(TEN), (900, 100, 400, 4), (1, 3), (3.5, 5.5)),
    ],
    ids=["no failure", "far prior", "two modes", "sharp prior"],
)
def test_moments_hold_under_a_proper_prior(data, numbers, log_shapes, log_scales):
    a, rate, scale_a, scale_rate = numbers

    def log_prior(shape, log_scale):
        return (
            (a - 1) * np.log(shape)
            - rate * shape
            + (scale_a - 1) * log_scale
            - scale_rate * np.exp(log_scale)
        )

    dense = DensePosterior(data, log_prior, log_shapes, log_scales)
    scale = np.exp(dense.log_scale)
    estimate = wj.posterior(data, gammas(*numbers)).estimate(wj.Scale())
    assert estimate.status == "ok"
    assert estimate.error < 1e-6 * estimate.value
    np.testing.assert_allclose(
        [estimate.value, estimate.risk], [mean := dense.mean(scale), dense.mean((scale - mean) ** 2)], 1e-6
    )


@pytest.mark.parametrize("limits", [(0.5, 1.2, 1.0, 1.5), (2.5, 6.0, 2.5, 9.0)])
def test_a_bounded_prior_holds(limits):
    prior = wj.Independent(shape=wj.Uniform(*limits[:2]), scale=wj.Uniform(*limits[2:]))
    dense = DensePosterior(plain(TEN), lambda *_: 0, np.log(limits[:2]), np.log(limits[2:]))
    estimate = wj.posterior(plain(TEN), prior).estimate(wj.Scale())
    assert estimate.status == "ok"
    assert estimate.value == approx(dense.mean(np.exp(dense.log_scale)), rel=1e-6)


@pytest.fixture(scope="module")
def ten():
    dense = DensePosterior(
        plain(TEN), lambda k, log_scale: -np.log(k) - log_scale, (-4, 2), (-4, 3), pivot=1.5
    )
    return wj.posterior(plain(TEN), wj.Reference()), dense


def test_a_users_kinked_loss_of_a_users_target_is_exact(ten):
    posterior, dense = ten
    estimate = posterior.estimate(lambda shape: jnp.log(shape), lambda e, t: jnp.maximum(e - t, 3 * (t - e)))
    assert estimate.status == "ok"
    assert estimate.value == approx(dense.quantile(0, 0.75), rel=1e-6)
    assert estimate.risk == approx(
        posterior.estimate(lambda shape: 4 * jnp.log(shape), wj.Pinball(0.75)).risk, rel=1e-6
    )


def test_the_hpd_interval_is_the_shortest(ten):
    posterior, dense = ten

    def ends(p):
        return np.exp([dense.quantile(0, p), dense.quantile(0, p + 0.9)])

    best = optimize.minimize_scalar(
        lambda p: np.diff(ends(p))[0], bounds=(0.01, 0.09), options={"xatol": 1e-9}
    )
    interval = posterior.interval(wj.Shape(), 0.9, "hpd")
    np.testing.assert_allclose([interval.lower, interval.upper], ends(best.x), rtol=1e-6)


def test_a_heavy_tail_is_marked_and_an_ordinary_one_is_not(ten):
    mean = ten[0].estimate(wj.Scale())
    assert (mean.status, 1 < mean.value < 2.5) == ("tail-sensitive", True)
    assert ten[0].estimate(wj.Shape()).status == "ok"
    assert wj.posterior(plain(TEN, 1, 3), wj.Reference()).estimate(wj.Scale()).status == "ok"


def test_a_looser_tolerance_uses_fewer_nodes_and_keeps_its_word(ten):
    loose = wj.posterior(plain(TEN), wj.Reference(), wj.Quadrature(tolerance=1e-3))
    sizes = [AdaptiveRule.for_tolerance(each).size(loose.likelihood) for each in (1e-3, 1e-6)]
    assert sizes[0] < 0.6 * sizes[1]
    assert loose.estimate(wj.Shape()).value == approx(ten[1].mean(ten[1].shape), rel=1e-3)


def test_a_known_shape_is_its_own_estimate():
    posterior = wj.posterior(plain(TEN), wj.Reference(), known_shape=2.0)
    median, interval = posterior.estimate(wj.Shape(), wj.AbsoluteError()), posterior.interval(wj.Scale())
    assert (median.status, float(median.value), float(median.risk)) == ("ok", 2.0, 0.0)
    assert interval.lower**2 == approx(stats.invgamma(10, scale=(TEN**2).sum()).ppf(0.025), rel=1e-7)


SINGLE_INSPECTIONS = [0, 1, 0, 5], [1, INF, 5, INF]


@pytest.mark.parametrize(
    ("data", "prior", "status"),
    [
        (plain([1, 2], [1, 0]), wj.Reference(), "improper"),
        (plain([1, 2], [1, 0]), wj.Jeffreys(), "ok"),
        (plain([1, 2], 0), wj.Jeffreys(), "no-maximum"),
        (plain(TEN / 1e6), wj.ExtendedJeffreys(1.5), "improper"),
        (plain(TEN), wj.ExtendedJeffreys(1.5), "ok"),
        (general(*SINGLE_INSPECTIONS, [3, 17, 15, 5]), wj.Jeffreys(), "improper"),
        (general(*SINGLE_INSPECTIONS, [30, 170, 150, 50]), wj.Jeffreys(), "ok"),
        (general([2, 3, 5, 6], [2, 3, 5, INF], 2, 1), wj.Jeffreys(), "improper"),
        (general([2, 3, 5, 6], [2, 3, 5, INF], 2, [0, 1, 1, 1]), wj.Jeffreys(), "ok"),
    ],
)
def test_an_improper_posterior_is_recognised_from_its_edges(data, prior, status):
    assert wj.posterior(data, prior, wj.Lindley()).status == status


def test_a_target_that_is_constant_in_the_bulk_is_not_taken_for_certain(ten):
    def steep(shape):
        return jnp.maximum(shape - 3.0, 0.0)

    bare = ten[0].estimate(steep, lambda estimate, truth: (estimate - truth) ** 2)
    assert bare.value == approx(ten[1].mean(np.maximum(ten[1].shape - 3, 0)), rel=0.05)
