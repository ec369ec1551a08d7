"""The Weibull's log-likelihood, from sums of powers of the times.

With y the log of the time over the greatest age, the cumulative hazard is H = exp(intercept + shape y), and

    log L = sum over exact failures of log h(t)
          - sum over survived stretches of the rise in H
          + sum over failure intervals of log(1 - exp(-rise in H)).

The second sum is exp(intercept) times the *exposure*, which is the sum of exp(shape y) if all units are
watched from new. So a `LikelihoodGivenShape` takes the sums once for a shape, and serves every intercept.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from weibull_jax.families.weibull.sample import Sample, Spans
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.elementary import log, log_failure_probability
from weibull_jax.numerics.pytrees import Module, Real, Whole
from weibull_jax.runtime.batches import greatest_in_batch

T = TypeVar("T")
_BLOCK = 4


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def power_sum(order: int, shape: Real, y: Real, weight: Real) -> Real:
    """Return the sum of weight y^order exp(shape y)."""
    terms = jnp.exp(shape * y)
    terms = terms if weight is None else weight * terms
    for _ in range(order):
        terms = terms * y
    return terms.sum()


@partial(power_sum.defjvp, symbolic_zeros=True)
def _step_order(order: int, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Real, Real]:
    # A derivative in the shape is the next sum, so all orders share one exponential for each row.
    (shape, y, weight), (d_shape, d_y, d_weight) = primals, tangents
    change: Real = 0.0
    if not isinstance(d_shape, SymbolicZero):
        change += power_sum(order + 1, shape, y, weight) * d_shape
    plain = partial(power_sum.fun, order, shape)
    if not isinstance(d_y, SymbolicZero):
        change += jax.jvp(lambda y: plain(y, weight), (y,), (d_y,))[1]
    if weight is not None and not isinstance(d_weight, SymbolicZero):
        change += plain(y, d_weight)
    return power_sum(order, shape, y, weight), change


def _exposure_of_rows_used(sample: Sample, shape: Real) -> Real:
    """Return `power_sum` of order 0 by a loop that skips the padding. A CPU gains, given many shapes."""
    y, weight = sample.survived.end, sample.survived.weight

    def add_rows(block: Whole, sums: tuple[Real, Real]) -> tuple[Real, Real]:
        # Each block is added a turn late: JAX 0.10 would not vectorise an exponential that updates in place.
        ys, weights = (jax.lax.dynamic_slice_in_dim(part, block * _BLOCK, _BLOCK) for part in (y, weight))
        return sums[0] + sums[1], sum(weights[i] * jnp.exp(shape * ys[i]) for i in range(_BLOCK))

    blocks = greatest_in_batch(jnp.ceil(sample.rows_used / _BLOCK).astype(jnp.int32))
    return sum(jax.lax.fori_loop(jnp.int32(0), blocks, add_rows, (jnp.zeros_like(shape),) * 2))


class LikelihoodGivenShape(Module):
    """The log-likelihood at one shape, as a function of the intercept.

    Attributes:
        exact: The number of failures with a known time.
        constant: The part of the log-likelihood that does not depend on the intercept.
        exposure: The total rise in H over the survived stretches, at an intercept of 0.
        log_rises: The log of the rise in H over each failure interval, likewise. None if there is none.
        weights: The number of failures in each of those intervals.
    """

    shape: Real
    log_shape: Real
    log_age: Real
    exact: Real
    constant: Real
    exposure: Real
    log_rises: Real
    weights: Real

    @classmethod
    def of(
        cls, sample: Sample, shape: Real, log_shape: Real = None, *, among_many: bool = False
    ) -> "LikelihoodGivenShape":
        log_shape = jnp.log(shape) if log_shape is None else log_shape
        survived, within = sample.survived, sample.failed_within
        if among_many and sample.rows_used is not None and sample.size % _BLOCK == 0:
            exposure = jax.lax.platform_dependent(
                shape,
                cpu=partial(_exposure_of_rows_used, sample),
                default=lambda shape: power_sum(0, shape, survived.end, survived.weight),
            )
        elif survived.length is None:
            exposure = power_sum(0, shape, survived.end, survived.weight)
        else:
            exposure = (survived.weight * jnp.exp(shape * survived.end) * _share(survived, shape)).sum()
        constant = sample.exact * (log_shape - sample.log_age) + (shape - 1) * sample.exact_sum
        rises = None if within is None else shape * within.end + jnp.log(_share(within, shape))
        weights = None if within is None else within.weight
        return cls(shape, log_shape, sample.log_age, sample.exact, constant, exposure, rises, weights)

    def log_likelihood(self, intercept: Real) -> Real:
        """Return the log-likelihood at each of the intercepts."""
        value = self.constant + self.exact * intercept - jnp.exp(intercept) * self.exposure
        if self.log_rises is None:
            return value
        log_hazards = jnp.asarray(intercept)[..., None] + self.log_rises
        return value + (self.weights * log_failure_probability(log_hazards)).sum(-1)

    def at(self, intercept: Real) -> WeibullPoint:
        return WeibullPoint(self.shape, self.log_shape, intercept, self.log_age)

    @property
    def log_exposure(self) -> Real:
        """The intercept plus this is the log of the expected number of failures."""
        return log(jnp.where(self.exposure > 0, self.exposure, 1.0))


def _share(spans: Spans, shape: Real) -> Real:
    """Return the share of the cumulative hazard at each end that arose within the stretch."""
    bounded = spans.length < jnp.inf
    return jnp.where(bounded, -jnp.expm1(-shape * jnp.where(bounded, spans.length, 1.0)), 1.0)


def log_likelihood(sample: Sample, point: WeibullPoint) -> Real:
    """Return the log-likelihood at a point whose `log_age` is the sample's."""
    return LikelihoodGivenShape.of(sample, point.shape, point.log_shape).log_likelihood(point.intercept)


def without_padding(f: Callable[[Sample], T], sample: Sample) -> T:
    """Return f(sample), from the first quarter or half of the rows if the rest of them are padding."""
    if sample.rows_used is None or sample.size < 64:
        return f(sample)
    sizes = [sample.size // 4, sample.size // 2, sample.size]

    def of_first(rows: int) -> T:
        return f(sample._with(survived=jax.tree.map(lambda part: part[:rows], sample.survived)))

    choice = greatest_in_batch(sum(jnp.int32(sample.rows_used > rows) for rows in sizes[:-1]))
    return jax.lax.switch(choice, [partial(of_first, rows) for rows in sizes])
