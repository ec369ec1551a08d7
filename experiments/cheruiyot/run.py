"""Rerun the study, draw its four figures, run the case with both parameters unknown, and write the page."""

import numpy as np

import weibull_jax as wj
from experiments.cheruiyot.known_shape import conclusions, exact_ratios, over_mle, with_asymptotic_variance
from experiments.shared.page import bullets, command, conclusions_section, out_of, page, span
from experiments.shared.verdicts import Findings, ratios, tally
from experiments.shared.workspace import Workspace, run_from_command_line

TITLE = "Cheruiyot, Ouko and Kirimi"
CITATION = (
    'Kipkoech W. Cheruiyot, Abel Ouko and Emily Kirimi, "Bayesian Inferences for Two Parameter Weibull '
    'Distribution", European Centre for Research Training and Development UK.'
)
MISPRINTS = bullets(
    "`L` and `L*` divide the log-likelihood by n, but not the log prior or the log of the moment's function. "
    "All must be divided. The modes (3.12), (3.18) and (3.19) inherit the slip, and (3.19) has no value at "
    "shape 1.",
    "(3.15) and (3.21) have Σx for Σx^λ.",
    "(3.35) does not invert the matrix: it needs -L02 and -L20 on the diagonal, in that order.",
    "(3.3) and (3.4) lack the factor x^(λ-1).",
)


def run(workspace: Workspace) -> Findings:
    results = with_asymptotic_variance(workspace.study())
    verdicts = conclusions(results.frame)
    mean, variance = (over_mle(results.frame, name)["exact"] for name in ("mean", "posterior_risk"))
    formulas = exact_ratios(*(mean.index.get_level_values(key).to_numpy() for key in ("n", "shape")))
    agrees = np.isclose([mean, variance], formulas, rtol=1e-8, atol=0).all(axis=0)
    drawn = results.where("n in (10, 100)")
    text = page(
        TITLE,
        "cheruiyot.run",
        CITATION,
        "With the shape known, a complete sample and the prior 1/scale, how do the MLE, Lindley's "
        "approximation and Tierney and Kadane's (Laplace) compare as estimators of the scale?",
        command("cheruiyot"),
        "## The four figures, with the exact posterior",
        f"From [study.toml](study.toml), with {results.run['study']['replications']:,} replications. The "
        "paper has figures and no tables, so there are no cells to reproduce; we had its text but not the "
        "figures, and judge what the text says of them. It treats the posterior as intractable, but with "
        "T = Σ t^shape the j-th moment of the scale is T^(j/shape) Γ(n - j/shape)/Γ(n). Our exact means "
        f"and variances agree with that to eight digits in {out_of(tally(agrees))} settings.",
        "Figures 1 and 2, the mean estimate. The true scale is 1.",
        workspace.image(drawn.plot("mean", x="shape"), "estimates", "Mean estimate against the shape"),
        "Figures 3 and 4, the mean posterior variance. For the MLE it is the asymptotic variance, "
        "estimate²/(n·shape²).",
        workspace.image(drawn.plot("posterior_risk", x="shape"), "variances", "Variance against the shape"),
        conclusions_section(
            verdicts,
            "Ratios of means and of variances do not depend on the data, so they have no Monte Carlo error.",
        ),
        _unknown_shape(workspace.study("unknown_shape")),
        "## Misprints",
        MISPRINTS,
    )
    workspace.write(text)
    summary = (
        f"No tables. The exact posterior variance is {span(variance, '.3f')} times the MLE's asymptotic "
        "one, where the paper finds it smaller."
    )
    return Findings(TITLE, summary, {"formula": tally(agrees)}, verdicts)


def _unknown_shape(results: wj.Results) -> str:
    errors = results.where("measure == 'approximation_error' and method in ('Lindley', 'Laplace')")
    closer = errors.frame.pivot(index=["target", "n"], columns="method", values="value")
    closer = (closer["Laplace"] < closer["Lindley"]).groupby("target")
    mse = ratios(results.frame).query("measure == 'mse' and method == 'exact'").groupby("target")["ratio"]
    return "\n\n".join(
        [
            "## Both parameters unknown",
            "The paper leaves this case as future work. From [unknown_shape.toml](unknown_shape.toml), with "
            f"{results.run['study']['replications']:,} replications and the prior 1/(scale·shape).",
            bullets(
                *(
                    f"{target.removesuffix('()')}: the exact estimate's MSE is "
                    f"{span(mse.get_group(target))} times the MLE's. Laplace is nearer to it than Lindley "
                    f"for {out_of(tally(cases))} values of n."
                    for target, cases in closer
                ),
                "Strictly, the scale has no posterior mean under this prior, because of the mass near shape "
                "0. The exact value is that of the posterior's bulk, and is marked where the tail moves it.",
            ),
            results.table("mse", rows=["target", "n"]),
            "The approximation error is the mean distance from the exact estimate on the same sample.",
            errors.table(rows=["target", "n"]),
        ]
    )


if __name__ == "__main__":
    run_from_command_line({"cheruiyot": run})
