"""A user's objective, as `tune` calls it.

The user's function takes the parameters and a random key, and returns a value with the details of each risk
in it. `measured` makes that a compiled function of the optimiser's free coordinates, and gathers the details
into a `Health`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from weibull_jax.errors import InputError
from weibull_jax.numerics.pytrees import Real
from weibull_jax.tuning.bounds import Space, Values
from weibull_jax.tuning.risk import RiskDetails

Objective = Callable[[Values, Any], tuple[Real, Any]]
Measured = Callable[[Values, Any], tuple[Real, "Health"]]


class Health(NamedTuple):
    """What `RiskDetails` says of the replications. Each field has one element for each risk."""

    failed: Real
    replications: Real
    largest_share: Real
    failures_move: Real


def measured(objective: Objective, space: Space) -> Measured:
    @jax.jit
    def measure(free: Values, key: Any) -> tuple[Real, Health]:
        value, details = _checked(objective(space.values(free), key))
        rows = [
            (each.failed, each.failed + each.used, each.largest_share, each.failures_move) for each in details
        ]
        columns = ([jnp.zeros(0), *(jnp.ravel(row[i]) for row in rows)] for i in range(len(Health._fields)))
        return jnp.asarray(value, float), Health(*map(jnp.concatenate, columns))

    return measure


def check_values(objective: Objective, values: Values, key: Any) -> None:
    """Build the objective from plain numbers: priors, losses and designs cannot check traced ones."""
    jax.eval_shape(lambda key: _checked(objective(values, key)), key)


def _checked(result: Any) -> tuple[Real, list[RiskDetails]]:
    def is_details(part: Any) -> bool:
        return isinstance(part, RiskDetails)

    paired = isinstance(result, tuple) and len(result) == 2
    details = jax.tree.leaves(result[1], is_details) if paired else []
    if not paired or not all(map(is_details, details)):
        raise InputError(
            "the objective must return (value, details), as risk(..., has_aux=True) does: tune needs the "
            "details to see replications fail. For several risks, give a list of their details."
        )
    if jnp.ndim(result[0]):
        raise InputError(
            f"the objective's value must be one number, not an array of shape {jnp.shape(result[0])}."
        )
    return result[0], details
