"""The paper's conclusions: by its own yardstick, diagonal Lindley's posterior risk, and by the MSE."""

import pandas as pd

from experiments.shared.page import out_of, span
from experiments.shared.verdicts import Conclusion, falls_along, is_least, ratios, tally

SETTING = ["n", "shape", "scale", "target"]
INFORMATIVE = ["gamma", "Gumbel"]


def conclusions(frame: pd.DataFrame) -> dict[str, Conclusion]:
    theirs = ratios(frame).query("method in ('MLE', 'diagonal Lindley')")
    risks = theirs.query("measure == 'posterior_risk' and method != 'MLE'")
    mse = theirs.query("measure == 'mse'")
    by_prior = risks.pivot(index=[*SETTING, "loss"], columns="prior", values="value")
    by_loss = risks.pivot(index=[*SETTING, "prior"], columns="loss", values="value")
    mse_by_prior = mse.query("method != 'MLE'").pivot(
        index=[*SETTING, "loss"], columns="prior", values="ratio"
    )
    n = frame["n"].min()

    def beats_reference(values: pd.DataFrame) -> pd.DataFrame:
        values = values.xs("Shape()", level="target")
        return values[INFORMATIVE].lt(values["Reference()"], axis=0)

    shape_mse = mse_by_prior.xs((n, "Shape()", "SquaredError()"), level=["n", "target", "loss"])
    gumbel_least = by_prior.idxmin(axis=1) == "Gumbel"
    two_losses = by_prior.query("loss in ('SquaredError()', 'Linex(1.6)')")
    positive = by_loss[(by_loss > 0).all(axis=1)]
    recommended = "prior == 'Gumbel' and loss == 'Linex(0.6)'"
    its_mse = mse.query(f"{recommended} and n == {n}").groupby("target")["ratio"].agg(span)
    rises = {axis: falls_along(risks.assign(value=-risks["value"]), axis) for axis in ("shape", "scale")}
    own = [
        falls_along(risks.assign(value=-risks["value"]).query(f"target == '{axis.capitalize()}()'"), axis)
        for axis in rises
    ]
    return {
        "informative": Conclusion(
            "The informative priors give better estimates of the shape (judged here by MSE).",
            beats_reference(mse_by_prior).to_numpy().ravel(),
            f"They have the smaller posterior risk in {out_of(tally(beats_reference(by_prior)))} cases. But "
            f"at n = {n} the posterior mean's MSE over the MLE's is "
            + ", ".join(f"{span(shape_mse[prior])} ({prior.removesuffix('()')})" for prior in shape_mse)
            + ".",
        ),
        "gumbel": Conclusion(
            "The Gumbel prior has the smallest posterior risk.",
            gumbel_least,
            f"In {(gumbel_least & (by_prior['Gumbel'] < 0)).sum()} of those its mean risk is negative. It "
            f"has the smallest MSE in {out_of(tally(mse_by_prior.idxmin(axis=1) == 'Gumbel'))}.",
        ),
        "gamma": Conclusion(
            "Under squared error and LINEX(1.6), the gamma prior has a smaller risk than the Gumbel.",
            two_losses["gamma"] < two_losses["Gumbel"],
            "; ".join(
                f"{target.removesuffix('()')}: {out_of(tally(rows['gamma'] < rows['Gumbel']))}"
                for target, rows in two_losses.groupby("target")
            )
            + ".",
        ),
        "linex": Conclusion(
            "LINEX(0.6) has the smallest posterior risk of all the losses.",
            by_loss.idxmin(axis=1) == "Linex(0.6)",
            "Risks under different losses have different units. LINEX(m) gives about m²/2 = 0.18 times the "
            f"variance (median here: {(positive['Linex(0.6)'] / positive['SquaredError()']).median():.3f}), "
            "so a smaller m would always look better.",
        ),
        "n": Conclusion(
            "The posterior risk falls as n grows.",
            falls_along(risks, "n"),
            "Under the reference prior, in "
            f"{out_of(tally(falls_along(risks[risks['prior'] == 'Reference()'], 'n')))}. Under the others "
            f"the approximate risk at n = {n} is often too small or negative.",
        ),
        "parameters": Conclusion(
            "The posterior risk rises with the parameters.",
            pd.concat(rises.values()),
            f"A parameter's risk rises with its own value in {out_of(tally(pd.concat(own)))}.",
        ),
        "recommended": Conclusion(
            "The Gumbel prior with LINEX(0.6) is the one to use (judged here by MSE).",
            is_least(mse, recommended),
            f"At n = {n} its MSE over the MLE's is {its_mse['Shape()']} for the shape and "
            f"{its_mse['Scale()']} for the scale.",
        ),
    }
