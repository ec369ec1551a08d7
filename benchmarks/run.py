"""Runs the benchmarks: all of them, or those named, as in `make bench ONLY="jobs scaling"`."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version

BENCHMARKS = (
    "everyday",
    "jobs",
    "samplers",
    "scaling",
    "cluster",
    "methods",
    "families",
    "regression",
    "estimators",
    "precision",
    "gradient_speed",
    "fit_speed",
    "memory",
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {unknown.pop()!r}. Choose from: {', '.join(BENCHMARKS)}.")
    print(f"Python {platform.python_version()}, JAX {version('jax')}, {os.cpu_count()} cores")
    # Each gets a process of its own and no disk cache. Processes share a GPU, so none may claim it whole.
    settings = {"WEIBULL_JAX_CACHE": "", "JAX_ENABLE_X64": "1", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    for name in names or BENCHMARKS:
        print(f"\n== {name}", flush=True)
        command = [sys.executable, "-u", "-c", f"from benchmarks.{name} import main; main()"]
        subprocess.run(command, env=os.environ | settings, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
