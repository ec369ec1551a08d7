"""Frames of results made by hand."""

import itertools

import numpy as np
import pandas as pd

from weibull_jax.report.columns import BASELINE_COLUMNS, RESULT_COLUMNS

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


def scheme(n, first):
    """Half of n units fail; `first` are withdrawn at the first failure and the rest at the last."""
    return f"ProgressiveTypeII(removals={[first, *[0] * (n // 2 - 2), n // 2 - first]})"


def union(*grids, estimators=(MLE, LINDLEY, LINEX), assumes=None, **options):
    """The cells of several products. Each is a dict of lists, and may name its `family`."""
    parts = []
    for grid in grids:
        axes = {"n": [20], "censoring": ["Complete()"], "family": ["Weibull()"]} | grid
        for cell in (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())):
            if cell["family"] == "Weibull()":
                cell.setdefault("shape", 2.0)
                if "rate" in cell:
                    cell["theta"] = 1 / cell["rate"]
                cell.setdefault("scale", cell.get("theta", 1.5 ** cell["shape"]) ** (1 / cell["shape"]))
                cell.setdefault("theta", cell["scale"] ** cell["shape"])
            part = study(estimators, n=[cell["n"]], shape=[1 + len(parts) / 20], **options)
            if assumes:
                part["assumes"] = np.repeat(assumes, len(part) // len(assumes))
            parts.append(part.assign(**(dict.fromkeys(("shape", "scale", "theta"), np.nan) | cell)))
    frame = pd.concat(parts, ignore_index=True)
    old = [name for name in (*RESULT_COLUMNS, *BASELINE_COLUMNS) if name in frame]
    new = [name for name in frame if name not in (*old, "family", "assumes")]
    return frame[[*old, "family", *new]].assign(
        fitted_family=frame["family"], assumes=frame.get("assumes", "")
    )


def by_n(**options):
    """Each n with three schemes of its own."""
    grids = [{"n": [n], "censoring": [scheme(n, first) for first in (0, 5, n // 2)]} for n in (20, 30)]
    return union(*grids, **options)


def by_family(n=(20,), **options):
    """Each family with parameters of its own."""
    return union(
        {"n": n, "shape": [0.8, 2.0], "theta": [3.0]},
        {"n": n, "family": ["LogNormal()"], "mu": [0.0], "sigma": [0.5, 1.0]},
        {"n": n, "family": ["burr"], "c": [2.0], "k": [1.0, 3.0]},
        **options,
    )
