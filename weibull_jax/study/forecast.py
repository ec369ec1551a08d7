"""A dry run: a study's size, and guesses of its time and memory, made without compiling or simulating."""

import jax
import numpy as np

from weibull_jax.decision.user_loss import Loss
from weibull_jax.inference.quadrature.method import Quadrature
from weibull_jax.runtime.lanes import batch_size, find_devices
from weibull_jax.simulation.estimator import Estimator
from weibull_jax.study.plan import Group, Plan
from weibull_jax.study.tasks import layout_for

_RESIDENT_BYTES = 400 * 2**20  # Python, JAX and the compiler
_BYTES_A_KIND = 12 * 2**20  # of compiled code
_BYTES_A_ROW = 900  # of results, as sums, as a frame and as text
_ARRAYS_AT_ONCE = 8  # that a stage holds, each as large as its nodes or its data
_FEW_FAILURES, _SLOWING = 12, 4.0
_UNKNOWN = (
    "The times are guesses for a recent CPU core. They cannot know this machine, what the cache already "
    "holds, the cost of your own functions, or how many samples need a larger rule. Time a short run to know."
)
_UNGUESSED = "Time a short run: only a Weibull's time on a CPU can be guessed."


def forecast(plan: Plan, threads: int | None) -> str:
    """Return the forecast as text. `threads` is None on an accelerator, for which nothing is guessed."""
    settings, job = plan.settings, plan.program.job
    cells, each = len(settings.grid), settings.replications
    rows = cells * len(settings.estimators) * len(settings.targets) * len(settings.measures)
    kinds, at_most = _kinds(plan), "at most " if settings.stop else ""
    axes = " + ".join(
        " x ".join(f"{len(values)} {key}" for key, values in product.describe().items() if key != "family")
        for product in settings.grid.products
    )
    lines = {
        "cells": f"{cells:,} ({axes})",
        "estimators": f"{len(settings.estimators):,}",
        "replications": f"{at_most}{each:,} a cell, {cells * each:,} in all",
        "result rows": f"{rows:,}",
        "compilations": f"{kinds} kinds of plan, prior, target and loss",
    }
    if threads and not plan.program.is_searched:
        exact = [estimator for estimator in job.estimators if isinstance(estimator.method, Quadrature)]
        slowing = _slowing(plan, exact)
        seconds = each * sum(plan.seconds_each(group) * slowing[group.places].sum() for group in plan.groups)
        compiling = 0.5 + 0.25 * kinds + (3.0 if exact else 0.0)
        lines["compilations"] += f", about {_duration(compiling)} the first time"
        lines["time"] = (
            f"{at_most}about {_duration(seconds / threads)} on {threads} CPU threads (a rough guess)"
        )
    if threads:
        working = threads * max(_working_bytes(plan, group) for group in plan.groups)
        memory = _RESIDENT_BYTES + kinds * _BYTES_A_KIND + rows * _BYTES_A_ROW + working
        lines["memory"] = f"about {memory / 2**20:,.0f} MiB"
    note = _UNKNOWN if "time" in lines else _UNGUESSED
    return "\n".join([*(f"{name + ':':<14}{text}" for name, text in lines.items()), note])


def _slowing(plan: Plan, exact: list[Estimator]) -> np.ndarray:
    """Return a factor for each cell's time. Exact posteriors cost more with few failures or a user's loss."""
    factors = np.ones(len(plan.settings.grid))
    has_own_loss = any(isinstance(estimator.loss, Loss) for estimator in exact)
    for design, places in plan.settings.grid.series if exact else ():
        if has_own_loss or (design.cell(None).censoring.fixed_failures or design.n) < _FEW_FAILURES:
            factors[places] = _SLOWING
    return factors


def _kinds(plan: Plan) -> int:
    """Count what is compiled apart: each plan, and under each method each kind of prior, target and loss."""
    job = plan.program.job
    kinds = {
        (estimator.method, estimator.family, tuple(estimator.known), jax.tree.structure(part))
        for estimator in job.estimators
        for part in (estimator.prior, estimator.loss, *job.targets)
    }
    return len(plan.groups) + len(kinds)


def _working_bytes(plan: Plan, group: Group) -> int:
    program, cell = plan.program, group.cells
    layout, device = layout_for(program, cell.rows), find_devices(program.device)[0]
    nodes = max(estimator.method.nodes() for estimator in program.job.estimators)
    lanes = min(batch_size(nodes, device), layout.size)
    held = max(lanes * nodes * (1 + cell.censoring.intervals // 4), cell.rows)
    return layout.bytes(cell.rows, program.answers) + 8 * _ARRAYS_AT_ONCE * held


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
