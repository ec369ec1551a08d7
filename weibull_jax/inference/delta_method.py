"""Standard errors by the delta method, and the parts that all likelihood-ratio intervals share.

Both work with a target's *link*: the target on a scale that covers the real line, usually its logarithm. The
searches for likelihood-ratio bounds are in `profile.py` and, for the Weibull, in its own folder.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from weibull_jax.inference.answers import Interval, overflow
from weibull_jax.inference.likelihood import Parameterisation
from weibull_jax.model.point import Point
from weibull_jax.model.status import Cause, Codes, cause_if, has_value, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.derivatives import times, total, with_gradient, without_gradient
from weibull_jax.numerics.pytrees import Real


def link_and_se(transform: Parameterisation, steps: Real, target: Target) -> tuple[Real, Real]:
    """Return a target's link at the MLE and its standard error, given the MLE's `covariance_steps`."""
    link, gradient = with_gradient(lambda x: target.link(transform.point(x)), transform.origin)
    variance = total(times(steps, gradient) ** 2)
    constant = variance == 0  # the root of 0 has no derivative
    return link, jnp.where(constant, 0.0, jnp.sqrt(jnp.where(constant, 1.0, variance)))


def ratio_drop(level: Real) -> Real:
    """Return how far the log-likelihood falls at the ends of a likelihood-ratio interval."""
    return 0.5 * ndtri(0.5 + 0.5 * level) ** 2


def ratio_interval(cause: Codes, maximum: Point, target: Target, links: Real) -> Interval:
    """Return the interval between two links. If a search failed, its link is NaN."""
    cause = worst(cause, overflow(target, target.at(maximum)))
    cause = worst(cause, cause_if(has_value(cause) & jnp.isnan(links).any(), Cause.NOT_CONVERGED))
    return Interval.of(cause, target.from_link(links[0]), target.from_link(links[1]))


@jax.custom_jvp
def first_order_only(extreme: Any, moved_by: Real) -> Any:
    """Return `extreme`, the place of a likelihood-ratio bound, and refuse a second derivative through it.

    The bound is a constrained optimum, so the movement of its place adds nothing to its first derivative. It
    would add to a second. `moved_by` is there only so that JAX sees when one is being taken.
    """
    return extreme


@first_order_only.defjvp
def _refuse_second(primals: tuple[Any, Real], tangents: tuple[Any, Real]) -> tuple[Any, Any]:
    refusal = (
        "a likelihood-ratio interval has a first derivative, but no second. Take differences of its "
        'gradient, or use kind="wald".'
    )
    return without_gradient(primals, refusal)[0], jax.tree.map(jnp.zeros_like, primals[0])
