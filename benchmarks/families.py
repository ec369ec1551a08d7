"""A user's family at n = 50, against loops in SciPy, and the cost of an ordinary study of it."""

import time
from collections.abc import Callable

import numpy as np
from scipy import optimize, stats

from benchmarks.shared import HERE, in_new_process, job, microseconds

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


def main() -> None:
    loops = {fit.__name__: loop(fit) for fit in (scipy_fit, scipy_minimize)}
    print(*(f"{name}: {cost:,.0f} µs" for name, cost in loops.items()), sep="\n")
    cases = [({"method": "MLE"}, 1_000_000), ({"method": "Quadrature", "prior": PRIOR}, 50_000)]
    for rule, replications in cases:
        cost = microseconds(
            job("burr", plugins=HERE / "burr.py", estimators=rule, replications=replications).run()
        )
        ratios = (f"{other / cost:,.0f} times {name}" for name, other in loops.items())
        print(f"{rule['method']}: {cost:.1f} µs", *ratios, sep=", ")
    results, memory = in_new_process(HERE / "burr.toml", "--plugin", str(HERE / "burr.py"))
    print(f"ordinary study, cold: {results.run['seconds']}, {memory:.0f} MiB")
