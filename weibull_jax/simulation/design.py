"""A life test and the truth behind it, and samples drawn from it."""

from typing import Any

import jax
import jax.numpy as jnp

from weibull_jax.errors import InputError
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.parameters import Parameters
from weibull_jax.model.sample import Sample
from weibull_jax.numerics.checks import is_traced, real, single_numbers, whole
from weibull_jax.numerics.derivatives import without_gradient
from weibull_jax.numerics.node import Node, Real, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.censoring import MAX_UNITS, Censoring, Complete
from weibull_jax.simulation.units import Observed, Units

MAX_REPLICATIONS = 10**15


class Design(Node):
    """`n` units with Weibull lifetimes, under a censoring plan. Give one of `scale` and `theta`."""

    n: int = static()
    shape: Real
    scale: Real
    censoring: Censoring

    def __init__(
        self,
        n: int,
        shape: Real,
        scale: Real = None,
        censoring: Censoring = Complete(),  # noqa: B008
        *,
        theta: Real = None,
    ) -> None:
        if (scale is None) == (theta is None):
            raise InputError("a design takes exactly one of scale and theta, where theta = scale^shape.")
        n, shape = whole(n, "n", 1, MAX_UNITS), real(shape, "shape", "positive")
        if scale is None:
            try:
                scale = real(theta, "theta", "positive") ** (1 / shape)
            except OverflowError:
                raise InputError(
                    f"theta = {theta} with shape {shape} gives a scale beyond floating point."
                ) from None
        as_censoring(censoring).for_size(n)
        self._set(n=n, shape=shape, scale=real(scale, "scale", "positive"), censoring=censoring)

    @property
    def theta(self) -> Real:
        return self.scale**self.shape

    def cell(self, rows: int | None = None) -> "Cell":
        """Return the design as compiled code takes it, padded to `rows` if that is given."""
        plan = self.censoring.for_size(self.n)
        return Cell(self.shape, self.scale, plan, None if rows is None else self.n, rows or self.n)


class Cell(Node):
    """A design in `rows` rows. `n` is None when every row is a unit."""

    shape: Real
    scale: Real
    censoring: Censoring
    n: Real
    rows: int = static()

    @property
    def truth(self) -> Parameters:
        return Parameters.of(self.shape, self.scale)

    def observe(self, stream: Stream, smooth: bool = False) -> Observed:
        n = self.rows if self.n is None else self.n
        return self.censoring.observe(Units(stream, self.rows, n, self.shape, jnp.log(self.scale), smooth))

    def sample(self, stream: Stream, smooth: bool = False) -> tuple[Sample, Real]:
        """Return one sample, and the log probability of its discrete part."""
        seen = self.observe(stream, smooth)
        return Sample.from_logs(seen.time, seen.event, seen.count, None, seen.upper), seen.log_probability


def draw(design: Design, key: Any, replication: Any = 0) -> Lifetimes:
    """Return one sample. Replication i of a study with seed s is `draw(design, jax.random.key(s), i)`."""
    cell = without_jumps(single_numbers(as_design(design).cell()))
    if not is_traced(replication):
        replication = whole(replication, "replication", 0, MAX_REPLICATIONS)
    return _draw(cell, Stream.from_key(key), jnp.asarray(replication, jnp.uint64))


def without_jumps(cell: Cell) -> Cell:
    """Return the cell, refusing a derivative in whatever moves the odds of a sample's discrete part."""
    return _without_jumps(cell) if is_traced(cell) else cell


@jax.jit
def _without_jumps(cell: Cell) -> Cell:
    log_probability = without_gradient(
        cell.observe(Stream.from_seed(0), smooth=True).log_probability,  # any one sample will do
        f"under {type(cell.censoring).__name__} a sample jumps as this parameter moves, so a gradient "
        "through draw or simulate would be biased. Use wj.risk, whose gradient counts the jumps, or hold "
        "the design fixed with jax.lax.stop_gradient.",
    )
    # The result depends on the check, so that no transformation can drop it as dead code.
    return cell._with(scale=jnp.where(log_probability > jnp.inf, jnp.nan, cell.scale))


def as_censoring(censoring: Any) -> Censoring:
    if not isinstance(censoring, Censoring):
        raise InputError(f"censoring must be a plan such as TypeI(fraction=0.2), not {censoring!r}.")
    return censoring


def as_design(design: Any) -> Design:
    if not isinstance(design, Design):
        raise InputError(f"{design!r} is not a design, such as Design(n=25, shape=1.2, scale=1.5).")
    return design


@jax.jit
def _draw(cell: Cell, root: Stream, replication: Real) -> Lifetimes:
    seen = cell.observe(root.child(replication))

    def unlog(log_time: Real) -> Real:
        time, fixed = jnp.exp(log_time), cell.censoring.fixed_times
        if fixed is None:
            return time
        # exp(log t) can miss t by a rounding, and users compare with the plan's own times.
        fixed = jnp.atleast_1d(fixed)
        nearest = fixed[jnp.argmin(jnp.abs(time[:, None] - fixed), axis=1)]
        return jnp.where(jnp.abs(time - nearest) < 1e-13 * nearest, nearest, time)

    time = unlog(seen.time)
    data = Lifetimes(time, 1.0 if seen.event is None else seen.event, count=seen.count)
    return data if seen.upper is None else data._with(upper=unlog(seen.upper))
