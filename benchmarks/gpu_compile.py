"""Put every program of every trial through XLA's real compiler for an H100. It needs nvcc, and no GPU.

Each trial runs on the CPU, laid out as for a GPU with 1/160 of an H100's memory. Every stage that it
calls is also compiled for the H100, and must fit with 160 times its lanes. This shows nothing of the
programs' speed or their answers there.

The bytes are those that the kernels read and write. Each loop within a pass is counted for one turn, so they
are only a guide. Reads are the times that the host waits for the device.
"""

import math
import os
import re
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
from weibull_jax.runtime import lanes, programs  # noqa: E402
from weibull_jax.simulation import layout  # noqa: E402
from weibull_jax.study import runner  # noqa: E402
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


def bytes_moved(text: str, size: int | None, width: int | None) -> float:
    """Add up the arguments and results of a program's kernels. A pass touches only its part of a batch."""
    kernels = set(re.findall(r" fusion\(.*calls=%?([\w.\-]+)", text))
    total = 0.0
    for name, signature in re.findall(r"^%?([\w.\-]+) (\(.*\) -> .*) \{$", text, re.MULTILINE):
        for bits, axes in re.findall(
            r"(?:pred|[fsu](\d+))\[([\d,]+)\]", signature if name in kernels else ""
        ):
            shape = list(map(int, axes.split(",")))
            total += (
                math.prod(shape) * int(bits or 8) / 8 * (width / size if width and shape[0] == size else 1)
            )
    return total


def main(names: list[str]) -> int:
    sharding, faults = jax.sharding.SingleDeviceSharding(h100()), []
    call, named, functions = programs.Program.__call__, programs.Program._named, {}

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
        moved = bytes_moved(text, program.lanes and program.lanes.size, width(program))
        return {"kernels": text.count(" fusion("), "loops": text.count(" while("), "bytes": moved}

    def width(program: Any) -> int | None:
        return functions[program].args[-1] if program.lanes and program.call.per_sample else None

    def counting(program: Any, arguments: list[Any]) -> Any:
        result = call(program, arguments)
        launches.append((program, -(-int(arguments[0]) // each) if (each := width(program)) else 1))
        return result

    def reading(tree: Any) -> Any:
        reads.append(None)
        return device_get(tree)

    launches: list[tuple[Any, int]] = []
    reads: list[None] = []
    programs.Program._named, programs.Program.__call__ = noting, counting
    device_get, jax.device_get, runner._compile = jax.device_get, reading, lambda *_: None
    for module in (lanes, programs, layout):
        module.memory_share = lambda device: SHARE
    print("| study | programs | their kernels | their loops | launches | reads | kB a replication |")
    print("|---" * 7 + "|")
    studies = {trial.name: wj.Study(**trial.keys | {"replications": 256}) for trial in TRIALS}
    studies["paper"] = wj.Study.from_toml(Path(__file__).with_name("paper.toml"), replications=512)
    for name in names or studies:
        del launches[:], reads[:]
        count = studies[name].run(chunk=2**20).run["replications"]["total"]
        found = {program: on_h100(program) for program, _ in launches}
        kernels, loops = (sum(each.get(key, 0) for each in found.values()) for key in ("kernels", "loops"))
        moved = sum(found[program].get("bytes", 0) * turns for program, turns in launches) / count / 1e3
        figures = len(found), kernels, loops, len(launches), len(reads), moved
        print(f"| {name} |", *(f"{figure:,.0f} |" for figure in figures), flush=True)
    print(*faults or [f"All {on_h100.cache_info().currsize} programs compile and fit."], sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
