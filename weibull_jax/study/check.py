"""Whether a device gives the right numbers, and how fast: the report of `weibull-jax check`.

Each small study in trials.py is compared with its exact answer, if that is known. On an accelerator it is
also compared with the same study on the CPU.
"""

import platform
import sys
from collections.abc import Callable, Iterable
from importlib.metadata import version
from typing import Any

import numpy as np

from weibull_jax.runtime.lanes import find_devices
from weibull_jax.runtime.machine import usable_cores
from weibull_jax.study.study import Study
from weibull_jax.study.trials import TRIALS, Trial
from weibull_jax.version import __version__

# The gaps allowed, in Monte Carlo standard errors: from an exact answer, and from the CPU's. Two devices
# draw the same samples, so they should differ by rounding alone.
_CHANCE, _ROUNDING = 4.5, 0.01
_TIMED = {"MLE": 2**22, "Lindley": 2**22, "Quadrature": 2**19}  # replications on a CPU
_MORE_ON_ACCELERATOR = 16


def check(device: str | None, write: Callable[[str], None], trials: Iterable[Trial] = TRIALS) -> bool:
    """Write a report in Markdown, line by line as it is made, and say whether every trial passed."""
    first, *others = find_devices(device)
    backends = list(dict.fromkeys([first.platform, "cpu"]))
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "jaxlib", "numpy"))
    write(
        f"weibull-jax {__version__}, Python {platform.python_version()}, {libraries}, {platform.platform()}"
    )
    write(f"Device: {1 + len(others)} x {first.device_kind}. Host: {usable_cores()} cores.\n")
    write("Gaps are the greatest in each study, in Monte Carlo standard errors.\n")
    write("| study | from the exact answer | from the CPU's | verdict |\n|---|---|---|---|")
    verdicts = [
        _judged(trial, backends, write) for trial in trials if trial.exact is not None or backends[1:]
    ]
    write(f"\n| 50 units | {' | '.join(f'replications a second, {name}' for name in backends)} |")
    write("|---" * (1 + len(backends)) + "|")
    for method in _TIMED:
        write(f"| {method} | {' | '.join(f'{_rate(method, name):,.0f}' for name in backends)} |")
    write(f"\nPeak memory: {_memory(first)}.")
    write(f"{sum(verdicts)} of {len(verdicts)} studies passed.")
    return all(verdicts)


def _judged(trial: Trial, backends: list[str], write: Callable[[str], None]) -> bool:
    try:
        own, *on_cpu = (Study(**trial.keys).run(device=name).frame for name in backends)
    except Exception as error:  # one fault should not hide the others
        write(f"| {trial.name} | | | FAILED: {type(error).__name__}: {' '.join(str(error).split())[:300]} |")
        return False
    gaps = [_gap(own, trial.exact), _gap(own, on_cpu[0]["value"] if on_cpu else None)]
    limits = _CHANCE, np.sqrt(2) * _CHANCE if trial.is_chaotic else _ROUNDING
    passed = all(gap is None or gap <= limit for gap, limit in zip(gaps, limits, strict=True))
    cells = " | ".join("-" if gap is None else f"{gap:.2g}" for gap in gaps)
    write(f"| {trial.name} | {cells} | {'ok' if passed else 'MISMATCH'} |")
    return passed


def _gap(frame: Any, expected: Any) -> float | None:
    """Return the greatest gap in standard errors. A missing value gives NaN, which passes no limit."""
    return (
        None
        if expected is None
        else np.max(np.abs(frame["value"] - expected).to_numpy() / frame["mcse"].to_numpy())
    )


def _rate(method: str, backend: str) -> float:
    count = _TIMED[method] * (1 if backend == "cpu" else _MORE_ON_ACCELERATOR)
    study = Study(
        grid={"n": 50, "shape": 1.2, "scale": 1.5},
        estimators={"method": method} | ({} if method == "MLE" else {"prior": "Reference"}),
        replications=count,
    )
    return count / study.run(device=backend).run["seconds"]["run"]


def _memory(device: Any) -> str:
    peaks = {"the device": (device.memory_stats() or {}).get("peak_bytes_in_use")}
    if sys.platform != "win32":
        import resource

        unit = 1 if sys.platform == "darwin" else 1024
        peaks["the host"] = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (
        ", ".join(f"{size / 2**20:,.0f} MiB on {name}" for name, size in peaks.items() if size) or "unknown"
    )
