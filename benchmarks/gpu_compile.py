"""Put every program of every trial through XLA's real compiler for an H100. It needs nvcc, and no GPU.

Each trial runs on the CPU, laid out as for a GPU with 1/160 of an H100's memory. Every stage that it
calls is also compiled for the H100, and must fit with 160 times its lanes. This shows nothing of the
programs' speed or their answers there.
"""

import os
import shutil
import sys
from functools import cache
from pathlib import Path
from typing import Any

if (NVCC := shutil.which("nvcc")) is None:
    sys.exit("nvcc, from NVIDIA's CUDA toolkit, must be on the PATH.")
os.environ |= {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1", "WEIBULL_JAX_CACHE": ""}
os.environ["XLA_FLAGS"] = f"--xla_gpu_cuda_data_dir={Path(NVCC).resolve().parents[1]}"

import jax  # noqa: E402
from jax.experimental import topologies  # noqa: E402

import weibull_jax as wj  # noqa: E402
from weibull_jax.runtime import lanes, stages  # noqa: E402
from weibull_jax.simulation import layout  # noqa: E402
from weibull_jax.study.trials import TRIALS  # noqa: E402

MEMORY, SHARE = 80 * 2**30, 2**26  # an H100's bytes, and those of one stage on the smaller device
SCALE = MEMORY // 8 // SHARE
DEVICE = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "core_count": 132,
    "fpus_per_core": 128,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "l2_cache_size": 50 * 2**20,
    "memory_bandwidth": 3_352_320_000_000,
    "clock_rate_ghz": 1.98,
    "device_memory_size": MEMORY,
}


def h100() -> Any:
    facts = " ".join(f"{name}: {value}" for name, value in DEVICE.items())
    description = (
        f"gpu_device_info {{ {facts} cuda_compute_capability {{ major: 9 }} }} "
        'platform_name: "CUDA" dnn_version_info { major: 9 minor: 10 } device_description_str: "NVIDIA H100"'
    )
    return topologies.get_topology_desc(platform="cuda", target_config=description, topology="1x1x1").devices[
        0
    ]


def main(names: list[str]) -> int:
    sharding, faults = jax.sharding.SingleDeviceSharding(h100()), []
    call, named, functions = stages._Program.__call__, stages._Program._named, {}

    def noting(program: Any, function: Any) -> Any:
        functions[program] = function  # the last one is that whose passes fit
        return named(program, function)

    @cache
    def on_h100(program: Any) -> dict[str, float]:
        types = [*[((), "int32")] * (program.lanes is not None), *program.types]
        name = program.call.function.__qualname__
        try:
            with jax.enable_x64(True):
                shapes = [jax.ShapeDtypeStruct(*each, sharding=sharding) for each in types]
                compiled = jax.jit(functions[program]).lower(*shapes).compile()
        except Exception as error:
            faults.append(f"{name} does not compile: {error}")
            return {}
        text, memory = compiled.as_text(), compiled.memory_analysis()
        held = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
        if (needed := held * SCALE) > MEMORY:
            faults.append(f"{name} would hold {needed / 2**30:.0f} GiB")
        return {"kernels": text.count(" fusion("), "loops": text.count(" while("), "bytes": held}

    def counting(program: Any, arguments: list[Any]) -> Any:
        result = call(program, arguments)
        seen.append(program)
        return result

    stages._Program._named, stages._Program.__call__ = noting, counting
    for module in (lanes, stages, layout):
        module.memory_share = lambda device: SHARE
    print(
        "| trial | programs | their kernels | their loops | launches | most bytes a lane |\n"
        + "|---" * 6
        + "|"
    )
    for trial in (trial for trial in TRIALS if not names or trial.name in names):
        seen: list[Any] = []
        wj.Study(**trial.keys | {"replications": 256}).run(chunk=256)
        found = {program: on_h100(program) for program in seen}
        kernels, loops = (sum(each.get(name, 0) for each in found.values()) for name in ("kernels", "loops"))
        most = max(each.get("bytes", 0) / (key.lanes.size if key.lanes else 1) for key, each in found.items())
        print(
            f"| {trial.name} | {len(found)} | {kernels:,} | {loops} | {len(seen):,} | {most:,.0f} |",
            flush=True,
        )
    print(*faults or [f"All {on_h100.cache_info().currsize} programs compile and fit."], sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
