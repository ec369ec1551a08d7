"""Choose when to stop a life test, trading hours against error. Writes README.md and cost.png."""

import math
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from scipy import special, stats

import weibull_jax as wj

PAGE = """# When to stop a life test

{units} units go on test. Stopping later costs hours, but gives more failures and so a smaller error in log
B10. Here 1,000 hours cost as much as {price} of mean squared error. Time is in thousands of hours, and the
truth is drawn from the prior that the analysis uses:

{priors}

`wj.tune` minimises `wj.bayes_risk` plus the cost of the hours, from {start:,.0f} hours, in {steps} steps of
{replications:,} replications. The prior is proper, so a test with no failure still gives an estimate.

| shape | best stop, hours | total cost before | total cost after | failed replications | status |
|---|---|---|---|---|---|
{rows}

Costs are on fresh samples, ± one standard error. With the shape known, the error is the mean of trigamma(a
+ failures) / shape², where a is the inverse gamma's first constant. That puts the exact best stop at
{exact_hours:,.0f} hours, for a total cost of {exact_cost:.5f}.

A later stop turns survivors into failures, so the sample jumps as the time moves. The gradient includes
those jumps.

![The total cost against the stopping time](cost.png)

Made by `python experiments/stopping_time/run.py`.
"""
UNITS, PRICE, START, SHAPE = 20, 0.05, 0.3, 2.0
THETA = wj.InverseGamma(3.0, 3.0)
PRIORS = {
    "known": wj.Independent(theta=THETA),
    "unknown": wj.Independent(shape=wj.Gamma(8.0, 4.0), theta=THETA),
}
TIMES = np.linspace(0.25, 2.5, 7)


class Finding(NamedTuple):
    tuned: object
    curve: np.ndarray  # the cost and its standard error at each of TIMES


def log_b10(shape: jax.Array, scale: jax.Array) -> jax.Array:
    return jnp.log(scale) + math.log(-math.log(0.9)) / shape


def exact_cost(time: np.ndarray) -> np.ndarray:
    """With a known shape, failures are binomial given theta, and log theta has a trigamma variance."""
    rates = stats.gamma.ppf((np.arange(2000) + 0.5) / 2000, THETA.a) / THETA.b
    failures = np.arange(UNITS + 1)
    chances = stats.binom.pmf(failures, UNITS, -np.expm1(-np.multiply.outer(time**SHAPE, rates))[..., None])
    return chances.mean(-2) @ special.polygamma(1, THETA.a + failures) / SHAPE**2 + PRICE * time


def best_stop(prior: wj.Independent, replications: int, steps: int) -> Finding:
    rule = wj.Estimator(wj.Quadrature(1e-3), prior, known_shape=SHAPE if prior.shape is None else None)

    def cost(values: dict, key: jax.Array) -> tuple:
        design = wj.Design(n=UNITS, shape=SHAPE, scale=1.0, censoring=wj.TypeI(time=values["time"]))
        error, details = wj.bayes_risk(
            rule,
            design,
            log_b10,
            wj.SquaredError(),
            truths=prior,
            key=key,
            replications=replications,
            has_aux=True,
        )
        return error + PRICE * values["time"], details

    tuned = wj.tune(cost, {"time": START}, bounds={"time": "positive"}, key=jax.random.key(1), steps=steps)
    keys = jax.random.split(jax.random.key(2), 4)
    runs = [[cost({"time": time}, key) for key in keys] for time in TIMES]
    means = np.array([[(value, details.mcse**2) for value, details in row] for row in runs]).mean(1)
    return Finding(tuned, np.stack([means[:, 0], np.sqrt(means[:, 1] / len(keys))]))


def run(
    folder: Path, cases: tuple[str, ...] = tuple(PRIORS), replications: int = 256, steps: int = 40
) -> dict:
    """Write the page, and return the result of tuning for each case."""
    found = {case: best_stop(PRIORS[case], replications, steps) for case in cases}
    times = np.linspace(TIMES[0], TIMES[-1], 226)
    exact = exact_cost(times)
    page = PAGE.format(
        units=UNITS,
        price=PRICE,
        priors="\n".join(
            f"- {case} shape{f' of {SHAPE:g}' * (case == 'known')}: `{PRIORS[case]!r}`" for case in cases
        ),
        start=1000 * START,
        steps=steps,
        replications=replications,
        rows="\n".join(
            f"| {case} | {round(1000 * one.values['time'], -1):,.0f} | {one.before} | {one.after} "
            f"| {one.failed_after:.1%} | `{one.status}` |"
            for case, (one, _) in found.items()
        ),
        exact_hours=1000 * times[exact.argmin()],
        exact_cost=exact.min(),
    )
    (folder / "README.md").write_text(page, encoding="utf-8")
    plot(found, times, exact).savefig(folder / "cost.png")
    return {case: finding.tuned for case, finding in found.items()}


def plot(found: dict[str, Finding], times: np.ndarray, exact: np.ndarray) -> Figure:
    figure = Figure(figsize=(6, 3.8), dpi=120, layout="constrained")
    ax = figure.add_subplot(xlabel="stopping time, hours", ylabel="error + cost of hours")
    ax.set_title("Dotted lines are the tuned times; bars are 95%")
    ax.plot(1000 * times, exact, color="0.5", label="known shape, exact")
    for (case, (tuned, (costs, errors))), marker in zip(found.items(), "os", strict=False):
        bars = ax.errorbar(1000 * TIMES, costs, 1.96 * errors, fmt=marker, capsize=2, label=f"{case} shape")
        ax.axvline(1000 * tuned.values["time"], color=bars[0].get_color(), linestyle=":")
    figure.legend(frameon=False, loc="outside lower center", ncols=3)
    return figure


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    run(Path(__file__).parent)
