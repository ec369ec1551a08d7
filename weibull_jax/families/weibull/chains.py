"""Markov chains for the posterior. Each step's size is tuned in warm-up, towards 35% acceptance."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.families.weibull.log_posterior import WeibullPosterior
from weibull_jax.families.weibull.power_sums import LikelihoodGivenShape
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.node import Real
from weibull_jax.numerics.streams import Stream

State = tuple[
    LikelihoodGivenShape, Real, Real
]  # the likelihood at the current shape, the level, and the log density
Move = Callable[
    [LikelihoodGivenShape, Real, Real], tuple[LikelihoodGivenShape, Real, Real]
]  # gives a proposal and its log Jacobian
_ACCEPTANCE = 0.35


def run_chain(
    surface: WeibullPosterior, floor: Real, stream: Stream, warmup: int, length: int
) -> WeibullPoint:
    """Return `length` draws from one chain, which starts at a random point about the bulk."""
    prior, known = surface.prior, surface.likelihood.known_shape

    def height(section: LikelihoodGivenShape, level: Real) -> Real:
        value = surface.log_density(section, level)
        allowed = prior.allows(section.at(level), known) & (section.log_shape >= floor) & (value < jnp.inf)
        return jnp.where(allowed, value, -jnp.inf)

    moves = _moves(surface)

    def sweep(carry: tuple[State, list[Real]], turn: Real) -> tuple[Any, tuple[Real, Real]]:
        state, steps = carry[0], list(carry[1])
        uniform = stream.child(0).child(turn).uniform(2 * len(moves)).astype(floor.dtype)
        rate = jnp.where(
            turn < warmup, 3 * jax.lax.rsqrt(turn + 9.0) * (1 - 0.9 * turn / max(warmup, 1)), 0.0
        )
        for i, move in enumerate(moves):
            # Jumps that avoid tiny sizes mix faster than normal ones (Yang and Rodriguez, PNAS 110, 2013).
            jump = 2 * uniform[2 * i] - 1
            section, level, log_jacobian = move(state[0], state[1], steps[i] * (jump + 0.5 * jnp.sign(jump)))
            proposal = (section, level, height(section, level))
            chance = jnp.where(state[2] > -jnp.inf, jnp.exp(proposal[2] - state[2] + log_jacobian), 1.0)
            accept = uniform[2 * i + 1] < chance
            state = jax.tree.map(lambda new, old, accept=accept: jnp.where(accept, new, old), proposal, state)
            steps[i] = jnp.minimum(steps[i] * jnp.exp(rate * (accept - _ACCEPTANCE)), 20.0)
        return (state, steps), (state[0].log_shape, state[1])

    scatter = 2 * surface.unit * (2 * stream.child(1).uniform(2).astype(floor.dtype) - 1)
    log_shape = surface.first_log_shape()
    section = surface.section(
        log_shape if known else jnp.clip(log_shape + scatter[0], *prior.log_shape_bounds())
    )
    level, step = surface.first_level(section)
    if not surface.is_conjugate:
        level = jnp.clip(
            level + scatter[1] * step / surface.unit, *prior.level_bounds(section.shape, section.centre)
        )
    if moves:
        begin = (section, level, height(section, level)), [1.5 * surface.unit] * len(moves)
        _, (log_shapes, levels) = jax.lax.scan(sweep, begin, jnp.arange(warmup + length))
        log_shapes, levels = log_shapes[warmup:], levels[warmup:]
    else:
        log_shapes, levels = jnp.full(length, section.log_shape), jnp.full(length, level)
    if surface.is_conjugate:
        size = surface.gamma_shape
        levels += jax.random.loggamma(stream.child(2).key(), size, (length,), size.dtype) - jnp.log(size)
    shapes = jnp.full(length, section.shape) if known else jnp.exp(log_shapes)
    return WeibullPoint(shapes, log_shapes, levels, section.centre)


def _moves(surface: WeibullPosterior) -> list[Move]:
    def with_theta_integrated_out(
        section: LikelihoodGivenShape, level: Real, jump: Real
    ) -> tuple[LikelihoodGivenShape, Real, Real]:
        # The density at a row's mode is the shape's marginal, up to a constant. Theta is drawn afterwards.
        moved = surface.section(section.log_shape + jump)
        return moved, surface.conjugate_mode(moved), 0.0

    def along_the_likelihood(
        section: LikelihoodGivenShape, level: Real, jump: Real
    ) -> tuple[LikelihoodGivenShape, Real, Real]:
        moved = surface.section(section.log_shape + jump)
        return moved, level + section.log_exposure - moved.log_exposure, 0.0

    def along_the_prior(
        section: LikelihoodGivenShape, level: Real, jump: Real
    ) -> tuple[LikelihoodGivenShape, Real, Real]:
        moved = surface.section(section.log_shape + jump)
        if surface.prior.is_in_theta:
            return moved, level + (moved.shape - section.shape) * section.centre, 0.0
        return moved, level * jnp.exp(jump), jump

    def level_alone(
        section: LikelihoodGivenShape, level: Real, jump: Real
    ) -> tuple[LikelihoodGivenShape, Real, Real]:
        return section, level + jump, 0.0

    if surface.is_conjugate:
        return [] if surface.likelihood.known_shape else [with_theta_integrated_out]
    return (
        [level_alone]
        if surface.likelihood.known_shape
        else [along_the_likelihood, along_the_prior, level_alone]
    )
