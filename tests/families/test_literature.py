"""A part of the sweep in literature.py, and checks of the truth that it judges by."""

import literature
import numpy as np
import pytest
from literature import EXISTS, FAMILIES, NONE, REFUSED, WRONG, truth_of
from pytest import approx
from scipy import optimize, stats

SWEPT = [
    "gompertz",
    *(
        pytest.param(name, marks=pytest.mark.slow)
        for name in ("pareto", "transmuted_weibull", "marshall_olkin_weibull", "kumaraswamy")
    ),
]


@pytest.mark.parametrize("name", SWEPT)
def test_no_answer_is_wrong_and_few_are_refused(name):
    cases = literature.sweep(name)
    wrong, refused = ([str(case) for case in cases if case.outcome == kind] for kind in (WRONG, REFUSED))
    assert not wrong, "\n".join(wrong)
    if name != "marshall_olkin_weibull":  # its formula is noise as alpha nears 0, so some fits are refused
        assert len(refused) < 0.02 * sum(case.verdict == EXISTS for case in cases), "\n".join(refused)


@pytest.mark.slow
def test_a_bound_does_not_stop_short_of_the_branch_where_a_burr_nears_a_pareto():
    cases = literature.sweep("burr_xii", 0, ["censored"])
    assert any("B10 upper" in str(case) for case in cases)
    assert not [str(case) for case in cases if case.outcome == WRONG]


@pytest.mark.slow
@literature.quietly
def test_a_local_maximum_is_not_ok_below_a_ridge_that_runs_far_into_the_tail():
    cases = literature.sweep("kumaraswamy_weibull", 1, ["late"])
    assert any("mle" in str(case) for case in cases)
    assert not [str(case) for case in cases if case.outcome == WRONG]


@pytest.mark.parametrize("name", FAMILIES)
@literature.quietly
def test_the_stable_form_is_the_printed_family(name):
    entry, shares = FAMILIES[name], np.array([0.001, 0.1, 0.5, 0.9, 0.999])
    t = entry.quantile(entry.true, shares)
    log_s, log_f = entry.stable(t, *entry.true)
    assert log_s == approx(np.log1p(-shares), rel=1e-9)
    before, after = (np.exp(entry.stable(t * (1 + step), *entry.true)[0]) for step in (-1e-6, 1e-6))
    assert np.exp(log_f) == approx((before - after) / (2e-6 * t), rel=1e-5)
    for unit in entry.units:
        assert np.asarray(entry.naive(t * unit, *entry.in_unit(unit, entry.true))) == approx(log_s, rel=1e-8)


def test_the_truth_agrees_with_formulas_at_an_edge_of_the_support():
    truth = truth_of("pareto", "complete")
    t = truth.data.lower
    assert truth.verdict == EXISTS
    assert truth.mle == approx([1 / np.log(t / t.min()).mean(), t.min()], rel=1e-6)
    assert truth.entry.mean([1.2, 3.0]) == (EXISTS, approx(18, rel=1e-7))
    assert truth.entry.mean([0.8, 3.0]) == (NONE, np.inf)


def test_the_true_bounds_and_posterior_agree_with_scipy():
    truth = truth_of("rayleigh", "complete")

    def log_likelihood(sigma):
        return stats.rayleigh.logpdf(truth.data.lower[:, None], scale=sigma).sum(0)

    for (verdict, bound), end in zip(truth.bounds, (0.1, 10), strict=True):
        sigma = optimize.brentq(lambda x: log_likelihood(x)[0] - truth.best + truth.DROP, truth.mle[0], end)
        assert (verdict, bound) == (EXISTS, approx(stats.rayleigh.ppf(0.1, scale=sigma), rel=1e-6))

    sigma, true = np.linspace(0.2, 4, 2000), truth.entry.true[0]
    mass = np.exp(log_likelihood(sigma)) * stats.lognorm.pdf(sigma, truth.PRIOR_SD, scale=true)
    survival = stats.rayleigh.sf(stats.rayleigh.median(scale=true), scale=sigma)
    assert truth.posterior(1.0) == (EXISTS, approx(mass @ survival / mass.sum(), rel=1e-7))


def test_the_truth_knows_a_ridge():
    """A Lomax fitted to times that vary too little tends to the exponential."""
    truth = truth_of("lomax", "few")
    exposure = truth.data.lower @ truth.data.count
    assert truth.verdict == NONE
    assert truth.best == approx(5 * np.log(5 / exposure) - 5, abs=1e-6)
