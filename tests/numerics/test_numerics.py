import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special, stats

from weibull_jax.numerics.derivatives import Derivatives
from weibull_jax.numerics.elementary import fast_log, log_failure_probability, log_gamma_ratio
from weibull_jax.numerics.newton import Search
from weibull_jax.numerics.panels import cover, kronrod_rule, panel_nodes
from weibull_jax.numerics.roots import find_root
from weibull_jax.numerics.streams import Stream


def test_fast_log_agrees_with_the_plain_one():
    x = np.concatenate(
        [np.exp(np.random.default_rng(0).uniform(-700, 700, 5000)), 1 + np.logspace(-15, 0, 200)]
    )
    x = np.concatenate([x, 1 / x])
    np.testing.assert_allclose(jax.jit(fast_log)(x), np.log(x), rtol=6e-16)


def test_log_failure_probability_holds_at_both_extremes():
    x = np.array([-800.0, -40.0, -29.0, -1.0, 2.0, 800.0])
    expected = [float(mpmath.log(-mpmath.expm1(-mpmath.exp(min(value, 20))))) for value in x]
    np.testing.assert_allclose(log_failure_probability(x), expected, rtol=1e-12)


def test_log_gamma_ratio_keeps_its_digits_for_huge_counts():
    x, step = np.array([3.0, 31.5, 40.0, 1e4, 1e7]), np.array([-1.2, -0.5, 2.0, -2.0, -0.7])
    with mpmath.workdps(50):
        expected = [
            float(mpmath.log(mpmath.rf(a, b) / mpmath.mpf(a) ** b)) for a, b in zip(x, step, strict=True)
        ]
    np.testing.assert_allclose(jax.jit(log_gamma_ratio)(x, step), expected, rtol=1e-8)


def test_the_generator_gives_splitmix64s_published_outputs():
    states = Stream(np.uint64(1234567)).child(np.arange(3)).state
    assert states.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_streams_are_uniform_independent_and_distinct_past_two_to_the_32():
    root = Stream.from_key(jax.random.key(2**40 + 5))
    assert root.state == Stream.from_seed(2**40 + 5).state
    draws = jax.jit(jax.vmap(lambda i: root.child(i).uniform(20)))(np.r_[0:5000, 2**32 : 2**32 + 5000])
    assert stats.kstest(np.ravel(draws), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(np.hstack([draws[:5000], draws[5000:]]).T) - np.eye(40)).max() < 0.06


def test_the_kronrod_and_gauss_rules_have_their_degrees():
    nodes, weights, gauss = kronrod_rule()
    assert weights @ nodes**31 == pytest.approx(1 / 32, rel=1e-13)
    assert (weights * gauss) @ nodes**19 == pytest.approx(1 / 20, rel=1e-13)


def test_roots_are_found_near_and_far_with_implicit_derivatives():
    def root(c):
        return find_root(lambda x: jnp.sinh(x) - c)[0]

    c = np.array([-1e200, -3.0, 0.0, 1e-9, 50.0])
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(root)))(c)
    np.testing.assert_allclose(value, np.arcsinh(c), rtol=1e-10, atol=1e-15)
    np.testing.assert_allclose(slope, 1 / np.hypot(1, c), rtol=1e-8)


@pytest.mark.parametrize("f", [lambda x: 1 + x * x, lambda x: jnp.where(x < 3, -1.0, jnp.nan)])
def test_no_root_is_reported_as_none(f):
    assert not find_root(f)[1]


def test_newtons_method_crosses_a_region_that_is_not_concave():
    def step(search):
        f = lambda p: -jnp.log1p((p[0] - 6) ** 2) - (p[1] - p[0]) ** 2  # noqa: E731
        return search.advance(Derivatives.of(f, search.trial))

    end = jax.lax.while_loop(lambda search: ~search.done, step, Search.at(jnp.zeros(2)))
    assert end.found
    np.testing.assert_allclose(end.top, 6, rtol=1e-10)


@pytest.mark.parametrize(
    ("f", "integral"),
    [
        (lambda x: 0.2 * x - jnp.exp(x), special.gamma(0.2)),
        (lambda x: jnp.where(x < 1.5, x, -jnp.inf), np.exp(1.5)),
        (lambda x: jnp.logaddexp(-8 * x**2, 3 - 8 * (x + 6) ** 2), np.sqrt(np.pi / 8) * (1 + np.exp(3))),
    ],
    ids=["skewed", "cliff", "two modes"],
)
def test_panels_hold_awkward_densities(f, integral):
    edges = jax.jit(
        lambda: cover(f, jnp.zeros(()), 0.3, (-jnp.inf, jnp.inf), 6, np.linspace(-9, 3, 49)).edges
    )()
    x, weights = panel_nodes(edges)
    assert weights @ jnp.exp(f(x)) == pytest.approx(integral, rel=1e-8)
