"""Convergence of Markov chains, as in Vehtari and others (Bayesian Analysis 16, 2021), without ranks."""

import jax
import jax.numpy as jnp

from weibull_jax.numerics.pytrees import Real


def _halves(draws: Real) -> tuple[Real, Real, Real]:
    """Split each chain in two. Return the halves, centred, and the within and total variances."""
    length = draws.shape[1] // 2
    halves = draws[:, : 2 * length].reshape(-1, length)
    means = halves.mean(1, keepdims=True)
    within = ((halves - means) ** 2).mean() * length / (length - 1)
    return halves - means, within, within * (length - 1) / length + means.var(ddof=1)


def r_hat(draws: Real) -> Real:
    """Return split R-hat of draws with axes (chain, draw)."""
    _, within, total = _halves(draws)
    return jnp.sqrt(total / within)


def effective_size(draws: Real) -> Real:
    """Return the effective sample size, by Geyer's initial monotone sequence."""
    halves, within, total = _halves(draws)
    length = halves.shape[1]
    spectrum = jnp.fft.rfft(halves, 1 << (2 * length - 1).bit_length())
    covariance = jnp.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(0))[: length // 2 * 2] / length
    correlation = (1 - (within - covariance) / total).at[0].set(1.0)
    pairs = jax.lax.cummin(correlation.reshape(-1, 2).sum(1))
    time = jnp.maximum(2 * jnp.maximum(pairs, 0.0).sum() - 1, 1 / jnp.log10(halves.size))
    return halves.size / time
