"""A user's function as an estimator, against NumPy on the very samples that `wj.draw` gives."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import weibull_jax as wj
from weibull_jax.study.plan import Plan

KEY, COUNT = jax.random.key(0), 300
DESIGN = wj.Design(8, 1.0, 2.0)
GRID = {"n": 8, "shape": 1.0, "scale": 2.0}


def draws(design=DESIGN):
    return jax.device_get(jax.vmap(lambda i: wj.draw(design, KEY, i))(jnp.arange(COUNT)))


def simulate(function, target=wj.Scale(), design=DESIGN, **options):  # noqa: B008
    return wj.simulate(wj.Estimator(function, **options), design, target, key=KEY, replications=COUNT)


def study(*functions, **keys):
    keys = {"grid": GRID, "targets": "Scale()", "measures": "mean", "replications": COUNT} | keys
    return wj.Study(estimators=[wj.Estimator(each) for each in functions], **keys)


def mean(data):
    return data.time.mean()


def exponential(data):
    return {"shape": 1, "scale": data.time.mean()}


def corrected(data):
    fit = wj.mle(data)
    return {"shape": fit.shape * (data.units - 2) / (data.units - 0.68), "scale": fit.scale}


def normal_interval(data, level):
    reach = jax.scipy.special.ndtri(0.5 + level / 2) * data.time.std(ddof=1) / jnp.sqrt(data.units)
    return {"value": mean(data), "lower": mean(data) - reach, "upper": mean(data) + reach}


def test_data_is_the_draw_with_no_padding():
    def by_position(data):
        return (data.time * (1 + data.event)) @ jnp.arange(data.time.size) + data.units

    plan = wj.TypeI(time=2.5)
    frame = study(by_position, grid=GRID | {"n": [5, 8], "censoring": plan}).run().frame
    expected = [jax.vmap(by_position)(draws(wj.Design(n, 1.0, 2.0, plan))).mean() for n in (5, 8)]
    np.testing.assert_allclose(frame.value, expected, rtol=1e-12)


@pytest.mark.parametrize(
    "function",
    [
        exponential,
        lambda data: {"shape": 1.0, "theta": mean(data)},
        lambda data: {"rate": 1 / mean(data), "shape": 1.0},
        lambda data, target: wj.mle(data, known_shape=1.0).estimate(target),
        lambda data: {"value": np.log(2) * mean(data)},
    ],
    ids=["scale", "theta", "rate", "estimate", "value"],
)
def test_every_kind_of_result(function):
    np.testing.assert_allclose(simulate(function, wj.Quantile(0.5)).value, np.log(2) * draws().time.mean(1))


def test_parameters_of_another_family_and_known_ones():
    def log_mean(data):
        return {"mu": jnp.log(data.time).mean()}

    found = simulate(log_mean, wj.MeanLife(), family=wj.families.LogNormal(), known={"sigma": 2.0})
    np.testing.assert_allclose(found.value, stats.gmean(draws().time, 1) * np.exp(2))


@pytest.mark.slow
def test_it_may_call_the_mle_and_the_posterior():
    def averaged(data, target):
        exact = wj.posterior(data, wj.Reference(), known_shape=1.0).estimate(target).value
        return 0.5 * (wj.mle(data, known_shape=1.0).estimate(target).value + exact)

    np.testing.assert_allclose(simulate(averaged).value, draws().time.sum(1) * (1 / 8 + 1 / 7) / 2, rtol=1e-6)
    shapes = [stats.weibull_min.fit(time, floc=0)[0] for time in draws().time[:5]]
    np.testing.assert_allclose(
        simulate(corrected, wj.Shape()).value[:5], np.multiply(shapes, 6 / 7.32), rtol=1e-4
    )


def test_each_cell_has_its_truth_and_each_target_its_call():
    def oracle(truth):
        return {"shape": truth["shape"], "rate": truth["rate"]}

    def by_target(data, target):
        return wj.mle(data, known_shape=1.0).estimate(target).value

    keys = {"grid": GRID | {"scale": [2.0, 6.0]}, "targets": ["Quantile(0.5)", "Quantile(0.75)"]}
    found = study(oracle, by_target, **keys).run().frame.value.to_numpy().reshape(2, 2, 2)
    ratios = np.array([1, draws().time.mean() / 2])
    np.testing.assert_allclose(found, np.einsum("i,j,k->ijk", [2, 6], ratios, np.log([2, 4])))


def test_the_level_is_the_studys_even_with_no_interval_to_measure():
    assert study(lambda level: level, level=0.8).run().frame.value[0] == pytest.approx(0.8)
    np.testing.assert_allclose(simulate(lambda level: level).value, 0.95)


def test_the_key_is_new_in_each_replication_and_the_same_however_it_is_run():
    def noise(key):
        return jax.random.uniform(key)

    found = np.asarray(simulate(noise).value)
    assert stats.kstest(found, "uniform").pvalue > 0.01
    assert stats.pearsonr(found, draws().time[:, 0]).pvalue > 0.01
    assert study(noise).run(chunk=70).frame.value[0] == pytest.approx(found.mean(), rel=1e-12)


def test_intervals_and_paired_differences():
    time, keys = draws().time, {"measures": ["coverage", "width", "sd", "mse"], "level": 0.9}

    def shrunk(data):
        return data.time.sum() / 9

    frame = study(normal_interval, shrunk, baseline=wj.Estimator(normal_interval), **keys).run().frame
    error, reach = time.mean(1) - 2, stats.norm.ppf(0.95) * stats.sem(time, 1)
    expected = [(abs(error) < reach).mean(), 2 * reach.mean(), error.std(ddof=1), (error**2).mean()]
    np.testing.assert_allclose(frame.value[:4], expected)
    assert frame.note[4:6].tolist() == ["does not apply to this method"] * 2 and not frame.failed.any()
    gaps = (time.sum(1) / 9 - 2) ** 2 - error**2
    np.testing.assert_allclose(
        [frame.difference[7], frame.difference_mcse[7]], [gaps.mean(), stats.sem(gaps)]
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda data: jnp.where(mean(data) > 2, mean(data), jnp.nan),
        lambda data: {"shape": jnp.where(mean(data) > 2, 1.0, -1.0), "scale": mean(data)},
    ],
    ids=["NaN", "negative shape"],
)
def test_an_invalid_number_is_a_counted_failure(function):
    (row,), means = study(function).run().frame.itertuples(), draws().time.mean(1)
    assert (row.used, row.failed) == ((means > 2).sum(), (means <= 2).sum())
    assert row.value == pytest.approx(means[means > 2].mean())
    assert "gave no valid number" in row.note


@pytest.mark.slow
def test_a_float32_study_gives_the_same_numbers():
    def noisy(data, truth, key):
        return {"shape": truth["shape"], "scale": mean(data) + jax.random.uniform(key)}

    keys = {"targets": "Quantile(0.1)", "measures": ["mse", "width"]}
    single, double = (
        study(corrected, noisy, normal_interval, precision=each, **keys).run().frame
        for each in ("float32", "float64")
    )
    np.testing.assert_allclose(single.value, double.value, rtol=1e-4)


def shrinkage_risk(factor, key=KEY, **options):
    rule = wj.Estimator(lambda data: factor * mean(data))
    return wj.risk(rule, DESIGN, wj.Scale(), wj.SquaredError(), key=key, replications=COUNT, **options)


def test_a_risk_and_its_gradient_in_a_number_that_the_function_closes_over():
    means, (value, slope) = draws().time.mean(1), jax.value_and_grad(shrinkage_risk)(0.8)
    np.testing.assert_allclose(
        [value, slope], [((0.8 * means - 2) ** 2).mean(), 2 * ((0.8 * means - 2) * means).mean()]
    )
    through_simulate = jax.grad(lambda factor: simulate(lambda data: factor * mean(data)).value.mean())
    assert through_simulate(0.8) == pytest.approx(means.mean())


@pytest.mark.slow
def test_tuning_finds_the_best_multiple_of_the_mean():
    def objective(values, key):
        return shrinkage_risk(values["factor"], key, has_aux=True)

    assert wj.tune(objective, {"factor": 1.2}, key=KEY).values["factor"] == pytest.approx(8 / 9, abs=0.01)


def test_no_cache_serves_a_function_as_it_was():
    settings = {"factor": np.ones(2)}

    def scaled(data):
        return settings["factor"].mean() * (settings["factor"] @ data.time[:2])

    rule, first = wj.Estimator(scaled), draws().time[:, :2].sum(1)
    running = study(scaled)
    for factor in (1.0, 3.0):
        settings["factor"][:] = factor
        expected = factor**2 * first
        np.testing.assert_allclose(
            wj.simulate(rule, DESIGN, wj.Scale(), key=KEY, replications=COUNT).value, expected
        )
        assert running.run().frame.value[0] == pytest.approx(expected.mean())
        risk = wj.risk(rule, DESIGN, wj.Scale(), wj.SquaredError(), key=KEY, replications=COUNT)
        assert risk == pytest.approx(((expected - 2) ** 2).mean())


def with_numpy(data):
    return np.median(data.time)


def with_if(data):
    return 1.0 if data.time[0] > 1 else 2.0


def with_math(data):
    return math.log(data.time[0])


def raising(data):
    return data.times.mean()


def misusing(data):
    return wj.mle(data.time).scale


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (with_numpy, r"with_numpy.*test_own_estimators.py, line \d+, `return np.median.*jax.numpy"),
        (with_if, r"with_if.*line \d+.*jnp.where"),
        (with_math, r"with_math.*line \d+.*in place of math"),
        (raising, r"raising.*line \d+.*AttributeError.*times"),
        (misusing, r"misusing.*line \d+.*data must be Lifetimes"),
        (
            lambda data: data.time,
            r"\(line \d+\) returned an array of shape \(8,\). It must return parameters",
        ),
        (lambda data: (1.0, 2.0), "returned tuple"),
        (lambda data: None, "returned NoneType"),
        (lambda data: wj.mle(data), "returned MaximumLikelihood"),
        (lambda data: {"shape": 1.0}, r"returned \(shape\).*\(shape, scale\)"),
        (lambda data: {"shape": 1.0, "scael": 1.0}, "Did you mean.*scale"),
        (lambda data: {"value": 1.0, "lower": 0.0}, "returned lower, value|returned value, lower"),
        (mean, "there are 2 targets.*`target`"),
        (lambda sample: 1.0, "asks for sample.*data"),
        (lambda *data: 1.0, "passed by name"),
    ],
)
def test_a_bad_function_is_explained_before_the_run(function, message):
    with pytest.raises(wj.InputError, match=message):
        study(function, targets=["Shape()", "Scale()"])


def test_a_gradient_through_a_pre_test_warns():
    def risk(threshold, factor):
        def pre_test(data):
            return factor * jnp.where(data.time.mean() > threshold, data.time.mean(), 1.0)

        design, key = wj.Design(4, 1.0, 1.0), jax.random.key(0)
        return wj.risk(wj.Estimator(pre_test), design, wj.Scale(), wj.SquaredError(), key=key, replications=8)

    with pytest.warns(UserWarning, match="pre_test compares numbers that move"):
        jax.grad(risk, 0)(1.0, 1.0)
    slope = (risk(1.0, 1.01) - risk(1.0, 0.99)) / 0.02
    assert float(jax.grad(risk, 1)(1.0, 1.0)) == pytest.approx(float(slope))


@pytest.mark.parametrize(
    "step",
    [
        jax.jit(lambda x: jnp.where(x > 1, 2.0, 1.0)),
        jnp.round,
        jnp.sign,
        jnp.trunc,
        lambda x: x // 1,
        lambda x: x.astype(int),
        lambda x: jnp.heaviside(x - 1, 0.0),
        lambda x: jnp.argmin(jnp.array([x, 1.0])),
        lambda x: jnp.searchsorted(jnp.array([0.5, 1.0]), x),
    ],
)
def test_a_step_warns_however_it_is_written(step):
    with pytest.warns(UserWarning, match="compares numbers that move"):
        jax.make_jaxpr(jax.grad(lambda c: scale_risk(wj.Estimator(lambda data: step(c * data.time[0])))))(1.0)


@pytest.mark.parametrize(
    "smooth", [jnp.median, lambda x: jnp.sort(x)[1], jax.jit(lambda x: jnp.clip(x, 0.5).max())]
)
def test_a_corner_does_not_warn(smooth):
    def risk(c):
        return scale_risk(wj.Estimator(lambda data: smooth(c * data.time)))

    assert float(jax.grad(risk)(1.0)) == pytest.approx(
        float(risk(1 + 1e-6) - risk(1 - 1e-6)) / 2e-6, rel=1e-6
    )


def test_a_gradient_through_a_prior_chosen_by_a_pre_test_warns():
    def risk(threshold):
        def chosen(data):
            return wj.Independent(theta=wj.InverseGamma(3.0, jnp.where(data.time[0] > threshold, 4.0, 1.0)))

        return scale_risk(wj.Estimator(wj.ClosedForm(), chosen, known_shape=True))

    with pytest.warns(UserWarning, match="the prior chosen compares numbers that move"):
        jax.make_jaxpr(jax.grad(risk))(1.0)


def scale_risk(estimator):
    design, key = wj.Design(4, 1.0, 1.0), jax.random.key(0)
    return wj.risk(estimator, design, wj.Scale(), wj.SquaredError(), key=key, replications=8)


@pytest.mark.parametrize(
    "plan", [wj.Complete(), wj.TypeI(time=2.0), wj.TypeII(fraction=0.3), wj.Records()], ids=repr
)
def test_it_sees_no_padding_though_the_others_share_their_programs(plan):
    both = study(mean, wj.MLE(), grid=GRID | {"n": [6, 9], "censoring": plan})
    assert {group.cells.rows for group in Plan.of(both._settings, None).groups} == {32}
    expected = [draws(wj.Design(n, 1.0, 2.0, plan)).time.mean() for n in (6, 9)]
    np.testing.assert_allclose(both.run().frame.query("method == 'mean'")["value"], expected, rtol=1e-12)
