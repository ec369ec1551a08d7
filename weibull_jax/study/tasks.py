"""Running one task, a chunk of replications, on this process's devices. Only sums come back."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from weibull_jax.errors import InputError
from weibull_jax.numerics.compiler import cpu_options
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.design import Cell
from weibull_jax.simulation.kernel import Layout, Tiles, run_tiles
from weibull_jax.simulation.tallies import Sums
from weibull_jax.study.plan import Program


class Task(NamedTuple):
    """A run of consecutive replications in each of some cells, which have these `places` in the grid."""

    cells: Cell
    places: np.ndarray
    start: np.ndarray
    count: Any


@cache
def find_devices(backend: str | None) -> tuple[Any, ...]:
    try:
        return tuple(jax.local_devices(backend=backend and backend.lower()))
    except RuntimeError:
        raise InputError(
            f"there is no {backend!r} device here: JAX sees only {jax.default_backend()}. "
            'For an NVIDIA GPU, install the extra: pip install "weibull-jax[cuda]".'
        ) from None


def layout_for(program: Program, cells: Cell) -> Layout:
    device = find_devices(program.device)[0]
    memory = None if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit")
    return Layout.of(program.job, cells, device.platform, memory)


def run_task(program: Program, task: Task) -> Sums:
    """Return the sums for each of the task's cells. A task with no replications only compiles."""
    devices, layout = find_devices(program.device), layout_for(program, task.cells)
    tile_counts = np.maximum(-(-task.count // layout.width), 1)
    firsts = np.cumsum(tile_counts) - tile_counts
    owner = np.repeat(np.arange(len(firsts)), tile_counts)
    offset = (np.arange(len(owner)) - firsts[owner]) * layout.width
    start, count = task.start[owner] + offset, np.minimum(task.count[owner] - offset, layout.width)

    # Tiles are dealt to the devices in turn, so that a short call keeps them all busy.
    turns = np.arange(layout.steps * len(devices) * layout.lanes).reshape(
        layout.steps, len(devices), layout.lanes
    )
    dealt = turns.swapaxes(0, 1).reshape(-1, layout.lanes)
    run, parts, owners = _compiled(layout, devices, program.job.is_large), [], []
    for first in range(0, len(owner), dealt.size):
        tile = np.minimum(first + dealt, len(owner) - 1)
        cells = jax.tree.map(lambda leaf, tile=tile: leaf[owner[tile]], task.cells)
        tiles = Tiles(cells, start[tile], np.where(tile == first + dealt, count[tile], 0))
        with jax.enable_x64(True), jax.default_device(devices[0]):
            sums = jax.device_get(run(program.job, Stream.from_seed(program.seed), tiles))
        used = np.argsort(dealt.ravel())[: len(owner) - first]
        present, runs = np.unique(owner[first : first + dealt.size], return_index=True)
        parts.append(
            jax.tree.map(lambda leaf, used=used: leaf.reshape(-1, *leaf.shape[2:])[used], sums).merged(runs)
        )
        owners.append(present)
    sums = jax.tree.map(
        lambda *leaves: np.concatenate(leaves)[:, program.rows][:, :, program.columns], *parts
    )
    return sums.merged(np.unique(np.concatenate(owners), return_index=True)[1])


@cache
def _compiled(layout: Layout, devices: tuple[Any, ...], is_large: bool) -> Any:
    run = partial(run_tiles, layout=layout)
    options = cpu_options(1 if is_large else 3, older_emitters=is_large) if layout.backend == "cpu" else None
    if len(devices) == 1:
        return jax.jit(run, compiler_options=options)
    whole, split = PartitionSpec(), PartitionSpec("devices")
    mesh = Mesh(np.array(devices), ("devices",))
    sharded = jax.shard_map(run, mesh=mesh, in_specs=(whole, whole, split), out_specs=split, check_vma=False)
    return jax.jit(sharded, compiler_options=options)
