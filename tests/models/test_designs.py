"""Tests of several groups and modes, against exact sampling distributions and their exact gradients."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import digamma, polygamma
from studies import assert_same

import weibull_jax as wj
from weibull_jax.cli.main import main
from weibull_jax.families import CompetingRisks, Exponential, Regression, Weibull

KEY = jax.random.key(5)
MLE = wj.Estimator(wj.MLE())
TWO_MODES = CompetingRisks(wear=Exponential(), shock=Exponential())
TWO_LOTS = Regression(Exponential(), "lot")
STUDY = """\
replications = 300
targets = "At(MeanLife(), lot=b)"
measures = ["mean", "variance"]
estimators = { method = "MLE()" }

[grid]
family = 'Regression(Exponential(), "lot")'
intercept = 0
lot_b = 0.5
groups = ["[Group(6, lot=a), Group(4, lot=b)]", "[Group(2, lot=a), Group(8, lot=b)]"]
"""


def lots(*groups, censoring=None):
    truth = {"intercept": 0.0, "lot_b": np.log(2)}
    return wj.Design(family=TWO_LOTS, parameters=truth, groups=groups, censoring=censoring or wj.Complete())


def test_a_design_of_one_group_draws_as_a_plain_one():
    plain = wj.Design(8, 2.0, 1.0, wj.TypeII(failures=5))
    grouped = wj.Design(shape=2.0, scale=1.0, groups=[wj.Group(8, wj.TypeII(failures=5))])
    np.testing.assert_allclose(wj.draw(grouped, KEY, 3).time, wj.draw(plain, KEY, 3).time, rtol=1e-14)


@pytest.mark.slow
def test_the_chance_that_one_exponential_outlives_another_follows_an_f_distribution():
    design = lots(wj.Group(6, lot="a"), wj.Group(9, wj.TypeII(failures=4), lot="b"))
    found = wj.simulate(MLE, design, wj.Outlives(lot=["b", "a"]), key=KEY, replications=4000).value
    assert stats.kstest(found / (1 - found) / 2, stats.f(8, 12).cdf).pvalue > 0.001


@pytest.mark.slow
def test_competing_exponentials_follow_a_gamma_and_a_binomial():
    design = wj.Design(8, family=TWO_MODES, parameters={"wear_scale": 1.0, "shock_scale": 3.0})
    lives, shares = (
        np.asarray(wj.simulate(MLE, design, target, key=KEY, replications=4000).value)
        for target in (wj.MeanLife(), wj.Incidence(1e3, mode="wear"))
    )
    # A sample with one mode alone has no MLE, and is counted as failed.
    chances, has_mle = stats.binom.pmf(np.arange(9), 8, 0.75), ~np.isnan(lives)
    seen = np.append(np.bincount(np.rint(8 * shares[has_mle]).astype(int), minlength=8)[1:], (~has_mle).sum())
    assert stats.chisquare(seen, 4000 * np.append(chances[1:8], chances[0] + chances[8])).pvalue > 0.001
    assert stats.kstest(lives[has_mle], stats.gamma(8, scale=0.75 / 8).cdf).pvalue > 0.001


@pytest.mark.slow
def test_a_joint_plan_shares_its_failures_as_a_plain_simulation_does():
    design = lots(wj.Group(6, lot="a"), wj.Group(6, lot="b"), censoring=wj.Joint(wj.TypeII(failures=5)))
    data = jax.vmap(lambda i: wj.draw(design, KEY, i))(jnp.arange(4000))
    lives = np.random.default_rng(0).exponential(np.repeat([1.0, 2.0], 6), (20_000, 12))
    end = np.sort(lives)[:, 4]
    assert stats.ks_2samp(np.max(data.time, 1), end).pvalue > 0.001
    assert stats.ttest_ind(np.sum(data.event[:, :6], 1), (lives[:, :6] <= end[:, None]).sum(1)).pvalue > 0.001


@pytest.mark.slow
def test_reference_intervals_of_a_regression_cover_exactly_under_type_ii_censoring():
    groups = [wj.Group(6, wj.TypeII(failures=3), volts=volts) for volts in (26, 32, 38)]
    frame = wj.Study(
        grid={
            "family": Regression(Weibull(), "log(volts)"),
            **{"intercept": 20, "log_volts": -5, "shape": 1.5, "groups": [groups]},
        },
        estimators=[wj.Estimator(wj.Quadrature(), wj.Reference()), wj.Estimator(wj.MLE(interval="wald"))],
        targets=[wj.At(wj.Quantile(0.1), volts=20), wj.Shape()],
        measures="coverage",
        replications=1500,
        level=0.8,
    )
    frame = frame.run().frame
    is_exact = frame["method"] == "Quadrature()"
    assert (abs(frame["value"] - 0.8) < 3.3 * np.sqrt(0.16 / 1500))[is_exact].all()
    assert (frame["value"][~is_exact] < 0.76).all()  # so a wrong interval would show at this size


@pytest.mark.slow
def test_a_mode_that_is_ignored_leaves_the_systems_life():
    study = wj.Study(
        grid={"family": TWO_MODES, "wear_scale": 1, "shock_scale": 3, "n": 8},
        estimators=wj.Estimator(wj.MLE(), family=Exponential()),
        targets=wj.MeanLife(),
        measures="bias",
        replications=2000,
    )
    (row,) = study.run().frame.itertuples()
    assert abs(row.value) < 3.3 * row.mcse and row.failed == 0


@pytest.mark.slow
def test_a_study_file_of_groups_is_stored_extended_and_reported(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    command = ["study", str(tmp_path / "study.toml"), "--out"]
    assert main([*command, str(tmp_path / "whole"), "--replications", "900"]) == 0
    assert main([*command, str(tmp_path / "parts")]) == 0
    assert main([*command, str(tmp_path / "parts"), "--replications", "900"]) == 0
    whole, parts = (wj.Results.load(tmp_path / name) for name in ("whole", "parts"))
    assert_same(whole.frame, parts.frame)
    variances = whole.frame[whole.frame["measure"] == "variance"]
    assert variances["n"].tolist() == [10, 10] and "Group(4, lot=" in variances["groups"].iloc[0]
    assert (abs(variances["value"] - np.e / np.array([4, 8])) < 3.3 * variances["mcse"]).all()


def assert_unbiased(risk, at, exact):
    """`risk(x, key)` is simulated, and `exact(x)` is its expectation. The keys' scatter gives the error."""
    gradient = jax.jit(jax.grad(risk))
    found = np.array([gradient(jnp.array(at), key) for key in jax.random.split(KEY, 16)])
    steps = 1e-4 * np.eye(len(at))
    slopes = np.array([(exact(at + step) - exact(at - step)) / 2e-4 for step in steps])
    errors = found.std(0, ddof=1) / 4
    assert (errors < 0.1 * abs(slopes)).all()
    assert (abs(found.mean(0) - slopes) < 4 * errors).all(), (found.mean(0), slopes, errors)


def mean_of(statistic, design, key):
    def the_statistic(estimate, truth):
        return estimate

    target = wj.Parameter(next(iter(design.parameters)))
    return wj.risk(wj.Estimator(statistic), design, target, the_statistic, key=key, replications=5000)


@pytest.mark.slow
def test_the_gradient_of_a_risk_in_a_stress_and_the_truth():
    """With two stresses, the error in log life at use is a sum of two log gamma variables."""

    def risk(x, key):
        groups = [wj.Group(6, wj.TypeII(failures=4), load=x[0]), wj.Group(3, load=3.0)]
        truth = {"intercept": x[1], "load": -0.7}
        design = wj.Design(family=Regression(Exponential(), "load"), parameters=truth, groups=groups)

        def weighted(estimate, truth):
            return truth * jnp.log(estimate / truth) ** 2

        return wj.risk(MLE, design, wj.At(wj.MeanLife(), load=0.0), weighted, key=key, replications=1000)

    def exact(x):
        weights, failures = np.array([3.0, -x[0]]) / (3 - x[0]), np.array([4, 3])
        bias = weights @ (digamma(failures) - np.log(failures))
        return np.exp(x[1]) * (bias**2 + weights**2 @ polygamma(1, failures))

    assert_unbiased(risk, np.array([1.0, 0.4]), exact)


@pytest.mark.slow
def test_the_gradient_in_a_stopping_time_a_stress_and_a_modes_share():
    family = CompetingRisks(wear=Regression(Exponential(), "load"), shock=Exponential())

    def wear_failures(data):
        return jnp.sum(data.event * (data.mode == data.modes.index("wear")))

    def risk(x, key):
        truth = {"wear_intercept": x[0], "wear_load": -1.0, "shock_scale": x[1]}
        groups = [wj.Group(4, wj.TypeI(time=x[2]), load=x[3]), wj.Group(2, wj.TypeII(failures=1), load=0.0)]
        return mean_of(wear_failures, wj.Design(family=family, parameters=truth, groups=groups), key)

    def exact(x):
        wear = np.exp([x[3] - x[0], -x[0]])
        total = wear + 1 / x[1]
        return wear / total @ [-4 * np.expm1(-total[0] * x[2]), 1]

    assert_unbiased(risk, np.array([0.3, 0.8, 0.6, 0.5]), exact)


@pytest.mark.slow
def test_the_gradient_under_a_joint_plan():
    def first_is_b(data):
        return jnp.sum(data.event[2:])

    def risk(x, key):
        groups, plan = [wj.Group(2, lot="a"), wj.Group(3, lot="b")], wj.Joint(wj.TypeII(failures=1))
        truth = {"intercept": 0.0, "lot_b": x[0]}
        design = wj.Design(family=TWO_LOTS, parameters=truth, groups=groups, censoring=plan)
        return mean_of(first_is_b, design, key)

    assert_unbiased(risk, np.array([0.4]), lambda x: 3 / (3 + 2 * np.exp(x[0])))


@pytest.mark.slow
def test_the_gradient_in_the_mean_of_a_random_covariate():
    def failures(data):
        return data.failures

    def risk(x, key):
        groups, truth = [wj.Group(4, load=wj.Normal(x[0], 0.5))], {"intercept": 0.0, "load": -1.0}
        family, plan = Regression(Exponential(), "load"), wj.TypeI(time=x[1])
        design = wj.Design(family=family, parameters=truth, groups=groups, censoring=plan)
        return mean_of(failures, design, key)

    def exact(x):
        def fails(z):
            return stats.norm.pdf(z) * -np.expm1(-x[1] * np.exp(x[0] + 0.5 * z))

        return 4 * integrate.quad(fails, -9, 9)[0]

    assert_unbiased(risk, np.array([0.2, 0.7]), exact)


@pytest.mark.slow
def test_a_group_that_may_have_no_failure_keeps_its_gradient_with_no_warning():
    """Given an MLE, the failures in lot a are a binomial that is not 0."""

    def failures_in_a(data):
        return jnp.where(wj.mle(data, family=TWO_LOTS).status == 0, data.event[:3].sum(), jnp.nan)

    def risk(x, key):
        design = lots(wj.Group(3, wj.TypeI(time=x[0]), lot="a"), wj.Group(4, wj.TypeI(time=2.0), lot="b"))
        return mean_of(failures_in_a, design, key)

    assert_unbiased(risk, np.array([0.4]), lambda x: 3 * np.expm1(-x[0]) / np.expm1(-3 * x[0]))
