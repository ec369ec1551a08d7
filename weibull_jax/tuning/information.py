"""The expected Fisher information of a design, and the large-sample variances that follow from it.

Where failure times are seen, it is the integral over age of (d log h)(d log h)' h E[Y], summed over the
modes. Here h is a mode's hazard, and Y is the number of units *at risk*. On the scale of the cumulative
hazard H, E[Y] depends on the plan alone. Under inspections it is a multinomial's information.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import expm
from jax.scipy.special import gammaln

from weibull_jax.errors import InputError
from weibull_jax.families.base import BaseFamily
from weibull_jax.model.point import Point
from weibull_jax.model.schema import Schema
from weibull_jax.model.targets import Target, as_target
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.derivatives import covariance_steps, with_gradient
from weibull_jax.numerics.hazard_rule import SMOOTH
from weibull_jax.numerics.pytrees import Module, Real, Whole, static
from weibull_jax.simulation.design import Design, as_design
from weibull_jax.simulation.estimator import resolved_in_design
from weibull_jax.simulation.plans.base import Censoring
from weibull_jax.simulation.plans.groups import Group, shared_out
from weibull_jax.simulation.plans.impose import as_life_test
from weibull_jax.simulation.plans.inspections import Inspections
from weibull_jax.simulation.plans.scheme import Scheme
from weibull_jax.simulation.plans.single_stage import Complete, RandomCensoring, TypeI
from weibull_jax.tracing.inputs import single_numbers

_LAST_HAZARD = 60.0  # beyond it no unit is left, to any digit
_MOST_STAGES = 400
_BY_SIMULATION = "Use wj.risk, which simulates any design."
PointAt = Callable[[Real], Any]  # from the parameters, as one array, to a group's distribution


class Information(Module):
    """What `information` returns.

    Attributes:
        matrix: The expected Fisher information, in the parameters themselves.
        names: The parameters, in the order of its rows.

    Example:
        >>> found = wj.information(wj.Design(10, scale=2.0, family=wj.families.Exponential()))
        >>> print(found.names, found.matrix.round(6))
        ('scale',) [[2.5]]
    """

    matrix: Real
    family: BaseFamily
    truth: Real
    schema: Schema = static()

    @property
    def names(self) -> tuple[str, ...]:
        return self.family.names

    def variance(self, target: Any) -> Real:
        """Return the large-sample variance of a target's MLE. It is infinite if there can be no MLE."""
        return _variance(
            self, resolved_in_design(single_numbers(as_target(target)), self.family, self.schema)
        )


def information(design: Design) -> Information:
    """Return a design's expected Fisher information. It works under `grad`, `vmap` and `jit`.

    It is an integral, not a simulation, and is differentiable in times, covariates, the truth and the sizes
    of groups. A size may be fractional, unless the group's plan counts failures.

    Example:
        >>> design = wj.Design(30, shape=2.0, scale=1.0, censoring=wj.TypeI(time=0.8))
        >>> print(f"{wj.information(design).variance(wj.Shape()):.4f}")
        0.2445
    """
    family = as_design(design).family
    if any(isinstance(end, str) for end in family.support):
        raise InputError(
            f"the support of {family!r} moves with a parameter, so it has no Fisher information."
        )
    groups, joint = shared_out(design.groups or (Group(design.n),), design.censoring)
    if joint is not None and len(groups) > 1:
        raise InputError(f"the information under {design.censoring!r} has no formula here. {_BY_SIMULATION}")
    groups = tuple(_checked(group._with(plan=group.plan or joint)) for group in groups)
    family, p, groups = single_numbers((family, design.parameters, groups))
    truth = jnp.stack([p[name] for name in family.names])
    return Information(_matrix(family, truth, groups), family, truth, design.schema)


def _checked(group: Group) -> Group:
    plan: Any = group.plan
    if not group.is_alike:
        raise InputError(
            f"{group!r} draws a covariate. List groups at a few of its values instead. {_BY_SIMULATION}"
        )
    if type(plan) in (Complete, RandomCensoring, TypeI, Inspections):
        return group
    if group.units is None:
        raise InputError(f"{group!r} counts failures, so its n must be a plain whole number.")
    found = as_life_test(plan := plan.for_size(group.n), group.n)
    if found is None or found[0].chance is not None or (found[1] and found[0].failures > _MOST_STAGES):
        raise InputError(f"the information under {group.plan!r:.200} has no formula here. {_BY_SIMULATION}")
    return group._with(plan=plan)


def _point(family: BaseFamily, values: Real) -> Point:
    return family.at(dict(zip(family.names, values, strict=True)))


@jax.jit
def _variance(found: Information, target: Target) -> Real:
    gradient = with_gradient(lambda x: target.at(_point(found.family, x)), found.truth)[1]
    steps = covariance_steps(-found.matrix)
    # A variance inflation factor beyond this means that the matrix is singular to rounding.
    is_regular = (jnp.diag(found.matrix) * (steps**2).sum(0) < 1e13).all()
    return jnp.where(is_regular, ((steps @ gradient) ** 2).sum(), jnp.inf)


@jax.jit
def _matrix(family: BaseFamily, truth: Real, groups: tuple[Group, ...]) -> Real:
    def of(group: Group) -> Real:
        def point_at(values: Real) -> Point:
            return _point(family, values).given(group.covariates)

        plan: Any = group.plan
        logs, counts = (_inspected if isinstance(plan, Inspections) else _watched)(
            plan, group.n, point_at, truth
        )
        scores = jnp.where(counts > 0, with_gradient(logs, truth)[1], 0.0).reshape(len(truth), -1)
        return (scores * counts.ravel()) @ scores.T

    return sum(map(of, groups))


def _inspected(
    plan: Inspections, n: Real, point_at: PointAt, truth: Real
) -> tuple[Callable[[Real], Real], Real]:
    """Return the log chances of a unit's outcomes, given the parameters, and their expected counts."""

    def log_chances(values: Real) -> Real:
        point = point_at(values)
        hazards = jnp.append(0.0, jnp.exp(point.log_cumulative_hazard(jnp.log(plan.times))))
        shares = point.mode_shares_between(hazards[:-1], hazards[1:]) if point.modes else [1.0]
        chances = [jnp.maximum(-jnp.expm1(-jnp.diff(hazards)) * share, 1e-300) for share in shares]
        return jnp.append(jnp.log(jnp.stack(chances)) - hazards[:-1], -hazards[-1])

    return log_chances, n * jnp.exp(log_chances(truth))


def _watched(plan: Censoring, n: Real, point_at: PointAt, truth: Real) -> tuple[Callable[[Real], Real], Real]:
    """Return the same pair as `_inspected`, for a plan in which failure times are seen.

    The function gives each mode's log hazard at the nodes of an integration rule over the ages. The counts
    are the expected failures that each node stands for.
    """
    true = point_at(truth)

    def hazard_at(log_time: Real) -> Real:
        return jnp.exp(jnp.minimum(true.log_cumulative_hazard(log_time), np.log(_LAST_HAZARD)))

    edges, at_risk = _at_risk(plan, n, hazard_at)
    log_hazards = SMOOTH.log_hazards(edges[:-1], edges[1:])
    hazards = jnp.exp(log_hazards)
    # The rule's shares are of the failures of one unit that runs through each stretch.
    lengths = (
        floats(SMOOTH.shares) * -jnp.expm1(-jnp.diff(edges))[:, None] * jnp.exp(hazards - edges[:-1, None])
    )
    log_t = true.log_time(log_hazards)
    is_reached = jnp.isfinite(log_t)  # some units may never fail
    log_t = jnp.where(is_reached, log_t, log_t[0, len(SMOOTH.shares) // 2])

    def log_mode_hazards(values: Real) -> Real:
        point = point_at(values)
        return jnp.stack([point.given({}, mode).log_hazard(log_t) for mode in point.modes or [None]])

    shares = jax.nn.softmax(log_mode_hazards(truth), 0)
    return log_mode_hazards, jnp.where(is_reached, shares * lengths * at_risk(hazards), 0.0)


def _at_risk(plan: Any, n: Real, hazard_at: Callable[[Real], Real]) -> tuple[Real, Callable[[Real], Real]]:
    """Return the edges of stretches of H within which E[Y] is smooth, and E[Y] with axes (stretch, node)."""
    if type(plan) not in (Complete, RandomCensoring, TypeI):
        test, stages = as_life_test(plan, n)  # type: ignore[misc]
        return _at_risk_in_test(test, stages, n, hazard_at)
    # The censoring hazard is proportional to that of failure, so units leave at this rate in H.
    rate = 1 / (1 - plan.fraction) if isinstance(plan, RandomCensoring) else 1.0
    end: Real = _LAST_HAZARD
    if isinstance(plan, TypeI) and plan.time is None:
        end = -jnp.log(jnp.maximum(plan.fraction, 1e-26))
    elif isinstance(plan, TypeI):
        end = hazard_at(jnp.log(plan.time))
    return jnp.stack([0.0, end]), lambda hazards: n * jnp.exp(-rate * hazards)


def _at_risk_in_test(
    test: Scheme, stages: int, n: int, hazard_at: Callable[[Real], Real]
) -> tuple[Real, Callable[[Real], Real]]:
    """Return what `_at_risk` does, for a plan that counts failures.

    The number of failures so far is a Markov chain, and the test runs while that is below a cap. The chain is
    followed only while units may be withdrawn. From then on, failures are binomial.
    """
    limits = {name: hazard_at(log_time) for name, log_time in test.log_limits.items()}
    size, least = test.group_size or 1.0, test.least_failures or 0
    planned = np.asarray(test.running, float)
    running = np.append(planned[:stages], np.arange(planned[stages], 0, -1))  # after each number of failures
    mean_hazards = jnp.cumsum(1 / (size * running))
    stops = [mean_hazards[jnp.asarray(count, int) - 1] for count in (test.failures, least or test.failures)]
    edges = jnp.sort(jnp.stack([0.0, *stops, *limits.values(), _LAST_HAZARD]))
    states = 1 if not stages else len(running) if "earliest" in limits else test.failures
    switch = limits.get("adaptive_after", _LAST_HAZARD) if stages else 0.0
    rates = size * running[:states]
    generator = np.diag(rates[:-1], 1) - np.diag(rates)

    def chances(hazard: Real) -> Real:
        return expm(generator * hazard, max_squarings=32)[0]

    def at_risk(hazards: Real) -> Real:
        middles = 0.5 * (edges[:-1] + edges[1:])[:, None] + 0 * hazards
        caps = jnp.where(middles < limits.get("earliest", 0.0), n, test.failures)
        caps = jnp.where(middles < limits.get("latest", np.inf), caps, least)
        return jax.lax.map(lambda node: one(*node), (hazards.ravel(), caps.ravel(), middles.ravel())).reshape(
            hazards.shape
        )

    def one(hazard: Real, cap: Whole, middle: Real) -> Real:
        is_early, others = middle < switch, running[:states, None] - 1
        later, more = size * jnp.where(is_early, 1.0, jnp.maximum(hazard - switch, 1e-300)), np.arange(n)
        # A unit is at risk if it has survived, and so few of the others have failed that the test goes on.
        rest = np.maximum(others - more, 0)
        log_ways = gammaln(others + 1) - gammaln(more + 1.0) - gammaln(rest + 1)
        terms = jnp.exp(
            jnp.where(
                more <= others, log_ways + more * jnp.log(-jnp.expm1(-later)) - (rest + 1) * later, -jnp.inf
            )
        )
        goes_on = jnp.where(np.arange(states)[:, None] + more < cap, terms, 0.0).sum(1)
        stays = jnp.where(is_early, np.arange(states) < cap, goes_on)
        return (chances(jnp.where(is_early, hazard, switch)) * rates * stays).sum()

    return edges, at_risk
