"""The built-in families, against SciPy, mpmath and reference values from other packages."""

import jax
import mpmath
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import DATA, EXAMPLES
from scipy import stats

import weibull_jax as wj
from weibull_jax.vocabulary.parser import parse_all

F = wj.families
MEMBERS = [
    (F.Weibull(), {"shape": 1.7, "scale": 3.0}, stats.weibull_min(1.7, scale=3)),
    (F.Exponential(), {"scale": 3.0}, stats.expon(scale=3)),
    (F.LogNormal(), {"mu": -0.4, "sigma": 0.7}, stats.lognorm(0.7, scale=np.exp(-0.4))),
    (F.LogLogistic(), {"shape": 2.5, "scale": 3.0}, stats.fisk(2.5, scale=3)),
    (F.Gamma(), {"shape": 0.6, "scale": 3.0}, stats.gamma(0.6, scale=3)),
    (F.Gamma(), {"shape": 40.0, "scale": 3.0}, stats.gamma(40, scale=3)),
    (F.InverseWeibull(), {"shape": 2.5, "scale": 3.0}, stats.invweibull(2.5, scale=3)),
    (
        F.ExponentiatedWeibull(),
        {"shape": 1.7, "scale": 3.0, "power": 0.6},
        stats.exponweib(0.6, 1.7, scale=3),
    ),
    (F.ThreeParameterWeibull(), {"shape": 1.7, "scale": 3.0, "location": 2.0}, stats.weibull_min(1.7, 2, 3)),
]
SHARES = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 0.9999])


@pytest.mark.parametrize(("family", "p", "scipys"), MEMBERS, ids=[repr(each[0]) for each in MEMBERS])
def test_a_family_matches_scipy(family, p, scipys):
    t = scipys.ppf(SHARES)

    @jax.jit
    def values(p):
        functions = family.log_survival, family.log_density, family.log_hazard
        return (
            [f(np.log(t), p) for f in functions],
            family.log_time(np.log(-np.log1p(-SHARES)), p),
            family.log_mean(p),
        )

    (log_survival, log_density, log_hazard), log_time, log_mean = values(p)
    assert log_survival == approx(np.log1p(-SHARES), rel=1e-9)
    assert log_density == approx(scipys.logpdf(t), abs=1e-9)
    assert log_hazard == approx(scipys.logpdf(t) - np.log1p(-SHARES), abs=1e-9)
    assert np.exp(log_time) == approx(t, rel=1e-9)
    assert np.exp(log_mean) == approx(scipys.mean(), rel=1e-7)


TAILS = [
    (
        F.LogNormal(),
        {"mu": 0.0, "sigma": 0.5},
        lambda t, s: mpmath.ncdf(-mpmath.log(t) / s),
        "sigma",
        [1e-7, 1e9],
    ),
    (F.LogLogistic(), {"shape": 3.0, "scale": 1.0}, lambda t, k: 1 / (1 + t**k), "shape", [1e-30, 1e60]),
    (
        F.Gamma(),
        {"shape": 3.5, "scale": 1.0},
        lambda t, k: mpmath.gammainc(k, t, regularized=True),
        "shape",
        [1e-6, 3.0, 2e3],
    ),
    (
        F.InverseWeibull(),
        {"shape": 2.0, "scale": 1.0},
        lambda t, k: -mpmath.expm1(-(t**-k)),
        "shape",
        [0.08, 1e40],
    ),
    (
        F.ExponentiatedWeibull(),
        {"shape": 2.0, "scale": 1.0, "power": 2.5},
        lambda t, a: -mpmath.expm1(a * mpmath.log1p(-mpmath.exp(-(t**2)))),
        "power",
        [1e-12, 1.0, 60.0],
    ),
]


@pytest.mark.parametrize(
    ("family", "p", "survival", "name", "ages"), TAILS, ids=[repr(each[0]) for each in TAILS]
)
def test_far_tails_and_third_derivatives_match_mpmath(family, p, survival, name, ages):
    def ours(x):
        return family.log_survival(np.log(ages), p | {name: x})

    value, third = jax.jit(lambda x: (ours(x), jax.jacfwd(jax.jacfwd(jax.jacfwd(ours)))(x)))(p[name])
    for i, age in enumerate(map(mpmath.mpf, ages)):
        with mpmath.workdps(25 - min(int(np.log10(-value[i])), 0)):
            exact = [
                float(mpmath.diff(lambda x, t=age: mpmath.log(survival(t, x)), p[name], n)) for n in (0, 3)
            ]
            assert value[i] == approx(exact[0], rel=1e-10, abs=0)
            assert third[i] == approx(exact[1], rel=1e-6, abs=1e-10 * abs(exact[0]))


MLES = pd.read_csv(DATA / "families_mle.csv")


@pytest.mark.parametrize("family", MLES.family.unique())
@pytest.mark.parametrize(
    "file", ["generator_fans.csv", pytest.param("simulated_thirty.csv", marks=pytest.mark.slow)]
)
def test_mles_match_the_reference(file, family):
    rows = MLES[(MLES.file == file) & (MLES.family == family)]
    data = wj.read((EXAMPLES if "fans" in file else DATA) / file)
    fit = wj.mle(data, family=parse_all(family, "family")[0])
    assert fit.status == rows.outcome.iloc[0]
    assert [fit.parameters[name] for name in rows.parameter] == approx(
        rows.estimate.tolist(), rel=1e-6, nan_ok=True
    )
    assert fit.log_likelihood == approx(rows.log_likelihood.iloc[0], abs=1e-6, nan_ok=True)
    if fit.status == "ok":
        assert fit.estimate(wj.Parameter(rows.parameter.iloc[0])).se == approx(rows.se.iloc[0], rel=1e-6)


POSTERIORS = pd.read_csv(DATA / "simulated_thirty_families.csv")


@pytest.mark.parametrize("method", POSTERIORS.method.unique())
@pytest.mark.parametrize(
    "family",
    [
        "LogLogistic()",
        *(pytest.param(f, marks=pytest.mark.slow) for f in ("Gamma()", "ExponentiatedWeibull()")),
    ],
)
def test_posteriors_match_the_reference(family, method):
    rows = POSTERIORS[(POSTERIORS.family == family) & (POSTERIORS.method == method)]
    prior, method, family = (parse_all(rows[kind].iloc[0], kind)[0] for kind in ("prior", "method", "family"))
    posterior = wj.posterior(wj.read(DATA / "simulated_thirty.csv"), prior, method, family=family)
    for row in rows.itertuples():
        target, loss = parse_all(row.target, "target")[0], parse_all(row.loss, "loss")[0]
        assert posterior.estimate(target, loss).value == approx(row.estimate, rel=1e-6, nan_ok=True)
        if not np.isnan(row.lower):
            bounds = posterior.interval(target)
            assert (bounds.lower, bounds.upper, bounds.status) == (
                approx(row.lower, rel=1e-6),
                approx(row.upper, rel=1e-6),
                "ok",
            )


def test_the_lognormals_reference_posterior_is_students():
    logs = np.array([0.3, -1.2, 0.8, 2.1, 0.1, -0.4])
    posterior = wj.posterior(wj.Lifetimes(np.exp(logs)), wj.Reference(), family=F.LogNormal())
    mu, sigma, new = (
        posterior.interval(wj.Parameter("mu")),
        posterior.interval(wj.Parameter("sigma")),
        posterior.predict(),
    )
    assert [mu.lower, mu.upper] == approx(stats.t.interval(0.95, 5, logs.mean(), stats.sem(logs)), rel=1e-6)
    assert [sigma.upper, sigma.lower] == approx(
        np.sqrt(6 * logs.var() / stats.chi2.ppf([0.025, 0.975], 5)), rel=1e-6
    )
    assert np.log([new.lower, new.upper]) == approx(
        stats.t.interval(0.95, 5, logs.mean(), 7**0.5 * stats.sem(logs)), rel=1e-6
    )
    # E exp(mu + sigma^2 / 2) is infinite.
    assert posterior.estimate(wj.MeanLife()).status != "ok"


def test_conditional_survival_is_certain_before_a_threshold():
    point = F.ThreeParameterWeibull().at({"shape": 2.0, "scale": 30.0, "location": 100.0})
    assert wj.Survival(50.0, given=10.0).at(point) == 1
    assert wj.Survival(130.0, given=10.0).at(point) == approx(np.exp(-1))
    assert wj.Survival(160.0, given=130.0).at(point) == approx(np.exp(-3))
