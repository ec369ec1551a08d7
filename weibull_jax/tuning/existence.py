"""Notice when estimates come and go as the differentiated numbers move.

A risk averages the replications that give an estimate. If a small move takes some across the edge of that
set, the risk changes by more than their derivatives show, and its gradient can even have the wrong sign.

One such edge does no harm. Where too few units fail for an estimate, the plan's score term (see
`expectation.py`) already counts the change in the chance of that. So a replication with no estimate is
*suspect* only if another, in which no more units failed, has one. If there are suspects, the replications run
again with the moving numbers a little to each side.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from weibull_jax.model.observed import Observed
from weibull_jax.numerics.pytrees import Mask, Real, Whole

Inputs = Sequence[Real]
Outcomes = Callable[[Inputs, Whole], tuple[Mask, Real]]  # (inputs, replications) -> (succeeded, failures)

BIASED_GRADIENT = (
    "The gradient of this risk is biased, perhaps even in its sign: some replications gain or lose their "
    "estimate as the differentiated numbers move. Give every sample an estimate, with a fallback that joins "
    "on without a jump or with a proper prior. Or take finite differences with one key."
)
_NUDGE = 0.1  # the most that a number moves, as a share of its size
_SIDES = np.array([-1.0, 1.0])


def graded_failures(seen: Observed) -> Real:
    """Return the number of failures or, with covariates or modes, a grade that stands in for it.

    An estimate may then need a failure at two stresses, or from every mode. So the grade is the number of
    distinct conditions under which units failed, plus a fraction that grows with their number.
    """
    columns = jax.tree.leaves((seen.covariates, seen.mode))
    if not columns:
        return seen.failures
    # Irrational weights give each combination of covariates and mode a number of its own.
    mixed = sum(np.pi**-place * column for place, column in enumerate(columns))
    failed = (1.0 if seen.count is None else seen.count) * (1.0 if seen.event is None else seen.event) > 0
    conditions = jnp.sort(jax.lax.stop_gradient(jnp.where(failed, mixed, jnp.inf)))
    is_new = (conditions < jnp.inf) & jnp.append(True, conditions[1:] > conditions[:-1])
    return is_new.sum() + seen.failures / (1 + seen.failures)


def watched(
    outcomes: Outcomes, inputs: Inputs, size: int, replications: int, has_suspects: Mask, fewest: Real
) -> tuple[Real, Mask]:
    """Return a factor for the risk, and whether replications gain or lose their estimate as `inputs` move.

    The check runs only when a derivative is taken. The factor is 1, and carries the warning of `_told` into
    the program. `outcomes` takes `size` replications at once. `fewest` is the fewest failed units in any
    replication that has an estimate.
    """

    @jax.custom_jvp
    def watch(has_suspects: Mask, fewest: Real, *inputs: Real) -> tuple[Real, Real]:
        return jnp.ones(()), jnp.zeros(())

    def watch_jvp(primals: Inputs, tangents: Inputs) -> tuple[Any, Any]:
        has_suspects, fewest, *inputs = jax.lax.stop_gradient(primals)
        moving = [not isinstance(tangent, SymbolicZero) for tangent in tangents[2:]]

        def look(state: tuple[Whole, Mask]) -> tuple[Whole, Mask]:
            indices = jnp.minimum(state[0] + jnp.arange(size), replications - 1)
            succeeded, failures = jax.lax.map(
                lambda side: outcomes(_nudged(inputs, moving, side), indices), _SIDES
            )
            return state[0] + size, _crosses(succeeded, failures, fewest).any()

        _, moves = jax.lax.while_loop(
            lambda state: has_suspects & (state[0] < replications) & ~state[1], look, (0, False)
        )
        factor, outer = watch(*primals)  # a second derivative may move other numbers
        return (factor * _told(moves), jnp.maximum(outer, moves)), (jnp.zeros(()), jnp.zeros(()))

    watch.defjvp(watch_jvp, symbolic_zeros=True)
    factor, moves = watch(has_suspects, jax.lax.stop_gradient(fewest), *inputs)
    return factor, jax.lax.stop_gradient(moves) > 0


def _nudged(inputs: Inputs, moving: list[bool], side: Real) -> list[Real]:
    """Move each number by a share of its own, so that no two moves cancel. Zero moves as 1 would."""
    random = np.random.default_rng(0)

    def nudged(x: Real) -> Real:
        share = _NUDGE * random.uniform(0.5, 1.0, jnp.shape(x)) * random.choice(_SIDES, jnp.shape(x))
        return (x + side * share * jnp.where(x == 0, 1.0, x)).astype(x.dtype)

    return [nudged(x) if moves else x for x, moves in zip(inputs, moving, strict=True)]


def _crosses(succeeded: Mask, failures: Real, fewest: Real) -> Mask:
    """Say which replications have an estimate on one side only, and not because a unit changed sides.

    With a single failure it also matters which unit that is: the MLE needs one that outlives it.
    """
    of_failed = jnp.where(succeeded[0], failures[1], failures[0])
    has_too_few = (failures[0] != failures[1]) & (of_failed < jnp.maximum(fewest, 2))
    return (succeeded[0] != succeeded[1]) & ~has_too_few


def _told(moves: Mask) -> Real:
    """Return 1, after a warning if failures move. An accelerator never calls the host, so it gives NaN."""
    shown: dict[Any, Any] = {}  # once for each program: once in all would make a failed remedy seem to work

    def warn(moves: Mask) -> np.ndarray:
        if np.asarray(moves).any():  # under `vmap` both branches of a `cond` run
            warnings.warn_explicit(BIASED_GRADIENT, UserWarning, "wj.risk", 0, __name__, shown)
        return np.ones(np.shape(moves))

    def on_cpu() -> Real:
        return jax.pure_callback(warn, jax.ShapeDtypeStruct((), np.float64), moves, vmap_method="expand_dims")

    return jax.lax.cond(
        moves, lambda: jax.lax.platform_dependent(cpu=on_cpu, default=lambda: jnp.nan), lambda: 1.0
    )
