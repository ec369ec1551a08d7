from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import weibull_jax as wj

KEY = jax.random.key(0)


def test_bounded_and_array_parameters_reach_a_known_minimum(tmp_path, capsys):
    def objective(values, key):
        misses = [
            jnp.log(values["rate"] / 20),
            values["share"] - 0.9,
            values["cap"] + 1,
            *(values["pair"] - 1),
        ]
        return 1e-20 * (1 + sum(miss**2 for miss in misses)), []

    start = {"rate": 1, "share": 0.5, "cap": 1.0, "pair": [0.0, 3.0]}
    bounds = {"rate": "positive", "share": (0, 1), "cap": (None, 2)}
    tuned = wj.tune(objective, start, bounds=bounds, key=KEY, steps=210, progress=True)

    assert tuned.status == "ok"
    np.testing.assert_allclose(np.hstack(list(tuned.values.values())), [20, 0.9, -1, 1, 1], rtol=1e-3)
    np.testing.assert_allclose(np.hstack([path[0] for path in tuned.path.values()]), [1, 0.5, 1, 0, 3])
    assert tuned.path["pair"].shape == (211, 2)
    assert "100%" in capsys.readouterr().err
    assert len(tuned.plot(tmp_path / "path.png").axes) == 5
    assert (tmp_path / "path.png").stat().st_size > 0


def test_line_search_works_and_the_result_is_judged_on_fresh_numbers():
    def objective(values, key):
        return (values["x"] - jax.random.uniform(key)) ** 2, []

    tuned = wj.tune(objective, {"x": 5.0}, key=KEY, optimiser=optax.lbfgs(), steps=10, resample=False)

    assert tuned.history[-1] < 1e-12  # fitted to its one sample
    assert abs(tuned.after.value - ((tuned.values["x"] - 0.5) ** 2 + 1 / 12)) < 4 * tuned.after.mcse


def test_it_does_not_gain_by_making_replications_fail():
    def objective(values, key):
        # A shorter test leaves out the samples with no failure, and with them the largest estimates.
        design = wj.Design(n=5, shape=1.0, scale=1.0, censoring=wj.TypeI(time=values["time"]))
        rule = wj.Estimator(wj.MLE(), known_shape=True)
        return wj.risk(rule, design, wj.Theta(), wj.SquaredError(), key=key, replications=2000, has_aux=True)

    with pytest.warns(RuntimeWarning, match="more replications fail"):
        tuned = wj.tune(objective, {"time": 0.35}, bounds={"time": "positive"}, key=KEY, steps=40)

    assert tuned.status == "limited-by-failures"
    assert tuned.failed_before == pytest.approx(np.exp(-5 * 0.35), abs=0.01)
    assert tuned.failed_after == pytest.approx(tuned.failed_before, abs=0.002)


def test_a_short_run_says_that_it_has_not_converged():
    with pytest.warns(RuntimeWarning, match="still moved"):
        tuned = wj.tune(lambda values, key: (values["x"] ** 2, []), {"x": 50.0}, key=KEY, steps=60)
    assert tuned.status == "not-converged"


@pytest.mark.parametrize(
    ("function", "rate", "status", "message", "path"),
    [
        (jnp.log, 0.3, "diverged", "gradient is not finite at step 4", [1, 0.7, 0.7 - 0.3 / 0.7]),
        (lambda x: jnp.sqrt(x - 1), 0.3, "diverged", "not finite at step 1", [1]),
        (jnp.square, 1.1, "diverged", "diverged: it rose", (-1.2) ** np.arange(61)),
        (jnp.negative, 0.5, "not-converged", "still falls as steeply as ever", 1 + 0.5 * np.arange(61)),
    ],
)
def test_a_search_that_gives_up_returns_its_path(function, rate, status, message, path):
    def objective(values, key):
        return function(values["x"]), []

    with pytest.warns(RuntimeWarning, match=message):
        tuned = wj.tune(objective, {"x": 1.0}, key=KEY, optimiser=optax.sgd(rate), steps=60)
    np.testing.assert_allclose(tuned.path["x"], path)
    np.testing.assert_allclose(tuned.history, function(np.array(path[:-1])))
    assert tuned.values["x"] == tuned.path["x"][-1]
    assert f"status  {status}" in repr(tuned)


def test_any_pytree_with_bounds_on_its_branches():
    class Layer(NamedTuple):
        weights: jax.Array
        bias: float

    def objective(values, key):
        return 1 + sum(jnp.sum((leaf + 1) ** 2) for leaf in jax.tree.leaves(values)), []

    layers = [Layer(jnp.ones((5, 6), jnp.float32), 0.5), Layer(np.ones(2), 0.5)]
    start = {"net": {"layers": layers, "unused": None}, "a": (1.0, {"b": 1.0})}
    bounds = {"net": {"layers": [{"bias": (-0.5, None)}, "positive"]}, "a": [None, (-3, 3)]}
    tuned = wj.tune(objective, start, bounds=bounds, key=KEY)

    best = {"net": {"layers": [Layer(-1, -0.5), Layer(0, 0)], "unused": None}, "a": (-1, {"b": -1})}
    jax.tree.map(lambda found, right: np.testing.assert_allclose(found, right, atol=0.02), tuned.values, best)
    assert tuned.path["net"]["layers"][0].weights.shape == (201, 5, 6)
    assert repr(tuned).startswith(
        "net.layers[0].weights = an array of shape (5, 6), net.layers[0].bias = -0."
    )
    assert len(tuned.plot().axes) == 7


def test_leaving_the_domain_of_a_prior_is_divergence():
    def objective(values, key):
        return (wj.Gamma(values["a"], 1.0).a + 1) ** 2, []

    with pytest.warns(RuntimeWarning, match="Gamma's a must be a positive number.*Give bounds"):
        assert wj.tune(objective, {"a": 1.0}, key=KEY).status == "diverged"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": lambda values, key: values["x"]}, "has_aux=True"),
        ({"objective": lambda values, key: (wj.Design(values["x"], 1.0, 1.0).shape, [])}, "whole number"),
        ({"objective": lambda values, key: (jnp.log(-values["x"]), [])}, "not finite at the start"),
        ({"start": {"x": {"rate": 1.0}}, "bounds": {"x": {"rat": "positive"}}}, "'x.rat'.*Did you mean rate"),
        ({"start": {"x": [{"name": "one"}]}}, r"start of x\[0\].name"),
        ({"bounds": {"x": (0, 1, 2)}}, r"\(low, high\)"),
        ({"start": 1.0}, "must name each parameter"),
        ({"bounds": {"xx": "positive"}}, "Did you mean x"),
        ({"bounds": {"x": (1, 2)}}, "strictly between"),
        ({"bounds": {"x": "negative"}}, r"\(low, high\)"),
        ({"optimiser": optax.adam}, "must be an optax optimiser"),
    ],
)
def test_bad_input(options, message):
    arguments = {"objective": lambda values, key: (values["x"] ** 2, []), "start": {"x": 1.0}, "key": KEY}
    with pytest.raises(wj.InputError, match=message):
        wj.tune(**arguments | options)
