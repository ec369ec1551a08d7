"""How time grows with the cells, n and the replications."""

from benchmarks.shared import CELL, job, microseconds


def main() -> None:
    long = job("mle", replications=20_000_000).run()
    grid = CELL | {"shape": "linspace(0.5, 5, 100)", "scale": "geomspace(0.1, 10, 100)"}
    wide = job("mle", replications=2000, grid=grid).run()
    one, many = (
        results.run["seconds"]["total"] - results.run["seconds"]["compile"] for results in (long, wide)
    )
    print(f"one cell of 20,000,000: {one:.1f} s; 10,000 cells of 2,000: {many:.1f} s, {many / one:.2f} times")
    print(f"us a replication at 2e6: {microseconds(job('mle').run()):.2f}; at 2e7: {microseconds(long):.2f}")
    for n in (100, 1000, 10_000, 100_000):
        results = job("mle", replications=100_000_000 // n, grid=CELL | {"n": n}).run()
        print(f"n = {n:,}: {1e3 * microseconds(results) / n:.1f} ns a unit")
