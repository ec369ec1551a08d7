"""A test of several groups of units, each with its covariates, and the modes of its failures.

Units are *alike* if they share one life distribution. Those of a group are, unless a covariate is drawn for
each unit. A plan's own `observe` serves like units, and serves any units if it treats each apart from the
others. Any other test, such as a `Joint` one that stops at the 20th failure among all the groups, draws every
lifetime first and is then played out unit by unit (impose.py).
"""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.errors import InputError, at
from weibull_jax.inference.method import DataKind
from weibull_jax.model.distributions import Distribution
from weibull_jax.model.observed import Observed
from weibull_jax.model.point import Point
from weibull_jax.model.schema import NO_MODE, Schema
from weibull_jax.numerics.checks import is_traced, real, whole
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.derivatives import without_gradient
from weibull_jax.numerics.pytrees import Real, Spec, spelled, static
from weibull_jax.numerics.streams import Stream
from weibull_jax.simulation.draws import drawn
from weibull_jax.simulation.plans.base import MAX_UNITS, Censoring
from weibull_jax.simulation.plans.impose import LIFE_TESTS, as_life_test, run_on
from weibull_jax.simulation.plans.inspections import Inspections
from weibull_jax.simulation.plans.user import as_censoring
from weibull_jax.simulation.units import COVARIATE_STREAM, GROUP_STREAM, MODE_STREAM, Units

MAX_GROUPS = 200


class Group(Spec):
    """Some units of a design, with their covariates.

    Args:
        n: Their number. For `information` it may be fractional, and differentiated.
        plan: Their own plan. By default they take the design's `censoring`, apart from the other groups.
        covariates: Each is a number, a word, or a distribution such as `Normal(60, 10)`, drawn for each unit.

    Example:
        >>> groups = [wj.Group(2, volts=30), wj.Group(1, volts=38)]
        >>> design = wj.Design(shape=2.0, scale=1.0, groups=groups)
        >>> print(wj.draw(design, jax.random.key(0)).covariates["volts"])
        [30. 30. 38.]
    """

    plan: Censoring | None
    numbers: dict[str, Any]
    fractional: Real
    units: int | None = static()  # n, if it is whole
    words: tuple[tuple[str, str], ...] = static()
    order: tuple[str, ...] = static()

    def __init__(self, n: Real, plan: Any = None, **covariates: Any) -> None:
        size = real(n, "A group's n", "positive")
        is_whole = not is_traced(size) and np.ndim(size) == 0 and size % 1 == 0
        if "mode" in covariates:
            raise InputError("a covariate cannot be called mode, which names a mode of failure. Rename it.")
        if isinstance(plan, Joint):
            raise InputError(f"{plan!r} is for all the groups together: give it as the design's censoring.")
        self._set(
            units=whole(n, "A group's n", 1, MAX_UNITS) if is_whole else None,
            fractional=None if is_whole else size,
            plan=None if plan is None else as_censoring(plan),
            numbers={
                name: x if isinstance(x, Distribution) else real(x, f"The covariate {name}")
                for name, x in covariates.items()
                if not isinstance(x, str)
            },
            words=tuple((name, x) for name, x in covariates.items() if isinstance(x, str)),
            order=tuple(covariates),
        )

    @property
    def n(self) -> Real:
        return self.fractional if self.units is None else self.units

    @property
    def covariates(self) -> dict[str, Any]:
        both = self.numbers | dict(self.words)
        return {name: both[name] for name in self.order}

    @property
    def is_alike(self) -> bool:
        return not any(isinstance(x, Distribution) for x in self.numbers.values())

    def __repr__(self) -> str:
        keywords = [f"{name}={spelled(value)}" for name, value in self.covariates.items()]
        return f"Group({', '.join([spelled(self.n), *([repr(self.plan)] if self.plan else []), *keywords])})"


class Joint(Censoring):
    """One plan for the units of all the groups together, as when a test stops at the 20th failure in all.

    Args:
        plan: A `LifeTest`, a progressive or hybrid plan, or `TypeII`. `TypeI` and `Inspections` serve too.

    Example:
        >>> groups = [wj.Group(5, line="a"), wj.Group(5, line="b")]
        >>> design = wj.Design(shape=2.0, scale=1.0, groups=groups, censoring=wj.Joint(wj.TypeII(failures=4)))
        >>> int(wj.draw(design, jax.random.key(0)).failures)
        4
    """

    plan: Censoring
    _labelled_by_keyword = False

    def __post_init__(self) -> None:
        plan = as_censoring(self.plan)
        self._set(plan=plan.plan if isinstance(plan, Joint) else plan)

    def for_size(self, n: int) -> Censoring:
        return self.plan.for_size(n)


def as_groups(given: Any) -> tuple[Group, ...]:
    groups = (given,) if isinstance(given, Group) else given
    if (
        not isinstance(groups, list | tuple)
        or not groups
        or not all(isinstance(each, Group) for each in groups)
    ):
        raise InputError(
            f"groups must be a list such as [Group(20, volts=30), Group(10, volts=38)], not {given!r}."
        )
    whole(len(groups), "The number of groups", 1, MAX_GROUPS)
    return tuple(groups)


def schema_of(groups: tuple[Group, ...]) -> Schema:
    columns = []
    for name in sorted({name for group in groups for name in group.order}):
        for group in (group for group in groups if name not in group.order):
            raise InputError(
                f"{group!r} has no {name}, which other groups have. Give every group the same covariates."
            )
        words = [dict(group.words).get(name) for group in groups]
        if any(words) and not all(words):
            raise InputError(f"{name} is a word in some groups, and a number in others.")
        columns.append((name, tuple(sorted({word for word in words if word}))))
    return Schema(tuple(columns))


def shared_out(groups: tuple[Group, ...], censoring: Censoring) -> tuple[tuple[Group, ...], Censoring | None]:
    """Return the groups, each with its plan, or else with none and the one plan that serves all together."""
    if isinstance(censoring, Joint):
        for group in (group for group in groups if group.plan):
            raise InputError(f"{group!r} has a plan of its own, so it cannot be under {censoring!r}.")
        censoring = censoring.plan
        if not (censoring.treats_units_apart or type(censoring) is Inspections):
            return groups, censoring
    return tuple(group._with(plan=group.plan or censoring) for group in groups), None


class Grouped(Censoring):
    """A design's groups as compiled code takes them. Its rows are those of each group in turn."""

    groups: tuple[Group, ...]
    joint: Censoring | None
    allows_padding = has_row_for_each_unit = False

    @classmethod
    def of(cls, groups: tuple[Group, ...], censoring: Censoring) -> "Grouped":
        groups, joint = shared_out(groups, censoring)
        for group in (group for group in groups if group.units is None):
            raise InputError(f"{group!r} cannot be simulated: its n must be a plain whole number.")
        if joint is not None:
            total = sum(group.n for group in groups)
            return cls(groups, _for_unlike_units(joint.for_size(total), total))
        sized = []
        for group in groups:
            with at(repr(group._with(plan=None))):
                plan = group.plan.for_size(group.n)  # type: ignore[union-attr]
                sized.append(group._with(plan=plan if group.is_alike else _for_unlike_units(plan, group.n)))
        return cls(tuple(sized), None)

    @property
    def schema(self) -> Schema:
        return schema_of(self.groups)

    @property
    def _plans(self) -> list[Any]:
        return [self.joint] if self.joint else [group.plan for group in self.groups]

    def observe(self, units: Units) -> Observed:
        # The first group keeps the replication's own stream, so one group draws as a plain design does.
        streams = [units.stream, *(units.stream.child(GROUP_STREAM + i) for i in range(1, len(self.groups)))]
        covariates, scores = zip(*map(self._covariates, self.groups, streams), strict=True)
        if self.joint is None:
            parts = [
                _observed(
                    group.plan, units._replace(stream=stream, rows=group.n, n=group.n), own, group.is_alike
                )
                for group, stream, own in zip(self.groups, streams, covariates, strict=True)
            ]
        else:
            columns = [_columns(own, group.n) for own, group in zip(covariates, self.groups, strict=True)]
            parts = [
                _observed(self.joint, units, jax.tree.map(lambda *x: jnp.concatenate(x), *columns), False)
            ]
        seen = _joined(parts)
        return seen._replace(log_probability=seen.log_probability + sum(scores))

    def _covariates(self, group: Group, stream: Stream) -> tuple[dict[str, Real], Real]:
        """Return a number, or a column of draws, for each covariate; and the draws' score term."""
        found, score = {name: self.schema.code(name, x) for name, x in group.words}, 0.0
        for place, (name, value) in enumerate(sorted(group.numbers.items())):
            if isinstance(value, Distribution):
                streams = jax.vmap(stream.child(COVARIATE_STREAM).child(place).child)(jnp.arange(group.n))
                value, log_densities = jax.vmap(lambda own, value=value: drawn(value, Constraint(), own))(
                    streams
                )
                score += log_densities.sum()
            found[name] = value
        return found, score

    def at_truth(self, truth: Point) -> Censoring:
        def as_run(group: Group) -> Group:
            if group.plan is None or not group.is_alike:
                return group
            return group._with(plan=group.plan.at_truth(truth.given(self._covariates(group, None)[0])))  # type: ignore[arg-type]

        return self._with(groups=tuple(map(as_run, self.groups)))

    def kind(self, n: int) -> DataKind:
        sizes = [n] if self.joint else [group.n for group in self.groups]
        kinds = [plan.kind(size) for plan, size in zip(self._plans, sizes, strict=True)]
        return DataKind(*map(any, zip(*kinds, strict=True)))

    @property
    def fixed_times(self) -> Real:
        times = [jnp.atleast_1d(plan.fixed_times) for plan in self._plans if plan.fixed_times is not None]
        return jnp.concatenate(times) if times else None

    @property
    def intervals(self) -> int:
        return sum(plan.intervals for plan in self._plans)

    @property
    def pools_failures(self) -> bool:
        return any(plan.pools_failures for plan in self._plans)


def _for_unlike_units(plan: Censoring, n: int) -> Censoring:
    """Return the plan, or refuse it if it needs all its units to share one distribution."""
    if not plan.treats_units_apart and (as_life_test(plan, n) is None or getattr(plan, "group_size", 1) > 1):
        raise InputError(
            f"{plan!r} cannot run on units whose covariates differ. "
            f"Give Complete, RandomCensoring, {LIFE_TESTS}, with no group_size."
        )
    return plan


def _columns(covariates: dict[str, Real], rows: int) -> dict[str, Real]:
    return {name: jnp.broadcast_to(jnp.asarray(value, float), rows) for name, value in covariates.items()}


def _observed(plan: Any, units: Units, covariates: dict[str, Real], are_alike: bool) -> Observed:
    units = units._replace(truth=units.truth.given(covariates))
    seen = plan.observe(units) if are_alike or plan.treats_units_apart else _unit_by_unit(plan, units)
    return seen._replace(covariates=_columns(covariates, len(seen.time)) or None)


def _unit_by_unit(plan: Censoring, units: Units) -> Observed:
    """Run a plan on units that are not alike.

    Such units change their order of failure as the parameters move. So for a gradient the lifetimes are held
    fixed, and `log_probability` is the whole log-likelihood, whose derivative is the score term.
    """
    test, stages = as_life_test(plan, units.rows)  # type: ignore[misc]
    lives = units.log_time(units.hazards())
    if units.smooth:
        refusal = (
            f"{plan!r} has no gradient in its times when it runs on units whose covariates differ. Give each "
            "group its own plan, or use finite differences with one key."
        )
        test, lives = without_gradient(test, refusal), jax.lax.stop_gradient(lives)
    log_t, failed = run_on(test, lives, units.stream, stages=stages)
    if not units.smooth:
        return Observed(log_t, failed.astype(float))
    log_hazards = jnp.where(failed, units.truth.log_hazard(jnp.where(failed, log_t, lives)), 0.0)
    return Observed(
        log_t, failed.astype(float), None, None, (log_hazards - jnp.exp(units.log_hazard(log_t))).sum()
    )


def _joined(parts: list[Observed]) -> Observed:
    """Put samples end to end. Where only some have a column, the others get its default value."""

    def column(name: str, usual: Any) -> Real:
        if all(getattr(part, name) is None for part in parts):
            return None
        return jnp.concatenate(
            [
                usual(part) + jnp.zeros(len(part.time))
                if getattr(part, name) is None
                else getattr(part, name)
                for part in parts
            ]
        )

    def upper(part: Observed) -> Real:
        return part.time if part.event is None else jnp.where(part.event > 0, part.time, jnp.inf)

    faults = [part.is_bad for part in parts if part.is_bad is not None]
    return Observed(
        column("time", None),
        column("event", lambda _: 1.0),
        column("count", lambda _: 1.0),
        column("upper", upper),
        sum(part.log_probability for part in parts),
        column("entry", lambda _: -jnp.inf),
        is_bad=reduce(jnp.logical_or, faults) if faults else None,
        covariates=jax.tree.map(lambda *x: jnp.concatenate(x), *(part.covariates for part in parts)),
    )


def with_modes(seen: Observed, truth: Any, stream: Stream, pools_failures: bool) -> Observed:
    """Give each failure a mode, by the modes' shares of the hazard when it came.

    A row that pools failures becomes a row for each mode.
    """
    truth, stream, size = truth.given(seen.covariates or {}), stream.child(MODE_STREAM), len(truth.modes)
    count = jnp.ones_like(seen.time) if seen.count is None else seen.count
    has_failed = jnp.ones(len(count), bool) if seen.event is None else seen.event > 0
    ends = seen.time if seen.upper is None else jnp.where(has_failed, seen.upper, seen.time)
    ends = jnp.where(jnp.isfinite(ends), ends, 0.0)
    shares = jnp.stack(truth.mode_shares(ends), -1)
    if seen.upper is not None:
        # A failure known only to an interval takes the shares over that interval, which may start at age 0.
        is_vague, is_new = has_failed & (seen.upper > seen.time), seen.time == -jnp.inf
        low, high = (
            jnp.exp(truth.log_cumulative_hazard(y)) for y in (jnp.where(is_new, ends, seen.time), ends)
        )
        between = jnp.stack(truth.mode_shares_between(jnp.where(is_new, 0.0, low), high), -1)
        shares = jnp.where(is_vague[:, None], between, shares)
    shares = jnp.where((has_failed & (count > 0))[:, None], shares, 1 / size)
    fixed, failures = jax.lax.stop_gradient((shares, count * has_failed))
    if pools_failures:
        counts = jax.random.multinomial(stream.key(), failures, fixed)
        columns = {name: getattr(seen, name) for name in ("time", "event", "upper", "entry", "covariates")}
        seen = seen._replace(
            **jax.tree.map(lambda column: jnp.repeat(column, size), columns),
            count=counts.at[:, 0].add(count - failures).ravel(),
            mode=jnp.where(has_failed[:, None], np.arange(size), NO_MODE).ravel(),
        )
    else:
        mode = (stream.uniform(len(count))[:, None] > jnp.cumsum(fixed[:, :-1], -1)).sum(-1)
        counts = failures[:, None] * (mode[:, None] == np.arange(size))
        seen = seen._replace(mode=jnp.where(has_failed, mode, NO_MODE))
    log_probability = (counts * jnp.log(jnp.where(counts > 0, shares, 1.0))).sum()
    return seen._replace(log_probability=seen.log_probability + log_probability)
