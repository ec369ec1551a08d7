"""Every method against every kind of prior, loss and data: a good answer or a clear refusal."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from samples import TEN, gammas, general, plain
from scipy import optimize
from truth import DensePosterior

import weibull_jax as wj

pytestmark = pytest.mark.slow

INF = np.inf
RUNNING = np.where(np.arange(10) % 4 == 3, INF, TEN)
DATA = {
    "complete": general(TEN, TEN, 6),
    "right-censored": general(TEN, RUNNING, 8),
    "intervals": general([0, 0.5, 1, 2, 3], [0.5, 1, 2, 3, INF], [12, 16, 25, 10, 5]),
    "late entry": general(TEN, RUNNING, 8, np.where(np.arange(10) % 2, TEN / 3, 0)),
}


def own_prior(shape, scale):
    return -0.5 * jnp.log(shape) ** 2 - jnp.log(shape) - scale


def own_loss(estimate, truth):
    return jnp.log(jnp.cosh(estimate - truth))


PRIORS = {  # each with its log density in (shape, scale), given the log scale
    "improper": (wj.Jeffreys(), lambda k, s: -s),
    "proper": (gammas(2, 1, 3, 2), lambda k, s: np.log(k) - k + 2 * s - 2 * np.exp(s)),
    "user's": (own_prior, lambda k, s: -0.5 * np.log(k) ** 2 - np.log(k) - np.exp(s)),
}
LOSSES = {"moments": wj.SquaredError(), "user's": own_loss, "kink": wj.AbsoluteError()}
# The error allowed, in posterior standard deviations.
METHODS = {wj.Lindley(): 0.02, wj.Laplace(): 0.02, wj.Quadrature(): 1e-5, wj.Gibbs(draws=40_000): 0.02}


@cache
def exact(data, prior):
    dense = DensePosterior(DATA[data], PRIORS[prior][1], (-1, 1.3), (-0.8, 2.2), size=401)
    scale = np.exp(dense.log_scale)
    mean = dense.mean(scale)
    own = optimize.brentq(lambda e: dense.mean(np.tanh(e - scale)), 0.5, 4)
    return {"moments": mean, "user's": own, "kink": np.exp(dense.quantile(1, 0.5))}, dense.mean(
        (scale - mean) ** 2
    ) ** 0.5


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_contract(method, prior):
    served = [name for name in LOSSES if name != "kink" or not method.is_expansion]

    @jax.jit
    def estimates(data):
        posterior = wj.posterior(data, PRIORS[prior][0], method, key=jax.random.key(1))
        if method.is_expansion:
            with pytest.raises(wj.InputError, match="kink"):
                posterior.estimate(wj.Scale(), LOSSES["kink"])
        return {name: posterior.estimate(wj.Scale(), LOSSES[name]) for name in served}

    for data in DATA:
        expected, deviation = exact(data, prior)
        for loss, estimate in estimates(DATA[data]).items():
            assert estimate.status == "ok", (data, loss)
            assert abs(estimate.value - expected[loss]) < METHODS[method] * deviation, (data, loss)
    if prior == "improper":
        for estimate in estimates(general([1, 2], [INF, INF])).values():
            assert estimate.status in ("improper", "no-maximum")
            assert np.isnan(estimate.value)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_the_mle_would_break_the_contract(method, prior):
    misses = [
        abs(wj.mle(DATA[data]).scale - exact(data, prior)[0]["moments"]) / exact(data, prior)[1]
        for data in DATA
    ]
    assert max(misses) > 2 * METHODS[method], misses


def printed_weibull(t, shape, scale):
    return -((t / scale) ** shape)


def five_rates(t, a, b, c, d, e):
    """The hazard is constant between the edges, so the posterior of each rate is a gamma."""
    return -sum(
        rate * (jnp.clip(t, low, high) - low)
        for rate, low, high in zip((a, b, c, d, e), EDGES, EDGES[1:], strict=False)
    )


def exact_rate(data):
    time = np.asarray(data.time)
    failures, exposure = (
        ((time > EDGES[1]) & (time < EDGES[2])).sum(),
        (np.clip(time, *EDGES[1:3]) - EDGES[1]).sum(),
    )
    return (failures + 2) / (exposure + 1), (failures + 2) ** 0.5 / (exposure + 1)


def exact_scale(data):
    dense = DensePosterior(data, PRIORS["proper"][1], (-1, 1.3), (-0.8, 1.2), size=301)
    mean = dense.mean(scale := np.exp(dense.log_scale))
    return mean, dense.mean((scale - mean) ** 2) ** 0.5


EDGES = (0, 0.22, 0.51, 0.92, 1.6, INF)
GENERAL = {  # the truth, a prior, the parameter to estimate, and its exact posterior mean and sd
    printed_weibull: ({"shape": 1.4, "scale": 1.0}, PRIORS["proper"][0], "scale", exact_scale),
    five_rates: (
        dict.fromkeys("abcde", 1.0),
        wj.Independent(**dict.fromkeys("abcde", wj.Gamma(2, 1))),
        "b",
        exact_rate,
    ),
}


@pytest.mark.parametrize("family", GENERAL, ids=lambda family: family.__name__)
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_any_family_alone_in_a_batch_and_under_jit(method, family):
    truth, prior, name, exact_of = GENERAL[family]
    design, target = wj.Design(125, family=family, parameters=truth), wj.Parameter(name)
    data = wj.draw(design, jax.random.key(3))
    expected, deviation = exact_of(data)

    def estimate(data):
        return wj.posterior(data, prior, method, family=family, key=jax.random.key(1)).estimate(target)

    batch = wj.simulate(wj.Estimator(method, prior), design, target, key=jax.random.key(3), replications=2)
    found = [estimate(data), jax.tree.map(lambda part: part[0], batch), jax.jit(estimate)(data)]
    allowed = max(METHODS[method], 0.01 * (len(truth) > 3))
    assert [each.status for each in found] == ["ok"] * 3
    assert [float(each.value) for each in found] == pytest.approx([expected] * 3, abs=allowed * deviation)


@pytest.mark.parametrize(
    ("data", "prior", "shape", "words"),
    [
        (plain(TEN), wj.Jeffreys(), None, "known shape"),
        (plain(TEN), PRIORS["proper"][0], 2.0, "InverseGamma"),
        (plain(TEN), own_prior, 2.0, "InverseGamma"),
        (DATA["intervals"], wj.Jeffreys(), 2.0, "interval"),
    ],
)
def test_the_closed_form_refuses_what_it_cannot_serve(data, prior, shape, words):
    with pytest.raises(wj.InputError, match=words):
        wj.posterior(data, prior, wj.ClosedForm(), known_shape=shape)
