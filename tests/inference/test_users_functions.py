"""A user's function means what it computes now. Awkward ones are served, marked or named."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gamma, gammaincc
from samples import TEN, plain
from scipy import special
from truth import DensePosterior, ShapeMarginal, approx

import weibull_jax as wj
from weibull_jax.runtime import stages

A = 1.0
KEY, DESIGN = jax.random.key(0), wj.Design(20, 1.2, 1.5)


def linex(estimate, truth):
    return jnp.exp(A * (estimate - truth)) - A * (estimate - truth) - 1


def study(loss):
    return wj.Study(
        grid={"n": 20, "shape": 1.2, "scale": 1.5},
        estimators=wj.Estimator(wj.Lindley(), wj.Reference(), loss),
        targets="Shape",
        measures="mean",
        replications=50,
    )


USES = {
    "posterior": lambda loss: (
        wj.posterior(plain(TEN), wj.Reference(), wj.Lindley()).estimate(wj.Shape(), loss).value
    ),
    "fit": lambda loss: wj.fit(TEN, method="Lindley", loss=loss, target="Shape").frame.estimate[0],
    "study": lambda loss: study(loss).run().frame.value[0],
    "risk": lambda loss: wj.risk(
        wj.Estimator(wj.Lindley(), wj.Reference(), loss),
        DESIGN,
        wj.Shape(),
        wj.SquaredError(),
        key=KEY,
        replications=50,
    ),
}


@pytest.mark.parametrize("use", USES)
def test_a_changed_global_is_seen(use, monkeypatch):
    for a in (-2.0, 2.0):
        monkeypatch.setitem(globals(), "A", a)
        assert USES[use](linex) == approx(USES[use](wj.Linex(a)), rel=1e-8)


def test_an_array_changed_in_place_is_seen_and_an_unchanged_one_compiles_nothing():
    weights, posterior = np.array([1.0, 0.0]), wj.posterior(plain(TEN), wj.Reference(), wj.Lindley())

    def mixed(shape, scale):
        return jnp.stack([shape, scale]) @ weights

    assert posterior.estimate(mixed).value == approx(posterior.estimate(wj.Shape()).value, rel=1e-12)
    weights[:] = 0.0, 1.0
    assert posterior.estimate(mixed).value == approx(posterior.estimate(wj.Scale()).value, rel=1e-12)
    programs = stages._program.cache_info().misses
    posterior.estimate(mixed)
    assert stages._program.cache_info().misses == programs


def test_a_stored_run_is_not_resumed_after_a_global_changed(tmp_path, monkeypatch):
    study(linex).run(tmp_path)
    monkeypatch.setitem(globals(), "A", 2.0)
    with pytest.raises(wj.InputError, match="different study"):
        study(linex).run(tmp_path)


def wears_out(shape):
    return shape > 1


@pytest.mark.parametrize("method", [wj.Lindley(), wj.Laplace(), wj.Quadrature(), wj.Gibbs()], ids=repr)
def test_an_indicator_gives_the_probability_or_points_to_cdf(method):
    found = wj.posterior(plain(TEN), wj.Reference(), method, key=KEY).estimate(wears_out)
    if not method.is_expansion:
        assert (
            abs(found.value - (1 - ShapeMarginal(TEN).cdf(1.0)))
            < (4 if found.status == "ok" else 1) * found.error
        )
    assert found.status == "ok" if isinstance(method, wj.Gibbs) else "cdf" in found.message


@pytest.mark.parametrize("route", [partial(wj.risk, loss=wj.SquaredError()), wj.simulate])
def test_the_gradient_of_a_jumping_target_is_refused(route):
    def value(shape):
        design = wj.Design(20, shape, 1.5)
        return route(wj.Estimator(wj.MLE()), design, wears_out, key=KEY, replications=20).value.mean()

    with pytest.raises(wj.InputError, match="sigmoid"):
        jax.grad(value)(1.2)


def residual_life(shape, scale):
    return scale * gamma(1 + 1 / shape) * gammaincc(1 / shape, scale**-shape) * jnp.exp(scale**-shape)


@pytest.mark.parametrize("method", [wj.Lindley(), wj.Laplace()], ids=repr)
def test_a_derivative_that_jax_lacks_is_named(method):
    with pytest.raises(wj.InputError, match="derivative of residual_life.*Quadrature"):
        wj.posterior(plain(TEN), wj.Reference(), method).estimate(residual_life)


def test_quadrature_serves_that_target():
    data = plain(TEN, 1, 5)
    dense = DensePosterior(data, lambda k, s: -np.log(k) - s, (-0.6, 1.3), (-0.8, 1.5), size=201)
    k, scale = dense.shape, np.exp(dense.log_scale)
    values = scale * special.gamma(1 + 1 / k) * special.gammaincc(1 / k, scale**-k) * np.exp(scale**-k)
    assert wj.posterior(data, wj.Reference()).estimate(residual_life).value == approx(dense.mean(values))


def test_a_vector_target_is_refused_by_name():
    def both(shape, scale):
        return jnp.array([shape, scale])

    with pytest.raises(wj.InputError, match="both must return one number"):
        wj.posterior(plain(TEN), wj.Reference(), wj.Lindley()).estimate(both)


def test_gibbs_is_never_ok_in_one_of_two_modes():
    def two_peaks(shape, scale):
        peaks = -0.5 * ((shape - jnp.array([0.8, 2.2])) / 0.03) ** 2
        return jax.nn.logsumexp(peaks) - jnp.log(scale)

    shapes = np.linspace(0.5, 2.5, 4001)
    prior = sum(np.exp(-0.5 * ((shapes - peak) / 0.03) ** 2) for peak in (0.8, 2.2))
    times = np.asarray(TEN)
    weights = prior * shapes**9 * np.prod(times) ** shapes / (times ** shapes[:, None]).sum(1) ** 10
    mean, in_one_mode = (weights * shapes).sum() / weights.sum(), 0
    for seed in range(40):
        posterior = wj.posterior(plain(TEN), two_peaks, wj.Gibbs(), key=jax.random.key(seed))
        found = posterior.estimate(wj.Shape())
        assert found.status == "unreliable" or abs(found.value - mean) < 5 * found.error
        in_one_mode += np.ptp(posterior.draws["shape"]) < 0.5
    assert in_one_mode > 0


def test_a_change_within_a_branch_or_a_jitted_helper_is_seen():
    costs = {}

    def over(d):
        return costs["over"] * d

    def under(d):
        return -d

    helper = jax.jit(lambda d: jnp.where(d > 0, over(d), -d))
    posterior = wj.posterior(plain(TEN), wj.Reference(), wj.Gibbs(), key=KEY)
    for loss in (lambda e, g: jax.lax.cond(e > g, over, under, e - g), lambda e, g: helper(e - g)):
        for costs["over"] in (1.0, 9.0):
            expected = np.quantile(posterior.draws["shape"], 1 / (1 + costs["over"]))
            assert posterior.estimate(wj.Shape(), loss).value == approx(expected, rel=5e-3)


@pytest.mark.parametrize("method", [wj.Lindley(), wj.Laplace()], ids=repr)
def test_a_narrow_window_as_a_target_is_marked(method):
    posterior = wj.posterior(plain(TEN), wj.Reference(), method)
    for window in (lambda shape: abs(shape - 1.6) < 0.002, lambda shape: (shape - 1.6) ** 2 < 1e-5):
        assert posterior.estimate(window).status == "unreliable"


def test_cdf_counts_the_mass_at_the_value():
    found = wj.posterior(plain(TEN), wj.Reference()).cdf(lambda shape: jnp.maximum(shape, 1.2), 1.2)
    assert found.status == "unreliable"
    assert abs(found.value - ShapeMarginal(TEN).cdf(1.2)) < found.error < 0.05


@pytest.mark.parametrize(
    "prior",
    [
        lambda shape, scale: -jnp.log(shape) - jnp.log(scale),
        lambda shape, scale: jnp.log(1 / (shape * scale)),
        lambda shape, scale: jnp.log(3 * scale**-1 / jnp.sqrt(shape**2)),
    ],
)
def test_a_power_of_the_scale_holds_where_the_scale_underflows(prior):
    data = wj.Lifetimes([12.0, 25, 31, 44, 58, 61, 61, 61, 61, 61], np.arange(10) < 6)
    found, expected = (wj.posterior(data, each).estimate(wj.Shape()) for each in (prior, wj.Reference()))
    assert found.status == "ok"
    np.testing.assert_allclose(found.value, expected.value, rtol=1e-6)
