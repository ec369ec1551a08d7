"""The wait from command to table for ordinary studies, cold and warm, beside NumPy by hand."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import by_hand
from benchmarks.shared import HERE, in_new_process, microseconds

PLUGIN = "--plugin", str(HERE / "own_loss.py")
ONE_POSTERIOR = """
import jax, jax.numpy as jnp, numpy as np, weibull_jax as wj
jax.config.update("jax_enable_x64", True)
data = wj.Lifetimes(np.random.default_rng(0).weibull(1.2, 40))
posterior = wj.posterior(data, lambda shape, scale: -jnp.log(shape) ** 2 - jnp.log(shape) - scale)
print(posterior.estimate(wj.Scale()), posterior.interval(wj.Scale(), kind="hpd"))
"""


def seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def waits_for(path: Path, *flags: str) -> tuple[float, float, Any, float]:
    """Return the seconds from an empty cache and again with another seed, the results, and the peak MiB."""
    with tempfile.TemporaryDirectory() as os.environ["WEIBULL_JAX_CACHE"]:
        cold, (_, memory) = seconds(partial(in_new_process, path, *flags))
        warm, (results, _) = seconds(partial(in_new_process, path, *flags, "--seed", "2"))
    os.environ["WEIBULL_JAX_CACHE"] = ""
    return cold, warm, results, memory


def cold_and_warm(label: str, path: Path, hand_seconds: float, hand_rate: float) -> None:
    cold, warm, results, memory = waits_for(path, *PLUGIN)
    each = microseconds(results)
    print(
        f"| {label} | {hand_seconds:.1f} | {cold:.1f} | {warm:.1f} | {each:.0f} | {hand_rate / each:.2f} "
        f"| {memory:.0f} |"
    )


def main() -> None:
    print("| job | by hand, s | cold, s | warm, s | µs a replication | rate over by hand | peak MiB |")
    print("|---" * 7 + "|")
    hand = {}
    for name, count in (("paper", 60_000), ("small", 100_000), ("intervals", 100_000)):
        hand[name] = seconds(getattr(by_hand, name))[0]
        cold_and_warm(name, HERE / f"{name}.toml", hand[name], 1e6 * hand[name] / count)
    as_small = hand["small"] / 5, 10 * hand["small"]
    cold_and_warm("own loss", HERE / "own_loss.toml", *as_small)
    with tempfile.TemporaryDirectory() as folder:
        text = (
            (HERE / "own_loss.toml").read_text().replace('"log_cosh"', '["log_cosh", "RelativeLinex(1.0)"]')
        )
        (path := Path(folder) / "study.toml").write_text(text)
        cold_and_warm("own loss and RelativeLinex(1.0)", path, *as_small)
    cold = seconds(
        partial(subprocess.run, [sys.executable, "-c", ONE_POSTERIOR], check=True, capture_output=True)
    )[0]
    print(f"one posterior under a user's prior, with an HPD interval, cold: {cold:.1f} s")
    print(f"a warm default fit of 40 rows: {1e3 * _warm_fit():.0f} ms")


def _warm_fit() -> float:
    import numpy as np

    import weibull_jax as wj

    samples = np.random.default_rng(0).weibull(1.2, (12, 40))
    return float(np.median([seconds(partial(wj.fit, sample))[0] for sample in samples]))
