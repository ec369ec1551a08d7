"""Numbers cut to the digits that their errors support."""

import math
from collections.abc import Sequence
from typing import NamedTuple

MISSING = "n/a"
PLUS_MINUS_KEY = "Each entry is a value ± its Monte Carlo standard error."
CONCISE_KEY = "0.123(4) means 0.123 with a Monte Carlo standard error of 0.004."
# An error this far below its value is rounding, and says nothing about which digits matter.
_NEGLIGIBLE_ERROR = 1e-10


class Rounded(NamedTuple):
    """A value and its error as decimals, both to be multiplied by 10**exponent. The error may be empty."""

    value: str
    error: str
    exponent: int

    @property
    def suffix(self) -> str:
        return f"e{self.exponent}" if self.exponent else ""


def rounded(value: float, error: float = math.nan) -> Rounded:
    """Keep one digit of the error (two if it starts with 1 or 2), and the value to the same place.

    A value without a usable error keeps five significant digits.
    """
    if not math.isfinite(value):
        return Rounded(MISSING if math.isnan(value) else str(value), "", 0)
    if not max(_NEGLIGIBLE_ERROR * abs(value), 1e-300) < error < math.inf:
        mantissa, _, power = f"{value + 0.0:.5g}".partition("e")
        return Rounded(mantissa, "", int(power or 0))
    leading, _, power = f"{error:.1e}".partition("e")
    last_place = int(power) - (float(leading) < 3)
    magnitude = math.floor(math.log10(max(abs(value), error)))
    exponent = 0 if -4 <= magnitude < 6 else magnitude
    decimals = exponent - last_place

    def cut(number: float) -> str:
        # Adding zero turns a rounded -0.0 into 0.0.
        return f"{round(number / 10.0**exponent, decimals) + 0.0:.{max(decimals, 0)}f}"

    return Rounded(cut(value), cut(error), exponent)


def plus_minus(value: float, error: float = math.nan) -> str:
    """Write 0.123 ± 0.004, or (1.23 ± 0.04)e-7."""
    number = rounded(value, error)
    if not number.error:
        return number.value + number.suffix
    pair = f"{number.value} ± {number.error}"
    return f"({pair}){number.suffix}" if number.exponent else pair


def concise(value: float, error: float = math.nan) -> str:
    """Write 0.123(4), or 1.23(4)e-7: the bracket holds the error in the last digits."""
    number = rounded(value, error)
    bracket = f"({number.error.lstrip('0.')})" if number.error else ""
    return number.value + bracket + number.suffix


def distinct(numbers: Sequence[float]) -> list[str]:
    """Write different numbers with six digits, or as many more as it takes to tell them apart."""
    for digits in range(6, 18):
        labels = [
            f"{x:.0f}" if x % 1 == 0 and abs(x) < 1e9 else f"{x:.{digits}g}" for x in map(float, numbers)
        ]
        if len(set(labels)) == len(labels):
            break
    return labels
