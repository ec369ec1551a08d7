"""What can be checked without a GPU: that programs lower for one, and that its layout gives the same sums."""

import re
from functools import cache

import jax
import pytest
from studies import assert_same

import weibull_jax as wj
from weibull_jax.runtime import lanes, stages
from weibull_jax.simulation import layout

pytestmark = pytest.mark.slow

PROPER = "Independent(shape=Gamma(2, 1), scale=Gamma(3, 2))"


@pytest.mark.parametrize(
    ("censoring", "estimator", "measure", "precision"),
    [
        ("Complete", {"method": "Quadrature", "prior": PROPER}, "mse", "float64"),
        (
            "TypeI(time=2)",
            {"method": "Quadrature", "prior": "Reference", "loss": "AbsoluteError"},
            "width",
            "float32",
        ),
        ("TypeII(failures=6)", {"method": "Gibbs", "prior": ["Reference", PROPER]}, "coverage", "float32"),
        ("HybridTypeI(time=2, failures=6)", {"method": "Laplace", "prior": PROPER}, "mse", "float32"),
        ("HybridTypeII(time=2, failures=6)", {"method": "Lindley", "prior": PROPER}, "mse", "float64"),
        (
            "ProgressiveTypeII(removals=[4, 0, 3])",
            {"method": "ClosedForm", "prior": "Jeffreys", "known_shape": True},
            "mse",
            "float32",
        ),
        ("RandomCensoring(fraction=0.2)", {"method": "MLE"}, "coverage", "float64"),
        ("Inspections(times=[1, 2])", {"method": "MLE"}, "mse", "float32"),
    ],
)
def test_every_stage_lowers_for_cuda_in_full_precision_without_host_callbacks(
    censoring, estimator, measure, precision, monkeypatch
):
    texts, named = [], stages._Program._named

    def also_for_cuda(self, function):
        shapes = [jax.ShapeDtypeStruct(*each) for each in self.types]
        count = [] if self.lanes is None else [jax.ShapeDtypeStruct((), "int32")]
        traced = jax.jit(function).trace(*count, *shapes)
        texts.append(traced.lower(lowering_platforms=("cuda",)).as_text())
        return named(self, function)

    as_on_a_gpu(monkeypatch)
    monkeypatch.setattr(stages._Program, "_named", also_for_cuda)
    grid = {"n": 10, "shape": 1.2, "scale": 1.5, "censoring": censoring}
    wj.Study(
        grid=grid,
        estimators=estimator,
        targets="Scale",
        measures=measure,
        precision=precision,
        replications=9,
    ).run()
    text = "\n".join(texts)
    assert len(texts) >= 4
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
