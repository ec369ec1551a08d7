"""The interface between families and methods: all that a method may ask of a likelihood.

A family's `bind` joins it to a sample, and returns a `Likelihood`. The one in `families/generic` needs only a
log survival, and the Weibull's replaces each part with a faster one. Methods do not work in the parameters,
but in the coordinates of a `Parameterisation`, which maps them to a `Point`: one lifetime distribution.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

from weibull_jax.model.observed import Observed
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.space import ParameterSpace
from weibull_jax.model.status import Codes
from weibull_jax.model.targets import Target
from weibull_jax.numerics.derivatives import Coordinates, Derivatives, Field
from weibull_jax.numerics.pytrees import Mask, Module, Real
from weibull_jax.numerics.streams import Stream


class Parameterisation(Module):
    """Coordinates x for the free parameters, in which `base` lies at `origin`."""

    base: Point

    @property
    def origin(self) -> Coordinates:
        raise NotImplementedError

    def point(self, x: Coordinates) -> Point:
        raise NotImplementedError

    @property
    def has_unit(self) -> Mask:
        """Which coordinates may be in a unit of time. The others have no unit, as a logarithm has none."""
        return False

    @property
    def is_fold(self) -> Mask:
        """Which coordinates reach a bound of their parameter, and turn back there."""
        return False

    def off_bounds(self, x: Coordinates, steps: Real) -> Coordinates:
        """Return x, moved a little off any bound: the slope there is 0, so a search could not leave."""
        return x

    def derivatives(self, f: Field, x: Coordinates, order: int = 2) -> Derivatives:
        """Differentiate a function of these coordinates."""
        return Derivatives.of(f, x, order)

    def moved_to(self, x: Coordinates) -> Self:
        """Return the same coordinates about another base."""
        raise NotImplementedError

    def nearby(self, step: Coordinates) -> Point:
        """Return the point that lies a step from the base, on a path that stays within the family."""
        raise NotImplementedError

    def log_prior(self, prior: Prior, x: Coordinates) -> Real:
        """Return a prior's log density in x, continued smoothly past its bounds."""
        raise NotImplementedError

    def allows(self, prior: Prior, point: Point) -> Mask:
        """Say whether a point lies within the prior's bounds."""
        raise NotImplementedError

    def log_volume(self, x: Coordinates, coordinates: str) -> Real:
        """Return the log Jacobian of the parameters themselves, with respect to unbounded x."""
        raise NotImplementedError


class Attempt(NamedTuple):
    """One integration rule in the list that `Quadrature()` tries in turn.

    Attributes:
        rule: The `Rule`.
        kinds: The kinds of question that it tries. `quadrature/method.py` defines them.
        fewest_failures: A sample with fewer skips it.
        is_shared: Whether priors share its nodes, and one program gives all their estimates. Only the first
            attempt may be.
    """

    rule: Any
    kinds: tuple[str, ...] = ("smooth", "quantile", "rough")
    fewest_failures: int = 0
    is_shared: bool = False


class Chains(NamedTuple):
    """Draws with axes (chain, draw), the same as coordinates, and whether they missed a known mode."""

    cause: Codes
    points: Point
    coordinates: Real
    missed: Mask = False


class Likelihood(Module):
    """A sample under a family. `maximum` is the MLE if `cause` allows one, or else a start for searches."""

    maximum: Point
    log_likelihood: Real
    cause: Codes
    is_searched: ClassVar[bool] = True  # whether its maximum takes the general search

    @property
    def space(self) -> ParameterSpace:
        raise NotImplementedError

    @property
    def failures(self) -> Real:
        raise NotImplementedError

    @property
    def is_one_of_many(self) -> bool:
        """Whether it belongs to a batch. A smaller rule then saves more time than it takes to compile."""
        return self.cause.ndim > 0

    def __call__(self, point: Any) -> Real:
        """Return the log-likelihood at a point that one of its parameterisations gave."""
        raise NotImplementedError

    def of_other(self, seen: Observed) -> Self:
        """Return the likelihood of other data, under the same family and known parameters."""
        raise NotImplementedError

    def derivatives(self, transform: Parameterisation, x: Coordinates, order: int = 2) -> Derivatives:
        """Return the log-likelihood's derivatives in those coordinates. It calls a stage."""
        raise NotImplementedError

    def covariance_steps(self) -> Real:
        """Return the MLE's `covariance_steps`, in the coordinates "quick". It calls a stage."""
        raise NotImplementedError

    @property
    def is_on_bound(self) -> Mask:
        """Whether the MLE lies on a bound, where it is not stationary. None if it never can."""
        return None

    @property
    def is_rough(self) -> bool:
        """Whether it may have corners."""
        return False

    def parameterisation(self, kind: str = "log") -> Parameterisation:
        """Return coordinates about the maximum.

        "log" are unbounded, and "quick" any in which derivatives are quickest. "scale" are the parameters
        themselves; a Weibull also has "theta" and "rate".
        """
        raise NotImplementedError

    def ratio_interval(self, target: Target, level: Real) -> Any:
        """Return the likelihood-ratio `Interval`. It calls stages."""
        raise NotImplementedError

    def under(self, prior: Prior, for_rules: bool = False) -> Self:
        """Return it with the work done that the calls below share under this prior. It may call stages."""
        return self

    def propriety(self, prior: Prior) -> Codes:
        """Return the cause that says whether the posterior is improper."""
        raise NotImplementedError

    def near_mode(self, prior: Prior) -> tuple[Codes, Parameterisation]:
        """Return `propriety`, and unbounded coordinates about a start for the search for the mode."""
        raise NotImplementedError

    def rules(self, prior: Prior, kinds: Sequence[str], tolerance: float, traced: bool) -> list[Attempt]:
        """Return the integration rules to try in turn, for questions of these kinds."""
        raise NotImplementedError

    def draws(self, prior: Prior, stream: Stream, count: int, tolerance: float) -> Point:
        """Return independent draws from the posterior."""
        raise NotImplementedError

    def chains(self, prior: Prior, stream: Stream, count: int, warmup: int, length: int) -> Chains:
        """Run Markov chains. It calls stages."""
        raise NotImplementedError

    def chains_may_stray(self, prior: Prior) -> bool:
        """Say whether chains could wander off, or all miss a mode, and only integration could tell."""
        return False

    def without_data(self) -> Self:
        """Return the likelihood of no units, whose posterior is the prior."""
        raise NotImplementedError

    def lost_digits(self, target: Target) -> Codes:
        """Return the cause, if the family cannot compute this target here. None if it always can."""
        return None
