"""Rerun the study, compare it with the ten printed tables, and write the pages."""

import pandas as pd

import weibull_jax as wj
from experiments.alomari2014 import observed_times
from experiments.alomari2014.conclusions import conclusions
from experiments.alomari2014.reproduction import by_table, compare, impossible_means
from experiments.alomari2014.shapes import with_both_shapes
from experiments.shared.page import bullets, command, conclusions_section, out_of, page, span
from experiments.shared.printed import RULE, read_printed
from experiments.shared.verdicts import Findings, ratios, tally
from experiments.shared.workspace import Workspace, run_from_command_line

TITLE = "Alomari (2014)"
CITATION = (
    "Alomari Mohammed Ahmed, \"Markov Chain Monte Carlo and Lindley's Approximation for Estimation Weibull "
    'Distribution Based on Right Censored Data", *International Journal of Advanced Research*, October 2014.'
)
CENSORED = 0.125
TARGETS = ["Theta()", "Shape()", "Survival(1.0)", "Hazard(1.0)"]
TABLES = [("mean", target) for target in TARGETS[:2]] + [
    (measure, target) for measure in ("mse", "mae") for target in TARGETS
]
MISPRINTS = bullets(
    "With r failures, L20 at the MLE is -r/θ² and L30 is 4r/θ³, not (r - 2n)/θ² and (4n - 2r)/θ³.",
    "For the hazard, ∂h/∂p has the wrong sign, and ∂²h/∂p² should be t^(p-1) ln t (2 + p ln t)/θ.",
    "For the extended prior, ρ1 and ρ2 should be -2c/θ and -2c/p.",
    "Algorithm 2 proposes the shape from Uniform(0, 1), so it can never move to a shape above 1.",
    "(28) lacks the minus sign in its exponent, and (13) and (14) have t^δ for t^(δ(p-1)).",
)


def run(workspace: Workspace) -> Findings:
    results, precise = (
        with_both_shapes(workspace.study(stem).rename({"ExtendedJeffreys(0.5)": "Jeffreys()"}))
        for stem in ("study", "expansions")
    )
    censoring = wj.TypeI(fraction=CENSORED)
    curves = workspace.stored("observed_times", lambda: observed_times.simulate(results, censoring))
    parameters = pd.concat([precise.frame, results.frame.query("method == 'Gibbs'")])
    printed, is_described = read_printed(workspace.name), curves["reading"] == "as described"
    described = compare(printed, pd.concat([parameters, curves[is_described]]), workspace.shrunk)
    misdrawn = compare(
        printed[printed["target"].isin(curves["target"])], curves[~is_described], workspace.shrunk
    )
    cells = {
        "as described": tally(described["reproduces"]),
        "MLE of the shape": tally(described.query("method == 'MLE' and table in (4, 8)")["reproduces"]),
        "table 2": tally(described.query("table == 2")["reproduces"]),
        "impossible shapes": impossible_means(printed, "Shape()"),
    }
    verdicts = conclusions(results.frame)
    counts = [one.run["study"]["replications"] for one in (results, precise)]
    _write_tables(workspace, results, "tables.md", "every estimator, on the same samples")
    _write_tables(workspace, precise, "expansions.md", "the MLE and Lindley")
    plotted = results.where("shape == 1.5 and theta == 2 and target in ('Theta()', 'Shape()')")
    text = page(
        TITLE,
        "alomari2014.run",
        CITATION,
        "Under Type I censoring, with both parameters unknown, do Lindley's approximation and Gibbs sampling "
        "beat the MLE for theta, the shape, survival and hazard? Here S(t) = exp(-t^shape/theta).",
        command("alomari2014"),
        "## What the paper leaves open",
        bullets(
            f"**Cut-off.** We stop at the time that censors {CENSORED:.1%} on average: "
            f"(-theta·ln {CENSORED})^(1/shape). This is a guess, fitted to the printed errors of the shape's "
            "MLE, so their agreement below is no independent check.",
            "**Evaluation times.** Our tables and verdicts use t = 1. To compare with the printed cells we "
            f"average over each sample's own times ({observed_times.TIMES} of them), a guess that (17) and "
            f"(18) suggest. That takes {counts[0]:,} replications, and "
            f"{round(counts[0] * observed_times.GIBBS_SHARE):,} for Gibbs.",
            "**Chains.** We use `Gibbs(draws=600, warmup=50, chains=2)`, not the paper's proposal.",
            '**"Bias".** We read Tables 7 to 10 as mean absolute errors (MAE), which their size suggests.',
        ),
        "## The correct tables",
        f"[All ten tables](tables.md) come from [study.toml](study.toml), with {counts[0]:,} replications. "
        f"[The MLE and Lindley](expansions.md) are repeated with {counts[1]:,}. The paper's Lindley is the "
        "diagonal one, which drops the mixed derivatives; full Lindley and the exact posterior are added. "
        "With a fixed share censored, the results for shape 0.5 [follow exactly](shapes.py) from those for "
        "1.5, so none of these rankings can depend on the shape.",
        workspace.image(
            plotted.plot("mse", ratio=True, panels=["target", "prior"]),
            "mse",
            "MSE over the MLE's, against n",
        ),
        _against_exact(results.frame),
        "## The printed tables",
        f"**{out_of(cells['as described'])}** comparable [printed cells](printed.csv) reproduce. {RULE} "
        "The hazard at shape 0.5 is left out: at observed times its error has no finite mean.",
        by_table(described, misdrawn),
        bullets(
            "The last column draws the data with *scale* theta, which explains the tables of "
            "[an earlier paper](../alomari2010/README.md). It changes only theta = 2.",
            "A mean cannot lie further from the truth than the MAE. Table 2 does so against Table 8 in "
            f"{out_of(cells['impossible shapes'])} cells, and Table 1 against Table 7 in "
            f"{out_of(impossible_means(printed, 'Theta()'))}. Table 2 follows theta, not the shape.",
            "We found no reading of the paper that explains the other cells.",
        ),
        conclusions_section(
            verdicts,
            "Each case is one setting and one measure, MSE or MAE, among the paper's own estimators. A "
            "claim for the extended prior counts as true if either value of c bears it out. The verdicts "
            "on survival and hazard are for t = 1; at other times they may differ.",
        ),
        "## Misprints",
        MISPRINTS,
    )
    workspace.write(text)
    summary = (
        f"{out_of(cells['as described'])} comparable cells reproduce, with a guessed cut-off. Some tables "
        "contradict each other."
    )
    return Findings(TITLE, summary, cells, verdicts)


def _against_exact(frame: pd.DataFrame) -> str:
    mse = ratios(frame).query("measure == 'mse' and method != 'MLE'")
    mse = mse.pivot(index=["n", "shape", "theta", "target", "prior"], columns="method", values="ratio")
    if "exact" not in mse:
        return ""
    parts = [f"{span(mse[method] / mse['exact'])} for {method}" for method in mse.columns.drop("exact")]
    return f"Over all settings and targets, the MSE over that of the exact estimate is {'; '.join(parts)}."


def _write_tables(workspace: Workspace, results: wj.Results, name: str, subject: str) -> None:
    layout = {"rows": ["n", "method", "prior"], "columns": ["theta", "shape"]}
    tables = [
        f"## Table {number}\n\n{results.table(measure, target=target, **layout)}"
        for number, (measure, target) in enumerate(TABLES, start=1)
    ]
    opening = (
        f"{results.run['study']['replications']:,} replications, numbered as in the paper. "
        "[The main page](README.md) gives the design."
    )
    workspace.write(page(f"{TITLE}: {subject}", "alomari2014.run", opening, *tables), name)


if __name__ == "__main__":
    run_from_command_line({"alomari2014": run})
