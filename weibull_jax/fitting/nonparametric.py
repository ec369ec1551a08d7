"""Survival with no model: Kaplan and Meier's estimate, and Turnbull's where failures lie in intervals."""

from typing import NamedTuple

import numpy as np

from weibull_jax.model.lifetimes import Lifetimes

_TOLERANCE = 1e-8
_MOST_STEPS = 5000
_MOST_WORK = 3e7  # steps times rows
_CERTAIN = 1 - 1e-7


class Steps(NamedTuple):
    """Survival just after each age, given survival to the first, which is 0 unless units entered late."""

    ages: np.ndarray
    survival: np.ndarray
    has_intervals: bool

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the ages at which survival drops, and the survival to plot there.

        That is the middle of the step at a known failure time, and its foot at an inspection.
        """
        before, after = self.survival[:-1], self.survival[1:]
        height = after if self.has_intervals else (before + after) / 2
        least_drop = 1e-4 * (1 - after) if self.has_intervals else 0.0  # less is what the iteration left
        shown = (before - after > least_drop) & (height > 1 - _CERTAIN if self.has_intervals else True)
        return self.ages[1:][shown], height[shown]


def survival_steps(data: Lifetimes) -> Steps:
    """Estimate the chance to fail between each recorded age and the next, among the units then at risk."""
    entry = np.zeros_like(data.time) if data.entry is None else data.entry
    failed, lower = data.event == 1, np.maximum(data.time, entry)
    upper = lower if data.upper is None else np.where(failed, data.upper, lower)
    ages, places = np.unique([entry, lower, upper], return_inverse=True)
    entered, last_seen, gone = places.reshape(3, -1)
    vague = gone > last_seen  # failures known only to lie in an interval

    def tally(place: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.bincount(place, weight, len(ages))

    # Element k is about the stretch from ages[k] to ages[k + 1].
    exact = tally(gone, data.count * (failed & ~vague))[1:]
    watched = np.cumsum(tally(entered, data.count) - tally(last_seen, data.count))[:-1]
    chance = _share(exact, watched)
    if vague.any():
        start, end, count = last_seen[vague], gone[vague], data.count[vague]
        unplaced = np.cumsum(tally(start, count))[:-1]
        chance = np.full(len(exact), 1 / len(ages))
        for _ in range(int(min(_MOST_STEPS, 50 + _MOST_WORK / len(lower)))):
            # Share out each interval's failures as the current estimate does, then estimate again.
            survival = _survival(np.minimum(chance, _CERTAIN))
            weight = count / np.maximum(survival[start] - survival[end], 1e-300)
            placed = -np.diff(survival) * np.maximum(
                np.cumsum(tally(start, weight) - tally(end, weight))[:-1], 0
            )
            chance = _share(exact + placed, watched + unplaced - (np.cumsum(placed) - placed))
            if np.abs(_survival(chance) - survival).max() < _TOLERANCE + 1 - _CERTAIN:
                break
    # If all those at risk fail before others enter, the estimate would stay at 0: it starts again there.
    emptied = np.flatnonzero(chance[: entered.max()] >= _CERTAIN)
    first = emptied[-1] + 1 if len(emptied) else 0
    return Steps(ages[first:], _survival(chance[first:]), bool(vague.any()))


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.clip(part / np.where(whole > 0, whole, np.inf), 0.0, 1.0)


def _survival(chance: np.ndarray) -> np.ndarray:
    return np.cumprod(np.append(1.0, 1 - chance))
