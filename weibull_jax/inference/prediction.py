"""Prediction intervals for the k-th failure among m new units, from weighted points of a posterior.

Under one set of parameters, the share F(t) at the k-th failure has the distribution Beta(k, m - k + 1). The
weighted mean of its tail over the points is the predictive tail, and each end is the time at which that
equals (1 - level) / 2. The points may be a rule's nodes or a chain's draws.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.special import betainc, betaln, logit, xlog1py, xlogy

from weibull_jax.inference.questions import AskPrediction
from weibull_jax.model.point import Point
from weibull_jax.numerics.derivatives import with_slope
from weibull_jax.numerics.pytrees import Mask, Real, Whole
from weibull_jax.numerics.roots import find_root
from weibull_jax.runtime.batches import greatest_in_batch

_MOST_TERMS = 100  # of a binomial tail that is summed. A longer one goes to `betainc`


def predicted(
    question: AskPrediction, points: Point, weights: Real, error: Callable[[Real], Real]
) -> tuple[Real, Real]:
    """Return both ends, and their errors. `error` maps the tail at each point to the error of their mean."""
    order, units = jax.lax.stop_gradient((question.order, question.units))
    weights, points = weights / weights.sum(), question.condition(points)
    heaviest = jnp.argmax(weights)

    def in_bulk(part: Real) -> Real:
        """Give points of no weight the parameters of the heaviest, so that they make no NaN."""
        part = jnp.broadcast_to(part, weights.shape)
        return jnp.where(weights > 0, part, part.ravel()[heaviest])

    points = jax.tree.map(lambda part: in_bulk(part) if jnp.ndim(part) else part, points)
    middle = jax.tree.map(
        lambda part: part.ravel()[heaviest] if jnp.ndim(part) else part, jax.lax.stop_gradient(points)
    )

    def spent(point: Point) -> Real:
        """Return the cumulative hazard that the units have come through already."""
        return 0.0 if question.age is None else -point.log_survival(jnp.log(question.age))

    def age_at(x: Real) -> Real:
        """Return the log age that the search calls x. At 0 it is that of the typical k-th failure."""
        return (
            start + x / typical
            if question.age is None
            else jnp.logaddexp(log_age, left + x / jnp.clip(typical, 0.3, 1.0))
        )

    # The search is scaled by the heaviest point: `start` is the log age of its typical k-th failure, and
    # `typical` its Weibull shape there. Given an age, the search moves in the log of the life that is `left`.
    start = middle.log_time(jnp.log(jax.lax.stop_gradient(spent(middle)) - jnp.log1p(-order / (units + 1))))
    typical = with_slope(middle.log_cumulative_hazard, start)[1]
    if question.age is not None:
        log_age = jnp.log(question.age)
        left = jax.lax.stop_gradient(start + jnp.log(-jnp.expm1(log_age - start)))

    def end(is_upper: Mask) -> tuple[Real, Real]:
        def tails(x: Real) -> Real:
            """Return the chance, at each point, that the failure comes further out than this time."""
            hazard = jnp.exp(jnp.clip(points.log_cumulative_hazard(age_at(x)), -80.0, 80.0)) - spent(points)
            hazard = jnp.clip(hazard, 1e-35, 60.0)  # so that neither tail underflows, even in float32
            share = jnp.where(is_upper, jnp.exp(-hazard), -jnp.expm1(-hazard))
            first, second = order, units - order + 1
            return _beta_cdf(jnp.where(is_upper, second, first), jnp.where(is_upper, first, second), share)

        def excess(x: Real) -> Real:
            chance = jnp.clip((weights * tails(x)).sum(), 1e-30, 1 - 1e-7)
            return jnp.where(is_upper, -1.0, 1.0) * (logit(chance) - logit(0.5 - 0.5 * question.level))

        x, found = find_root(excess)
        time = jnp.exp(age_at(x))
        return jnp.where(found, time, jnp.nan), jax.lax.stop_gradient(error(tails(x)))

    return jax.lax.map(end, jnp.array([False, True]))


@jax.custom_jvp
def _beta_cdf(a: Real, b: Real, x: Real) -> Real:
    """`betainc` for whole a and b. It is a binomial tail, whose shorter side is far quicker to sum."""
    trials, terms = a + b - 1, jnp.minimum(a, b)
    most = greatest_in_batch(terms)
    inside = jnp.clip(x, 1e-30, 1 - jnp.finfo(x.dtype).epsneg)
    log_x, log_rest = jnp.log(inside), jnp.log1p(-inside)
    counted, others = jnp.where(a < b, log_x, log_rest), jnp.where(a < b, log_rest, log_x)

    def add(j: Whole, sums: tuple[Real, Real]) -> tuple[Real, Real]:
        total, log_ways = sums
        term = jnp.exp(log_ways + j * counted + (trials - j) * others)
        return total + jnp.where(j < terms, term, 0.0), log_ways + jnp.log((trials - j) / (j + 1))

    def by_sum() -> Real:
        total = jax.lax.fori_loop(0, most.astype(int), add, (jnp.zeros_like(x), jnp.zeros_like(terms)))[0]
        return jnp.where(a < b, 1 - total, total)

    return jax.lax.cond(most <= _MOST_TERMS, by_sum, lambda: betainc(a, b, x))


@_beta_cdf.defjvp
def _beta_density(primals: tuple[Real, ...], tangents: tuple[Real, ...]) -> tuple[Real, Real]:
    a, b, x = primals
    return _beta_cdf(a, b, x), jnp.exp(xlogy(a - 1, x) + xlog1py(b - 1, -x) - betaln(a, b)) * tangents[2]
