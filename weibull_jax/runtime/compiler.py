"""Options for XLA's CPU compiler, which trade a program's speed for the time and memory of compiling it."""

from functools import cache
from typing import Any

import jax


@cache
def cpu_options(optimise: bool, is_long_run: bool = False) -> dict[str, Any]:
    """Return the options, less those that this JAX does not know.

    JAX 0.10 still has older code emitters, which compile in half the time and memory.
    """

    empty = jax.jit(lambda: None).lower()

    def is_known(name: str, value: Any) -> bool:
        try:
            empty.compile({name: value})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    options: dict[str, Any] = {
        "xla_backend_optimization_level": 3 if is_long_run else int(optimise),
        "xla_llvm_disable_expensive_passes": not is_long_run,
        "xla_cpu_use_fusion_emitters": is_long_run,
        # Each core has its own thread and batch already, so splitting a program among cores only costs.
        "xla_cpu_parallel_codegen_split_count": 1,
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
        "xla_cpu_multi_thread_eigen": False,
        "xla_cpu_experimental_ynn_fusion_type": "",
    }
    return {name: value for name, value in options.items() if is_known(name, value)}
