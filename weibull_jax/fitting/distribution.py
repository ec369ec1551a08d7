"""Evaluate fitted or drawn distributions at NumPy arrays of any size.

A `Point` is a family at some parameters, or at arrays of them. The cumulative hazard and its inverse are
computed in blocks of two fixed widths, so that a new size of array compiles nothing.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.families.base import BaseFamily
from weibull_jax.families.generic.point import FamilyPoint
from weibull_jax.model.point import Point
from weibull_jax.model.schema import keyed
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.stages import stage
from weibull_jax.tracing.inputs import as_float64

_FEW, _MANY = 256, 4096  # numbers at once. A program for few compiles sooner


def log_cumulative_hazard(point: Point, ages: Any) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.where(ages > 0, _at(point, "log_cumulative_hazard", np.log(ages)), -np.inf)


def age_at(point: Point, cumulative_hazard: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.exp(_at(point, "log_time", np.log(cumulative_hazard)))


def mode_shares(point: FamilyPoint, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return each mode's share of the failures between two ages, along a first axis."""
    low, high = (np.exp(np.minimum(log_cumulative_hazard(point, ages), 6.5)) for ages in (low, high))
    return np.array(_shares(low, high, as_float64(point)))


@stage
def _shares(low: Real, high: Real, point: FamilyPoint) -> list[Real]:
    return point.mode_shares_between(low, high)


def chance_to_fail(point: Point, age: Any, more: Any) -> np.ndarray:
    """Return the chance to fail within some more use, for a unit working at this age."""
    start, end = log_cumulative_hazard(point, age), log_cumulative_hazard(point, age + more)
    with np.errstate(all="ignore"):
        chance = -np.expm1(np.exp(end) * np.expm1(np.minimum(start - end, 0.0)))
    return np.where(np.isinf(end), end > 0, chance)


def may_lack_mean(family: BaseFamily, known: Mapping[str, float]) -> bool:
    """Say whether the mean is infinite anywhere on a coarse grid of the free parameters."""
    if family.has_finite_mean:
        return False
    space = family.space(tuple(known))
    size = len(space.free)
    turns = np.indices((3,) * size) if size <= 4 else np.random.default_rng(0).integers(3, size=(size, 81))
    grid = np.array([-2.0, 0.5, 2.0])[turns]
    with jax.enable_x64(True):
        free = {
            name: space.constraint(name).value(x.ravel()) for name, x in zip(space.free, grid, strict=True)
        }
        at = keyed(dict.fromkeys(family.covariates, 1.0))
        return bool(
            np.isposinf(_log_means(as_float64({**known, **free, **at}), family=as_float64(family))).any()
        )


@stage
def _log_means(values: dict[str, Real], *, family: BaseFamily) -> Real:
    return family.log_mean(dict(zip(values, jnp.broadcast_arrays(*values.values()), strict=True)))


def _at(point: Point, function: str, x: np.ndarray) -> np.ndarray:
    """Return the distribution's function of that name at `x`, a block at a time."""
    if not isinstance(point, FamilyPoint):  # a Weibull's are plain arithmetic, with nothing to compile
        return np.asarray(getattr(point, function)(x))
    columns = np.broadcast_arrays(x, *point.values.values())
    size = columns[0].size
    width = _FEW if size <= _MANY else _MANY
    blocks = np.stack([np.resize(column, (-(-size // width), width)) for column in columns], axis=1)
    parts = [
        _block(first, dict(zip(point.values, rest, strict=True)), family=point.family, function=function)
        for first, *rest in blocks
    ]
    return np.concatenate([[], *parts])[:size].reshape(columns[0].shape)


@stage
def _block(x: Real, values: dict[str, Real], *, family: Any, function: str) -> Real:
    return getattr(family, function)(x, values)
