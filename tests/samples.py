"""Small samples, padded to one size: every new size or set of columns would compile again."""

from pathlib import Path

import numpy as np

import weibull_jax as wj

ROWS = 12
TEN = np.array([0.2, 0.45, 0.6, 0.8, 1.1, 1.25, 1.6, 1.9, 2.4, 3.3])
DATA = Path(__file__).parent / "data"
EXAMPLES = Path(__file__).parents[1] / "examples"


def _pad(values, size, fill):
    return np.concatenate([np.broadcast_to(np.asarray(values, float), size), np.full(ROWS - size, fill)])


def plain(time, event=1, count=1):
    size = len(time)
    return wj.Lifetimes(_pad(time, size, 1.0), _pad(event, size, 0.0), count=_pad(count, size, 0.0))


def general(lower, upper, count=1, entry=0):
    """The padding is an interval, so that even exact times take the general path."""
    size = len(lower)
    return wj.Lifetimes.from_intervals(
        _pad(lower, size, 1.0),
        _pad(upper, size, 2.0),
        count=_pad(count, size, 0.0),
        entry=_pad(entry, size, 0.0),
    )


def gammas(a, rate, scale_a, scale_rate):
    return wj.Independent(shape=wj.Gamma(a, rate), scale=wj.Gamma(scale_a, scale_rate))
