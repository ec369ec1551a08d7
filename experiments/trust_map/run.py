"""Run every method, prior and loss on one grid, and write the page."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import weibull_jax as wj
from experiments.shared.page import bullets, command, out_of, page
from experiments.shared.verdicts import tally
from experiments.shared.workspace import Workspace, run_from_command_line
from experiments.trust_map.chart import chart
from experiments.trust_map.least_risk import RISKS, rankable, winners, winners_table
from experiments.trust_map.trust import LARGEST_ERROR, MOST_DOUBTS, judged, needs_table

INFORMATIVE = "Independent(shape=Gamma(2.0, 1.0), scale=LogNormal(0.5, 1.0))"
_NAMES = {"ExtendedJeffreys(0.5)": "Jeffreys()", INFORMATIVE: "informative"}
_RISK_TITLES = {
    "Shape()": "The shape, by the loss 1/r + ln r - 1, where r = estimate/truth",
    "Survival(0.25)": "Survival at 0.25, by squared error",
}


class Map(NamedTuple):
    trust: pd.DataFrame
    risks: pd.DataFrame


def run(workspace: Workspace) -> Map:
    results, gibbs = (_renamed(workspace.study(stem)) for stem in ("study", "gibbs"))
    frame = pd.concat([results.frame, gibbs.frame], ignore_index=True)
    frame = frame.assign(censored=lambda f: f["censoring"].str.extract(r"=(.+)\)")[0].astype(float))
    frame["failures"] = frame["n"] - np.floor(frame["censored"] * frame["n"] + 0.5)
    trust, risks = judged(frame), rankable(frame)
    means = trust.query("loss == 'SquaredError()' and method != 'Gibbs'")
    figure = chart(means, sorted(frame["n"].unique()), sorted(frame["censored"].unique()))
    estimators = len(frame[["method", "prior", "loss"]].drop_duplicates())
    text = page(
        "Where can Lindley and Laplace be trusted?",
        "trust_map.run",
        f"Our own experiment: {estimators} estimators on one grid, from small, heavily censored samples to "
        "large, complete ones. Where do the approximations give the exact Bayes estimate, and which "
        "estimator has the least risk?",
        command("trust_map"),
        "[study.toml](study.toml) has Type II censoring, shape 1.5 and scale 1, both unknown, and "
        f"{results.run['study']['replications']:,} replications. The targets are the shape and the survival "
        "at 0.25; the scale has no posterior mean under the improper priors. The informative prior is "
        f"`{INFORMATIVE}`. `ClosedForm()` is absent, as it needs a known shape.",
        "Every prior meets every loss under each method that can serve it; `AbsoluteError()` stands for "
        "`Pinball`. Gibbs is tried under squared error alone, as it aims at the exact posterior, and on "
        f"{gibbs.run['study']['replications']:,} replications ([gibbs.toml](gibbs.toml)).",
        "## The map",
        "An approximation's error is its mean distance from the exact estimate, over the exact estimate's "
        f"mean distance from the truth. We call it trusted where that is at most {LARGEST_ERROR:.0%}, and "
        f"at most {MOST_DOUBTS:.0%} of samples fail or get a warning. Each cell shows the worse of the two "
        f"targets. The median Monte Carlo error is {(means['mcse'] / means['value']).median():.0%} of the "
        "value, so cells at the threshold could fall either way. Lindley has no value with one failure, "
        "which shows as >999.",
        workspace.image(figure, "map", "Error of each approximation, by sample size and censoring"),
        "Over all priors, losses, targets and cells with a sound exact estimate, the cases trusted are:",
        bullets(
            *(
                f"{method}: {out_of(tally(some))}"
                for method, some in trust.groupby("method", sort=False)["trusted"]
            )
        ),
        "This is the number of failures from which every case on the grid is trusted.",
        needs_table(trust),
        _least_risk(risks),
        "The plot shows the risk of the exact posterior mean of the shape, under each prior.",
        workspace.image(
            _risk_plot(results), "risk", "Risk of the exact posterior mean over the MLE's, against n"
        ),
    )
    workspace.write(text)
    return Map(trust, risks)


def _renamed(results: wj.Results) -> wj.Results:
    return results.rename({old: new for old, new in _NAMES.items() if old in set(results.frame["prior"])})


def _least_risk(risks: pd.DataFrame) -> str:
    vague = risks.query("prior != 'informative'")
    best = winners(vague.query("method in ('MLE', 'exact')"))
    rivals = risks.merge(
        best[["n", "censoring", "target", "ratio", "ratio_error"]],
        on=["n", "censoring", "target"],
        suffixes=("", "_best"),
    )
    rivals["wins"] = rivals["ratio_best"] - rivals["ratio"] > 1.96 * np.hypot(
        rivals["ratio_error"], rivals["ratio_error_best"]
    )

    def cells_won(condition: str) -> str:
        return out_of(tally(rivals.query(condition).groupby(["n", "censoring", "target"])["wins"].any()))

    return "\n\n".join(
        [
            "## The least risk",
            "Among the MLE and the exact estimators under the improper priors, each entry gives the least "
            "risk over the MLE's, the standard error of their difference in the same unit, how many others "
            "are within 1.96 errors of it, and its prior and loss. The least of many noisy values is a "
            "little too low. Both risks are finite for these estimators with two failures or more; with "
            f"one, there is no MLE. An estimator is left out where over {MOST_DOUBTS:.0%} of samples fail, "
            "or a few carry its risk.",
            *(
                f"**{_RISK_TITLES[target]}**\n\n{winners_table(some)}"
                for target, some in best.groupby("target")
            ),
            bullets(
                "An approximation under the same priors clearly beats the entry in "
                + cells_won("prior != 'informative' and method not in ('MLE', 'exact')")
                + " cases.",
                "An exact estimator under the informative prior does so in "
                + cells_won("prior == 'informative' and method == 'exact'")
                + ". That depends on the truth lying near that prior.",
                "Only under the reference and Jeffreys priors do the results carry over to another time "
                "unit. Linex is not free of the shape's size, so its lead may not carry over to another "
                "true shape.",
            ),
        ]
    )


def _risk_plot(results: wj.Results) -> object:
    means = results.where("method == 'MLE' or (method == 'exact' and loss == 'SquaredError()')")
    return means.plot(RISKS["Shape()"], target="Shape()", x="n", ratio=True)


if __name__ == "__main__":
    run_from_command_line({"trust_map": run})
