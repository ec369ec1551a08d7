"""The paper's own case: its figures' data, and the verdicts on its conclusions."""

import numpy as np
import pandas as pd
from scipy.special import gammaln

import weibull_jax as wj
from experiments.shared.page import span
from experiments.shared.verdicts import Conclusion, ratios

APPROXIMATIONS = ["Lindley", "Laplace"]


def with_asymptotic_variance(results: wj.Results) -> wj.Results:
    """Give the MLE the paper's variance, estimate²/(n shape²), in the place of a posterior risk."""
    frame = results.frame.copy()
    mean, variance, risk = (
        (frame["method"] == "MLE") & (frame["measure"] == name)
        for name in ("mean", "variance", "posterior_risk")
    )
    first = frame[mean]
    used, information = first["used"].to_numpy(), (first["n"] * first["shape"] ** 2).to_numpy()
    square = first["value"].to_numpy() ** 2 + frame.loc[variance, "value"].to_numpy() * (used - 1) / used
    frame.loc[risk, "value"] = square / information
    # Every method's variance is a constant times estimate², so they share one relative error.
    exact = frame.query("method == 'exact' and measure == 'posterior_risk'")
    frame.loc[risk, "mcse"] = square / information * (exact["mcse"] / exact["value"]).to_numpy()
    frame.loc[risk, ["used", "note"]] = first[["used", "note"]].to_numpy()
    return wj.Results(frame, results.run)


def over_mle(frame: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return each method's value over the MLE's. For the mean and the variance it is free of the data."""
    values = _by_method(frame, measure)
    return values.div(values["MLE"], axis=0)


def exact_ratios(n: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior mean over the MLE, and the posterior variance over the asymptotic one."""
    first, second = (np.exp(j / shape * np.log(n) + gammaln(n - j / shape) - gammaln(n)) for j in (1, 2))
    return first, (second - first**2) * n * shape**2


def conclusions(frame: pd.DataFrame) -> dict[str, Conclusion]:
    mean, variance = over_mle(frame, "mean"), over_mle(frame, "posterior_risk")
    mean_gap, variance_gap = (one[APPROXIMATIONS].sub(one["exact"], axis=0).abs() for one in (mean, variance))
    bias = _by_method(frame, "mean")["Lindley"] - 1
    bias_error = _by_method(frame, "mean", "mcse")["Lindley"]
    mse = ratios(frame).query("measure == 'mse' and method in @APPROXIMATIONS")
    spread = _by_method(frame, "posterior_risk")
    gaps = (mean.max(axis=1) - mean.min(axis=1)).unstack("n")
    return {
        "above": Conclusion(
            "Both Bayes estimates lie above the MLE.",
            (mean[APPROXIMATIONS] > 1).all(axis=1),
            f"They are {span(mean[APPROXIMATIONS], '.4f')} times the MLE.",
        ),
        "bias": Conclusion(
            "Lindley's method overestimates the scale.",
            (bias > 0).astype(float).where(bias.abs() > 1.96 * bias_error),
            f"Its bias is {span(bias, '+.2%')}. The exact posterior mean is higher still, by up to "
            f"{(mean['exact'] / mean['Lindley'] - 1).max():.1%}.",
        ),
        "variance": Conclusion(
            "The posterior variance is below the MLE's asymptotic variance.",
            variance["exact"] < 1,
            f"The exact one is {span(variance['exact'], '.3f')} times it, and Laplace's "
            f"{span(variance['Laplace'], '.3f')}. Only Lindley's is below "
            f"({span(variance['Lindley'], '.3f')}), which is an error of that approximation.",
        ),
        "smallest": Conclusion(
            "Laplace's method gives the smallest variance.",
            variance.drop(columns="exact").idxmin(axis=1) == "Laplace",
            f"It is {span(variance['Laplace'] / variance['Lindley'], '.3f')} times Lindley's.",
        ),
        "accurate variance": Conclusion(
            "Laplace's method is more accurate than Lindley's: for the variance.",
            variance_gap["Laplace"] < variance_gap["Lindley"],
            "The largest errors are {Laplace:.1%} (Laplace) and {Lindley:.1%} (Lindley).".format(
                **variance_gap.div(variance["exact"], axis=0).max()
            ),
        ),
        "accurate mean": Conclusion(
            "The same, for the mean.",
            mean_gap["Laplace"] < mean_gap["Lindley"],
            "Both are close: at worst {Laplace:.2%} (Laplace) and {Lindley:.2%} (Lindley).".format(
                **mean_gap.div(mean["exact"], axis=0).max()
            ),
        ),
        "better": Conclusion(
            "The Bayes estimates are better than the MLE.",
            (mse["difference"] < 0)
            .astype(float)
            .where(mse["difference"].abs() > 1.96 * mse["difference_mcse"]),
            f"Their MSE is {span(mse['ratio'], '.4f')} times the MLE's.",
        ),
        "converge": Conclusion(
            "The methods draw together as n grows, and the variances shrink as the shape grows.",
            [
                *(gaps.diff(axis=1).iloc[:, 1:] < 0).all(axis=1),
                *(spread.groupby("n").diff().dropna() < 0).all(axis=1).groupby("n").all(),
            ],
            f"The estimates differ by up to {gaps.iloc[:, 0].max():.1%} at n = {gaps.columns[0]}, and "
            f"{gaps.iloc[:, -1].max():.1%} at n = {gaps.columns[-1]}.",
        ),
    }


def _by_method(frame: pd.DataFrame, measure: str, column: str = "value") -> pd.DataFrame:
    return frame[frame["measure"] == measure].pivot(index=["n", "shape"], columns="method", values=column)
