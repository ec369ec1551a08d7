"""Means over a lifetime's distribution, as sums over its quantiles.

The cumulative hazard at failure is a standard exponential in every family. So one trapezoid rule in its log
serves them all, whatever thresholds or spikes their densities have.
"""

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.numerics.checks import by_precision, floats
from weibull_jax.numerics.pytrees import Real

_STEP = 0.16
_X = np.arange(-3.36, 20.0, _STEP)
_ALL_LOGS = _X - np.exp(-_X)  # the long left tail is squeezed
_HAZARDS, _LOG_WIDTHS = np.exp(_ALL_LOGS), np.log(_STEP * (1 + np.exp(-_X))) + _ALL_LOGS
LOG_HAZARDS = _ALL_LOGS[_X < 6.41]  # further out the survival underflows
_STEEPEST = 1 - 30 / _HAZARDS[-1]


def log_moment_of(log_times: Real, order: int, reach: float, highest_hazard: float = np.inf) -> Real:
    """Return the log of a moment, from the log quantiles at `LOG_HAZARDS` on the last axis.

    Those beyond `reach` may come as infinite. Past the last finite one the tail is continued as a power law,
    which is a line in the hazard. The result is NaN if the rule cannot give six digits.
    """
    index, hazards = np.arange(len(LOG_HAZARDS)), floats(_HAZARDS)
    is_trusted = _HAZARDS[index] < highest_hazard
    is_kept = jnp.isfinite(log_times) & is_trusted
    logs = order * jnp.where(is_kept, log_times, 0.0)
    last = jnp.where(is_kept, index, 2).max(-1, keepdims=True)
    (y0, y1, y2), (h0, h1, h2) = (
        [jnp.where(index == last - back, values, 0.0).sum(-1, keepdims=True) for back in range(3)]
        for values in (logs, hazards[index])
    )
    slope, slope_before = (y0 - y1) / (h0 - h1), (y1 - y2) / (h1 - h2)
    is_tail, padding = np.arange(len(_X)) > last, [(0, 0)] * (logs.ndim - 1) + [(0, len(_X) - len(index))]
    body = jnp.pad(jnp.where(is_kept, logs - hazards[index], -jnp.inf), padding)
    terms = jnp.where(is_tail, y0 - h0 + (slope - 1) * (hazards - h0), body) + floats(_LOG_WIDTHS)
    total = jax.nn.logsumexp(terms, -1)

    shares = jax.lax.stop_gradient(jnp.exp(terms - total[..., None]))
    misfit = jnp.minimum(10 * jnp.abs(slope - slope_before) / (1 - slope), 1.0)
    is_accurate = jnp.where(is_tail, shares * misfit, 0.0).sum(-1) < by_precision(1e-6, 1e-4)
    is_accurate &= jnp.abs(shares @ floats((-1.0) ** np.arange(len(_X)))) < 1e-4
    # A leap from an ordinary age to infinity is no overflow: some units never fail.
    leaps = (index == last + 1) & is_trusted & (log_times == jnp.inf) & (y0 < 0.5 * order * reach)
    is_infinite = (slope[..., 0] > _STEEPEST) | leaps.any(-1)
    return jnp.where(
        is_kept.sum(-1) < 3, jnp.nan, jnp.where(is_infinite, jnp.inf, jnp.where(is_accurate, total, jnp.nan))
    )
