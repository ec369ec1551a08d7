"""What can be checked without a GPU: that programs lower for one, and that its layout gives the same sums."""

import re
from functools import partial

import jax
import numpy as np
import pytest
from studies import assert_same

import weibull_jax as wj
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.kernel import Layout, Tiles, run_tiles
from weibull_jax.study import tasks
from weibull_jax.study.plan import Plan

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
def test_every_method_and_plan_lowers_for_cuda_without_host_callbacks(
    censoring, estimator, measure, precision
):
    grid = {"n": 10, "shape": 1.2, "scale": 1.5, "censoring": censoring}
    study = wj.Study(grid=grid, estimators=estimator, targets="Scale", measures=measure, precision=precision)
    plan = Plan.of(study._settings, None)
    layout = Layout.of(plan.program.job, plan.groups[0].cells, "gpu")
    zeros = np.zeros((layout.steps, layout.lanes), np.int64)
    tiles = Tiles(jax.tree.map(lambda leaf: leaf[zeros], plan.groups[0].cells), zeros, zeros)
    export = jax.export.export(jax.jit(partial(run_tiles, layout=layout)), platforms=["cuda"])
    text = export(plan.program.job, Stream.from_seed(0), tiles).mlir_module()
    assert layout.width * layout.lanes > 10_000
    assert not [target for target in re.findall(r"custom_call @([\w.$]+)", text) if "callback" in target]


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
    monkeypatch.setattr(
        tasks, "layout_for", lambda program, cells: Layout.of(program.job, cells, "gpu", 2**26)
    )
    assert_same(study.run().frame, on_cpu)
