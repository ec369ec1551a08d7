"""Small studies that between them use every method, plan and kind of user's function.

A *trial* is one such study. In most, some measure has a value that is known exactly. `weibull-jax check` runs
them on a device, and `make gpu-compile` compiles them for a GPU.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from weibull_jax.estimators.distance import MinimumDistance
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.numerics.pytrees import Real


class Trial(NamedTuple):
    """`exact` is the value of every row of the results, if it is known. `keys` are those of a study file."""

    name: str
    exact: float | None
    keys: dict[str, Any]
    is_chaotic: bool = False  # rounding can change a sample's answer, as it does a Markov chain's path


def _exposure_less_failures(data: Lifetimes) -> Real:
    """Return 1 + time on test - failures. With a hazard of 1, its mean is 1 under any plan."""
    ages = data.time - (0.0 if data.entry is None else data.entry)
    return 1 + jnp.sum(ages * (1.0 if data.count is None else data.count)) - data.failures


def _twice_the_third(times: Real) -> Lifetimes:
    return Lifetimes(jnp.minimum(times, 2 * times[2]), event=times <= 2 * times[2])


def _lomax(t: Real, power: Real) -> Real:
    return -power * jnp.log1p(t)


def _flat_in_logs(shape: Real, scale: Real) -> Real:
    return -jnp.log(shape * scale)


def _squared(estimate: Real, truth: Real) -> Real:
    return (estimate - truth) ** 2


def _mean_life(life: Any) -> Real:
    return life.mean()


def _gap_in_means(times: Real, life: Any) -> Real:
    return jnp.log(life.mean() / times.mean()) ** 2


def _trial(name: str, exact: float | None, estimators: Any, target: Any, measure: str, **grid: Any) -> Trial:
    """Unless the grid says otherwise, ten units are drawn from a Weibull with shape and scale 1."""
    size, truth = {} if "groups" in grid else {"n": 10}, {} if "family" in grid else {"shape": 1, "scale": 1}
    keys = {"grid": size | truth | grid, "estimators": estimators, "targets": target}
    return Trial(name, exact, keys | {"measures": measure, "replications": 2048}, "Gibbs" in name)


def _known_shape(method: Any, **more: Any) -> dict[str, Any]:
    return {"method": method, "known_shape": True, **more}


_BAYES = {"prior": "Reference"}
_SEVEN_FAILURES = {"censoring": "TypeII(failures=7)"}
_SCHEME = "[2, 0, 1, 3]"
_PLANS = [
    "Complete",
    "TypeI(time=1)",
    "TypeII(failures=5)",
    "HybridTypeI(time=1, failures=6)",
    "HybridTypeII(time=1, failures=6)",
    "RandomCensoring(fraction=0.2)",
    f"ProgressiveTypeII({_SCHEME})",
    f"ProgressiveHybrid({_SCHEME}, time=1)",
    f"AdaptiveProgressive({_SCHEME}, time=0.2)",
    f"ProgressiveFirstFailure({_SCHEME}, group_size=2)",
    "LifeTest(Binomial(4, 0.3), earliest=0.2, latest=1, least_failures=2)",
    "Records",
    _twice_the_third,
]
_INSPECTIONS = ["Inspections([0.5, 1, 2])", "ProgressiveInspections([0.5, 1, 2], [0.2, 0.2, 1])"]
_SEARCHED = ["RankRegression", "LeastSquares", "MaximumSpacing", "CramerVonMises", "AndersonDarling"]
_TWO_LOADS = {
    "family": 'Regression(LogNormal(), "load")',
    "groups": "[Group(6, load=1), Group(6, load=Normal(2, 0.1))]",
    **{"intercept": 0, "load": -1, "sigma": 1},
}
_TWO_MODES = {"family": "CompetingRisks(a=Exponential(), b=Exponential())", "a_scale": 2, "b_scale": 2}

# With a known shape of 1, the sum of ten lifetimes has mean 10, and each estimate is a multiple of it.
TRIALS = (
    _trial("MLE", 1 / 10, _known_shape("MLE"), "Scale", "mse"),
    _trial("ClosedForm", 10 / 9, _known_shape("ClosedForm", **_BAYES), "Scale", "mean"),
    _trial("Lindley", 11 / 10, _known_shape("Lindley", **_BAYES), "Scale", "mean"),
    _trial("Laplace", math.e * (10 / 11) ** 9.5, _known_shape("Laplace", **_BAYES), "Scale", "mean"),
    _trial("Quadrature", 0.95, {"method": "Quadrature", **_BAYES}, "Shape", "coverage", **_SEVEN_FAILURES),
    _trial("Gibbs", 0.95, {"method": "Gibbs", **_BAYES}, "Shape", "coverage", **_SEVEN_FAILURES),
    _trial("bootstrap", 0.95, {"method": 'MLE("bootstrap-t", 399)'}, "Shape", "coverage"),
    _trial("prediction", 0.95, {"method": "Quadrature", **_BAYES}, "Future", "coverage"),
    _trial("moments", 0.0, {"method": ["Moments", "LMoments"]}, _mean_life, "bias"),
    _trial("other classical estimators", None, {"method": _SEARCHED}, "Shape", "bias"),
    _trial("likelihood-ratio bounds", None, {"method": "MLE"}, "Shape", "width"),
    _trial("inspections", None, {"method": "MLE"}, "Survival(1)", "bias", censoring=_INSPECTIONS),
    _trial("every other plan", 1.0, {"method": _exposure_less_failures}, "Scale", "mean", censoring=_PLANS),
    _trial(
        "a user's family",
        10 / 9,
        {"method": ["MLE", "Quadrature"], **_BAYES},
        None,
        "mean",
        family=_lomax,
        power=1,
    ),
    _trial("a user's prior", 0.95, {"method": "Quadrature", "prior": _flat_in_logs}, "Shape", "coverage"),
    _trial("a user's loss", 10 / 9, _known_shape("Quadrature", loss=_squared, **_BAYES), "Scale", "mean"),
    _trial("a user's criterion", 1.0, _known_shape(MinimumDistance(_gap_in_means)), "Scale", "mean"),
    _trial("covariates", 0.0, {"method": "MLE"}, "Parameter(load)", "bias", **_TWO_LOADS),
    _trial("failure modes", 1.0, {"method": "MLE"}, "MeanLife", "mean", **_TWO_MODES),
)
