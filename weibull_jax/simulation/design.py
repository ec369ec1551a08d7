"""A life test and the true distribution behind it, and samples drawn from it.

`Design` is what the user writes. `Cell` is the same design as compiled code takes it, and is named for its
place in a study's grid. A cell may be *padded*: its samples get more rows than it has units, so that designs
with different n have arrays of one size and share a compiled program.

A sample's *discrete part* is all that cannot change smoothly with the parameters, such as which units failed
before a time limit.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError, at
from weibull_jax.families.base import BaseFamily
from weibull_jax.families.user import as_family
from weibull_jax.inference.bootstrap import Repetition
from weibull_jax.model.distributions import Distribution
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.observed import Observed, as_lifetimes
from weibull_jax.model.point import Point
from weibull_jax.model.schema import Schema
from weibull_jax.numerics.checks import is_traced, whole
from weibull_jax.numerics.derivatives import without_gradient
from weibull_jax.numerics.pytrees import Module, Real, Whole, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.plans.base import MAX_UNITS, Censoring
from weibull_jax.simulation.plans.groups import Group, Grouped, as_groups, schema_of, with_modes
from weibull_jax.simulation.plans.progressive import Progressive
from weibull_jax.simulation.plans.scheme import Scheme
from weibull_jax.simulation.plans.single_stage import Complete
from weibull_jax.simulation.plans.user import as_censoring
from weibull_jax.simulation.units import Units
from weibull_jax.tracing.inputs import single_numbers

MAX_REPLICATIONS = 10**15


class Design(Module):
    """`n` units with lifetimes from a known distribution, under a sampling plan.

    Args:
        n: The number of units. With `groups`, leave it out.
        shape: Short for `parameters={"shape": ...}`. So are `scale`, `theta` and `rate`.
        scale: A Weibull takes exactly one of the scale, theta = scale^shape and rate = 1 / theta.
        censoring: A plan, or a JAX function from the sorted lifetimes to what is seen.
        family: One of `wj.families`, or a JAX log survival. The Weibull by default.
        parameters: The true value of each of the family's parameters, by name.
        groups: A list of `Group`s, each with its covariates. `censoring` is then the plan of each group that
            has none, or a `Joint` plan for all.

    Example:
        >>> design = wj.Design(20, family=wj.families.LogNormal(), parameters={"mu": 0.0, "sigma": 1.0})
        >>> wj.draw(design, jax.random.key(0)).units
        20
    """

    units: int | None = static()  # of a design with no groups
    family: BaseFamily
    parameters: dict[str, Real]
    censoring: Censoring
    groups: tuple[Group, ...]
    size_name: str = static()  # which of scale, theta and rate a Weibull was given

    def __init__(
        self,
        n: int | None = None,
        shape: Real = None,
        scale: Real = None,
        censoring: Any = Complete(),  # noqa: B008
        *,
        theta: Real = None,
        rate: Real = None,
        family: Any = None,
        parameters: Mapping[str, Real] | None = None,
        groups: Sequence[Group] | None = None,
    ) -> None:
        short = {"shape": shape, "scale": scale, "theta": theta, "rate": rate}
        given = {name: value for name, value in short.items() if value is not None}
        if not isinstance(parameters, Mapping | None):
            raise InputError(
                f'parameters must give values by name, such as {{"mu": 0.0}}, not {parameters!r}.'
            )
        for name in given.keys() & (parameters or {}).keys():
            raise InputError(f"the {name} is given twice, by itself and in parameters.")
        if n is None and groups is None:
            raise InputError("a design needs n, its number of units, or else groups.")
        self._set(groups=() if groups is None else as_groups(groups), censoring=as_censoring(censoring))
        family, given = matched_to_groups(as_family(family), self.groups), given | dict(parameters or {})
        self._set(
            size_name=next((name for name in family.space().aliases if name in given), "scale"),
            units=None if self.groups else whole(n, "n", 1, MAX_UNITS),
            family=family,
            parameters=family.true_parameters(given),
        )
        if all(group.units for group in self.groups):
            self.plan()
            if n is not None and n != self.n:
                raise InputError(f"n is {n}, but the groups have {self.n} units in all. Leave n out.")

    @property
    def n(self) -> Any:
        """The number of units in all."""
        return self.units or sum(group.n for group in self.groups)

    @property
    def schema(self) -> Schema:
        return schema_of(self.groups)._replace(modes=self.family.modes)

    def plan(self) -> Censoring:
        """Return the plan as it applies to these units, or refuse it."""
        return Grouped.of(self.groups, self.censoring) if self.groups else self.censoring.for_size(self.n)

    @property
    def shape(self) -> Real:
        return self._value("shape")

    @property
    def scale(self) -> Real:
        return self._value("scale")

    @property
    def theta(self) -> Real:
        return self._value("theta")

    def cell(self, rows: int | None = None) -> "Cell":
        """Return the design as compiled code takes it, padded to `rows` if that is given."""
        plan = self.plan()
        rows = rows if plan.allows_padding else None
        return Cell(self.family, self.parameters, plan, None if rows is None else self.n, rows or self.n)

    def parameters_as_given(self) -> dict[str, Real]:
        if self.size_name == "scale":
            return self.parameters
        return {"shape": self.shape, self.size_name: self._value(self.size_name)}

    def __repr__(self) -> str:
        size = f"groups={list(self.groups)}" if self.groups else f"n={self.n}"
        fields = (f"{name}={getattr(self, name)!r}" for name in ("family", "parameters", "censoring"))
        return f"Design({size}, {', '.join(fields)})"

    def _value(self, name: str) -> Real:
        self.family.space().check_names((name,), f"design.{name}")
        return self.parameters[name] if name in self.parameters else self.family.truth(self.parameters)[name]


def matched_to_groups(family: BaseFamily, groups: tuple[Group, ...]) -> BaseFamily:
    """Return a true family for these groups, once it is known to serve their covariates."""
    schema = schema_of(groups)
    for name in (name for name in family.covariates if not groups):
        raise InputError(
            f"{family!r} has covariates, so its design needs groups, as in Group(20, {name}=...)."
        )
    family = family.matched(schema._replace(modes=family.modes))
    for group in groups:
        with at(repr(group)):
            for name, value in group.numbers.items():
                if not isinstance(value, Distribution):
                    family.check_covariate(name, value)
    return family


class Cell(Module):
    """A design whose samples have `rows` rows: `n` units, then padding. `n` is None if it is not padded."""

    family: BaseFamily
    parameters: dict[str, Real]
    censoring: Censoring
    n: Whole
    rows: int = static()

    @property
    def truth(self) -> Point:
        return self.family.at(self.parameters)

    @property
    def schema(self) -> Schema:
        return self.censoring.schema._replace(modes=self.family.modes)

    def lifetimes(self, seen: Observed) -> Lifetimes:
        return as_lifetimes(seen, self.censoring.fixed_times, self.schema)

    def unpadded(self) -> "Cell":
        """Return a padded cell, or a batch of them with one n, in n rows."""
        (n,) = np.unique(self.n)
        return self._with(n=None, rows=int(n))

    def observe(self, stream: Stream, smooth: bool = False) -> Observed:
        """Draw what the test sees in one replication. `smooth` is as for `Units`."""
        return self.seen_under(self.censoring, self.truth, stream, smooth)

    def seen_under(self, plan: Censoring, truth: Point, stream: Stream, smooth: bool = False) -> Observed:
        seen = plan.observe(Units(stream, self.rows, self.rows if self.n is None else self.n, truth, smooth))
        return with_modes(seen, truth, stream, plan.pools_failures) if truth.modes else seen


class SamePlan(Repetition):
    """A study's bootstrap runs the cell's own test again, on lifetimes from the fit."""

    cell: Cell

    @property
    def rows(self) -> int:
        return self.cell.rows

    def observe(self, fitted: Point, stream: Stream) -> Observed:
        return self.cell.seen_under(self.cell.censoring.at_truth(self.cell.truth), fitted, stream)

    def lifetimes(self, seen: Observed) -> Lifetimes:
        return self.cell.lifetimes(seen)


def draw(design: Design, key: Any, replication: Any = 0) -> Lifetimes:
    """Return one sample. Replication i of a study with seed s is `draw(design, jax.random.key(s), i)`.

    Example:
        >>> data = wj.draw(wj.Design(10, 2.0, 1.0, wj.TypeII(failures=6)), jax.random.key(0))
        >>> int(data.failures)
        6
    """
    cell = without_jumps(single_numbers(as_design(design).cell()))
    (cell,) = with_schemes_as_data([cell], keeps_rows=True)
    if not is_traced(replication):
        replication = whole(replication, "replication", 0, MAX_REPLICATIONS)
    return _draw(cell, Stream.from_key(key), jnp.asarray(replication, jnp.uint64))


def with_schemes_as_data(cells: list[Cell], keeps_rows: bool) -> list[Cell]:
    """Return the cells with their removal schemes as padded arrays, so that they can share a program.

    Under first-failure censoring (a `group_size`), a sample has two rows for each place in its scheme. So
    such a scheme is padded only to about the longest among the cells. With `keeps_rows`, which says that a
    user will see the sample, it is left as it is.
    """
    schemes = [cell.censoring.scheme if isinstance(cell.censoring, Progressive) else None for cell in cells]
    longest = max((each.failures for each in schemes if each and each.group_size), default=0)

    def padded(cell: Cell, scheme: Scheme | None) -> Cell:
        if scheme is None or (scheme.group_size and keeps_rows):
            return cell
        places = min(cell.rows, -(-longest // 8) * 8) if scheme.group_size else cell.rows
        return cell._with(censoring=scheme.padded(cell.rows, places))

    return list(map(padded, cells, schemes))


def without_jumps(cell: Cell) -> Cell:
    """Return the cell, but refuse a derivative in any number that moves the odds of the discrete part."""
    return _without_jumps(cell) if is_traced(cell) else cell


@jax.jit
def _without_jumps(cell: Cell) -> Cell:
    plan = type(cell.censoring).__name__ if cell.schema == Schema() else "this design"
    log_probability = without_gradient(
        cell.observe(Stream.from_seed(0), smooth=True).log_probability,  # any one sample will do
        f"under {plan} a sample jumps as this parameter moves, so a gradient "
        "through draw or simulate would be biased. Use wj.risk, whose gradient counts the jumps, or hold "
        "the design fixed with jax.lax.stop_gradient.",
    )
    # The result depends on the check, so that no transformation can drop it as dead code.
    checked = jax.tree.map(
        lambda value: jnp.where(log_probability > jnp.inf, jnp.nan, value), cell.parameters
    )
    return cell._with(parameters=checked)


def as_design(design: Any) -> Design:
    if not isinstance(design, Design):
        raise InputError(f"{design!r} is not a design, such as Design(n=25, shape=1.2, scale=1.5).")
    return design


@jax.jit
def _draw(cell: Cell, root: Stream, replication: Whole) -> Lifetimes:
    return cell.lifetimes(cell.observe(root.child(replication)))
