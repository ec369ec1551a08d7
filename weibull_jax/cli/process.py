"""Settings that speed up stages. They touch the whole process, so only the command makes them."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    """Call it before JAX is imported."""
    if "jax" in sys.modules:
        return
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    gc.set_threshold(200_000, 20, 100)  # importing and tracing make many objects, and little garbage
    atexit.register(gc.freeze)  # so that the last collection does not walk them all
    # Stages free and allocate the same arrays again and again. Keep malloc from handing them back.
    with suppress(OSError, AttributeError, TypeError):
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)
    import jax

    # Each core already has its thread, so handing a short program to another thread only costs.
    with suppress(AttributeError):  # a later JAX may drop the option
        jax.config.update("jax_cpu_enable_async_dispatch", False)
