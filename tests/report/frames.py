"""Frames of results made by hand."""

import numpy as np
import pandas as pd

MLE = ("MLE()", "", "")
LINDLEY = ("Lindley()", "Reference()", "SquaredError()")
LINEX = ("Lindley()", "Reference()", "Linex(0.6)")
EXACT = ("Quadrature()", "Reference()", "SquaredError()")
MANY = [MLE] + [
    (method, f"Independent(shape=Gamma(1.68, {rate}), scale=Gamma(3.38, 0.53))", loss)
    for method in ("Lindley()", 'Lindley(diagonal=True, coordinates="theta")', "Quadrature()")
    for rate in (3.01, 3.02, 3.03)
    for loss in ("SquaredError()", "Linex(0.6)", "Linex(-0.6)", "GeneralEntropy(0.5)")
]
AWKWARD = r"[red]<b>$x_1^2$ & 5% #|*`~\ é θ 温" + "\x1b[2J\n"


def study(
    estimators=(MLE, LINDLEY, LINEX),
    n=(10, 25, 100),
    shape=(0.8, 1.2),
    scale=(1.5,),
    censoring=("Complete()",),
    targets=("Shape()",),
    measures=("mse",),
    baseline=True,
):
    """Every combination, with values that fall with n and are least for the second estimator."""
    keys = {"n": n, "shape": shape, "scale": scale, "censoring": censoring, "number": range(len(estimators))}
    keys |= {"target": targets, "measure": measures}
    frame = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(index=False)
    number = frame.pop("number").to_numpy()
    frame[["method", "prior", "loss"]] = np.array(estimators, dtype=object)[number]
    size = frame["shape"] ** 2 / frame["n"]
    value = size * (1 + 3 * np.abs(number - 1) / frame["n"])
    frame = frame.assign(theta=frame["scale"] ** frame["shape"], known_shape=np.nan, mcse=0.01 * size)
    frame = frame.assign(used=10_000, failed=0, warned=0, note="")
    frame["value"] = value.where(frame["measure"] != "coverage", 0.95 - value / 2)
    if baseline:
        of_baseline = frame["value"].where(number == 0).groupby([frame[key] for key in keys if key in frame])
        frame["difference"] = (frame["value"] - of_baseline.transform("max")).where(number > 0)
        frame["difference_mcse"] = (0.002 * size).where(number > 0)
        frame["paired"] = frame["used"].where(number > 0)
    return frame


def contest(values, errors=0.01, measure="mse", **columns):
    """One cell with an estimator for each value, named A, B, C and so on."""
    estimators = [(f"{chr(65 + number)}()", "", "") for number in range(len(values))]
    frame = study(estimators, n=[10], shape=[1.2], measures=[measure], baseline=False)
    return frame.assign(value=values, mcse=errors, **columns)
