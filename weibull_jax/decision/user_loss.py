"""A user's own function as a loss.

A *balanced* loss also measures the estimate's distance from the target's MLE, which it asks for as `mle`.
Once `given` a sample's MLE, it is an ordinary loss for that sample.
"""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.errors import InputError
from weibull_jax.model.roughness import Roughness, roughness
from weibull_jax.numerics.pytrees import Module, Real, function_name, static
from weibull_jax.tracing.user_function import UserFunction


class Loss(BaseLoss):
    """Any JAX function of (estimate, truth), as a loss.

    A bare function serves wherever a loss does, and its corners and jumps are found from its code.

    Args:
        function: It returns one number. A balanced loss also asks for `mle`, the target's MLE.
        kink: Declares a corner at estimate = truth that no comparison makes, as in sqrt(d^2).

    Example:
        >>> posterior = wj.posterior(wj.Lifetimes([12.0, 25.0, 31.0, 44.0, 58.0]), wj.Reference())
        >>> loss = wj.Loss(lambda estimate, truth: jnp.log(estimate / truth) ** 2)
        >>> print(f"{posterior.estimate(wj.Shape(), loss).value:.3f}")
        1.793
    """

    function: UserFunction
    kink: bool = static(default=False)

    def __init__(self, function: Callable[[Real, Real], Real], kink: bool = False) -> None:
        if isinstance(function, type):
            raise InputError(f"{function.__name__} needs its brackets: write {function.__name__}(...).")
        is_other_term = isinstance(function, Module) and not isinstance(function, BaseLoss | UserFunction)
        if not callable(function) or is_other_term:
            raise InputError(f"{function!r} is not a loss.")
        try:
            signature = inspect.signature(function)
            asks_mle = "mle" in list(signature.parameters)[2:]
            signature.bind(0, 0, **({"mle": 0} if asks_mle else {}))
        except TypeError:
            raise InputError(
                f"the loss {function_name(function)} must take two arguments, (estimate, truth), and may ask "
                "for a third by the name mle."
            ) from None
        arguments = (*list(signature.parameters)[:2], "mle") if asks_mle else 2
        self._set(function=UserFunction.of(function, arguments), kink=kink)

    @property
    def asks_mle(self) -> bool:
        return self.function.code.arity == 3

    def given(self, mle: Real) -> "Loss":
        """Return a balanced loss as one of (estimate, truth), given a sample's MLE of the target."""
        return self._with(function=self.function.with_last(mle))

    def judge(self, estimate: Real, truth: Real, mle: Real) -> Real:
        return self.function(estimate, truth, mle) if self.asks_mle else self(estimate, truth)

    def __repr__(self) -> str:
        return repr(self.function)

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return self.function(estimate, truth)

    @property
    def roughness(self) -> Roughness:
        with jax.enable_x64(True):
            found = roughness(
                self.function.frozen().with_last(np.float64(1)) if self.asks_mle else self.function
            )
        return found._replace(corner=True, kink_at_truth=True) if self.kink else found


def as_loss(loss: Any) -> BaseLoss:
    return loss if isinstance(loss, BaseLoss) else Loss(loss)
