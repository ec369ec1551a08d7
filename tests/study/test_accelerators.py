"""What can be checked without a GPU: that programs lower for one, and that its layout gives the same sums."""

import re
from functools import cache

import jax
import numpy as np
import pytest
from studies import assert_same

import weibull_jax as wj
from weibull_jax.cli.main import main
from weibull_jax.runtime import lanes, stages
from weibull_jax.simulation import layout
from weibull_jax.study import check, progress
from weibull_jax.study.fingerprints import sample_fingerprints
from weibull_jax.study.plan import Plan
from weibull_jax.study.tasks import layout_for
from weibull_jax.study.trials import TRIALS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_stages_lower_for_cuda_in_full_precision_without_host_callbacks(precision, monkeypatch):
    """`make gpu-compile` does more, but needs NVIDIA's compiler."""
    texts, named = [], stages._Program._named

    def also_for_cuda(self, function):
        shapes = [jax.ShapeDtypeStruct(*each) for each in self.types]
        count = [] if self.lanes is None else [jax.ShapeDtypeStruct((), "int32")]
        traced = jax.jit(function).trace(*count, *shapes)
        texts.append(traced.lower(lowering_platforms=("cuda",)).as_text())
        return named(self, function)

    as_on_a_gpu(monkeypatch)
    monkeypatch.setattr(stages._Program, "_named", also_for_cuda)
    trials = TRIALS if precision == "float64" else TRIALS[:6]
    for trial in trials:
        wj.Study(**trial.keys | {"replications": 9, "precision": precision}).run(device="cpu")
    text = "\n".join(texts)
    assert len(texts) >= 4 * len(trials)
    assert not [target for target in re.findall(r"custom_call @([\w.$]+)", text) if "callback" in target]
    assert all("HIGHEST" in line for line in text.splitlines() if "dot_general" in line)


def as_on_a_gpu(monkeypatch, share=2**26):
    """Lay work out as for a device with this many bytes for a stage, and compile it afresh."""
    for module in (lanes, stages, layout):
        monkeypatch.setattr(module, "memory_share", lambda device: share)
    monkeypatch.setenv("WEIBULL_JAX_CACHE", "")
    monkeypatch.setattr(stages, "_program", cache(stages._Program))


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


def test_a_gpus_tasks_are_whole_batches(monkeypatch):
    as_on_a_gpu(monkeypatch, 10 * 2**30)
    (gibbs,) = (trial for trial in TRIALS if trial.name == "Gibbs")
    plan = Plan.of(wj.Study(**gibbs.keys | {"replications": 2**20})._settings, None)
    found = progress.tasks(plan, np.zeros(1, int), np.full(1, 2**20), None, 100.0, fills=True)
    assert {task.count.sum() for task in found} == {layout_for(plan.program, plan.groups[0].cells).size}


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
