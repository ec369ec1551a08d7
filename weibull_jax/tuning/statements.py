"""An expert's probabilities, for intervals of a lifetime or of a target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.model.targets import FunctionTarget, Survival, as_target
from weibull_jax.numerics.checks import number

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Statement:
    """An expert's probability that a unit's lifetime, or a target, lies in a range. `elicit` takes a list.

    Args:
        low: The lower end, or None for an open one.
        high: The upper end, or None.
        probability: Between 0 and 1.
        target: What the range is of. By default, one unit's lifetime.

    Example:
        >>> print(wj.Statement(1, None, 0.9, target=wj.Shape()))
        P(1 < Shape() < inf) = 0.9
    """

    low: Any
    high: Any
    probability: float
    target: Any = None

    def __post_init__(self) -> None:
        target = None if self.target is None else as_target(self.target)
        least, most = (0.0, math.inf) if target is None else target.range
        low, high = _end(self.low, "low", least), _end(self.high, "high", most)
        if not least <= low < high <= most or (low, high) == (least, most):
            raise InputError(
                f"a statement needs low below high, and a part of the range from {least:g} to {most:g}, "
                f"not {low:g} to {high:g}."
            )
        probability = number(self.probability, "a statement's probability", "probability")
        vars(self).update(low=low, high=high, probability=probability, target=target)

    def __str__(self) -> str:
        return f"P({self.low:g} < {self.subject} < {self.high:g}) = {self.probability:g}"

    @property
    def subject(self) -> str:
        return "lifetime" if self.target is None else repr(self.target)

    def links(self) -> np.ndarray:
        """Return the ends on the scale of the target's link, or as log lifetimes."""
        ends = np.array([self.low, self.high])
        if isinstance(self.target, FunctionTarget):
            return ends
        with np.errstate(divide="ignore"):
            return -np.log(np.abs(np.log(ends))) if isinstance(self.target, Survival) else np.log(ends)


def checked_statements(statements: Any) -> tuple[Statement, ...]:
    """Refuse statements that no distribution at all could satisfy."""
    listed = [statements] if isinstance(statements, Statement) else statements
    if not isinstance(listed, Sequence) or not listed or not all(isinstance(s, Statement) for s in listed):
        raise InputError(f"statements must be a list such as [Statement(100, 500, 0.3)], not {statements!r}.")
    for target in {statement.target for statement in listed}:
        alike = [statement for statement in listed if statement.target == target]
        total, disjoint = _heaviest_disjoint(alike)
        if total > 1 + _ROUNDING:
            raise InputError(
                f"these probabilities sum to {total:g}, above 1, though their intervals do not overlap: "
                f"{'; '.join(map(str, disjoint))}."
            )
        for inner, outer in permutations(alike, 2):
            if outer.low <= inner.low and inner.high <= outer.high and inner.probability > outer.probability:
                raise InputError(f"{inner} contradicts {outer}, whose interval contains it.")
    return tuple(listed)


def _heaviest_disjoint(statements: list[Statement]) -> tuple[float, list[Statement]]:
    """Return the greatest total probability of intervals that do not overlap, and those statements."""
    chains: list[tuple[float, list[Statement]]] = []
    for statement in sorted(statements, key=lambda s: s.high):
        earlier = [chain for chain in chains if chain[1][-1].high <= statement.low]
        total, chain = max(earlier, key=lambda chain: chain[0], default=(0.0, []))
        chains.append((total + statement.probability, [*chain, statement]))
    return max(chains, key=lambda chain: chain[0])


def _end(value: Any, name: str, open_end: float) -> float:
    is_open = value is None or (isinstance(value, float) and value == open_end)
    return open_end if is_open else number(value, f"a statement's {name}")
