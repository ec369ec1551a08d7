"""The classical estimators beside SciPy loops; a plug-in and the bootstrap beside the built-in MLE."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special, stats

import weibull_jax as wj
from benchmarks import baselines, by_hand
from benchmarks.baselines import SCALE, SHAPE, N
from benchmarks.everyday import seconds
from benchmarks.families import python
from benchmarks.shared import HERE, in_new_process, job, microseconds

RANK = np.arange(1, N + 1)
Fit = Callable[[np.ndarray], Any]  # from sorted lifetimes to the shape and the scale


def rank_regression(t: np.ndarray) -> tuple[float, float]:
    line = stats.linregress(np.log(-np.log1p(-(RANK - 0.3) / (N + 0.4))), np.log(t))
    return 1 / line.slope, np.exp(line.intercept)


def moments(t: np.ndarray) -> tuple[float, float]:
    return stats.weibull_min.fit(t, floc=0, method="MM")[::2]


def l_moments(t: np.ndarray) -> tuple[float, float]:
    mean, spread = stats.lmoment(t, [1, 2], sorted=True)
    shape = -np.log(2) / np.log1p(-spread / mean)
    return shape, mean / special.gamma(1 + 1 / shape)


def minimising(misfit: Callable[[np.ndarray], float]) -> Fit:
    """Search as `weibull_min.fit` does, by Nelder and Mead's method, from the rank regression."""

    def fit(t: np.ndarray) -> np.ndarray:
        def objective(p: np.ndarray) -> float:
            return misfit(stats.weibull_min.cdf(t, p[0], scale=p[1]))

        return optimize.fmin(objective, rank_regression(t), disp=False)

    return fit


LOOPS: dict[str, Fit] = {
    "RankRegression()": rank_regression,
    "LeastSquares()": minimising(lambda u: ((u - RANK / (N + 1)) ** 2).sum()),
    "CramerVonMises()": minimising(lambda u: ((u - (RANK - 0.5) / N) ** 2).sum()),
    "AndersonDarling()": minimising(lambda u: -(2 * RANK - 1) @ np.log(u * (1 - u[::-1])) / N),
    "MaximumSpacing()": minimising(lambda u: -np.log(np.diff(u, prepend=0, append=1)).sum()),
    "Moments()": moments,
    "LMoments()": l_moments,
}


def loop(fit: Fit, replications: int = 200) -> int:
    rng = np.random.default_rng(1)
    for _ in range(replications):
        fit(np.sort(SCALE * rng.weibull(SHAPE, N)))
    return replications


def corrected(data: wj.Lifetimes) -> dict[str, Any]:
    fit = wj.mle(data)
    return {"shape": fit.shape * (data.units - 2) / (data.units - 0.68), "scale": fit.scale}


def cramer_von_mises(times: Any, life: Any) -> Any:
    return ((1 - life.survival(times) - (RANK - 0.5) / N) ** 2).sum()


def eight_estimators() -> None:
    unit = seconds(partial(python, by_hand.__file__, "paper"))[0]
    path = HERE.parent / "examples" / "papers" / "classical.toml"
    cold = seconds(partial(in_new_process, path, "--plugin", str(path.with_suffix(".py"))))[0]
    print(f"eight estimators of three parameters, from an empty cache: {cold:.0f} s, {cold / unit:.1f} T")


def timed(method: Any, replications: int = 1_000_000) -> float:
    return microseconds(job("mle", estimators={"method": method}, replications=replications).run())


def main() -> None:
    for method, fit in LOOPS.items():
        each, scipy = timed(method), baselines.microseconds(partial(loop, fit))
        print(f"{method}: {each:.2f} us, {scipy / each:,.0f} times a SciPy loop of {scipy:,.0f} us")
    mle, plug_in = timed("MLE()", 4_000_000), timed(corrected, 4_000_000)
    print(f"MLE(): {mle:.2f} us. A plug-in that rescales it: {plug_in:.2f} us, {plug_in / mle:.2f} MLEs")
    built_in, own = timed("CramerVonMises()"), timed(wj.MinimumDistance(cramer_von_mises))
    print(f"Cramer-von Mises as a user's criterion: {own:.2f} us, {own / built_in:.2f} times the built-in")
    eight_estimators()
    text = (HERE / "mle.toml").read_text().replace('"bias", "mse"', '"coverage"')
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.toml"
        path.write_text(text.replace('"MLE()"', "'MLE(interval=\"bootstrap-t\")'"))
        results, _ = in_new_process(path, "--replications", "8192")  # its peak memory would be this process's
    each = microseconds(results)
    print(f"bootstrap-t, 1,000 resamples: {each:,.0f} us, {each / mle:,.0f} MLEs")
