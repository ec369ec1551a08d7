"""Compiled programs on disk, so that a later run neither traces nor compiles. JAX's own cache still traces.

An *entry* is one file. Its name is a hash of all that the program depends on: the stage and its arguments,
this package's source, the libraries' versions and the processor. An entry that is missing, damaged or cannot
be written costs only the time to compile again.
"""

import copyreg
import hashlib
import io
import os
import pickle
import platform
import re
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from platformdirs import user_cache_path

from weibull_jax.tracing.user_function import Code

MOST_BYTES = 512 * 2**20
_DIGEST_BYTES = 32
# The folder may hold someone's own files. An entry is known by its name and by how it starts.
_ENTRY_NAME, _MARK = re.compile("[0-9a-f]{64}"), b"weibull-jax program\n"
# JAX's settings that change what a traced program computes.
_SETTINGS = ("jax_threefry_partitionable", "jax_default_prng_impl", "jax_numpy_dtype_promotion")

try:
    from jax.experimental import serialize_executable
    from jax.experimental.layout import Layout

    # JAX 0.12 compares this marker by identity. With a copy, a loaded program's arrays fail its type checks.
    copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))
    _CAN_STORE = True
except (ImportError, AttributeError):  # both are experimental, and a later JAX may drop them
    _CAN_STORE = False


def _source_digest() -> str:
    source = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(file.read_bytes())
    return source.hexdigest()


# Read at import: if the files change later, as under a notebook, it is still the old code that runs.
_SOURCE = _source_digest()


def path_for(description: str, device: Any) -> Path | None:
    """Return where the program so described is kept, or None if there is no cache to use."""
    chosen = os.environ.get("WEIBULL_JAX_CACHE")
    folder = (Path(chosen) if chosen else user_cache_path("weibull-jax")) / "programs"
    if chosen == "" or not _CAN_STORE or not _is_private(folder):
        return None
    settings = [getattr(jax.config, name, None) for name in _SETTINGS], os.environ.get("XLA_FLAGS")
    machine = device.platform, device.id, device.device_kind, device.client.platform_version
    name = hashlib.sha256(repr((_environment(), settings, machine, description)).encode()).hexdigest()
    return folder / name


@contextmanager
def shared_among(devices: Sequence[Any]) -> Iterator[None]:
    """Let like GPUs compile each program once between them.

    An entry here is bound to its device. JAX's own cache is not, on a GPU, so a temporary one is lent to JAX,
    unless the user has given it one.
    """
    if len(devices) < 2 or devices[0].platform != "gpu" or jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        yield
        return
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    def apply(settings: dict[str, Any]) -> None:
        for name, value in settings.items():
            jax.config.update(name, value)
        reset_cache()

    with tempfile.TemporaryDirectory(prefix="weibull-jax-", ignore_cleanup_errors=True) as folder:
        lent = {"jax_compilation_cache_dir": folder, "jax_persistent_cache_min_compile_time_secs": 0.0}
        own = {name: getattr(jax.config, name) for name in lent}
        apply(lent)
        try:
            yield
        finally:
            apply(own)


def _is_private(folder: Path) -> bool:
    """Say whether only this user can write to the folder. An entry is code, and loading it runs it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return False
    if not hasattr(os, "getuid"):  # Windows has no such modes, and keeps a user's own folders private
        return True
    if status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return True
    _say_once(
        f"weibull-jax: others can write to {folder}, so it is not used as a cache, and all is compiled "
        "afresh. Make it yours alone (chmod 700), or set WEIBULL_JAX_CACHE to another folder."
    )
    return False


@cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr)


class _Pickler(pickle.Pickler):
    """A user's function is kept as its digest: whoever loads the program has the function."""

    def persistent_id(self, value: Any) -> str | None:
        return repr(value) if isinstance(value, Code) else None


def read(path: Path, functions: Iterable[Code] = ()) -> Any:
    """Return what an entry holds, or None."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> Code:
            return next(code for code in functions if repr(code) == name)

    with suppress(Exception):
        stored = path.read_bytes().removeprefix(_MARK)
        digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if digest == _digest(path, payload):
            with suppress(OSError):
                os.utime(path)
            return Unpickler(io.BytesIO(payload)).load()
    return None


def write(path: Path, content: Any) -> None:
    """Store an entry, whole or not at all, and drop those that have gone unused the longest."""
    with suppress(Exception):
        _Pickler(buffer := io.BytesIO()).dump(content)
        payload = buffer.getvalue()
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
            partial = Path(folder) / path.name
            partial.write_bytes(_MARK + _digest(path, payload) + payload)
            partial.replace(path)
        _trim(path.parent)


def load(path: Path, device: Any, arguments: list[Any], functions: Iterable[Code] = ()) -> Any:
    """Return the stored executable once it has run on the arguments, or None."""
    try:
        code, inputs, outputs = read(path, functions)
        # JAX links LAPACK only as it lowers a call, and running one before would crash.
        if b"lapack_" in code:
            jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
        executable = serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=device.client, execution_devices=[device]
        )
        jax.block_until_ready(executable(*arguments))  # some faults show only in a run
    except Exception:
        return None
    return executable


def save(path: Path, executable: Any) -> None:
    with suppress(Exception):
        write(path, serialize_executable.serialize(executable))


def _trim(folder: Path) -> None:
    files = []
    for entry in list(os.scandir(folder)):
        with suppress(OSError):  # another process may be trimming too
            files += [(entry.stat(), entry.path)] if _is_entry(entry) else []
    total = 0
    for status, name in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > MOST_BYTES:
            Path(name).unlink(missing_ok=True)


def _is_entry(file: os.DirEntry[str]) -> bool:
    if not _ENTRY_NAME.fullmatch(file.name) or not file.is_file(follow_symlinks=False):
        return False
    with Path(file.path).open("rb") as opened:
        start = opened.read(_DIGEST_BYTES + 1)
    if start.startswith(_MARK):
        return True
    # Earlier releases wrote no mark. Their entries are a digest of the name and of a pickle, and that pickle.
    if start[_DIGEST_BYTES : _DIGEST_BYTES + 1] != pickle.PROTO:
        return False
    return start[:_DIGEST_BYTES] == _digest(Path(file.path), Path(file.path).read_bytes()[_DIGEST_BYTES:])


def _digest(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


@cache
def _environment() -> str:
    """Describe the code and the processor that an executable depends on."""
    versions = jax.__version__, jaxlib.__version__, np.__version__, platform.python_version()
    return repr((_SOURCE, versions, platform.system(), platform.machine(), _processor()))


def _processor() -> str:
    """Return the instruction sets that the code may use or, failing that, the machine's name."""
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node()
