"""What the data leave unknown about the parameters, as draws from a posterior, for a forecast."""

from collections.abc import Callable

import jax
import numpy as np

from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.request import Request
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior
from weibull_jax.model.status import has_value

Draw = Callable[[int, np.random.Generator], Point]  # takes the number of draws


def posterior_draws(
    estimation: Estimation, request: Request, group: int, prior: Prior | None
) -> tuple[Draw | None, str]:
    """Return a way to draw, or None, and the posterior's status. With no prior, the MLE must exist."""
    estimator = request.exact(
        prior or request.family.neutral_prior(estimation.groups.rows(group), tuple(request.known))
    )
    posterior = estimation.posterior(group, estimator, request.seed)

    def draw(size: int, random: np.random.Generator) -> Point:
        values = jax.device_get(posterior.sample(jax.random.key(random.integers(2**31)), size))
        return estimation.family.of_draws(values)

    return draw if has_value(int(posterior.cause)) else None, posterior.status
