"""Train a network, judge it on fresh samples against the MLE and the Bayes estimate, and write the page."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, ScalarFormatter
from scipy import stats

import weibull_jax as wj
from experiments.neural.network import PRIOR, WIDTHS, N, Weights, bayes_risk, estimator, log_b10, train
from experiments.shared.page import bullets, command, page, table
from experiments.shared.paired import high, low, plus_minus, with_ratios
from experiments.shared.verdicts import ERROR_BAR, claim
from experiments.shared.workspace import Workspace, run_from_command_line

_TRAINING_SEED, _TRIAL_SEED = 31, 32  # study.toml has a third
_STEPS, _SAMPLES_A_STEP = 6000, 256
_CHECKPOINTS = (10, 30, 100, 300, 1000, 3000, _STEPS)
_BATCHES, _SAMPLES_A_BATCH = 32, 1024  # of fresh samples. Their scatter gives the Monte Carlo errors
_COLOURS = {"network": "#D55E00", "MLE": "0.35", "exact": "#0072B2"}
_LABELS = {"network": "network", "MLE": "MLE", "exact": "exact Bayes"}


class Found(NamedTuple):
    over_prior: pd.DataFrame
    at_truths: pd.DataFrame


def run(workspace: Workspace) -> Found:
    training = enumerate(train(jax.random.key(_TRAINING_SEED), _STEPS, _SAMPLES_A_STEP), 1)
    kept = {step: weights for step, weights in training if step in _CHECKPOINTS}
    risks = _summary(workspace.stored("risks", partial(_trial, kept)))
    words = {"network": estimator(kept[_STEPS]), "prior": PRIOR, "log_b10": log_b10}
    results = workspace.study(plugins=words)
    found = Found(risks, with_ratios(results.frame, ["shape"]))
    count = sum(part.size for part in jax.tree.leaves(kept[_STEPS]))
    final = risks.groupby("method", sort=False).last()
    text = page(
        "How near can a small network come to the best estimator?",
        "neural.run",
        _answer(final, found.at_truths),
        workspace.image(
            _plot(found), "risk", "Risk over the Bayes estimate's: in training, and by true shape"
        ),
        "## The experiment",
        command("neural"),
        f"The task is to estimate the log of B10, the age by which 10% of units fail, from a complete sample "
        f"of {N}. The loss is squared error. Each sample has its own truth, drawn from `{PRIOR!r}`.",
        f"[The network](network.py) reads the sorted log lifetimes. It has hidden layers of "
        f"{' and '.join(map(str, WIDTHS))} units, and {count:,} "
        f"weights. Adam follows the gradient of `wj.bayes_risk` for {_STEPS:,} compiled steps, each on "
        f"{_SAMPLES_A_STEP} new samples. The network never sees the likelihood, and the last step's "
        "weights are the ones judged.",
        "The exact Bayes estimate is the posterior mean of log B10 under that same prior. No function of the "
        "sample has a lower risk for this prior and this loss, so it is a true bound. The MLE is not told "
        "the prior. It is already [about as good as an estimator can be](../which_estimator/README.md) "
        "without such knowledge, so the network's lead shows what the prior is worth.",
        "## Over the prior",
        f"All three see the same {_BATCHES * _SAMPLES_A_BATCH:,} samples, from a seed that training "
        "did not use. Every ± is one Monte Carlo standard error, for this one trained network; the plot's "
        "bars are 95% intervals.",
        table(
            ["", "risk", "over the bound"],
            [
                (_LABELS[name], plus_minus(row), "1" if name == "exact" else plus_minus(row, "ratio"))
                for name, row in final.iterrows()
            ],
        ),
        "## At fixed truths",
        f"In [study.toml](study.toml) the network is an estimator like any other. The scale is 1, and each "
        f"shape has {results.run['study']['replications']:,} replications, from a third seed. The bound "
        "holds on average over the prior, so at a single truth a ratio can be below 1.",
        _by_shape(found.at_truths),
    )
    workspace.write(text)
    return found


def _trial(kept: Mapping[int, Weights]) -> pd.DataFrame:
    """Return each estimator's risk in each batch of fresh samples."""
    keys = jax.random.split(jax.random.key(_TRIAL_SEED), _BATCHES)

    def batches(method: str, step: int, risk: Callable[[jax.Array], Any]) -> pd.DataFrame:
        risks, details = zip(*map(risk, keys), strict=True)
        if any(each.failed for each in details):
            raise ValueError(f"{method} failed on some samples, so the risks cannot be compared.")
        return pd.DataFrame(
            {"method": method, "step": step, "batch": range(len(keys)), "risk": np.array(risks)}
        )

    @jax.jit
    def network_risk(weights: Weights, key: jax.Array) -> Any:
        return bayes_risk(wj.Estimator(estimator(weights)), key, _SAMPLES_A_BATCH)

    rivals = {"exact": wj.Estimator(wj.Quadrature(), PRIOR), "MLE": wj.Estimator(wj.MLE())}
    parts = [
        batches(name, 0, jax.jit(partial(bayes_risk, rule, replications=_SAMPLES_A_BATCH)))
        for name, rule in rivals.items()
    ]
    parts += [batches("network", step, partial(network_risk, weights)) for step, weights in kept.items()]
    return pd.concat(parts, ignore_index=True)


def _summary(trial: pd.DataFrame) -> pd.DataFrame:
    bound, rows = trial.query("method == 'exact'")["risk"].to_numpy(), []
    for (method, step), some in trial.groupby(["method", "step"], sort=False):
        risk = some["risk"].to_numpy()
        ratio = risk.mean() / bound.mean()
        rows.append(
            (
                method,
                step,
                risk.mean(),
                stats.sem(risk),
                ratio,
                stats.sem(risk - ratio * bound) / bound.mean(),
            )
        )
    return pd.DataFrame(rows, columns=["method", "step", "value", "mcse", "ratio", "ratio_mcse"])


def _usual_shapes() -> np.ndarray:
    """Return the ends of the prior's central 95%."""
    return np.exp(PRIOR.shape.mu + PRIOR.shape.sigma * ERROR_BAR * np.array([-1, 1]))


def _answer(final: pd.DataFrame, at_truths: pd.DataFrame) -> str:
    network, mle = final.loc["network"], final.loc["MLE"]
    by_shape = at_truths.set_index(["method", "shape"]).sort_index()
    own, first, last = by_shape.loc["network"], *_usual_shapes()
    usual, lowest = own.loc[first:last], own.index.min()
    furthest, steepest = usual.loc[(usual["ratio"] - 1).abs().idxmax()], usual.index.max()
    opening = claim(
        "**Very near, for truths like those it was trained on. It cannot do better than the exact Bayes "
        "estimate, which needs no training, and far from those truths the plain MLE beats both.**",
        high(network, "ratio") < 1.01,
        high(network, "ratio") > 1,
        [
            high(by_shape.loc["MLE", shape]) < low(by_shape.loc[method, shape])
            for method in ("network", "exact")
            for shape in (lowest, own.index.max())
        ],
    )
    average = claim(
        f"**On average over the prior,** the network's risk is {plus_minus(network, 'ratio')} times the "
        f"least possible. The MLE's is {plus_minus(mle, 'ratio')} times.",
        low(mle, "ratio") > high(network, "ratio"),
    )
    inside = claim(
        f"**Inside the prior it behaves like the Bayes estimate.** 95% of the prior's shapes lie between "
        f"{first:.1f} and {last:.1f}. At the shapes tried there, the ratio furthest from 1 is "
        f"{plus_minus(furthest, 'ratio')}. Even there the MLE can beat both: at a shape of "
        f"{steepest:g} its ratio is {plus_minus(by_shape.loc['MLE', steepest], 'ratio')}.",
        (usual["ratio"] - 1).abs() < 0.05,
        high(by_shape.loc["MLE", steepest], "ratio") < min(low(own.loc[steepest], "ratio"), 1),
    )
    outside = (
        f"**Outside it, the prior misleads both.** At a shape of {lowest:g} the network's risk is "
        f"{plus_minus(own.loc[lowest])}, the Bayes estimate's {plus_minus(by_shape.loc['exact', lowest])} "
        f"and the MLE's {plus_minus(by_shape.loc['MLE', lowest])}. The network also serves only the sample "
        "size and the plan that it was trained on, and gives no interval."
    )
    return f"{opening}\n\n{bullets(average, inside, outside)}"


def _by_shape(at_truths: pd.DataFrame) -> str:
    lines = []
    for shape, rows in at_truths.set_index("method").groupby("shape"):
        ratios = (plus_minus(rows.loc[method], "ratio") for method in ("network", "MLE"))
        lines.append([f"{shape:g}", plus_minus(rows.loc["exact"]), *ratios])
    return table(["true shape", "risk of exact Bayes", "network, over that", "MLE, over that"], lines)


def _plot(found: Found) -> Figure:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    training, truths = figure.subplots(1, 2)
    for method, rows in found.over_prior.groupby("method"):
        style, bar = {"color": _COLOURS[method]}, ERROR_BAR * rows["ratio_mcse"]
        if method == "network":
            training.errorbar(rows["step"], rows["ratio"], bar, fmt="o-", ms=4, **style)
        else:
            training.axhline(rows["ratio"].item(), **style)
            training.axhspan(low(rows, "ratio").item(), high(rows, "ratio").item(), alpha=0.2, lw=0, **style)
    training.set(
        xscale="log", xlabel="training steps", ylabel="risk, over exact Bayes", title="Over the prior"
    )
    truths.axvspan(*_usual_shapes(), color="0.93", label="95% of the prior")
    for method, rows in found.at_truths.groupby("method"):
        style = {
            "color": _COLOURS[method],
            "label": _LABELS[method],
            "fmt": "-" if method == "exact" else "o-",
        }
        truths.errorbar(rows["shape"], rows["ratio"], ERROR_BAR * rows["ratio_mcse"], ms=4, **style)
    truths.set(xscale="log", xlabel="true shape", ylabel="risk, over exact Bayes", title="At fixed truths")
    truths.set_xticks([0.5, 1, 2, 5, 10])
    truths.xaxis.set(major_formatter=ScalarFormatter(), minor_locator=NullLocator())
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


if __name__ == "__main__":
    run_from_command_line({"neural": run})
