"""Whole executables on disk, so that a later run neither traces nor compiles.

JAX's own cache saves only the compiling. Whatever goes wrong here costs time and nothing else.
"""

import hashlib
import os
import pickle
import platform
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from weibull_jax.numerics.cache import cache_folder

_MOST_FILES = 300
_DIGEST_BYTES = 32


def path_for(description: str) -> Path | None:
    """Return where the program so described is kept, or None if there is no cache."""
    folder = cache_folder()
    name = hashlib.sha256((_environment() + description).encode()).hexdigest()
    return None if folder is None else folder / "fit" / name


def load(path: Path, arguments: tuple[Any, ...]) -> Any:
    """Return the stored executable once it has run on the arguments, or None."""
    try:
        stored = path.read_bytes()
        digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if digest != _digest(path, payload):
            return None
        code, inputs, outputs = pickle.loads(payload)
        executable = serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=jax.local_devices()[:1]
        )
        jax.block_until_ready(executable(*arguments))  # some faults show only in a run
    except Exception:
        return None
    with suppress(OSError):
        os.utime(path)
    return executable


def save(path: Path, executable: Any) -> None:
    """Store an executable, and drop those that have gone unused the longest."""
    with suppress(Exception):
        payload = pickle.dumps(serialize_executable.serialize(executable))
        path.parent.mkdir(mode=0o700, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(_digest(path, payload) + payload)
        Path(file.name).replace(path)
        for old in sorted(path.parent.iterdir(), key=lambda each: each.stat().st_mtime)[:-_MOST_FILES]:
            old.unlink()


def _digest(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


@cache
def _environment() -> str:
    """Describe all that an executable depends on besides its arguments."""
    source = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(file.read_bytes())
    device = jax.local_devices()[0]
    versions = jax.__version__, jaxlib.__version__, np.__version__, platform.python_version()
    machine = platform.system(), platform.machine(), _processor(), device.device_kind
    return repr((source.hexdigest(), versions, machine, os.environ.get("XLA_FLAGS")))


def _processor() -> str:
    """Return the instruction sets that the code may use or, failing that, the machine's name."""
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node()
