"""Tune c of the extended Jeffreys prior, where the exact answer is known. Writes README.md and risk.png."""

from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import weibull_jax as wj

PAGE = """# The best c of the extended Jeffreys prior

Ahmad and Ahmad compare c = 0.4 with c = 1.4. Here `wj.tune` follows the gradient of the simulated risk
from c = {start}, with a known shape, complete samples and squared error in theta = 1.

The estimate is T / k, where T is the sum of t^shape and k = n + 2c − 2. Its risk is
theta² (n + (n − k)²) / k², which is least at k = n + 1. So the exact answer is c = 1.5 for every n.

| n | tuned c | risk before | exact | risk after | exact least risk |
|---|---|---|---|---|---|
{rows}

Each run takes {steps} steps of {replications:,} replications. Risks are on fresh samples, ± one standard
error.

![The exact risk against c, with the simulated risk before and after tuning](risk.png)

Made by `python experiments/best_c/run.py`.
"""
START = 0.4


def exact_risk(n: int, c: np.ndarray | float) -> np.ndarray | float:
    k = n + 2 * c - 2
    return (n + (n - k) ** 2) / k**2


def run(folder: Path, sizes: tuple[int, ...] = (10, 25), replications: int = 4000, steps: int = 150) -> dict:
    """Write the page, and return the result of tuning at each n."""

    def tuned(n: int) -> object:
        def objective(values: dict, key: jax.Array) -> tuple:
            rule = wj.Estimator(wj.ClosedForm(), wj.ExtendedJeffreys(values["c"]), known_shape=True)
            design = wj.Design(n=n, shape=1.2, theta=1.0)
            return wj.risk(
                rule, design, wj.Theta(), wj.SquaredError(), key=key, replications=replications, has_aux=True
            )

        return wj.tune(objective, {"c": START}, key=jax.random.key(1), steps=steps)

    found = {n: tuned(n) for n in sizes}
    rows = "\n".join(
        f"| {n} | {one.values['c']:.3f} | {one.before} | {exact_risk(n, START):.5f} | {one.after} "
        f"| {exact_risk(n, 1.5):.5f} |"
        for n, one in found.items()
    )
    page = PAGE.format(start=START, rows=rows, steps=steps, replications=replications)
    (folder / "README.md").write_text(page, encoding="utf-8")
    plot(found).savefig(folder / "risk.png")
    return found


def plot(found: dict) -> Figure:
    figure = Figure(figsize=(6, 3.6), dpi=120, layout="constrained")
    ax = figure.add_subplot(
        xlabel="c", ylabel="n × risk", title="Lines are exact; points are before and after tuning"
    )
    c = np.linspace(0.3, 2.7, 100)
    for n, one in found.items():
        (line,) = ax.plot(c, n * exact_risk(n, c), label=f"n = {n}")
        risks, errors = n * np.transpose([one.before, one.after])
        ax.errorbar(
            [START, one.values["c"]], risks, 1.96 * errors, fmt="o", color=line.get_color(), capsize=3
        )
    ax.axvline(1.5, color="0.6", linestyle=":")
    ax.legend(frameon=False)
    return figure


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    run(Path(__file__).parent)
