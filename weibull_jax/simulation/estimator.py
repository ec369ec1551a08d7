"""An estimator: a method, a prior and a loss. And its estimates over many replications."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.decision.losses import SquaredError
from weibull_jax.decision.user_loss import as_loss
from weibull_jax.errors import InputError
from weibull_jax.inference.answers import Estimate
from weibull_jax.inference.api import as_method, checked_shape
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.method import Method
from weibull_jax.model.priors import as_prior
from weibull_jax.model.targets import Target, as_target
from weibull_jax.numerics.checks import single_numbers, whole
from weibull_jax.numerics.node import Node, Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.batches import batch_size
from weibull_jax.simulation.design import Cell, Design, as_design, without_jumps
from weibull_jax.simulation.units import METHOD_STREAM

MAX_KEPT_REPLICATIONS = 100_000_000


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

    def infer(self, cell: Cell, stream: Stream, smooth: bool = False) -> tuple[Any, Real]:
        """Draw one sample. Return its posterior or fit, and the log probability of its discrete part."""
        sample, log_probability = cell.sample(stream, smooth)
        evidence = Evidence.of(sample, cell.shape if self.knows_true_shape else self.assumed_shape)
        posterior = self.method.posterior(
            self.method.prepare(evidence), self.prior, stream.child(METHOD_STREAM)
        )
        return posterior, log_probability

    def replicate(
        self, cell: Cell, target: Target, stream: Stream, smooth: bool = False
    ) -> tuple[Estimate, Real]:
        """Draw one sample and estimate. Also return the log probability of the sample's discrete part."""
        posterior, log_probability = self.infer(cell, stream, smooth)
        return posterior._estimate(target, self.loss), log_probability

    def batch_size(self, cell: Cell) -> int:
        return batch_size(self.method.footprint(cell.rows, cell.censoring.intervals), jax.default_backend())

    def __repr__(self) -> str:
        parts = [repr(part) for part in (self.method, self.prior, self.loss) if part is not None]
        known = [] if self.known_shape is None else [f"known_shape={self.known_shape}"]
        return f"Estimator({', '.join(parts + known)})"


def as_estimator(estimator: Any) -> Estimator:
    if not isinstance(estimator, Estimator):
        raise InputError(f"{estimator!r} is not an estimator, such as Estimator(MLE()).")
    return estimator


def simulate(estimator: Estimator, design: Design, target: Any, *, key: Any, replications: int) -> Estimate:
    """Return each replication's estimate: `.value`, `.risk` and `.status` are arrays.

    Element i comes from the sample `draw(design, key, i)`.
    """
    as_estimator(estimator).check(as_design(design))
    count = whole(replications, "replications", 1, MAX_KEPT_REPLICATIONS)
    estimator, cell, target = single_numbers((estimator, design.cell(), as_target(target)))
    return _simulate(estimator, without_jumps(cell), target, Stream.from_key(key), count)


@partial(jax.jit, static_argnums=4)
def _simulate(estimator: Estimator, cell: Cell, target: Target, root: Stream, count: int) -> Estimate:
    size = min(estimator.batch_size(cell), count)
    indices = jnp.arange(-(-count // size) * size).reshape(-1, size)
    batches = jax.lax.map(jax.vmap(lambda i: estimator.replicate(cell, target, root.child(i))[0]), indices)
    return jax.tree.map(lambda leaf: leaf.ravel()[:count], batches)
