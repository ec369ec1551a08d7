"""Several targets as one kind, for searches that are slow to compile."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.model.point import Point
from weibull_jax.model.targets import Hazard, MeanLife, Quantile, Scale, Shape, Survival, Target, Theta
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.lanes import current_lanes

T = TypeVar("T")
_KINDS = (Shape, Scale, Theta, Quantile, Survival, Hazard, MeanLife)


class AnyTarget(Target):
    """The one of `_KINDS` that `choice` numbers. Its age is `t`, or its share `p`."""

    choice: Real
    t: Real
    p: Real

    def link(self, point: Point) -> Real:
        link = Shape().link(point)
        for choice, target in enumerate(
            (Scale(), Theta(), Quantile(self.p), self._survival, Hazard(self.t)), 1
        ):
            link = jnp.where(self.choice == choice, target.link(point), link)
        # The gamma function costs more than all the rest.
        return jax.lax.cond(self._is(MeanLife), lambda: MeanLife().link(point) + 0 * link, lambda: link)

    def from_link(self, z: Real) -> Real:
        return jnp.where(self._is(Survival), self._survival.from_link(z), super().from_link(z))

    def log_link_slope(self, z: Real) -> Real:
        return jnp.where(self._is(Survival), self._survival.log_link_slope(jnp.maximum(z, -80.0)), z)

    def to_link(self, value: Real) -> Real:
        share = jnp.where(self._is(Survival), value, 0.5)
        return jnp.where(self._is(Survival), self._survival.to_link(share), super().to_link(value))

    def at(self, point: Point) -> Real:
        return jnp.where(self._is(Shape), point.value("shape"), super().at(point))

    def apply(self, f: Callable[[Target], T]) -> T:
        """Return f of the chosen target. Unlike the other methods, it spends no time on the rest."""
        targets = [Shape(), Scale(), Theta(), Quantile(self.p), self._survival, Hazard(self.t), MeanLife()]
        return jax.lax.switch(self.choice.astype(jnp.int32), [partial(f, target) for target in targets])

    @property
    def range(self) -> tuple[Real, Real]:  # type: ignore[override]
        return 0.0, jnp.where(self._is(Survival), 1.0, math.inf)

    @property
    def may_be_zero(self) -> bool:
        return False

    def overflows(self, value: Real) -> Real:
        return super().overflows(value) | (self._is(Theta) & (value == 0))

    @property
    def _survival(self) -> Survival:
        return Survival(self.t)

    def _is(self, kind: type) -> Real:
        return self.choice == _KINDS.index(kind)


class OneOf(Target):
    """The one of `targets` that `choice` numbers. It offers what a likelihood-ratio search needs."""

    targets: list[Target]
    choice: Real

    def link(self, point: Point) -> Real:
        return self._chosen(lambda target: target.link(point))

    def at(self, point: Point) -> Real:
        return self._chosen(lambda target: target.at(point))

    def from_link(self, z: Real) -> Real:
        return self._chosen(lambda target: target.from_link(z))

    def overflows(self, value: Real) -> Real:
        return self._chosen(lambda target: target.overflows(value))

    @property
    def may_be_zero(self) -> Real:
        return self._chosen(lambda target: target.may_be_zero)

    def _chosen(self, f: Callable[[Target], Real]) -> Real:
        return jax.lax.switch(self.choice.astype(jnp.int32), [partial(f, each) for each in self.targets])


def among(target: Target, targets: Sequence[Target], point: Point) -> Target:
    """Return one of the targets in a form that they all share, unless a program for each would repay."""
    lanes = current_lanes()
    if isinstance(point, WeibullPoint) or len(targets) < 2 or (lanes and lanes.is_long_run):
        return target
    return OneOf(list(targets), np.float64([id(each) for each in targets].index(id(target))))


def as_any(target: Target, point: Point) -> Target:
    """Return the target in the form that shares its programs with the most others, at such points."""
    if not isinstance(point, WeibullPoint) or type(target) not in _KINDS or len(jax.tree.leaves(target)) > 1:
        return target
    return AnyTarget(float(_KINDS.index(type(target))), getattr(target, "t", 1.0), getattr(target, "p", 0.5))


def shared_form(target: Target, point: Point) -> Target:
    """Return `as_any(target)` in a study that is too short to repay a program for each target."""
    lanes = current_lanes()
    return as_any(target, point) if lanes and not lanes.is_long_run else target
