"""A member of any family, and unbounded coordinates for its free parameters."""

from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp

from weibull_jax.inference.likelihood import Parameterisation
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.space import POSITIVE
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.derivatives import Coordinates, moved
from weibull_jax.numerics.elementary import log
from weibull_jax.numerics.pytrees import Real, static


def log_of(p: Mapping[str, Real], name: str) -> Real:
    """Return the log of a positive parameter. It is still ordinary where the parameter has overflowed."""
    return p[f"log {name}"] if f"log {name}" in p else log(p[name])


class FamilyPoint(Point):
    """`values` holds the parameters by name, and may hold the logs of some, for `log_of`."""

    family: Any
    values: dict[str, Real]

    @property
    def zeros(self) -> Real:
        return jnp.zeros(jnp.broadcast_shapes(*map(jnp.shape, self.values.values())))

    def value(self, name: str) -> Real:
        return self.values[name] if name in self.values else self.family.at(self.values).value(name)

    def log_value(self, name: str) -> Real:
        return log_of(self.values, name) if name in self.values else super().log_value(name)

    def held_log(self, name: str) -> Real:
        return self.values.get(f"log {name}")

    def named(self) -> dict[str, Real]:
        return {name: self.values[name] + self.zeros for name in self.family.names}

    def log_cumulative_hazard(self, log_t: Real) -> Real:
        return self.family.log_cumulative_hazard(log_t, self.values)

    def log_hazard(self, log_t: Real) -> Real:
        return self.family.log_hazard(log_t, self.values)

    def log_time(self, log_cumulative_hazard: Real) -> Real:
        return self.family.log_time(log_cumulative_hazard, self.values)

    def log_mean(self) -> Real:
        return self.family.log_mean(self.values)


class FreeCoordinates(Parameterisation):
    """Each free parameter, mapped from its constraint onto the real line, where `base` lies at `unbounded`.

    If `natural`, the coordinates are the parameters themselves.
    """

    base: FamilyPoint
    unbounded: Coordinates
    constraints: tuple[Constraint, ...]
    names: tuple[str, ...] = static()
    natural: bool = static(default=False)

    @property
    def origin(self) -> Coordinates:
        return tuple(map(self.base.value, self.names)) if self.natural else self.unbounded

    def point(self, x: Coordinates) -> FamilyPoint:
        values = dict(self.base.values)
        for name, ends, own in zip(self.names, self.constraints, x, strict=True):
            values[name] = own if self.natural else ends.value(own)
            if self.base.family.bounds.get(name, POSITIVE) == POSITIVE:
                values[f"log {name}"] = log(own) if self.natural else ends.log_value(own)
        return self.base._with(values=values)

    def moved_to(self, x: Coordinates) -> Self:
        return self._with(base=self.point(x), unbounded=tuple(x))

    def locate(self, values: Coordinates, fallback: Coordinates) -> Coordinates:
        """Return the coordinates of these values. One that is None or out of bounds gets the fallback."""
        found = (
            other if value is None else ends.coordinate(value)
            for ends, value, other in zip(self.constraints, values, fallback, strict=True)
        )
        return tuple(jnp.where(jnp.isfinite(x), x, other) for x, other in zip(found, fallback, strict=True))

    def nearby(self, step: Coordinates, distance: float) -> FamilyPoint:
        if self.natural:
            slopes = map(Constraint.log_slope, self.constraints, self.unbounded)
            step = tuple(part * jnp.exp(-slope) for part, slope in zip(step, slopes, strict=True))
        return self._with(natural=False).point(moved(self.unbounded, step, distance))

    def log_prior(self, prior: Prior, x: Coordinates) -> Real:
        density = self._log_pdf(prior, self.point(x))
        return density if self.natural else density + self.log_volume(x, "scale")

    def allows(self, prior: Prior, point: Any) -> Real:
        inside = [prior.support(name).holds(point.value(name)) for name in self.names]
        return jnp.stack(inside).all() & (self._log_pdf(prior, point) > -jnp.inf)

    def log_volume(self, x: Coordinates, coordinates: str) -> Real:
        return sum(map(Constraint.log_slope, self.constraints, x))

    def _log_pdf(self, prior: Prior, point: FamilyPoint) -> Real:
        space = point.family.space()
        return prior.log_pdf(point, {name: space.constraint(name) for name in self.names})
