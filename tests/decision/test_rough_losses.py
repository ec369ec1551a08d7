"""Losses with jumps, corners and several minima, against a brute-force minimum."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from samples import TEN, plain
from scipy import optimize, stats
from truth import ShapeMarginal, approx

import weibull_jax as wj

pytestmark = pytest.mark.slow

TRUTH = ShapeMarginal(TEN)
# Each is a function of d and of NumPy or jax.numpy, with the d at which it breaks.
LOSSES = {
    "uneven 0-1": (lambda d, xp: 3.0 * (d > 0.1) + (d < -0.1), [-0.1, 0.1]),
    "squared with a penalty": (lambda d, xp: d**2 + 0.5 * (d > 0), [0]),
    "absolute with a penalty": (lambda d, xp: abs(d) + 0.5 * (d > 0), [0]),
    "Boolean": (lambda d, xp: abs(d) > 0.2, [-0.2, 0.2]),
    "Huber": (lambda d, xp: xp.where(abs(d) < 0.2, d**2 / 2, 0.2 * (abs(d) - 0.1)), [-0.2, 0.2]),
    "insensitive": (lambda d, xp: xp.maximum(abs(d) - 0.15, 0), [-0.15, 0.15]),
    "two wells": (lambda d, xp: 2 - xp.exp(-50 * d**2) - 1.6 * xp.exp(-50 * (d - 1.1) ** 2), []),
}


def as_loss(f):
    return lambda estimate, truth: f(estimate - truth, jnp)


def posterior(method):
    return wj.posterior(plain(TEN), wj.Reference(), method, key=jax.random.key(2))


@pytest.mark.parametrize("name", LOSSES)
def test_quadrature_finds_the_global_minimum_and_its_risk(name):
    best, risk = TRUTH.best(*LOSSES[name])
    found = posterior(wj.Quadrature()).estimate(wj.Shape(), as_loss(LOSSES[name][0]))
    assert found.status == "ok"
    assert found.value == approx(best, rel=1e-5)
    assert abs(found.value - best) < 3 * found.error + 1e-6
    assert found.risk == approx(risk, rel=1e-4)


@pytest.mark.parametrize("name", ["uneven 0-1", "squared with a penalty", "two wells"])
def test_gibbs_finds_it_within_its_stated_error(name):
    found = posterior(wj.Gibbs(draws=20_000)).estimate(wj.Shape(), as_loss(LOSSES[name][0]))
    assert found.status == "ok"
    assert abs(found.value - TRUTH.best(*LOSSES[name])[0]) < 4 * found.error < 0.3


def test_the_closed_form_serves_a_jump():
    theta = stats.invgamma(10, scale=(TEN**2).sum())
    best = optimize.brentq(lambda e: 3 * theta.pdf(e - 0.1) - theta.pdf(e + 0.1), 0.8, 2.5)
    found = wj.posterior(plain(TEN), wj.Reference(), wj.ClosedForm(), known_shape=2.0).estimate(
        wj.Theta(), as_loss(LOSSES["uneven 0-1"][0])
    )
    assert (found.status, found.value) == ("ok", approx(best, rel=1e-5))


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("method", [wj.Lindley(), wj.Laplace()], ids=repr)
def test_an_expansion_refuses_or_marks_what_it_cannot_see(method, name):
    try:
        assert posterior(method).estimate(wj.Shape(), as_loss(LOSSES[name][0])).status != "ok"
    except wj.InputError as error:
        assert "Quadrature()" in str(error)


def random_loss(seed):
    rng = np.random.default_rng(seed)
    (corner, jump, well), sizes = rng.uniform(-0.6, 0.6, 3).tolist(), rng.uniform(0.1, 1.5, 4)
    a, b, c, e = (sizes * [0.5, *rng.permutation([1, 1, rng.integers(2)])]).tolist()

    def loss(d, xp):
        return a * d**2 + b * xp.maximum(d - corner, 0) + c * (d > jump) - e * xp.exp(-20 * (d - well) ** 2)

    return loss, [corner, jump]


def test_a_loss_of_random_parts_is_right_or_marked():
    right = 0
    for seed in range(8):
        loss, breaks = random_loss(seed)
        found = posterior(wj.Quadrature()).estimate(wj.Shape(), as_loss(loss))
        if found.status == "ok":
            assert found.value == approx(TRUTH.best(loss, breaks)[0], rel=1e-4), seed
            right += 1
    assert right >= 7


def test_a_study_gives_each_sample_its_own_minimum():
    design, key, (loss, breaks) = wj.Design(15, 1.2, 1.5), jax.random.key(5), LOSSES["squared with a penalty"]
    rule = wj.Estimator(wj.Quadrature(), wj.Reference(), as_loss(loss))
    found = wj.simulate(rule, design, wj.Shape(), key=key, replications=3)
    expected = [ShapeMarginal(wj.draw(design, key, i).time).best(loss, breaks)[0] for i in range(3)]
    np.testing.assert_allclose(found.value, expected, rtol=1e-4)


def least(loss, breaks):
    """The minimum of a loss of (estimate, truth), by a fine scan. `breaks` gives those in the truth."""

    def risk(estimate):
        return TRUTH.mean(lambda k: loss(estimate, k, np), breaks(estimate))

    low, high = 0.2, 3.0
    for _ in range(4):
        scan = np.linspace(low, high, 141)
        best = np.argmin([risk(estimate) for estimate in scan])
        low, high = scan[best - 1], scan[best + 1]
    return scan[best], risk(scan[best])


HIDDEN = {
    "a jump in the estimate": (lambda e, k, xp: (e - k) ** 2 + 100 * (e > 1.1), lambda e: []),
    "a corner in the estimate": (lambda e, k, xp: (e - k) ** 2 + xp.maximum(e - 1.1, 0), lambda e: []),
    "a window by abs": (
        lambda e, k, xp: (e - k) ** 2 * (1 + 30 * (abs(k - 1.9) < 0.01)),
        lambda e: [1.89, 1.91],
    ),
    "a window by a square": (
        lambda e, k, xp: (e - k) ** 2 + 9.0 * ((e - k + 0.3) ** 2 > 1e-4),
        lambda e: [e + 0.29, e + 0.31],
    ),
    "the sign bit": (lambda e, k, xp: (e - k) ** 2 + 0.5 * xp.signbit(k - e), lambda e: [e]),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_a_break_that_is_easy_to_miss(name):
    def loss(estimate, truth):
        return HIDDEN[name][0](estimate, truth, jnp)

    found, (best, risk) = posterior(wj.Quadrature()).estimate(wj.Shape(), loss), least(*HIDDEN[name])
    assert (found.status, found.value, found.risk) == ("ok", approx(best, rel=1e-5), approx(risk, rel=1e-4))
    try:
        assert posterior(wj.Lindley()).estimate(wj.Shape(), loss).status != "ok"
    except wj.InputError as error:
        assert "Quadrature()" in str(error)


def test_an_estimate_on_a_corner_moves_with_the_corner():
    def estimate(corner):
        exact = wj.posterior(plain(TEN), wj.Reference(), wj.ClosedForm(), known_shape=2.0)
        return exact.estimate(wj.Scale(), lambda e, g: (e - g) ** 2 + 9 * jnp.maximum(e - corner, 0)).value

    assert jax.value_and_grad(estimate)(1.0) == (approx(1.0), approx(1.0))


def test_traced_constants_hide_no_jump():
    def risk(loss):
        rule, design = wj.Estimator(wj.MLE()), wj.Design(20, 1.2, 1.5)
        return wj.risk(rule, design, wj.Shape(), loss, key=jax.random.key(0), replications=20)

    with pytest.raises(wj.InputError, match="jumps"):
        jax.grad(lambda costs: risk(lambda e, g: jnp.where(e > g + 0.2, *costs)))((1.0, 0.0))
    with pytest.raises(wj.InputError, match="jumps"):
        jax.grad(lambda c: risk(lambda e, g: jnp.minimum(abs(e / g - 1), 0.5) > c))(0.2)
