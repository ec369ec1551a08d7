"""Options for XLA's CPU compiler, which trade a program's speed for the time and memory of compiling it."""

from functools import cache
from typing import Any

import jax


@cache
def cpu_options(level: int, older_emitters: bool) -> dict[str, Any]:
    """Return the options for an optimisation `level` from 0 to 3, less those that this JAX does not know.

    JAX 0.10 still has older code emitters, which compile large programs in half the time and memory.
    """

    def is_known(name: str, value: Any) -> bool:
        try:
            jax.jit(lambda: None).lower().compile({name: value})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    wanted: dict[str, Any] = {"xla_backend_optimization_level": level}
    if older_emitters:
        wanted["xla_cpu_use_fusion_emitters"] = False
    return {name: value for name, value in wanted.items() if is_known(name, value)}
