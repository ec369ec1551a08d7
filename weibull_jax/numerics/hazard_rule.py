"""Means over a lifetime's distribution, as sums over its quantiles.

The cumulative hazard at failure is a standard exponential in every family. So one trapezoid rule in its log
serves them all, whatever thresholds or spikes their densities have.
"""

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.checks import floats
from weibull_jax.numerics.pytrees import Real

_STEP = 0.16
_X = np.arange(-3.36, 6.41, _STEP)
LOG_HAZARDS = _X - np.exp(-_X)  # the long left tail is squeezed
LOG_WEIGHTS = np.log(_STEP * (1 + np.exp(-_X))) + LOG_HAZARDS - np.exp(LOG_HAZARDS)


def log_mean_of(logs: Real, highest_hazard: float = np.inf) -> Real:
    """Return the log of a mean, from the logs of its values at `LOG_HAZARDS` on the last axis.

    It is infinite if the terms still grow where they end, and NaN if the rule cannot give six digits.
    """
    is_kept = jnp.isfinite(logs) & (np.exp(LOG_HAZARDS) < highest_hazard)
    terms = jnp.where(is_kept, jnp.where(is_kept, logs, 0.0) + floats(LOG_WEIGHTS), -jnp.inf)
    total = jax.nn.logsumexp(terms, -1)
    shares = jax.lax.stop_gradient(jnp.exp(terms - total[..., None]))
    is_last = np.arange(len(_X)) == jnp.where(is_kept, np.arange(len(_X)), 0).max(-1, keepdims=True)
    last, coarse = (
        jnp.where(is_last, shares, 0.0).sum(-1),
        jnp.abs(shares @ floats((-1.0) ** np.arange(len(_X)))),
    )
    return jnp.where(
        last >= shares.max(-1), jnp.inf, jnp.where((last < 1e-6) & (coarse < 1e-4), total, jnp.nan)
    )
