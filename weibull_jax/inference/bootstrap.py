"""Bootstrap intervals about the MLE: percentile, and bootstrap-t.

A `Repetition` draws the resamples. In a study it repeats the sampling plan, and for a user's own data it
comes from `own_data.py`. Each resample is fitted once, for all targets. Both intervals are found on the scale
of the target's link, usually its logarithm, and then mapped back.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from weibull_jax.inference.answers import Interval, overflow
from weibull_jax.inference.delta_method import link_and_se
from weibull_jax.inference.likelihood import Likelihood, Parameterisation
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.observed import Observed, as_lifetimes
from weibull_jax.model.point import Point
from weibull_jax.model.status import Cause, Codes, cause_if, has_value, worst
from weibull_jax.model.targets import Target
from weibull_jax.numerics.derivatives import without_gradient
from weibull_jax.numerics.pytrees import Module, Real, Whole
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.batches import is_abstract, replicated
from weibull_jax.runtime.stages import may_be_differentiated, stage

T = TypeVar("T")
_NO_GRADIENT = 'a bootstrap interval cannot be differentiated. Use interval="likelihood-ratio" or "wald".'


class Repetition(Module):
    """A way to draw another sample like the one seen."""

    @property
    def rows(self) -> int:
        """The number of rows in a resample."""
        raise NotImplementedError

    def ready(self) -> "Repetition":
        """Do the work that all resamples share."""
        return self

    def observe(self, fitted: Point, stream: Stream) -> Observed:
        """Draw one resample. `fitted` is the distribution that was fitted to the real sample."""
        raise NotImplementedError

    def lifetimes(self, seen: Observed) -> Lifetimes:
        """Return a resample as a user's function is to see it."""
        return as_lifetimes(seen)


class Resamples(NamedTuple):
    """The fit to each resample: its status code, coordinates about its MLE, and its `covariance_steps`."""

    cause: Codes
    transform: Parameterisation
    steps: Real


def over_resamples(compute: Callable[[Any, Whole], T], own: Any, repetition: Repetition, count: int) -> T:
    """Return `compute(own, index)` for each resample, along a new axis."""
    if is_abstract(own) and may_be_differentiated():
        own = without_gradient(own, _NO_GRADIENT)
    return replicated(compute, own, count, repetition.rows)


def resampled(likelihood: Likelihood, repetition: Repetition, stream: Stream, count: int) -> Resamples:
    # A Weibull's fit is so quick that one program for all of it pays. Others' searches go stage by stage.
    refit = _refit if likelihood.is_searched else _refit_in_one_stage
    return refit(likelihood, repetition, stream, count=count)


def _refit(likelihood: Likelihood, repetition: Repetition, stream: Stream, *, count: int) -> Resamples:
    def one(own: tuple[Likelihood, Repetition, Stream], index: Whole) -> Resamples:
        likelihood, repetition, stream = own
        again = likelihood.of_other(_observe(likelihood.maximum, repetition, stream, index))
        return Resamples(again.cause, again.parameterisation("quick"), again.covariance_steps())

    return over_resamples(one, (likelihood, repetition, stream), repetition, count)


_refit_in_one_stage = stage(_refit)


@stage
def _observe(fitted: Point, repetition: Repetition, stream: Stream, index: Whole) -> Observed:
    return repetition.observe(fitted, stream.child(index))


@stage
def bootstrap_interval(
    cause: Codes,
    transform: Parameterisation,
    steps: Real,
    resamples: Resamples,
    *,
    target: Target,
    level: Real,
    kind: str,
) -> Interval:
    link, se = link_and_se(transform, steps, target)
    if kind == "bootstrap-t":
        links, errors = jax.vmap(partial(link_and_se, target=target))(resamples.transform, resamples.steps)
        # Each studentised resample is reflected about the MLE, so that plain percentiles give the ends.
        links = jnp.where(se == 0, link, link - se * (links - link) / errors)
    else:
        links = jax.vmap(target.link)(resamples.transform.base)
    cause = worst(cause, overflow(target, target.at(transform.base)))
    return percentile_interval(
        cause, jnp.where(has_value(resamples.cause), links, jnp.nan), level, target.from_link
    )


def percentile_interval(cause: Codes, values: Real, level: Real, back: Callable[[Real], Real]) -> Interval:
    """Return the resamples' percentiles, mapped by `back`. A resample with no estimate has a NaN value."""
    usable = ~jnp.isnan(values)
    ordered, used, tail = jnp.sort(jnp.where(usable, values, jnp.inf)), usable.sum(), 0.5 - 0.5 * level

    def end(share: Real) -> Real:
        """Return the order statistic of rank (used + 1) * share, with which a pivot covers exactly."""
        place = jnp.clip((used + 1) * share - 1, 0, used - 1)
        low, high = ordered[jnp.floor(place).astype(int)], ordered[jnp.ceil(place).astype(int)]
        return back(jnp.where(low == high, low, low + (place % 1) * (high - low)))

    # Resamples with no estimate are left out. They matter once they are as many as one tail holds.
    is_thin = (used < (1 - tail) * usable.size) | ((used + 1) * tail < 1 - 1e-9)
    cause = worst(cause, cause_if(is_thin, Cause.FEW_RESAMPLES))
    return Interval.of(cause, *(jnp.where(used > 1, end(share), jnp.nan) for share in (tail, 1 - tail)))
