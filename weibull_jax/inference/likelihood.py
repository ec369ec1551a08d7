"""The seam between families and methods: all that a method may ask of a likelihood.

Every part has a default that needs only a family's log survival, in `families/generic`. The Weibull
replaces each with a faster one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from weibull_jax.model.observed import Observed
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.targets import Target
from weibull_jax.numerics.derivatives import Coordinates, Jet
from weibull_jax.numerics.pytrees import Module, Real
from weibull_jax.numerics.streams import Stream


class Parameterisation(Module):
    """Coordinates x for the free parameters, in which `base` lies at `origin`."""

    base: Point

    @property
    def origin(self) -> Coordinates:
        raise NotImplementedError

    def point(self, x: Coordinates) -> Point:
        raise NotImplementedError

    def moved_to(self, x: Coordinates) -> Self:
        """Return the same coordinates about another base."""
        raise NotImplementedError

    def nearby(self, step: Coordinates, distance: float) -> Point:
        """Return the point that many steps from the base, on a path that stays within the family."""
        raise NotImplementedError

    def log_prior(self, prior: Prior, x: Coordinates) -> Real:
        """Return a prior's log density in x, continued smoothly past its bounds."""
        raise NotImplementedError

    def allows(self, prior: Prior, point: Point) -> Real:
        raise NotImplementedError

    def log_volume(self, x: Coordinates, coordinates: str) -> Real:
        """Return the log Jacobian of the parameters themselves, with respect to unbounded x."""
        raise NotImplementedError


class Attempt(NamedTuple):
    """An integration rule, the kinds of question that it tries, and from how many failures.

    One that `fuses` is small enough for a long run to gain from a program that holds all of its stages.
    """

    rule: Any
    kinds: tuple[str, ...] = ("smooth", "quantile", "rough")
    fewest_failures: int = 0
    fuses: bool = False


class Chains(NamedTuple):
    """Draws with axes (chain, draw), the same as coordinates, and whether they missed a known mode."""

    cause: Real
    points: Point
    coordinates: Real
    missed: Real = False


class Likelihood(Module):
    """A sample under a family. `maximum` is the MLE if `cause` allows one, or else a start for searches."""

    maximum: Point
    log_likelihood: Real
    cause: Real

    @property
    def space(self) -> ParameterSpace:
        raise NotImplementedError

    @property
    def failures(self) -> Real:
        raise NotImplementedError

    def __call__(self, point: Any) -> Real:
        """Return the log-likelihood at a point that one of its parameterisations gave."""
        raise NotImplementedError

    def of_other(self, seen: Observed) -> Self:
        """Return the likelihood of other data, under the same family and known parameters."""
        raise NotImplementedError

    def jet(self, coordinates: Parameterisation, x: Coordinates) -> Jet:
        return Jet.of(lambda x: self(coordinates.point(x)), x)

    def parameterisation(self, kind: str = "log") -> Parameterisation:
        """Return coordinates about the maximum.

        "log" are unbounded, and "quick" any in which derivatives are quickest. "scale" are the parameters
        themselves; a Weibull also has "theta" and "rate".
        """
        raise NotImplementedError

    def ratio_bounds(self, target: Target, drop: Real) -> Real:
        """Return the target's link at both ends of the region within `drop` of the maximum."""
        raise NotImplementedError

    def propriety(self, prior: Prior) -> Real:
        """Return the cause, if the posterior is no distribution."""
        raise NotImplementedError

    def near_mode(self, prior: Prior) -> tuple[Real, Parameterisation]:
        """Return the same cause, and unbounded coordinates about a start for the search of the mode."""
        raise NotImplementedError

    def rules(self, prior: Prior, kinds: Sequence[str], tolerance: float, traced: bool) -> list[Attempt]:
        """Return the integration rules to try in turn, for questions of these kinds."""
        raise NotImplementedError

    def draws(self, prior: Prior, stream: Stream, count: int, tolerance: float) -> Point:
        """Return independent draws from the posterior."""
        raise NotImplementedError

    def chains(self, prior: Prior, stream: Stream, count: int, warmup: int, length: int) -> Chains:
        raise NotImplementedError

    def chains_may_stray(self, prior: Prior) -> bool:
        """Say whether chains could wander off, or all miss a mode, and only integration could tell."""
        return False

    def without_data(self) -> Self:
        """Return the likelihood of no units, whose posterior is the prior."""
        raise NotImplementedError

    def lost_digits(self, target: Target) -> Real:
        """Return the cause, if the family cannot compute this target here. None if it always can."""
        return None
