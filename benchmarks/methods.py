"""Each method's error against the exact posterior mean of the shape, and its cost."""

import weibull_jax as wj
from benchmarks.shared import CELL, microseconds

SIZES = [10, 25, 100]
METHODS = {  # and the replications that time each
    "Lindley(diagonal=True)": 500_000,
    "Lindley()": 500_000,
    "Laplace()": 50_000,
    "Gibbs()": 1000,
    "Quadrature()": 5000,
}


def main() -> None:
    def run(method: str | list[str], n: int | list[int], measure: str, replications: int) -> wj.Results:
        estimators = {"method": method, "prior": "Reference()"}
        grid = CELL | {"n": n}
        return wj.Study(
            grid=grid, estimators=estimators, targets="Shape()", measures=measure, replications=replications
        ).run()

    errors = run(list(METHODS), SIZES, "approximation_error", 1000).frame.set_index(["method", "n"]).value
    print("| method |", *(f"error, n = {n} |" for n in SIZES), *(f"µs, n = {n} |" for n in SIZES))
    print("|---" * 7 + "|")
    for method, replications in METHODS.items():
        costs = [microseconds(run(method, n, "mse", replications)) for n in SIZES]
        shown = [f"{errors[method, n]:.2g} |" for n in SIZES] + [
            f"{float(f'{cost:.2g}'):g} |" for cost in costs
        ]
        print(f"| `{method}` |", *shown, flush=True)
