"""A user's own function as a loss."""

import inspect
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.decision.minimiser import LossFunction
from weibull_jax.errors import InputError
from weibull_jax.numerics.derivatives import derivative
from weibull_jax.numerics.node import Node, Real, function_name, static


class Loss(BaseLoss):
    """Any JAX function of (estimate, truth).

    A bare function serves wherever a loss does. Wrap it to declare a corner at estimate = truth
    with `kink=True`. An undeclared corner is looked for, at a few true values.
    """

    function: LossFunction = static()
    kink: bool = static(default=False)

    def __post_init__(self) -> None:
        function = self.function
        if isinstance(function, type):
            raise InputError(f"{function.__name__} needs its brackets: write {function.__name__}(...).")
        if not callable(function) or (isinstance(function, Node) and not isinstance(function, BaseLoss)):
            raise InputError(f"{function!r} is not a loss.")
        try:
            inspect.signature(function).bind(0, 0)
        except TypeError:
            raise InputError(f"the loss {self!r} must take two arguments, (estimate, truth).") from None

    def __repr__(self) -> str:
        return function_name(self.function)

    def __call__(self, estimate: Real, truth: Real) -> Real:
        return jnp.vectorize(self.function)(estimate, truth)

    @property
    def has_kink(self) -> bool:
        return self.kink or _finds_kink(self.function)


@lru_cache(maxsize=256)
def _finds_kink(function: LossFunction) -> bool:
    """Say whether the slope or the curvature jumps at estimate = truth."""

    def jumps(truth: Real) -> Real:
        slope = derivative(lambda estimate: function(estimate, truth))
        points = truth * (1 + np.array([-1e-8, 1e-8, -1e-5, 1e-5]))
        slopes, curvatures = jax.vmap(lambda x: (slope(x), derivative(slope)(x)))(points)
        # Across a gap 1,000 times narrower, a smooth function changes 1,000 times less.
        corner = jnp.abs(slopes[1] - slopes[0]) > 0.01 * jnp.abs(slopes[3] - slopes[2])
        bend = jnp.abs(curvatures[1] - curvatures[0]) > 0.01 * jnp.abs(curvatures[2:]).max()
        return corner | bend

    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        found = jax.jit(jax.vmap(jumps))(np.array([0.37, 0.9, 23.0]))
    # A loss that closes over a traced number cannot be probed: its corner must be declared.
    return not isinstance(found, jax.core.Tracer) and bool(np.asarray(found).any())


def as_loss(loss: Any) -> BaseLoss:
    return loss if isinstance(loss, BaseLoss) else Loss(loss)
