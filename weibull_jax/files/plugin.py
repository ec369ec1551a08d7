"""Plug-ins: Python files whose functions join the vocabulary. Only a file that the user names is run."""

import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from weibull_jax.errors import InputError
from weibull_jax.numerics.pytrees import Spec
from weibull_jax.vocabulary.words import RESERVED_WORDS

_MODULE = "weibull_jax_plugin"


def load_plugins(paths: Iterable[str | Path]) -> dict[str, Any]:
    """Return the public functions and terms that the files define, by name."""
    taken = set(RESERVED_WORDS)
    found: dict[str, Any] = {}
    for path in map(Path, paths):
        for name, value in _run(path).items():
            own_function = callable(value) and getattr(value, "__module__", None) == _MODULE
            if (
                name.startswith("_")
                or isinstance(value, type)
                or not (own_function or isinstance(value, Spec))
            ):
                continue
            if name.lower() in taken:
                raise InputError(
                    f"{path}: the name {name} is taken, by the vocabulary or another plug-in. Rename it."
                )
            found[name] = value
        taken |= {name.lower() for name in found}
    return found


def _run(path: Path) -> dict[str, Any]:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the plug-in {path}: {error.strerror}.") from None
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path)
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(f"the plug-in failed in {place}: {type(error).__name__}: {error}") from None
    finally:
        del sys.modules[_MODULE]  # so that its functions travel to workers whole, not by name
    return vars(module)
