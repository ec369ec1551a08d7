"""A study computes several priors, targets and losses at once. Each must get what it would get alone."""

import sys
import threading
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import weibull_jax as wj
from weibull_jax.inference.asymptotic import laplace
from weibull_jax.inference.quadrature import table

PAPER = Path(__file__).parents[2] / "benchmarks" / "paper.toml"


def burr(t, c, k):
    return -k * jnp.log1p(t**c)


def gammas_about(a, names=("shape", "scale")):
    return wj.Independent(**dict.fromkeys(names, wj.Gamma(a, a / 1.5)))


def means_in_study(design, method, priors, targets, losses, count):
    """Return the mean estimates, with axes (prior, loss, target)."""
    grid = {"family": design.family, "n": design.n, **design.parameters}
    estimators = {"method": method, "prior": priors, "loss": losses}
    study = wj.Study(
        grid=grid, estimators=estimators, targets=targets, measures="mean", replications=count, seed=0
    )
    return study.run().frame["value"].to_numpy().reshape(len(priors), len(losses), len(targets))


def means_one_by_one(design, method, priors, targets, losses, count):
    def of(index, prior):
        data = wj.draw(design, jax.random.key(0), index)
        posterior = wj.posterior(data, prior, method, family=design.family)
        return [[posterior.estimate(target, loss).value for target in targets] for loss in losses]

    return np.mean([[of(index, prior) for prior in priors] for index in range(count)], 0)


@pytest.fixture
def settled(monkeypatch):
    """Collect the share of each table's estimates that it settled, so that a test cannot pass without it."""
    shares, estimates = [], table._estimates

    def noting(*own, **shared):
        found = estimates(*own, **shared)
        shares.append(np.asarray(found.settled)[0].mean())
        return found

    monkeypatch.setattr(table, "_estimates", noting)
    return shares


WEIBULL = wj.Design(40, 1.4, 1.5)
TARGETS = [wj.Survival(1.0), wj.Shape(), wj.Survival(2.0)]
LOSSES = [wj.Linex(0.7), wj.SquaredError(), wj.Linex(-0.7)]


def test_priors_that_share_nodes_agree_with_single_posteriors(settled):
    # The last is too strong for the shared nodes, and must go on to a larger rule.
    arguments = (
        WEIBULL,
        wj.Quadrature(),
        [gammas_about(2), wj.Reference(), gammas_about(3), gammas_about(900)],
        TARGETS,
        LOSSES,
        3,
    )
    np.testing.assert_allclose(means_in_study(*arguments), means_one_by_one(*arguments), rtol=1e-6)
    assert set(settled) == {0.75}


@pytest.mark.slow
def test_a_users_family_shares_nodes_too(settled):
    design = wj.Design(60, family=burr, parameters={"c": 2.0, "k": 1.5})
    targets = [wj.Parameter("c"), wj.Survival(1.0)]
    arguments = design, wj.Quadrature(), [gammas_about(2, "ck"), wj.Reference()], targets, LOSSES[:2], 3
    np.testing.assert_allclose(means_in_study(*arguments), means_one_by_one(*arguments), rtol=1e-6)
    assert set(settled) == {1.0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "truth", "name"),
    [("Weibull", {"shape": 2.0, "scale": 1.0}, "shape"), (burr, {"c": 2.0, "k": 1.0}, "c")],
)
def test_a_very_strong_prior_leaves_the_others_answers_alone(family, truth, name):
    """Its posterior lies on one row of the shared nodes, where any target seems certain."""

    def square(estimate, truth):
        return (estimate - truth) ** 2

    def under_reference(priors):
        frame = (
            wj.Study(
                grid={"family": family, "n": 30, **truth},
                estimators={"method": "Quadrature", "prior": priors, "loss": [square, wj.Linex(3.0)]},
                targets=wj.Parameter(name),
                measures=["mean", "posterior_risk"],
                replications=50,
            )
            .run()
            .frame
        )
        return frame["value"][frame["prior"] == "Reference()"].to_numpy()

    strong = wj.Independent(**{key: wj.Gamma(40_000, 40_000 / value) for key, value in truth.items()})
    alone = under_reference([wj.Reference()])
    assert len(alone) == 4
    np.testing.assert_allclose(under_reference([strong, wj.Reference()]), alone, rtol=1e-6, equal_nan=False)


@pytest.mark.slow
def test_one_search_serves_laplaces_priors_and_targets_in_panels_of_any_size():
    priors = [gammas_about(2), wj.Reference(), gammas_about(3), wj.Jeffreys(), gammas_about(4)]
    arguments = WEIBULL, wj.Laplace(), priors, TARGETS, LOSSES, 2
    np.testing.assert_allclose(means_in_study(*arguments), means_one_by_one(*arguments), rtol=1e-9)


def test_a_slow_search_for_laplaces_mode_starts_again_and_ends_where_it_would_have(monkeypatch):
    estimators = {"method": "Laplace", "prior": "Reference", "loss": "Linex(-2.0)"}
    grid = {"n": 6, "shape": 1.0, "scale": 1.0}
    study = wj.Study(grid=grid, estimators=estimators, targets="Scale", measures="mean", replications=300)
    monkeypatch.setattr(laplace, "_USUAL_STEPS", laplace._MOST_STEPS)
    at_once = study.run().frame
    monkeypatch.setattr(laplace, "_USUAL_STEPS", np.int32(3))
    pd.testing.assert_frame_equal(study.run().frame, at_once)
    assert 0 < at_once["used"][0] < 300


@pytest.mark.slow
def test_one_more_replication_of_a_papers_study_costs_few_calls_in_python():
    def calls(replications):
        study, count = wj.Study.from_toml(PAPER, replications=replications), 0
        study.run()

        def note(frame, event, argument):
            nonlocal count
            count += event == "call"

        threading.setprofile(note)
        sys.setprofile(note)
        try:
            study.run()
        finally:
            sys.setprofile(None)
            threading.setprofile(None)
        return count

    assert 0 < (calls(10_000) - calls(5000)) / (12 * 5000) <= 5
