"""Users' estimators, plans and prior-makers in plug-in files: the command, checkpoints and clusters."""

import pytest
from studies import assert_same, start, write_study

import weibull_jax as wj
from weibull_jax.cli.main import main

STUDY = """\
replications = 600
targets = ["Scale()"]
measures = ["mse", "width"]

[grid]
n = [6]
shape = [1.0]
scale = [1.0, 2.0]
censoring = ["lose_one"]

[[estimators]]
method = ["shrunk", "shrunk(factor=0.5)"]

[[estimators]]
method = "ClosedForm()"
prior = "centred"
known_shape = true
"""
PLUGIN = """\
import jax
import jax.numpy as jnp
import weibull_jax as wj

def shrunk(data, factor=0.9):
    value, spread = factor * data.time.mean(), 1.5
    return {"value": value, "lower": value / spread, "upper": value * spread}

def centred(truth):
    return wj.Independent(theta=wj.InverseGamma(4, 3 * truth["theta"]))

def lose_one(times, key):
    return wj.Lifetimes(times, jnp.arange(times.size) != 0, count=jax.random.bernoulli(key, 0.9, times.shape))
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    assert main(write_study(folder, STUDY, PLUGIN)) == 0
    return wj.Results.load(folder / "out").frame


def test_a_run_is_resumed(tmp_path, whole):
    arguments = write_study(tmp_path, STUDY, PLUGIN)
    assert main([*arguments, "--replications", "200"]) == 0
    write_study(tmp_path, STUDY, "# A remark changes nothing.\n" + PLUGIN)
    assert main(arguments) == 0
    results = wj.Results.load(tmp_path / "out")
    assert results.run["replications"]["resumed"] == 400
    assert_same(results.frame, whole)


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("0.9)", "0.901)", "shrunk"),
        ("1.5", "1.6", "shrunk"),
        ("4, 3", "5, 4", "centred"),
        ("!= 0", "!= 1", "lose_one"),
    ],
    ids=["estimate", "both ends", "prior", "events"],
)
def test_an_edited_function_is_refused(tmp_path, capsys, old, new, name):
    assert main(write_study(tmp_path, STUDY, PLUGIN)) == 0
    capsys.readouterr()
    assert main(write_study(tmp_path, STUDY, PLUGIN.replace(old, new))) == 2
    assert name in capsys.readouterr().err.partition("differs in")[2]


def test_a_fault_names_its_file_and_line(tmp_path, capsys):
    assert main(write_study(tmp_path, STUDY, PLUGIN.replace("data.time.mean()", "max(data.time)"))) == 2
    error = " ".join(capsys.readouterr().err.split())
    assert all(part in error for part in ("estimators[1]", "shrunk", "plugin.py, line 6", "jnp.where"))
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers(tmp_path, whole):
    process = start([*write_study(tmp_path, STUDY, PLUGIN), "--workers", "2", "--chunk", "256"])
    error = process.communicate(timeout=400)[1]
    assert process.returncode == 0, error
    assert_same(wj.Results.load(tmp_path / "out").frame, whole)
