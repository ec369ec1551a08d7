"""Metropolis chains for a Weibull's posterior, in the log shape and the intercept.

Under a conjugate prior the chain moves only the shape, and the intercept is then drawn exactly. Otherwise
each *sweep* makes three *moves*: a change of shape that keeps the expected number of failures, one that keeps
the prior's scale or theta, and a change of the intercept alone. A known shape is never moved. Each move's
step is tuned in warm-up, towards 35% acceptance.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from weibull_jax.families.weibull.log_posterior import WeibullPosterior
from weibull_jax.families.weibull.power_sums import LikelihoodGivenShape
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.pytrees import Real, Whole, choose
from weibull_jax.numerics.streams import Stream

# A move takes the likelihood at a shape, an intercept and a random jump. It returns the first two as
# proposed, and the log Jacobian of the change.
Move = Callable[[LikelihoodGivenShape, Real, Real], tuple[LikelihoodGivenShape, Real, Real]]
_ACCEPTANCE = 0.35


class State(NamedTuple):
    given_shape: LikelihoodGivenShape
    intercept: Real
    log_density: Real


def run_chain(
    posterior: WeibullPosterior, floor: Real, stream: Stream, warmup: int, length: int
) -> WeibullPoint:
    """Return `length` draws from one chain, which starts at a random point about the bulk.

    `floor` is the least log shape allowed.
    """
    prior, known = posterior.prior, posterior.likelihood.known_shape

    def log_density(given_shape: LikelihoodGivenShape, intercept: Real) -> Real:
        value = posterior.log_density(given_shape, intercept)
        allowed = (
            prior.allows(given_shape.at(intercept), known)
            & (given_shape.log_shape >= floor)
            & (value < jnp.inf)
        )
        return jnp.where(allowed, value, -jnp.inf)

    moves = _moves(posterior)

    def sweep(carry: tuple[State, list[Real]], turn: Whole) -> tuple[Any, tuple[Real, Real]]:
        state, steps = carry[0], list(carry[1])
        uniform = stream.child(0).child(turn).uniform(2 * len(moves)).astype(floor.dtype)
        rate = jnp.where(
            turn < warmup, 3 * jax.lax.rsqrt(turn + 9.0) * (1 - 0.9 * turn / max(warmup, 1)), 0.0
        )
        for i, move in enumerate(moves):
            # Jumps that avoid tiny sizes mix faster than normal ones (Yang and Rodriguez, PNAS 110, 2013).
            jump = 2 * uniform[2 * i] - 1
            given_shape, intercept, log_jacobian = move(
                state.given_shape, state.intercept, steps[i] * (jump + 0.5 * jnp.sign(jump))
            )
            proposal = State(given_shape, intercept, log_density(given_shape, intercept))
            chance = jnp.where(
                state.log_density > -jnp.inf,
                jnp.exp(proposal.log_density - state.log_density + log_jacobian),
                1.0,
            )
            accept = uniform[2 * i + 1] < chance
            state = choose(accept, proposal, state)
            steps[i] = jnp.minimum(steps[i] * jnp.exp(rate * (accept - _ACCEPTANCE)), 20.0)
        return (state, steps), (state.given_shape.log_shape, state.intercept)

    scatter = 2 * posterior.unit * (2 * stream.child(1).uniform(2).astype(floor.dtype) - 1)
    log_shape = posterior.first_log_shape()
    given_shape = posterior.given_shape(
        log_shape if known else jnp.clip(log_shape + scatter[0], *prior.log_shape_bounds())
    )
    intercept, step = posterior.first_intercept(given_shape)
    if not posterior.is_conjugate:
        intercept = jnp.clip(
            intercept + scatter[1] * step / posterior.unit,
            *prior.intercept_bounds(given_shape.shape, given_shape.log_age),
        )
    if moves:
        begin = (
            State(given_shape, intercept, log_density(given_shape, intercept)),
            [1.5 * posterior.unit] * len(moves),
        )
        _, (log_shapes, intercepts) = jax.lax.scan(sweep, begin, jnp.arange(warmup + length))
        log_shapes, intercepts = log_shapes[warmup:], intercepts[warmup:]
    else:
        log_shapes, intercepts = jnp.full(length, given_shape.log_shape), jnp.full(length, intercept)
    if posterior.is_conjugate:
        size = posterior.gamma_shape
        intercepts += jax.random.loggamma(stream.child(2).key(), size, (length,), size.dtype) - jnp.log(size)
    shapes = jnp.full(length, given_shape.shape) if known else jnp.exp(log_shapes)
    return WeibullPoint(shapes, log_shapes, intercepts, given_shape.log_age)


def _moves(posterior: WeibullPosterior) -> list[Move]:
    def with_theta_integrated_out(
        given_shape: LikelihoodGivenShape, intercept: Real, jump: Real
    ) -> tuple[LikelihoodGivenShape, Real, Real]:
        # At the most probable intercept, the density is proportional to the shape's marginal.
        moved = posterior.given_shape(given_shape.log_shape + jump)
        return moved, posterior.conjugate_mode(moved), 0.0

    def along_the_likelihood(
        given_shape: LikelihoodGivenShape, intercept: Real, jump: Real
    ) -> tuple[LikelihoodGivenShape, Real, Real]:
        moved = posterior.given_shape(given_shape.log_shape + jump)
        return moved, intercept + given_shape.log_exposure - moved.log_exposure, 0.0

    def along_the_prior(
        given_shape: LikelihoodGivenShape, intercept: Real, jump: Real
    ) -> tuple[LikelihoodGivenShape, Real, Real]:
        moved = posterior.given_shape(given_shape.log_shape + jump)
        if posterior.prior.is_in_theta:
            return moved, intercept + (moved.shape - given_shape.shape) * given_shape.log_age, 0.0
        return moved, intercept * jnp.exp(jump), jump

    def intercept_alone(
        given_shape: LikelihoodGivenShape, intercept: Real, jump: Real
    ) -> tuple[LikelihoodGivenShape, Real, Real]:
        return given_shape, intercept + jump, 0.0

    if posterior.is_conjugate:
        return [] if posterior.likelihood.known_shape else [with_theta_integrated_out]
    return (
        [intercept_alone]
        if posterior.likelihood.known_shape
        else [along_the_likelihood, along_the_prior, intercept_alone]
    )
