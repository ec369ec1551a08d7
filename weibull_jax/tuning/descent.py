"""The compiled loop of `tune`: an optax optimiser's steps, less those that make more replications fail.

A risk averages only the replications that give an estimate, so an optimiser could lower it by making the hard
ones fail. A step is therefore *refused* if more fail after it than at the start. Each refusal halves the
`damping`, which scales the steps, and each accepted step doubles it, up to 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from weibull_jax.numerics.pytrees import Mask, Real, Whole, choose
from weibull_jax.tuning.bounds import Values
from weibull_jax.tuning.objective import Measured

_SEGMENTS = 20  # of the run. Between them, Python reports progress and checks for divergence


class Step(NamedTuple):
    """Where a step began, the objective there, and what became of the step."""

    free: Values
    value: Real
    finite: Mask
    refused: Mask
    biased: Mask  # its gradient missed replications that gain or lose their estimate


class _State(NamedTuple):
    taken: Whole
    free: Values
    memory: Any  # the optimiser's own state
    damping: Real


def default_optimiser(steps: int) -> optax.GradientTransformation:
    # A risk may be 1e-20 in its own units, so Adam's usual floor would stall it.
    return optax.adam(optax.cosine_decay_schedule(0.2, steps), b1=0.8, b2=0.95, eps=1e-150)


def descend(
    measure: Measured,
    origin: Values,
    optimiser: Any,
    steps: int,
    key: Any,
    resample: bool,
    report: Callable[[int], None],
) -> tuple[Values, Step]:
    """Return the last point and all steps, as NumPy. It stops early if a number is not finite."""
    optimiser = optax.with_extra_args_support(optimiser)
    watch_key = jax.random.fold_in(key, 0)
    allowed = measure(origin, watch_key)[1].failed

    def advance(state: _State) -> tuple[_State, Step]:
        own_key = jax.random.fold_in(key, state.taken + 1) if resample else watch_key

        def value_at(free: Values) -> Real:
            return measure(free, own_key)[0]

        (value, health), slope = jax.value_and_grad(measure, has_aux=True)(state.free, own_key)
        move, memory = optimiser.update(
            slope, state.memory, state.free, value=value, grad=slope, value_fn=value_at
        )
        trial = jax.tree.map(lambda z, dz: z + state.damping * dz, state.free, move)
        # One fixed set of samples judges every trial, so luck cannot let failures creep up.
        refused = (measure(trial, watch_key)[1].failed > allowed).any()
        free = choose(refused, state.free, trial)
        damping = jnp.where(refused, 0.5 * state.damping, jnp.minimum(2 * state.damping, 1.0))
        finite = jnp.stack(
            [jnp.isfinite(part).all() for part in jax.tree.leaves((value, slope, trial))]
        ).all()
        record = Step(state.free, value, finite, refused, health.failures_move.any())
        return _State(state.taken + 1, free, memory, damping), record

    length = -(-steps // _SEGMENTS)

    @jax.jit
    def segment(state: _State) -> tuple[_State, Step]:
        def step(state: _State, _: None) -> tuple[_State, Step]:
            after, record = advance(state)
            return choose(state.taken < steps, after, state), record

        return jax.lax.scan(step, state, length=length)

    begin = _State(0, origin, optimiser.init(origin), 1.0)
    # Weak types would turn strong in the first segment, and compile it twice.
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.asarray(leaf).dtype), begin)
    parts = []
    for done in range(0, steps, length):
        state, part = segment(state)
        parts.append(jax.device_get(part))
        report(min(done + length, steps))
        if not parts[-1].finite.all():
            break
    return jax.device_get(state.free), jax.tree.map(lambda *leaves: np.concatenate(leaves)[:steps], *parts)
