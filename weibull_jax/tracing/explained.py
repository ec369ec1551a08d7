"""What went wrong in a user's function, told with its name, its line and what to write instead."""

import linecache
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax

from weibull_jax.errors import InputError
from weibull_jax.numerics.pytrees import function_name

_LIBRARIES = ("weibull_jax", "jax", "jaxlib", "numpy", "scipy", "contextlib", "functools")
_ADVICE = (
    (jax.errors.TracerBoolConversionError, "Write jnp.where(condition, a, b) in place of if, min and max."),
    (jax.errors.TracerArrayConversionError, "Use jax.numpy (jnp) and jax.scipy in place of NumPy and SciPy."),
    (jax.errors.NonConcreteBooleanIndexError, "Write jnp.where(mask, x, 0) in place of x[mask]."),
    (jax.errors.TracerIntegerConversionError, "Sizes cannot depend on the data: mask with jnp.where."),
    (jax.errors.ConcretizationTypeError, "Use jax.numpy (jnp) in place of math, float() and int()."),
)


@contextmanager
def explained(function: Callable[..., Any], role: str, otherwise: str = "") -> Iterator[None]:
    """Turn whatever tracing the function raises into an `InputError`."""
    try:
        yield
    except Exception as error:
        place, name = _place(error), f"the {role} {function_name(function)}"
        if isinstance(error, InputError):
            raise InputError(f"{name} failed{place}: {error}" if place else str(error)) from None
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        advice = next((text for kind, text in _ADVICE if isinstance(error, kind)), "")
        fault = f"{name} cannot be compiled{place} ({type(error).__name__}: {reason})."
        raise InputError(" ".join(filter(None, (fault, advice, otherwise)))) from None


def _place(error: Exception) -> str:
    """Say where the error arose, at the innermost line that is the user's own."""
    lines = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in _LIBRARIES
    ]
    if not lines:
        return ""
    file, line = lines[-1]
    text = linecache.getline(file, line).strip()
    return f" in {Path(file).name}, line {line}" + (f", `{text}`" if text else "")
