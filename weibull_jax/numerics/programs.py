"""Reading JAX's traced programs."""

from collections.abc import Iterator
from typing import Any


def subprograms(program: Any) -> Iterator[Any]:
    """Yield a traced program and all those within it: loops, branches and calls."""
    yield program
    for equation in getattr(program, "jaxpr", program).eqns:
        for value in equation.params.values():
            for part in value if isinstance(value, tuple | list) else [value]:
                if hasattr(getattr(part, "jaxpr", part), "eqns"):
                    yield from subprograms(part)


def equations(program: Any) -> Iterator[Any]:
    for part in subprograms(program):
        yield from getattr(part, "jaxpr", part).eqns
