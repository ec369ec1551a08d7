"""An estimator: a method, a prior and a loss."""

from typing import Any

import numpy as np

from weibull_jax.decision.losses import SquaredError
from weibull_jax.decision.user_loss import as_loss
from weibull_jax.errors import InputError
from weibull_jax.inference.api import as_method, checked_shape
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.method import Method
from weibull_jax.inference.questions import Question
from weibull_jax.model.priors import as_prior
from weibull_jax.numerics.node import Node, Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.lanes import batch_size, current_device, memory_share
from weibull_jax.simulation.design import Cell, Design
from weibull_jax.simulation.units import METHOD_STREAM


class Estimator(Node):
    """A rule from a sample to an estimate.

    Args:
        method: Such as `MLE()`, which takes no prior and no loss, or `Lindley()`.
        prior: A prior, or a JAX log density.
        loss: A loss, or a JAX function of (estimate, truth). `SquaredError()` by default.
        known_shape: The shape that the rule assumes, or True for the design's own.
    """

    method: Method = static()
    prior: Any
    loss: Any
    assumed_shape: Real
    knows_true_shape: bool = static()

    def __init__(
        self, method: Method, prior: Any = None, loss: Any = None, *, known_shape: Real = None
    ) -> None:
        is_flag = isinstance(known_shape, bool | np.bool_)
        self._set(
            method=as_method(method),
            assumed_shape=None if is_flag else checked_shape(known_shape),
            knows_true_shape=is_flag and bool(known_shape),
        )
        if not method.is_bayesian:
            if prior is not None or loss is not None:
                raise InputError(f"{method!r} takes no {'loss' if prior is None else 'prior'}.")
        elif prior is None:
            raise InputError(f"{method!r} needs a prior, such as Reference().")
        else:
            prior, loss = as_prior(prior), SquaredError() if loss is None else as_loss(loss)
            method.check_prior(prior, self.known_shape is not None, False)
            method.check_loss(loss)
        self._set(prior=prior, loss=loss)

    @property
    def known_shape(self) -> Any:
        return True if self.knows_true_shape else self.assumed_shape

    def check(self, design: Design | Cell) -> None:
        """Refuse a design that the method cannot serve."""
        if self.prior is not None:
            self.method.check_prior(self.prior, self.known_shape is not None, design.censoring.intervals > 0)

    def replicate(
        self, cell: Cell, questions: list[Question], stream: Stream, smooth: bool = False
    ) -> tuple[list[Any], Real]:
        """Draw one sample and answer. Also return the log probability of the sample's discrete part."""
        sample, log_probability = cell.sample(stream, smooth)
        evidence = Evidence.of(sample, cell.shape if self.knows_true_shape else self.assumed_shape)
        prepared = self.method.prepare(evidence)
        return self.method.answers(
            prepared, self.prior, stream.child(METHOD_STREAM), questions
        ), log_probability

    def batch_size(self, cell: Cell) -> int:
        """Return the replications that run side by side within one traced program."""
        device, numbers = (
            current_device(),
            8 * (cell.rows + self.method.nodes() * (1 + cell.censoring.intervals)),
        )
        # On an accelerator the adaptive rule's branch, which is far larger, needs room too.
        return (
            min(batch_size(numbers, device), 256)
            if memory_share(device) is None
            else batch_size(8 * numbers, device)
        )

    def __repr__(self) -> str:
        parts = [repr(part) for part in (self.method, self.prior, self.loss) if part is not None]
        known = [] if self.known_shape is None else [f"known_shape={self.known_shape}"]
        return f"Estimator({', '.join(parts + known)})"


def as_estimator(estimator: Any) -> Estimator:
    if not isinstance(estimator, Estimator):
        raise InputError(f"{estimator!r} is not an estimator, such as Estimator(MLE()).")
    return estimator
