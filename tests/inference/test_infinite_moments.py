import numpy as np
import pytest
from samples import TEN, gammas, plain
from scipy import special

import weibull_jax as wj
from weibull_jax.families.weibull.infinite_moments import has_infinite_moment

FREE, SHAPE_KNOWN = (wj.families.Weibull().space(known) for known in ((), ("shape",)))

SHAPES = np.array([1e-3, 1e-4, 1e-5])


@pytest.mark.parametrize(("loss", "power"), [(wj.SquaredError(), 1), (wj.GeneralEntropy(1.0), -1)], ids=repr)
@pytest.mark.parametrize(
    ("target", "log_factor"),
    [
        (wj.Scale(), 0 * SHAPES),
        (wj.Quantile(0.1), np.log(-np.log(0.9)) / SHAPES),
        (wj.Quantile(0.9), np.log(-np.log(0.1)) / SHAPES),
        (wj.MeanLife(), special.gammaln(1 + 1 / SHAPES)),
    ],
)
def test_under_gamma_priors_a_moment_is_infinite_where_its_integrand_explodes(
    target, log_factor, loss, power
):
    # Near shape 0 the posterior is like shape^11, and the scale has its prior.
    explodes = (np.diff(11 * np.log(SHAPES) + power * log_factor) > 0).all()
    assert has_infinite_moment(gammas(2, 1, 3, 2), loss, target, FREE) == explodes


def test_medians_the_shape_and_a_known_shape_are_left_alone():
    assert not has_infinite_moment(wj.Reference(), wj.AbsoluteError(), wj.Scale(), FREE)
    assert not has_infinite_moment(wj.Reference(), wj.SquaredError(), wj.Shape(), FREE)
    assert not has_infinite_moment(wj.Reference(), wj.SquaredError(), wj.Scale(), SHAPE_KNOWN)
    assert not has_infinite_moment(wj.Reference(), wj.Linex(1.0), wj.Scale(), FREE)
    assert has_infinite_moment(wj.Reference(), wj.Linex(-1.0), wj.Scale(), SHAPE_KNOWN)


def test_a_fit_says_so_once():
    fit = wj.fit(np.tile(TEN, 5), method=["Lindley", "Laplace"], prior="Jeffreys", loss="SquaredError")
    for text in (fit.summary(), fit.to_html()):
        assert " ".join(text.split()).count("infinite in theory") == 1


def test_a_study_says_so_once():
    results = wj.Study(
        grid={"n": [30, 50], "shape": 1.2, "scale": 1.5},
        estimators={"method": ["MLE", "Lindley"], "prior": ["Reference", "Jeffreys"]},
        targets=["Shape", "Scale"],
        measures="mse",
        replications=100,
    ).run()
    assert results.table(target="Scale()").count("infinite in theory") == 1
    assert "infinite" not in results.table(target="Shape()")
    assert results.frame.warned.sum() == 0


def test_an_estimate_without_a_risk_says_why():
    posterior = wj.posterior(plain(TEN[:2]), wj.Reference(), wj.ClosedForm(), known_shape=1.0)
    mean = posterior.estimate(wj.Theta())
    assert (mean.status, bool(np.isnan(mean.risk))) == ("ok", True)
    assert "no risk" in mean.message
