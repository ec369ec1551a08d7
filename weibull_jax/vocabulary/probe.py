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

_POINTS = 2**16


def _points() -> tuple[np.ndarray, np.ndarray]:
    """Return points spread evenly in logs. Stored runs hold sums over them, so they may never change."""
    index = np.arange(1, _POINTS + 1)
    first, second = (2 * (index * step % 1) - 1 for step in (0.7548776662466927, 0.5698402909980532))
    return np.exp(4 * first), np.exp(3 * np.sinh(3 * second))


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
            jax.eval_shape(function, *_points())
    except Exception as error:
        reason = str(error).strip().partition("\n")[0]
        raise InputError(
            f"the function {term!r} cannot be compiled ({type(error).__name__}: {reason}). It must return "
            "one number, computed with jax.numpy: no math or numpy functions, and jnp.where in place of if."
        ) from None


def fingerprint(term: Any) -> list[float] | None:
    """Return a few averages of a user's function, which any change to it moves but rounding does not."""
    if (function := _as_function(term)) is None:
        return None
    with jax.enable_x64(True):
        values = np.asarray(jax.jit(function)(*_points()), float)
    return np.arcsinh(np.nan_to_num(values, nan=-1.0)).reshape(4, -1).mean(1).tolist()
