"""Weibull lifetime estimation, and compiled simulation studies of the estimators, in JAX."""

from importlib import import_module
from typing import Any

from weibull_jax.version import __version__

# Each name loads on first use, so that `--help` needs no JAX, and the statistics no pandas.
_HOMES = {
    "errors": "InputError",
    "model.lifetimes": "Lifetimes",
    "model.distributions": "Gamma GumbelII InverseGamma LogNormal Uniform",
    "model.priors": "ExtendedJeffreys Independent Jeffreys Reference",
    "model.targets": "Hazard MeanLife Quantile Scale Shape Survival Theta",
    "decision.losses": (
        "AbsoluteError GeneralEntropy Linex Pinball Precautionary RelativeLinex RelativeSquaredError SquaredError"
    ),
    "decision.user_loss": "Loss",
    "inference.api": "mle posterior",
    "inference.mle": "MLE",
    "inference.closed_form": "ClosedForm",
    "inference.lindley": "Lindley",
    "inference.laplace": "Laplace",
    "inference.quadrature": "Quadrature",
    "inference.gibbs": "Gibbs",
    "simulation.censoring": (
        "Complete HybridTypeI HybridTypeII Inspections ProgressiveTypeII RandomCensoring TypeI TypeII"
    ),
    "simulation.design": "Design draw",
    "simulation.estimator": "Estimator simulate",
    "tuning.risk": "bayes_risk risk worst_risk",
    "tuning.statements": "Statement",
    "tuning.elicitation": "elicit",
    "report.tuning": "tune",
    "files.reader": "read",
    "fitting.api": "fit",
    "fitting.result": "Fit",
    "study.study": "Study",
    "study.results": "Results",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}

__all__ = [*sorted(_MODULES), "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'weibull_jax' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"weibull_jax.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
