"""Trial calls of users' functions: to refuse a broken one early, and to recognise one again later."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from weibull_jax.decision.user_loss import Loss
from weibull_jax.errors import InputError
from weibull_jax.model.parameters import Parameters
from weibull_jax.model.priors import FunctionPrior
from weibull_jax.model.targets import FunctionTarget
from weibull_jax.numerics.node import Real

# Stored runs hold each function's values at these points, so they may never change.
_FIRST, _SECOND = (
    grid.ravel()
    for grid in np.meshgrid([0.11, 0.37, 0.83, 1.31, 2.9, 7.3], [0.003, 0.29, 0.91, 1.7, 23.0, 4100.0])
)


def _as_function(term: Any) -> Callable[[Real, Real], Real] | None:
    if isinstance(term, Loss):
        return lambda ratio, truth: term(ratio * truth, truth)
    if isinstance(term, FunctionPrior | FunctionTarget):
        return lambda shape, scale: Parameters.of(shape, scale).call(term.function, term.names)
    return None


def check_traceable(term: Any) -> None:
    if (function := _as_function(term)) is None:
        return
    try:
        with jax.enable_x64(True):
            jax.eval_shape(function, _FIRST, _SECOND)
    except Exception as error:
        reason = str(error).strip().partition("\n")[0]
        raise InputError(
            f"the function {term!r} cannot be compiled ({type(error).__name__}: {reason}). It must return "
            "one number, computed with jax.numpy: no math or numpy functions, and jnp.where in place of if."
        ) from None


def fingerprint(term: Any) -> list[str] | None:
    """Return a user's function's values at fixed points, as text since some may not be finite."""
    if (function := _as_function(term)) is None:
        return None
    with jax.enable_x64(True):
        return [repr(value) for value in np.asarray(jax.jit(function)(_FIRST, _SECOND), float).tolist()]
