"""The split of the work never changes a study's numbers."""

import errno
import json
import os
import signal
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from studies import PLUGIN, STUDY, assert_same, start, write_study

import weibull_jax as wj
from weibull_jax.cli.main import main
from weibull_jax.files.plugin import load_plugins
from weibull_jax.study import runner
from weibull_jax.study.cluster import connect
from weibull_jax.study.progress import Progress
from weibull_jax.study.store import Store

LONG = 600_000
STAGES = [
    f"jit({name})" for name in ("_draw", "_maximum", "_estimate", "expand_target", "_decide", "_reduce")
]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_study(folder)
    plugins = load_plugins([folder / "plugin.py"])
    return lambda **changes: wj.Study.from_toml(folder / "study.toml", plugins=plugins, **changes)


@pytest.fixture(scope="module")
def whole(study):
    frame = study().run().frame
    assert frame.failed.min() > 0 and frame.warned.max() > 0
    return frame


@pytest.fixture(scope="module")
def long(study):
    return study(replications=LONG).run().frame


@pytest.mark.parametrize("chunk", [37, 1000, 10**6])
def test_chunks(study, whole, chunk):
    assert_same(study().run(chunk=chunk).frame, whole)


def test_other_cells_sizes_and_estimators(study, whole):
    grid = {"n": [3, 5, 9, 12], "shape": 1.2, "scale": [1.5, 9.0], "censoring": "TypeI(fraction=0.6)"}
    results = study(grid=grid, estimators=[{"method": "MLE"}]).run()
    assert results.run["programs"] == 1
    shared = "n == 5 & shape == 1.2 & scale == 1.5 & method == 'MLE()' & censoring == 'TypeI(fraction=0.6)'"
    assert_same(results.where(shared).frame, whole.query(shared))


def test_new_numbers_never_recompile(study, whole, monkeypatch):
    monkeypatch.setenv("WEIBULL_JAX_CACHE", "")
    grid = {"n": 5, "shape": [0.3, 2, 7], "theta": 40, "censoring": "TypeI(fraction=0.1)"}
    changed = study(grid=grid, seed=8, targets="Survival(9)", replications=77)
    compilations = []

    def listen(name, seconds, **details):
        compilations.extend([details["fun_name"]] if name.endswith("jaxpr_to_mlir_module_duration") else [])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        changed.run()
        assert not [name for name in compilations if name in STAGES]
        study(measures=["mae", "mpe"], estimators=[{"method": "MLE"}]).run()
        assert [name for name in compilations if name in STAGES] == ["jit(_reduce)"]
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.slow
def test_four_devices(tmp_path, whole):
    _, errors = start([*write_study(tmp_path), "--chunk", "2900"], JAX_NUM_CPU_DEVICES="4").communicate()
    results = wj.Results.load(tmp_path / "out")
    assert results.run["device"]["count"] == 4, errors
    assert_same(results.frame, whole)


def test_extending_a_finished_run(study, whole, tmp_path):
    study(replications=1234).run(tmp_path)
    results = study().run(tmp_path)
    assert results.run["replications"] == {"total": 12_000, "resumed": 4 * 1234}
    assert_same(results.frame, whole)
    assert_same(wj.Results.load(tmp_path).frame, whole)


def test_kill_and_resume_and_a_second_process(study, long, tmp_path, capsys):
    arguments = [*write_study(tmp_path), "--replications", str(LONG)]
    process = start([*arguments, "--chunk", "100"])
    try:
        while not (tmp_path / "out" / "checkpoint.npz").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        assert main(arguments) == 2
        assert "another process" in capsys.readouterr().err
    finally:
        process.kill()
        process.communicate()
    results = study(replications=LONG).run(tmp_path / "out")
    assert 0 < results.run["replications"]["resumed"] < 4 * LONG
    assert_same(results.frame, long)


@pytest.mark.parametrize("trouble", ["interrupt", "full disk"])
def test_going_on_after_trouble(study, whole, tmp_path, monkeypatch, trouble):
    add = Progress.add

    def refuse(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    def add_then_fail(self, task, sums):
        add(self, task, sums)
        if self.done.sum() > 5000:
            if trouble == "interrupt":
                raise KeyboardInterrupt
            monkeypatch.setattr(os, "fsync", refuse)

    monkeypatch.setattr(Progress, "add", add_then_fail)
    monkeypatch.setattr(runner, "_SAVE_SECONDS", 0.0)
    with pytest.raises(KeyboardInterrupt if trouble == "interrupt" else OSError):
        study().run(tmp_path, chunk=500)
    monkeypatch.undo()
    results = study().run(tmp_path)
    assert 0 < results.run["replications"]["resumed"] <= 5500
    assert_same(results.frame, whole)


@pytest.mark.slow
def test_workers_and_a_killed_worker(study, whole, long, tmp_path, monkeypatch):
    with connect(workers=2) as client:
        assert main([*write_study(tmp_path), "--scheduler", client.scheduler.address]) == 0
        assert_same(wj.Results.load(tmp_path / "out").frame, whole)
        victim = min(client.run(os.getpid).values())
        add, merged = Progress.add, []

        def add_and_kill(self, task, sums):
            add(self, task, sums)
            merged.append(task)
            if len(merged) == 3:
                os.kill(victim, signal.SIGKILL)

        monkeypatch.setattr(Progress, "add", add_and_kill)
        results = study(replications=LONG).run(client=client, chunk=30_000)
        assert victim not in client.run(os.getpid).values()
    assert_same(results.frame, long)


def test_the_stopping_point_does_not_depend_on_the_split(study, tmp_path):
    def stopping(most):
        return study(replications=most, stop={"measure": "rmse", "relative_error": 0.005})

    frame = stopping(200_000).run().frame
    rmse = frame[frame.measure == "rmse"]
    assert (rmse.mcse <= 0.005 * rmse.value).all()
    assert (rmse.used + rmse.failed).nunique() > 1
    assert "precision asked for was not reached" in stopping(5000).run(tmp_path).frame.note[2]
    assert_same(stopping(200_000).run(tmp_path, chunk=777).frame, frame)


def test_single_precision_moves_results_by_far_less_than_their_error_bars(study):
    grid = {"n": 25, "shape": [0.3, 8.0], "scale": 1.1, "censoring": "TypeII(fraction=0.3)"}
    estimators = [{"method": ["MLE", "Lindley"], "prior": "Reference"}]
    double, single = (
        study(grid=grid, estimators=estimators, precision=p).run().frame for p in ("float64", "float32")
    )
    assert 0 < (abs(single.value - double.value) / double.mcse).max() < 0.01
    assert single.failed.tolist() == double.failed.tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda folder: write_study(folder, STUDY.replace("seed = 7", "seed = 8")), "differs in seed"),
        (
            lambda folder: write_study(folder, plugin=PLUGIN.replace("cosh", "cos")),
            "differs in the loss cost",
        ),
        (lambda folder: write_study(folder, STUDY.replace("3000", "20")), "more than the 20"),
        (lambda folder: os.truncate(folder / "out/checkpoint.npz", 900), "damaged"),
        (lambda folder: flip_a_stored_count(folder / "out/checkpoint.npz"), "damaged"),
        (
            lambda folder: (folder / "out/run.json").write_text(json.dumps({"format_version": 99})),
            "version 99",
        ),
    ],
)
def test_stored_results_are_never_overwritten_silently(study, tmp_path, capsys, change, message):
    arguments = write_study(tmp_path)
    study().run(tmp_path / "out")
    change(tmp_path)
    before = {path: path.read_bytes() for path in (tmp_path / "out").glob("[!.]*")}
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in before} == before


def flip_a_stored_count(path):
    path.write_bytes(path.read_bytes().replace(np.int64(3000).tobytes(), np.int64(2999).tobytes(), 1))


def test_a_subtle_change_is_a_different_study(study, tmp_path):
    def described(known_shape, limit):
        def flat(shape, scale):
            return jnp.where(scale < limit, 0.0, -jnp.inf)

        return study(
            estimators={"method": "Lindley", "prior": flat, "known_shape": known_shape}
        )._settings.describe()

    store = Store(tmp_path, described(True, 1e5), dict)
    store._check_same(described(True, 1e5))
    for other in (described(1.0, 1e5), described(True, 1.1e5)):
        with pytest.raises(wj.InputError, match="different study"):
            store._check_same(other)


def test_laplaces_warnings_do_not_depend_on_whether_its_risk_is_measured():
    def means(measures):
        frame = (
            wj.Study(
                replications=500,
                measures=measures,
                grid={"n": 10, "shape": 0.8, "scale": 1.5, "censoring": "TypeII(failures=3)"},
                estimators=[
                    {"method": "Laplace()", "prior": "Independent(shape=Gamma(2, 1.5), scale=Gamma(3, 2))"}
                ],
            )
            .run()
            .frame
        )
        return frame.query("measure == 'mean'")[["value", "warned", "failed"]].to_numpy()

    alone = means(["mean"])
    assert alone[:, 1].sum() > 0
    np.testing.assert_allclose(alone, means(["mean", "posterior_risk"]), rtol=1e-12)
