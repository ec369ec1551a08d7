"""From lifetimes to a maximum-likelihood fit or a posterior. Both work under `jit`, `vmap` and `grad`."""

from typing import Any

import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.inference.evidence import Evidence
from weibull_jax.inference.method import Method, Posterior
from weibull_jax.inference.mle import MLE, MaximumLikelihood
from weibull_jax.inference.quadrature import Quadrature
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.model.priors import Prior, as_prior
from weibull_jax.model.sample import Sample
from weibull_jax.numerics.checks import as_float64, real, single_numbers
from weibull_jax.numerics.node import Real
from weibull_jax.numerics.streams import Stream
from weibull_jax.runtime.stages import stage


def mle(data: Lifetimes, *, known_shape: Real = None) -> MaximumLikelihood:
    """Return the fit: `.shape`, `.scale`, `.log_likelihood`, `.status`, `.estimate()` and `.interval()`."""
    return _infer(as_float64(_lifetimes(data)), single_numbers(checked_shape(known_shape)), None, MLE(), None)


def posterior(
    data: Lifetimes,
    prior: Any,
    method: Method = Quadrature(),  # noqa: B008
    *,
    known_shape: Real = None,
    key: Any = None,
) -> Posterior:
    """Return the posterior, from which `.estimate(target, loss)` and `.interval(target)` follow.

    Args:
        data: The lifetimes.
        prior: A prior, or a JAX log density of (shape, scale) or of (shape, theta).
        method: How to compute the posterior.
        known_shape: The shape, if it is known.
        key: A JAX random key, for `Gibbs()`.
    """
    data, prior, known_shape = _lifetimes(data), as_prior(prior), checked_shape(known_shape)
    if not as_method(method).is_bayesian:
        raise InputError(f"{method!r} gives no posterior. Call mle(data) instead.")
    method.check_prior(prior, known_shape is not None, data.upper is not None)
    inputs = as_float64(data), *single_numbers((known_shape, prior))
    return _infer(*inputs, method, None if key is None else Stream.from_key(key))


def as_method(method: Any) -> Method:
    if isinstance(method, type):
        raise InputError(f"{method.__name__} needs its brackets: write {method.__name__}().")
    if not isinstance(method, Method):
        raise InputError(f"{method!r} is not a method, such as MLE() or Quadrature().")
    return method


def checked_shape(known_shape: Any) -> Real:
    if isinstance(known_shape, bool | np.bool_):
        raise InputError(
            f"known_shape must be the shape itself, not {known_shape}. Only an Estimator takes True, "
            "for its design's shape."
        )
    return None if known_shape is None else real(known_shape, "known_shape", "positive")


def _lifetimes(data: Any) -> Lifetimes:
    if not isinstance(data, Lifetimes):
        raise InputError(f"data must be Lifetimes(time, event=...), not {type(data).__name__}.")
    if np.ndim(data.time) != 1:
        raise InputError("data holds a batch of samples. Fit them with jax.vmap.")
    return data


def _infer(
    data: Lifetimes, known_shape: Real, prior: Prior | None, method: Method, stream: Stream | None
) -> Any:
    return method.posterior(method.prepare(evidence_of(data, known_shape)), prior, stream)


@stage
def evidence_of(data: Lifetimes, known_shape: Real) -> Evidence:
    return Evidence.of(Sample.of(data), known_shape)
