"""What a study will take, told without compiling or simulating."""

import jax

from weibull_jax.simulation.batches import batch_size
from weibull_jax.study.plan import Group, Plan
from weibull_jax.study.tasks import layout_for

_RESIDENT_BYTES = 450 * 2**20  # Python, JAX and the compiler
_BYTES_A_ROW = 900  # of results, as sums, as a frame and as text


def forecast(plan: Plan, slots: int) -> str:
    settings, blocks = plan.settings, plan.program.job.blocks
    cells, each = len(settings.grid), settings.replications
    rows = cells * len(settings.estimators) * len(settings.targets) * len(settings.measures)
    seconds = (
        sum(plan.seconds_each(group) * len(group.places) for group in plan.groups) * settings.replications
    )
    traced = sum(len(block.losses) * (4.0 if block.method.has_nodes else 0.3) for block in blocks)
    compiling = len(plan.groups) * (1.5 + traced * len(plan.program.job.targets))
    memory = _RESIDENT_BYTES + rows * _BYTES_A_ROW + slots * max(_working_bytes(plan, g) for g in plan.groups)
    at_most = "at most " if settings.stop else ""
    axes = " x ".join(f"{len(values)} {key}" for key, values in settings.grid.describe().items())
    lines = {
        "cells": f"{cells:,} ({axes})",
        "estimators": f"{len(settings.estimators):,}",
        "replications": f"{at_most}{each:,} a cell, {cells * each:,} in all",
        "result rows": f"{rows:,}",
        "compilations": f"{len(plan.groups)}, about {_duration(compiling)} the first time",
        "time": f"{at_most}about {_duration(seconds / slots)} on {slots} CPU threads (a rough guess)",
        "memory": f"about {memory / 2**20:,.0f} MiB",
    }
    return "\n".join(f"{name + ':':<14}{text}" for name, text in lines.items())


def _working_bytes(plan: Plan, group: Group) -> int:
    job, cell = plan.program.job, jax.tree.map(lambda leaf: leaf[0], group.cells)
    layout = layout_for(plan.program, cell)
    held = [
        block.footprint(block.method, cell.rows, cell.censoring.intervals, job.target_count)
        for block in job.blocks
    ]
    lanes = layout.width * layout.lanes
    return 16 * max(size * min(lanes, batch_size(size, layout.backend, layout.memory)) for size in held)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
