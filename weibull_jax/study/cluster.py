"""Dask clusters. Dask is imported only when one is used."""

import logging
import os
import pickle
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

from weibull_jax.errors import InputError
from weibull_jax.numerics.cache import keep_programs_on_disk
from weibull_jax.numerics.checks import whole
from weibull_jax.simulation.tallies import Sums
from weibull_jax.study.plan import Program
from weibull_jax.study.tasks import Task, run_task

MAX_WORKERS = 512
# Dask's sampling profiler, and its habit of handing freed memory straight back, both slow a compiled loop.
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.nanny.pre-spawn-environ": {"OMP_NUM_THREADS": 1, "OPENBLAS_NUM_THREADS": 1},
}


@contextmanager
def connect(workers: Any = None, scheduler: str | None = None) -> Iterator[Any]:
    """Yield a client of a new cluster on loopback, or of the user's scheduler, or None if given neither."""
    if workers is None and scheduler is None:
        yield None
        return
    try:
        import dask
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError('a cluster needs Dask: pip install "weibull-jax[cluster]".') from None
    if scheduler is not None:
        try:
            client = Client(scheduler, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        with client:
            yield client
        return
    with (
        dask.config.set(_LOCAL_SETTINGS),
        LocalCluster(
            n_workers=whole(workers, "--workers", 1, MAX_WORKERS),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        if hasattr(os, "sched_setaffinity"):
            client.register_worker_callbacks(partial(_keep_to_own_cores, workers=int(workers)))
        yield client


def _keep_to_own_cores(dask_worker: Any, workers: int) -> None:
    """XLA starts a thread for each core that it may use, and those of different workers would compete."""
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[int(dask_worker.name) % len(cores) :: workers])


class Cluster:
    """Runs tasks on Dask workers. The scheduler reruns a lost worker's tasks; each result counts once."""

    def __init__(self, client: Any, program: Program) -> None:
        import cloudpickle

        self.client, self.packed = client, cloudpickle.dumps(program)

    @property
    def slots(self) -> int:
        return max(sum(self.client.nthreads().values()), 1)

    def submit(self, task: Task) -> Any:
        key = f"weibull-jax-{uuid.uuid4().hex}"
        return self.client.submit(_run_packed, self.packed, pickle.dumps(task), key=key, retries=1)

    def result(self, future: Any) -> Sums:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            raise OSError("workers died again and again on one task; they may lack memory.") from None

    def close(self, pending: list[Any]) -> None:
        if pending and self.client.status == "running":
            self.client.cancel(pending)


def _run_packed(program: bytes, task: bytes) -> Sums:
    return run_task(_unpack(program), pickle.loads(task))


@lru_cache(maxsize=8)
def _unpack(program: bytes) -> Program:
    """Unpack once in each worker: every new copy of a user's function would compile again."""
    import jax

    keep_programs_on_disk()
    with jax.enable_x64(True):  # or arrays that a user's function holds would arrive in float32
        return pickle.loads(program)
