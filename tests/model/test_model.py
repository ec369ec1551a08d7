import subprocess
import sys

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import truth
from samples import TEN, general, plain
from scipy import stats

import weibull_jax as wj
from weibull_jax.families.weibull.power_sums import log_likelihood
from weibull_jax.families.weibull.sample import Sample
from weibull_jax.model.observed import Observed
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.constraints import Constraint


def at(data, shape, scale):
    sample = Sample.of(Observed.of(data))
    return log_likelihood(
        sample, WeibullPoint(shape, jnp.log(shape), shape * (sample.log_age - jnp.log(scale)), sample.log_age)
    )


def test_the_likelihood_of_every_kind_of_row_matches_scipy():
    # exact, running, left-censored, interval, then the same with late entry, and a unit seen for no time
    lower, upper = [1, 2, 0, 1, 3, 2.5, 0, 2, 1], [1, np.inf, 0.7, 2, 3, np.inf, 2, 4, np.inf]
    count, entry = np.arange(1, 10), np.array([0, 0, 0, 0, 1, 2, 0.5, 1, 1])
    law = stats.weibull_min(1.7, scale=2.2)
    start = np.maximum(lower, entry)
    terms = np.where(np.equal(lower, upper), law.pdf(start), law.sf(start) - law.sf(upper)) / law.sf(entry)
    data = general(lower, upper, count, entry)
    assert jax.jit(at)(data, 1.7, 2.2) == pytest.approx(count @ np.log(terms), rel=1e-13)
    assert truth.log_likelihood(data, 1.7, np.log(2.2)) == pytest.approx(count @ np.log(terms), rel=1e-13)


def test_third_derivatives_and_derivatives_in_the_times_match_mpmath():
    def exact(shape, first):
        times = [first, *map(mpmath.mpf, TEN[1:])]
        return sum(mpmath.log(shape / t) + shape * mpmath.log(t / 1.5) - (t / 1.5) ** shape for t in times)

    def ours(shape, first):
        return at(wj.Lifetimes(jnp.asarray(TEN).at[0].set(first)), shape, 1.5)

    twice = jax.jacfwd(jax.jacfwd(ours))
    with mpmath.workdps(40):
        for argument, orders in ((0, (3, 0)), (1, (2, 1))):
            expected = float(mpmath.diff(exact, (1.3, 0.2), orders))
            assert jax.jit(jax.grad(twice, argument))(1.3, 0.2) == pytest.approx(expected, rel=1e-11)


def test_targets_match_scipy():
    law = stats.weibull_min(0.7, scale=40.0)
    expected = {
        wj.Shape(): 0.7,
        wj.Scale(): 40.0,
        wj.Theta(): 40.0**0.7,
        wj.Survival(25): law.sf(25),
        wj.Hazard(25): law.pdf(25) / law.sf(25),
        wj.Quantile(0.1): law.ppf(0.1),
        wj.MeanLife(): law.mean(),
    }
    for target, value in expected.items():
        assert target(0.7, 40.0) == pytest.approx(value, rel=1e-13), target


@pytest.mark.parametrize(
    ("ours", "law"),
    [
        (wj.Gamma(2.5, 3.0), stats.gamma(2.5, scale=1 / 3)),
        (wj.InverseGamma(2.5, 3.0), stats.invgamma(2.5, scale=3)),
        (wj.GumbelII(2.0), stats.invweibull(1, scale=2)),
        (wj.LogNormal(0.3, 0.8), stats.lognorm(0.8, scale=np.exp(0.3))),
        (wj.Uniform(1, 4), stats.uniform(1, 3)),
    ],
)
def test_distributions_match_scipy(ours, law):
    assert ours.log_density(np.log(1.7)) == pytest.approx(law.logpdf(1.7) + np.log(1.7), rel=1e-13)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: wj.Lifetimes([1, -2, 3]), "row 2: .*negative"),
        (lambda: wj.Lifetimes([1, 2, 0]), "row 3: .*zero"),
        (lambda: wj.Lifetimes([np.nan, 2]), "row 1: .*missing"),
        (lambda: wj.Lifetimes([1, 2], [1, np.nan]), "row 2: the event is missing"),
        (lambda: wj.Lifetimes([1, 2], [1, 2]), "row 2: the event must be"),
        (lambda: wj.Lifetimes([1, 2], [1]), "event has 1 values"),
        (lambda: wj.Lifetimes([1, 2], entry=[0, 3]), "row 2: the entry"),
        (lambda: wj.Lifetimes.from_intervals([2], [1]), "row 1: the upper bound"),
        (lambda: wj.Lifetimes([]), "empty"),
        (lambda: wj.Survival(0), "positive"),
        (lambda: wj.Uniform(2, 1), "below"),
        (lambda: wj.posterior(plain(TEN), wj.Independent(shape=wj.Gamma(1, 1))), "exactly one"),
        (lambda: wj.mle(plain(TEN)).interval(wj.Shape(), [0.9, 0.95]), "one number"),
        (lambda: wj.draw(wj.Design(2, [1.0, 2.0], 1.0), jax.random.key(0)), "shape must be one number"),
        (lambda: wj.mle(plain(TEN), known_shape=True), "shape itself"),
        (lambda: wj.posterior(plain(TEN), wj.Independent(scale=wj.Gamma(1, 1))), "no prior for the shape"),
        (lambda: wj.posterior(plain(TEN), lambda alpha, beta: 0.0), "call them shape, scale or theta"),
        (lambda: wj.posterior(plain(TEN), wj.Reference), "brackets"),
        (lambda: wj.posterior(plain(TEN), wj.Reference(), wj.Gibbs()), "key="),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(wj.InputError, match=message):
        build()


def test_bad_traced_data_spoil_the_result():
    fit = jax.jit(lambda data: wj.mle(data._with(time=data.time.at[0].set(-1.0))))(plain(TEN))
    assert fit.status == "undefined"
    assert np.isnan(fit.shape)


def test_single_precision_is_never_used_silently():
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="jax_enable_x64"):
        wj.mle(plain(TEN))
    with pytest.raises(TypeError, match="float32"):
        wj.mle(wj.Lifetimes(jnp.asarray(TEN, jnp.float32)))


def test_the_statistics_load_no_heavy_library_and_switch_nothing_on():
    script = (
        "import sys, weibull_jax as wj; assert 'jax' not in sys.modules;"
        "wj.mle, wj.posterior, wj.Gibbs, wj.simulate, wj.risk, wj.Study; import jax;"
        "assert not jax.config.jax_enable_x64 and not {'pandas', 'matplotlib', 'dask'} & set(sys.modules);"
        "[getattr(wj, name) for name in wj.__all__]"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("mu", [-1.0, 0.3, 2.0])
@pytest.mark.parametrize("bounds", [(0.0, 1.0), (0.0, None), (None, 1.0)])
def test_a_normal_prior_is_cut_off_at_bounds_however_far_in_its_tail(mu, bounds):
    low, high = -np.inf if bounds[0] is None else bounds[0], np.inf if bounds[1] is None else bounds[1]
    expected = stats.truncnorm((low - mu) / 0.1, (high - mu) / 0.1, mu, 0.1).logpdf(0.2)
    assert wj.Normal(mu, 0.1).log_pdf_within(0.2, Constraint(*bounds)) == pytest.approx(expected, rel=1e-9)
