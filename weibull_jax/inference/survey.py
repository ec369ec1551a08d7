"""Find where any family's posterior lies, before it is integrated or sampled.

A *survey* searches for modes from several starts. The highest mode centres the rules and the chains, and the
others serve to check that these miss none. From it, the survey may follow the posterior's ridges (see
`ridge.py`). Under an improper prior it follows every coordinate's, both ways, and the posterior is proper
only if all of them die away.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.likelihood import Likelihood, Parameterisation
from weibull_jax.inference.ridge import Ridge, Walk, follow
from weibull_jax.inference.search import log_posterior, maximise_each
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import Cause, Codes, cause_if, worst
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.derivatives import Coordinates, Field, covariance_steps, log_width
from weibull_jax.numerics.newton import Search
from weibull_jax.numerics.pytrees import Module, Real
from weibull_jax.runtime.stages import light_stage

# A tail has died away once the log density has fallen so far, even if it then levels off, as for the Weibull.
_NEGLIGIBLE = 30.0
# A density that stops being finite after a log parameter has moved so far has overflowed, and not ended.
_RUNAWAY = 20.0


class Survey(Module):
    """What a survey found.

    Attributes:
        cause: The status code, which says if the posterior is improper or has no mode.
        transform: Coordinates about the highest mode, within the prior's bounds.
        steps: The `covariance_steps` there.
        modes: Where each search ended.
        hessians: The Hessian at each of those.
        shares: The mass of each by Laplace's method, as a share of the greatest.
        ridges: Those of the first coordinate, downwards and upwards, if they were followed.
    """

    cause: Codes
    transform: Parameterisation
    steps: Real
    modes: Real
    hessians: Real
    shares: Real
    ridges: Ridge | None

    def missed_share(self, x: Coordinates) -> Real:
        """Return the greatest share among the modes that have none of these points near them."""

        def of_mode(mode: Real, hessian: Real, share: Real) -> Real:
            gaps = [own - centre for own, centre in zip(x, mode, strict=True)]
            if len(gaps) > 3:
                stacked = jnp.stack(gaps, -1)
                distance = -((stacked @ hessian) * stacked).sum(-1)
            else:
                distance = -sum(hessian[i, j] * a * b for i, a in enumerate(gaps) for j, b in enumerate(gaps))
            # `distance` is squared, in sds. About the mode it is chi-squared, and seldom passes this limit.
            return jnp.where((distance < 6 + 1.5 * len(gaps)).any(), 0.0, share)

        return jax.vmap(of_mode)(self.modes, self.hessians, self.shares).max()

    def log_density(self, likelihood: Likelihood, prior: Prior, x: Coordinates) -> Real:
        """Return the log posterior, up to a constant, at one point or at many."""
        value = likelihood(self.transform.point(x)) + self.transform.log_prior(prior, x)
        return jnp.where(value < jnp.inf, value, -jnp.inf)

    def fixed_density(self, likelihood: Likelihood, prior: Prior) -> Field:
        """Return `log_density` with no derivatives, for placing nodes."""
        return partial(Survey.log_density, *jax.lax.stop_gradient((self, likelihood, prior)))


def surveyed(
    likelihood: Any, prior: Prior, transform: Parameterisation, starts: Real, for_rules: bool
) -> Survey:
    """Search from these starts. Ridges are followed if a nested rule needs them, or the prior is improper."""
    objective, own, size = log_posterior(prior), (likelihood, transform), starts.shape[-1]
    ends = maximise_each(objective, own, _searches(likelihood.data_cause, transform, starts))
    is_strict = not prior.is_rough
    axes = size if not prior.is_proper else int(for_rules and size in (2, 3))
    survey, walks = _highest_mode(
        likelihood.data_cause,
        transform,
        ends,
        axes=axes,
        is_strict=is_strict,
        is_proper=prior.is_proper,
    )
    if walks is None:
        return survey
    ridges = follow(objective, own, walks)
    return (
        survey._with(ridges=ridges)
        if prior.is_proper
        else _with_propriety(survey, ridges, likelihood.failures)
    )


@light_stage
def _searches(cause: Codes, transform: Parameterisation, starts: Real) -> Search:
    skip = cause == Cause.BAD_DATA
    return jax.vmap(lambda x: Search.at(x, has_unit=transform.has_unit, enough=1e-6, skip=skip))(starts)


@light_stage
def _highest_mode(
    cause: Codes,
    transform: Parameterisation,
    ends: Search,
    *,
    axes: int,
    is_strict: bool,
    is_proper: bool,
) -> tuple[Survey, Walk | None]:
    """Return the survey, and walks from its highest mode: both ways along the first `axes` coordinates."""
    values, hessians = ends.at_best.value, ends.at_best.hessian
    best: Search = jax.tree.map(lambda part: part[jnp.argmax(values + 1e-6 * ends.found)], ends)
    log_masses = jnp.where(ends.found, values + log_width(jax.vmap(covariance_steps)(hessians)), -jnp.inf)
    # Where the search stopped at a wall, the curvature says little of the spread.
    steps = covariance_steps(best.at_best.hessian, forced=True)
    steps *= jnp.where(best.found, 1.0, jnp.minimum(1.0, jax.lax.rsqrt((steps**2).sum(1, keepdims=True))))
    has_run_off = (
        ~transform.has_unit & (jnp.abs(best.best - jax.lax.stop_gradient(transform.origin)) > 8)
    ).any()
    own = cause_if(~(best.at_best.value > -jnp.inf), Cause.NOT_CONVERGED)
    if is_strict and not is_proper:
        # A search that found no maximum, but ran far off or onto a plateau, shows an improper posterior.
        is_endless = has_run_off | (best.gain < 1e-4)
        unfound = jnp.where(is_endless, Cause.IMPROPER.value, Cause.UNKNOWN_TAIL.value)
        own = jnp.where((own == 0) & ~best.found, unfound, own)
    if is_strict:  # or else the wall may be the prior's own
        own = jnp.where(best.is_at_wall & ~has_run_off, Cause.AT_A_WALL.value, own)
    own = worst(own, cause_if(cause == Cause.BAD_DATA, Cause.BAD_DATA))
    shares = jnp.nan_to_num(jnp.exp(log_masses - log_masses.max()))
    survey = Survey(own, transform.moved_to(best.top), steps, ends.best, hessians, shares, None)

    def walk(direction: Real) -> Walk:
        return Walk.starting(best.top, direction, False, transform.has_unit, is_strict, own > 0)

    directions = np.kron(np.eye(len(steps))[:axes], [[-1.0], [1.0]])
    return survey, jax.vmap(walk)(floats(directions)) if axes else None


@light_stage
def _with_propriety(survey: Survey, ridges: Ridge, failures: Real) -> Survey:
    """The posterior is improper if the marginal of some coordinate fails to die away on some side."""
    has_unit, sds = survey.transform.has_unit, jnp.sqrt((survey.steps**2).sum(0))

    def of(ridge: Ridge) -> Real:
        falls, distances, moves = ridge.falls, ridge.distances, jnp.abs(ridge.x[-1] - ridge.x[0])
        is_far = jnp.where(has_unit, moves > 1e6 * sds, moves > _RUNAWAY).any()
        # A tail that falls as a power of the distance has a finite mass only if that power is above 1.
        half = jnp.maximum((distances <= 0.5 * distances[-1]).sum() - 1, 1)
        power = (falls[-1] - falls[half]) / jnp.log(distances[-1] / distances[half])
        dies_away = (falls[-1] >= _NEGLIGIBLE) | jnp.where(is_far, power > 1.5, ridge.is_walled)
        stays_high = jnp.where(is_far, power < 1.05, (power < 0.1) & (distances[-1] > 8 * distances[1]))
        return jnp.where(dies_away, 0, jnp.where(stays_high, Cause.IMPROPER.value, Cause.UNKNOWN_TAIL.value))

    cause = jnp.where(survey.cause > 0, survey.cause, jax.vmap(of)(ridges).max())
    is_lacking = ((cause == Cause.IMPROPER) | (cause == Cause.UNKNOWN_TAIL)) & (failures < len(sds))
    cause = jnp.where(is_lacking, Cause.TOO_FEW_FAILURES.value, cause).astype(jnp.int32)
    return survey._with(cause=cause, ridges=jax.tree.map(lambda part: part[:2], ridges))
