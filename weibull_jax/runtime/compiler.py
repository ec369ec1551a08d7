"""How hard XLA's CPU compiler works. Its options trade a program's speed for the wait to compile it."""

from functools import cache
from typing import Any, NamedTuple

import jax


class Effort(NamedTuple):
    """What a program is worth.

    Attributes:
        level: 0 if compiling is all of the wait, 3 in a long run, and otherwise 1.
        is_dense: Whether it evaluates a family at many points.
        is_single: Whether it runs in single precision.
    """

    level: int
    is_dense: bool = False
    is_single: bool = False


@cache
def cpu_options(effort: Effort) -> dict[str, Any]:
    """Return the compiler's options, less those that this JAX does not know.

    JAX 0.10 still has older code emitters, which compile in half the time and memory. But they do not
    vectorise a step that writes over its own input, as most steps of a dense stage do.
    """
    options: dict[str, Any] = {
        "xla_backend_optimization_level": effort.level,
        "xla_llvm_disable_expensive_passes": effort.level < 3,
        "xla_cpu_use_fusion_emitters": effort.level == 3 or effort.is_dense,
        "xla_cpu_prefer_vector_width": 512,  # where the processor has such vectors
        # Each core has its own thread and batch already, so splitting a program among cores only costs.
        "xla_cpu_parallel_codegen_split_count": 1,
        # Adding in a tree is slower than adding in turn, and only single precision needs its accuracy.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner"
        + ("" if effort.is_single else ",tree_reduction_rewriter"),
        "xla_cpu_multi_thread_eigen": False,
        "xla_cpu_experimental_ynn_fusion_type": "",
    }
    return {name: value for name, value in options.items() if _is_known(name, value)}


@cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
