import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import weibull_jax as wj

KEY = jax.random.key(0)
KEYS = jax.random.split(KEY, 30)
KNOWN_MLE = wj.Estimator(wj.MLE(), known_shape=True)
PLAIN = wj.Design(n=10, shape=1.2, scale=1.5)


def risk_of(rule, design, key=KEY, loss=None, replications=4000, **options):
    loss = loss or wj.SquaredError()
    return wj.risk(rule, design, wj.Theta(), loss, key=key, replications=replications, **options)


def over_keys(f, x):
    compiled = jax.jit(f)
    return np.array([compiled(np.asarray(x), key) for key in KEYS])


def assert_unbiased(runs, exact):
    """Within four standard errors, which are small enough to tell."""
    error = runs.std(0, ddof=1) / math.sqrt(len(runs))
    assert np.all(np.abs(runs.mean(0) - exact) <= 4 * error)
    assert np.all(error < 0.05 * np.abs(exact))


def with_gradient(f):
    return lambda x, *key: jnp.append(*jax.value_and_grad(f)(x, *key))


def test_complete_sample_matches_the_exact_risk_and_gradient():
    def simulated(x, key):
        rule = wj.Estimator(wj.ClosedForm(), wj.ExtendedJeffreys(x[0]), known_shape=True)
        return risk_of(rule, wj.Design(n=10, shape=x[1], scale=x[2]), key)

    def exact(x):
        k = 10 + 2 * x[0] - 2
        return x[2] ** (2 * x[1]) * (10 + (10 - k) ** 2) / k**2

    x = np.array([0.7, 1.2, 1.5])
    assert_unbiased(over_keys(with_gradient(simulated), x), jax.jit(with_gradient(exact))(x))


def type_one_risk(x, n=6):
    """The MSE of total time on test over failures, given a failure, for exponential lifetimes."""
    time, theta = x
    late, r = jnp.exp(-time / theta), np.arange(1, n + 1)
    mean = theta - time * late / (1 - late)
    variance = theta**2 - time**2 * late / (1 - late) ** 2
    chances = np.array([math.comb(n, k) for k in r]) * (1 - late) ** r * late ** (n - r)
    return chances @ (variance / r + (mean + (n - r) * time / r - theta) ** 2) / chances.sum()


def test_type_one_matches_exact_first_and_second_derivatives_though_replications_fail():
    def simulated(x, key):
        design = wj.Design(n=6, shape=1.0, scale=x[1], censoring=wj.TypeI(time=x[0]))
        return risk_of(KNOWN_MLE, design, key, replications=30_000)

    def derivatives(f):
        return lambda x, *key: jnp.append(jax.grad(f)(x, *key), jax.hessian(f)(x, *key))

    x = np.array([0.25, 1.0])  # no unit fails in 22% of the samples
    assert_unbiased(over_keys(derivatives(simulated), x), jax.jit(derivatives(type_one_risk))(x))


@pytest.mark.parametrize(
    "plan",
    [
        lambda t: wj.HybridTypeI(time=t, failures=7),
        lambda t: wj.HybridTypeII(time=t, failures=4),
        lambda t: wj.RandomCensoring(fraction=0.4 * t),
        lambda t: wj.Inspections(times=[0.3 * t, t]),
    ],
    ids=["hybrid-I", "hybrid-II", "random", "inspections"],
)
def test_gradient_in_the_plan_matches_finite_differences(plan):
    def simulated(t, key):
        design = wj.Design(n=10, shape=1.2, scale=1.0, censoring=plan(t))
        return wj.risk(KNOWN_MLE, design, wj.Survival(0.5), wj.SquaredError(), key=key, replications=4000)

    both = jax.jit(jax.value_and_grad(simulated))
    slopes = np.array([both(0.8, key)[1] for key in KEYS])
    differences = np.array([both(0.88, key)[0] - both(0.72, key)[0] for key in KEYS]) / 0.16
    error = (slopes - differences).std(ddof=1) / math.sqrt(len(KEYS))
    assert abs(slopes.mean() - differences.mean()) < 4 * error < 0.35 * abs(slopes.mean())


def test_value_and_details_are_those_of_the_replications():
    design = wj.Design(n=4, shape=1.2, scale=1.5, censoring=wj.TypeI(time=0.6))
    value, details = risk_of(KNOWN_MLE, design, replications=1001, has_aux=True)
    estimates = np.asarray(wj.simulate(KNOWN_MLE, design, wj.Theta(), key=KEY, replications=1001).value)
    losses = (estimates[np.isfinite(estimates)] - design.theta) ** 2
    assert (details.used, details.failed) == (losses.size, 1001 - losses.size)
    assert details.failed > 100
    np.testing.assert_allclose(
        [value, details.mcse, details.largest_share],
        [losses.mean(), losses.std(ddof=1) / math.sqrt(losses.size), losses.max() / losses.sum()],
        rtol=1e-10,
    )


def test_a_function_may_close_over_a_batched_and_differentiated_number():
    def simulated(weight):
        return risk_of(KNOWN_MLE, PLAIN, loss=lambda estimate, truth: weight**2 * (estimate - truth) ** 2)

    weights = np.array([1.0, 3.0])
    values, slopes = jax.vmap(jax.value_and_grad(simulated))(weights)
    np.testing.assert_allclose(slopes, 2 * values / weights, rtol=1e-12)
    np.testing.assert_allclose(values, weights**2 * PLAIN.theta**2 / 10, rtol=0.1)


def test_bayes_risk_and_its_gradient_match_the_mean_posterior_variance():
    def simulated(x, key):
        prior = wj.Independent(theta=wj.InverseGamma(x[0], x[1]))
        rule = wj.Estimator(wj.ClosedForm(), prior, known_shape=True)
        return wj.bayes_risk(
            rule, PLAIN, wj.Theta(), wj.SquaredError(), truths=prior, key=key, replications=2000
        )

    def exact(x):
        return x[1] ** 2 / ((x[0] - 1) * (x[0] - 2) * (x[0] + 10 - 1))

    x = np.array([9.0, 6.0])
    assert_unbiased(over_keys(with_gradient(simulated), x), jax.jit(with_gradient(exact))(x))


@pytest.mark.parametrize(
    ("scale", "mean_log"),
    [
        (wj.LogNormal(0.7, 0.5), 0.7),
        (wj.Uniform(1.0, 3.0), 1.5 * math.log(3) - 1),
        (wj.GumbelII(2.0), math.log(2) + np.euler_gamma),
    ],
    ids=repr,
)
def test_truths_are_drawn_from_their_prior(scale, mean_log):
    truths = wj.Independent(shape=wj.Uniform(1.0, 2.0), scale=scale)
    value, details = wj.bayes_risk(
        KNOWN_MLE,
        PLAIN,
        wj.Theta(),
        lambda _, truth: jnp.log(truth),
        truths=truths,
        key=KEY,
        replications=20_000,
        has_aux=True,
    )
    assert abs(value - 1.5 * mean_log) < 4 * details.mcse


def test_worst_risk_is_the_greatest_and_its_details_keep_the_order():
    designs = [wj.Design(n=n, shape=1.0, scale=scale) for n, scale in [(10, 1.0), (5, 3.0), (10, 2.0)]]
    worst, details = wj.worst_risk(
        KNOWN_MLE, designs, wj.Theta(), wj.SquaredError(), key=KEY, replications=4000, has_aux=True
    )
    assert abs(worst - 9 / 5) < 4 * details.mcse[1]
    assert details.mcse[2] == pytest.approx(4 * details.mcse[0])


@pytest.mark.parametrize(
    "simulated",
    [
        lambda n: risk_of(KNOWN_MLE, wj.Design(n=n, shape=1.0, scale=1.0)),
        lambda r: risk_of(KNOWN_MLE, wj.Design(n=10, shape=1.0, scale=1.0, censoring=wj.TypeII(failures=r))),
        lambda count: risk_of(KNOWN_MLE, PLAIN, replications=count),
    ],
    ids=["n", "failures", "replications"],
)
def test_a_whole_number_has_no_gradient(simulated):
    with pytest.raises(wj.InputError, match="whole number"):
        jax.grad(simulated)(5.0)


def test_gibbs_refuses_a_gradient():
    def simulated(c):
        return risk_of(wj.Estimator(wj.Gibbs(), wj.ExtendedJeffreys(c), known_shape=True), PLAIN)

    with pytest.raises(wj.InputError, match="Gibbs.* cannot be differentiated"):
        jax.eval_shape(jax.grad(simulated), 0.5)


@pytest.mark.parametrize(
    ("derivative", "loss", "message"),
    [
        (jax.grad, lambda estimate, truth: jnp.abs(estimate - truth) > 0.2, "the loss jumps"),
        (jax.hessian, wj.AbsoluteError(), "has a kink"),
    ],
)
def test_a_derivative_that_the_loss_would_bias_is_refused(derivative, loss, message):
    def simulated(scale):
        return risk_of(KNOWN_MLE, wj.Design(n=10, shape=1.2, scale=scale), loss=loss)

    with pytest.raises(wj.InputError, match=message):
        jax.eval_shape(derivative(simulated), 1.5)


@pytest.mark.parametrize(("name", "target"), [("rate", wj.Rate()), ("theta", wj.Theta())])
def test_a_design_keeps_the_size_that_it_was_given_while_its_shape_is_drawn(name, target):
    def mean_truth(size):
        design, truths = wj.Design(20, 1.5, **{name: size}), wj.Independent(shape=wj.Uniform(1, 3))
        options = {"truths": truths, "key": jax.random.key(0), "replications": 20}
        return wj.bayes_risk(wj.Estimator(wj.MLE()), design, target, lambda _, truth: truth, **options)

    np.testing.assert_allclose(jax.value_and_grad(mean_truth)(3.0), [3.0, 1.0], rtol=1e-12)
