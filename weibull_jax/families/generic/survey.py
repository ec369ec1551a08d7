"""Where any family's posterior lies: its modes, and whether it dies away in every direction."""

from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.families.generic.maximum import RowMaximum, scatter
from weibull_jax.families.generic.point import FreeCoordinates
from weibull_jax.families.generic.ridge import follow
from weibull_jax.model.priors import FunctionPrior, Prior
from weibull_jax.model.status import Cause, cause_if, worst
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.derivatives import Coordinates, Field, as_rows, covariance_columns, dot, log_width
from weibull_jax.numerics.maximise import climb
from weibull_jax.numerics.pytrees import Module, Real
from weibull_jax.runtime.stages import stage

_NEGLIGIBLE = 30.0  # a fall of the log density. A plateau below it is cut off, as the Weibull's is
_RUNAWAY = 30.0  # in a log parameter: a wall so far out is the end of floating point, not of the posterior


class Survey(Module):
    """`transform` is about the highest mode, within the prior's bounds, and `columns` factor its covariance.

    The rest describe where each search ended, and that mode's share of the mass by Laplace's method.
    """

    cause: Real
    transform: FreeCoordinates
    columns: list[Coordinates]
    modes: Coordinates
    curvatures: tuple[Real, ...]
    shares: Real

    def missed_share(self, x: Coordinates) -> Real:
        """Return the greatest share among the modes that have none of these points near them."""

        def of_mode(mode: Coordinates, curvature: tuple[Real, ...], share: Real) -> Real:
            gap = tuple(a - b for a, b in zip(x, mode, strict=True))
            distance = -dot(gap, tuple(dot(tuple(row), gap) for row in as_rows(curvature)))
            return jnp.where((distance < 9).any(), 0.0, share)

        return jax.vmap(of_mode)(self.modes, self.curvatures, self.shares).max()


def log_posterior(likelihood: RowMaximum, prior: Prior, transform: FreeCoordinates) -> Field:
    def f(x: Coordinates) -> Real:
        value = likelihood(transform.point(x)) + transform.log_prior(prior, x)
        return jnp.where(value < jnp.inf, value, -jnp.inf)

    return f


@stage
def surveyed(likelihood: RowMaximum, *, prior: Prior) -> Survey:
    own = likelihood.transform
    transform = own._with(
        constraints=tuple(
            ends.within(prior.support(n)) for ends, n in zip(own.constraints, own.names, strict=True)
        )
    )
    likelihood, fixed, prior = jax.lax.stop_gradient((likelihood, transform, prior))
    f, bad_data = log_posterior(likelihood, prior, fixed), likelihood.cause == Cause.BAD_DATA
    ends = jax.vmap(lambda x: climb(f, x, 60, hopeless=bad_data))(_starts(likelihood, prior, fixed))
    best: Any = jax.tree.map(lambda part: part[jnp.argmax(ends.jet.value + 1e-6 * ends.found)], ends)
    log_masses = jnp.where(
        ends.found, ends.jet.value + log_width(covariance_columns(ends.jet.curvature)), -jnp.inf
    )
    # Where the search stopped at a wall, the curvature says little of the spread.
    columns = covariance_columns(best.jet.curvature, forced=True)
    columns = [
        tuple(
            part * jnp.where(best.found, 1.0, jnp.minimum(1.0, jax.lax.rsqrt(dot(each, each))))
            for part in each
        )
        for each in columns
    ]
    cause = cause_if(~(best.jet.value > -jnp.inf), Cause.NOT_CONVERGED)
    if not prior.is_proper:
        strict = not prior.is_rough
        is_improper = _stays_high(f, best.x, columns, fixed, strict) | (~best.found & strict & (cause == 0))
        few = jnp.where(likelihood.failures < len(best.x), Cause.TOO_FEW_FAILURES.value, Cause.IMPROPER.value)
        cause = worst(cause, jnp.where(is_improper, few, 0))
    cause = worst(cause, cause_if(bad_data, Cause.BAD_DATA))
    shares = jnp.nan_to_num(jnp.exp(log_masses - log_masses.max()))
    return Survey(cause, transform.moved_to(best.x), columns, ends.x, ends.jet.curvature, shares)


def _starts(likelihood: RowMaximum, prior: Prior, transform: FreeCoordinates) -> Coordinates:
    """Start from the data, from a proper prior's bulk and, where modes may hide, from all about them."""
    zeros = tuple(jnp.zeros_like(x) for x in transform.unbounded)
    starts = [transform.locate(tuple(map(likelihood.maximum.value, transform.names)), zeros)]
    if prior.is_proper or isinstance(prior, FunctionPrior):
        starts.append(transform.locate(tuple(map(prior.typical, transform.names)), zeros))
    stacked = tuple(map(jnp.stack, zip(*starts, strict=True)))
    if len(zeros) <= 2 and likelihood.rows.is_plain and not isinstance(prior, FunctionPrior):
        return stacked
    return tuple(jnp.append(x, x[0] + more) for x, more in zip(stacked, scatter(len(zeros), 8), strict=True))


def _stays_high(
    f: Field, mode: Coordinates, columns: list[Coordinates], transform: FreeCoordinates, strict: bool
) -> Real:
    """Say whether the marginal of some coordinate fails to die away on some side."""
    size = len(mode)
    factor = jnp.array(columns)
    covariance = factor.T @ factor
    is_log = jnp.array([not ends.is_free for ends in transform.constraints])

    def along(first: Real, side: Real) -> Real:
        def turned(x: Coordinates, by: Real) -> Coordinates:
            return tuple(
                sum(jnp.where((i + by) % size == j, x[j], 0.0) for j in range(size)) for i in range(size)
            )

        direction = tuple(side * covariance[first] * jax.lax.rsqrt(covariance[first, first]))
        path = follow(
            lambda y: f(turned(y, size - first)),
            turned(mode, first),
            turned(direction, first),
            _NEGLIGIBLE,
            3,
            48,
            strict,
        )
        moves = jnp.abs(jnp.stack(turned(path.end, size - first)) - jnp.stack(mode))
        has_run_off = jnp.where(is_log, moves > _RUNAWAY, moves > 1e12 * jnp.sqrt(jnp.diag(covariance))).any()
        return (path.fall < _NEGLIGIBLE) & (has_run_off | ~path.is_walled)

    return jax.vmap(along)(jnp.repeat(jnp.arange(size), 2), jnp.tile(floats([-1.0, 1.0]), size)).any()
