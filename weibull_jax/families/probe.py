"""A look at a user's log survival, at a few values of its parameters and over all ages.

It refuses what is no log survival, and finds where the function loses its digits and how to nest its
parameters.
"""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.model.space import POSITIVE, Ends
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.stages import on_host, stage
from weibull_jax.tracing.user_function import Code, UserFunction
from weibull_jax.tracing.vectorised import call_vectorised

_LOG_AGES = 0.0137 + np.concatenate(
    [np.linspace(-680, -42, 60), np.linspace(-40, 40, 2001), np.linspace(42, 680, 60)]
)
_COORDINATES = np.array([[0.11, 0.23, 0.07, 0.17], [0.9, 0.5, 0.7, 0.3], [-0.4, 0.6, -0.3, 0.8]])
_STEP, _NOISE = 1e-6, 1e-7


class Character(NamedTuple):
    """`inner` is the parameter that moves the hazard most evenly over the ages."""

    inner: int
    trusted_hazards: tuple[float, float] | None


def character(function: UserFunction, ends: tuple[Ends, ...]) -> Character:
    with on_host():
        program = function.code.program
        if program is None or program.invars[0].aval.dtype != np.float64:
            function = function.frozen()
        # A number that the caller is tracing has no value yet, so such a function is taken on trust.
        return Character(len(ends) - 1, None) if function.captured else _probe(function.code, ends)


@lru_cache(maxsize=256)
def _probe(code: Code, ends: tuple[Ends, ...]) -> Character:
    function, arguments = UserFunction(code), code.arguments
    assert isinstance(arguments, tuple)
    limits = [Constraint(*each) for each in ends]
    signs = "".join("+" if each == POSITIVE else "?" for each in ends)
    found = jax.tree.map(
        np.asarray, _survey(_COORDINATES[:, : len(ends)], function=function, limits=limits, signs=signs)
    )
    values, log_s, change, slope, effects = found
    with np.errstate(all="ignore"):
        for row, at in zip(log_s, values, strict=True):
            where = ", ".join(f"{name} = {value:.3g}" for name, value in zip(arguments[1:], at, strict=True))
            if fault := _fault(row):
                raise InputError(f"the family {function!r} must return log S(t), but with {where} {fault}")
        hazard = -log_s
        is_noisy = (np.abs(change - 2 * _STEP * slope) > _NOISE * hazard) & (hazard > 1e-250) & (hazard < 500)
        low, high = (
            hazard[is_noisy & (hazard < 1)].max(initial=1e-300),
            hazard[is_noisy & (hazard >= 1)].min(initial=1e300),
        )
        usual = (
            effects[0][(hazard[0] > 0.01) & (hazard[0] < 4)]
            / hazard[0][(hazard[0] > 0.01) & (hazard[0] < 4), None]
        )
        evenness = (
            np.nan_to_num(np.abs(usual.mean(0)) / np.sqrt((usual**2).mean(0)))
            if len(usual)
            else np.zeros(len(ends))
        )
    inner = int(np.argmax(evenness + 1e-9 * np.arange(len(ends))))
    return Character(inner, (float(low), float(high)) if is_noisy.any() else None)


def _fault(log_s: np.ndarray) -> str:
    """Say what is wrong with one curve, if anything. Far out, floating point may fail it."""

    def age(mask: np.ndarray) -> str:
        return f"{np.exp(_LOG_AGES[mask][np.argmin(np.abs(_LOG_AGES[mask]))]):.3g}"

    is_alive = ~np.logical_or.accumulate(log_s < -30)
    if (bad := np.isnan(log_s) & is_alive & (np.abs(_LOG_AGES) < 7)).any():
        return f"it is NaN at t = {age(bad)}. Before a threshold it must be 0: use jnp.maximum(t - it, 0)."
    if (bad := (log_s > 1e-12) & is_alive & (np.abs(_LOG_AGES) < 40)).any():
        return f"it is positive at t = {age(bad)}. Negate a cumulative hazard, and take the log of S itself."
    rises = np.append(np.diff(log_s) > 1e-12 + 1e-6 * np.abs(log_s[1:]), False)
    if (bad := rises & (np.abs(_LOG_AGES) < 40) & (np.append(log_s[1:], 0) > -25)).any():
        return f"it rises with age at t = {age(bad)}. Is it the log of the density, or of F?"
    seen = log_s[~np.isnan(log_s)]
    if seen.size and seen.max() < -0.01:
        return f"it starts at {seen.max():.3g}, not at 0, so some units would have failed before age 0."
    return "" if seen.size and seen.min() < -1e-3 else "it never falls, so no unit would fail."


@stage
def _survey(
    coordinates: Real, *, function: UserFunction, limits: list[Constraint], signs: str
) -> tuple[Real, ...]:
    def at(x: Real) -> tuple[Real, ...]:
        def values(x: Real) -> list[Real]:
            return list(map(Constraint.value, limits, x))

        def logs(x: Real) -> list[Real]:
            return [part if flag == "+" else None for part, flag in zip(x, signs, strict=True)]

        def log_survival(log_t: Real, x: Real) -> Real:
            return call_vectorised(function, [jnp.exp(log_t), *values(x)], [log_t, *logs(x)])

        ages = jnp.asarray(_LOG_AGES)
        log_s, slope = jax.jvp(lambda y: log_survival(y, x), (ages,), (jnp.ones_like(ages),))
        change = jnp.diff(log_survival(ages + _STEP * np.array([[-1], [1]]), x), axis=0)[0]
        return jnp.stack(values(x)), log_s, change, slope, jax.jacfwd(log_survival, 1)(ages, x)

    return jax.vmap(at)(coordinates)
