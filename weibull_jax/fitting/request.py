"""What the fit of one family is asked for: its estimators, targets, forecasts and conditions.

An *estimator* here is a `Procedure`: a method with its prior and losses.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from weibull_jax.decision.losses import AbsoluteError, BaseLoss
from weibull_jax.families.base import BaseFamily
from weibull_jax.families.user import as_family
from weibull_jax.inference.mcmc.gibbs import Gibbs
from weibull_jax.inference.method import Method
from weibull_jax.inference.quadrature.method import Quadrature
from weibull_jax.model.priors import Prior
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.targets import Target


@dataclass(frozen=True)
class Procedure:
    """A method under one prior, and the losses to apply. One that is not Bayesian has the one loss None."""

    method: Method
    prior: Prior | None = None
    losses: tuple[BaseLoss | None, ...] = (None,)


def exact_method(space: ParameterSpace) -> Method:
    """Return the method that gives the posterior itself. With many parameters, only chains serve all."""
    return Quadrature() if len(space.free) <= 3 else Gibbs()


@dataclass(frozen=True)
class Request:
    family: BaseFamily
    known: Mapping[str, float]
    estimators: tuple[Procedure, ...]
    targets: tuple[Target, ...]
    level: float
    seed: int
    has_default_estimators: bool
    horizons: tuple[float, ...] = ()  # the further use that each forecast covers
    warranty: float = math.inf  # the age at which a forecast stops
    conditions: tuple[Mapping[str, Any], ...] = ()  # those of use

    @property
    def space(self) -> ParameterSpace:
        return self.family.space(tuple(self.known))

    def asking(self, estimators: list[Procedure], targets: list[Target]) -> "Request":
        return replace(
            self, estimators=tuple(estimators), targets=tuple(targets), has_default_estimators=False
        )

    def exact(self, prior: Prior, *losses: BaseLoss) -> Procedure:
        return Procedure(exact_method(self.space), prior, losses)

    @property
    def is_of_default_family(self) -> bool:
        """Whether the family goes without saying."""
        return self.family == as_family(None)

    @property
    def zero_failure_prior(self) -> Prior | None:
        return self.family.zero_failure_prior(tuple(self.known))

    @property
    def zero_failure_estimators(self) -> tuple[Procedure, ...]:
        """An extra estimator for groups with no failure, where the default ones give nothing."""
        prior = self.zero_failure_prior if self.has_default_estimators else None
        return () if prior is None else (Procedure(Quadrature(), prior, (AbsoluteError(),)),)

    @property
    def all_estimators(self) -> tuple[Procedure, ...]:
        return (*self.estimators, *self.zero_failure_estimators)
