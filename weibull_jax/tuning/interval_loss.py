"""A loss that judges an interval: its width, its coverage, or a user's function of its ends."""

import inspect
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.decision.user_loss import as_loss
from weibull_jax.errors import InputError
from weibull_jax.inference.method import Method
from weibull_jax.inference.questions import AskEstimate, AskInterval, Question
from weibull_jax.model.roughness import Roughness, roughness
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import one_of, real
from weibull_jax.numerics.pytrees import Mask, Module, Real, function_name, static
from weibull_jax.simulation.estimator import Estimator
from weibull_jax.tracing.user_function import UserFunction

_ENDS = ("lower", "upper")
_NAMES = (*_ENDS, "estimate", "truth")
SMOOTHED_COVERAGE = (
    "A smoothed coverage is lambda lower, upper, truth: jax.nn.sigmoid((truth - lower) / h) - "
    "jax.nn.sigmoid((truth - upper) / h), with h about a fiftieth of the width."
)


def width(lower: Real, upper: Real) -> Real:
    return upper - lower


def coverage(lower: Real, upper: Real, truth: Real) -> Mask:
    slack = 4 * jnp.finfo(float).eps * jnp.abs(truth)  # a known shape covers itself
    return (lower - slack <= truth) & (truth <= upper + slack)


_MEASURES: dict[str, Callable[..., Real]] = {"width": width, "coverage": coverage}


class IntervalLoss(Module):
    """A function of the `names` that it asks for, where the ends are those of the interval at `level`."""

    function: UserFunction
    names: tuple[str, ...] = static()
    level: Real

    def questions(self, target: Target, estimator: Estimator) -> list[Question]:
        interval = AskInterval(target, self.level, str(estimator.method.interval_kind))
        return [interval, AskEstimate(target, estimator.loss)] if "estimate" in self.names else [interval]

    def judge(self, answers: list[Any], truth: Real) -> Real:
        """Return the loss on one sample."""
        known = {"lower": answers[0].lower, "upper": answers[0].upper, "truth": truth}
        known["estimate"] = getattr(answers[-1], "value", None)
        return self.function(*(known[name] for name in self.names))

    @property
    def roughness(self) -> Roughness:
        return roughness(self.function)

    def __repr__(self) -> str:
        return repr(self.function)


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
    if method.interval_kind is None:
        raise InputError(f"{method!r} gives no intervals. Use Quadrature() or MLE().")
    level = 0.95 if level is None else real(level, "level", "probability")
    names = tuple(name for name in arguments if name in _NAMES)
    return IntervalLoss(UserFunction.of(loss, names), names, level)


def _arguments(function: Any) -> dict[str, inspect.Parameter]:
    """Return the arguments, less any `lower` or `upper` with a default: those are the loss's constants."""
    try:
        arguments = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}
    return {
        name: given for name, given in arguments.items() if name not in _ENDS or given.default is given.empty
    }
