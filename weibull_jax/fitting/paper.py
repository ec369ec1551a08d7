"""Probability paper: the vertical scale on which a family is a straight line against log age."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from weibull_jax.families.base import BaseFamily, LogLocationScale
from weibull_jax.families.builtin import SmallestExtreme
from weibull_jax.families.compound import Compound
from weibull_jax.families.weibull.family import Weibull

_TICKS = np.array([*np.outer(10.0 ** np.arange(-12, 0), [1, 2, 5]).ravel(), 0.7, 0.9, 0.99, 0.9999])
_LOG_HAZARDS = np.append(-np.geomspace(700, 12, 500, endpoint=False), np.linspace(-12, 3.65, 3000))


class Paper:
    """The family's own if it has one, and else the Weibull's."""

    def __init__(self, family: BaseFamily) -> None:
        while isinstance(family, Compound):
            family = family.parts[0]
        if not isinstance(family, LogLocationScale) or isinstance(family, SmallestExtreme):
            family = Weibull()
        self.name = repr(family).removesuffix("()")
        # A table, because matplotlib calls the scale long after the fit, and outside float64.
        heights = np.asarray(family.standard_quantile(_LOG_HAZARDS))
        self._heights = heights * np.ptp(_log_hazard([0.1, 0.632])) / np.ptp(self._at([0.1, 0.632], heights))

    def height(self, share: Any) -> Any:
        """Return the place of a share failed. From 10% to 63.2% is as far on every paper."""
        return self._at(share, self._heights)

    def share(self, height: Any) -> Any:
        return -np.expm1(-np.exp(np.interp(height, self._heights, _LOG_HAZARDS)))

    def set_axis(self, ax: Axes, lowest: float, highest: float, margin: float) -> None:
        """Make the vertical axis this paper, with room for these shares."""
        # It always reaches from 10% to 63.2%, where B10 and a Weibull's scale are read off.
        low = min(self.height(lowest) - 1.0 - margin, self.height(0.0716))
        high = np.clip(self.height(highest) + 0.7 + margin, *self.height([0.775, 1 - 1.4e-6]))
        limits = self.share([low, high])
        ax.set_yscale("function", functions=(self.height, self.share))
        ax.set_yticks(self._spaced_ticks(*limits))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}"))
        ax.yaxis.set_minor_locator(NullLocator())
        ax.set_ylim(*limits)

    def _spaced_ticks(self, low: float, high: float) -> list[float]:
        ticks: list[float] = []
        room = (self.height(high) - self.height(low)) / 25
        inside = _TICKS[(low <= _TICKS) & (high >= _TICKS)]
        for tick in sorted(inside, key=lambda tick: f"{tick:.0e}"[0] != "1"):  # powers of ten first
            if all(abs(self.height(tick) - self.height(other)) > room for other in ticks):
                ticks.append(tick)
        if len(ticks) > 2:
            return sorted(ticks)
        return [float(f"{x:.1g}") for x in np.geomspace(low, min(high, 0.9), 5)]

    @staticmethod
    def _at(share: Any, heights: np.ndarray) -> Any:
        return np.interp(_log_hazard(share), _LOG_HAZARDS, heights)


def _log_hazard(share: Any) -> Any:
    return np.log(-np.log1p(-np.clip(share, 1e-300, 1 - 1e-16)))
