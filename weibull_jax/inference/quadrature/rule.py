"""The interface of an integration rule. A family's likelihood says which rules to try.

A `Rule` places and weighs `Nodes` for one posterior. Means need no more. For quantiles it also prepares
*sources*, from which the nodes build a target's distribution function. Targets are first put in a *form* that
many share, so that each new target does not compile every later stage again.
"""

import math
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.inference.quadrature.grid import WeightGrid
from weibull_jax.inference.quadrature.quantiles import TargetDistribution
from weibull_jax.model.any_target import LinkOnly, Tabulated, as_any
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Cause, Codes
from weibull_jax.model.targets import Target
from weibull_jax.numerics.pytrees import Mask, Module, Real, Whole
from weibull_jax.runtime.lanes import power_of_two
from weibull_jax.runtime.stages import dense_stage, is_tracing

_NODES_AT_ONCE = 256


class Nodes(Module):
    """A posterior's weights in a `grid`, and the log of their integral. A subclass adds the nodes' `points`.

    `error` is the relative error of that integral. It is infinite if some mass may have been missed. Under
    the last rule it is None, since any shortfall is then in the `cause`.
    """

    cause: Codes
    error: Real
    log_total: Real
    grid: WeightGrid

    def distribution(self, source: Any, shared: Any, target: Target) -> TargetDistribution:
        raise NotImplementedError


class SharedNodes(NamedTuple):
    """One set of `points` for several posteriors. Only rules with no depths share their nodes.

    `placing` holds the weights of the posterior that they were placed for. The other fields are as in
    `Nodes`, with a first axis of priors.
    """

    points: Point
    placing: WeightGrid
    cause: Codes
    error: Real
    grid: WeightGrid

    @classmethod
    def of(
        cls,
        points: Point,
        placing: WeightGrid,
        weights: list[Real],
        causes: list[Codes],
        are_whole: list[Mask],
    ) -> Self:
        """Take each posterior's weights. One is not *whole* if the nodes may miss some of it."""

        def grid_of(weights: Real) -> WeightGrid:
            return WeightGrid.of(weights, None, placing.is_smooth, True, planes=placing.planes)

        grid = jax.vmap(grid_of)(jnp.stack(weights))
        return cls(
            points, placing, jnp.stack(causes), jnp.where(jnp.stack(are_whole), grid.error, jnp.inf), grid
        )


class Rule(Module):
    shortfall: ClassVar[Cause] = Cause.COARSE_RULE  # what to say if it is the last, and misses the tolerance

    def size(self, likelihood: Likelihood) -> int:
        """Return the number of nodes, by which batches are sized."""
        raise NotImplementedError

    def nodes(self, likelihood: Likelihood, prior: Prior) -> Nodes:
        raise NotImplementedError

    def nodes_for_all(self, likelihoods: Sequence[Likelihood], priors: Sequence[Prior]) -> SharedNodes:
        """Return one set of nodes for several posteriors of a sample, each with its likelihood and prior."""
        raise NotImplementedError

    def shared(self, nodes: Any, likelihood: Likelihood, target: Target) -> tuple[Any, Target]:
        """Return the nodes and the target in the form that shares its programs with the most others."""
        return nodes, as_any(target, likelihood.maximum)

    def source_key(self, likelihood: Likelihood, target: Target) -> Hashable:
        """Targets with one key share their `sources`."""
        return None

    def sources(
        self, nodes: Any, likelihood: Likelihood, prior: Prior, target: Target, form: Target
    ) -> tuple[Any, Any]:
        """Return what `nodes.distribution` needs: the part of each sample, and the part that all share.

        `nodes` and `form` are as `shared` gave them.
        """
        raise NotImplementedError


class TabulatingRule(Rule):
    """A rule that computes a target's link once at each node, so later stages serve any family and target."""

    def shared(self, nodes: Any, likelihood: Likelihood, target: Target) -> tuple[Any, Target]:
        if is_tracing() or target.roughness.is_rough:  # the checks of a rough target need its function
            return nodes, target
        return nodes._with(points=_tabulated(nodes.points, target=target)), LinkOnly.of(target)

    def source_key(self, likelihood: Likelihood, target: Target) -> Hashable:
        return id(target)


@dense_stage
def _tabulated(points: Point, *, target: Target) -> Tabulated:
    """Return the target's link at each node.

    A target such as a quantile may need a search, which runs until its slowest node is done. So the rows go
    in blocks, and the far ones, which are hard, hold up no others.
    """
    rows, columns = points.zeros.shape
    size = math.gcd(rows, power_of_two(_NODES_AT_ONCE // columns))
    if target.reads is not None or size == rows:
        return Tabulated(target.link(points) + points.zeros)

    def of_block(first: Whole) -> Real:
        def cut(part: Real) -> Real:
            return (
                jax.lax.dynamic_slice_in_dim(part, first, size)
                if jnp.ndim(part) == 2 and len(part) == rows
                else part
            )

        return target.link(jax.tree.map(cut, points)) + jnp.zeros((size, columns))

    return Tabulated(jax.lax.map(of_block, np.arange(0, rows, size)).reshape(rows, columns))
