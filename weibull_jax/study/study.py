"""A simulation study: built in Python or read from a file, then run."""

import json
import platform
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax

from weibull_jax.errors import at
from weibull_jax.files.plugin import load_plugins
from weibull_jax.files.study_file import read_study_file
from weibull_jax.numerics.checks import whole
from weibull_jax.runtime.lanes import find_devices
from weibull_jax.runtime.machine import usable_cores
from weibull_jax.simulation.design import MAX_REPLICATIONS
from weibull_jax.study.cluster import MAX_WORKERS
from weibull_jax.study.fingerprints import sample_fingerprints
from weibull_jax.study.forecast import forecast
from weibull_jax.study.keys import table
from weibull_jax.study.plan import Plan
from weibull_jax.study.progress import Progress
from weibull_jax.study.runner import Seconds, run_to_end
from weibull_jax.study.settings import KEYS, Settings
from weibull_jax.study.store import CHECKPOINT, FORMAT_VERSION, RESULTS, RUN, Store, WriteError
from weibull_jax.study.tasks import local_slots
from weibull_jax.version import __version__

if TYPE_CHECKING:
    from weibull_jax.study.results import Results

Plugins = Mapping[str, Any] | Iterable[str | Path] | str | Path


class Study:
    """Estimators compared over a grid of designs. The arguments are the keys of a study file.

    Any term may be an object, a function or text, and one value may stand for a list.

    Args:
        grid: Lists of `n`, `censoring`, `family` and each of its parameters. Every combination is a cell.
            A list of such tables gives their union.
        estimators: `Estimator` objects, or tables of `method`, `prior`, `loss`, `family`, `known`,
            `known_shape` and `baseline`.
        targets: What to estimate. By default the parameters or, if families differ, B10 and the median.
        measures: Names of measures, or losses to average against the truth.
        replications: The number in each cell; with `stop`, the most.
        seed: Replication i depends on the seed and i alone, so all cells share random numbers.
        level: The level of the intervals behind `coverage` and `width`.
        precision: "float64", or "float32" for a device that is slow in double precision.
        stop: A `measure` and a `relative_error` at which each cell stops.
        min_failures: Samples with fewer failures are set aside for every estimator, and counted as failed.
        baseline: The estimator from which the others get paired differences.
        plugins: Python files, or a mapping of names to functions, that join the vocabulary.

    Example:
        >>> grid = {"n": [10, 40], "shape": 2.0, "scale": 1.0}
        >>> study = wj.Study(grid=grid, estimators={"method": "MLE"}, targets="Shape", measures="bias")
        >>> print(study.run().frame[["n", "value", "mcse"]].round(3))
            n  value   mcse
        0  10  0.336  0.007
        1  40  0.071  0.003
    """

    def __init__(
        self,
        *,
        grid: Mapping[str, Any] | Sequence[Mapping[str, Any]],
        estimators: Any,
        targets: Any = None,
        measures: Any = ("mean", "bias", "mse", "mae"),
        replications: int = 10_000,
        seed: int = 0,
        level: float = 0.95,
        precision: str = "float64",
        stop: Mapping[str, Any] | None = None,
        min_failures: int = 0,
        baseline: Any = None,
        plugins: Plugins = (),
    ) -> None:
        given = (
            replications,
            seed,
            targets,
            measures,
            level,
            precision,
            stop,
            min_failures,
            grid,
            estimators,
        )
        self._settings = Settings.of(dict(zip(KEYS, given, strict=True)), baseline, _functions(plugins))

    @classmethod
    def from_toml(cls, path: str | Path, *, plugins: Plugins = (), **changes: Any) -> "Study":
        """Read a study file. Keywords such as `replications=1000` replace the file's own keys."""
        functions = _functions(plugins)
        with at(path):
            keys = table(read_study_file(Path(path)) | changes, KEYS, ("grid", "estimators"))
            return cls(**keys, plugins=functions)

    def run(
        self,
        out: str | Path | None = None,
        *,
        chunk: int | None = None,
        device: str | None = None,
        client: Any = None,
        overwrite: bool = False,
        progress: bool = False,
    ) -> "Results":
        """Run the study. None of the arguments changes its numbers.

        Args:
            out: A folder for the results and checkpoints. A run that it holds is resumed or extended.
            chunk: The replications in one task.
            device: The back end, "cpu" or "gpu". All of its local devices are used.
            client: A Dask client, to run on its cluster.
            overwrite: Whether to replace whatever run `out` holds.
            progress: Whether to show progress on standard error: a bar in a terminal, or else a few lines.
        """
        began = time.perf_counter()
        chunk = None if chunk is None else min(whole(chunk, "chunk", 1, MAX_REPLICATIONS), 2**27)
        hardware = _hardware(device) if client is None else {"platform": device or "the workers' default"}
        on_cpu = client is not None or device == "cpu"
        with _host_device(on_cpu):
            study = self._settings.describe()
        with jax.enable_x64(True), _host_device(on_cpu):
            plan = Plan.of(self._settings, device)
        store = None if out is None else Store(Path(out), study, partial(sample_fingerprints, plan))
        with jax.enable_x64(True), _host_device(on_cpu), store.locked() if store else nullcontext():
            state = Progress.at_start(plan)
            if store and overwrite:
                store.clear()
            elif store:
                store.resume(state)
            resumed = int(state.done.sum(dtype=object))
            try:
                seconds, workers = run_to_end(
                    plan, state, store.save if store else lambda _: None, chunk, client, progress
                )
            except BaseException as error:
                if store and (store.folder / CHECKPOINT).exists() and not isinstance(error, WriteError):
                    error.add_note(f"Progress is saved in {out}: run the same study again to go on.")
                raise
            hardware |= {} if workers is None else {"workers": workers}
            # Pandas loads only now, so that it does not add to the compiler's peak of memory.
            from weibull_jax.files.csv_output import csv_text
            from weibull_jax.study.results import Results
            from weibull_jax.study.tidy import tidy

            frame, study = tidy(plan, state), store.study if store else study
            counts = {"total": int(state.done.sum(dtype=object)), "resumed": resumed}
            run = _record(
                study, len(frame), counts, hardware, len(plan.groups), seconds, time.perf_counter() - began
            )
            if store:
                store.write(RESULTS, csv_text(frame).encode())
                store.write(RUN, json.dumps(run, indent=2).encode() + b"\n")
        return Results(frame, run)

    def dry_run(self, *, device: str | None = None, workers: int | None = None) -> str:
        """Return the cells, the compilations, and for a CPU rough guesses of time and memory.

        The `device` need not be present, as on a cluster's login node.
        """
        slots = usable_cores() if workers is None else whole(workers, "workers", 1, 100 * MAX_WORKERS)
        is_accelerator = (device or "").lower() in ("gpu", "cuda", "rocm", "tpu")
        is_cpu = not is_accelerator and find_devices(device)[0].platform == "cpu"
        with jax.enable_x64(True), _host_device(True):
            return forecast(Plan.of(self._settings, device), slots if is_cpu else None)

    def __repr__(self) -> str:
        settings = self._settings
        return f"Study({len(settings.grid):,} cells, {len(settings.estimators):,} estimators)"


def _functions(plugins: Plugins) -> Mapping[str, Any]:
    if isinstance(plugins, Mapping):
        return plugins
    return load_plugins([plugins] if isinstance(plugins, str | Path) else plugins)


def _host_device(on_cpu: bool) -> AbstractContextManager[Any]:
    """A cluster's client does its own small sums on the CPU, and leaves a GPU's memory to the workers."""
    if on_cpu:
        with suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU out
            return jax.default_device(jax.local_devices(backend="cpu")[0])
    return nullcontext()


def _hardware(device: str | None) -> dict[str, Any]:
    devices = find_devices(device)
    first = devices[0]
    return {
        "platform": first.platform,
        "kind": first.device_kind,
        "count": len(devices),
        "threads": local_slots(device),
    }


def _record(
    study: dict[str, Any],
    rows: int,
    replications: dict[str, int],
    hardware: dict[str, Any],
    programs: int,
    seconds: Seconds,
    total: float,
) -> dict[str, Any]:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy")}
    return {
        "format_version": FORMAT_VERSION,
        "study": study,
        "rows": rows,
        "replications": replications,
        "programs": programs,
        "versions": {"weibull-jax": __version__, "python": platform.python_version(), **libraries},
        "device": hardware,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": {name: round(value, 4) for name, value in (*seconds._asdict().items(), ("total", total))},
    }
