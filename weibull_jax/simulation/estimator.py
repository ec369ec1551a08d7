"""An estimator: a method, a prior and a loss, and what it assumes of the lifetimes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from weibull_jax.decision.losses import SquaredError
from weibull_jax.decision.user_loss import as_loss
from weibull_jax.errors import InputError
from weibull_jax.estimation import check_some_free, checked_shape, merged_known
from weibull_jax.estimators.user import as_method
from weibull_jax.families.base import BaseFamily
from weibull_jax.families.user import as_family
from weibull_jax.families.weibull.family import Weibull
from weibull_jax.inference.method import DataKind, Method
from weibull_jax.model.priors import MadePrior, as_prior
from weibull_jax.model.schema import Schema
from weibull_jax.model.targets import Target
from weibull_jax.numerics.checks import is_traced, real
from weibull_jax.numerics.pytrees import Module, Real, static
from weibull_jax.runtime.lanes import batch_size, current_device, memory_share
from weibull_jax.simulation.design import Cell, Design
from weibull_jax.simulation.outcomes import Discrepancy, Future


class Estimator(Module):
    """A rule from a sample to an estimate.

    Args:
        method: Such as `MLE()` or `Lindley()`. Or a JAX function that asks by name for `data`, `target`,
            `truth`, `level` or `key`, and returns parameters by name, or the target's estimate: a number, or
            `{"value", "lower", "upper"}`. Only a Bayesian method takes a prior and a loss.
        prior: A prior, a JAX log density, or a function of `data` or `truth` that returns a prior.
        loss: A loss, or a JAX function of (estimate, truth). `SquaredError()` by default.
        family: The family that it fits. By default the design's own.
        known: The parameters that it takes as known, by name. True stands for the design's own value.
        known_shape: Short for `known={"shape": ...}`.

    Example:
        >>> wj.Estimator(wj.Lindley(), wj.Reference(), family=wj.families.LogNormal(), known={"sigma": True})
        Estimator(Lindley(), Reference(), SquaredError(), family=LogNormal(), known={'sigma': True})
    """

    method: Method
    prior: Any
    loss: Any
    family: BaseFamily | None
    assumed: dict[str, Real]  # the parameters that it fixes at given values
    told: tuple[str, ...] = static()  # the parameters whose true values it knows

    def __init__(
        self,
        method: Any,
        prior: Any = None,
        loss: Any = None,
        *,
        family: Any = None,
        known: Mapping[str, Real] | None = None,
        known_shape: Real = None,
    ) -> None:
        shape = known_shape if isinstance(known_shape, bool | np.bool_) else checked_shape(known_shape)
        given, method = merged_known(known, shape), as_method(method)
        flags = {name: bool(value) for name, value in given.items() if isinstance(value, bool | np.bool_)}
        if not method.is_bayesian:
            if prior is not None or loss is not None:
                raise InputError(f"{method!r} takes no {'loss' if prior is None else 'prior'}.")
        elif prior is None:
            raise InputError(f"{method!r} needs a prior, such as Reference().")
        else:
            prior, loss = as_prior(prior), SquaredError() if loss is None else as_loss(loss)
            method.check_loss(loss)
        self._set(
            method=method,
            prior=prior,
            loss=loss,
            family=None if family is None else as_family(family),
            assumed={
                name: real(value, f"the known {name}") for name, value in given.items() if name not in flags
            },
            told=tuple(sorted(name for name, flag in flags.items() if flag)),
        )
        # The parameters of a family with covariates or modes are not all named until it meets a design.
        if method.needs_default_family if self.family is None else not self.family.is_described:
            self._check(self.family or Weibull(), DataKind())

    @property
    def known(self) -> dict[str, Any]:
        return dict(sorted({**self.assumed, **dict.fromkeys(self.told, True)}.items()))

    @property
    def known_shape(self) -> Any:
        return self.known.get("shape")

    @property
    def needs(self) -> frozenset[str]:
        """What its method and prior read of a replication, such as "likelihood", "data" or "truth"."""
        return self.method.needs | set(self.prior.function.names if isinstance(self.prior, MadePrior) else ())

    @property
    def has_routine(self) -> bool:
        """Whether a user's function sees the sample or the truth."""
        return not self.needs.isdisjoint({"data", "truth"})

    def fitted(self, design: Design | Cell) -> BaseFamily:
        """Return the family that it fits to samples from this design."""
        return design.family if self.family is None else self.family.matched(design.schema)

    def known_values(self, cell: Cell) -> dict[str, Real]:
        return self.assumed | {name: cell.parameters[name] for name in self.told}

    def check(self, design: Design, targets: Sequence[Target]) -> None:
        """Refuse a design or a target that it cannot serve."""
        family = self.fitted(design)
        self._check(family, design.plan().kind(design.n))
        if family.modes and design.family.modes and family.modes != design.family.modes:
            raise InputError(f"{family!r} must have the same modes as {design.family!r}, or none.")
        if (
            family.covariates
            and all(group.is_alike for group in design.groups)
            and not is_traced(design.groups)
        ):
            at = [
                {name: design.schema.code(name, x) for name, x in group.covariates.items()}
                for group in design.groups
            ]
            family.check_covariates(
                {name: [each[name] for each in at] for name in family.covariates}, known=self.known
            )
        for name in self.told:
            if name not in design.parameters:
                raise InputError(f"{self!r} takes the true {name} as known, but {design.family!r} has none.")
        for target in targets:
            for each in (design.family, family):
                if isinstance(target, Future):
                    target.check(each.space(), ignored(each, design.schema))
                elif not isinstance(target, Discrepancy):
                    resolved_in_design(target, each, design.schema)

    def _check(self, family: BaseFamily, kind: DataKind) -> None:
        family.space().check_names(self.told, "known", with_aliases=False)
        family.checked(self.assumed, "known")
        check_some_free(family, tuple(self.known))
        self.method.check(
            family.space(tuple(self.known)), None if isinstance(self.prior, MadePrior) else self.prior, kind
        )

    def batch_size(self, cell: Cell) -> int:
        """Return the replications that run side by side within one traced program."""
        device, family = current_device(), self.fitted(cell)
        work = 1 + cell.censoring.intervals if family.has_own_algebra else cell.rows
        numbers = 8 * (cell.rows + self.method.nodes() * work)
        # On an accelerator the adaptive rule's branch, which is far larger, needs room too.
        return (
            min(batch_size(numbers, device), 256)
            if memory_share(device) is None
            else batch_size(8 * numbers, device)
        )

    def __repr__(self) -> str:
        parts = [repr(part) for part in (self.method, self.prior, self.loss) if part is not None]
        parts += [] if self.family is None else [f"family={self.family!r}"]
        if known := self.known:
            parts.append(f"known_shape={self.known_shape}" if list(known) == ["shape"] else f"known={known}")
        return f"Estimator({', '.join(parts)})"


def ignored(family: BaseFamily, schema: Schema) -> frozenset[str]:
    """Return a design's covariates on which, by this family, life does not depend."""
    return frozenset(schema.levels) - set(family.covariates)


def resolved_in_design(target: Target, family: BaseFamily, schema: Schema) -> Target:
    return family.space().resolved(target.ignoring(ignored(family, schema)))


def as_estimator(estimator: Any) -> Estimator:
    if not isinstance(estimator, Estimator):
        raise InputError(f"{estimator!r} is not an estimator, such as Estimator(MLE()).")
    return estimator
