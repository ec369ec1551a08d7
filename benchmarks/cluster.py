"""Two single-threaded Dask workers beside two local threads, and what a task costs to hand out."""

import time

from benchmarks.shared import job, microseconds
from weibull_jax.study.cluster import connect

LONG = 30_000_000


def main() -> None:
    local = microseconds(job("mle", replications=LONG).run())
    with connect(workers=2) as client:  # as --workers 2 does
        job("mle").run(client=client)  # the workers compile
        tasks_before = client.cluster.scheduler.n_tasks
        results = job("mle", replications=LONG).run(client=client)
        task_seconds = 2 * results.run["seconds"]["run"] / (client.cluster.scheduler.n_tasks - tasks_before)
        # The scheduler and the client both live in this process, so its CPU time is their cost.
        start = time.process_time()
        job("mle", replications=256 * 1000).run(client=client, chunk=256)
        overhead = (time.process_time() - start) / 1000
    print(f"two workers reach {100 * local / microseconds(results):.0f}% of the local rate")
    print(
        f"a task runs for {task_seconds:.2f} s and costs the scheduler and client {1e3 * overhead:.1f} ms: "
        f"they can feed about {task_seconds / overhead:.0f} workers"
    )
