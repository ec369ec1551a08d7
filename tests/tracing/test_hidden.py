"""Whatever wraps a user's function, its answer is right or marked, and is no other function's."""

from contextlib import ExitStack

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.special import exp1
from scipy import integrate, optimize
from truth import approx

import weibull_jax as wj
from weibull_jax.model.roughness import roughness
from weibull_jax.tracing.user_function import UserFunction

TIMES = np.array([12.0, 25, 31, 44, 58])
ANNOUNCED = ("jax_custom_jvp3", "jax_custom_vjp3", "jax_remat3")


@pytest.fixture(params=["as it is", "as announced"])
def either_jax(request):
    with ExitStack() as stack:
        if request.param == "as announced":
            if not all(hasattr(jax.config, flag) for flag in ANNOUNCED):
                pytest.skip("this JAX lacks the flags")
            for flag in ANNOUNCED:
                stack.callback(jax.config.update, flag, getattr(jax.config, flag))
                jax.config.update(flag, True)
        yield


def penalty(d):
    return d**2 + 0.5 * (d > 0)


def looped(f, steps):
    return lambda d: lax.fori_loop(0, steps, lambda _, total: total + f(d) / steps, 0.0)


def in_while(f):
    return lambda d: lax.while_loop(lambda s: s[0] < 1, lambda s: (s[0] + 1, f(d)), (0, 0.0))[1]


def with_rule(f, slope):
    ruled = jax.custom_jvp(lambda d: f(d))
    ruled.defjvp(lambda primals, tangents: (ruled(*primals), slope(*primals) * tangents[0]))
    return ruled


def on_host(f):
    return with_rule(lambda d: jax.pure_callback(f, d, d, vmap_method="broadcast_all"), lambda d: 2 * d)


FOLLOWED = {
    "checkpoint": jax.checkpoint,
    "map": lambda f: lambda d: lax.map(f, d * jnp.ones(3)).mean(),
    "scan": lambda f: lambda d: lax.scan(lambda s, w: (s + w * f(d), s), 0.0, np.array([0.3, 0.7]))[0],
    "loop": lambda f: looped(f, 40),
    "branch": lambda f: lambda d: lax.cond(d < 1e9, jax.checkpoint(f), f, d),
    "rule": lambda f: with_rule(f, lambda d: 2 * d),
}
HIDDEN = {"while": in_while, "long loop": lambda f: looped(f, 1000), "callback": on_host}


def probed(f):
    return roughness(UserFunction.of(lambda shape: f(shape - 2), ("shape",)))


@pytest.mark.parametrize("name", FOLLOWED | HIDDEN)
def test_no_wrapping_makes_a_jump_smooth(name, either_jax):
    found = probed((FOLLOWED | HIDDEN)[name](penalty))
    assert (found.jump, found.hidden) == (True, name in HIDDEN)


@pytest.mark.parametrize("smooth", [in_while(jnp.square), looped(jnp.square, 1000), exp1])
def test_a_loop_that_compares_no_real_number_or_that_jax_vouches_for_is_smooth(smooth, either_jax):
    assert not probed(smooth).is_rough


def estimate(f, method=None):
    posterior = wj.posterior(wj.Lifetimes(TIMES), wj.Reference(), method or wj.Quadrature())
    return posterior.estimate(wj.Shape(), lambda estimate, truth: f(estimate - truth))


def best_under_penalty():
    """The expected loss has slope 2 (estimate - mean) + 0.5 density(estimate), and this is its zero."""

    def kernel(k):
        return k**3 * np.prod(TIMES / 58) ** k / ((TIMES / 58) ** k).sum() ** 5

    total, first = (integrate.quad(lambda k, i=i: k**i * kernel(k), 0, 60)[0] for i in (0, 1))
    return optimize.brentq(lambda k: 2 * (k * total - first) + 0.5 * kernel(k), 1, 3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["map", "while"])
def test_a_wrapped_loss_is_right_or_marked(name):
    loss = (FOLLOWED | HIDDEN)[name](penalty)
    found, best = estimate(loss), best_under_penalty()
    assert (found.status, found.value) == ("unreliable" if name in HIDDEN else "ok", approx(best, rel=1e-5))


@pytest.mark.slow
def test_a_target_with_a_hidden_jump_is_marked_and_has_no_gradient():
    def wears_out(shape):
        return in_while(lambda k: 1.0 * (k > 1))(shape)

    def risk(shape):
        rule, design = wj.Estimator(wj.MLE()), wj.Design(20, shape, 1.5)
        return wj.risk(rule, design, wears_out, wj.SquaredError(), key=jax.random.key(0), replications=9)

    for method in (wj.Quadrature(), wj.Lindley()):
        assert (
            wj.posterior(wj.Lifetimes(TIMES), wj.Reference(), method).estimate(wears_out).status
            == "unreliable"
        )
    with pytest.raises(wj.InputError, match="may jump within a while_loop"):
        jax.eval_shape(jax.grad(risk), 1.2)


def test_relu_has_a_corner(either_jax):
    found = wj.Loss(lambda estimate, truth: jax.nn.relu(estimate - truth) + (estimate - truth) ** 2).roughness
    assert (found.jump, found.kink_at_truth, found.hidden) == (False, True, False)


def backward_only(factor):
    square = jax.custom_vjp(lambda d: d**2)
    square.defvjp(lambda d: (d**2, d), lambda d, cotangent: (factor * d * cotangent,))
    return square


@pytest.mark.parametrize(
    "make",
    [
        lambda c: with_rule(jnp.square, lambda d: c * d),
        lambda c: with_rule(jnp.square, with_rule(lambda d: 2 * d, lambda _: c)),
        lambda c: jax.checkpoint(lambda d: (d * np.array([1.0, c])).sum()),
        backward_only,
    ],
    ids=["first derivative", "second derivative", "constant", "backward"],
)
def test_functions_share_a_program_only_if_their_rules_agree(make, either_jax):
    first, same, other = (UserFunction.of(make(c), 1).frozen().code for c in (2.0, 2.0, 3.0))
    assert first == same != other and first.is_storable


def test_a_callback_shares_no_program_even_with_itself():
    function = UserFunction.of(on_host(np.square), 1)
    assert function.frozen().code != function.frozen().code
    assert not function.frozen().code.is_storable


def test_a_loss_with_only_a_backward_rule_is_refused_in_one_line(either_jax):
    with pytest.raises(
        wj.InputError, match=r"^the function lambda uses jax.custom_vjp.*custom_jvp instead.$"
    ):
        estimate(backward_only(2.0), wj.Lindley())


@pytest.mark.parametrize("name", [*FOLLOWED, "long loop", "remainder"])
def test_a_step_in_an_estimator_warns_wherever_it_is(name, either_jax):
    step = (FOLLOWED | HIDDEN)[name](penalty) if name != "remainder" else lambda d: d % 1

    def risk(c):
        rule, design = wj.Estimator(lambda data: step(c * data.time[0])), wj.Design(4, 1.0, 1.0)
        return wj.risk(rule, design, wj.Scale(), wj.SquaredError(), key=jax.random.key(0), replications=8)

    with pytest.warns(UserWarning, match="compares numbers that move"):
        jax.eval_shape(jax.grad(risk), 1.0)
