"""The expected information, against closed forms and Meeker and Escobar's optimum accelerated test."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import weibull_jax as wj
from weibull_jax.families import CompetingRisks, Exponential, Regression, Weibull


@pytest.mark.parametrize(
    ("n", "plan", "expected"),
    [
        (20, wj.TypeI(fraction=0.95), 30.60100746),
        (20, wj.TypeI(time=np.log(2)), 6.989608534),
        (20, wj.Complete(), 5.344088893),
        (20, wj.TypeII(failures=4), 7.538456172),
        (100, wj.TypeII(failures=20), 7.32884034),
    ],
    ids=repr,
)
def test_the_variance_of_log_b10(n, plan, expected):
    """These come from the variance of the score, and from order statistics' densities."""
    variance = wj.information(wj.Design(n, 1.0, 1.0, plan)).variance(wj.Quantile(0.1))
    assert n * variance / np.log(0.9) ** 2 == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plan",
    [
        wj.LifeTest([2, 0, 1, 3]),
        wj.LifeTest([2, 0, 1, 3], latest=0.8, least_failures=2),
        wj.LifeTest([2, 0, 1, 3], adaptive_after=0.2, latest=1.0),
        wj.HybridTypeII(time=1.0, failures=4),
    ],
    ids=repr,
)
def test_an_exponentials_information_is_its_expected_number_of_failures(plan):
    design = wj.Design(10, scale=2.0, family=Exponential(), censoring=plan)
    failures = jax.vmap(lambda i: wj.draw(design, jax.random.key(0), i).failures)(jnp.arange(40_000))
    error = 3.3 * float(failures.std()) / 200 + 1e-7
    assert 4 * wj.information(design).matrix[0, 0] == pytest.approx(float(failures.mean()), abs=error)


def test_each_mode_is_known_through_its_own_failures():
    family, truth = CompetingRisks(a=Exponential(), b=Exponential()), {"a_scale": 1.0, "b_scale": 3.0}
    found = wj.information(wj.Design(12, family=family, parameters=truth))
    assert found.names == ("a_scale", "b_scale")
    np.testing.assert_allclose(found.matrix, np.diag([9.0, 3 / 9]), atol=1e-7)


def test_one_inspection_is_a_binomial():
    design = wj.Design(10, scale=2.0, family=Exponential(), censoring=wj.Inspections(times=[1.0]))
    survival = np.exp(-0.5)
    assert wj.information(design).variance(wj.Survival(1.0)) == pytest.approx(survival * (1 - survival) / 10)
    assert wj.information(wj.Design(10, 1.0, 2.0, design.censoring)).variance(wj.Shape()) == np.inf


@pytest.mark.slow
def test_the_optimum_accelerated_test():
    shape, energy = 1.667, 0.726
    log_scale = np.log(183) - np.log(-np.log(0.999)) / shape
    intercept = log_scale - energy * 11604.518 / 323.15
    truth = {"intercept": intercept, "arrhenius_temperature": energy, "shape": shape}

    @jax.jit
    @jax.value_and_grad
    def variance(x):
        groups = [wj.Group(300 * x[1], temperature=x[0]), wj.Group(300 * (1 - x[1]), temperature=120)]
        family = Regression(Weibull(), "arrhenius(temperature)")
        design = wj.Design(family=family, parameters=truth, groups=groups, censoring=wj.TypeI(time=183))
        b10 = np.exp(log_scale) * (-np.log(0.9)) ** (1 / shape)
        return wj.information(design).variance(wj.At(wj.Quantile(0.1), temperature=50)) / b10**2

    least, slopes = variance(jnp.array([94.65159655, 0.7061179695]))
    assert least == pytest.approx(0.1441916497, rel=1e-6)
    assert np.abs(slopes).max() < 1e-6
    rounded, slopes = variance(jnp.array([95, 212 / 300]))
    assert rounded == pytest.approx(0.1442414573, rel=1e-6) and slopes[0] > 1e-4


def test_a_plan_with_no_formula_points_to_simulation():
    with pytest.raises(wj.InputError, match="wj.risk"):
        wj.information(wj.Design(5, 1.0, 1.0, wj.Records()))
