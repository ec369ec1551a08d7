"""The paper's conclusions, judged by the exact MSEs."""

import pandas as pd

from experiments.shared.page import out_of
from experiments.shared.verdicts import Conclusion, tally

FAVOURITE = "RelativeLinex(1.6)"


def conclusions(frame: pd.DataFrame, printed: pd.DataFrame) -> dict[str, Conclusion]:
    exact, theirs = _rows(frame, "formula"), _rows(printed, "printed")
    best = exact.idxmin(axis=1)
    n = int(frame["n"].min())
    relative = exact.div(exact["MLE"], axis=0).xs(n, level="n").groupby("prior", sort=False).first()
    winners = "; ".join(
        f"{prior.removesuffix('()')}: {row.idxmin().removesuffix('()')}, {row.min():.3f}"
        for prior, row in relative.iterrows()
    )
    return {
        "linex": Conclusion(
            "LINEX loss mostly gives the smallest MSE, under Jeffreys' prior and under its extension.",
            best.str.startswith("RelativeLinex"),
            f"The best loss at n = {n}, and its MSE over the MLE's. {winners}.",
        ),
        "a": Conclusion(
            "LINEX with a = 1.6 gives the smallest MSE, whether c is 0.4 or 1.4.",
            best == FAVOURITE,
            f"It is smallest in {out_of(tally(theirs.idxmin(axis=1) == FAVOURITE))} printed rows, as it has "
            f"the smallest multiplier. At n = {n} and c = 1.4 its MSE is "
            f"{relative.loc['ExtendedJeffreys(1.4)', FAVOURITE]:.3f} times the MLE's.",
        ),
    }


def _rows(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """Return the paper's rows: a column for each loss, and one for the MLE."""
    cell = ["n", "shape", "theta"]
    mle = frame[frame["method"] == "MLE"].groupby(cell)[column].last().rename("MLE")
    bayes = frame[frame["method"] != "MLE"].pivot(index=[*cell, "prior"], columns="loss", values=column)
    return bayes.join(mle)
