"""The words of the vocabulary, by kind."""

from collections.abc import Callable
from typing import Any

from weibull_jax.decision import losses
from weibull_jax.estimators import classical
from weibull_jax.estimators.bootstrap import Bootstrap
from weibull_jax.estimators.distance import MinimumDistance
from weibull_jax.families import builtin, compound
from weibull_jax.families.regression import Regression
from weibull_jax.families.weibull.closed_form import ClosedForm
from weibull_jax.families.weibull.family import Weibull
from weibull_jax.families.weibull.priors import ExtendedJeffreys, Jeffreys
from weibull_jax.inference.asymptotic.laplace import Laplace
from weibull_jax.inference.asymptotic.lindley import Lindley
from weibull_jax.inference.mcmc.gibbs import Gibbs
from weibull_jax.inference.mle import MLE
from weibull_jax.inference.quadrature.method import Quadrature
from weibull_jax.model import conditional, distributions, priors, targets
from weibull_jax.simulation.outcomes import Future
from weibull_jax.simulation.plans import groups, inspections, progressive, single_stage

_CLASSES: dict[str, list[Callable[..., Any]]] = {
    "method": [
        MLE,
        ClosedForm,
        Lindley,
        Laplace,
        Quadrature,
        Gibbs,
        classical.RankRegression,
        classical.LeastSquares,
        classical.MaximumSpacing,
        classical.Moments,
        classical.LMoments,
        classical.CramerVonMises,
        classical.AndersonDarling,
        MinimumDistance,
        Bootstrap,
    ],
    "prior": [priors.Reference, Jeffreys, ExtendedJeffreys, priors.Independent],
    "distribution": [
        distributions.Gamma,
        distributions.InverseGamma,
        distributions.GumbelII,
        distributions.LogNormal,
        distributions.Uniform,
        distributions.Normal,
        distributions.Beta,
    ],
    "target": [
        targets.Shape,
        targets.Scale,
        targets.Theta,
        targets.Rate,
        targets.Parameter,
        targets.Survival,
        targets.Hazard,
        targets.Quantile,
        targets.MeanLife,
        conditional.At,
        conditional.Ratio,
        conditional.Outlives,
        conditional.Incidence,
        Future,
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
        single_stage.Complete,
        single_stage.TypeI,
        single_stage.TypeII,
        single_stage.HybridTypeI,
        single_stage.HybridTypeII,
        single_stage.RandomCensoring,
        single_stage.Records,
        progressive.LifeTest,
        progressive.ProgressiveTypeII,
        progressive.ProgressiveHybrid,
        progressive.AdaptiveProgressive,
        progressive.ProgressiveFirstFailure,
        inspections.Inspections,
        inspections.ProgressiveInspections,
        groups.Joint,
    ],
    "group": [groups.Group],
    "criterion": [],  # only a plug-in's function is one
    "removal scheme": [progressive.Binomial],
    "family": [
        Weibull,
        builtin.Exponential,
        builtin.LogNormal,
        builtin.LogLogistic,
        builtin.Gamma,
        builtin.InverseWeibull,
        builtin.ExponentiatedWeibull,
        builtin.ThreeParameterWeibull,
        Regression,
        compound.CompetingRisks,
        compound.Mixture,
        compound.LimitedFailure,
    ],
}
WORDS = {kind: {word.__name__: word for word in words} for kind, words in _CLASSES.items()}
# The kind of term that a word takes: as its first arguments, and under any other keyword. Elsewhere a bare
# name is text.
NESTED: dict[str, tuple[str | None, str | None]] = {
    "Independent": (None, "distribution"),
    "LifeTest": ("removal scheme", None),
    "MinimumDistance": ("criterion", None),
    "Bootstrap": ("method", None),
    "Joint": ("censoring", None),
    "Group": ("censoring", "distribution"),
    "At": ("target", None),
    "Ratio": ("target", None),
    "Regression": ("family", None),
    "CompetingRisks": ("family", "family"),
    "Mixture": ("family", None),
    "LimitedFailure": ("family", None),
}
# A plug-in may not take the first release's words. Its own name outranks a later one, and so still works.
RESERVED_WORDS = frozenset(
    """mle closedform lindley laplace quadrature gibbs reference jeffreys extendedjeffreys independent gamma
    inversegamma gumbelii lognormal uniform shape scale theta survival hazard quantile meanlife squarederror
    absoluteerror pinball linex relativelinex precautionary generalentropy relativesquarederror complete typei
    typeii progressivetypeii hybridtypei hybridtypeii randomcensoring inspections""".split()  # noqa: SIM905
)
