"""What can be checked without a GPU: that programs lower for one, and that its layout gives the same sums."""

import re
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from studies import LOOPBACK, assert_same

import weibull_jax as wj
from weibull_jax.cli.main import main
from weibull_jax.numerics.checks import is_traced
from weibull_jax.numerics.elementary import computed_once, log, log1p
from weibull_jax.numerics.sorting import quickly_in_order
from weibull_jax.runtime import lanes, programs, stages
from weibull_jax.runtime.cache import shared_among
from weibull_jax.simulation import layout
from weibull_jax.study import check, cluster, progress, runner, tasks
from weibull_jax.study.fingerprints import sample_fingerprints
from weibull_jax.study.plan import Plan
from weibull_jax.study.tasks import layout_for
from weibull_jax.study.trials import TRIALS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_stages_lower_for_cuda_in_full_precision_without_host_callbacks(precision, monkeypatch):
    """`make gpu-compile` does more, but needs NVIDIA's compiler."""
    texts, named = [], programs.Program._named

    def also_for_cuda(self, function):
        shapes = [jax.ShapeDtypeStruct(*each) for each in self.types]
        count = [] if self.lanes is None else [jax.ShapeDtypeStruct((), "int32")]
        traced = jax.jit(function).trace(*count, *shapes)
        texts.append(traced.lower(lowering_platforms=("cuda",)).as_text())
        return named(self, function)

    as_on_a_gpu(monkeypatch)
    monkeypatch.setattr(programs.Program, "_named", also_for_cuda)
    trials = TRIALS if precision == "float64" else TRIALS[:6]
    for trial in trials:
        wj.Study(**trial.keys | {"replications": 9, "precision": precision}).run(device="cpu")
    text = "\n".join(texts)
    assert len(texts) >= 4 * len(trials)
    assert not [target for target in re.findall(r"custom_call @([\w.$]+)", text) if "callback" in target]
    assert all("HIGHEST" in line for line in text.splitlines() if "dot_general" in line)


def as_on_a_gpu(monkeypatch, share=2**26):
    """Lay work out as for a device with this many bytes for a stage, and compile it afresh."""
    for module in (lanes, programs, layout):
        monkeypatch.setattr(module, "memory_share", lambda device: share)
    monkeypatch.setenv("WEIBULL_JAX_CACHE", "")
    monkeypatch.setattr(stages, "_program", cache(programs.Program))


@pytest.mark.parametrize(("rows", "answers", "work"), [(50, 2, 1000), (50, 320, 10**9), (50_000, 2, 10**6)])
def test_a_gpus_batch_fits_its_memory_and_the_study(rows, answers, work, monkeypatch):
    as_on_a_gpu(monkeypatch, 3 * 2**30)
    found = layout.Layout.of(rows, answers, work, None)
    assert found.bytes(rows, answers) <= 3 * 2**30
    assert found.size <= work
    assert found.size > work / 4 or found.bytes(rows, answers) > 2**30


def test_many_cells_side_by_side_give_the_same_numbers(monkeypatch):
    grid = {
        "n": [4, 5, 6, 8],
        "shape": [0.8, 1.2],
        "scale": 1.5,
        "censoring": ["TypeII(failures=3)", "TypeII(fraction=0.5)"],
    }
    study = wj.Study(
        grid=grid, estimators={"method": "MLE"}, targets="Shape", measures="bias", replications=1500
    )
    on_cpu = study.run().frame
    as_on_a_gpu(monkeypatch)
    assert_same(study.run().frame, on_cpu)


def tasks_on_a_gpu(monkeypatch, keys):
    """Return the first tasks of a study on an H100, and its layout there."""
    as_on_a_gpu(monkeypatch, 10 * 2**30)
    plan = Plan.of(wj.Study(**keys)._settings, None)
    layout_of, start = partial(layout_for, plan.program), progress.Progress.at_start(plan)
    found = progress.tasks(plan, start.done, start.goals(plan), None, layout_of)
    return list(found), layout_of(plan.groups[0].cells.rows)


def test_a_gpus_tasks_are_whole_batches(monkeypatch):
    (gibbs,) = (trial for trial in TRIALS if trial.name == "Gibbs")
    found, batch = tasks_on_a_gpu(monkeypatch, gibbs.keys | {"replications": 2**20})
    assert {task.count.sum() for task in found} == {batch.size}


STOPPED = {
    "grid": {"n": [6, 8], "shape": [0.8, 1.2, 3.0], "scale": 1.5},
    "estimators": {"method": "MLE"},
    "targets": "Scale",
    "measures": "mse",
    "replications": 200_000,
    "stop": {"measure": "mse", "relative_error": 0.025},
}


def test_a_gpus_first_batch_is_full_under_stop(monkeypatch):
    found, batch = tasks_on_a_gpu(monkeypatch, STOPPED)
    assert found[0].count.sum() >= batch.size > 50 * 6 * 1024


def test_what_a_gpu_runs_beyond_a_cells_stop_is_dropped(monkeypatch):
    on_cpu = wj.Study(**STOPPED).run().frame
    assert on_cpu["used"].nunique() > 2 and on_cpu["used"].max() < 50_000
    as_on_a_gpu(monkeypatch)
    assert_same(wj.Study(**STOPPED).run().frame, on_cpu)


def test_a_cluster_takes_the_size_of_its_tasks_from_a_workers_device(monkeypatch):
    from distributed import Client

    as_on_a_gpu(monkeypatch, 2**30)  # the workers are threads of this process
    sizes, submit = [], cluster.Cluster.submit
    monkeypatch.setattr(
        cluster.Cluster, "submit", lambda self, task: sizes.append(task.count.sum()) or submit(self, task)
    )
    estimators = {"method": "Lindley", "prior": "Reference"}
    study = wj.Study(grid={"n": 5, "shape": 1, "scale": 1}, estimators=estimators, replications=2**18)
    with Client(set_as_default=False, n_workers=1, **LOOPBACK) as client:
        study.run(client=client)
    batch = layout_for(Plan.of(study._settings, None).program, 32).size
    assert sizes and batch > 50_000 and all(size % batch == 0 for size in sizes)


def test_a_batch_stays_on_its_device_and_gives_the_same_numbers(monkeypatch):
    """Some of these samples need a larger rule, a longer search or a second start."""
    estimators = {
        "method": ["Lindley", "Laplace", "Quadrature"],
        "prior": ["Reference", "Independent(shape=Gamma(2, 1), scale=Gamma(2, 1))"],
    }
    grid = {"n": 20, "shape": 0.8, "scale": 1.5, "censoring": "TypeI(fraction=0.4)"}
    study = wj.Study(grid=grid, estimators=estimators, targets="Scale", measures="mse", replications=4096)
    on_cpu, run_batch, bytes_read = study.run().frame, tasks.run_batch, []
    as_on_a_gpu(monkeypatch, 2**28)
    monkeypatch.setattr(runner, "_compile", lambda *_: None)
    monkeypatch.setattr(tasks, "local_slots", lambda device: 1)

    def watched(*arguments):
        def counting(convert):
            def converted(tree, *others, **keywords):
                leaves = [x for x in jax.tree.leaves(tree) if isinstance(x, jax.Array) and not is_traced(x)]
                bytes_read.extend(leaf.nbytes for leaf in leaves)
                return convert(tree, *others, **keywords)

            return converted

        with pytest.MonkeyPatch.context() as patch:
            for module, name in ((np, "asarray"), (np, "array"), (jax, "device_get")):
                patch.setattr(module, name, counting(getattr(module, name)))
            return run_batch(*arguments)

    study.run()  # compiling reads constants
    monkeypatch.setattr(tasks, "run_batch", watched)
    assert_same(study.run().frame, on_cpu)
    # Each batch hands back one table of sums, and otherwise only counts.
    assert len([size for size in bytes_read if size > 256]) == 2
    assert sum(bytes_read) < 4096 * 32


def test_a_cpus_rewrites_are_left_out_elsewhere():
    def rewritten(x):
        (ordered,) = jax.vmap(quickly_in_order)((x,))
        return computed_once(log(ordered)) + log1p(ordered)

    traced = jax.jit(rewritten).trace(np.ones((4, 8)))
    cpu, cuda = (traced.lower(lowering_platforms=(name,)).as_text() for name in ("cpu", "cuda"))
    for operation in ("while", "bitcast_convert", "divide"):
        assert f"stablehlo.{operation}" in cpu and f"stablehlo.{operation}" not in cuda
    assert "stablehlo.sort" in cuda and "stablehlo.log" in cuda


def test_like_gpus_are_lent_a_cache_of_jaxs_own_for_the_run():
    gpus = [SimpleNamespace(platform="gpu")] * 2
    with shared_among(gpus[:1]):
        assert not jax.config.jax_compilation_cache_dir
    with shared_among(gpus):
        folder = Path(jax.config.jax_compilation_cache_dir)
        jax.jit(lambda x: 3 * x)(1.0)
        assert list(folder.iterdir())
    assert not jax.config.jax_compilation_cache_dir and not folder.exists()


def test_a_client_with_no_gpu_recognises_a_users_estimator():
    settings = wj.Study(
        grid={"n": 5, "shape": 1, "scale": 1},
        estimators={"method": lambda data: data.time.mean()},
        targets="Scale",
    )._settings
    assert sample_fingerprints(Plan.of(settings, "gpu")) == sample_fingerprints(Plan.of(settings, None))


def test_the_check_passes(capsys):
    assert main(["check"]) == 0
    printed = capsys.readouterr().out
    assert "16 of 16 studies passed" in printed and "replications a second" in printed


def test_the_check_fails_on_a_wrong_number_or_an_error(monkeypatch):
    monkeypatch.setattr(check, "_TIMED", {})
    lines, trials = [], [TRIALS[0]._replace(exact=0.13), TRIALS[0]._replace(keys={}), TRIALS[0]]
    assert not check.check("cpu", lines.append, trials)
    assert re.findall(r"MISMATCH|FAILED|\bok\b", "\n".join(lines)) == ["MISMATCH", "FAILED", "ok"]


def test_the_check_fails_if_a_device_strays_from_the_cpu(monkeypatch):
    run = wj.Study.run

    def slightly_wrong(study, device):
        results = run(study, device="cpu")
        results.frame["value"] *= 1.001 if device == "gpu" else 1.0
        return results

    monkeypatch.setattr(wj.Study, "run", slightly_wrong)
    assert not check._judged(TRIALS[0], ["gpu", "cpu"], print)
    assert check._judged(TRIALS[0], ["tpu", "cpu"], print)
