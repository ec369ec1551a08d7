"""A t distribution fitted to a posterior. The quasi-random rule and the Markov chains both draw from it.

It is a product of Student's t with four degrees of freedom, along axes that factor a covariance. A point's
*weight* is the posterior's density over the t's. In unbounded coordinates the t's tails are heavier than
those of any ordinary posterior, so the weights stay bounded. `pareto_k` tests whether they do.
"""

import math
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.inference.likelihood import Likelihood
from weibull_jax.inference.survey import Survey
from weibull_jax.model.priors import Prior
from weibull_jax.numerics.elementary import log1p
from weibull_jax.numerics.pytrees import Real
from weibull_jax.runtime.stages import narrow_stage

SETS = 8  # independent scrambles of the quasi-random points
_FITTING_POINTS, _FITTING_ROUNDS = 2048, 3
# Pareto's k of the weights. From 0.5 their variance is infinite, and from 0.7 estimated errors mislead.
HEAVIEST_TAIL = 0.6


class Proposal(NamedTuple):
    centre: Real
    factor: Real  # lower triangular

    def at(self, uniforms: Real) -> tuple[Real, Real]:
        """Return the points, coordinates first, that these uniform numbers give, and their log density."""
        # With four degrees of freedom, the t's quantiles have a closed form.
        root = jnp.sqrt(4 * uniforms * (1 - uniforms))
        t = (
            jnp.sign(uniforms - 0.5)
            * 2
            * jnp.sqrt(jnp.maximum(jnp.cos(jnp.arccos(root) / 3) / root - 1, 0.0))
        )
        log_density = (math.log(3 / 8) - 2.5 * log1p(t * t / 4)).sum(0) - jnp.log(jnp.diag(self.factor)).sum()
        return self.centre.reshape(-1, *[1] * (t.ndim - 1)) + jnp.tensordot(self.factor, t, 1), log_density


@cache
def sobol_points(size: int, count: int, seed: int = 0) -> np.ndarray:
    """Return scrambled Sobol points, with axes (coordinate, set, point)."""
    from scipy.stats import qmc  # slow to import, and few fits need it

    sets = [qmc.Sobol(size, bits=30, seed=seed + i).random(count) for i in range(SETS)]
    return np.moveaxis(np.array(sets), -1, 0) + 2.0**-31


def fitted(likelihood: Likelihood, survey: Survey, prior: Prior) -> Proposal:
    uniforms = sobol_points(survey.steps.shape[-1], _FITTING_POINTS // SETS, seed=SETS)
    return _fitted(likelihood, survey, prior=prior, uniforms=uniforms.reshape(len(uniforms), -1))


@narrow_stage
def _fitted(likelihood: Likelihood, survey: Survey, *, prior: Prior, uniforms: Real) -> Proposal:
    """Start from the normal at the mode, and match the weighted points' mean and covariance a few times."""
    likelihood, survey, prior = jax.lax.stop_gradient((likelihood, survey, prior))

    def refit(_: int, old: Proposal) -> Proposal:
        x, log_density = old.at(uniforms)
        weights = shares(survey.log_density(likelihood, prior, x) - log_density)
        # Where a few points hold all the weight, they say little, and the old fit counts for more.
        trust = 1 / (1 + 3 * len(x) * (weights**2).sum())
        centre = x @ weights
        gaps = x - centre[:, None]
        covariance = trust * (gaps * weights) @ gaps.T + (1 - trust) * 2 * old.factor @ old.factor.T
        new = Proposal(trust * centre + (1 - trust) * old.centre, jnp.linalg.cholesky(covariance))
        return jax.tree.map(lambda a, b: jnp.where(jnp.isfinite(new.factor).all(), a, b), new, old)

    first = Proposal(survey.transform.origin, jnp.linalg.cholesky(survey.steps.T @ survey.steps))
    return jax.lax.fori_loop(0, _FITTING_ROUNDS, refit, first)


def shares(log_weights: Real) -> Real:
    """Return the weights, scaled to sum to 1."""
    weights = jnp.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def pareto_k(log_weights: Real) -> Real:
    """Return Hill's estimate of how heavy the weights' tail is: they have moments of orders below 1 / k."""
    greatest = jax.lax.top_k(log_weights.ravel().astype(jnp.float32), int(math.sqrt(log_weights.size)))[0]
    return (greatest[:-1] - greatest[-1]).mean()
