"""Targets that name covariates or modes.

A *condition* is some covariates' values, and perhaps one mode. A target is *resolved* against a family's
`ParameterSpace` before use, which refuses a condition that the family cannot meet.
"""

from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError, suggestion
from weibull_jax.model.point import Point
from weibull_jax.model.roughness import Roughness
from weibull_jax.model.schema import as_word
from weibull_jax.model.targets import Probability, Target, as_target
from weibull_jax.numerics.checks import is_traced, real
from weibull_jax.numerics.hazard_rule import SMOOTH
from weibull_jax.numerics.pytrees import Module, Real, spelled, static


class Condition(Module):
    """Some covariates' values, and perhaps a mode. Calling it on a `Point` gives the distribution there.

    `numbers` are leaves, so that a new value compiles nothing. `words` holds levels and the mode. `order`
    lists the names of both as they were given.
    """

    numbers: dict[str, Real]
    words: tuple[tuple[str, str], ...] = static()
    order: tuple[str, ...] = static()

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Condition":
        if "mode" in given and (is_traced(given["mode"]) or np.ndim(given["mode"])):
            raise InputError(f"mode must be the name of one mode, not {given['mode']!r}.")
        words = {name: x for name, x in given.items() if isinstance(x, str) or name == "mode"}
        numbers = {name: real(x, name) for name, x in given.items() if name not in words}
        return cls(numbers, tuple((name, as_word(x) or "") for name, x in words.items()), tuple(given))

    @property
    def values(self) -> dict[str, Any]:
        both = self.numbers | dict(self.words)
        return {name: both[name] for name in self.order}

    @property
    def mode(self) -> str | None:
        return dict(self.words).get("mode")

    @property
    def covariates(self) -> dict[str, Any]:
        return {name: value for name, value in self.values.items() if name != "mode"}

    def __call__(self, point: Point) -> Any:
        return point.given(self.covariates, self.mode)

    def without(self, names: frozenset[str]) -> Self:
        return self._with(
            numbers={name: x for name, x in self.numbers.items() if name not in names},
            words=tuple(pair for pair in self.words if pair[0] not in names),
            order=tuple(name for name in self.order if name not in names),
        )

    def narrowed(self, space: Any, owner: str) -> Any:
        """Return the space of the units that meet it, once the family is known to have all that it names."""
        family = space.model
        for name, value in self.covariates.items():
            if name not in space.covariates:
                advice = suggestion(name, space.covariates) if space.covariates else "It has none."
                raise InputError(f"{owner} names {name}, which is no covariate of {space.family}. {advice}")
            try:
                family.check_covariate(name, family.schema.code(name, value))
            except InputError as error:
                raise InputError(f"{owner}: {error}") from None
        if self.mode is not None:
            check_mode(self.mode, space, owner)
            # The other modes' covariates may be given too, and do nothing.
            space = family.alone(self.mode).space()._replace(given=space.given)
        return space._replace(given=space.given | set(self.covariates))


def check_mode(mode: str, space: Any, owner: str) -> None:
    if mode not in space.modes:
        advice = suggestion(mode, space.modes) if space.modes else "It has none."
        raise InputError(f"{owner} names {mode}, which is no mode of {space.family}. {advice}")


def keywords(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={spelled(value)}" for name, value in values.items())


def _pair(given: Mapping[str, Any], owner: str, example: str) -> tuple[Condition, Condition]:
    """Return the two conditions that keywords give, where some list two values and the others one."""
    sizes = {name: len(x) if isinstance(x, list | tuple) or np.ndim(x) else None for name, x in given.items()}
    if set(sizes.values()) - {None} != {2}:
        raise InputError(f"{owner} compares two conditions, so list two values, as in {example}.")
    first, second = (
        Condition.of({name: x[side] if sizes[name] else x for name, x in given.items()}) for side in (0, 1)
    )
    return first, second


def _spelled_pair(first: Condition, second: Condition) -> str:
    pairs = {name: [value, second.values[name]] for name, value in first.values.items()}
    return keywords({name: x[0] if spelled(x[0]) == spelled(x[1]) else x for name, x in pairs.items()})


class Conditional(Target):
    """A target that names covariates or modes, and so checks them against the family itself."""

    linear_in_intercept = False

    def resolved_in(self, space: Any) -> Target:
        raise NotImplementedError


class At(Conditional):
    """Any target, for units with some covariates, or under one failure mode acting alone.

    Args:
        target: A target or a function. A parameter such as `Scale()` is that of those units.
        condition: Covariates by name, and `mode`.

    Example:
        >>> data = wj.Lifetimes([9.0, 15.0, 2.0, 4.0], covariates={"volts": [30, 30, 38, 38]})
        >>> fit = wj.mle(data, family=wj.families.Regression(wj.families.Exponential(), "volts"))
        >>> print(f"{fit.estimate(wj.At(wj.MeanLife(), volts=22)).value:.1f}")
        48.0
    """

    target: Target
    condition: Condition
    depth: int = static()  # how many `inner` families down are the parameters that the target reads

    def __init__(self, target: Any, /, **condition: Any) -> None:
        if not condition:
            raise InputError("At needs a covariate or a mode, as in At(Quantile(0.1), volts=20).")
        self._set(target=as_target(target), condition=Condition.of(condition), depth=0)

    def __repr__(self) -> str:
        return f"At({self.target!r}, {keywords(self.condition.values)})"

    def resolved_in(self, space: Any) -> Target:
        space, depth = self.condition.narrowed(space, repr(self)), 0
        while not set(self.target.reads or ()) <= set(space.spellings) and space.inner is not None:
            space, depth = space.within(self), depth + 1
        return self._with(target=space.resolved(self.target), depth=depth)

    def ignoring(self, covariates: frozenset[str]) -> Target:
        target, condition = self.target.ignoring(covariates), self.condition.without(covariates)
        return self._with(target=target, condition=condition) if condition.order else target

    def readings(self, point: Point) -> list[tuple[Target, Point]]:
        return self.target.readings(self._inner(point))

    def link(self, point: Point) -> Real:
        return self.target.link(self._inner(point))

    def at(self, point: Point) -> Real:
        return self.target.at(self._inner(point))

    def from_link(self, z: Real) -> Real:
        return self.target.from_link(z)

    def to_link(self, value: Real) -> Real:
        return self.target.to_link(value)

    def log_link_slope(self, z: Real) -> Real:
        return self.target.log_link_slope(z)

    def overflows(self, value: Real) -> Real:
        return self.target.overflows(value)

    @property
    def range(self) -> tuple[float, float]:  # type: ignore[override]
        return self.target.range

    @property
    def roughness(self) -> Roughness:
        return self.target.roughness

    @property
    def form(self) -> Target:
        return self.target.form

    def _inner(self, point: Point) -> Point:
        inner = self.condition(point)
        for _ in range(self.depth):
            inner = inner.inner()
        return inner


class Ratio(Conditional):
    """A target under one condition, over the same under another. Of lives, it is an acceleration factor.

    Args:
        target: A positive target, or a function that is positive.
        conditions: Two values for each covariate, or `mode`, that differs. One value is for both.

    Example:
        >>> data = wj.Lifetimes([9.0, 15.0, 2.0, 4.0], covariates={"volts": [30, 30, 38, 38]})
        >>> fit = wj.mle(data, family=wj.families.Regression(wj.families.Exponential(), "volts"))
        >>> print(f"{fit.estimate(wj.Ratio(wj.MeanLife(), volts=[30, 38])).value:.1f}")
        4.0
    """

    first: At
    second: At

    def __init__(self, target: Any, /, **conditions: Any) -> None:
        pair = _pair(conditions, "Ratio", "Ratio(Quantile(0.1), volts=[20, 36])")
        first, second = (At(target, **each.values) for each in pair)
        self._set(first=first, second=second)

    def __repr__(self) -> str:
        return f"Ratio({self.first.target!r}, {_spelled_pair(self.first.condition, self.second.condition)})"

    def resolved_in(self, space: Any) -> Target:
        return self._with(first=self.first.resolved_in(space), second=self.second.resolved_in(space))

    def ignoring(self, covariates: frozenset[str]) -> Target:
        first, second = (
            each._with(target=each.target.ignoring(covariates), condition=each.condition.without(covariates))
            for each in (self.first, self.second)
        )
        return self._with(first=first, second=second)

    def readings(self, point: Point) -> list[tuple[Target, Point]]:
        return self.first.readings(point) + self.second.readings(point)

    def link(self, point: Point) -> Real:
        if self.first.range == (0.0, np.inf):  # its link is already its log
            return self.first.link(point) - self.second.link(point)
        return jnp.log(self.first.at(point) / self.second.at(point))

    @property
    def roughness(self) -> Roughness:
        return self.first.roughness

    @property
    def varied(self) -> tuple[str, ...]:
        return self.first.condition.order


class Outlives(Conditional, Probability):
    """The chance that a unit under the first condition outlives one under the second: P(X > Y).

    With a strength for X and a stress for Y, it is the stress-strength reliability.

    Args:
        conditions: Two values for each covariate, or `mode`, that differs. One value is for both.

    Example:
        >>> data = wj.Lifetimes([9.0, 15.0, 2.0, 4.0], covariates={"group": ["a", "a", "b", "b"]})
        >>> fit = wj.mle(data, family=wj.families.Regression(wj.families.Exponential(), "group"))
        >>> print(f"{fit.estimate(wj.Outlives(group=['a', 'b'])).value:.3f}")
        0.800
    """

    first: Condition
    second: Condition

    def __init__(self, **conditions: Any) -> None:
        first, second = _pair(conditions, "Outlives", 'Outlives(group=["a", "b"])')
        self._set(first=first, second=second)

    def __repr__(self) -> str:
        return f"Outlives({_spelled_pair(self.first, self.second)})"

    def resolved_in(self, space: Any) -> Target:
        for condition in (self.first, self.second):
            condition.narrowed(space, repr(self)).check_given(self)
        return self

    def ignoring(self, covariates: frozenset[str]) -> Target:
        return self._with(first=self.first.without(covariates), second=self.second.without(covariates))

    @property
    def varied(self) -> tuple[str, ...]:
        return self.first.order

    def link(self, point: Point) -> Real:
        first, second = (each(point.along_last_axis()) for each in (self.first, self.second))
        log_hazards = SMOOTH.log_hazards()

        def chances(own: Point, other: Point) -> tuple[Real, Real, Real]:
            """Return the chances that the other lives longer and shorter, and the spread of its own lives."""
            # Nodes 22 and 28 lie near the quartiles. Beyond a log hazard of 6.5 no unit survives.
            log_t = own.log_time(log_hazards)
            hazard = jnp.exp(jnp.minimum(other.log_cumulative_hazard(log_t), 6.5))
            longer, shorter = (SMOOTH.mean(x) for x in (jnp.exp(-hazard), -jnp.expm1(-hazard)))
            return longer, shorter, jax.lax.stop_gradient(log_t[..., 28] - log_t[..., 22])

        # Over the narrower distribution's quantiles, the other's survival changes slowly.
        (loses, wins, spread), (wins_too, loses_too, other) = chances(first, second), chances(second, first)
        is_narrower = spread < other
        return _link_of(jnp.where(is_narrower, wins, wins_too), jnp.where(is_narrower, loses, loses_too))


class Incidence(Conditional, Probability):
    """The chance of failing from one mode by an age, while all the modes compete.

    Args:
        t: The age.
        mode: The mode's name.

    Example:
        >>> data = wj.Lifetimes([1.0, 2.0, 3.0, 4.0], mode=["wear", "shock", "wear", "wear"])
        >>> fit = wj.mle(data, family=wj.families.CompetingRisks(wj.families.Exponential()))
        >>> print(f"{fit.estimate(wj.Incidence(100.0, mode='wear')).value:.3f}")
        0.750
    """

    t: Real
    mode: str = static()

    def __post_init__(self) -> None:
        self._set(t=real(self.t, "Incidence's t", "positive"), mode=Condition.of({"mode": self.mode}).mode)

    def __repr__(self) -> str:
        return f"Incidence({spelled(self.t)}, mode={spelled(self.mode)})"

    def resolved_in(self, space: Any) -> Target:
        check_mode(self.mode, space, repr(self))
        space.check_given(self)
        return self

    def link(self, point: Any) -> Real:
        hazard = jnp.exp(jnp.minimum(point.log_cumulative_hazard(jnp.log(self.t)), 6.5))
        shares, own = point.mode_shares_between(0.0, hazard), point.modes.index(self.mode)
        others = sum(share for place, share in enumerate(shares) if place != own)
        return _link_of(-jnp.expm1(-hazard) * shares[own], jnp.exp(-hazard) - jnp.expm1(-hazard) * others)


def _link_of(chance: Real, rest: Real) -> Real:
    """Return a probability's link, from whichever of it and its complement has the more digits."""
    is_small = chance < 0.5
    log_chance = jnp.where(
        is_small, jnp.log(jnp.where(is_small, chance, 0.5)), jnp.log1p(-jnp.where(is_small, 0.5, rest))
    )
    return -jnp.log(-log_chance)
