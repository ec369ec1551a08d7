"""The true parameters of `bayes_risk`, which each replication draws from a prior called `truths`.

A draw moves smoothly with the prior's hyperparameters where it can. It also returns the log density of the
rest, for a score term, so that derivatives in the hyperparameters are unbiased.
"""

from typing import Any

from weibull_jax.errors import InputError
from weibull_jax.families.base import BaseFamily
from weibull_jax.model.priors import Independent
from weibull_jax.numerics.pytrees import Real
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.design import Cell
from weibull_jax.simulation.draws import drawn
from weibull_jax.simulation.units import METHOD_STREAM


def as_proper(prior: Any, name: str) -> Independent:
    if not isinstance(prior, Independent) or not prior.is_proper:
        raise InputError(
            f"{name} must be a proper prior such as Independent(shape=Gamma(4, 2), scale=LogNormal(0, 1)), "
            f"not {prior!r}."
        )
    return prior


def as_truths(prior: Any, family: BaseFamily) -> Independent:
    """Return a prior for some of the family's parameters. The others keep the design's values."""
    truths, space = as_proper(prior, "truths"), family.space()
    drawn = set(map(space.own_name, truths.names))
    family.space(tuple(set(space.names) - drawn)).check_prior(truths)
    if not truths.is_normalised({name: space.constraint(name) for name in drawn}):
        raise InputError(
            f"truths={truths!r} would draw values beyond the bounds of {family!r}. "
            "For a parameter with bounds, use Uniform, Beta or Normal."
        )
    return truths


def drawn_cell(cell: Cell, truths: Independent | None, stream: Stream) -> tuple[Cell, Real]:
    """Return the cell with a truth from the prior, and the log density of what does not move with it."""
    if truths is None:
        return cell, 0.0
    space, values, log_density = cell.family.space(), dict(cell.parameters), 0.0
    for name, distribution in truths.parts.items():
        own = name if name in space.names else "scale"  # theta or the rate stands in for it
        own_stream = stream.child(METHOD_STREAM + 1 + space.names.index(own))
        del values[own]
        values[name], more = drawn(distribution, space.constraint(own), own_stream)
        log_density += more
    return cell._with(parameters=cell.family.in_own_names(values)), log_density
