"""What the data leave unknown about the parameters, as draws from a posterior, for a forecast."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from weibull_jax.decision.losses import Pinball
from weibull_jax.families.base import LogLocationScale
from weibull_jax.families.generic.point import FamilyPoint
from weibull_jax.families.weibull.priors import in_intercept
from weibull_jax.fitting.estimates import Estimation
from weibull_jax.fitting.request import Request
from weibull_jax.fitting.weibull_draws import Region, draw_parameters, neutral_region
from weibull_jax.model.point import Point
from weibull_jax.model.priors import Prior, Reference
from weibull_jax.model.status import has_value
from weibull_jax.model.targets import Scale, Shape
from weibull_jax.model.weibull_point import WeibullPoint
from weibull_jax.numerics.constraints import Constraint
from weibull_jax.numerics.pytrees import Real

Draw = Callable[[int, np.random.Generator], Point]  # takes the number of draws
_FAR_TAIL = 1e-6


class _FlatOnPaper(Reference):
    """Flat in the height and log slope of the line on a family's paper, like a Weibull's `Jeffreys()`."""

    def log_pdf(self, point: Any, free: Mapping[str, Constraint]) -> Real:
        return super().log_pdf(point, free) + jnp.log(point.family.line(point.values)[1])


def posterior_draws(
    estimation: Estimation, request: Request, group: int, prior: Prior | None
) -> tuple[Draw | None, str]:
    """Return a way to draw, or None, and the posterior's status. With no prior, the MLE must exist."""
    if request.space.has_theta:  # a Weibull's grid needs no compiling, which is most of the wait
        region, status = _region(estimation, request, group, prior)
        return region and partial(draw_parameters, estimation.groups.rows(group), region), status
    is_line = isinstance(request.family, LogLocationScale) and len(request.space.free) == 2
    rule = request.exact(prior or (_FlatOnPaper() if is_line else Reference()))
    posterior = estimation.posterior(group, rule, request.seed)

    def draw(size: int, random: np.random.Generator) -> Point:
        values = posterior.sample(jax.random.key(random.integers(2**31)), size)
        return FamilyPoint(posterior.likelihood.maximum.family, jax.device_get(values))  # type: ignore[attr-defined]

    return draw if has_value(int(posterior.cause)) else None, posterior.status


def _region(
    estimation: Estimation, request: Request, group: int, prior: Prior | None
) -> tuple[Region | None, str]:
    """Return where a Weibull's posterior lies, or None and the reason."""
    known = request.is_weibull_of_known_shape
    if prior is None:
        shape = float(estimation.likelihood(group).maximum.value("shape"))
        return neutral_region(estimation.groups.rows(group), shape, known), "ok"
    rule = request.exact(prior, Pinball(_FAR_TAIL), Pinball(1 - _FAR_TAIL))
    table = estimation.table(request.asking([rule], [Shape(), Scale()]), only=group)
    if np.isnan(table["estimate"][0]):
        return None, table["status"][0]
    ends = table["estimate"].fillna(pd.Series([0, 0, 1e4, np.inf]))  # a far end may overflow
    low_shape, low_scale, high_shape, high_scale = np.log(ends.clip(1e-300, 1e300))
    density = in_intercept(estimation.made(group, prior))

    def log_prior(point: WeibullPoint) -> np.ndarray:
        return np.where(density.allows(point, known), density.log_density(point, known), -np.inf)

    return Region(log_prior, (low_shape, low_shape if known else high_shape), (low_scale, high_scale)), "ok"
