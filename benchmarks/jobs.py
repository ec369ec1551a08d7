"""The reference jobs beside their baselines. Each job runs in a new process, through the command."""

from benchmarks import baselines
from benchmarks.shared import HERE, in_new_process, microseconds


def main() -> None:
    numpy, scipy = map(baselines.microseconds, (baselines.numpy_job, baselines.scipy_job))
    limit = baselines.c_limit()
    print(f"baselines, in us: NumPy {numpy:.2f}, SciPy loop {scipy:,.0f}, C {limit or 'not built'}")
    for name in ("mle", "lindley", "quadrature"):
        results, memory = in_new_process(HERE / f"{name}.toml")
        each = microseconds(results)
        against_c = f", {each / limit:.2f} times the time of C" if limit else ""
        print(
            f"{name}: {each:.2f} us, {numpy / each:.2f} times NumPy, {scipy / each:,.0f} times SciPy"
            f"{against_c}; compiles in {results.run['seconds']['compile']:.1f} s; {memory:.0f} MiB"
        )
