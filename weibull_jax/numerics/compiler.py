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

    options: dict[str, Any] = {"xla_backend_optimization_level": level}
    if older_emitters and is_known("xla_cpu_use_fusion_emitters", False):
        options["xla_cpu_use_fusion_emitters"] = False
    elif level > 0:
        options["xla_backend_optimization_level"] = 3  # the newer emitters run at half speed below it
    return {name: value for name, value in options.items() if is_known(name, value)}
