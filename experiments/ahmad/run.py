"""Rerun the study, compare it with the printed tables, and write the page."""

import pandas as pd

from experiments.ahmad.conclusions import conclusions
from experiments.shared.multiples import with_formula
from experiments.shared.page import bullets, command, conclusions_section, out_of, page, span, table
from experiments.shared.printed import RULE, beside, compared, read_printed
from experiments.shared.verdicts import Findings, ratios, tally
from experiments.shared.workspace import Workspace, run_from_command_line

TITLE = "Ahmad and Ahmad"
CITATION = 'S. P. Ahmad and Kaisar Ahmad, "Bayesian Analysis of Weibull Distribution Using R Software".'
THEIR_REPLICATIONS = 1_000
PATTERN_TOLERANCE = 2e-5  # two units of the last printed digit
MISPRINTS = bullets(
    "(2.2) has exp(-a/(na)); the line above it gives the right exp(-a/(n+1)).",
    "(2.4) has Σx for Σx^β, and the derivations have Σx^(β-1) for it in three places.",
    "The paper's α is our theta, not the scale. Its c is both the prior's power and a constant of the loss.",
)


def multiplier_pattern(printed: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """Fit one constant to each setting: the cells are that times the estimator's ratio to the MLE."""
    cells = beside(printed, ratios(frame).query("measure == 'mean'").assign(measure="mse"))
    constant = (cells["printed"] / cells["ratio"]).groupby([cells[key] for key in ("n", "shape", "theta")])
    cells["constant"] = constant.transform("median")
    cells["pattern"] = cells["constant"] * cells["ratio"]
    return cells.assign(follows=(cells["printed"] - cells["pattern"]).abs() <= PATTERN_TOLERANCE)


def run(workspace: Workspace) -> Findings:
    results = workspace.study()
    frame, printed = with_formula(results.frame), read_printed(workspace.name)
    mse = frame.query("measure == 'mse'")
    described, pattern = (
        compared(printed, mse, THEIR_REPLICATIONS, shrunk=workspace.shrunk),
        multiplier_pattern(printed, frame),
    )
    cells = {"as described": tally(described["reproduces"]), "multipliers": tally(pattern["follows"])}
    verdicts = conclusions(mse, printed)
    shown = results.rename({"exact": "Bayes"}).where("shape == 0.8 and theta == 1.5")
    strays = pattern[~pattern["follows"]]
    text = page(
        TITLE,
        "ahmad.run",
        CITATION,
        "With the shape known and a complete sample, does LINEX loss in the relative error give a better "
        "estimator of theta? Here S(t) = exp(-t^shape/theta).",
        command("ahmad"),
        "## The correct table",
        f"From [study.toml](study.toml), with {results.run['study']['replications']:,} replications. Each "
        "estimator is wT, where T = Σ t^shape and the multiplier w is 1/n (MLE), 1/(n + 2c - 2) (squared "
        "error) or (1 - exp(-a/(n + 2c)))/a (LINEX); Jeffreys' prior has c = 1/2. So the MSE is "
        "theta²(nw² + (nw - 1)²) whatever the shape, and one setting shows them all. No simulated MSE is "
        f"more than {mse['z'].abs().max():.1f} standard errors from that formula.",
        shown.table("mse", rows=["method", "prior", "loss"], columns=["n"]),
        workspace.image(
            shown.plot("mse", ratio=True, panels="prior"), "mse", "MSE over the MLE's, against n"
        ),
        "## The printed tables",
        f"**{out_of(cells['as described'])}** [printed cells](printed.csv) reproduce as MSEs. They are "
        f"{span(described['printed'] / described['value'], '.2g')} times the true values. {RULE}",
        f"**{out_of(cells['multipliers'])}** equal K·nw to within {PATTERN_TOLERANCE:.5f}, with one constant "
        "K for each n, theta and shape. They are thus proportional to the estimator, which an MSE is not. "
        "A guess: K is one sample's MLE divided by 10, from data drawn with scale theta. It is "
        f"{span(10 * pattern['constant'] / pattern['theta'] ** pattern['shape'])} times theta^shape/10.",
        conclusions_section(verdicts, "These use the exact MSEs, over the rows of both tables."),
        "## Misprints",
        MISPRINTS,
        "These cells break the pattern of their rows:",
        table(
            ["table", "n", "theta", "shape", "estimator", "printed", "the pattern gives"],
            [
                (
                    row.table,
                    row.n,
                    row.theta,
                    row.shape,
                    f"{row.prior}, {row.loss}".replace("()", "") if row.prior else "MLE",
                )
                + (f"{row.printed:.5f}", f"{row.pattern:.5f}")
                for row in strays.itertuples()
            ],
        ),
    )
    workspace.write(text)
    summary = (
        f"{out_of(cells['as described'])} cells reproduce as MSEs; {out_of(cells['multipliers'])} are a "
        "constant times the estimator's multiplier."
    )
    return Findings(TITLE, summary, cells, verdicts)


if __name__ == "__main__":
    run_from_command_line({"ahmad": run})
