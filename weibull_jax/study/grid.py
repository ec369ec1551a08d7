"""The grid of a study: every combination of n, shape, scale or theta, and censoring is a cell."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from weibull_jax.errors import InputError, at
from weibull_jax.numerics.checks import real, whole
from weibull_jax.simulation.censoring import MAX_UNITS, Censoring
from weibull_jax.study.keys import distinct, listed, table
from weibull_jax.vocabulary.parser import parse_all
from weibull_jax.vocabulary.syntax import read_syntax

MAX_CELLS = 1_000_000


@dataclass(frozen=True)
class Grid:
    """`sizes` are the scales or the thetas, as `size_key` says. The last axis varies fastest."""

    n: list[int]
    shapes: list[float]
    sizes: list[float]
    size_key: str
    plans: list[Censoring]

    @classmethod
    def of(cls, given: Any, top_keys: tuple[str, ...]) -> "Grid":
        with at("grid"):
            keys = table(given, ("n", "shape", "scale", "theta", "censoring"), ("n", "shape"), top_keys)
            if ("scale" in keys) == ("theta" in keys):
                raise InputError("give exactly one of scale and theta, where theta = scale^shape.")
        size_key = "scale" if "scale" in keys else "theta"
        with at("grid.censoring"):
            plans = parse_all(listed(keys.get("censoring", "Complete()")), "censoring")
            distinct(map(repr, plans))
        grid = cls(_numbers(keys, "n"), _numbers(keys, "shape"), _numbers(keys, size_key), size_key, plans)
        if len(grid) > MAX_CELLS:
            raise InputError(f"grid: it has {len(grid):,} cells; the limit is {MAX_CELLS:,}.")
        with at("grid.censoring"):
            for plan in plans:
                for n in grid.n:
                    plan.for_size(n)
        if not np.all((grid.columns["scale"] > 0) & np.isfinite(grid.columns["scale"])):
            raise InputError("grid.theta: theta^(1/shape), the scale, is beyond floating point in some cell.")
        return grid

    @property
    def axes(self) -> tuple[int, int, int, int]:
        return len(self.n), len(self.shapes), len(self.sizes), len(self.plans)

    def __len__(self) -> int:
        return math.prod(self.axes)

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """Each cell's n, shape, scale, theta and censoring label."""
        labels = np.array([repr(plan) for plan in self.plans], dtype=object)
        axes = (np.array(self.n), np.array(self.shapes), np.array(self.sizes), labels)
        n, shape, size, censoring = (
            axis[i.ravel()] for axis, i in zip(axes, np.indices(self.axes), strict=True)
        )
        with np.errstate(over="ignore"):
            scale, theta = (size, size**shape) if self.size_key == "scale" else (size ** (1 / shape), size)
        return {"n": n, "shape": shape, "scale": scale, "theta": theta, "censoring": censoring}

    def describe(self) -> dict[str, Any]:
        plans = [repr(plan) for plan in self.plans]
        return {"n": self.n, "shape": self.shapes, self.size_key: self.sizes, "censoring": plans}


def _numbers(keys: dict[str, Any], key: str) -> list[Any]:
    values: list[Any] = []
    with at(f"grid.{key}"):
        for item in listed(keys[key]):
            found = read_syntax(item) if isinstance(item, str) else [item]
            if not all(np.isscalar(value) for value in found):
                raise InputError(f'expected numbers, or a range such as "linspace(1, 2, 5)", not {item!r}.')
            if key == "n" and len(found) > 1:
                found = list(dict.fromkeys(round(value) for value in found))
            values += [whole(v, "n", 1, MAX_UNITS) if key == "n" else real(v, key, "positive") for v in found]
            if len(values) > MAX_CELLS:
                raise InputError(f"it has more than the limit of {MAX_CELLS:,} values.")
        distinct(values)
    return values
