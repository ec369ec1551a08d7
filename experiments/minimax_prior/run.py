"""Find the gamma prior with the least worst-case risk for the shape. Writes README.md and risk.png."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import weibull_jax as wj

PAGE = """# The minimax gamma prior for the shape

With n = 10 complete lifetimes and a true shape from {low} to {high}, which gamma prior gives the posterior
mean the least worst-case risk? The loss is relative squared error, so that small shapes count as much as
large ones. The true scale is 1, theta has the nearly flat prior `{vague!r}`, and the method is
`{method!r}`.

`wj.tune` minimises `wj.worst_risk` over the true shapes {tuned_on}, in {steps} steps of {replications:,}
replications for each. It ends at **Gamma({a:.2f}, {rate:.2f})**, with status `{status}`.

A study of {checks:,} new replications then compares it with the MLE, and with the two priors of Aniyan and
George, which come with their own priors for the scale. Risks are ± one standard error.

| estimator | worst risk | at shape | least risk | at shape |
|---|---|---|---|---|
{rows}

The tuned prior's worst risk is {share:.0%} of the MLE's. It holds for this range only: outside it, the prior
pulls the estimate the wrong way. The search is noisy, so the two constants are less certain than the
risk that they reach. The MLE's risk is the same at every shape.

![The risk of each estimator against the true shape](risk.png)

Made by `python experiments/minimax_prior/run.py`.
"""
TUNED_ON, CHECKED_ON = (0.5, 1.2, 3.0), (0.5, 0.65, 0.8, 1.2, 1.6, 2.2, 3.0)
VAGUE = wj.InverseGamma(0.01, 0.01)
LOSS = wj.RelativeSquaredError()
PUBLISHED = {
    "published gamma": wj.Independent(shape=wj.Gamma(1.68, 3.01), scale=wj.Gamma(3.38, 0.53)),
    "published Gumbel II": wj.Independent(shape=wj.GumbelII(4.51), scale=wj.GumbelII(2.17)),
}


def prior(values: dict) -> wj.Independent:
    return wj.Independent(shape=wj.Gamma(values["a"], values["a"] / values["mean"]), theta=VAGUE)


def run(
    folder: Path,
    method: object = wj.Quadrature(1e-3),  # noqa: B008
    replications: int = 192,
    steps: int = 60,
    checks: int = 3000,
) -> pd.Series:
    """Write the page, and return each estimator's worst risk."""

    def objective(values: dict, key: jax.Array) -> tuple:
        designs = [wj.Design(n=10, shape=shape, scale=1.0) for shape in TUNED_ON]
        rule = wj.Estimator(method, prior(values))
        return wj.worst_risk(
            rule, designs, wj.Shape(), LOSS, key=key, replications=replications, has_aux=True
        )

    bounds = {"a": "positive", "mean": "positive"}
    tuned = wj.tune(objective, {"a": 1.0, "mean": 2.0}, bounds=bounds, key=jax.random.key(1), steps=steps)
    priors = {"tuned gamma": prior(tuned.values), **PUBLISHED}
    study = wj.Study(
        grid={"n": 10, "shape": list(CHECKED_ON), "scale": 1.0},
        estimators=[wj.Estimator(wj.MLE()), *(wj.Estimator(method, one) for one in priors.values())],
        targets=[wj.Shape()],
        measures=[LOSS],
        replications=checks,
        seed=2,
    )
    frame = study.run().frame
    frame["name"] = frame["prior"].map({repr(one): name for name, one in priors.items()}).fillna("MLE")
    worst = frame.groupby("name")["value"].max().sort_values()
    curves = {name: frame[frame["name"] == name] for name in worst.index}
    page = PAGE.format(
        low=TUNED_ON[0],
        high=TUNED_ON[-1],
        vague=VAGUE,
        method=method,
        tuned_on=", ".join(map(str, TUNED_ON)),
        steps=steps,
        replications=replications,
        a=tuned.values["a"],
        rate=tuned.values["a"] / tuned.values["mean"],
        status=tuned.status,
        checks=checks,
        rows="\n".join(row(name, curve) for name, curve in curves.items()),
        share=worst["tuned gamma"] / worst["MLE"],
    )
    (folder / "README.md").write_text(page, encoding="utf-8")
    plot(curves).savefig(folder / "risk.png")
    return worst


def row(name: str, curve: pd.DataFrame) -> str:
    risks = curve["value"]

    def cells(end: pd.Series) -> str:
        shape = "any" if np.ptp(risks) < 1e-9 else f"{end['shape']:g}"
        return f"{end['value']:.4f} ± {end['mcse']:.4f} | {shape}"

    return f"| {name} | {cells(curve.iloc[risks.argmax()])} | {cells(curve.iloc[risks.argmin()])} |"


def plot(curves: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(6, 3.8), dpi=120, layout="constrained")
    ax = figure.add_subplot(
        xlabel="true shape", ylabel="mean relative squared error", title="n = 10, with 95% bars"
    )
    for (name, curve), marker in zip(curves.items(), "osD^", strict=True):
        ax.errorbar(
            curve["shape"], curve["value"], 1.96 * curve["mcse"], marker=marker, capsize=2, label=name
        )
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return figure


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    run(Path(__file__).parent)
