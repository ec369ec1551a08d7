"""A loss that judges an interval: its width, its coverage, or a user's function of its ends."""

import inspect
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.decision.user_loss import Loss, as_loss
from weibull_jax.errors import InputError
from weibull_jax.inference.gibbs import Gibbs
from weibull_jax.inference.method import Method
from weibull_jax.inference.status import worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import one_of, real
from weibull_jax.numerics.node import Node, Real, function_name, static
from weibull_jax.simulation.bias import held_fixed
from weibull_jax.tuning.smoothness import check_smoothness

_ENDS = ("lower", "upper")
_NAMES = (*_ENDS, "estimate", "truth")
_SMOOTHED_COVERAGE = (
    "A smoothed coverage is lambda lower, upper, truth: jax.nn.sigmoid((truth - lower) / h) - "
    "jax.nn.sigmoid((truth - upper) / h), with h about a fiftieth of the width."
)


def width(lower: Real, upper: Real) -> Real:
    return upper - lower


def coverage(lower: Real, upper: Real, truth: Real) -> Real:
    slack = 4 * jnp.finfo(float).eps * jnp.abs(truth)  # a known shape covers itself
    return (lower - slack <= truth) & (truth <= upper + slack)


_MEASURES: dict[str, Callable[..., Real]] = {"width": width, "coverage": coverage}


class IntervalLoss(Node):
    """A function of the `names` that it asks for, where the ends are those of the interval at `level`."""

    function: Callable[..., Real] = static()
    names: tuple[str, ...] = static()
    level: Real

    def __call__(self, **known: Real) -> Real:
        return self.function(**{name: known[name] for name in self.names})

    def judge(self, posterior: Any, target: Target, own_loss: BaseLoss, truth: Real) -> tuple[Real, Real]:
        """Return the loss on one sample, and the cause of any failure or warning."""
        interval = posterior._interval(target, self.level, posterior.method.interval)
        cause, known = interval.cause, {"lower": interval.lower, "upper": interval.upper, "truth": truth}
        if "estimate" in self.names:
            estimate = posterior._estimate(target, own_loss)
            cause, known["estimate"] = worst(cause, estimate.cause), estimate.value
        return self(**known), cause

    def check_order(self, order: int) -> None:
        """Refuse a derivative that would be biased."""
        if order > 1:  # the searches for the ends keep only what a first derivative needs
            raise InputError(
                "the risk of an interval has a gradient, but no second derivatives. Take finite "
                "differences of the gradient, with one key."
            )

        def sliding(x: Real, truth: Real) -> Real:
            return self(lower=0.4 * x, upper=1.3 * x, estimate=x, truth=truth)

        def widening(x: Real, truth: Real) -> Real:
            return self(lower=0.6 * truth, upper=0.6 * truth + x, estimate=0.6 * truth + 0.3 * x, truth=truth)

        for section in (sliding, widening):
            section.__name__ = function_name(self.function)
            try:
                check_smoothness(Loss(section), order)
            except InputError as error:
                raise InputError(f"{error} {_SMOOTHED_COVERAGE}") from None


def as_judging_loss(loss: Any, level: Real, method: Method) -> BaseLoss | IntervalLoss:
    """Return an `IntervalLoss` for a measure's name or a function that names an end, else a plain loss."""
    if isinstance(loss, str):
        loss = _MEASURES[one_of(loss, "a loss given by name", tuple(_MEASURES))]
    arguments = _arguments(loss)
    if not any(end in arguments for end in _ENDS):
        if level is not None:
            raise InputError('level= needs a loss of an interval: "width", or a function of lower and upper.')
        return as_loss(loss)
    if any(name not in _NAMES and given.default is given.empty for name, given in arguments.items()):
        raise InputError(
            f"the loss {function_name(loss)} takes ({', '.join(arguments)}). The arguments of an interval's "
            "loss are passed by name, so call them lower, upper, estimate or truth."
        )
    if method.is_expansion:
        raise InputError(f"{method!r} gives moments, not intervals. Use Quadrature() or MLE().")
    level = 0.95 if level is None else real(level, "level", "probability")
    if isinstance(method, Gibbs):
        level = held_fixed(level, "Gibbs()'s intervals jump as the level moves. Use Quadrature().")
    return IntervalLoss(loss, tuple(name for name in arguments if name in _NAMES), level)


def _arguments(function: Any) -> dict[str, inspect.Parameter]:
    """Return the arguments, less any `lower` or `upper` with a default: those are the loss's constants."""
    try:
        arguments = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}
    return {
        name: given for name, given in arguments.items() if name not in _ENDS or given.default is given.empty
    }
