"""Replace a large sample by far fewer weighted rows with almost the same Weibull likelihood.

A fit evaluates the likelihood thousands of times, so this is done once beforehand. Failures and survivors are
binned separately, and each bin becomes two rows.
"""

import numpy as np
import pandas as pd

from weibull_jax.model.lifetimes import Lifetimes

_RELATIVE_WIDTH = 2e-3


def condensed(data: Lifetimes) -> Lifetimes:
    """Merge close times of units watched from new, with known failure times. It serves only a Weibull."""
    oldest = data.time.max()
    kinds = [(event, (data.event == event) & (data.time > 0)) for event in (0.0, 1.0)]
    parts = [
        (event, *_pairs(data.time[rows], data.count[rows], oldest)) for event, rows in kinds if rows.any()
    ]
    if not parts:
        return data
    events, times, counts = zip(*parts, strict=True)
    return data._with(
        time=np.concatenate(times),
        count=np.concatenate(counts),
        event=np.repeat(events, list(map(len, times))),
    )


def _pairs(time: np.ndarray, count: np.ndarray, oldest: float) -> tuple[np.ndarray, np.ndarray]:
    """Replace each narrow bin of log times by the two rows with the same count and first three moments.

    The likelihood needs only sums of y and of exp(shape y), with y the log of time / oldest. Bins
    narrow as y nears 0, which keeps those sums to about 1e-10 at every shape at once.
    """
    y = np.log(time) - np.log(oldest)
    bins = pd.factorize(np.floor(np.log(np.maximum(-y, 1e-300)) / _RELATIVE_WIDTH))[0]
    total = np.bincount(bins, count)
    mean = np.bincount(bins, count * y) / total
    offset = y - mean[bins]
    variance, third = (np.bincount(bins, count * offset**2 * factor) / total for factor in (1.0, offset))
    spread = np.sqrt(variance) > 1e-13 * np.abs(mean)
    # This is the two-point Gauss rule, whose nodes lie at mean + lean - reach and mean + lean + reach.
    lean = np.where(spread, third, 0.0) / np.where(spread, 2 * variance, 1.0)
    reach = np.where(spread, np.sqrt(lean**2 + variance), 0.0)
    upper = total * np.clip(0.5 - 0.5 * lean / np.where(spread, reach, 1.0), 0.0, 1.0)
    places = np.concatenate([mean + lean - reach, mean + lean + reach])
    return oldest * np.exp(np.minimum(places, 0.0)), np.concatenate([total - upper, upper])
