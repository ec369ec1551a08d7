"""The mean loss over the replications that succeed, with derivatives of every order.

Each replication is differentiated on its own inside the loop, and masked afterwards. So memory does
not grow with their number, and the NaN of a failed one reaches no sum.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from weibull_jax.numerics.pytrees import Real
from weibull_jax.simulation.tallies import Tally

Inputs = Sequence[Real]
Summand = Callable[[Inputs, Real], tuple[Any, Any]]  # (inputs, replication) -> (value, aside)


class ReplicatedLoss(NamedTuple):
    loss: Real
    log_probability: Real  # of the sample's discrete part
    succeeded: Real
    warned: Real


class Spread(NamedTuple):
    """A summary of the losses so far. It carries no derivative."""

    used: Real = 0.0
    warned: Real = 0.0
    mean: Real = 0.0
    scatter: Real = 0.0
    greatest: Real = 0.0

    def including(self, losses: Real, usable: Real, warned: Real) -> "Spread":
        batch = Tally.of([losses], usable, warned)
        used, gap = self.used + batch.used, batch.mean[0] - self.mean
        share = batch.used / jnp.maximum(used, 1.0)
        return Spread(
            used,
            self.warned + batch.warned,
            self.mean + share * gap,
            self.scatter + batch.scatter[0, 0] + self.used * share * gap**2,
            jnp.maximum(self.greatest, batch.greatest),
        )


class Loop(NamedTuple):
    """The replications run `size` at a time. `check_order` may refuse a derivative of some order."""

    replications: int
    size: int
    check_order: Callable[[int], None]


def mean_loss(
    replicate: Callable[[Real], ReplicatedLoss], log_probability: Callable[[Real], Real], loop: Loop
) -> tuple[Real, Real, Spread]:
    """Return the mean loss, the number of successes and their spread.

    The functions take a replication's index, and may close over traced numbers. `log_probability`
    repeats that of `replicate`, so that its derivative costs no pass through the estimator.
    """
    outcome, own = _hoisted(replicate)
    chance, other = _hoisted(log_probability)

    def weighted_loss(inputs: Inputs, index: Real) -> tuple[Real, ReplicatedLoss]:
        result = outcome(inputs[: len(own)], index)
        return _unit_weight(result.log_probability) * result.loss, result

    def weight(inputs: Inputs, index: Real) -> tuple[Real, None]:
        return _unit_weight(chance(inputs[len(own) :], index)), None

    # As a ratio, the score term gets the mean loss for its baseline.
    (total, successes), spread = _sums([weighted_loss, weight], [*own, *other], loop, 0)
    return total / successes, jax.lax.stop_gradient(successes), jax.lax.stop_gradient(spread)


def _unit_weight(log_probability: Real) -> Real:
    """Return 1, with the derivatives of a likelihood ratio."""
    return jnp.exp(log_probability - jax.lax.stop_gradient(log_probability))


def _hoisted(f: Callable[[Real], Any]) -> tuple[Callable[[Inputs, Real], Any], list[Real]]:
    """Return f as a function of all that it closes over, and those numbers."""
    traced, shapes = jax.make_jaxpr(f, return_shape=True)(jnp.zeros((), int))
    program, structure = traced.jaxpr, jax.tree.structure(shapes)

    def call(inputs: Inputs, index: Real) -> Any:
        return jax.tree.unflatten(structure, jax.core.eval_jaxpr(program, inputs, index))

    return call, list(traced.consts)


def _sums(summands: list[Summand], inputs: Inputs, loop: Loop, order: int) -> tuple[list[Any], Spread]:
    """Sum each summand where the first one's aside says that the replication succeeded."""

    @jax.custom_jvp
    def sums(*inputs: Real) -> tuple[list[Any], Spread]:
        return _scan(summands, inputs, loop)

    def rule(inputs: Inputs, tangents: Inputs) -> tuple[Any, Any]:
        loop.check_order(order + 1)
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        steeper = [_with_slopes(summand, moving, order) for summand in summands]
        pairs, spread = _sums(steeper, inputs, loop, order + 1)

        def change(value: Real, slopes: list[Real]) -> Real:
            parts = (
                jnp.tensordot(slope, tangents[i], jnp.ndim(tangents[i]))
                for i, slope in zip(moving, slopes, strict=True)
            )
            return sum(parts, jnp.zeros_like(value))

        changes = [jax.tree.map(change, value, slopes) for value, slopes in pairs]
        return ([value for value, _ in pairs], spread), (changes, jax.tree.map(jnp.zeros_like, spread))

    sums.defjvp(rule, symbolic_zeros=True)
    return sums(*inputs)


def _with_slopes(summand: Summand, moving: list[int], order: int) -> Summand:
    # One backward pass serves any number of parameters; later orders have as many outputs as inputs.
    differentiate = jax.grad if order == 0 else jax.jacfwd

    def both(inputs: Inputs, index: Real) -> tuple[Any, Any]:
        def at(moved: list[Real]) -> tuple[Any, Any]:
            replaced = dict(zip(moving, moved, strict=True))
            value, aside = summand([replaced.get(i, fixed) for i, fixed in enumerate(inputs)], index)
            return value, (value, aside)

        slopes, (value, aside) = differentiate(at, has_aux=True)([inputs[i] for i in moving])
        return (value, slopes), aside

    return both


def _scan(summands: list[Summand], inputs: Inputs, loop: Loop) -> tuple[list[Any], Spread]:
    @jax.jit  # so that asking for its shapes costs no second trace
    def batch(start: Real) -> tuple[list[Any], tuple[Real, Real, Real]]:
        indices = start + jnp.arange(loop.size)
        results = jax.vmap(lambda i: [summand(inputs, i) for summand in summands])(indices)
        seen: ReplicatedLoss = results[0][1]
        usable = seen.succeeded & (indices < loop.replications)
        totals = jax.tree.map(
            lambda part: jnp.where(usable, part.T, 0.0).sum(-1).T, [value for value, _ in results]
        )
        return totals, (seen.loss, usable, seen.warned)

    def step(state: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
        start, totals, spread = state
        more, losses = batch(start)
        return (start + loop.size, jax.tree.map(jnp.add, totals, more), spread.including(*losses)), None

    first = jnp.zeros((), int)
    zeros = jax.tree.map(lambda part: jnp.zeros(jnp.shape(part)), (batch.eval_shape(first)[0], Spread()))
    (_, totals, spread), _ = jax.lax.scan(step, (first, *zeros), length=-(-loop.replications // loop.size))
    return totals, spread
