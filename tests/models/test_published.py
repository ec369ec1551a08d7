"""Regressions, competing risks and a mixture, against R's survreg and other independent fits."""

import csv
from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
from samples import DATA, EXAMPLES

import weibull_jax as wj
from weibull_jax.vocabulary.parser import parse_all

with (DATA / "models_mle.csv").open() as file:
    ROWS = list(csv.DictReader(file))
ARRHENIUS = 'Regression(Weibull(), "arrhenius(temperature)")'
B10_AT_USE = wj.At(wj.Quantile(0.1), temperature=130)


def parse(text, kind):
    (term,) = parse_all(text, kind)
    return term


@cache
def read(file, family):
    if "Regression" in family:
        return wj.read(EXAMPLES / file, covariates=["temperature" if "temperature" in family else "group"])
    return wj.read(EXAMPLES / file, mode="mode" if "Competing" in family else None)


@cache
def fitted(file, family):
    return wj.mle(read(file, family), family=parse(family, "family"))


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(
            row,
            id=f"{row['family']} {row['target']}",
            marks=[pytest.mark.slow] * (row["family"] != ARRHENIUS),
        )
        for row in ROWS
    ],
)
def test_the_mle_and_its_likelihood_ratio_bounds(row):
    fit, target = fitted(row["file"], row["family"]), parse(row["target"], "target")
    found = fit.estimate(target)
    assert found.status == "ok"
    ours = {"estimate": found.value, "se": found.se, "log_likelihood": fit.log_likelihood}
    if row["lower"]:
        interval = fit.interval(target)
        ours |= {"lower": interval.lower, "upper": interval.upper}
    assert {name: float(x) for name, x in ours.items()} == pytest.approx(
        {name: float(row[name]) for name in ours}, rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "expected"),
    [
        (wj.Parameter("arrhenius_temperature"), (0.8453942328, 0.713614436, 1.004530921)),
        (wj.Shape(), (2.743511123, 1.67180668, 4.108669074)),
        (B10_AT_USE, (22422.96325, 12256.14746, 39383.40318)),
    ],
    ids=repr,
)
def test_the_exact_posterior_of_an_accelerated_test(target, expected):
    """The truth integrates the scale analytically."""
    data, family = read("motorettes.csv", ARRHENIUS), parse(ARRHENIUS, "family")
    posterior = wj.posterior(data, wj.Reference(), wj.Quadrature(), family=family)
    interval = posterior.interval(target)
    found = posterior.estimate(target, wj.AbsoluteError()).value, interval.lower, interval.upper
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.slow
def test_a_users_function_with_a_covariate_is_the_same_regression():
    def arrhenius(t, temperature, shape, a, energy):
        coldness = 11604.518 / (temperature + 273.15) - 25
        return wj.families.Weibull()(t, shape=shape, scale=jnp.exp(a + energy * coldness))

    free = {"a": (None, None), "energy": (None, None)}
    family = wj.Family(arrhenius, covariates=["temperature"], bounds=free)
    fit = wj.mle(read("motorettes.csv", ARRHENIUS), family=family)
    found = fit.estimate(B10_AT_USE).value, fit.interval(B10_AT_USE).lower, fit.parameters["energy"]
    np.testing.assert_allclose(found, (22796.95046, 13317.17603, 0.8379390704), rtol=1e-5)


@pytest.mark.slow
def test_a_users_function_with_modes_is_the_same_competing_risks():
    def two_modes(t, k1, s1, k2, s2):
        return {"mode1": -((t / s1) ** k1), "mode2": -((t / s2) ** k2)}

    fit = wj.mle(read("shock_absorbers.csv", "Competing"), family=two_modes)
    found = fit.parameters["s1"], fit.parameters["k2"], fit.estimate(wj.Quantile(0.1)).value
    np.testing.assert_allclose(found, (31205.79794, 2.822211029, 13614.94063), rtol=1e-5)
