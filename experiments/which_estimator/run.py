"""Compare every estimator of the shape and of B10 on the same samples, and write the page."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from experiments.shared.page import bullets, command, page, table
from experiments.shared.paired import high, low, plus_minus, with_ratios
from experiments.shared.verdicts import ERROR_BAR, claim
from experiments.shared.workspace import Workspace, run_from_command_line

PLUGIN = Path(__file__).with_name("plugin.py")
# By the prior, or else the method.
_NAMES = {
    "MLE": "MLE",
    "corrected": "corrected MLE",
    "Reference()": "Bayes, reference",
    "tilted": "Bayes, tilted",
    "RankRegression()": "rank regression on x",
    'RankRegression(on="y")': "rank regression on y",
    "LeastSquares()": "least squares",
    "LeastSquares(weighted=True)": "weighted least squares",
    "MaximumSpacing()": "maximum spacing",
    "CramerVonMises()": "Cramér-von Mises",
    "AndersonDarling()": "Anderson-Darling",
    "Moments()": "moments",
    "LMoments()": "L-moments",
}
_COLOURS = {
    "MLE": "black",
    "corrected MLE": "#D55E00",
    "Bayes, reference": "#0072B2",
    "Bayes, tilted": "#56B4E9",
    "rank regression on x": "#009E73",
    "moments": "#CC79A7",
}
_TARGETS = {"log_shape": "the shape", "log_b10": "B10"}
_CELL = ["censored", "n"]


def run(workspace: Workspace) -> pd.DataFrame:
    studies = [workspace.study(stem, PLUGIN) for stem in ("study", "complete", "corrected")]
    frame = pd.concat([_named(each.frame) for each in studies], ignore_index=True)
    frame = frame.drop_duplicates([*_CELL, "estimator", "target", "measure"])  # each study has the MLE
    errors = frame.query("measure == 'rmse'")
    text = page(
        "Which estimator should an engineer use?",
        "which_estimator.run",
        _answer(frame),
        workspace.image(_plot(errors), "error", "The error of each estimator over the MLE's, against n"),
        "## The experiment",
        command("which_estimator"),
        f"{frame['estimator'].nunique()} estimators see the same {studies[0].run['study']['replications']:,} "
        f"samples in each cell, from a Weibull of shape {frame['shape'].iloc[0]:g}, and none of them failed. "
        "A censored test stops when all but that share of the units have failed (Type II). B10 is the age by "
        "which 10% fail. Every ± is one Monte Carlo standard error; the plot's bars are 95% intervals.",
        "The error is the root mean square of log(estimate / truth), so twice too high counts as much as "
        "twice too low. On that scale the ratios below hold for every true shape and scale, except those of "
        "moments and L-moments: each other estimator follows a change of the unit or the power of time.",
        bullets(
            "**The corrected MLE** is a plain function in [plugin.py](plugin.py). With r failures it "
            "multiplies the shape by (r − 2) / (r − 0.68 (r/n)²), then fits the scale again. For a complete "
            "sample that is Ross's factor, as Makalic and Schmidt quote it (arXiv:2209.14567). Under heavy "
            "censoring it tends to the exact (r − 2) / r. The passage between the two is our own. It runs in "
            "[corrected.toml](corrected.toml).",
            "**Bayes, reference** is the exact posterior mean of the log, under `Reference()`. Among "
            "estimators that follow such changes of time, it has the least error in the shape.",
            "**Bayes, tilted** multiplies that prior by shape². Among the same estimators it has the least "
            "error in B10, because an error in log B10 scales as 1 / shape.",
            "**The classical estimators** are in [study.toml](study.toml) if they serve censored samples, "
            "and otherwise in [complete.toml](complete.toml).",
        ),
        "## Error, over the MLE's",
        *(
            f"**{name[0].upper()}{name[1:]}, {kind} samples**\n\n{_ratios(rows)}"
            for target, name in _TARGETS.items()
            for kind, rows in errors[errors["target"] == target].groupby("kind", sort=False)
        ),
        "## Bias in B10",
        "The mean of log(estimate / truth), with 10 failures or fewer. A positive value is optimistic.",
        _table(frame.query("target == 'log_b10' and measure == 'bias' and failures <= 10"), "value"),
        "## Limits",
        bullets(
            "These are point estimates from data that are truly Weibull, with no outliers. "
            "[Another page](../wrong_model/README.md) has the cost of a wrong family.",
            "Units withdrawn at scattered ages, and tests with fewer than five failures, are not covered.",
            "Another loss can give another order. If an overestimate costs more, give that loss to the "
            "posterior.",
        ),
    )
    workspace.write(text)
    return frame


def _named(frame: pd.DataFrame) -> pd.DataFrame:
    censored = frame["censoring"].str.extract(r"=(.+)\)")[0].astype(float).fillna(0.0)
    frame = frame.assign(
        estimator=frame["prior"].where(frame["prior"] != "", frame["method"]).map(_NAMES),
        censored=censored,
        kind=np.where(censored > 0, "censored", "complete"),
        failures=frame["n"] - np.floor(censored * frame["n"] + 0.5).astype(int),
    )
    return with_ratios(frame, _CELL)


def _answer(frame: pd.DataFrame) -> str:
    rows = frame.set_index(["target", "measure", "estimator", *_CELL]).sort_index()
    shape, b10, bias = rows.loc["log_shape", "rmse"], rows.loc["log_b10", "rmse"], rows.loc["log_b10", "bias"]
    smallest, largest = (0.0, frame["n"].min()), (0.0, frame["n"].max())
    rivals = b10.drop(["MLE", "Bayes, tilted", "moments"])
    reference, corrected = shape.loc["Bayes, reference"], shape.loc["corrected MLE"]
    left = rows.loc["Shape()", "bias", "corrected MLE"]
    left = left[["value", "mcse"]].div(left["shape"], axis=0)

    def ratio(some: pd.DataFrame, estimator: str, cell: tuple[float, int]) -> str:
        return plus_minus(some.loc[estimator, *cell], "ratio")

    def extreme(some: pd.DataFrame, end: str) -> str:
        return plus_minus(some.loc[some["ratio"].agg(f"idx{end}")], "ratio")

    opening = (
        "**For B10, use the plain MLE. For the shape, use the Bayes estimate under `Reference()`, or the "
        "corrected MLE, which is nearly as good. Do not carry the corrected shape into B10.** Each ratio "
        "below is an estimator's error over the MLE's."
    )
    for_b10 = claim(
        "**B10.** A Bayes estimate with its prior tilted for this very task gains almost nothing: its best "
        "ratio is "
        f"{extreme(b10.loc['Bayes, tilted'], 'min')}. Moments reach {extreme(b10.loc['moments'], 'min')} at "
        "this true shape, but serve complete samples only. Every other estimator is worse than the MLE in "
        f"every cell; the corrected MLE by a ratio of up to {extreme(b10.loc['corrected MLE'], 'max')}.",
        low(b10.loc["Bayes, tilted"], "ratio") > 0.97,
        low(b10.loc["Bayes, tilted"], "ratio") < 1,
        low(rivals, "ratio") > 1,
    )
    optimism = claim(
        f"**The MLE's B10 is optimistic.** In complete samples of {smallest[1]} its log is too high by "
        f"{plus_minus(bias.loc['MLE', *smallest])} on average, beside an error of "
        f"{plus_minus(b10.loc['MLE', *smallest])}. With so few failures, report a lower bound.",
        low(bias.loc["MLE"]) > 0,
    )
    for_shape = claim(
        "**The shape.** No estimator clearly beats the reference Bayes estimate in any cell. In complete "
        f"samples its ratio is {ratio(shape, 'Bayes, reference', smallest)} at n = {smallest[1]} and "
        f"{ratio(shape, 'Bayes, reference', largest)} at n = {largest[1]}, so the choice matters only with "
        f"few failures. The corrected MLE has {ratio(shape, 'corrected MLE', smallest)} and "
        f"{ratio(shape, 'corrected MLE', largest)}. The largest bias left in its shape is "
        f"{plus_minus(left.loc[left['value'].abs().idxmax()], percent=True)}.",
        high(shape, "ratio").sub(low(reference, "ratio")).dropna() > 0,
        corrected["ratio"] / reference["ratio"] < 1.1,
        reference.query("failures >= 50")["ratio"] > 0.97,
    )
    ranks = shape.loc[["rank regression on x", "rank regression on y"]]
    regression = claim(
        "**Rank regression** beats the MLE for the shape with five failures, and loses to it with ten or "
        f"more. In complete samples of {largest[1]}, regression on x has "
        f"{ratio(shape, 'rank regression on x', largest)} for the shape and "
        f"{ratio(b10, 'rank regression on x', largest)} for B10.",
        high(ranks.query("failures == 5"), "ratio") < 1,
        low(ranks.query("failures >= 10"), "ratio") > 1,
    )
    return f"{opening}\n\n{bullets(for_b10, optimism, for_shape, regression)}"


def _ratios(rows: pd.DataFrame) -> str:
    own = [plus_minus(row) for _, row in rows.query("estimator == 'MLE'").sort_values(_CELL).iterrows()]
    rivals = _table(rows.query("estimator != 'MLE'"), "ratio")
    return f"{rivals}\n| *the MLE's own error* | {' | '.join(own)} |"


def _table(rows: pd.DataFrame, column: str) -> str:
    texts = rows.assign(text=[plus_minus(row, column) for _, row in rows.iterrows()])
    texts = texts.pivot(index="estimator", columns=_CELL, values="text").sort_index(axis=1).fillna("")
    headings = [f"n = {n}" + f", {share:.0%} censored" * (share > 0) for share, n in texts.columns]
    return table(
        ["", *headings], [(name, *texts.loc[name]) for name in _NAMES.values() if name in texts.index]
    )


def _plot(errors: pd.DataFrame) -> Figure:
    shares = sorted(errors["censored"].unique())
    figure = Figure(figsize=(10, 7), layout="constrained")
    axes = figure.subplots(2, len(shares), sharex="col", sharey="row", squeeze=False)
    shown = errors[errors["target"].isin(_TARGETS)]
    for (target, share, name), rows in shown.groupby(["target", "censored", "estimator"]):
        ax, rows = axes[list(_TARGETS).index(target), shares.index(share)], rows.sort_values("n")
        style = {"color": "0.78", "linewidth": 1, "zorder": 1, "label": "the other classical estimators"}
        if name in _COLOURS:
            style = {"color": _COLOURS[name], "marker": "o", "markersize": 3.5, "label": name}
        ax.errorbar(rows["n"], rows["ratio"], ERROR_BAR * rows["ratio_mcse"], **style)
        ax.set(xscale="log", xlabel="n", ylabel=f"error in {_TARGETS[target]}, over the MLE's")
        ax.set_xticks(rows["n"], map(str, rows["n"]))
        ax.xaxis.set_minor_locator(NullLocator())
        ax.label_outer()
    for ax, share in zip(axes[0], shares, strict=True):
        ax.set_title(f"{share:.0%} censored" if share else "complete")
    handles = {label: handle for handle, label in zip(*axes[0, 0].get_legend_handles_labels(), strict=True)}
    labels = sorted(handles, key=lambda label: label not in _COLOURS)
    figure.legend(
        [handles[label] for label in labels], labels, loc="outside lower center", ncols=4, frameon=False
    )
    return figure


if __name__ == "__main__":
    run_from_command_line({"which_estimator": run})
