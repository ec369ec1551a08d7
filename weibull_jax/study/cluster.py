"""Running a study's tasks on a Dask cluster: the user's own, or a new one on this machine.

`Cluster` has the same methods as `Threads` in tasks.py, so the study's loop serves both. What travels to a
worker is in remote.py. Dask is imported only when a cluster is used.
"""

import logging
import math
import pickle
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from weibull_jax import version
from weibull_jax.errors import InputError
from weibull_jax.numerics.checks import whole
from weibull_jax.runtime.machine import take_share, visible_gpus
from weibull_jax.simulation.layout import Layout
from weibull_jax.simulation.tallies import Sums
from weibull_jax.study.plan import Program
from weibull_jax.study.remote import check_version, layout_call, task_call, version_question
from weibull_jax.study.tasks import Task

MAX_WORKERS = 512
_LOOK_SECONDS = 2.0  # between looks at the workers, which come and go
_LONG_QUEUE = 4096  # tasks: past this the scheduler is the limit, and more workers would idle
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
        with _quiet():
            try:
                client = Client(scheduler, timeout=15, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
            try:
                yield client
            finally:
                with suppress(OSError):  # closing must not wait for a lost scheduler, or hide the loss
                    client.close(timeout=_LOOK_SECONDS)
        return
    count = whole(workers, "--workers", 1, MAX_WORKERS)
    with (
        dask.config.set(_LOCAL_SETTINGS),
        LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.register_worker_callbacks(partial(take_share, workers=count, gpus=visible_gpus()))
        yield client


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each connection that it loses. The error that follows says it in a line."""
    logger = logging.getLogger("distributed")
    loggers = [logger, logger.getChild("client")]
    levels = [each.level for each in loggers]
    for each in loggers:
        each.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for each, level in zip(loggers, levels, strict=True):
            each.setLevel(level)


class Cluster:
    """Runs tasks on Dask workers. The scheduler reruns a lost worker's tasks; each result counts once.

    `most_workers` is the most that were seen at once. With `show`, it says when it waits for the first.
    """

    def __init__(self, client: Any, program: Program, show: bool) -> None:
        import cloudpickle
        import dask

        self.client, self.packed, self.show = client, cloudpickle.dumps(program), show
        self.slots, self.most_workers, self.waiting, self.next_look = 1, 0, False, 0.0
        self.task_seconds = math.inf
        self.horizon = dask.utils.parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        with self._explained():
            self._look()
        self._check_workers()

    @property
    def backlog(self) -> int:
        """The tasks to keep in flight. An adaptive cluster grows only if they outlast its `horizon`."""
        to_grow = math.ceil(self.slots * 3 * self.horizon / max(self.task_seconds, 1e-3))
        return max(4 * self.slots, min(to_grow, _LONG_QUEUE))

    def layout(self, rows: int) -> Layout:
        """Ask a worker, since only it knows its device."""
        return Layout(*self._awaited(self._submitted(layout_call(self.packed, rows))))

    def submit(self, task: Task) -> Any:
        import cloudpickle  # a task's cells may hold a user's plan or family

        return self._submitted(task_call(self.packed, cloudpickle.dumps(task)))

    def result(self, future: Any) -> Sums:
        sums, self.task_seconds = self._awaited(future)
        return sums

    def close(self, pending: list[Any]) -> None:
        if self.client.status == "running":
            with suppress(OSError):  # the scheduler may be lost even now
                self.most_workers = max(self.most_workers, len(self.client.nthreads()))
                if pending:
                    self.client.cancel(pending)

    def _submitted(self, call: bytes) -> Any:
        with self._explained():
            self._check_scheduler()
            return self.client.submit(pickle.loads, call, key=f"weibull-jax-{uuid.uuid4().hex}", retries=1)

    def _awaited(self, future: Any) -> Any:
        with self._explained():
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=_LOOK_SECONDS)
                if not future.done():
                    self._look()
            found = future.result()
            if self.waiting or time.perf_counter() > self.next_look:
                self._look()
        self.most_workers = max(self.most_workers, 1)
        return found

    def _look(self) -> None:
        """Count the workers and their threads again."""
        self._check_scheduler()
        threads = self.client.nthreads()
        if self.show and not threads and not self.waiting:
            print("The cluster has no workers. Waiting for one to join; Ctrl-C stops.", file=sys.stderr)
        self.slots, self.waiting = max(sum(threads.values()), 1), not threads
        self.most_workers = max(self.most_workers, len(threads))
        self.next_look = time.perf_counter() + _LOOK_SECONDS

    def _check_scheduler(self) -> None:
        if self.client.status != "running":
            raise ConnectionError

    def _check_workers(self) -> None:
        """Refuse a worker that lacks this version of the package."""
        answers = {}
        with suppress(OSError):
            answers = self.client.run(pickle.loads, version_question(), on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, ImportError):
                raise InputError(
                    f"the worker at {address} cannot import weibull-jax ({answer}). Install version "
                    f"{version.__version__} on every worker."
                ) from None
            if isinstance(answer, str):
                check_version(f"the worker at {address}", answer, version.__version__)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Give Dask's errors in the user's terms."""
        from concurrent.futures import CancelledError

        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except KilledWorker:
            raise OSError("workers died again and again on one task; they may lack memory.") from None
        except Exception as error:
            if self.client.status != "running" or isinstance(error, CommClosedError):
                raise ConnectionError("the connection to the Dask scheduler was lost.") from None
            if isinstance(error, CancelledError):
                raise OSError("the Dask scheduler cancelled a task; it may have been restarted.") from None
            if isinstance(error, ImportError | AttributeError):  # as from a worker that joined late
                self._check_workers()
            if isinstance(error, ImportError):
                raise InputError(
                    f"a worker cannot import what the study needs ({error}). Install it on every worker."
                ) from None
            raise
