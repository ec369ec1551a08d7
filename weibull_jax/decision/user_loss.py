"""A user's own function as a loss."""

import inspect
from collections.abc import Callable
from typing import Any

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.errors import InputError
from weibull_jax.model.roughness import Roughness, roughness
from weibull_jax.numerics.node import Node, Real, static
from weibull_jax.numerics.user_function import UserFunction


class Loss(BaseLoss):
    """Any JAX function of (estimate, truth).

    A bare function serves wherever a loss does, and its corners and jumps are found from its code. Wrap it
    with `kink=True` to declare a corner at estimate = truth that no comparison makes, as in sqrt(d^2).
    """

    function: UserFunction
    kink: bool = static(default=False)

    def __init__(self, function: Callable[[Real, Real], Real], kink: bool = False) -> None:
        if isinstance(function, type):
            raise InputError(f"{function.__name__} needs its brackets: write {function.__name__}(...).")
        is_other_term = isinstance(function, Node) and not isinstance(function, BaseLoss | UserFunction)
        if not callable(function) or is_other_term:
            raise InputError(f"{function!r} is not a loss.")
        self._set(function=UserFunction.of(function, 2), kink=kink)
        try:
            inspect.signature(function).bind(0, 0)
        except TypeError:
            raise InputError(f"the loss {self!r} must take two arguments, (estimate, truth).") from None

    def __repr__(self) -> str:
        return repr(self.function)

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return self.function(estimate, truth)

    @property
    def roughness(self) -> Roughness:
        found = roughness(self.function)
        return found._replace(corner=True, kink_at_truth=True) if self.kink else found


def as_loss(loss: Any) -> BaseLoss:
    return loss if isinstance(loss, BaseLoss) else Loss(loss)
