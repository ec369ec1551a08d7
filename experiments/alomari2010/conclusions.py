"""The paper's conclusions, judged by the exact risks."""

import numpy as np
import pandas as pd

from experiments.shared.multiples import relative_mse
from experiments.shared.page import out_of, span
from experiments.shared.verdicts import Conclusion, falls_along, tally

EXTENSIONS = ["ExtendedJeffreys(0.4)", "ExtendedJeffreys(0.8)"]


def conclusions(frame: pd.DataFrame, printed: pd.DataFrame) -> dict[str, Conclusion]:
    exact, theirs = _side_by_side(frame, "formula"), _side_by_side(printed, "printed")
    n = int(frame["n"].min())
    c = np.arange(1, 400) / 100
    extended = relative_mse(n, 1 / (n + 2 * c - 2))

    def better_than(k: int) -> str:
        return span(c[extended < relative_mse(n, 1 / k) - 1e-12])

    def mle_wins(risks: pd.DataFrame) -> np.ndarray:
        return np.concatenate([risks["MLE"] < risks[["Jeffreys()", one]].min(axis=1) for one in EXTENSIONS])

    beats_jeffreys = exact[EXTENSIONS].lt(exact["Jeffreys()"], axis=0)
    mse = exact.xs("mse", level="measure").xs(n, level="n")
    return {
        "mle": Conclusion(
            "The MLE is better than the Bayes estimators.",
            mle_wins(exact),
            f"It wins every row for the two values of c tried, and {out_of(tally(mle_wins(theirs)))} printed "
            f"rows. Other values beat it: at n = {n} the MSE is smaller for c from {better_than(n)}, "
            f"and least at c = {c[extended.argmin()]:g}.",
        ),
        "half": Conclusion(
            "A Bayes estimator is best in some rows, half of them in all.",
            ~mle_wins(exact),
            "The printed wins come from scoring against the wrong parameter.",
        ),
        "extension": Conclusion(
            "The extension is better than Jeffreys' prior.",
            beats_jeffreys.to_numpy().ravel(),
            f"At n = {n} its MSE is {span(mse[EXTENSIONS[1]] / mse['Jeffreys()'])} times Jeffreys' with "
            f"c = 0.8, but {span(mse[EXTENSIONS[0]] / mse['Jeffreys()'])} times with c = 0.4. "
            f"It is smaller for c from {better_than(n - 1)}.",
        ),
        "n": Conclusion(
            "MSE and MPE fall as n grows.", falls_along(frame, "n", "formula"), "The MLE's MSE is theta²/n."
        ),
    }


def _side_by_side(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    named = frame.assign(estimator=frame["prior"].replace("", "MLE"))
    return named.pivot_table(column, ["measure", "n", "shape", "theta"], "estimator", "first")
