"""The words of the vocabulary, by kind."""

from collections.abc import Callable
from typing import Any

from weibull_jax.decision import losses
from weibull_jax.inference.closed_form import ClosedForm
from weibull_jax.inference.gibbs import Gibbs
from weibull_jax.inference.laplace import Laplace
from weibull_jax.inference.lindley import Lindley
from weibull_jax.inference.mle import MLE
from weibull_jax.inference.quadrature import Quadrature
from weibull_jax.model import distributions, priors, targets
from weibull_jax.simulation import censoring

_CLASSES: dict[str, list[Callable[..., Any]]] = {
    "method": [MLE, ClosedForm, Lindley, Laplace, Quadrature, Gibbs],
    "prior": [priors.Reference, priors.Jeffreys, priors.ExtendedJeffreys, priors.Independent],
    "distribution": [
        distributions.Gamma,
        distributions.InverseGamma,
        distributions.GumbelII,
        distributions.LogNormal,
        distributions.Uniform,
    ],
    "target": [
        targets.Shape,
        targets.Scale,
        targets.Theta,
        targets.Survival,
        targets.Hazard,
        targets.Quantile,
        targets.MeanLife,
    ],
    "loss": [
        losses.SquaredError,
        losses.AbsoluteError,
        losses.Pinball,
        losses.Linex,
        losses.RelativeLinex,
        losses.Precautionary,
        losses.GeneralEntropy,
        losses.RelativeSquaredError,
    ],
    "censoring": [
        censoring.Complete,
        censoring.TypeI,
        censoring.TypeII,
        censoring.ProgressiveTypeII,
        censoring.HybridTypeI,
        censoring.HybridTypeII,
        censoring.RandomCensoring,
        censoring.Inspections,
    ],
}
WORDS = {kind: {word.__name__: word for word in words} for kind, words in _CLASSES.items()}
