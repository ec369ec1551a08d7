"""Markov chains for any family.

They are first run as independence samplers: each proposal is a fresh draw from a t fitted to the posterior.
Those need no derivatives, and are all weighed at once. Where the weights show that the posterior is too
unlike that t, the chains are run again by Hamiltonian Monte Carlo, whose short paths bend with the posterior.
Warm-up then tunes the paths' step, and learns the covariance in which they move.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from weibull_jax.inference.likelihood import Chains, Likelihood
from weibull_jax.inference.proposal import HEAVIEST_TAIL, Proposal, fitted, pareto_k, shares
from weibull_jax.inference.survey import Survey
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Cause, has_value
from weibull_jax.numerics.derivatives import Field, with_gradient
from weibull_jax.numerics.pytrees import Mask, Real, Whole, choose
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import if_needed
from weibull_jax.runtime.stages import narrow_stage, stage

_LEAST_EFFICIENCY = 0.1  # the effective share of independent proposals, below which a chain sticks too often
_ACCEPTANCE = 0.85  # the share of Hamiltonian paths accepted, to which warm-up tunes the step
_PRIOR_DRAWS = 20.0  # in the learnt covariance, the one at the mode counts for this many draws


class _Position(NamedTuple):
    x: Real
    log_density: Real
    gradient: Real


class _Chain(NamedTuple):
    """A Hamiltonian chain. It moves in the covariance whose square root is `factor`.

    `seen`, `mean` and `scatter` are the count, mean and sums of squares of the draws from which it learns
    that.
    """

    at: _Position
    step: Real
    factor: Real
    seen: Real
    mean: Real
    scatter: Real


def run_chains(likelihood: Any, prior: Prior, stream: Stream, count: int, warmup: int, length: int) -> Chains:
    """Run `count` chains, each of `length` draws after its warm-up."""
    survey, plain = likelihood.survey._with(ridges=None), likelihood._with(survey=None)
    own: Any = plain, survey, fitted(plain, survey, prior), stream
    shape: Any = {"count": count, "warmup": warmup, "length": length}
    x, is_uneven = _independent(*own, prior=prior, **shape)

    def by_paths(own: Any, prior: Prior) -> Real:
        return _hamiltonian(*own, prior=prior, **shape)

    # Few samples need paths, and each costs much, so they go in small batches.
    x = if_needed(by_paths, own, is_uneven, x, 32 * count * length, prior)
    return _as_chains(survey, x, is_proper=prior.is_proper)


@narrow_stage
def _independent(
    likelihood: Likelihood,
    survey: Survey,
    proposal: Proposal,
    stream: Stream,
    *,
    prior: Prior,
    count: int,
    warmup: int,
    length: int,
) -> tuple[Real, Mask]:
    """Return draws with axes (coordinate, chain, draw), and whether the weights are too uneven to trust."""
    size, steps = len(proposal.centre), warmup + length
    u = stream.child(count).uniform((size + 1) * steps * count).reshape(size + 1, steps * count)
    x, log_density = proposal.at(u[1:])
    log_weights = survey.log_density(likelihood, prior, x) - log_density

    def step(held: Any, new: Any) -> tuple[Any, Whole]:
        """Take one Metropolis step in each chain.

        `held` is the present draw's index and log weight. `new` is the proposal's, and then its log weight
        less the log of a uniform number.
        """
        held = choose(new[2] > held[1], new[:2], held)
        return held, held[0]

    places = jnp.arange(steps * count, dtype=jnp.int32)
    columns = tuple(part.reshape(steps, count) for part in (places, log_weights, log_weights - jnp.log(u[0])))
    _, chosen = jax.lax.scan(step, (columns[0][0], columns[1][0]), columns, unroll=4)
    is_even = (pareto_k(log_weights) < HEAVIEST_TAIL) & (
        (shares(log_weights) ** 2).mean() * places.size**2 < 1 / _LEAST_EFFICIENCY
    )
    return x[:, chosen[warmup:].T], ~is_even & (has_value(survey.cause) | (survey.cause == Cause.AT_A_WALL))


@narrow_stage
def _hamiltonian(
    likelihood: Likelihood,
    survey: Survey,
    proposal: Proposal,
    stream: Stream,
    *,
    prior: Prior,
    count: int,
    warmup: int,
    length: int,
) -> Real:
    f = partial(survey.log_density, likelihood, prior)
    chain = partial(_path_chain, f, survey.transform.origin, survey.steps.T, warmup=warmup, length=length)
    return jnp.moveaxis(jax.vmap(lambda i: chain(stream.child(i)))(jnp.arange(count)), -1, 0)


@stage
def _as_chains(survey: Survey, x: Real, *, is_proper: bool) -> Chains:
    # A chain needs no mode, so a wall stops it only if the posterior might be improper.
    cause = jnp.where((survey.cause == Cause.AT_A_WALL) & is_proper, 0, survey.cause)
    return Chains(cause, survey.transform.point(x), x, survey.missed_share(x) > 1e-3)


def _path_chain(f: Field, centre: Real, first_factor: Real, stream: Stream, warmup: int, length: int) -> Real:
    """Return `length` draws, with axes (draw, coordinate), from a random start about the mode."""
    size = len(centre)
    leaps = size + 2 if size < 3 else min(4 * size, 24)

    def position(x: Real) -> _Position:
        log_density, gradient = with_gradient(f, x)
        return _Position(x, log_density, jnp.where(jnp.isfinite(gradient), gradient, 0.0))

    def sweep(chain: _Chain, turn: Whole) -> tuple[_Chain, Real]:
        u = stream.child(0).child(turn).uniform(size + 2).astype(first_factor.dtype)
        # The step is random, and one in five is short, so that paths can get into a narrow neck.
        step = chain.step * jnp.where(u[0] < 0.2, 0.1 + 2 * u[0], 0.3 + u[0])
        momentum = ndtri(u[2:])

        def leap(_: int, state: tuple[_Position, Real]) -> tuple[_Position, Real]:
            half = state[1] + 0.5 * step * (state[0].gradient[:, None] * chain.factor).sum(0)
            moved = position(state[0].x + step * (chain.factor * half).sum(1))
            return moved, half + 0.5 * step * (moved.gradient[:, None] * chain.factor).sum(0)

        proposal, last = jax.lax.fori_loop(0, leaps, leap, (chain.at, momentum))
        gain = proposal.log_density - chain.at.log_density + 0.5 * (momentum**2 - last**2).sum()
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(gain, 0.0)))
        at = choose(u[1] < chance, proposal, chain.at)
        # Warm-up tunes the step ever more gently. Halfway through, the learnt covariance takes over.
        rate = jnp.where(
            turn < warmup, 3 * jax.lax.rsqrt(turn + 9.0) * (1 - 0.9 * turn / max(warmup, 1)), 0.0
        )
        step = jnp.minimum(chain.step * jnp.exp(rate * (chance - _ACCEPTANCE)), 1.0)
        counts = (turn >= warmup // 8) & (turn < warmup // 2)
        seen, gap = chain.seen + counts, counts * (at.x - chain.mean)
        mean = chain.mean + gap / jnp.maximum(seen, 1.0)
        scatter = chain.scatter + jnp.outer(gap, at.x - mean)
        factor = jax.lax.cond(turn + 1 == warmup // 2, lambda: learnt(scatter, seen), lambda: chain.factor)
        return _Chain(at, step, factor, seen, mean, scatter), at.x

    def learnt(scatter: Real, seen: Real) -> Real:
        return jnp.linalg.cholesky(
            (scatter + _PRIOR_DRAWS * first_factor @ first_factor.T) / (seen + _PRIOR_DRAWS)
        )

    scattered = centre + first_factor @ (2 * stream.child(1).uniform(size).astype(centre.dtype) - 1)
    starts = jax.vmap(position)(jnp.stack([scattered, centre]))
    is_near = starts.log_density[0] > starts.log_density[1] - 20
    at, zero = (
        jax.tree.map(lambda part: jnp.where(is_near, part[0], part[1]), starts),
        jnp.zeros_like(centre[0]),
    )
    begin = _Chain(at, zero + 0.5, first_factor, zero, centre, 0 * first_factor)
    return jax.lax.scan(sweep, begin, jnp.arange(warmup + length))[1][-length:]
