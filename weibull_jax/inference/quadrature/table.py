"""All the smooth estimates of an ordinary sample from one program: under every prior, target and loss.

The priors share one set of nodes. So each target, and each function of it that a loss needs, is computed
once, and summed against every prior's weights. The nodes never leave the program, and stay in the processor's
cache. Each estimate has the usual checks (`estimates.py`), and one that is not settled goes to a larger rule.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.decision.losses import BaseLoss
from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.inference.quadrature.checked import Checked
from weibull_jax.inference.quadrature.estimates import smooth_estimate
from weibull_jax.inference.quadrature.expectations import Values, values_at
from weibull_jax.inference.quadrature.grid import WeightGrid
from weibull_jax.inference.quadrature.rule import Rule
from weibull_jax.inference.questions import AskEstimate
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Codes, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.pytrees import Mask, OneOf, Real, grouped, kind_of, stack
from weibull_jax.runtime.batches import if_needed
from weibull_jax.runtime.gathering import bookkeeping
from weibull_jax.runtime.lanes import holding
from weibull_jax.runtime.stages import stage


class Table(NamedTuple):
    """Questions that ask for each of some targets under each of some losses.

    Attributes:
        losses: In lists of one kind, which share their compiled code.
        cells: For each question, the numbers of its target and of its loss.
    """

    targets: list[Target]
    losses: list[list[BaseLoss]]
    risk: bool
    cells: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, questions: Sequence[Any]) -> "Table | None":
        """Return None if the questions make no such table, as when a loss asks for each target's own `mle`.

        A target that jumps makes none either, since the error from its jumps differs between priors.
        """
        if not questions or not all(isinstance(each, AskEstimate) for each in questions):
            return None
        targets = {id(each.target): each.target for each in questions}
        losses = grouped({id(each.loss): each.loss for each in questions}.values(), kind_of)
        rows, columns = [id(loss) for same in losses for loss in same], list(targets)
        if len(rows) * len(columns) > len(questions) or any(each.roughness.jump for each in targets.values()):
            return None
        cells = tuple((columns.index(id(each.target)), rows.index(id(each.loss))) for each in questions)
        return cls(list(targets.values()), losses, any(each.risk for each in questions), cells)

    def filled(
        self, rule: Rule, likelihoods: list[Likelihood], priors: list[Prior], tolerance: float, needed: Mask
    ) -> list[list[Checked | None]]:
        """Return each prior's answer to each question, in the samples where they are `needed`."""
        targets = stack(OneOf.each_of(self.targets))
        shared: dict[str, Any] = {"targets": targets, "losses": self.losses, "risk": self.risk}

        def compute(likelihoods: list[Likelihood]) -> Checked:
            with holding(rule.size(likelihoods[0]) * len(priors)):
                return _estimates(
                    likelihoods, rule=rule, priors=priors, tolerance=np.float64(tolerance), **shared
                )

        table = if_needed(compute, likelihoods, needed, None)
        return _cut_up(table, priors=len(priors), cells=self.cells)


@stage
def _estimates(
    likelihoods: list[Likelihood],
    *,
    rule: Rule,
    priors: list[Prior],
    targets: OneOf,
    losses: list[list[BaseLoss]],
    tolerance: Real,
    risk: bool,
) -> Checked:
    """Return the estimates, with axes (target, loss, prior)."""
    nodes = rule.nodes_for_all(likelihoods, priors)

    def of_loss(values: Values, loss: BaseLoss) -> Checked:
        def of_prior(cause: Codes, error: Real, grid: WeightGrid) -> Checked:
            own = values._with(cause=worst(cause, values.cause))
            return smooth_estimate(error, grid, own, loss=loss, tolerance=tolerance, risk=risk)

        return jax.vmap(of_prior)(nodes.cause, nodes.error, nodes.grid)

    def of_target(target: OneOf) -> Checked:
        # The priors share its centre and spread too. A posterior that passes its checks on these nodes is
        # about as wide as the one that placed them. Any other may be so narrow that the target seems certain.
        values = values_at(lambda: nodes.points, nodes.placing, 0, target)
        by_class = [
            _each(
                partial(of_loss, values), jax.tree.map(lambda *numbers: jnp.stack(numbers), *same), len(same)
            )
            for same in losses
        ]
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), *by_class)

    return _each(of_target, targets, len(targets.chosen))


def _each(f: Callable[[Any], Checked], stacked: Any, count: int) -> Checked:
    """Apply f to each in turn. One alone needs no loop, and may have no numbers to loop over."""
    if count > 1:
        return jax.lax.map(f, stacked)
    return jax.tree.map(lambda part: part[None], f(jax.tree.map(lambda part: part[0], stacked)))


@bookkeeping
def _cut_up(xp: Any, table: Checked | None, *, priors: int, cells: tuple[tuple[int, int], ...]) -> Any:
    def answer(*place: int) -> Checked | None:
        return jax.tree.map(lambda part: xp.array(part[..., *place]), table)

    return [[answer(*cell, prior) for cell in cells] for prior in range(priors)]
