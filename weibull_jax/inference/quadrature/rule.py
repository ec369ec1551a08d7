"""What an integration rule offers. A family's likelihood says which rules to try."""

from collections.abc import Hashable
from typing import Any

from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.inference.quadrature.grid import WeightGrid
from weibull_jax.inference.quadrature.quantiles import TargetDistribution
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.targets import Target
from weibull_jax.numerics.pytrees import Module, Real


class Nodes(Module):
    """A posterior's weights, and its `points`.

    `error` is that of the total mass. It is infinite if some may have been missed, and None if the rule has
    put it in the cause.
    """

    cause: Real
    error: Real
    log_total: Real
    grid: WeightGrid

    def distribution(self, source: Any, shared: Any, target: Target) -> TargetDistribution:
        raise NotImplementedError

    def by_row(self, target: Target) -> Point | None:
        """Return one point for each row, if that is all that a smooth estimate of this target needs."""
        return None


class Rule(Module):
    def size(self, likelihood: Likelihood) -> int:
        raise NotImplementedError

    def nodes(self, likelihood: Likelihood, prior: Prior) -> Nodes:
        raise NotImplementedError

    def source_key(self, likelihood: Likelihood, target: Target) -> Hashable:
        """Targets with one key share their `sources`."""
        return None

    def sources(self, nodes: Any, likelihood: Likelihood, prior: Prior, target: Target) -> tuple[Any, Any]:
        """Return what `nodes.distribution` needs: the part of each sample, and the part that all share."""
        raise NotImplementedError
