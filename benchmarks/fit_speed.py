"""How fast `fit` is: from the command line, on a million rows, and on many groups.

Run `python benchmarks/fit_speed.py`, or name some of the jobs: command, million, groups.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
GROUPS, GROUPS_IN_SCIPY_LOOP = 10_000, 100


def lifetimes(rows: int, seed: int) -> pd.DataFrame:
    """Return Weibull lifetimes of which about a third are censored at random."""
    random = np.random.default_rng(seed)
    life, watched = 1000 * random.weibull(1.5, rows), 1600 * random.weibull(1.5, rows)
    return pd.DataFrame({"time": np.minimum(life, watched), "event": (life <= watched).astype(int)})


def run_command(folder: Path, *arguments: Any) -> tuple[float, float, float]:
    """Return the wall seconds, CPU seconds and peak GiB of the command, with its cache in the folder."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "weibull_jax", *map(str, arguments)],
        cwd=ROOT,
        env={**os.environ, "WEIBULL_JAX_CACHE": str(folder / "cache")},
        stdout=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"weibull-jax {arguments} failed.")
    peak = usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak


def seconds(job: Callable[[], Any]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def show(what: str, figure: str, goal: str = "") -> None:
    print(f"{what:<52}{figure:<38}{goal and 'goal: ' + goal}".rstrip(), flush=True)


def command(folder: Path) -> None:
    first, second = folder / "first.csv", folder / "second.csv"
    lifetimes(40, 1).to_csv(first, index=False)
    lifetimes(55, 2).to_csv(second, index=False)
    for what, arguments, goal in (
        ("--help", ["--help"], "under 0.5 s"),
        ("default fit of 40 rows, empty cache", ["fit", first], "under 10 s"),
        ("the same again", ["fit", first], "under 4 s"),
        ("another file, of 55 rows", ["fit", second], "under 4 s"),
    ):
        wall, cpu, _ = run_command(folder, *arguments)
        show(what, f"{wall:.2f} s ({cpu:.2f} s of CPU)", goal)


def million(folder: Path) -> None:
    frame, file = lifetimes(1_000_000, 3), folder / "million.csv"
    frame.to_csv(file, index=False)
    wall, _, peak = run_command(folder, "fit", file)
    show("default fit of a million rows, empty cache", f"{wall:.1f} s, {peak:.2f} GiB", "under 1.5 GiB")

    import weibull_jax as wj

    first, again = (seconds(lambda: wj.fit(frame, method="MLE()")) for _ in range(2))
    show("their MLE with bounds, from a frame", f"{again:.2f} s ({first:.2f} s the first time)")
    if find_spec("lifelines") is None:
        show("lifelines", "not installed")
        return
    from lifelines import WeibullFitter

    theirs = seconds(lambda: WeibullFitter().fit(frame["time"], frame["event"]))
    show("lifelines", f"{theirs:.2f} s: {theirs / again:.1f} times ({theirs / first:.1f} times)", "above 1")


def groups(folder: Path) -> None:
    from scipy import stats

    import weibull_jax as wj

    sizes = np.random.default_rng(4).integers(10, 61, GROUPS)
    censored = lifetimes(sizes.sum(), 5).assign(group=np.repeat(np.arange(GROUPS), sizes))

    def scipy_loop(frame: pd.DataFrame) -> None:
        for _, rows in frame[frame["group"] < GROUPS_IN_SCIPY_LOOP].groupby("group"):
            times, running = rows["time"].to_numpy(), rows["event"].to_numpy() == 0
            data = stats.CensoredData.right_censored(times, running) if running.any() else times
            stats.weibull_min.fit(data, floc=0)

    # SciPy is far slower with censoring than without, so both are measured.
    for kind, frame in (("censored", censored), ("complete", censored.assign(event=1))):
        theirs = seconds(partial(scipy_loop, frame)) * GROUPS / GROUPS_IN_SCIPY_LOOP
        show(
            f"SciPy loop, {GROUPS:,} {kind} groups of 10 to 60",
            f"{theirs:.0f} s (from {GROUPS_IN_SCIPY_LOOP} groups)",
        )
        for what, method, targets in (
            ("  MLE of shape and scale, Wald bounds", wj.MLE("wald"), ["Shape()", "Scale()"]),
            ("  MLE of four targets, likelihood-ratio bounds", wj.MLE(), None),
        ):
            job = partial(wj.fit, frame, by="group", method=method, target=targets)
            first, again = seconds(job), seconds(job)
            show(what, f"{again:.2f} s: {theirs / again:.0f} times ({first:.1f} s first)", "100 times")


def main() -> None:
    jobs = {job.__name__: job for job in (command, million, groups)}
    sys.path.insert(0, str(ROOT))
    with tempfile.TemporaryDirectory() as folder:
        os.environ["WEIBULL_JAX_CACHE"] = str(Path(folder) / "own-cache")
        for name in [name for name in sys.argv[1:] if name in jobs] or jobs:
            jobs[name](Path(folder))


if __name__ == "__main__":
    main()
