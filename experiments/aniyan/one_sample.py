"""The printed cells from one sample: R's `set.seed(123); rweibull(n, shape, scale)`, for each setting."""

from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import weibull_jax as wj
from experiments.shared.printed import beside

ESTIMATE_TOLERANCE, RISK_TOLERANCE = 0.0005, 0.01
RULE = (
    f"An estimate matches to within {ESTIMATE_TOLERANCE}, as the paper's MLEs come from a Nelder-Mead "
    f"search; a risk to within {RISK_TOLERANCE:.0%} or its last printed digit."
)
STATED = {
    "Reference()": wj.Reference(),
    "gamma": wj.Independent(shape=wj.Gamma(1.68, 3.01), scale=wj.Gamma(3.38, 0.53)),
    "Gumbel": wj.Independent(shape=wj.GumbelII(4.51), scale=wj.GumbelII(2.17)),
}
# For some tables, other numbers fit better than the stated ones.
FITTED = {
    4: {"Gumbel": wj.Independent(shape=wj.GumbelII(4.5), scale=wj.GumbelII(2.17))},
    8: {
        "gamma": wj.Independent(shape=wj.Gamma(1.68, 3.01), scale=wj.Gamma(0.53, 3.38)),
        "Gumbel": wj.Independent(shape=wj.GumbelII(4.51), scale=wj.GumbelII(0.64)),
    },
}
_TARGETS = (wj.Shape(), wj.Scale())
_LOSSES = (wj.SquaredError(), wj.Precautionary(), *map(wj.Linex, (0.6, 1.6, -0.6, -1.6)))
_UNIFORMS = pd.read_csv(Path(__file__).with_name("uniforms.csv"), comment="#")["u"].to_numpy()


def sample(n: int, shape: float, scale: float) -> wj.Lifetimes:
    # Units past n count for nothing, so that every n shares one compiled program.
    count = (np.arange(_UNIFORMS.size) < n).astype(float)
    return wj.Lifetimes(scale * (-np.log(_UNIFORMS)) ** (1 / shape), count=count)


def matched(printed: pd.DataFrame, other_priors: dict[int, dict[str, Any]]) -> pd.DataFrame:
    """Add the sample's `value` and `matches` to each cell. `other_priors` replace the stated, by table."""
    parts = []
    for (number, n, shape, scale, prior), cells in printed.groupby(["table", "n", "shape", "scale", "prior"]):
        data = sample(int(n), shape, scale)
        rows = _bayes(data, (STATED | other_priors.get(number, {}))[prior]) if prior else _mle(data)
        ours = pd.DataFrame(rows, columns=["loss", "target", "measure", "value"])
        parts.append(beside(cells, ours.assign(**cells.iloc[0][["n", "shape", "scale", "method", "prior"]])))
    cells = pd.concat(parts, ignore_index=True)
    for_risk = np.maximum(RISK_TOLERANCE * cells["value"].abs(), cells["last_digit"])
    tolerance = np.where(cells["measure"] == "mean", ESTIMATE_TOLERANCE, for_risk)
    return cells.assign(matches=(cells["printed"] - cells["value"]).abs() <= tolerance)


def _mle(data: wj.Lifetimes) -> list[tuple[str, str, str, float]]:
    fit = wj.mle(data)
    return [("", "Shape()", "mean", float(fit.shape)), ("", "Scale()", "mean", float(fit.scale))]


def _bayes(data: wj.Lifetimes, prior: Any) -> list[tuple[str, str, str, float]]:
    return [
        (repr(loss), repr(target), measure, float(value))
        for target, estimates in zip(_TARGETS, _estimates(data, prior), strict=True)
        for loss, estimate in zip(_LOSSES, estimates, strict=True)
        for measure, value in (("mean", estimate.value), ("posterior_risk", estimate.risk))
    ]


@jax.jit
def _estimates(data: wj.Lifetimes, prior: Any) -> list[list[Any]]:
    posterior = wj.posterior(data, prior, wj.Lindley(diagonal=True))
    return [[posterior.estimate(target, loss) for loss in _LOSSES] for target in _TARGETS]
