"""Markov chains for any family. Each proposal is a short Hamiltonian path, which bends with the posterior.

Warm-up tunes the paths' step, and learns the covariance in which they move.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from weibull_jax.numerics.derivatives import Coordinates, Field
from weibull_jax.numerics.pytrees import Real, choose
from weibull_jax.numerics.streams import Stream

_ACCEPTANCE = 0.85
_LEAPS = {1: 3, 2: 4, 3: 12, 4: 16}  # in one path, by the number of parameters
_PRIOR_DRAWS = 20.0  # that the covariance at the mode counts for


class _Position(NamedTuple):
    x: Real
    log_density: Real
    gradient: Real


class _Chain(NamedTuple):
    at: _Position
    step: Real
    factor: Real
    seen: Real
    mean: Real
    scatter: Real


def run_chain(
    f: Field, mode: Coordinates, columns: list[Coordinates], stream: Stream, warmup: int, length: int
) -> Real:
    """Return `length` draws, with axes (draw, coordinate), from a random start about the mode."""
    size, first_factor = len(mode), jnp.array(columns).T

    def position(x: Real) -> _Position:
        gradient, log_density = jax.jacfwd(lambda x: (f(tuple(x)),) * 2, has_aux=True)(x)
        return _Position(x, log_density, jnp.where(jnp.isfinite(gradient), gradient, 0.0))

    def sweep(chain: _Chain, turn: Real) -> tuple[_Chain, Real]:
        u = stream.child(0).child(turn).uniform(size + 2).astype(first_factor.dtype)
        step = chain.step * jnp.where(
            u[0] < 0.2, 0.1 + 2 * u[0], 0.3 + u[0]
        )  # short steps get into a narrow neck
        momentum = ndtri(u[2:])

        def leap(_: int, state: tuple[_Position, Real]) -> tuple[_Position, Real]:
            half = state[1] + 0.5 * step * (state[0].gradient[:, None] * chain.factor).sum(0)
            moved = position(state[0].x + step * (chain.factor * half).sum(1))
            return moved, half + 0.5 * step * (moved.gradient[:, None] * chain.factor).sum(0)

        proposal, last = jax.lax.fori_loop(0, _LEAPS[size], leap, (chain.at, momentum))
        gain = proposal.log_density - chain.at.log_density + 0.5 * (momentum**2 - last**2).sum()
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(gain, 0.0)))
        at = choose(u[1] < chance, proposal, chain.at)
        rate = jnp.where(
            turn < warmup, 3 * jax.lax.rsqrt(turn + 9.0) * (1 - 0.9 * turn / max(warmup, 1)), 0.0
        )
        step = jnp.minimum(chain.step * jnp.exp(rate * (chance - _ACCEPTANCE)), 1.0)
        counts = (turn >= warmup // 8) & (turn < warmup // 2)
        seen, gap = chain.seen + counts, counts * (at.x - chain.mean)
        mean = chain.mean + gap / jnp.maximum(seen, 1.0)
        return _Chain(at, step, chain.factor, seen, mean, chain.scatter + jnp.outer(gap, at.x - mean)), at.x

    def half(chain: _Chain, turns: Real) -> tuple[_Chain, Real]:
        return jax.lax.scan(sweep, chain, turns)

    centre = jnp.stack(mode)
    scattered = centre + first_factor @ (2 * stream.child(1).uniform(size).astype(centre.dtype) - 1)
    starts = jax.vmap(position)(jnp.stack([scattered, centre]))
    at = jax.tree.map(
        lambda part: jnp.where(starts.log_density[0] > starts.log_density[1] - 20, part[0], part[1]), starts
    )
    zero = jnp.zeros_like(centre[0])
    chain, _ = half(
        _Chain(at, zero + 0.5, first_factor, zero, centre, 0 * first_factor), jnp.arange(warmup // 2)
    )
    covariance = (chain.scatter + _PRIOR_DRAWS * first_factor @ first_factor.T) / (chain.seen + _PRIOR_DRAWS)
    _, draws = half(
        chain._replace(factor=jnp.linalg.cholesky(covariance)), jnp.arange(warmup // 2, warmup + length)
    )
    return draws[-length:]
