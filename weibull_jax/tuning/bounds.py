"""The parameters that `tune` moves, and the coordinates in which its optimiser moves them.

The user gives a start, as any pytree, and bounds for some of its parts. The optimiser sees *free*
coordinates, which may take any real value, so no step can leave the bounds. A *place* is the path to a part
of the pytree. A bound at a place applies to every leaf below it.
"""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError, suggestion
from weibull_jax.numerics.checks import is_traced, real
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.pytrees import Real

Values = Any  # a pytree of numbers and arrays
Place = tuple[Any, ...]  # the keys, indices and attribute names that lead to a part of a pytree


class Space:
    """The map from free coordinates to parameters. `origin` holds the coordinates of the start.

    A parameter with one bound moves by the log of its distance from it, and one with two by its logit.
    """

    def __init__(self, start: Values, bounds: Any) -> None:
        start, given = _as_tree(start), dict(_places(_as_tree(bounds), _is_bound))
        if jax.tree_util.all_leaves([start]) or not jax.tree.leaves(start):
            raise InputError(
                f'start must name each parameter, such as {{"c": 0.5}}, or be another pytree, not {start!r}.'
            )
        if is_traced(start):
            raise InputError("tune compiles its own loop, so it cannot run under jit, vmap or grad.")
        self.order = list(start) if type(start) is dict else None
        if self.order:
            bounded_within = {place[0] for place in given if len(place) > 1}
            start = {name: x if name in bounded_within else _as_array(x) for name, x in start.items()}
        leaves, self.structure = dict(_places(start)), jax.tree.structure(start)
        limits = {place: _limits(place, bound) for place, bound in given.items()}
        for place in limits:
            _check_place(place, list(leaves))
        self.limits = [
            next((pair for part, pair in limits.items() if place[: len(part)] == part), (-math.inf, math.inf))
            for place in leaves
        ]
        free = [_free(_name(at), leaves[at], *pair) for at, pair in zip(leaves, self.limits, strict=True)]
        self.origin = jax.tree.unflatten(self.structure, free)

    def values(self, free: Values) -> Values:
        pairs = zip(jax.tree.leaves(free), self.limits, strict=True)
        return self._ordered(
            jax.tree.unflatten(
                self.structure, [_constraint(*ends).value(jnp.asarray(z)) for z, ends in pairs]
            )
        )

    def plain(self, free: Values) -> Values:
        """Return the values as Python numbers and NumPy arrays."""
        return self._ordered(jax.tree.map(lambda x: np.asarray(x) if x.ndim else float(x), self.values(free)))

    def _ordered(self, values: Values) -> Values:
        """JAX sorts a dictionary's keys; users expect their own order."""
        return {name: values[name] for name in self.order} if self.order else values


def named(values: Values) -> list[tuple[str, Real]]:
    """Return each leaf with a name such as layers[0].weights."""
    parts = [{name: part} for name, part in values.items()] if type(values) is dict else [values]
    return [(_name(place), leaf) for part in parts for place, leaf in _places(part)]


def _places(tree: Any, is_leaf: Any = None) -> list[tuple[Place, Any]]:
    def plain(key: Any) -> Any:
        return next((getattr(key, field) for field in ("key", "idx", "name") if hasattr(key, field)), key)

    return [(tuple(map(plain, path)), leaf) for path, leaf in jax.tree.leaves_with_path(tree, is_leaf)]


def _name(place: Place) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in place).removeprefix(".")


def _as_tree(tree: Any) -> Any:
    return dict(tree) if isinstance(tree, Mapping) and jax.tree_util.all_leaves([tree]) else tree


def _as_array(value: Any) -> Any:
    """Return a list that spells one array of numbers as that array, and anything else as it is."""
    keys = [key for path, _ in jax.tree.leaves_with_path(value) for key in path]
    if not keys or not all(isinstance(key, jax.tree_util.SequenceKey) for key in keys):
        return value
    try:
        array = np.asarray(value)
    except ValueError:
        return value
    return array if array.dtype.kind in "fiu" else value


def _is_bound(part: Any) -> bool:
    def is_end(end: Any) -> bool:
        return end is None or (jax.tree_util.all_leaves([end]) and not isinstance(end, str))

    return isinstance(part, list | tuple) and len(part) == 2 and all(map(is_end, part))


def _check_place(place: Place, leaves: list[Place]) -> None:
    for depth, key in enumerate(place):
        leaves = [leaf for leaf in leaves if len(leaf) > depth]
        keys = [leaf[depth] for leaf in leaves]
        if key not in keys:
            hint = suggestion(str(key), map(str, keys)) if keys else "One bound serves a whole array."
            raise InputError(f"bounds names {_name(place[: depth + 1])!r}, which start does not. {hint}")
        leaves = [leaf for leaf in leaves if leaf[depth] == key]


def _free(name: str, value: Real, low: float, high: float) -> Real:
    x = np.asarray(real(value, f"the start of {name}"), np.float64)
    if not np.all((x > low) & (x < high)):
        raise InputError(f"{name} must start strictly between its bounds, {low} and {high}, not at {value}.")
    return np.asarray(_constraint(low, high).coordinate(x))


def _constraint(*ends: float) -> Constraint:
    return Constraint(*(end if math.isfinite(end) else None for end in ends))


def _limits(place: Place, bound: Any) -> tuple[float, float]:
    try:
        low, high = (0.0, None) if isinstance(bound, str) and bound == "positive" else bound
        return -math.inf if low is None else float(low), math.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise InputError(
            f'the bounds of {_name(place) or "the parameters"} must be "positive" or (low, high), with None '
            f"for no bound, not {bound!r}."
        ) from None
