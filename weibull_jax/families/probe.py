"""Try out a user's log survival, at three sets of parameters and over all ages, before it meets any data.

A function that is NaN, positive or rising is refused. For any other, the result is its `Character`: where it
keeps its digits, whether it may have corners, and which parameter to integrate innermost. Digits count as
lost where a finite difference in the age disagrees with the derivative from autodiff.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.model.schema import Schema, keyed
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.stages import on_host, stage
from weibull_jax.tracing.switches import may_branch

# The odd offset keeps the ages off round numbers, where a function may have a special case.
_USUAL = 0.0137 + np.concatenate(
    [np.linspace(-680, -42, 60), np.linspace(-40, 40, 2001), np.linspace(42, 680, 60)]
)
_LOG_AGES = np.sort(np.append(_USUAL, -1e-4))  # just below 1, where a family of proportions ends
# Three sets of parameters, each mapped from its bounds onto the real line.
_COORDINATES = np.array([[0.11, 0.23, 0.07, 0.17], [0.9, 0.5, 0.7, 0.3], [-0.4, 0.6, -0.3, 0.8]])
_COVARIATES = 1.0, 0.5, 30.0, 300.0, 0.0  # no data are at hand, and a function need serve only one of these
_STEP = 1e-6  # in the log age, for the finite difference
_NOISE = 1e-7  # the error in that difference, as a share of the cumulative hazard, that counts as noise
_NEGATE = "Negate a cumulative hazard, and take the log of S itself."
_SUPPORT = 'If lifetimes start or end at some age, say so, as in wj.Family(f, support=("threshold", None)).'


class Character(NamedTuple):
    """What trying out a function showed.

    Attributes:
        inner: The place of the parameter that moves the log cumulative hazard most evenly over the ages.
        trusted_hazards: The cumulative hazards between which the function keeps its digits, or None for all.
        is_rough: Whether the function may branch, and so have corners.
    """

    inner: int
    trusted_hazards: tuple[float, float] | None
    is_rough: bool
    fault: str = ""  # empty if all is well
    least_log_survival: float = -np.inf  # at any age within the support


def character(family: Any) -> Character:
    found = _character(family)
    if found.fault:
        raise InputError(f"the family {family!r} must return log S(t), but {found.fault}")
    return found


def lies_within_one(family: Any) -> bool:
    """Say whether a function is a log survival only up to t = 1, where it falls away."""
    if not _character(family).fault:
        return False
    found = _character(family._with(support=(None, 1.0)))
    return not found.fault and found.least_log_survival < -2


def _character(family: Any) -> Character:
    with on_host():
        function = family.function
        if function.code.program is None or function.code.program.invars[0].aval.dtype != np.float64:
            function = function.frozen()
        if function.captured:  # a number that the caller is tracing has no value yet, so it is taken on trust
            return Character(len(family.names) - 1, None, may_branch(function))
        return _probe(
            family._with(
                function=function, given_start=(), start_function=None, by_mode=(), modes=(), schema=Schema()
            )
        )


@lru_cache(maxsize=256)
def _probe(family: Any) -> Character:
    first = _probe_at(family, _COVARIATES[0])
    others = (_probe_at(family, value) for value in _COVARIATES[1:] if first.fault and family.covariates)
    return next((found for found in others if not found.fault), first)


def _probe_at(family: Any, covariate: float) -> Character:
    size = len(family.names)
    coordinates = np.hstack([_COORDINATES + 0.03 * turn for turn in range(-(-size // 4))])[:, :size]
    values, log_s, change, slope, effects = jax.tree.map(
        np.asarray, _curves(coordinates, np.float64(covariate), family=family)
    )
    with np.errstate(all="ignore"):
        for row, at in zip(log_s, values, strict=True):
            where = ", ".join(f"{name} = {value:.3g}" for name, value in zip(family.names, at, strict=True))
            where += "".join(f", {name} = {covariate:g}" for name in family.covariates)
            if fault := _fault(row):
                return Character(0, None, False, f"with {where} {fault}")
        hazard = -log_s
        is_noisy = (np.abs(change - 2 * _STEP * slope) > _NOISE * hazard) & (hazard > 1e-250) & (hazard < 500)
        low, high = (
            hazard[is_noisy & (hazard < 1)].max(initial=1e-300),
            hazard[is_noisy & (hazard >= 1)].min(initial=1e300),
        )
        in_bulk = (hazard[0] > 0.01) & (hazard[0] < 4)
        usual = effects[0][in_bulk] / hazard[0][in_bulk, None]
        evenness = (
            np.nan_to_num(np.abs(usual.mean(0)) / np.sqrt((usual**2).mean(0)))
            if len(usual)
            else np.zeros(size)
        )
    inner = int(np.argmax(evenness + 1e-9 * np.arange(size)))
    trusted = (float(low), float(high)) if is_noisy.any() else None
    least = np.where(np.isfinite(log_s), log_s, 0.0).min(1).max()
    return Character(inner, trusted, may_branch(family.function), "", float(least))


def _fault(log_s: np.ndarray) -> str:
    """Say what is wrong with one curve, if anything. Far out, floating point may fail it."""

    def age(mask: np.ndarray) -> str:
        return f"{np.exp(_LOG_AGES[mask][np.argmin(np.abs(_LOG_AGES[mask]))]):.3g}"

    is_alive = ~np.logical_or.accumulate(log_s < -30)
    if (bad := np.isnan(log_s) & is_alive & (np.abs(_LOG_AGES) < 7)).any():
        return f"it is NaN at t = {age(bad)}. {_SUPPORT}"
    if (bad := (log_s > 1e-12) & is_alive & (np.abs(_LOG_AGES) < 40)).any():
        return f"it is positive at t = {age(bad)}. {_NEGATE} {_SUPPORT}"
    rises = np.append(np.diff(log_s) > 1e-12 + 1e-6 * np.abs(log_s[1:]), False)
    if (bad := rises & (np.abs(_LOG_AGES) < 40) & (np.append(log_s[1:], 0) > -25)).any():
        return f"it rises with age at t = {age(bad)}. Is it the log of the density, or of F?"
    seen = log_s[~np.isnan(log_s)]
    if seen.size and seen.max() < -0.01:
        return f"it starts at {seen.max():.3g}, not at 0, so some units would have failed before age 0."
    return "" if seen.size and seen.min() < -1e-3 else "it never falls, so no unit would fail."


@stage
def _curves(coordinates: Real, covariate: Real, *, family: Any) -> tuple[Real, ...]:
    """Return five arrays, each with a row for every set of parameters.

    They are the parameters' values, log S at each age, its finite difference and its derivative in the log
    age, and its derivatives in the parameters' coordinates.
    """

    def at(x: Real) -> tuple[Real, ...]:
        def values(x: Real) -> list[Real]:
            return [
                family.space().constraint(name).value(own) for name, own in zip(family.names, x, strict=True)
            ]

        def log_survival(log_t: Real, x: Real, covariate: Real = covariate) -> Real:
            logs = {
                f"log {name}": own
                for name, own in zip(family.names, x, strict=True)
                if family.is_positive(name)
            }
            at = keyed(dict.fromkeys(family.covariates, covariate))
            return family.log_survival(log_t, dict(zip(family.names, values(x), strict=True)) | logs | at)

        ages = jnp.asarray(_LOG_AGES)
        log_s, slope = jax.jvp(lambda y: log_survival(y, x), (ages,), (jnp.ones_like(ages),))
        change = jnp.diff(log_survival(ages + _STEP * np.array([[-1], [1]]), x), axis=0)[0]
        # A slope's effect differs between units, so that an intercept's is the more even.
        varied = covariate * (1 + 0.3 * (np.arange(len(ages)) % 2))
        return jnp.stack(values(x)), log_s, change, slope, jax.jacfwd(log_survival, 1)(ages, x, varied)

    return jax.vmap(at)(coordinates)
