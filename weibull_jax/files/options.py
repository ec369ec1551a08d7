"""The choices that settle how data are read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from weibull_jax.errors import InputError

ROLES = ("time", "lower", "upper", "event", "censored", "count", "entry", "by")
_DECIMAL_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `read_groups`, checked against each other. `read` describes them."""

    time: str | int | None = None
    event: str | int | None = None
    censored: str | int | None = None
    count: str | int | None = None
    entry: str | int | None = None
    lower: str | int | None = None
    upper: str | int | None = None
    by: str | int | None = None
    ignore: Any = None
    failed: Any = None
    all_failed: bool = False
    sheet: str | int | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_empty_rows: bool = False

    def __post_init__(self) -> None:
        for role in ROLES:
            name = getattr(self, role)
            if isinstance(name, bool) or not isinstance(name, str | int | np.integer | None):
                raise InputError(f"--{role} takes the name or number of one column, not its values.")
        if self.decimal is not None and self.decimal not in _DECIMAL_MARKS:
            raise InputError(f"--decimal must be point or comma, not {self.decimal!r}.")
        for first, second in (("time", "lower"), ("time", "upper"), ("event", "censored")):
            if first in self.named and second in self.named:
                raise InputError(f"give --{first} or --{second}, not both.")
        if self.all_failed and (self.failed_codes or self.named.keys() & {"event", "censored"}):
            raise InputError("--all-failed cannot be combined with --event, --censored or --failed.")

    @property
    def named(self) -> dict[str, str]:
        """The column that the user named for each role."""
        return {role: str(getattr(self, role)) for role in ROLES if getattr(self, role) is not None}

    @property
    def ignored(self) -> list[str]:
        return _texts(self.ignore)

    @property
    def failed_codes(self) -> list[str]:
        return _texts(self.failed)

    @property
    def decimal_mark(self) -> str | None:
        return None if self.decimal is None else _DECIMAL_MARKS[self.decimal]


def _texts(given: Any) -> list[str]:
    if given is None:
        return []
    return [str(given)] if np.isscalar(given) else [str(item) for item in given]
