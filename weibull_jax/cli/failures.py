"""One line, and an exit code, for whatever stopped a command."""

import re
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from weibull_jax.errors import InputError

_FRAME = re.compile(r'File "(.+)", line (\d+), in (\S+)')
_LONGEST_REASON = 300


def explained(error: BaseException, plugins: Sequence[str]) -> tuple[str, int]:
    """Return the message, with the notes that say what was saved, and the exit code."""
    message, code = _cause(error, plugins)
    notes = [note for note in getattr(error, "__notes__", []) if "\n" not in note]  # JAX's own are longer
    return " ".join([message, *notes]), code


def forget_failed_callback(error: BaseException) -> None:
    """At exit JAX waits for its last host callback, and shows the traceback of one that failed."""
    if (jax := sys.modules.get("jax")) and isinstance(error, jax.errors.JaxRuntimeError):
        with suppress(Exception):
            jax.jit(lambda: jax.debug.callback(lambda: None))()


def _cause(error: BaseException, plugins: Sequence[str]) -> tuple[str, int]:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted.", 130
    if isinstance(error, InputError):
        return str(error), 2
    if isinstance(error, MemoryError) or re.search("RESOURCE_EXHAUSTED|Out of memory", str(error)):
        return (
            f"out of memory ({_reason(error)}). Free some, or use fewer workers or cores, or ask for fewer "
            "estimators at once."
        ), 1
    # A failure within compiled code has its frames in its text.
    frames = _FRAME.findall("".join(traceback.format_tb(error.__traceback__)) + str(error))
    if own := [frame for frame in frames if Path(frame[0]) in map(Path, plugins)]:
        file, line, function = own[-1]
        return f"the function {function} failed in {file}, line {line} ({_reason(error)}).", 2
    if isinstance(error, OSError):
        return str(error), 1
    return f"failed ({_reason(error)}). PYTHONDEVMODE=1 shows the traceback.", 1


def _reason(error: BaseException) -> str:
    lines = str(error).strip().splitlines()
    if _FRAME.search(str(error)):
        return lines[-1][:_LONGEST_REASON]
    return ": ".join([type(error).__name__, *lines[:1]])[:_LONGEST_REASON]
