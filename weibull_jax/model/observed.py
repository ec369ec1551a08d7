"""What was seen of a sample, with ages as logs: the form in which every family takes its data."""

from typing import NamedTuple

import jax.numpy as jnp

from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.schema import Schema
from weibull_jax.numerics.pytrees import Mask, Real, Whole


class Observed(NamedTuple):
    """The columns of `Lifetimes`, with times as logs. What does not apply is None.

    Attributes:
        log_probability: That of a simulated sample's discrete part, such as which units failed in time.
        stop: The one log time at which all the units still running were last seen, if a plan says so.
        is_bad: Whether a row is impossible. Traced data cannot be refused, so it must spoil the result.
        rows_used: If given, the rows from this one on are padding.
    """

    time: Real
    event: Real = None
    count: Real = None  # type: ignore[assignment]
    upper: Real = None
    log_probability: Real = 0.0
    entry: Real = None
    stop: Real = None
    is_bad: Mask = None
    rows_used: Whole = None
    covariates: dict[str, Real] | None = None
    mode: Real = None

    @classmethod
    def of(cls, data: Lifetimes) -> "Observed":
        time = data.time if data.entry is None else jnp.maximum(data.time, data.entry)
        count = jnp.ones_like(time) if data.count is None else data.count
        bad = ~(data.time >= 0) | (time == jnp.inf)
        failed = True if data.event is None else data.event == 1
        bad |= failed & ((time if data.upper is None else data.upper) <= 0)
        if data.event is not None:
            bad |= ~failed & (data.event != 0)
        if data.upper is not None:
            bad |= ~(data.upper >= time)
        if data.entry is not None:
            bad |= ~(data.entry >= 0) | ((data.entry > data.time) & (data.time > 0))
        for column in (data.covariates or {}).values():
            bad |= ~jnp.isfinite(column)
        bad = (bad & (count != 0)) | ~(count >= 0) | (count == jnp.inf)
        seen = cls(_log(time), data.event, count, _log(data.upper), entry=_log(data.entry), is_bad=bad.any())
        return seen._replace(covariates=data.covariates, mode=data.mode)

    @property
    def failures(self) -> Real:
        failed = jnp.ones_like(self.time) if self.event is None else self.event
        return (failed if self.count is None else jnp.where(self.count > 0, failed * self.count, 0.0)).sum()


def _log(time: Real) -> Real:
    """Return the log of a column, with no NaN in the derivative at an age of 0 or infinity."""
    if time is None:
        return None
    ordinary = (time > 0) & (time < jnp.inf)
    edge = jnp.where(time == 0, -jnp.inf, jnp.where(time > 0, jnp.inf, jnp.nan))
    return jnp.where(ordinary, jnp.log(jnp.where(ordinary, time, 1.0)), edge)


def as_lifetimes(seen: Observed, fixed_times: Real = None, schema: Schema = Schema()) -> Lifetimes:  # noqa: B008
    """Undo `Observed.of`. An impossible sample has NaN times."""

    def unlog(log_time: Real) -> Real:
        if log_time is None:
            return None
        time = jnp.exp(log_time if seen.is_bad is None else jnp.where(seen.is_bad, jnp.nan, log_time))
        if fixed_times is None:
            return time
        # exp(log t) can miss t by a rounding, and users compare with the plan's own times.
        fixed = jnp.atleast_1d(fixed_times)
        is_near = jnp.abs(time - fixed[:, None]) < 1e-13 * fixed[:, None]
        return jnp.where(is_near.any(0), jnp.where(is_near, fixed[:, None], 0.0).max(0), time)

    event = jnp.ones_like(seen.time) if seen.event is None else seen.event
    data = Lifetimes(unlog(seen.time), event, count=seen.count, entry=unlog(seen.entry))
    return data._with(upper=unlog(seen.upper), covariates=seen.covariates, mode=seen.mode, schema=schema)
