"""Running tasks in this process."""

from concurrent.futures import Future, ThreadPoolExecutor

from weibull_jax.runtime.lanes import find_devices
from weibull_jax.simulation.tallies import Sums
from weibull_jax.study.machine import usable_cores
from weibull_jax.study.plan import Program
from weibull_jax.study.tasks import Task, run_task


def local_slots(device: str | None) -> int:
    """XLA runs a batch that fits the cache on one core, so each core gets a thread. Two keep a GPU fed."""
    devices = find_devices(device)
    if devices[0].platform != "cpu":
        return 2 * len(devices)
    return max(usable_cores(), len(devices))


class Threads:
    def __init__(self, program: Program) -> None:
        self.program, self.slots = program, local_slots(program.device)
        self.pool, self.backlog = ThreadPoolExecutor(self.slots), 4 * self.slots

    def submit(self, task: Task) -> Future[Sums]:
        return self.pool.submit(run_task, self.program, task)

    def result(self, future: Future[Sums]) -> Sums:
        return future.result()

    def close(self, pending: list[Future[Sums]]) -> None:
        self.pool.shutdown(wait=False, cancel_futures=True)
