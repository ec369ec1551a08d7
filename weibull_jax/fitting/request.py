"""What the fit of one family is asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from weibull_jax.decision.losses import AbsoluteError, BaseLoss
from weibull_jax.families.base import BaseFamily
from weibull_jax.families.weibull.priors import ExtendedJeffreys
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


# With a known shape, its quantiles are the Weibull's classical chi-square bounds, which need no failure.
ZERO_FAILURE_RULE = Procedure(Quadrature(), ExtendedJeffreys(1), (AbsoluteError(),))


def exact_method(space: ParameterSpace) -> Method:
    """Return the method that gives the posterior itself, for so many free parameters."""
    return Quadrature() if len(space.free) <= 3 else Gibbs()


@dataclass(frozen=True)
class Request:
    family: BaseFamily
    known: Mapping[str, float]
    rules: tuple[Procedure, ...]
    targets: tuple[Target, ...]
    level: float
    seed: int
    has_default_rules: bool
    horizons: tuple[float, ...] = ()  # the further use that each forecast covers

    @property
    def space(self) -> ParameterSpace:
        return self.family.space(tuple(self.known))

    def asking(self, rules: list[Procedure], targets: list[Target]) -> "Request":
        return replace(self, rules=tuple(rules), targets=tuple(targets), has_default_rules=False)

    def exact(self, prior: Prior, *losses: BaseLoss) -> Procedure:
        return Procedure(exact_method(self.space), prior, losses)

    @property
    def all_rules(self) -> tuple[Procedure, ...]:
        return (*self.rules, ZERO_FAILURE_RULE) if self.bounds_zero_failures else self.rules

    @property
    def is_weibull_of_known_shape(self) -> bool:
        return self.space.is_weibull and "shape" in self.known

    @property
    def bounds_zero_failures(self) -> bool:
        """Whether a group with no failure also gets `ZERO_FAILURE_RULE`, as the defaults give it nothing."""
        return self.has_default_rules and self.is_weibull_of_known_shape
