"""What a gradient of the risk costs in time and memory. Run from the repository's top folder."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import weibull_jax as wj

Job = Callable[[jax.Array], jax.Array]
TOP = Path(__file__).parents[1]
_MEMORY = """
import resource, jax
from benchmarks.gradient_speed import lindley
jax.config.update("jax_enable_x64", True)
assert jax.numpy.isfinite(jax.grad(lindley)(jax.numpy.ones(8), 2_000_000)).all()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
_EXAMPLE = """
import pathlib, sys, jax
from experiments.best_c.run import run
jax.config.update("jax_enable_x64", True)
run(pathlib.Path(sys.argv[1]))
"""


def _risk(rule: wj.Estimator, design: wj.Design, target: object, replications: int) -> jax.Array:
    return wj.risk(rule, design, target, wj.SquaredError(), key=jax.random.key(0), replications=replications)


def closed_form(x: jax.Array) -> jax.Array:
    rule = wj.Estimator(wj.ClosedForm(), wj.ExtendedJeffreys(x[0]), known_shape=True)
    return _risk(rule, wj.Design(n=25, shape=1.2, scale=1.5), wj.Theta(), 200_000)


def mle(x: jax.Array) -> jax.Array:
    design = wj.Design(n=25, shape=x[0], scale=x[1], censoring=wj.TypeI(time=2 * x[2]))
    return _risk(wj.Estimator(wj.MLE()), design, wj.Shape(), 100_000)


def lindley(x: jax.Array, replications: int = 100_000) -> jax.Array:
    prior = wj.Independent(shape=wj.Gamma(2 * x[0], x[1]), scale=wj.Gamma(2 * x[2], x[3]))
    design = wj.Design(n=25, shape=x[4], scale=x[5], censoring=wj.TypeI(time=2 * x[6]))
    return _risk(wj.Estimator(wj.Lindley(), prior, wj.Linex(x[7])), design, wj.Shape(), replications)


def many_parameters(x: jax.Array) -> jax.Array:
    def bumps(shape: jax.Array, scale: jax.Array) -> jax.Array:
        return x @ jnp.exp(-((shape - np.linspace(0, 4, x.size)) ** 2)) / x.size - jnp.log(scale)

    return _risk(wj.Estimator(wj.Lindley(), bumps), wj.Design(n=25, shape=1.2, scale=1.5), wj.Shape(), 50_000)


def quadrature(x: jax.Array) -> jax.Array:
    prior = wj.Independent(shape=wj.Gamma(2 * x[0], x[1]), theta=wj.InverseGamma(2 * x[2], x[3]))
    return _risk(
        wj.Estimator(wj.Quadrature(1e-4), prior), wj.Design(n=25, shape=1.2, scale=1.5), wj.Shape(), 1024
    )


JOBS: dict[str, tuple[Job, int]] = {
    "ClosedForm, c": (closed_form, 1),
    "MLE, the truth and the stopping time": (mle, 3),
    "Lindley, the prior, loss and design": (lindley, 8),
    "Lindley, a prior with many weights": (many_parameters, 100),
    "Quadrature, the prior": (quadrature, 4),
}


def seconds(f: Callable, x: jax.Array) -> float:
    """Return the least of a few timings, after compilation."""
    compiled, timings = jax.jit(f), []
    for _ in range(4):
        began = time.perf_counter()
        jax.block_until_ready(compiled(x))
        timings.append(time.perf_counter() - began)
    return min(timings[1:])


def in_new_process(code: str, *arguments: str) -> tuple[str, float]:
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], cwd=TOP, check=True, stdout=subprocess.PIPE
    )
    return done.stdout.decode(), time.perf_counter() - began


def main() -> None:
    # First, since on Linux a child's peak memory starts from its parent's.
    peak = int(in_new_process(_MEMORY)[0]) / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"Gradient over 2,000,000 replications: {peak:.0f} MiB for the whole process (goal: 1,024)")
    with tempfile.TemporaryDirectory() as folder:
        print(
            f"experiments/best_c, from a cold start: {in_new_process(_EXAMPLE, folder)[1]:.1f} s (goal: 20)"
        )
    print(
        "\n| gradient in | numbers | value, s | with gradient, s | ratio (goal: 5) |\n|---|---|---|---|---|"
    )
    with jax.enable_x64(True):
        for name, (job, size) in JOBS.items():
            value, both = (seconds(f, jnp.ones(size)) for f in (job, jax.value_and_grad(job)))
            print(f"| {name} | {size} | {value:.3f} | {both:.3f} | {both / value:.1f} |", flush=True)


if __name__ == "__main__":
    main()
