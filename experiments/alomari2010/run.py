"""Rerun the study, compare it with the printed tables, and write the page."""

from experiments.alomari2010 import scale_for_theta
from experiments.alomari2010.conclusions import conclusions
from experiments.shared.multiples import with_formula
from experiments.shared.page import bullets, command, conclusions_section, out_of, page, pivot, table
from experiments.shared.printed import RULE, compared, read_printed
from experiments.shared.verdicts import Findings, tally
from experiments.shared.workspace import Workspace, run_from_command_line

TITLE = "Al Omari Ahmed, Al-Kutubi and Ibrahim (2010)"
CITATION = (
    'Al Omari Mohammed Ahmed, Hadeel Salim Al-Kutubi and Noor Akma Ibrahim, "Comparison of the Bayesian and '
    'Maximum Likelihood Estimation for Weibull Distribution", *Journal of Mathematics and Statistics* 6(2), '
    "100-104, 2010."
)
THEIR_REPLICATIONS = 1_000
MISPRINTS = bullets(
    "The score for the shape p begins with -n/θ; it should be n/p.",
    "The likelihood lacks the factor t^(p-1).",
    "The integral before (2) has exp(+T/θ) for exp(-T/θ). The estimators (1), (2) and (3) are right.",
)


def run(workspace: Workspace) -> Findings:
    results = workspace.study()
    frame, printed = with_formula(results.frame), read_printed(workspace.name)
    misdrawn = workspace.stored("scale_for_theta", lambda: scale_for_theta.simulate(results))
    described, inferred = (
        compared(printed, ours, THEIR_REPLICATIONS, shrunk=workspace.shrunk) for ours in (frame, misdrawn)
    )
    cells = {"as described": tally(described["reproduces"]), "scale theta": tally(inferred["reproduces"])}
    verdicts = conclusions(frame, printed)

    def with_exact(measure: str, condition: str, rows: list[str]) -> str:
        condition += f" and shape == 0.8 and measure == '{measure}'"
        exact = frame.query(condition).assign(
            estimator=lambda f: f["prior"].replace("", "MLE").str.removesuffix("()"),
            text=lambda f: f["formula"].map("{:#.4g}".format),
        )
        simulated = results.rename({"exact": "Bayes"}).where(condition).table(rows=rows)
        return (
            f"{simulated}\n**The same {measure}, by the exact "
            f"formula**\n\n{pivot(exact.sort_values(rows), rows, 'estimator', 'text')}"
        )

    example = described.assign(inferred=inferred["value"]).query("method == 'MLE' and measure == 'mse'")
    example = example[example["n"] == example["n"].max()].drop_duplicates(["theta", "shape"])
    text = page(
        TITLE,
        "alomari2010.run",
        CITATION,
        "With the shape known and a complete sample, does a Bayes estimator of theta beat the MLE? "
        "Here S(t) = exp(-t^shape/theta).",
        command("alomari2010"),
        "## The correct tables",
        f"From [study.toml](study.toml), with {results.run['study']['replications']:,} replications. Each "
        "estimator is T/k, where T = Σ t^shape and k is n (MLE), n - 1 (Jeffreys) or n + 2c - 2 (extension). "
        "So the MSE is theta²(n + (n - k)²)/k². Neither measure depends on the shape, nor the MPE on theta. "
        f"No simulated value is more than {frame['z'].abs().max():.1f} standard errors from its exact one.",
        with_exact("mse", "n > 0", ["theta", "n"]),
        with_exact("mpe", "theta == 0.5", ["n"]),
        "## The printed tables",
        f"As the paper describes the study, **{out_of(cells['as described'])}** [printed cells](printed.csv) "
        f"reproduce. With the data drawn with *scale* theta, **{out_of(cells['scale theta'])}** do. The "
        "estimators then aim at theta^shape, but are scored against theta. The paper does not give its "
        f"generator, so this is an inference from the numbers. {RULE}",
        table(
            [f"MSE of the MLE, n = {example['n'].max()}", "printed", "as described", "with scale theta"],
            [
                (
                    f"theta = {row.theta}, shape = {row.shape}",
                    *(f"{x:.4f}" for x in (row.printed, row.value, row.inferred)),
                )
                for row in example.itertuples()
            ],
        ),
        conclusions_section(verdicts, "These use the exact risks, over the rows of both tables."),
        "## Misprints",
        MISPRINTS,
    )
    workspace.write(text)
    summary = (
        f"{out_of(cells['as described'])} cells reproduce as described, and {out_of(cells['scale theta'])} "
        "when the data are drawn with scale theta."
    )
    return Findings(TITLE, summary, cells, verdicts)


if __name__ == "__main__":
    run_from_command_line({"alomari2010": run})
