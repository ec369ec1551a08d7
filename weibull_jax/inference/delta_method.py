"""Standard errors from the observed information."""

from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.inference.likelihood import Likelihood, Parameterisation
from weibull_jax.model.targets import Target
from weibull_jax.numerics.derivatives import Coordinates, along, covariance_columns, hessian, without_gradient
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.stages import stage


@stage
def covariance_steps(likelihood: Likelihood) -> list[Coordinates]:
    """Return steps whose outer products sum to the MLE's covariance, in the coordinates "quick"."""
    transform = likelihood.parameterisation("quick")
    return covariance_columns(hessian(lambda x: likelihood(transform.point(x)), transform.origin))


def link_se(transform: Parameterisation, steps: list[Coordinates], target: Target) -> Real:
    variance = sum(
        along(lambda x: target.link(transform.point(x)), step)(transform.origin) ** 2 for step in steps
    )
    constant = variance == 0  # the root of 0 has no derivative
    return jnp.where(constant, 0.0, jnp.sqrt(jnp.where(constant, 1.0, variance)))


@jax.custom_jvp
def first_order_only(extreme: Any, moved_by: Real) -> Any:
    """Return where a likelihood-ratio bound lies. Its own change adds nothing to a first derivative."""
    return extreme


@first_order_only.defjvp
def _refuse_second(primals: tuple[Any, Real], tangents: tuple[Any, Real]) -> tuple[Any, Any]:
    refusal = (
        "a likelihood-ratio interval has a first derivative, but no second. Take differences of its "
        'gradient, or use kind="wald".'
    )
    return without_gradient(primals, refusal)[0], jax.tree.map(jnp.zeros_like, primals[0])
