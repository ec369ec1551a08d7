"""What the benchmarks have in common."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import weibull_jax as wj

HERE = Path(__file__).parent
CELL = {"n": 50, "shape": 1.2, "scale": 1.5}
PROPER = "Independent(shape=Gamma(1.68, 3.01), scale=Gamma(3.38, 0.53))"


def job(name: str, **changes: Any) -> wj.Study:
    return wj.Study.from_toml(HERE / f"{name}.toml", **changes)


def microseconds(results: wj.Results) -> float:
    """Return the wall time of one replication, compilation apart."""
    return 1e6 * results.run["seconds"]["run"] / results.run["replications"]["total"]


def in_new_process(study_file: Path, *flags: str) -> tuple[wj.Results, float]:
    """Run a study file with the command. Return its results and its peak memory in MiB."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "weibull_jax", "study", study_file, "--out", out, *flags]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{command} failed")
        return wj.Results.load(out), usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
