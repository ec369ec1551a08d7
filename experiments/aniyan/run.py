"""Match the printed cells to one sample, run the study as described, and write the pages."""

from collections.abc import Callable

import pandas as pd

import weibull_jax as wj
from experiments.aniyan import elicitation, one_sample
from experiments.aniyan.conclusions import conclusions
from experiments.aniyan.negative_risks import share_table, shares
from experiments.shared.page import bullets, command, conclusions_section, out_of, page, table
from experiments.shared.printed import RULE, compared, read_printed
from experiments.shared.verdicts import Findings, tally
from experiments.shared.workspace import Workspace, run_from_command_line

TITLE = "Aniyan and George"
CITATION = (
    'Anitta Susan Aniyan and Dais George, "Bayesian Analysis of Two Parameter Weibull Distribution Using '
    'Different Loss Functions".'
)
THEIR_REPLICATIONS = 5_000
SHOWN = "shape == 0.8 and scale == 1.5 and loss in ('', 'SquaredError()')"
MISPRINTS = bullets(
    "Lindley's cross term is dropped on the ground that α and δ are independent. But it is the covariance "
    "of the two MLEs, which is not zero.",
    "(4.26) has (a3 - 2δ²)/δ for (a3 - 2δ)/δ², and (4.27) has a for m.",
    "The log Gumbel prior before (4.10) has +b3/α for -b3/α. In (5.1) and (5.2) the priors' terms in the "
    "exponent have the wrong sign.",
    "In Tables 4 to 6, our copy has the label δ = 1.2 one row early.",
)


def run(workspace: Workspace, elicited: Callable[[], str] = elicitation.section) -> Findings:
    results, exact = (_named(workspace.study(stem)) for stem in ("study", "exact"))
    both = wj.Results(
        pd.concat([results.frame, exact.frame.query("method != 'MLE'")], ignore_index=True), results.run
    )
    printed = read_printed(workspace.name)
    averaged = compared(printed, results.frame, THEIR_REPLICATIONS, shrunk=workspace.shrunk)
    stated, fitted = (one_sample.matched(printed, priors) for priors in ({}, one_sample.FITTED))
    negative = shares(both.frame)
    most = negative.groupby("method")["share"].max()
    cells = {
        "as described": tally(averaged["reproduces"]),
        "one sample": tally(stated["matches"]),
        "one sample, fitted priors": tally(fitted["matches"]),
    }
    verdicts = conclusions(results.frame)
    _write_tables(workspace, both)
    counts = [one.run["study"]["replications"] for one in (results, exact)]
    means = both.where(SHOWN)
    n = int(results.frame["n"].min())
    text = page(
        TITLE,
        "aniyan.run",
        CITATION,
        "With both parameters unknown and a complete sample, which of three priors and three kinds of loss "
        "is best? The paper compares posterior risks from the diagonal form of Lindley's approximation. "
        "Its Jeffreys prior, 1/(scale·shape), is `Reference()` here.",
        command("aniyan"),
        "## The printed tables",
        f"The paper states {THEIR_REPLICATIONS:,} replications, and as such means "
        f"**{out_of(cells['as described'])}** [printed cells](printed.csv) reproduce. {RULE}",
        f"But **{out_of(cells['one sample'])}** match a single sample for each setting: that of R's "
        f"`set.seed(123); rweibull(n, shape, scale)`. {one_sample.RULE} With a3 = 4.50 for 4.51 in Table 4, "
        "and in Table 8 with a2 and b2 swapped and b3 = 0.64, the count is "
        f"**{out_of(cells['one sample, fitted priors'])}**. Those values are guesses, fitted to the tables. "
        "We found no rule for the rest.",
        table(
            ["table", "mean of many samples", "one sample", "one sample, fitted priors"],
            [
                (
                    number,
                    *(
                        out_of(tally(rows.query(f"table == {number}").iloc[:, -1]))
                        for rows in (averaged, stated, fitted)
                    ),
                )
                for number in printed["table"].unique()
            ],
        ),
        "## The study as described",
        f"[The full tables](tables.md) come from [study.toml](study.toml), with {counts[0]:,} replications, "
        f"and [exact.toml](exact.toml), with {counts[1]:,}. This is the MSE of the posterior mean: by "
        "Lindley, then exactly.",
        # Two plots, as a ratio needs the MLE on the same samples.
        *(
            workspace.image(
                one.where(SHOWN).plot("mse", ratio=True, panels="target"),
                stem,
                "MSE over the MLE's, against n",
            )
            for stem, one in (("mse", results), ("exact_mse", exact))
        ),
        "## Negative risks",
        f"A risk cannot be negative, yet the paper prints {(printed['printed'] < 0).sum()} that are. The "
        "approximation gives one where its correction to the MLE exceeds a standard error, and the full "
        "form does so too. The table has the share of samples with a negative posterior variance or mean, "
        f"as a range over the settings of scale and shape. For the exact posterior it is {most['exact']:g}.",
        share_table(negative.query("method != 'exact'")),
        "Below is the mean posterior variance in one setting. Strictly, the scale has none under the "
        "reference and Gumbel priors, because of the mass near shape 0. The exact value is that of the "
        "posterior's bulk, and is marked where the tail moves it.",
        means.where(f"n == {n} and method != 'MLE'").table(
            "posterior_risk", rows=["target", "prior"], columns=["method"]
        ),
        conclusions_section(
            verdicts,
            "These use the paper's estimators, averaged over the replications. A posterior risk is computed "
            "under its own prior, so a smaller one need not mean a more accurate estimate.",
        ),
        elicited(),
        "## Misprints",
        MISPRINTS,
    )
    workspace.write(text)
    summary = (
        f"{out_of(cells['as described'])} cells reproduce as described; {out_of(cells['one sample'])} match "
        f"one seeded sample. Its approximate variance is negative in up to "
        f"{most['diagonal Lindley']:.0%} of samples."
    )
    return Findings(TITLE, summary, cells, verdicts)


def _named(results: wj.Results) -> wj.Results:
    present = set(results.frame["prior"])
    return results.rename(
        {repr(prior): name for name, prior in one_sample.STATED.items() if repr(prior) in present}
    )


def _write_tables(workspace: Workspace, results: wj.Results) -> None:
    tables = [
        f"## {target.removesuffix('()')}, n = {n}\n\n"
        + results.where(
            f"n == {n} and target == '{target}' and (method != 'MLE' or measure != 'posterior_risk')"
        ).table(rows=["method", "prior", "loss"], columns=["scale", "shape"])
        for target, n in results.frame.groupby(["target", "n"]).groups
    ]
    opening = "[The main page](README.md) gives the design. The exact rows have fewer replications."
    workspace.write(page(f"{TITLE}: the study as described", "aniyan.run", opening, *tables), "tables.md")


if __name__ == "__main__":
    run_from_command_line({"aniyan": run})
