"""Clusters that are empty, growing, mismatched or lost. All of them are on loopback."""

import json
import os
import pickle
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import jax
import pytest
from distributed import Client, LocalCluster
from studies import LOOPBACK, assert_same

import weibull_jax as wj
from weibull_jax import version
from weibull_jax.cli.main import main
from weibull_jax.study import cluster, remote
from weibull_jax.study.progress import Progress

STUDY = """\
replications = 4000
targets = "Shape()"
measures = "bias"
grid = { n = 5, shape = 1.2, scale = 1.5 }
estimators = { method = "MLE()" }
"""
ABSENT = {"__init__.py": "raise ModuleNotFoundError(\"No module named 'weibull_jax'\")"}
OLDER = {"__init__.py": "", "version.py": "__version__ = '0.0.7'"}


@pytest.fixture
def command(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    platforms = jax.config.jax_platforms
    yield lambda address: main(
        ["study", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]
        + ["--chunk", "200", "--scheduler", address]
    )
    jax.config.update("jax_platforms", platforms)


@contextmanager
def dask_process(folder, package, program, *arguments):
    """Run a scheduler or a worker that finds these files in place of the package."""
    (folder / "weibull_jax").mkdir(parents=True)
    for name, text in package.items():
        (folder / "weibull_jax" / name).write_text(text)
    process = subprocess.Popen(
        [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, "--host", "127.0.0.1"]
        + ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        stderr=subprocess.DEVNULL,
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def on_first_wait(monkeypatch, action):
    look, actions = cluster.Cluster._look, [action]

    def look_then_act(self):
        look(self)
        if self.waiting and self.client.futures and actions:
            actions.pop()()

    monkeypatch.setattr(cluster.Cluster, "_look", look_then_act)
    monkeypatch.setattr(cluster, "_LOOK_SECONDS", 0.2)


def last_line(capsys):
    errors = capsys.readouterr().err
    assert "Traceback" not in errors
    return errors.splitlines()[-1]


@pytest.mark.parametrize(
    ("package", "is_late", "words"),
    [
        (OLDER, False, ["has weibull-jax 0.0.7", f"started with {wj.__version__}"]),
        (OLDER, True, ["has weibull-jax 0.0.7", f"started with {wj.__version__}"]),
        (ABSENT, False, ["cannot import weibull-jax", f"Install version {wj.__version__}"]),
    ],
)
def test_a_worker_without_this_version_is_refused(
    command, tmp_path, capsys, monkeypatch, package, is_late, words
):
    with LocalCluster(n_workers=0, **LOOPBACK) as empty, ExitStack() as stack:

        def join():
            address = empty.scheduler_address
            stack.enter_context(dask_process(tmp_path / "worker", package, "worker", address, "--no-nanny"))
            empty.wait_for_workers(1, timeout=120)

        on_first_wait(monkeypatch, join) if is_late else join()
        assert command(empty.scheduler_address) == 2
        line = last_line(capsys)
    assert all(word in line for word in words), line
    assert not (tmp_path / "out/checkpoint.npz").exists()


def test_every_task_checks_the_version(monkeypatch):
    call = remote.task_call(b"", b"")
    monkeypatch.setattr(version, "__version__", "99.0")
    with pytest.raises(wj.InputError, match=r"has weibull-jax 99\.0, but the study was started with \d"):
        pickle.loads(call)


def test_it_waits_for_workers_and_records_them(command, tmp_path, capsys, monkeypatch):
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as empty:
        on_first_wait(monkeypatch, lambda: (empty.scale(2), empty.wait_for_workers(2, timeout=120)))
        assert command(empty.scheduler_address) == 0
    assert capsys.readouterr().err.count("no workers. Waiting") == 1
    assert wj.Results.load(tmp_path / "out").run["device"]["workers"] == 2
    assert jax.config.jax_platforms == "cpu"


def test_a_scheduler_needs_no_package_and_its_loss_keeps_the_checkpoint(
    command, tmp_path, capsys, monkeypatch
):
    from distributed import Worker
    from distributed.utils import LoopRunner

    file, add, loop = tmp_path / "scheduler.json", Progress.add, LoopRunner()
    arguments = ["--port", "0", "--scheduler-file", str(file)]
    with dask_process(tmp_path / "scheduler", ABSENT, "scheduler", *arguments) as scheduler:
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]

        async def start_worker():
            return await Worker(address, nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")

        def add_then_kill(self, task, sums):
            add(self, task, sums)
            if self.done.sum() == 600:
                scheduler.kill()
                scheduler.wait()

        monkeypatch.setattr(Progress, "add", add_then_kill)
        loop.start()
        worker = loop.run_sync(start_worker)
        try:
            assert command(address) == 1
        finally:
            loop.run_sync(worker.close)
            loop.stop()
    line = capsys.readouterr().err.splitlines()[-1]
    assert "scheduler was lost. Progress is saved" in line
    monkeypatch.undo()
    study = wj.Study.from_toml(tmp_path / "study.toml")
    resumed = study.run(tmp_path / "out")
    assert resumed.run["replications"]["resumed"] == 600
    assert_same(resumed.frame, study.run().frame)


def test_enough_is_queued_for_an_adaptive_cluster_to_grow(tmp_path, monkeypatch):
    """Dask asks for a worker for each five seconds of queued work."""
    (tmp_path / "study.toml").write_text(STUDY)
    run_task, add, targets = remote.run_task, Progress.add, []

    def slow(program, task):
        time.sleep(0.1)
        return run_task(program, task)

    def add_then_ask(self, task, sums):
        add(self, task, sums)
        targets.append(client.sync(client.scheduler.adaptive_target))
        if len(targets) == 50 or (len(targets) > 12 and targets[-1] > 1):
            raise KeyboardInterrupt

    study = wj.Study.from_toml(tmp_path / "study.toml", replications=10**6)
    monkeypatch.setattr(remote, "run_task", slow)
    monkeypatch.setattr(Progress, "add", add_then_ask)
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as one,
        Client(one, set_as_default=False) as client,
        pytest.raises(KeyboardInterrupt),
    ):
        study.run(client=client, chunk=200)
    assert targets[-1] > 1
