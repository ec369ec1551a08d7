"""The mean loss over the replications that give an estimate, with derivatives of every order.

Each replication is differentiated on its own inside the loop, and masked afterwards. So memory does not grow
with their number, and the NaN of a failed one reaches no sum.

A sample also has a discrete part, such as which units fail before a time limit, whose jumps no derivative of
the loss can see. So each loss has a weight that equals 1, but has the derivatives of that part's likelihood
ratio. What this adds to a gradient is the *score term*.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from weibull_jax.numerics.pytrees import Mask, Real, Whole
from weibull_jax.simulation.tallies import Tally
from weibull_jax.tuning.existence import Inputs, watched

Summand = Callable[[Inputs, Whole], tuple[Any, Any]]  # (inputs, replication) -> (value, what is not summed)


class ReplicatedLoss(NamedTuple):
    loss: Real
    log_probability: Real  # of the sample's discrete part
    succeeded: Mask
    warned: Mask
    failures: Real  # the number of its units that failed, as `graded_failures` counts them


class Spread(NamedTuple):
    """A summary of the losses so far. It carries no derivative."""

    used: Real = 0.0
    warned: Real = 0.0
    mean: Real = 0.0
    scatter: Real = 0.0  # the sum of squared deviations from the mean
    greatest: Real = 0.0
    fewest_if_used: Real = jnp.inf  # the failures of units, in a replication with an estimate
    most_if_failed: Real = -1.0  # the same, in one without

    def including(self, seen: ReplicatedLoss, is_wanted: Mask) -> "Spread":
        usable, failed = is_wanted & seen.succeeded, is_wanted & ~seen.succeeded
        batch = Tally.of([seen.loss], usable, seen.warned)
        used, gap = self.used + batch.used, batch.mean[0] - self.mean
        share = batch.used / jnp.maximum(used, 1.0)
        return Spread(
            used,
            self.warned + batch.warned,
            self.mean + share * gap,
            self.scatter + batch.scatter[0, 0] + self.used * share * gap**2,
            jnp.maximum(self.greatest, batch.greatest),
            seen.failures.min(where=usable, initial=self.fewest_if_used),
            seen.failures.max(where=failed, initial=self.most_if_failed),
        )


class Loop(NamedTuple):
    """The replications run `size` at a time. `check_order` may refuse a derivative of some order.

    `only_counts` says that a sample is all whole numbers, so that the score term covers any change in it.
    """

    replications: int
    size: int
    check_order: Callable[[int], None]
    only_counts: bool


def mean_loss(
    replicate: Callable[[Whole], ReplicatedLoss], log_probability: Callable[[Whole], Real], loop: Loop
) -> tuple[Real, Spread, Mask]:
    """Return the mean loss, the spread of the losses, and whether failures move with what is differentiated.

    The functions take a replication's index, and may close over traced numbers. `log_probability`
    repeats that of `replicate`, so that its derivative costs no pass through the estimator.
    """
    outcome, own = _hoisted(replicate)
    chance, other = _hoisted(log_probability)

    def weighted_loss(inputs: Inputs, index: Whole) -> tuple[Real, ReplicatedLoss]:
        result = outcome(inputs[: len(own)], index)
        return _unit_weight(result.log_probability) * result.loss, result

    def weight(inputs: Inputs, index: Whole) -> tuple[Real, None]:
        return _unit_weight(chance(inputs[len(own) :], index)), None

    def outcomes(inputs: Inputs, indices: Whole) -> tuple[Mask, Real]:
        seen = jax.vmap(lambda index: outcome(inputs, index))(indices)
        return seen.succeeded, seen.failures

    # As a ratio, the score term gets the mean loss for its baseline.
    (total, successes), spread = _sums([weighted_loss, weight], [*own, *other], loop, 0)
    spread = jax.lax.stop_gradient(spread)
    if loop.only_counts:
        return total / successes, spread, jnp.asarray(False)
    has_suspects = spread.most_if_failed >= spread.fewest_if_used
    factor, moves = watched(outcomes, own, loop.size, loop.replications, has_suspects, spread.fewest_if_used)
    return factor * total / successes, spread, moves


def _unit_weight(log_probability: Real) -> Real:
    """Return 1, with the derivatives of a likelihood ratio."""
    return jnp.exp(log_probability - jax.lax.stop_gradient(log_probability))


def _hoisted(f: Callable[[Whole], Any]) -> tuple[Callable[[Inputs, Whole], Any], list[Real]]:
    """Return f as a function of all that it closes over, and those numbers."""
    traced, shapes = jax.make_jaxpr(f, return_shape=True)(jnp.zeros((), int))
    program, structure = traced.jaxpr, jax.tree.structure(shapes)

    def call(inputs: Inputs, index: Whole) -> Any:
        return jax.tree.unflatten(structure, jax.core.eval_jaxpr(program, inputs, index))

    return call, list(traced.consts)


def _sums(summands: list[Summand], inputs: Inputs, loop: Loop, order: int) -> tuple[list[Any], Spread]:
    """Sum each summand over the replications that succeed, as the first summand's `ReplicatedLoss` says.

    The derivative is the same kind of sum, of summands that also return their slopes. `order` counts the
    derivatives taken so far.
    """

    @jax.custom_jvp
    def sums(*inputs: Real) -> tuple[list[Any], Spread]:
        return _scan(summands, inputs, loop)

    def sums_jvp(inputs: Inputs, tangents: Inputs) -> tuple[Any, Any]:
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

    sums.defjvp(sums_jvp, symbolic_zeros=True)
    return sums(*inputs)


def _with_slopes(summand: Summand, moving: list[int], order: int) -> Summand:
    # One backward pass serves any number of parameters; later orders have as many outputs as inputs.
    differentiate = jax.grad if order == 0 else jax.jacfwd

    def both(inputs: Inputs, index: Whole) -> tuple[Any, Any]:
        def at(moved: list[Real]) -> tuple[Any, Any]:
            replaced = dict(zip(moving, moved, strict=True))
            value, aside = summand([replaced.get(i, fixed) for i, fixed in enumerate(inputs)], index)
            return value, (value, aside)

        slopes, (value, aside) = differentiate(at, has_aux=True)([inputs[i] for i in moving])
        return (value, slopes), aside

    return both


def _scan(summands: list[Summand], inputs: Inputs, loop: Loop) -> tuple[list[Any], Spread]:
    @jax.jit  # so that asking for its shapes costs no second trace
    def batch(start: Whole) -> tuple[list[Any], tuple[ReplicatedLoss, Mask]]:
        indices = start + jnp.arange(loop.size)
        results = jax.vmap(lambda i: [summand(inputs, i) for summand in summands])(indices)
        seen: ReplicatedLoss = results[0][1]
        is_wanted = indices < loop.replications
        usable = seen.succeeded & is_wanted
        totals = jax.tree.map(
            lambda part: jnp.where(usable, part.T, 0.0).sum(-1).T, [value for value, _ in results]
        )
        return totals, (seen, is_wanted)

    def step(state: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
        start, totals, spread = state
        more, losses = batch(start)
        return (start + loop.size, jax.tree.map(jnp.add, totals, more), spread.including(*losses)), None

    first = jnp.zeros((), int)
    zeros = jax.tree.map(lambda part: jnp.zeros(jnp.shape(part)), batch.eval_shape(first)[0])
    start = first, zeros, jax.tree.map(jnp.float64, Spread())
    (_, totals, spread), _ = jax.lax.scan(step, start, length=-(-loop.replications // loop.size))
    return totals, spread
