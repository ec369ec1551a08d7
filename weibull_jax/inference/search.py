"""The one search: for the MLE, a posterior's mode and ridges, a profile's points and a classical criterion.

It is Newton's method, from `numerics/newton.py`. What differs is the *objective*, which returns the value and
the derivatives of the function to maximise. It takes `own`, whatever belongs to the sample, and a point. An
objective calls the likelihood's stage, and then a small one that adds a prior's or a target's derivatives. So
the likelihood's, which are slow to compile, are compiled once for all searches. Laplace's method makes so
many that it compiles the whole loop as a program of its own.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from weibull_jax.inference.likelihood import Likelihood, Parameterisation
from weibull_jax.model.priors import Prior
from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.derivatives import Coordinates, Derivatives
from weibull_jax.numerics.newton import Search
from weibull_jax.runtime.batches import repeat, repeat_each
from weibull_jax.runtime.stages import stage

Objective = Callable[[Any, Coordinates], Derivatives]  # takes what belongs to the sample, and a point


def maximise(objective: Objective, own: Any, search: Search) -> Search:
    """Run a search to its end. It carries no derivatives: `numerics.newton.stationary` adds those."""
    return repeat(Partial(_step, objective), own, search)


def maximise_each(objective: Objective, own: Any, searches: Search) -> Search:
    """Run several searches of one sample, which lie along a first axis."""
    return repeat_each(Partial(_step, objective), own, searches)


def scatter(count: int, size: int, seed: int = 1) -> Coordinates:
    """Return fixed offsets for starts, with axes (start, coordinate), in opposite pairs."""
    offsets = np.random.default_rng(seed).normal(0.0, 1.5, ((count + 1) // 2, 1, size))
    return floats((offsets * [[1], [-1]]).reshape(-1, size)[:count])


def _step(objective: Objective, own: Any, search: Search) -> Search:
    return advance(search, objective(own, search.trial))


@stage
def advance(search: Search, here: Derivatives) -> Search:
    return search.advance(jax.lax.stop_gradient(here))


def log_posterior(prior: Prior) -> Objective:
    """Return the log posterior density of the coordinates, as an objective of (likelihood, transform)."""
    return Partial(_log_posterior, prior)


def _log_posterior(prior: Prior, own: tuple[Likelihood, Parameterisation], x: Coordinates) -> Derivatives:
    likelihood, transform = own
    return plus_log_prior(likelihood.derivatives(transform, x), transform, x, prior=prior)


@stage
def plus_log_prior(
    others: Derivatives, transform: Parameterisation, x: Coordinates, *, prior: Prior, density_of: str = ""
) -> Derivatives:
    """Add a prior's log density: that of x or, if `density_of` names other coordinates, of those."""

    def log_prior(x: Coordinates) -> Derivatives:
        return transform.log_prior(prior, x) - (transform.log_volume(x, density_of) if density_of else 0.0)

    return others.plus(transform.derivatives(log_prior, x, 2 if others.third is None else 3))
