"""A fit's gradient in the observed times and the prior, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import weibull_jax as wj

TIMES = np.array([0.31, 0.52, 0.66, 0.83, 0.97, 1.12, 1.41, 1.58, 1.9, 2.3])
EVENT = np.array([1, 1, 0, 1, 1, 1, 0, 1, 1, 0])
B10 = wj.Quantile(0.1)


def late_entry(x):
    return wj.Lifetimes(x[2:], event=EVENT, entry=np.arange(10) % 2 * 0.3 * x[2:])


def intervals(x):
    return wj.Lifetimes.from_intervals(x[2:] * (np.arange(10) > 0), 1.3 * x[2:] + np.where(EVENT, 0, np.inf))


def posterior(x, method):
    prior = wj.Independent(theta=wj.InverseGamma(x[0], x[1]))
    return wj.posterior(wj.Lifetimes(x[2:], event=EVENT), prior, method, known_shape=1.5)


def heavy_tailed(x):
    return wj.posterior(wj.Lifetimes(x[2:], event=EVENT), wj.Reference())


FITS = {
    "mle-late-entry": lambda x: wj.mle(late_entry(x)).scale,
    "mle-intervals": lambda x: wj.mle(intervals(x), known_shape=1.5).scale,
    "likelihood-ratio-bound": lambda x: wj.mle(wj.Lifetimes(x[2:], event=EVENT)).interval(B10).upper,
    "quadrature-overflowing-tail": lambda x: heavy_tailed(x).estimate(wj.Scale(), wj.Linex(x[0] / 3)).value,
    "closed-form": lambda x: posterior(x, wj.ClosedForm()).estimate(wj.Scale()).value,
    "lindley": lambda x: posterior(x, wj.Lindley()).estimate(wj.Scale(), wj.Linex(0.5)).value,
    "laplace": lambda x: posterior(x, wj.Laplace()).estimate(wj.Scale()).value,
    "quadrature-median": lambda x: (
        posterior(x, wj.Quadrature()).estimate(wj.Scale(), wj.AbsoluteError()).value
    ),
}


def test_a_loss_that_overflows_in_the_tail_is_still_minimised():
    """log cosh overflows for the largest B10; written stably it does not, and must give the same estimate."""
    post = heavy_tailed(np.append([3.0, 2.0], TIMES))
    plain = jax.jit(lambda post: post.estimate(B10, lambda e, t: jnp.log(jnp.cosh(3 * (e - t)))))(post)
    stable = post.estimate(B10, lambda e, t: jnp.logaddexp(3 * (e - t), 3 * (t - e)))
    assert float(plain.value) == pytest.approx(float(stable.value), rel=1e-3)


@pytest.mark.parametrize("name", FITS)
def test_gradient_matches_finite_differences(name):
    both, x = jax.jit(jax.value_and_grad(FITS[name])), np.append([3.0, 2.0], TIMES)
    differences = [(both(x + step)[0] - both(x - step)[0]) / 2e-4 for step in 1e-4 * np.eye(x.size)]
    assert np.abs(differences).max() > 0.01
    np.testing.assert_allclose(both(x)[1], differences, atol=1e-6)


def test_the_second_derivative_of_a_likelihood_ratio_bound_is_refused():
    def bound(t):
        return wj.mle(wj.Lifetimes(jnp.asarray(TIMES).at[0].set(t), event=EVENT)).interval(B10).upper

    with pytest.raises(wj.InputError, match="no second"):
        jax.make_jaxpr(jax.grad(jax.grad(bound)))(0.31)
