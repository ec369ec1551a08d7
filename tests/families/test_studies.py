"""Families in studies: exact coverage, wrong models, plug-ins and checkpoints."""

import jax
import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import weibull_jax as wj

F = wj.families


@pytest.mark.slow
@pytest.mark.parametrize(
    "grid",
    [{"family": "LogNormal", "mu": -3, "sigma": 2}, {"family": "LogLogistic", "shape": 3, "scale": 500}],
)
def test_reference_intervals_cover_exactly_under_type_ii_censoring(grid):
    frame = (
        wj.Study(
            grid=grid | {"n": 10, "censoring": "TypeII(failures=5)"},
            estimators={"method": "Quadrature", "prior": "Reference"},
            targets=["Quantile(0.1)", f"Parameter({list(grid)[1]})"],
            measures="coverage",
            level=0.8,
            replications=4000,
        )
        .run()
        .frame
    )
    assert (frame.failed == 0).all()
    assert frame.value.tolist() == approx([0.8, 0.8], abs=3.5 * (0.16 / 4000) ** 0.5)


def test_a_wrong_model_has_the_bias_of_theory(tmp_path):
    results = wj.Study(
        grid={"n": 8, "shape": 2, "scale": 3},
        estimators={"method": "MLE", "family": ["Exponential", "LogNormal"]},
        targets="Quantile(0.5)",
        measures="mean",
        replications=20_000,
    ).run(tmp_path)
    frame = wj.Results.load(tmp_path).frame
    assert frame.equals(results.frame)
    assert frame.family.tolist() == ["Weibull()"] * 2
    assert frame.fitted_family.tolist() == ["Exponential()", "LogNormal()"]
    # Their medians are log 2 times the sample's mean, and its geometric mean.
    expected = [np.log(2) * 3 * special.gamma(1.5), 3 * special.gamma(1 + 1 / 16) ** 8]
    assert (np.abs(frame.value - expected) < 4 * frame.mcse).all()


PLUGIN = "import jax.numpy as jnp\n\ndef rayleigh(t, rate):\n    return -{} * rate * t**2\n"


def plugged(folder, factor, **options):
    (folder / "own.py").write_text(PLUGIN.format(factor))
    return wj.Study(
        grid={"family": "rayleigh", "n": 10, "rate": [0.5, 2]},
        estimators={"method": "MLE"},
        measures="mean",
        plugins=folder / "own.py",
        **{"replications": 5000} | options,
    )


def test_a_plugged_in_family_runs_resumes_and_is_recognised(tmp_path):
    plugged(tmp_path, 1.0, replications=1000).run(tmp_path / "out")
    results = plugged(tmp_path, 1.0).run(tmp_path / "out")
    frame = results.frame
    assert results.run["replications"]["resumed"] == 2000
    assert frame.target.tolist() == ['Parameter("rate")'] * 2 and frame["shape"].isna().all()
    assert (np.abs(frame.value - frame.rate * 10 / 9) < 4 * frame.mcse).all()
    with pytest.raises(wj.InputError, match="family rayleigh"):
        plugged(tmp_path, 1.01).run(tmp_path / "out")


@pytest.mark.slow
def test_a_cluster_and_single_precision_give_the_same_numbers(tmp_path):
    from weibull_jax.study.cluster import connect

    plain = plugged(tmp_path, 1.0).run().frame.value.tolist()
    assert plugged(tmp_path, 1.0, precision="float32").run().frame.value.tolist() == approx(plain, rel=1e-4)
    with connect(1, None) as client:
        assert plugged(tmp_path, 1.0).run(client=client, chunk=2000).frame.value.tolist() == approx(
            plain, rel=1e-12
        )


def test_truths_of_any_family_are_drawn_from_their_prior():
    design = wj.Design(4, family=F.LogNormal(), parameters={"mu": 0.0, "sigma": 1.0})
    rule, truths = (
        wj.Estimator(wj.MLE(), known={"sigma": True}),
        wj.Independent(mu=wj.Normal(3, 2), sigma=wj.Beta(2, 3)),
    )
    risk, details = wj.bayes_risk(
        rule,
        design,
        wj.Parameter("mu"),
        wj.SquaredError(),
        truths=truths,
        key=jax.random.key(0),
        replications=5000,
        has_aux=True,
    )
    assert risk == approx(stats.beta(2, 3).moment(2) / 4, abs=4 * float(details.mcse))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"targets": "Shape()"}, "targets: .*no parameter of LogNormal"),
        ({"estimators": {"method": "Lindley", "prior": "Jeffreys"}}, r"estimators\[1\]: .*Weibull's own"),
        ({"estimators": {"method": "MLE", "family": "Weibull", "known_shape": True}}, "LogNormal.. has none"),
        ({"grid": {"family": "LogNormal", "n": 5, "mu": 0}}, "'sigma' is missing"),
        ({"grid": {"family": "LogNormall", "n": 5}}, "grid.family: .*Did you mean LogNormal"),
    ],
)
def test_refusals(changes, words):
    keys = {"grid": {"family": "LogNormal", "n": 5, "mu": 0, "sigma": 1}, "estimators": {"method": "MLE"}}
    with pytest.raises(wj.InputError, match=words):
        wj.Study(**keys | changes)


def test_a_list_of_known_values_is_refused_before_the_run():
    with pytest.raises(wj.InputError, match=r"estimators\[1\].*list of tables"):
        wj.Study(
            grid={"n": 5, "shape": 2.0, "scale": 1.0},
            estimators={"method": "MLE", "known": {"shape": [1, 2]}},
        )


def test_a_weibulls_parameters_are_not_read_as_another_familys():
    def own(data):
        return wj.mle(data).parameters

    grid = {"family": "Gamma", "n": 5, "shape": 2, "scale": 1}
    with pytest.raises(wj.InputError, match="own fits Weibull.., but .* read as Gamma"):
        wj.Study(grid=grid, estimators=wj.Estimator(own))
    assert "1 estimators" in repr(wj.Study(grid=grid, estimators=wj.Estimator(own, family=F.Weibull())))
