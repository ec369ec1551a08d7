"""Stand-ins for targets, which let many targets share one compiled program.

Each class of target would otherwise compile its own copy of a search or an integral. `AnyTarget` holds any of
a Weibull's usual targets, and picks one by a number. `LinkOnly` serves any family once the target's link (see
`targets.py`) has been computed, when only the map back to its value is still needed.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.model.point import Point
from weibull_jax.model.targets import (
    BoundedParameter,
    Hazard,
    MeanLife,
    Probability,
    Quantile,
    Scale,
    Shape,
    Survival,
    Target,
    Theta,
)
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.pytrees import Mask, Real, static

T = TypeVar("T")
_FORMS = Scale(), Survival(1.0), BoundedParameter("", (None, None))  # positive, a probability, any number
_KINDS = (Shape, Scale, Theta, Quantile, Survival, Hazard, MeanLife)


class AnyTarget(Target):
    """The one of `_KINDS` that `choice` numbers. Its age is `t`, or its share `p`."""

    choice: Real
    t: Real
    p: Real

    def link(self, point: Point) -> Real:
        link = Shape().link(point)
        cheap = Scale(), Theta(), Quantile(self.p), self._survival, Hazard(self.t)
        for choice, target in enumerate(cheap, 1):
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

    def overflows(self, value: Real) -> Mask:
        return super().overflows(value) | (self._is(Theta) & (value == 0))

    @property
    def _survival(self) -> Survival:
        return Survival(self.t)

    def _is(self, kind: type) -> Mask:
        return self.choice == _KINDS.index(kind)


class Tabulated(Point):
    """Stands for the points at which some target's `link` is already known."""

    link: Real


class LinkOnly(Target):
    """A target whose link is `Tabulated`. Only the way back from the link is left, which most targets share.

    `kind` numbers one of `_FORMS`. A parameter with other bounds has its `ends` instead.
    """

    kind: Real
    ends: tuple[float | None, float | None] | None = static()

    @classmethod
    def of(cls, target: Target) -> "LinkOnly":
        target = target.form
        if isinstance(target, BoundedParameter) and target.ends not in ((0.0, None), (None, None)):
            return cls(None, target.ends)
        return cls(np.float64(2 if target.may_be_zero else isinstance(target, Probability)), None)

    def link(self, point: Any) -> Real:
        return point.link

    def from_link(self, z: Real) -> Real:
        return self._chosen("from_link", z)

    def log_link_slope(self, z: Real) -> Real:
        return self._chosen("log_link_slope", z)

    def to_link(self, value: Real) -> Real:
        return self._chosen("to_link", value)

    @property
    def range(self) -> tuple[Real, Real]:  # type: ignore[override]
        if self.ends is not None:
            return BoundedParameter("", self.ends).range
        return jnp.where(self.kind == 2, -math.inf, 0.0), jnp.where(self.kind == 1, 1.0, math.inf)

    def _chosen(self, method: str, x: Real) -> Real:
        if self.ends is not None:
            return getattr(BoundedParameter("", self.ends), method)(x)
        # The forms that are not chosen get a harmless number, so that they put no NaN in a derivative.
        chosen: Real = 0.0
        for kind, form in enumerate(_FORMS):
            is_chosen = self.kind == kind
            chosen = jnp.where(is_chosen, getattr(form, method)(jnp.where(is_chosen, x, 0.5)), chosen)
        return chosen


def as_any(target: Target, point: Point) -> Target:
    """Return the target in the form that shares its programs with the most others, at such points."""
    if not isinstance(point, WeibullPoint) or type(target) not in _KINDS or len(jax.tree.leaves(target)) > 1:
        return target
    return AnyTarget(float(_KINDS.index(type(target))), getattr(target, "t", 1.0), getattr(target, "p", 0.5))
