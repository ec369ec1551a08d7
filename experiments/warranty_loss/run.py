"""From a one-line loss to a finished study. Writes README.md and cost.png."""

import inspect
from pathlib import Path

import jax
import pandas as pd
from matplotlib.figure import Figure

import weibull_jax as wj

PAGE = """# A warranty loss, from one line to a study

A maker sets the warranty at its estimate of B10 life. Sales rise in proportion to the warranty's length,
but claims rise with its cube. Against a warranty of exactly B10, the loss is:

```python
{source}```

That function is both the loss that an estimator minimises and the measure that judges all of them. No
formula for its Bayes estimate is needed. The study has {replications:,} complete samples of each size, a
true shape of {shape:g} and a true scale of {scale:,g} hours. The Bayes estimators use `{method!r}` and
`{prior!r}`.

| n | estimator | mean warranty cost | less the MLE's | failed | warned |
|---|---|---|---|---|---|
{rows}

Errors are one standard error, and differences are paired. At n = {n}, minimising the warranty cost saves
{saving:.0%} of the MLE's cost.

![The mean warranty cost of each estimator against n](cost.png)

Made by `python experiments/warranty_loss/run.py`.
"""
SHAPE, SCALE = 2.0, 1000.0
PRIOR = wj.Independent(shape=wj.Uniform(0.8, 8.0), scale=wj.LogNormal(7.0, 2.0))
NAMES = {"SquaredError()": "posterior mean", "warranty_cost": "least expected warranty cost"}


def warranty_cost(estimate: jax.Array, truth: jax.Array) -> jax.Array:
    return ((estimate / truth) ** 3 - 1) / 3 - (estimate / truth - 1)


def run(
    folder: Path,
    method: object = wj.Quadrature(1e-3),  # noqa: B008
    sizes: tuple[int, ...] = (10, 20, 40),
    replications: int = 2000,
) -> pd.DataFrame:
    """Write the page, and return the study's rows, with a `name` for each estimator."""
    mle = wj.Estimator(wj.MLE())
    study = wj.Study(
        grid={"n": list(sizes), "shape": SHAPE, "scale": SCALE},
        estimators=[mle, wj.Estimator(method, PRIOR), wj.Estimator(method, PRIOR, warranty_cost)],
        baseline=mle,
        targets=[wj.Quantile(0.1)],
        measures=[warranty_cost],
        replications=replications,
        seed=1,
    )
    frame = study.run().frame
    frame["name"] = frame["loss"].map(NAMES).fillna("MLE")
    smallest = frame[frame["n"] == sizes[0]].set_index("name")["value"]
    page = PAGE.format(
        source=inspect.getsource(warranty_cost),
        replications=replications,
        shape=SHAPE,
        scale=SCALE,
        method=method,
        prior=PRIOR,
        rows="\n".join(map(row, frame.to_dict("records"))),
        n=sizes[0],
        saving=1 - smallest[NAMES["warranty_cost"]] / smallest["MLE"],
    )
    (folder / "README.md").write_text(page, encoding="utf-8")
    plot(frame).savefig(folder / "cost.png")
    return frame


def row(one: dict) -> str:
    difference = "" if one["name"] == "MLE" else f"{one['difference']:+.4f} ± {one['difference_mcse']:.4f}"
    cost = f"{one['value']:.4f} ± {one['mcse']:.4f}"
    return f"| {one['n']} | {one['name']} | {cost} | {difference} | {one['failed']} | {one['warned']} |"


def plot(frame: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(6, 3.6), dpi=120, layout="constrained")
    ax = figure.add_subplot(xlabel="n", ylabel="mean warranty cost", title="Estimates of B10, with 95% bars")
    for (name, curve), marker in zip(frame.groupby("name", sort=False), "osD", strict=True):
        ax.errorbar(curve["n"], curve["value"], 1.96 * curve["mcse"], marker=marker, capsize=2, label=name)
    ax.set(xticks=frame["n"].unique(), ylim=(0, None))
    ax.legend(frameon=False)
    return figure


if __name__ == "__main__":
    run(Path(__file__).parent)
