"""The classical estimators, against stored values and against their textbook definitions in SciPy."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import weibull_jax as wj
from weibull_jax.estimation import Analysis, known_values
from weibull_jax.families.user import as_family
from weibull_jax.inference.questions import AskEstimate
from weibull_jax.tracing.inputs import as_float64
from weibull_jax.vocabulary.parser import parse_all

ROOT, KEY, F = Path(__file__).parents[2], jax.random.key(0), wj.families
SEARCHES = ["LeastSquares()", "LeastSquares(weighted=True)", "CramerVonMises()", "AndersonDarling()"]
METHODS = ["RankRegression()", *SEARCHES, "MaximumSpacing()", "Moments()", "LMoments()"]


def burr(t, c, k):
    return -k * jnp.log1p(t**c)


FAMILIES = {
    "Weibull": (F.Weibull(), lambda shape, scale: stats.weibull_min(shape, 0, scale), (1.6, 3.0)),
    "Exponential": (F.Exponential(), lambda scale: stats.expon(0, scale), (3.0,)),
    "LogNormal": (F.LogNormal(), lambda mu, sigma: stats.lognorm(sigma, 0, np.exp(mu)), (1.0, 0.6)),
    "LogLogistic": (F.LogLogistic(), lambda shape, scale: stats.fisk(shape, 0, scale), (4.0, 3.0)),
    "InverseWeibull": (
        F.InverseWeibull(),
        lambda shape, scale: stats.invweibull(shape, 0, scale),
        (4.0, 3.0),
    ),
    "Gamma": (F.Gamma(), lambda shape, scale: stats.gamma(shape, 0, scale), (2.5, 3.0)),
    "burr": (burr, lambda c, k: stats.burr12(c, k), (3.0, 2.0)),
    "ThreeParameterWeibull": (
        F.ThreeParameterWeibull(),
        lambda shape, scale, location: stats.weibull_min(shape, location, scale),
        (2.0, 3.0, 5.0),
    ),
}


def fitted(method, data, family=None, known=None):
    """Return the free parameters' estimates."""
    family = as_float64(as_family(family))
    analysis = Analysis.of(as_float64(data), family, as_float64(known_values(family, known, None)))
    questions = [AskEstimate(wj.Parameter(name), None) for name in analysis.space.free]
    return analysis.answers(parse_all(method, "method")[0], None, None, questions)


def values(*arguments):
    return np.array([each.value for each in fitted(*arguments)])


def johnson(event):
    ranks = [0.0]
    for i in np.flatnonzero(event):
        ranks.append(ranks[-1] + (len(event) + 1 - ranks[-1]) / (1 + len(event) - i))
    return np.array(ranks[1:])


def misfit(method, law, time, event, free):
    """What the method minimises, for times in order."""
    n, t, r = len(time), time[event == 1], johnson(event)
    match method:
        case "RankRegression()":
            return ((np.log(law.ppf((r - 0.3) / (n + 0.4)) / t)) ** 2).sum()
        case "LeastSquares()":
            return ((law.cdf(t) - r / (n + 1)) ** 2).sum()
        case "LeastSquares(weighted=True)":
            return ((law.cdf(t) - r / (n + 1)) ** 2 * n**2 / (r * (n - r + 1))).sum()
        case "CramerVonMises()":
            return ((law.cdf(t) - (r - 0.5) / n) ** 2).sum()
        case "AndersonDarling()":
            return -n - ((2 * r - 1) * (law.logcdf(t) + law.logsf(t[::-1]))).sum() / n
        case "MaximumSpacing()":
            spacings = np.diff(law.cdf(t), prepend=0, append=1)
            tied = np.flatnonzero(np.diff(t) == 0) + 1
            spacings[tied] = law.pdf(t[tied])
            return -np.log(spacings).sum() - law.logsf(time[event == 0]).sum()
        case "Moments()":
            ours, theirs = [t.mean(), t.var(), stats.skew(t)], law.stats("mvs")
        case "LMoments()":
            ours = stats.lmoment(t, [1, 2, 3], standardize=False)
            shapes = [lambda u: 1, lambda u: 2 * u - 1, lambda u: 6 * u * u - 6 * u + 1]
            theirs = [
                integrate.tanhsinh(lambda u, f=f: law.ppf(u) * f(u), 0, 1).integral for f in shapes[:free]
            ]
    return sum((a / b - 1) ** 2 for a, b in list(zip(theirs, ours, strict=False))[:free])


def assert_optimal(method, found, make, time, event):
    """The estimate is where a search of SciPy's ends, when it starts a little way off."""

    def objective(p):
        return misfit(method, make(*p), time, event, len(found))

    assert np.isfinite(found).all()
    if "Moments" in method:
        assert objective(found) < 1e-13
        return
    with np.errstate(all="ignore"):
        best = optimize.minimize(objective, 0.97 * found, method="Nelder-Mead", options={"xatol": 1e-7})
    np.testing.assert_allclose(found, best.x, rtol=2e-6)


def sample(name, n=30):
    _, make, truth = FAMILIES[name]
    return np.sort(make(*truth).rvs(n, random_state=3))


def test_the_stored_values_hold():
    table = pd.read_csv(ROOT / "tests/data/classical.csv")
    assert len(table) == 47
    for row in table.itertuples():
        file, _, group = row.file.partition(":")
        data = pd.read_csv(ROOT / file)
        data = data[data.group == group] if group else data
        unused = (0, 70 - len(data))  # one size, so that all share their programs
        data = wj.Lifetimes(
            np.pad(data.time, unused, "edge"),
            np.pad(data.get("event", 1 + 0 * data.time), unused),
            count=np.pad(np.ones(len(data)), unused),
        )
        np.testing.assert_allclose(
            values(row.method, data), [row.shape, row.scale], rtol=1e-6, err_msg=str(row)
        )


QUICK = {
    ("LogNormal", "AndersonDarling()"),
    ("LogLogistic", "Moments()"),
    ("Exponential", "RankRegression()"),
}


@pytest.mark.parametrize(
    ("name", "method"),
    [
        pytest.param(name, method, marks=[] if (name, method) in QUICK else pytest.mark.slow)
        for name in list(FAMILIES)[1:]
        for method in METHODS
    ],
)
def test_every_family_agrees_with_scipy(name, method):
    (family, make, _), time = FAMILIES[name], sample(name)
    assert_optimal(method, values(method, wj.Lifetimes(time), family), make, time, np.ones(30))


@pytest.mark.parametrize(
    ("method", "known"),
    [
        pytest.param(
            method, known, marks=[] if method in ("RankRegression()", "Moments()") else pytest.mark.slow
        )
        for method in METHODS
        for known in ({"shape": 2.0}, {"scale": 2.5})
    ],
)
def test_a_known_parameter_stays_fixed(method, known):
    time, (free,) = sample("Weibull"), {"shape", "scale"} - set(known)
    time *= 2.5 * 1.2 / time.mean()  # with that scale, only one shape gives this mean
    found = values(method, wj.Lifetimes(time), None, known)
    assert_optimal(method, found, lambda x: FAMILIES["Weibull"][1](**known, **{free: x}), time, np.ones(30))


@pytest.mark.parametrize("method", METHODS)
def test_ties_counts_and_withdrawals_in_any_order(method):
    time = np.ceil(2 * sample("Weibull", 70)) / 2
    is_served = method.startswith(("Rank", "Least", "Max"))
    event = (np.random.default_rng(1).uniform(size=70) > 0.3 * is_served).astype(float)
    order = np.lexsort((-event, time))
    rows, count = np.unique([time, event], axis=1, return_counts=True)
    found = values(method, wj.Lifetimes(*rows[:, ::-1], count=count[::-1]))
    assert_optimal(method, found, FAMILIES["Weibull"][1], time[order], event[order])


@pytest.mark.parametrize("n", [5, pytest.param(10, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "method", [SEARCHES[0], *(pytest.param(each, marks=pytest.mark.slow) for each in SEARCHES[1:3])]
)
def test_no_point_of_a_grid_beats_the_estimate_in_a_small_sample(method, n):
    design, rule, count = wj.Design(n, 1.0, 1.0), wj.Estimator(parse_all(method, "method")[0]), 3000
    y = np.log(np.sort(jax.vmap(lambda i: wj.draw(design, KEY, i).time)(jnp.arange(count))))
    shape, scale = (
        np.asarray(wj.simulate(rule, design, t, key=KEY, replications=count).value)
        for t in (wj.Shape(), wj.Scale())
    )
    r = np.arange(1, n + 1)
    share = (r - 0.5) / n if method == "CramerVonMises()" else r / (n + 1)
    weights = 1 / (share * (1 - share)) if "weighted" in method else np.ones(n)

    def distance(z):
        return (-np.expm1(-np.exp(np.minimum(z, 50))) - share) ** 2 @ weights

    slopes, levels = np.geomspace(0.1, 300, 80)[:, None, None, None], np.linspace(-2, 1, 16)[:, None, None]
    least = [distance(slopes * (each - each[:, None]) + levels).min() for each in y]
    np.testing.assert_array_less(distance(shape[:, None] * (y - np.log(scale)[:, None])), np.add(least, 1e-9))


@pytest.mark.parametrize(
    "method", [pytest.param(each, marks=[] if each[0] == "R" else pytest.mark.slow) for each in METHODS]
)
def test_a_risk_has_the_gradient_of_its_finite_differences(method):
    def risk(shape):
        rule, design = wj.Estimator(parse_all(method, "method")[0]), wj.Design(16, shape, 2.0)
        return wj.risk(rule, design, wj.Quantile(0.1), wj.SquaredError(), key=KEY, replications=32)

    both = jax.jit(jax.value_and_grad(risk))
    assert both(1.5)[1] == pytest.approx(float(both(1.501)[0] - both(1.499)[0]) / 0.002, rel=1e-4)


@pytest.mark.parametrize(
    ("method", "plan", "message"),
    [
        (wj.Moments(), wj.TypeII(failures=5), r"Moments\(\) serves complete samples.*RankRegression"),
        (wj.AndersonDarling(), wj.TypeI(time=1.0), "not censored samples"),
        (wj.MaximumSpacing(), wj.Inspections([1.0, 2.0]), r"not interval.*Use RankRegression"),
        (wj.MaximumSpacing(), wj.Records(), "not late entry or records"),
    ],
)
def test_a_plan_that_is_not_served_is_refused(method, plan, message):
    with pytest.raises(wj.InputError, match=message):
        wj.simulate(wj.Estimator(method), wj.Design(8, 1.0, 1.0, plan), wj.Shape(), key=KEY, replications=1)


INSPECTED = wj.Lifetimes.from_intervals(
    [0, 1, 1, 2, 2, 4, 6], [1, 2, 2, np.inf, 4, 6, 8], count=[3, 2, 3, 4, 9, 5, 4]
)
LIFE_TABLE = 1 - np.cumprod([27 / 30, 22 / 27, 9 / 18, 4 / 9])  # the last inspection's share is 1


def test_under_inspections_the_points_are_the_life_tables():
    ages = np.array([1.0, 2.0, 4.0, 6.0])
    line = stats.linregress(np.log(-np.log1p(-LIFE_TABLE)), np.log(ages))
    curve = optimize.curve_fit(lambda t, k, s: -np.expm1(-((t / s) ** k)), ages, LIFE_TABLE, xtol=1e-13)[0]
    frame = wj.fit(INSPECTED, method=["RankRegression", "LeastSquares"], target=["Shape", "Scale"]).frame
    np.testing.assert_allclose(frame["estimate"], [1 / line.slope, np.exp(line.intercept), *curve], rtol=1e-5)


def test_intervals_that_overlap_have_no_life_table():
    data = wj.Lifetimes.from_intervals([0, 1, 2, 3, 6], [2, 3, 4, 5, np.inf])
    result = wj.fit(data, method="RankRegression", target="Shape")
    assert result.frame["status"].tolist() == ["undefined"] and "overlapping" in result.summary()


@pytest.mark.slow
@pytest.mark.parametrize("family", [F.Weibull(), F.Gamma()], ids=repr)
@pytest.mark.parametrize("method", [wj.RankRegression(), wj.LeastSquares(weighted=True)], ids=repr)
def test_a_large_inspected_test_gives_the_truth(method, family):
    plan = wj.ProgressiveInspections([0.5, 1.0, 2.0, 3.0], [0.2, 0.2, 0.0, 1.0])
    design = wj.Design(100_000, 1.5, 2.0, plan, family=family)
    found = wj.simulate(wj.Estimator(method), design, wj.Shape(), key=KEY, replications=20)
    assert found.value.mean() == pytest.approx(1.5, rel=0.005)


def test_regression_on_y_needs_a_paper():
    with pytest.raises(wj.InputError, match='no line on any paper.*on="x"'):
        wj.Estimator(wj.RankRegression(on="y"), family=F.Gamma())


@pytest.mark.parametrize("method", ["RankRegression()", "MaximumSpacing()", "Moments()"])
def test_one_distinct_time_gives_no_number(method):
    count = np.arange(70) < 3
    shape, _ = fitted(method, wj.Lifetimes(np.full(70, 2.0), np.ones(70), count=count))
    assert np.isnan(shape.value) and shape.status == "no-maximum"


@pytest.mark.slow
def test_a_float32_study_matches_the_moments_of_a_narrow_distribution():
    keys = {
        "grid": {"n": 5, "shape": 30, "scale": 1e6},
        "estimators": {"method": "Moments"},
        "replications": 500,
    }
    single, double = (
        wj.Study(**keys, measures="mae", precision=each).run().frame for each in ("float32", "float64")
    )
    assert not single.failed.any()
    np.testing.assert_allclose(single.value, double.value, rtol=1e-3)


@pytest.mark.parametrize("method", ["Moments()", pytest.param("LMoments()", marks=pytest.mark.slow)])
def test_moments_are_matched_though_the_sample_suggests_infinite_ones(method):
    time = np.sort(stats.fisk(0.7).rvs(30, random_state=3))
    shape, scale = values(method, wj.Lifetimes(time), F.LogLogistic())
    assert stats.fisk.mean(shape, 0, scale) == pytest.approx(time.mean())
    if method == "Moments()":
        assert stats.fisk.var(shape, 0, scale) == pytest.approx(time.var())
    else:
        assert time.mean() / shape == pytest.approx(stats.lmoment(time, 2))


@pytest.mark.parametrize("shape", [0.05, 0.3, 1.0, 3.0, 50.0, 1000.0])
def test_a_weibulls_moments_are_matched_at_any_shape(shape):
    time = stats.weibull_min(shape).rvs(70, random_state=3)
    found, scale = values("Moments()", wj.Lifetimes(time, np.ones(70), count=np.ones(70)))
    np.testing.assert_allclose(stats.weibull_min.stats(found, 0, scale), [time.mean(), time.var()], rtol=1e-8)
