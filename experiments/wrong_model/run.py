"""Fit a Weibull to lognormal, log-logistic and gamma lifetimes, and write the page."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from experiments.shared.page import bullets, command, page, table
from experiments.shared.paired import high, low, plus_minus, with_ratios
from experiments.shared.verdicts import ERROR_BAR, claim
from experiments.shared.workspace import Workspace, run_from_command_line

TRUTHS = {"LogNormal()": "lognormal", "LogLogistic()": "log-logistic", "Gamma()": "gamma"}
_CELL = ["truth", "censored", "n"]
_MEASURES = {"bias": "bias", "rmse": "RMSE", "coverage": "coverage"}
_MOST_EXTRA_ERROR, _MOST_LOST_COVERAGE = 0.1, 0.04  # what the page calls little


def run(workspace: Workspace) -> pd.DataFrame:
    studies = [workspace.study(stem) for stem in ("study", "gamma")]
    frame = pd.concat([each.frame for each in studies], ignore_index=True)
    frame = frame.assign(
        truth=frame["family"].map(TRUTHS),
        censored=frame["censoring"].str.extract(r"=(.+)\)")[0].astype(float),
        fit=(frame["fitted_family"] == frame["family"]).map({True: "right", False: "Weibull"}),
    )
    frame = with_ratios(frame, _CELL)
    replications = [each.run["study"]["replications"] for each in studies]
    text = page(
        "What does it cost to assume a Weibull?",
        "wrong_model.run",
        _answer(frame),
        workspace.image(_plot(frame), "cost", "Bias, RMSE and coverage of B10 under the two fits, against n"),
        "## The experiment",
        command("wrong_model"),
        "B10 is the age by which 10% of units fail. The truths are comparable in that each has a B10 of 1 "
        "and the median of a Weibull of shape 2 with that B10. So they agree at two points and differ in "
        "their tails, and every error is a share of the true B10.",
        _truths(frame),
        "Each sample is fitted twice by maximum likelihood: as a Weibull, and as the right family. The "
        "intervals are 95% Wald intervals on the log of B10. A censored test stops when all but that share "
        f"of the units have failed (Type II). Each cell has {replications[0]:,} replications "
        f"([study.toml](study.toml)), or {replications[1]:,} for the gamma ([gamma.toml](gamma.toml)), and "
        "no fit failed. Every ± is one Monte Carlo standard error; the plot's bars are 95% intervals.",
        "## Results",
        *(
            f"**The truth is {truth}**\n\n{_table(rows)}"
            for truth, rows in frame.groupby("truth", sort=False)
        ),
        "## Limits",
        bullets(
            "Every censored test here runs past B10. A life far below the first failure, or beyond the last, "
            "is an extrapolation that these results do not cover.",
            "There is one spread of lifetimes. A gamma of shape 1 is a Weibull, so the cost vanishes there.",
            "The right family is given. Choosing it from the data would add error of its own.",
        ),
    )
    workspace.write(text)
    return frame


def _answer(frame: pd.DataFrame) -> str:
    rows = frame.set_index(["fit", "measure", "censored", "n", "truth"]).sort_index()
    least, most, heaviest = frame["n"].min(), frame["n"].max(), frame["censored"].max()
    bias, rmse, coverage = (rows.loc["Weibull", measure, 0.0, most] for measure in _MEASURES)
    censored = frame.query("fit == 'Weibull' and censored > 0")
    errors, covered = (censored[censored["measure"] == measure] for measure in ("rmse", "coverage"))
    worst_error, worst_cover = (
        errors.loc[errors["ratio"].idxmax()],
        covered.loc[covered["difference"].idxmin()],
    )
    few = rows.loc["right", "coverage", heaviest, least]
    heavy = ["lognormal", "log-logistic"]

    def each(values: pd.DataFrame, column: str = "value", percent: bool = True) -> str:
        first, second, third = (plus_minus(values.loc[truth], column, percent) for truth in TRUTHS.values())
        return f"{first}, {second} and {third}"

    opening = claim(
        "**For B10 it costs a great deal if the test runs until every unit fails and the truth is lognormal "
        f"or log-logistic. With up to {most} units it costs much less if the truth is gamma, and little if "
        "half the units or more are censored.**",
        low(rmse.loc[heavy], "ratio") > 2,
        high(rmse.loc["gamma"], "ratio") < 1.25,
    )
    complete = claim(
        f"**In complete samples the Weibull's B10 is too low.** At n = {most}, for a lognormal, a "
        f"log-logistic and a gamma truth, its bias is {each(bias)}. Its root mean squared error (RMSE) is "
        f"{each(rmse, 'ratio', False)} times that of the right family, and its 95% interval covers in "
        f"{each(coverage)} of samples.",
        high(bias) < 0,
    )
    more_data = claim(
        f"**More units make it worse.** From n = {least} to {most} the bias in complete samples grows and "
        "the coverage falls, for all three truths.",
        high(bias) < low(rows.loc["Weibull", "bias", 0.0, least]),
        high(coverage) < low(rows.loc["Weibull", "coverage", 0.0, least]),
    )
    censoring = claim(
        "**Censoring protects the estimate,** as the line no longer has to fit the long lives. In the worst "
        f"censored cell the RMSE is {plus_minus(worst_error, 'ratio')} times the right family's, and the "
        f"largest loss of coverage is {plus_minus(worst_cover, 'difference', True).strip('−%')} points. The "
        "bias changes sign, so it is no longer on the safe side.",
        high(errors, "ratio") < 1 + _MOST_EXTRA_ERROR,
        low(covered, "difference") > -_MOST_LOST_COVERAGE,
        worst_cover["difference"] < 0,
        low(censored.query("measure == 'bias'")) > 0,
    )
    wald = claim(
        f"**With few failures the interval matters more than the family.** At n = {least} with "
        f"{heaviest:.0%} censored, even the right family's Wald interval covers in only {each(few)} of "
        "samples.",
        high(few) < 0.95 - 2 * _MOST_LOST_COVERAGE,
    )
    return f"{opening}\n\n{bullets(complete, more_data, censoring, wald)}"


def _truths(frame: pd.DataFrame) -> str:
    parameters = frame.groupby("truth", sort=False)[["mu", "sigma", "shape", "scale"]].first()
    return table(
        ["truth", "parameters"],
        [
            (truth, ", ".join(f"{name} = {value:.3f}" for name, value in row.dropna().items()))
            for truth, row in parameters.iterrows()
        ],
    )


def _table(rows: pd.DataFrame) -> str:
    columns = [(measure, fit) for measure in _MEASURES for fit in ("Weibull", "right")]
    lines = []
    for (censored, n), cell in rows.groupby(["censored", "n"]):
        cell = cell.set_index(["measure", "fit"])
        lines.append([f"{censored:.0%}", n, *(plus_minus(cell.loc[key], percent=True) for key in columns)])
    return table(["censored", "n", *(f"{_MEASURES[measure]}, {fit}" for measure, fit in columns)], lines)


def _plot(frame: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplots(3, 3, sharex=True, sharey="row")
    shares, sizes = sorted(frame["censored"].unique()), sorted(frame["n"].unique())
    for (truth, fit, measure, censored), rows in frame.groupby(
        ["truth", "fit", "measure", "censored"], sort=False
    ):
        ax = axes[list(_MEASURES).index(measure), shares.index(censored)]
        colour = ("#0072B2", "#D55E00", "#009E73")[list(TRUTHS.values()).index(truth)]
        style = {"fmt": "o-"} if fit == "Weibull" else {"fmt": ":", "alpha": 0.8}
        label = f"{truth}, fitted as {'a Weibull' if fit == 'Weibull' else 'itself'}"
        ax.errorbar(
            rows["n"], rows["value"], ERROR_BAR * rows["mcse"], color=colour, label=label, ms=4, **style
        )
        ax.set(xscale="log", xlabel="n", ylabel=f"{_MEASURES[measure]} of B10")
        ax.set_xticks(sizes, map(str, sizes))
        ax.xaxis.set_minor_locator(NullLocator())
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.label_outer()
    for (top, _, bottom), share in zip(axes.T, shares, strict=False):
        top.set_title(f"{share:.0%} censored" if share else "complete")
        top.axhline(0, color="0.6", linewidth=0.8)
        bottom.axhline(0.95, color="0.6", linewidth=0.8)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


if __name__ == "__main__":
    run_from_command_line({"wrong_model": run})
