"""Points just within a contour of the likelihood, near where each parameter is least and greatest."""

import jax
import jax.numpy as jnp

from weibull_jax.families.generic.maximum import RowMaximum
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.derivatives import Coordinates
from weibull_jax.numerics.pytrees import Real
from weibull_jax.numerics.roots import bisect

_REACH = 2.0  # in the log of the distance to the contour, from where it was last thought to be
_ROUNDS, _BISECTIONS = 4, 9


def extreme_points(likelihood: RowMaximum, steps: list[Coordinates], drop: Real) -> Real:
    """Return two rows of coordinates for each free parameter. `steps` factor the MLE's covariance."""
    transform, factor = likelihood.transform, jnp.array(steps)
    origin, covariance = jnp.stack(transform.origin), factor.T @ factor

    def fall(offset: Real) -> Real:
        return likelihood.log_likelihood - likelihood(transform.point(tuple(origin + offset)))

    def furthest(axis: Real) -> Real:
        """Go out along a ray to the contour, turn the ray towards the ridge there, and repeat."""
        lean = covariance @ axis
        variance = axis @ lean
        given_axis = covariance - jnp.outer(lean, lean) / variance

        def turn(_: int, state: tuple[Real, Real]) -> tuple[Real, Real]:
            best, ray = state
            log_length, _ = bisect(
                lambda y: fall(jnp.exp(y) * ray) < drop, floats(-_REACH), floats(_REACH), _BISECTIONS
            )
            offset = jnp.exp(log_length) * ray
            is_better = (log_length > -_REACH) & (axis @ offset > axis @ best)
            onward = offset - given_axis @ jax.jacfwd(fall)(offset)
            return jnp.where(is_better, offset, best), jnp.where(is_better, onward, 0.5 * (best + ray))

        return (
            origin + jax.lax.fori_loop(0, _ROUNDS, turn, (0 * lean, lean * jnp.sqrt(2 * drop / variance)))[0]
        )

    axes = jnp.eye(len(steps), dtype=origin.dtype)
    return jax.vmap(furthest)(jnp.concatenate([axes, -axes]))
