"""Users' families: the wait for ordinary jobs from an empty cache, and the rate against loops in SciPy."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize, stats

from benchmarks import by_hand
from benchmarks.everyday import seconds, waits_for
from benchmarks.shared import HERE, job, microseconds

GRADIENT = """
import jax, numpy as np, weibull_jax as wj
from benchmarks.invented import inverted_exponential as family
jax.config.update("jax_enable_x64", True)
data = wj.Lifetimes(np.random.default_rng(0).gamma(2, 1, 30))
def mean(rate):
    prior = wj.Independent(alpha=wj.Gamma(2, rate), lam=wj.Gamma(3, 2))
    return wj.posterior(data, prior, family=family).estimate(wj.Parameter("alpha")).value
print(jax.jit(jax.grad(mean))(1.0))
"""
PRIOR = "Independent(c=Gamma(2, 1), k=Gamma(3, 2))"


def scipy_fit(times: np.ndarray) -> None:
    stats.burr12.fit(times, floc=0, fscale=1)


def scipy_minimize(times: np.ndarray) -> None:
    """The log-likelihood by hand, which is the quicker way in SciPy."""
    total = np.log(times).sum()

    def misfit(x: np.ndarray) -> float:
        c, k = np.exp(x)
        return (k + 1) * np.log1p(times**c).sum() - (c - 1) * total - times.size * x.sum()

    optimize.minimize(misfit, [0.0, 0.0])


def loop(fit: Callable[[np.ndarray], None], replications: int = 300) -> float:
    rng, began = np.random.default_rng(1), time.perf_counter()
    for _ in range(replications):
        fit((rng.random(50) ** (-1 / 1.5) - 1) ** 0.5)
    return 1e6 * (time.perf_counter() - began) / replications


def scipy_invented(replications: int = 200) -> float:
    """Return the seconds for one MLE of the inverted exponential, from 30 complete lifetimes."""
    rng, began = np.random.default_rng(1), time.perf_counter()
    for _ in range(replications):
        rates = -np.log1p(-np.sqrt(rng.random(30))) / 1.5  # the reciprocals of the lifetimes

        def misfit(x: np.ndarray, rates: np.ndarray = rates) -> float:
            alpha, lam = np.exp(x)
            return -(x.sum() - lam * rates + (alpha - 1) * np.log(-np.expm1(-lam * rates))).sum()

        optimize.minimize(misfit, [0.0, 0.0])
    return (time.perf_counter() - began) / replications


def python(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def waits() -> None:
    """T is the time of the paper job by hand, which stands for the machine's speed."""
    unit, each = seconds(partial(python, by_hand.__file__, "paper"))[0], scipy_invented()
    print(f"T = {unit:.1f} s; a SciPy loop takes {1e3 * each:.1f} ms for each MLE alone")
    print("| job | cold, s | in T | again, s | peak MiB | the loop's MLEs, s |\n" + "|---" * 6 + "|")
    for name in ("two", "three", "schemes", "coverage"):
        path, plugin = HERE / f"invented_{name}.toml", str(HERE / "invented.py")
        cold, warm, results, memory = waits_for(path, "--plugin", plugin)
        by_loop = each * results.run["replications"]["total"]
        print(f"| {name} | {cold:.0f} | {cold / unit:.1f} | {warm:.1f} | {memory:.0f} | {by_loop:.1f} |")
    cold = seconds(partial(python, "-c", GRADIENT))[0]
    print(f"| jit(grad) of a posterior mean | {cold:.0f} | {cold / unit:.1f} | | | |")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["WEIBULL_JAX_CACHE"] = str(Path(folder) / "cache")
        for label, rows in (("fit of three families, 40 rows", 40), ("then 25 rows", 25)):
            path = Path(folder) / "times.csv"
            np.savetxt(path, np.random.default_rng(rows).weibull(1.5, rows), header="time", comments="")
            families = ("--family", "Weibull", "--family", "LogNormal", "--family", "Gamma")
            cold = seconds(partial(python, "-m", "weibull_jax", "fit", path, *families))[0]
            print(f"| {label} | {cold:.0f} | {cold / unit:.1f} | | | |")
    os.environ["WEIBULL_JAX_CACHE"] = ""


def main() -> None:
    waits()
    loops = {fit.__name__: loop(fit) for fit in (scipy_fit, scipy_minimize)}
    print(*(f"{name}: {cost:,.0f} µs" for name, cost in loops.items()), sep="\n")
    cases = [({"method": "MLE"}, 1_000_000), ({"method": "Quadrature", "prior": PRIOR}, 50_000)]
    for rule, replications in cases:
        cost = microseconds(
            job("burr", plugins=HERE / "burr.py", estimators=rule, replications=replications).run()
        )
        ratios = (f"{other / cost:,.0f} times {name}" for name, other in loops.items())
        print(f"{rule['method']}: {cost:.1f} µs", *ratios, sep=", ")
