"""Whole executables on disk, so that a later run neither traces nor compiles.

JAX's own cache saves only the compiling. Whatever goes wrong here costs time and nothing else.
"""

import copyreg
import hashlib
import io
import os
import pickle
import platform
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.layout import Layout
from platformdirs import user_cache_path

from weibull_jax.numerics.user_function import Code

MOST_BYTES = 512 * 2**20
_DIGEST_BYTES = 32
# JAX's settings that change what a traced program computes.
_SETTINGS = ("jax_threefry_partitionable", "jax_default_prng_impl", "jax_numpy_dtype_promotion")

# JAX 0.12 compares this marker by identity. With a copy, a loaded program's arrays fail its type checks.
copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))


def path_for(description: str, device: Any) -> Path | None:
    """Return where the program so described is kept, or None if WEIBULL_JAX_CACHE is empty."""
    chosen = os.environ.get("WEIBULL_JAX_CACHE")
    if chosen == "":
        return None
    settings = [getattr(jax.config, name, None) for name in _SETTINGS], os.environ.get("XLA_FLAGS")
    machine = device.platform, device.id, device.device_kind, device.client.platform_version
    name = hashlib.sha256(repr((_environment(), settings, machine, description)).encode()).hexdigest()
    return (Path(chosen) if chosen else user_cache_path("weibull-jax")) / "programs" / name


class _Pickler(pickle.Pickler):
    """A user's function is kept as its digest: whoever loads the program has the function."""

    def persistent_id(self, value: Any) -> str | None:
        return repr(value) if isinstance(value, Code) else None


def load(path: Path, device: Any, arguments: list[Any], functions: Iterable[Code] = ()) -> Any:
    """Return the stored executable once it has run on the arguments, or None."""
    try:
        stored = path.read_bytes()
        digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if digest != _digest(path, payload):
            return None

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, name: str) -> Code:
                return next(code for code in functions if repr(code) == name)

        code, inputs, outputs = Unpickler(io.BytesIO(payload)).load()
        # JAX links LAPACK only as it lowers a call, and running one before would crash.
        if b"lapack_" in code:
            jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
        executable = serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=device.client, execution_devices=[device]
        )
        jax.block_until_ready(executable(*arguments))  # some faults show only in a run
    except Exception:
        return None
    with suppress(OSError):
        os.utime(path)
    return executable


def save(path: Path, executable: Any) -> None:
    """Store an executable, whole or not at all, and drop those that have gone unused the longest."""
    with suppress(Exception):
        _Pickler(buffer := io.BytesIO()).dump(serialize_executable.serialize(executable))
        payload = buffer.getvalue()
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
            partial = Path(folder) / path.name
            partial.write_bytes(_digest(path, payload) + payload)
            partial.replace(path)
        _trim(path.parent)


def _trim(folder: Path) -> None:
    files = []
    for entry in list(os.scandir(folder)):
        with suppress(FileNotFoundError):  # another process is trimming too
            files += [(entry.stat(), entry.path)] if entry.is_file() else []
    total = 0
    for status, name in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > MOST_BYTES:
            Path(name).unlink(missing_ok=True)


def _digest(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


@cache
def _environment() -> str:
    """Describe the code and the processor that an executable depends on."""
    source = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(file.read_bytes())
    versions = jax.__version__, jaxlib.__version__, np.__version__, platform.python_version()
    return repr((source.hexdigest(), versions, platform.system(), platform.machine(), _processor()))


def _processor() -> str:
    """Return the instruction sets that the code may use or, failing that, the machine's name."""
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node()
