"""The paper's conclusions, judged among its own estimators on the same samples."""

import pandas as pd

from experiments.shared.page import span
from experiments.shared.verdicts import Conclusion, falls_along, is_least, ratios

EXTENDED = "prior in ('ExtendedJeffreys(1.5)', 'ExtendedJeffreys(3.0)')"
EXTENDED_GIBBS = f"method == 'Gibbs' and {EXTENDED}"
MLE = "method == 'MLE'"


def conclusions(frame: pd.DataFrame) -> dict[str, Conclusion]:
    theirs = ratios(frame).query("method in ('MLE', 'diagonal Lindley', 'Gibbs') and measure != 'mean'")
    n = theirs["n"].min()

    def against_mle(rows: pd.DataFrame, method: str) -> str:
        rows = rows[(rows["method"] == method) & (rows["n"] == n) & (rows["measure"] == "mse")]
        parts = [
            f"{span(ratio)} ({prior.removesuffix('()')})"
            for prior, ratio in rows.groupby("prior", sort=False)["ratio"]
        ]
        return f"At n = {n} the MSE of {method} over the MLE's is {', '.join(parts)}."

    theta = theirs.query("target == 'Theta()'")
    lindley = theta.query(f"theta == 1 and shape == 0.5 and measure == 'mse' and ({MLE} or {EXTENDED})")
    lindley = lindley[lindley["method"] != "Gibbs"]
    found = {
        "theta": Conclusion(
            "Gibbs with the extended prior is best for theta.",
            is_least(theta, EXTENDED_GIBBS),
            against_mle(theta, "Gibbs"),
        ),
        "lindley": Conclusion(
            "Lindley with the extended prior beats the MLE for theta, at theta = 1 and shape 0.5.",
            is_least(lindley, EXTENDED),
            against_mle(lindley, "diagonal Lindley"),
        ),
    }
    for name, target in (("shape", "Shape()"), ("survival", "Survival(1.0)"), ("hazard", "Hazard(1.0)")):
        rows = theirs[theirs["target"] == target]
        subject = f"the {name}" if name == "shape" else f"{name} at t = 1"
        found[f"{name}, Gibbs"] = Conclusion(
            f"For {subject}, Gibbs with the extended prior is best at shape 0.5.",
            is_least(rows[rows["shape"] == 0.5], EXTENDED_GIBBS),
            against_mle(rows, "Gibbs"),
        )
        found[f"{name}, MLE"] = Conclusion(
            f"For {subject}, the MLE is best at shape 1.5.",
            is_least(rows[rows["shape"] == 1.5], MLE),
            "The same ratios.",
        )
    mse = theirs.query(f"{MLE} and measure == 'mse'").pivot(
        index=["shape", "theta", "target"], columns="n", values="value"
    )
    found["n"] = Conclusion(
        "The errors fall as n grows.",
        falls_along(theirs, "n"),
        f"From n = {n} to {mse.columns[-1]} the MLE's MSE falls by a factor of "
        f"{span(mse.iloc[:, 0] / mse.iloc[:, -1], '.1f')}.",
    )
    return found
